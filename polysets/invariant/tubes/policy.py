"""The smallest invariant polytope {P x <= q} with given normals, by policy iteration.

The offsets solve `q = h(q) + d`, where `h_i(q)` is the support of `A {P x <= q}` in row i of P and
`d` that of the disturbance. By duality `h(q) = L q` for multipliers `L >= 0` with `L P = P A`, and
`h <= L q` at every other q. So a positive solution of `q = L q + d` is invariant, and new
multipliers there can only lower it.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from polysets.errors import NoInvariantSetError, NotConvergedError, SolverError
from polysets.kernels.arrays import Array, Halfspaces, nonzero, row_norms, snapped
from polysets.kernels.polyhedra.planar import polygon_multipliers
from polysets.kernels.polyhedra.region import Region
from polysets.kernels.tolerances import CHECK, FLAT, ROUNDING, TOLERANCE

# Rounds are Newton steps, so a few do. Past the first number, rounding is what keeps q moving.
_USUAL_ROUNDS, _MAX_ROUNDS = 20, 200

# Plain steps go on while they raise a thin row's offset by this factor.
_SPREADING = 100.0

# Solving (1 - this) q = L q + d puts rounding on the safe side, and refuses a marginal L.
_SLACK = 1e-12

# Offsets this far apart make a needle, whose multipliers say little about the answer's.
_HUGE = 1e5

# Up to this many normals, a dense solve is the quicker one.
_DENSE = 100


def smallest_offsets(pulled: Array, P: Array, d: Array, above: Array | None = None) -> Array:
    """The least fixed point, for normals that bound a set, and `pulled = P A`.

    `d` must not be negative, unless invariant offsets `above` are given to start from.
    """
    if above is None and P.shape[1] == 2 and (q := polygon_offsets(pulled, P, d)) is not None:
        return q
    q = start = _spread(pulled, P, d) if above is None else above
    growing = False
    for done in range(_MAX_ROUNDS):
        L = _multipliers(pulled, P, q)
        following, negligible = L @ q + d, CHECK * q
        if done >= _USUAL_ROUNDS and not growing:
            # Across a tilted set that is nearly flat, q is no more exact than the set's length.
            negligible += FLAT * np.abs(P) @ _region(P, q).magnitude
        if (following >= q - negligible).all():
            if (following <= q + negligible).all():
                return q
            # Such a q lies below every fixed point, which rules one out only if q is huge.
            if growing and (q > _HUGE * start).any():
                raise NoInvariantSetError(
                    f"No invariant polytope has these {len(P)} normals: any polytope with them "
                    "grows under A. Use more normals, or normals=None to have them chosen."
                )
        solution = _solve(L, d, q, 1 - _SLACK)
        growing = solution is None
        q = _fastest_growing(L, d, q) if solution is None else solution
    raise NotConvergedError(
        f"Policy iteration had not settled after {_MAX_ROUNDS} rounds: the offsets still moved by "
        f"{np.abs(following - q).max() / q.max():.2g} of their size."
    )


def polygon_offsets(pulled: Array, P: Array, d: Array) -> Array | None:
    """`smallest_offsets` in the plane by one solve, or None if that gives no solid polygon.

    At the fixed point every row touches the polygon, as it would an ellipse. So each direction's
    multipliers are those of the two normals beside it, whatever the offsets are.
    """
    triangle = np.linalg.qr(P, mode="r")
    if not np.diag(triangle).all():
        return None
    around = row_norms(P @ np.linalg.inv(triangle))
    if (L := _polygon_multipliers(pulled, P, around)) is None:
        return None
    q = _solve(L, d, around, 1 - _SLACK)
    # Rounding decides the thin side of a needle, unless the solve is made in its own proportions.
    if q is None or (q / around).max() > _HUGE * (q / around).min():
        return None
    return q


def smallest_common_offsets(pulled: Array, P: Array, d: Array) -> Array:
    """The least `q = max(h(q) + d)` over several models, whose `pulled` rows and `d` are stacked.

    The first model's `d` must not be negative. Each row follows one model, which gives a lower
    bound, and changes to the model that is worst there, until none is worse.
    """
    rows, choice = np.arange(len(P)), np.zeros(len(P), dtype=int)
    for _ in range(_MAX_ROUNDS):
        mine, push = pulled[choice, rows], d[choice, rows]
        q = smallest_offsets(mine, P, np.maximum(push, 0.0))
        if push.min() < 0:
            q = smallest_offsets(mine, P, push, q)
        region = _region(P, q)
        reach = region.maximize(pulled.reshape(-1, P.shape[1]))[0].reshape(d.shape) + d
        rounding = ROUNDING * np.abs(pulled).max(axis=0) @ region.magnitude
        is_worse = reach.max(axis=0) > reach[choice, rows] + CHECK * q + rounding
        if not is_worse.any():
            return q
        choice = np.where(is_worse, reach.argmax(axis=0), choice)
    raise NotConvergedError(f"The worst models had not settled after {_MAX_ROUNDS} rounds.")


def _spread(pulled: Array, P: Array, d: Array) -> Array:
    """Take plain steps until the rows still at or near zero are those where the answer is."""
    q, lengths = d, row_norms(P)
    for step in range(sum(P.shape)):
        # In n steps the disturbance reaches all that it ever will. Only zeros matter after that.
        thin = q <= (lengths * (q / lengths).max() / _HUGE if step < P.shape[1] else 0.0)
        if not thin.any():
            break
        region = _region(P, q)
        reach = region.maximize(pulled)[0]
        following = d + snapped(reach, np.abs(pulled) @ region.magnitude, FLAT)
        if not (following[thin] > _SPREADING * q[thin]).any():
            break
        q = np.maximum(q, following)
    return q


def _region(P: Array, q: Array) -> Region:
    region = Region.of(Halfspaces.of(P, q))
    if region is None:
        raise SolverError("The normals are too badly conditioned to give a polytope.")
    return region


def _multipliers(pulled: Array, P: Array, q: Array) -> sparse.csr_array:
    if P.shape[1] == 2 and q.all() and (L := _polygon_multipliers(pulled, P, q)) is not None:
        return L
    return _region(P, q).multipliers(pulled * (q > 0)[:, None])[2]


def _polygon_multipliers(pulled: Array, P: Array, q: Array) -> sparse.csr_array | None:
    if (found := polygon_multipliers(P, q, pulled)) is None:
        return None
    (pairs, weights), starts = found, np.arange(0, 2 * len(P) + 1, 2)
    return sparse.csr_array((weights.ravel(), pairs.ravel(), starts), shape=(len(P), len(P)))


def _solve(L: sparse.csr_array, d: Array, near: Array, level: float) -> Array | None:
    """The solution of `level q = L q + d` where `near > 0`, if it is positive there.

    It is found in multiples of `near`, so that pivoting does not depend on the rows' lengths.
    """
    live, units = near > 0, nonzero(near)
    rows = np.repeat(units, np.diff(L.indptr))
    L = sparse.csr_array((L.data * units[L.indices] / rows, L.indices, L.indptr), shape=L.shape)
    d = d / units
    if not live.all():
        L = L[live][:, live]
    size, q = L.shape[0], np.zeros(len(d))
    try:
        if size <= _DENSE:
            q[live] = np.linalg.solve(level * np.eye(size) - L.toarray(), d[live])
        else:
            q[live] = splu(sparse.csc_array(level * sparse.eye_array(size) - L)).solve(d[live])
    except (np.linalg.LinAlgError, RuntimeError):
        return None
    if not ((q[live] > 0).all() and np.isfinite(q).all()):
        return None
    is_invariant = (L @ q[live] + d[live] <= (level + CHECK) * q[live]).all()
    return q * units if is_invariant else None


def _fastest_growing(L: sparse.csr_array, d: Array, q: Array) -> Array:
    """Offsets along which these multipliers grow most: nearly the Perron vector of L.

    New multipliers there have a smaller spectral radius. If they grow too, then the offsets are
    below any fixed point while about a billion times `d`, which shows that there is none.
    """
    live = q > 0
    low, high = 1 - _SLACK, 2 * max(1.0, float(((L @ q)[live] / q[live]).max()))
    best = L @ q + d
    while high - low > TOLERANCE * high:
        middle = float(np.sqrt(low * high))
        solution = _solve(L, d, q, middle)
        low, high, best = (middle, high, best) if solution is None else (low, middle, solution)
    return np.asarray(best)
