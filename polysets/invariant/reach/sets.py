"""Where x+ = A x + w can be, or probably is, after each number of steps."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from polysets.arguments import as_count
from polysets.invariant.inputs import as_noisy_system, as_system
from polysets.kernels.arrays import product
from polysets.kernels.dynamics.loop import joined
from polysets.kernels.dynamics.stable import fixed_point, lyapunov_factor, powers_of, require_stable
from polysets.noise.moments import Noise
from polysets.sets.algebra import as_set
from polysets.sets.convex_set import ConvexSet
from polysets.sets.ellipsoid import Ellipsoid
from polysets.sets.interface import ellipsoid_of, image
from polysets.sets.polytope import Polytope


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
        sums.append(sums[-1] + image(power, W) if k else W)
    if initial is None:
        return sums
    initial = as_set(initial, "initial", len(A))
    return [initial] + [image(M, initial) + S for M, S in zip(powers[1:], sums[1:], strict=True)]


def probabilistic_reachable_sets(
    A: ArrayLike, noise: Noise, risk: float, steps: int
) -> list[Ellipsoid]:
    """For each step from 0 to `steps`, an ellipsoid that holds the state with chance `1 - risk`.

    The state starts at the origin. Each chance is for its own step, not for the whole trajectory.
    """
    A, noise = as_noisy_system(A, noise)
    root = np.sqrt(noise.radius_squared(risk)) * noise.factor
    mean, factor = np.zeros(len(A)), root[:, :0]
    sets = [ellipsoid_of(factor, mean)]
    for _ in range(as_count(steps, "steps")):
        mean, factor = A @ mean + noise.mean, joined(product(A, factor), root)
        sets.append(ellipsoid_of(factor, mean))
    return sets


def stationary_confidence_set(A: ArrayLike, noise: Noise, risk: float) -> Ellipsoid:
    """The limit of `probabilistic_reachable_sets`: a confidence region of the settled state.

    It is not invariant. A state that starts on its boundary may be outside with a far higher chance
    than `risk`. For a set that keeps its promise from any start, use `probabilistic_invariant_set`.
    """
    A, noise = as_noisy_system(A, noise)
    require_stable(A)
    factor = np.sqrt(noise.radius_squared(risk)) * lyapunov_factor(A, noise.factor)
    return ellipsoid_of(factor, fixed_point(A, noise.mean))
