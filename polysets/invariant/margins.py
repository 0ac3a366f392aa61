"""How far the state of a noisy loop probably reaches, step by step."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from polysets.arguments import as_risk, as_rows
from polysets.errors import NotConvergedError
from polysets.invariant.inputs import as_noisy_system
from polysets.kernels.arrays import Array, row_norms
from polysets.kernels.dynamics.stable import pulled_rows, stable_loop, summed_factor, tail_factor
from polysets.kernels.tolerances import FLAT, ROUNDING
from polysets.noise.moments import Noise

# The table of margins is refused past this many steps, which is a spectral radius of about this.
_MAX_STEPS, _MAX_RADIUS = 2_000_000, 0.99998

# Steps are taken in blocks of at most this many entries.
_BLOCK = 2**18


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
    means, deviations = _moments_for_all_time(A, noise, F)
    return np.asarray(means + radius * deviations)


def _moments_for_all_time(A: Array, noise: Noise, F: Array) -> tuple[Array, Array]:
    """The mean and the deviation of `F x` at each step. The last rows bound all later ones."""
    loop = stable_loop(A, np.abs(noise.mean) + row_norms(noise.factor))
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
        count = max(16, min(steps // 4, _BLOCK // pulled.size))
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
