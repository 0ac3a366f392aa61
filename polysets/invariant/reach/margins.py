"""How far the state of a noisy loop probably reaches, step by step."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from polysets.arguments import as_risk, as_rows
from polysets.errors import ArgumentError, NoInvariantSetError, NotConvergedError
from polysets.kernels.arrays import Array, row_norms
from polysets.kernels.dynamics.stable import pulled_rows, stable_loop, summed_factor, tail_factor
from polysets.kernels.tolerances import FLAT, ROUNDING
from polysets.noise.algebra import as_loop, as_steps, require_finite
from polysets.noise.moments import Noise
from polysets.noise.order_statistics import recorded_margins
from polysets.noise.records import RecordedNoise

# The table of margins is refused past this many steps, which is a spectral radius of about this.
_MAX_STEPS, _MAX_RADIUS = 2_000_000, 0.99998

# Steps are taken in blocks of at most this many entries, and of at least this many steps. A block
# adds this share of the steps so far, so the table overshoots its end by little.
_BLOCK, _FEWEST_STEPS, _GROWTH = 2**18, 16, 0.25


def probabilistic_margins(
    A: ArrayLike,
    noise: Noise | RecordedNoise,
    risk: float,
    directions: ArrayLike,
    *,
    per_face: bool = False,
    steps: int | None = None,
    whole_trajectory: bool = False,
) -> Array:
    """For each step from 0, how far the state reaches in each direction with chance `1 - risk`.

    The state of `x+ = A x + w` starts at the origin, and row k is for step k. The chance is for all
    directions together, or with `per_face` for each on its own. It is for one step, or with
    `whole_trajectory` for all `steps` together.

    For a `Noise`, whose draws must be uncorrelated in time, row k is
    `f mean_k + sqrt(rho f cov_k f')` for each direction f. Without `steps`, the last row bounds
    every later step, so the largest of a column holds for all time. With `steps` there are
    `steps + 1` rows, and `A` need not be stable.

    For a `RecordedNoise` the margins are order statistics, and `steps` is at most the records'
    length, which is the default. Each stated chance holds at the noise's confidence. No row says
    anything of later steps.

    >>> import polysets as ps
    >>> ps.probabilistic_margins(1, ps.Noise(0, 1), 0.1, [1], per_face=True, steps=4)[[0, 1, 4], 0]
    array([0., 3., 6.])
    """
    if not isinstance(noise, Noise | RecordedNoise):
        raise ArgumentError(
            f"noise must be a Noise(mean, cov) or a RecordedNoise, not {type(noise).__name__}."
        )
    A, risk = as_loop(A, noise), as_risk(risk)
    F = as_rows(directions, "directions", len(A))[0]
    if isinstance(noise, RecordedNoise):
        steps = noise.steps if steps is None else as_steps(steps, noise.steps)
        margins = recorded_margins(
            A, noise, risk, F, steps, per_face=per_face, whole_trajectory=whole_trajectory
        )
        return np.vstack([np.zeros(len(F)), margins])
    if steps is not None:
        steps = as_steps(steps, None)
        means, deviations = _moments_for(steps, A, noise, F)
        # By Boole's inequality, the steps may share the risk.
        risk /= max(steps, 1) if whole_trajectory else 1
    elif whole_trajectory:
        raise ArgumentError(
            "An endless trajectory passes any margin in the end. With whole_trajectory, give steps."
        )
    else:
        means, deviations = _moments_for_all_time(A, noise, F)
    return np.asarray(means + np.sqrt(noise.radius_squared(risk, per_face=per_face)) * deviations)


def _moments_for(steps: int, A: Array, noise: Noise, F: Array) -> tuple[Array, Array]:
    """The mean and the deviation of `F x` at each step, by the plain recursion on responses."""
    if steps > _MAX_STEPS:
        raise ArgumentError(f"steps must be at most {_MAX_STEPS}, not {steps}.")
    pushes, gains = np.zeros((2, steps + 1, len(F)))
    response = np.column_stack([noise.mean, noise.factor])
    with np.errstate(all="ignore"):
        for k in range(1, steps + 1):
            seen, response = F @ response, A @ response
            pushes[k], gains[k] = seen[:, 0], row_norms(seen[:, 1:])
        moments = np.array([pushes.cumsum(axis=0), np.hypot.accumulate(gains, axis=0)])
    require_finite(moments, steps)
    return moments[0], moments[1]


def _moments_for_all_time(A: Array, noise: Noise, F: Array) -> tuple[Array, Array]:
    """The mean and the deviation of `F x` at each step. The last rows bound all later ones."""
    try:
        loop = stable_loop(A, np.abs(noise.mean) + row_norms(noise.factor))
    except NoInvariantSetError as error:
        raise NoInvariantSetError(f"{error} For a finite task, give steps.") from None
    if not len(loop.A) or not len(F):
        return np.zeros((2, len(F))), np.zeros((2, len(F)))
    pulled, push, factor = (
        loop.rows(F),
        loop.columns(noise.mean[:, None]),
        loop.columns(noise.factor),
    )
    spread, drift = summed_factor(loop.A, factor), tail_factor(loop, push)
    limit = row_norms(pulled @ spread)
    settled = pulled @ np.linalg.solve(np.eye(len(loop.A)) - loop.A, push[:, 0])
    # Where the state never moves along a direction, only rounding is left to decay.
    rounding = ROUNDING * np.abs(pulled) @ (row_norms(spread) + row_norms(drift))
    negligible = FLAT * (np.abs(settled) + limit + rounding)
    pushes, gains, steps = [np.zeros((1, len(F)))], [np.zeros((1, len(F)))], 0
    while steps < _MAX_STEPS and loop.radius < _MAX_RADIUS:
        count = max(_FEWEST_STEPS, min(int(_GROWTH * steps), _BLOCK // pulled.size))
        block = pulled_rows(pulled, loop.A, count + 1)
        pushes.append(block[:-1] @ push[:, 0])
        gains.append(((block[:-1] @ factor) ** 2).sum(axis=2))
        pulled, steps = block[-1], steps + count
        to_come = row_norms(pulled @ drift)
        if (np.maximum(to_come, row_norms(pulled @ spread)) <= negligible).all():
            means, variances = (np.vstack(terms).cumsum(axis=0) for terms in (pushes, gains))
            means[-1] += to_come
            variances[-1] = np.maximum(variances[-1], limit**2)
            return means, np.sqrt(variances)
    raise NotConvergedError(
        f"At spectral radius {loop.radius:.9g} the margins take over {_MAX_STEPS} steps to "
        "settle. Choose a stronger gain or a longer sampling time."
    )
