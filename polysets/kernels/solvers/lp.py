"""Checked linear programs: one solver after another, until an answer passes the check.

The first is chosen by shape: DAQP, DAQP on a working set of rows, or the simplex method for many
variables. HiGHS and a slow walk follow.

Every program is `max c y` over `G y <= h`. It must have `h >= 0`, rows and objectives of length
about 1, and offsets that are about 1 where they matter. `frame` brings a set into that shape.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import daqp
import numpy as np
from scipy.optimize import linprog, nnls

from polysets.errors import SolverError
from polysets.kernels.arrays import Array, signed_axes
from polysets.kernels.solvers.simplex import Simplex
from polysets.kernels.tolerances import CHECK, ROUNDING

# DAQP takes steps in proportion to the objective, and crawls along almost level edges if it is 1.
_COST_SCALE = 100.0

# DAQP's defaults leave errors of 1e-6. These are tighter than the check.
_DAQP = {"primal_tol": CHECK / 10, "eta_prox": _COST_SCALE * CHECK / 500, "iter_limit": 3000}
_DAQP_INFINITY = 1e30
_OPTIMAL, _UNBOUNDED = 1, -3

# HiGHS accepts no tolerance below 1e-10, and applies it to its own rescaling of the program.
_HIGHS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
_LOOSER_CHECK = 20 * CHECK

# Below this many objectives, testing whether they share a vertex costs more than solving them.
_WORTH_SHARING = 48

# From this many variables the simplex method beats DAQP, unless the program is tall.
_WIDE = 40

# A program is tall from this many rows, if it also has this many for each variable.
_TALL, _TALL_RATIO = 1500, 40

# A working set alone may be unbounded, so it lies in a box far outside any round set.
_FAR = 1e4

# Each round adds rows that the last point broke. Ten are seldom needed.
_MAX_ROUNDS = 50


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
    G, h = np.array(G, order="C"), np.minimum(h, _DAQP_INFINITY)
    solvers = _solvers_for(*G.shape)
    points, multipliers, flags = solvers[0](G, h, C)
    passed = (flags == _OPTIMAL) & _is_optimal(G, h, C, points, multipliers, CHECK)
    unbounded = []
    for k in (~passed).nonzero()[0]:
        offsets = h if h.ndim == 1 else h[k]
        ray = _improving_ray(G, C[k], points[k]) if flags[k] == _UNBOUNDED else None
        if ray is None:
            optimum = _run_others(G, offsets, C[k], solvers[1:])
            if optimum is not None:
                points[k], multipliers[k] = optimum
                continue
            ray = _improving_ray(G, C[k], points[k])
        if ray is None:
            raise _unsolved(G)
        points[k], multipliers[k] = ray, 0.0
        unbounded.append(k)
    values = multipliers @ h if h.ndim == 1 else np.einsum("ij,ij->i", multipliers, h)
    if unbounded:
        values[unbounded] = np.inf
    return Solutions(values, points, multipliers)


def _solvers_for(rows: int, dim: int) -> list[_Solver]:
    solvers = [_run_simplex, _run_daqp] if dim >= _WIDE else [_run_daqp]
    return [_run_working_set, *solvers] if rows >= max(_TALL, _TALL_RATIO * dim) else solvers


def steepest_ray(G: Array, c: Array) -> Array:
    """The `r` with `G r <= 0` and entries within 1 that maximises `c r`."""
    rows = np.vstack([G, signed_axes(len(c))])
    offsets = np.concatenate([np.zeros(len(G)), np.ones(2 * len(c))])
    points, multipliers, flags = _run_daqp(rows, offsets, c[None])
    if flags[0] == _OPTIMAL and _is_optimal(rows, offsets, c, points, multipliers, CHECK)[0]:
        return np.asarray(points[0])
    optimum = _run_others(rows, offsets, c)
    if optimum is None:
        raise _unsolved(G)
    return optimum[0]


def cone_weights(G: Array, c: Array) -> Array:
    """The weights `w >= 0` that bring `w G` nearest to `c`."""
    return np.asarray(nnls(G.T, c, maxiter=100 * len(G) + 100)[0])


def likely_redundant(G: Array, h: Array) -> Array:
    """DAQP's quick guess at the redundant rows. It is unchecked, so use it only as a hint."""
    return np.asarray(daqp.minrep(np.array(G, order="C"), np.minimum(h, _DAQP_INFINITY)) == 1)


