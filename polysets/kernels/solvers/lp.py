"""Checked linear programs: one solver after another, until an answer passes the check.

The shape of the programs decides the order of DAQP and the simplex methods. HiGHS and a slow walk
come last.

Every program is `max c y` over `G y <= h`. It must have `h >= 0`, rows and objectives of length
about 1, and offsets that are about 1 where they matter. `frame` brings a set into that shape.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog, nnls

from polysets.errors import SolverError
from polysets.kernels.arrays import Array, signed_axes
from polysets.kernels.solvers import active_set, simplex
from polysets.kernels.solvers.active_set import INFINITY, OPTIMAL, UNBOUNDED
from polysets.kernels.tolerances import CHECK, ROUNDING, SOLVED

# HiGHS accepts no tolerance below 1e-10, and applies it to its own rescaling of the program.
_HIGHS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
_LOOSER_CHECK = 20 * CHECK

# HiGHS drops entries below 1e-9. Enlarging the rows keeps those that the check would miss.
_HIGHS_SCALE = 1e3

# Iterations for each row or variable, far more than any of the last solvers needs to finish.
_PATIENCE = 100

# Large multipliers cancel, which costs digits that no solver can give back. The check loosens by
# this share of their sum, until it would be too loose to mean anything.
_LOOSENING, _LOOSEST = 1e-4, 1e8

# From this many variables the primal simplex method beats DAQP, unless the program is tall.
_WIDE = 40

# Up to this many variables the dual one follows DAQP. It leads for this many objectives and rows.
_NARROW, _BATCH, _BATCH_ROWS = 8, 12, 300

# A program is tall from this many rows, if it also has this many for each variable.
_TALL, _TALL_RATIO = 1500, 40

# Maps `G, h, C` to points, multipliers and DAQP's exit flags, all unchecked.
_Solver = Callable[[Array, Array, Array], tuple[Array, Array, Array]]


class Solutions(NamedTuple):
    """One row per objective. Where the value is infinite, the point is an improving ray."""

    values: Array
    points: Array
    multipliers: Array


def maximize(G: Array, h: Array, C: Array) -> Solutions:
    """Maximise each row of `C` over `G y <= h`, where `h` is one vector or one row per objective.

    Values come from the multipliers, so what error remains after the check is outward.
    """
    # DAQP takes only writable arrays, though it leaves them as they are.
    G, h = np.require(G, float, ["C", "W"]), np.minimum(h, INFINITY)
    first, *others = _solvers_for(len(G), G.shape[1], len(C))
    points, multipliers, flags = _checked(first, G, h, C)
    for solve in others:
        if flags.all():
            break
        k = np.flatnonzero(flags == 0)
        points[k], multipliers[k], flags[k] = _checked(solve, G, h if h.ndim == 1 else h[k], C[k])
    for i in (flags == 0).nonzero()[0]:
        if (optimum := _run_others(G, h if h.ndim == 1 else h[i], C[i])) is not None:
            points[i], multipliers[i] = optimum
        elif (ray := _improving_ray(G, C[i], points[i])) is not None:
            points[i], multipliers[i], flags[i] = ray, 0.0, UNBOUNDED
        else:
            raise _unsolved(G)
    values = multipliers @ h if h.ndim == 1 else np.einsum("ij,ij->i", multipliers, h)
    values[flags == UNBOUNDED] = np.inf
    return Solutions(values, points, multipliers)


def _solvers_for(rows: int, dim: int, count: int) -> list[_Solver]:
    solvers: list[_Solver] = [active_set.solve_each, simplex.solve_primal]
    if dim >= _WIDE:
        solvers.reverse()
    if rows >= max(_TALL, _TALL_RATIO * dim):
        solvers.insert(0, active_set.solve_on_working_sets)
    if dim <= _NARROW:
        solvers.insert(0 if count >= _BATCH and rows >= _BATCH_ROWS else 1, simplex.solve_dual)
    return solvers


def _checked(solve: _Solver, G: Array, h: Array, C: Array) -> tuple[Array, Array, Array]:
    """A solver's answers, with the flag 0 for each that has no proof."""
    points, multipliers, claims = solve(G, h, C)
    flags = OPTIMAL * ((claims == OPTIMAL) & _is_optimal(G, h, C, points, multipliers, CHECK))
    for k in (claims == UNBOUNDED).nonzero()[0]:
        if (ray := _improving_ray(G, C[k], points[k])) is not None:
            points[k], multipliers[k], flags[k] = ray, 0.0, UNBOUNDED
    return points, multipliers, flags


