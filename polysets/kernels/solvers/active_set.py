"""Linear programs by DAQP, on all rows or on a working set. Answers are unchecked: see `lp`.

Each solver maps `G, h, C` to points, multipliers and exit flags.
"""

import daqp
import numpy as np

from polysets.kernels.arrays import Array
from polysets.kernels.tolerances import CHECK, SOLVED

# DAQP takes steps in proportion to the objective, and crawls along almost level edges if it is 1.
_COST_SCALE = 100.0

# DAQP's defaults leave errors of 1e-6. These are tighter than the check.
_DAQP = {"primal_tol": SOLVED, "eta_prox": _COST_SCALE * CHECK / 500}

# Iterations for each variable, far more than DAQP takes unless it crawls. The simplex method won't.
_PATIENCE = 30

# DAQP's stand-in for no bound, and two of its exit flags. The other solvers use them too.
INFINITY = 1e30
OPTIMAL, UNBOUNDED = 1, -3

# Below this many objectives, testing whether they share a vertex costs more than solving them.
_WORTH_SHARING = 48

# A few of the rows alone may be unbounded, so they lie in a box far outside any round set.
FAR = 1e4

# Each round adds rows that the last point broke. Ten are seldom needed.
_MAX_ROUNDS = 50

# A round adds twice as many rows as there are variables, and these more: a few cost DAQP nothing.
_SPARE_ROWS = 24

# Sharing pays if a vertex serves more objectives than this. If not, it waits this much longer.
_PAYS, _BACKING_OFF = 2, 4


def _daqp_settings(dim: int) -> dict[str, float]:
    return {**_DAQP, "iter_limit": _PATIENCE * (dim + 3)}


def solve_each(G: Array, h: Array, C: Array) -> tuple[Array, Array, Array]:
    """One call of DAQP for each objective that does not share an earlier one's vertex."""
    count, (rows, dim) = len(C), G.shape
    points, multipliers = np.zeros((count, dim)), np.zeros((count, rows))
    flags = np.zeros(count, dtype=int)
    costs = np.ascontiguousarray(-_COST_SCALE * C)
    lower, sense = np.full(rows, -INFINITY), np.zeros(rows, dtype=np.intc)
    one_set, settings = h.ndim == 1, _daqp_settings(dim)
    next_share, patience = (0 if one_set and count >= _WORTH_SHARING else count), 1
    for k in range(count):
        if flags[k]:
            continue
        upper = h if one_set else h[k]
        point, _, flag, info = daqp.solve(None, costs[k], G, upper, lower, sense, **settings)
        flags[k] = flag
        if flag != OPTIMAL:
            continue
        points[k], multipliers[k] = point, info["lam"]
        if k >= next_share:
            shared = _share_vertex(G, C, k, points, multipliers, flags)
            patience = 1 if shared > _PAYS else _BACKING_OFF * patience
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
    points[solved], flags[solved] = points[k], OPTIMAL
    multipliers[solved[:, None], active] = _COST_SCALE * weights[inside]
    return len(solved)


def solve_on_working_sets(G: Array, h: Array, C: Array) -> tuple[Array, Array, Array]:
    """Solve over a sample of the rows, add some that the answer breaks, and so on (Clarkson)."""
    count, dim = G.shape
    points, multipliers = np.zeros(C.shape), np.zeros((len(C), count))
    flags, columns = np.zeros(len(C), dtype=int), np.ascontiguousarray(G.T)
    batch, box = 2 * dim + _SPARE_ROWS, np.full(dim, FAR)
    settings = _daqp_settings(dim)
    sample = np.linspace(0, count - 1, 2 * batch).astype(int)
    for k, cost in enumerate(-_COST_SCALE * C):
        offsets = h if h.ndim == 1 else h[k]
        rows = np.append(sample, _highest(C[k] @ columns / np.maximum(offsets, CHECK), batch))
        rows = np.unique(rows)
        for _ in range(_MAX_ROUNDS):
            upper = np.concatenate([box, offsets[rows]])
            lower = np.concatenate([-box, np.full(len(rows), -INFINITY)])
            point, _, flag, info = daqp.solve(None, cost, G[rows], upper, lower, **settings)
            if flag != OPTIMAL:
                break
            excess = point @ columns - offsets
            excess[rows] = 0.0
            broken = (excess > SOLVED).nonzero()[0]
            if not len(broken):
                points[k], flags[k] = point, UNBOUNDED if info["lam"][:dim].any() else flag
                multipliers[k, rows] = np.maximum(info["lam"][dim:] / _COST_SCALE, 0.0)
                break
            # The worst rows are often near twins, so an even spread of the others joins them.
            worst = broken[_highest(excess[broken], batch // 2)]
            rows = np.append(rows, np.union1d(worst, broken[:: 1 + 2 * len(broken) // batch]))
    return points, multipliers, flags


def _highest(values: Array, count: int) -> Array:
    return np.argpartition(values, -min(count, len(values)))[-count:]