def _unsolved(G: Array) -> SolverError:
    return SolverError(
        f"No solver's answer to a linear program of {len(G)} rows passed its check. The set has "
        "rows that are almost parallel, or bounds far beyond its width. Round the data, "
        "and write inf for no bound."
    )


def _improving_ray(G: Array, c: Array, guess: Array) -> Array | None:
    is_ray = (G @ guess).max(initial=0.0) <= ROUNDING * (c @ guess) and c @ guess > CHECK
    ray = guess / np.abs(guess).max() if is_ray else steepest_ray(G, c)
    return ray if c @ ray > CHECK / 10 else None


def _is_optimal(
    G: Array, h: Array, C: Array, points: Array, multipliers: Array, tolerance: float
) -> Array:
    """Which answers are feasible, have multipliers that give the objective, and leave no gap."""
    with np.errstate(all="ignore"):
        slack = h - points @ G.T
        reach = tolerance * np.maximum(1.0, np.abs(points).max(axis=1))
        # Large multipliers cancel, which costs digits that no solver can give back.
        weight = 1.0 + 1e-4 * multipliers.sum(axis=1)
        optimal: Array = (
            (slack.min(axis=1) >= -reach)
            & (np.abs(multipliers @ G - C).max(axis=1) <= tolerance * weight)
            & (np.abs(np.einsum("ij,ij->i", multipliers, slack)) <= reach * weight)
            & (weight < 1e8)
        )
    return optimal


def _run_daqp(G: Array, h: Array, C: Array) -> tuple[Array, Array, Array]:
    """Points, multipliers and exit flags, all unchecked."""
    count, (rows, dim) = len(C), G.shape
    points, multipliers = np.zeros((count, dim)), np.zeros((count, rows))
    flags = np.zeros(count, dtype=int)
    costs = np.ascontiguousarray(-_COST_SCALE * C)
    lower, sense = np.full(rows, -_DAQP_INFINITY), np.zeros(rows, dtype=np.intc)
    one_set = h.ndim == 1
    next_share, patience = (0 if one_set and count >= _WORTH_SHARING else count), 1
    for k in range(count):
        if flags[k]:
            continue
        upper = h if one_set else h[k]
        point, _, flag, info = daqp.solve(None, costs[k], G, upper, lower, sense, **_DAQP)
        flags[k] = flag
        if flag != _OPTIMAL:
            continue
        points[k], multipliers[k] = point, info["lam"]
        if k >= next_share:
            shared = _share_vertex(G, C, k, points, multipliers, flags)
            patience = 1 if shared > 2 else 4 * patience
            next_share = k + patience
    return points, np.maximum(multipliers / _COST_SCALE, 0.0), flags


def _share_vertex(
    G: Array, C: Array, k: int, points: Array, multipliers: Array, flags: Array
) -> int:
    """Give answer `k` to every open objective in the cone of its active rows, and count them."""
    active = np.flatnonzero(multipliers[k])
    if len(active) != G.shape[1]:
        return 0
    try:
        inverse = np.linalg.inv(G[active])
    except np.linalg.LinAlgError:
        return 0
    pending = np.flatnonzero(flags == 0)
    weights = C[pending] @ inverse
    inside = weights.min(axis=1, initial=0.0) >= 0
    solved = pending[inside]
    points[solved], flags[solved] = points[k], _OPTIMAL
    multipliers[solved[:, None], active] = _COST_SCALE * weights[inside]
    return len(solved)


def _run_simplex(G: Array, h: Array, C: Array) -> tuple[Array, Array, Array]:
    """Each objective starts at the vertex of the last, so the most alike one goes next."""
    points, multipliers = np.zeros(C.shape), np.zeros((len(C), len(G)))
    flags, walk, k = np.zeros(len(C), dtype=int), None, 0
    likeness, is_open = C @ C.T, np.ones(len(C), dtype=bool)
    for _ in range(len(C)):
        if walk is None or h.ndim > 1:
            walk = Simplex(G, h if h.ndim == 1 else h[k])
        if (answer := walk.maximize(C[k])) is not None:
            points[k], flags[k] = answer[0], _UNBOUNDED
            if answer[1] is not None:
                multipliers[k], flags[k] = answer[1], _OPTIMAL
        is_open[k] = False
        k = int(np.where(is_open, likeness[k], -np.inf).argmax())
    return points, multipliers, flags