def steepest_ray(G: Array, c: Array) -> Array:
    """The `r` with `G r <= 0` and entries within 1 that maximises `c r`."""
    rows = np.vstack([G, signed_axes(len(c))])
    offsets = np.concatenate([np.zeros(len(G)), np.ones(2 * len(c))])
    for solve in (active_set.solve_each, simplex.solve_primal):
        points, multipliers, flags = solve(rows, offsets, c[None])
        if flags[0] == OPTIMAL and _is_optimal(rows, offsets, c, points, multipliers, CHECK)[0]:
            return np.asarray(points[0])
    optimum = _run_others(rows, offsets, c)
    if optimum is None:
        raise _unsolved(G)
    return optimum[0]


def cone_weights(G: Array, c: Array) -> Array:
    """The weights `w >= 0` that bring `w G` nearest to `c`."""
    return np.asarray(nnls(G.T, c, maxiter=_PATIENCE * (len(G) + 1))[0])


def _unsolved(G: Array) -> SolverError:
    return SolverError(
        f"No solver's answer to a linear program of {len(G)} rows passed its check. The set has "
        "rows that are almost parallel, or bounds far beyond its width. Round the data, "
        "and write inf for no bound."
    )


def _improving_ray(G: Array, c: Array, guess: Array) -> Array | None:
    """A ray along which the objective grows: the solver's own `guess`, if that is one."""
    is_ray = c @ guess > CHECK and (G @ guess).max(initial=0.0) <= ROUNDING * (c @ guess)
    ray = guess / np.abs(guess).max() if is_ray else steepest_ray(G, c)
    return ray if c @ ray > SOLVED else None


def _is_optimal(
    G: Array, h: Array, C: Array, points: Array, multipliers: Array, tolerance: float
) -> Array:
    """Which answers are feasible, have multipliers that give the objective, and leave no gap."""
    with np.errstate(all="ignore"):
        slack = h - points @ G.T
        reach = tolerance * np.maximum(1.0, np.abs(points).max(axis=1))
        weight = 1.0 + _LOOSENING * multipliers.sum(axis=1)
        optimal: Array = (
            (slack.min(axis=1) >= -reach)
            & (np.abs(multipliers @ G - C).max(axis=1) <= tolerance * weight)
            & (np.abs(np.einsum("ij,ij->i", multipliers, slack)) <= reach * weight)
            & (weight < _LOOSEST)
        )
    return optimal


def _run_others(G: Array, h: Array, c: Array) -> tuple[Array, Array] | None:
    """A point and multipliers from HiGHS or a walk. The looser check applies only if both fail."""
    runner_up = None
    for solve in (_run_highs, _walk):
        if (answer := solve(G, h, c)) is None:
            continue
        point, multipliers = answer[0][None], answer[1][None]
        if _is_optimal(G, h, c, point, multipliers, CHECK)[0]:
            return answer
        if runner_up is None and _is_optimal(G, h, c, point, multipliers, _LOOSER_CHECK)[0]:
            runner_up = answer
    return runner_up


def _run_highs(G: Array, h: Array, c: Array) -> tuple[Array, Array] | None:
    options = {"presolve": False, "maxiter": _PATIENCE * (len(G) + len(c)), **_HIGHS}
    rows, offsets = _HIGHS_SCALE * G, _HIGHS_SCALE * h
    result = linprog(-c, rows, offsets, bounds=(None, None), method="highs-ds", options=options)
    if not result.success:
        return None
    return result.x, np.maximum(-_HIGHS_SCALE * result.ineqlin.marginals, 0.0)


def _walk(G: Array, h: Array, c: Array) -> tuple[Array, Array] | None:
    """From the origin, keep moving along the steepest direction that the touched rows allow.

    Each direction is a least-squares residual, so no matrix of almost parallel rows is inverted.
    """
    y, multipliers = np.zeros(len(c)), np.zeros(len(h))
    for _ in range(_PATIENCE * (len(c) + 1)):
        slack = h - G @ y
        is_touched = slack <= SOLVED * max(1.0, np.abs(y).max())
        multipliers[:] = 0.0
        if is_touched.any():
            multipliers[is_touched] = cone_weights(G[is_touched], c)
        step, holding = c - multipliers @ G, G[multipliers > 0]
        if np.abs(step).max() <= SOLVED:
            break
        if len(holding):
            step = step - np.linalg.lstsq(holding.T, step, rcond=None)[0] @ holding
        rates = G @ step
        ahead = ~is_touched & (rates > ROUNDING * np.abs(step).max())
        if not ahead.any():
            break
        y = y + (slack[ahead] / rates[ahead]).min() * step
    return y, multipliers
