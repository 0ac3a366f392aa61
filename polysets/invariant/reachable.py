"""Where x+ = A x + w can be, or probably is, after each number of steps."""

import numpy as np
from numpy.typing import ArrayLike

from polysets.arguments import as_count, as_risk, as_rows
from polysets.errors import NotConvergedError
from polysets.invariant.inputs import as_noisy_system, as_system
from polysets.kernels.arrays import Array, product, row_norms
from polysets.kernels.dynamics.stable import (
    fixed_point,
    joined,
    lyapunov_factor,
    powers_of,
    require_stable,
    series_box,
)
from polysets.kernels.tolerances import FLAT
from polysets.noise.moments import Noise
from polysets.sets.algebra import as_set
from polysets.sets.convex_set import ConvexSet
from polysets.sets.ellipsoid import Ellipsoid
from polysets.sets.polytope import Polytope

# The table of margins is refused past this many steps, at a spectral radius of about 0.99997.
_MAX_MARGIN_STEPS = 1_000_000


def reachable_sets(
    A: ArrayLike, W: ConvexSet, steps: int, *, initial: ConvexSet | None = None
) -> list[ConvexSet]:
    """The exact set of states at each step from 0 to `steps`, from the origin or from `initial`.

    The sets are held as sums, so nothing is enumerated. `A` need not be stable.

    >>> import polysets as ps
    >>> [S.support(1) for S in ps.reachable_sets(0.5, ps.Polytope.from_bounds(-1, 1), 3)]
    [0.0, 1.0, 1.5, 1.75]
    """
    A, W = as_system(A, W)
    powers = powers_of(A, as_count(steps, "steps") + 1)
    sums: list[ConvexSet] = [Polytope.from_vertices(np.zeros(len(A)))]
    for k, power in enumerate(powers[:-1]):
        sums.append(sums[-1] + W._image(power, None) if k else W)
    if initial is None:
        return sums
    initial = as_set(initial, "initial", len(A))
    return [initial] + [M @ initial + S for M, S in zip(powers[1:], sums[1:], strict=True)]


def probabilistic_reachable_sets(
    A: ArrayLike, noise: Noise, risk: float, steps: int
) -> list[Ellipsoid]:
    """For each step from 0 to `steps`, an ellipsoid that holds the state with chance `1 - risk`.

    The state starts at the origin. Each chance is for its own step, not for the whole trajectory.
    """
    A, noise = as_noisy_system(A, noise)
    root = np.sqrt(noise.radius_squared(risk)) * noise.factor
    mean, factor = np.zeros(len(A)), root[:, :0]
    sets = [Ellipsoid._from_factor(factor, mean)]
    for _ in range(as_count(steps, "steps")):
        mean, factor = A @ mean + noise.mean, joined(product(A, factor), root)
        sets.append(Ellipsoid._from_factor(factor, mean))
    return sets


def stationary_confidence_set(A: ArrayLike, noise: Noise, risk: float) -> Ellipsoid:
    """The limit of `probabilistic_reachable_sets`: a confidence region of the settled state.

    It is not invariant. A state that starts on its boundary may be outside with a far higher chance
    than `risk`. For a set that keeps its promise from any start, use `probabilistic_invariant_set`.
    """
    A, noise = as_noisy_system(A, noise)
    require_stable(A)
    factor = np.sqrt(noise.radius_squared(risk)) * lyapunov_factor(A, noise.factor)
    return Ellipsoid._from_factor(factor, fixed_point(A, noise.mean))


def probabilistic_margins(
    A: ArrayLike, noise: Noise, risk: float, directions: ArrayLike, *, per_face: bool = False
) -> Array:
    """For each step from 0, how far the state reaches in each direction with chance `1 - risk`.

    Row k is `f mean_k + sqrt(rho f cov_k f')` for each direction f, from a start at the origin. The
    last row bounds every later step, so the largest of a column holds for all time. The chance is
    for all directions together, or with `per_face` for each on its own.
    """
    A, noise = as_noisy_system(A, noise)
    F = as_rows(directions, "directions", len(A))[0]
    radius = np.sqrt(noise.radius_squared(as_risk(risk), per_face=per_face))
    slowest = require_stable(A)
    settled, factor = fixed_point(A, noise.mean), noise.factor
    spread = lyapunov_factor(A, factor)
    limit = F @ settled + radius * row_norms(F @ spread)
    # The mean at step k is settled - A^k settled, and this box holds every A^j settled.
    box = series_box(A, np.abs(settled))
    negligible = FLAT * np.abs(F) @ (np.abs(settled) + row_norms(spread))
    negligible += 1e-20 * np.abs(F) @ box
    powers = powers_of(A, 17)
    rows, pulled, variance = [], F, np.zeros(len(F))
    for _ in range(0, _MAX_MARGIN_STEPS if slowest < 0.99997 else 0, 16):
        steps = pulled @ powers[:-1]
        gains = ((steps @ factor) ** 2).sum(axis=2)
        variances = variance + np.cumsum(np.vstack([0 * variance, gains]), axis=0)
        rows.append((F - steps) @ settled + radius * np.sqrt(variances[:-1]))
        pulled, variance = pulled @ powers[-1], variances[-1]
        drift = np.abs(pulled) @ box
        if (np.maximum(drift, row_norms(pulled @ spread)) <= negligible).all():
            return np.vstack([*rows, limit + drift])
    raise NotConvergedError(
        f"At spectral radius {slowest:.9g} the margins take over {_MAX_MARGIN_STEPS} steps to "
        "settle. Choose a stronger gain or a longer sampling time."
    )