def _run_working_set(G: Array, h: Array, C: Array) -> tuple[Array, Array, Array]:
    """Solve over a sample of the rows, add some that the answer breaks, and so on (Clarkson)."""
    count, dim = G.shape
    points, multipliers = np.zeros(C.shape), np.zeros((len(C), count))
    flags, columns = np.zeros(len(C), dtype=int), np.ascontiguousarray(G.T)
    batch, box = 2 * dim + 24, np.full(dim, _FAR)
    sample = np.linspace(0, count - 1, 2 * batch).astype(int)
    for k, cost in enumerate(-_COST_SCALE * C):
        offsets = h if h.ndim == 1 else h[k]
        rows = np.append(sample, _highest(C[k] @ columns / np.maximum(offsets, CHECK), batch))
        rows = np.unique(rows)
        for _ in range(_MAX_ROUNDS):
            upper = np.concatenate([box, offsets[rows]])
            lower = np.concatenate([-box, np.full(len(rows), -_DAQP_INFINITY)])
            point, _, flag, info = daqp.solve(None, cost, G[rows], upper, lower, **_DAQP)
            if flag != _OPTIMAL:
                break
            excess = point @ columns - offsets
            excess[rows] = 0.0
            broken = (excess > CHECK / 10).nonzero()[0]
            if not len(broken):
                points[k], flags[k] = point, _UNBOUNDED if info["lam"][:dim].any() else flag
                multipliers[k, rows] = np.maximum(info["lam"][dim:] / _COST_SCALE, 0.0)
                break
            # The worst rows are often near twins, so an even spread of the others joins them.
            worst = broken[_highest(excess[broken], batch // 2)]
            rows = np.append(rows, np.union1d(worst, broken[:: 1 + 2 * len(broken) // batch]))
    return points, multipliers, flags


def _highest(values: Array, count: int) -> Array:
    return np.argpartition(values, -min(count, len(values)))[-count:]


def _other_answers(
    G: Array, h: Array, c: Array, solvers: Sequence[_Solver]
) -> Iterator[tuple[Array, Array] | None]:
    for solve in solvers:
        points, multipliers, flags = solve(G, h, c[None])
        yield (points[0], multipliers[0]) if flags[0] == _OPTIMAL else None
    yield _run_highs(G, h, c)
    yield _walk(G, h, c)


def _run_others(
    G: Array, h: Array, c: Array, solvers: Sequence[_Solver] = ()
) -> tuple[Array, Array] | None:
    """A point and multipliers from a later solver. The looser check applies only if all fail."""
    runner_up = None
    for answer in _other_answers(G, h, c, solvers):
        if answer is None:
            continue
        point, multipliers = answer[0][None], answer[1][None]
        if _is_optimal(G, h, c, point, multipliers, CHECK)[0]:
            return answer
        if runner_up is None and _is_optimal(G, h, c, point, multipliers, _LOOSER_CHECK)[0]:
            runner_up = answer
    return runner_up


def _run_highs(G: Array, h: Array, c: Array) -> tuple[Array, Array] | None:
    # HiGHS drops entries below 1e-9. Enlarging the rows keeps those that the check would miss.
    options = {"presolve": False, "maxiter": 100 * (len(G) + len(c)), **_HIGHS}
    result = linprog(-c, 1e3 * G, 1e3 * h, bounds=(None, None), method="highs-ds", options=options)
    return (result.x, np.maximum(-1e3 * result.ineqlin.marginals, 0.0)) if result.success else None


def _walk(G: Array, h: Array, c: Array) -> tuple[Array, Array] | None:
    """From the origin, keep moving along the steepest direction that the touched rows allow.

    Each direction is a least-squares residual, so no matrix of almost parallel rows is inverted.
    """
    y, multipliers = np.zeros(len(c)), np.zeros(len(h))
    for _ in range(200 + 50 * len(c)):
        slack = h - G @ y
        is_touched = slack <= CHECK / 10 * max(1.0, np.abs(y).max())
        multipliers[:] = 0.0
        if is_touched.any():
            multipliers[is_touched] = cone_weights(G[is_touched], c)
        step, holding = c - multipliers @ G, G[multipliers > 0]
        if np.abs(step).max() <= CHECK / 10:
            break
        if len(holding):
            step = step - np.linalg.lstsq(holding.T, step, rcond=None)[0] @ holding
        rates = G @ step
        ahead = ~is_touched & (rates > ROUNDING * np.abs(step).max())
        if not ahead.any():
            break
        y = y + (slack[ahead] / rates[ahead]).min() * step
    return y, multipliers
