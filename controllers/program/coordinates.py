"""Variables in which the equalities hold by themselves, the cost is round and units are gone."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, qr, solve_triangular
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dpocon, dpotrf, dtrtri

from controllers.checks import Array
from controllers.program.descent import FLAT
from controllers.program.exact import SOLVED, lengths_of, nonzero, product, snapped
from controllers.program.terms import FAR

# On rows of unit length, a pivot below this is rounding.
_DEPENDENT = 1e-11

# On unit columns of the cost's factor, a pivot below this is too weak to measure a variable by.
_WEAK = 1e-3

# The weight of a proximal step that crosses the constraints, as a share of the least cost of
# reaching one. Each step gains this factor, and the active rows lose its root in conditioning.
_PROXIMAL = 1e-6

# A linear cost draws a proximal step this many times across the constraints.
_PULL = 1e3

# A variable whose cost, across its constraints, has a root below these shares of the usual and the
# largest one cannot be measured by that cost. It is often the rounding in a singular weight.
_FAINT, _LOST = 1e-7, 1e-13

# Smaller entries of a triangular inverse would lead to subnormal numbers, which are slow.
_NEGLIGIBLE = 1e-40

# Passes of equilibration, and of handing sizes on from variable to variable.
_PASSES = 8


class Rounded(NamedTuple):
    """With `variables = basis @ x`, the cost is a multiple of `x' diag(h) x / 2 + x' g @ q`.

    h is 1 but for the last few variables, which the cost curves little or not at all. `rows` are
    the constraints over x, and `spans` is how far each moves in a step of ordinary size.
    """

    basis: Array
    h: Array
    g: Array
    rows: Array
    spans: Array


def eliminated(E: Array, F: Array) -> tuple[Array, Array, Array]:
    """N and Y, so that `N w + Y q` are the solutions of `E y = F q`; and the rows that they use.

    The other rows depend on these, so they can only be conditions on q.
    """
    rows, columns = np.ones(len(E)), np.ones(E.shape[1])
    for _ in range(_PASSES):
        scaled = np.abs(E) / rows[:, None] / columns
        columns = columns * np.sqrt(nonzero(scaled.max(axis=0, initial=0.0)))
        rows = rows * nonzero((np.abs(E) / rows[:, None] / columns).max(axis=1, initial=0.0))
    E, F = E / rows[:, None] / columns, F / rows[:, None]
    used = np.zeros(0, dtype=int)
    if E.any():
        R, order = qr(E.T, mode="r", pivoting=True)
        used = order[: np.sum(np.abs(np.diag(R)) > _DEPENDENT)]
    order = qr(E[used], mode="r", pivoting=True)[1] if len(used) else np.arange(len(columns))
    solved, free = order[: len(used)], np.sort(order[len(used) :])
    maps = np.zeros((len(columns), len(free) + F.shape[1]))
    maps[free, np.arange(len(free))] = 1.0
    maps[solved] = np.linalg.solve(E[used][:, solved], np.hstack([-E[used][:, free], F[used]]))
    maps = snapped(maps, np.abs(maps).max(axis=0, initial=0.0)) / columns[:, None]
    return maps[:, : len(free)], maps[:, len(free) :], used


def rounded(L: Array, M: Array, c: Array, G: Array, sizes: Array) -> Rounded:
    """Coordinates for the cost `|L y + M q|^2 + c y`, under rows G of these sizes, or of size 0.

    The last entry of q is 1. The nearest constraint comes to lie about 1 from the origin.
    G, which may be very large, is overwritten.
    """
    sizes = np.where(sizes < FAR, sizes, np.inf)
    strong, inverse, flat, weak, weak_pull = _split(L, M, _is_faint(L, G, sizes))
    first = np.zeros((len(c), len(strong)))
    first[strong] = inverse
    G_flat = product(flat.T, G.T, SOLVED).T if flat.size else G[:, :0]
    G_first = G if np.array_equal(strong, np.arange(len(c))) else G.take(strong, axis=1)
    if G_first.size:
        G_first = dtrmm(1.0, inverse, G_first.T, trans_a=True, overwrite_b=True).T
    lengths = lengths_of(G_first)
    usable = (sizes > 0) & (sizes < np.inf) & (lengths > 0)
    unit = (sizes[usable] / lengths[usable]).min() if usable.any() else 1.0

    ranges = _ranges(G_flat, np.where(sizes > 0, sizes, unit * lengths), lengths > 0)
    flat, G_flat, weak = flat * ranges, G_flat * ranges, weak * ranges
    curvatures, pull = np.zeros(len(ranges)), np.zeros((len(ranges), M.shape[1]))
    if len(curved := np.flatnonzero(weak.any(axis=0))):
        left, values, right = np.linalg.svd(weak[:, curved])
        flat[:, curved] = product(flat[:, curved], right.T, SOLVED)
        G_flat[:, curved] = product(G_flat[:, curved], right.T, SOLVED)
        values[values < FLAT * np.sqrt(_PROXIMAL) * unit] = 0.0
        curvatures[curved[: len(values)]] = values**2
        pull[curved[: len(values)]] = values[:, None] * (left.T @ weak_pull)
    prices = product(c, flat, SOLVED) / 2
    pull[:, -1] += prices
    if not usable.any() and prices.any():
        unit = np.sqrt(np.abs(prices).max())
    weights = np.maximum(np.maximum(curvatures, _PROXIMAL * unit**2), np.abs(prices) / _PULL)
    steps, h = unit / np.sqrt(weights), curvatures / weights

    g = first.T @ (L.T @ M)
    g[:, -1] += c @ first / 2
    G_first *= unit
    order = np.argsort(h < 1, kind="stable")
    return Rounded(
        np.hstack([first * unit, (flat * steps)[:, order]]),
        np.append(np.ones(len(strong)), h[order]),
        np.vstack([g / unit, (pull * steps[:, None])[order] / unit**2]),
        np.hstack([G_first, (G_flat * steps)[:, order]]) if len(h) else G_first,
        np.hypot(unit * lengths, lengths_of(G_flat * np.minimum(steps, 1.0))),
    )


def _is_faint(L: Array, G: Array, sizes: Array) -> Array:
    """Which variables cost next to nothing, within their constraints."""
    usage = np.sqrt(np.einsum("ij,ij,i->j", G, G, np.where(sizes > 0, sizes, np.inf) ** -2.0))
    costs = lengths_of(L.T) / np.where(usage > 0, usage, np.inf)
    if not costs.any():
        return costs > 0
    floor = max(_FAINT * np.median(costs[costs > 0]), _LOST * costs.max())
    return np.asarray((costs > 0) & (costs < floor))


def _split(L: Array, M: Array, is_faint: Array) -> tuple[Array, Array, Array, Array, Array]:
    """The variables that the cost measures well, and the directions that it does not.

    Returns those variables, the inverse of their triangular factor, the other directions, and
    what is left of L and M along them.
    """
    # A short column comes last among the pivots, and counts as weak.
    norms = lengths_of(L.T) * np.where(is_faint, 2 / _WEAK, 1.0)
    costed = np.flatnonzero(norms)
    idle = np.zeros((len(norms), len(norms) - len(costed)))
    idle[norms == 0, np.arange(idle.shape[1])] = 1.0
    if not len(costed):
        return costed, np.zeros((0, 0)), idle, idle[:0], M[:0]
    scaled = L.take(costed, axis=1)
    scaled /= norms[costed]
    H = scaled.T @ scaled
    H[np.abs(H) < _NEGLIGIBLE] = 0.0
    R, failed = dpotrf(H)
    if not (failed or is_faint.any()) and dpocon(R, np.abs(H).sum(axis=0).max())[0] > _WEAK**2:
        return costed, _inverse(R) / norms[costed, None], idle, idle[:0], M[:0]

    short = qr(np.hstack([scaled, M]), mode="r")[0][: len(costed)]
    Q, R, order = qr(short[:, : len(costed)], pivoting=True, mode="economic")
    pivots, costed = np.abs(np.diag(R)), costed[order]
    count, rank = int(np.sum(pivots > _WEAK)), int(np.sum(pivots > _DEPENDENT))
    others = np.vstack(
        [-solve_triangular(R[:count, :count], R[:count, count:]), np.eye(len(costed) - count)]
    )
    flat = np.zeros((len(norms), others.shape[1]))
    flat[costed] = snapped(others, np.abs(others).max(axis=0, initial=0.0), SOLVED)
    return (
        costed[:count],
        _inverse(R[:count, :count]) / norms[costed[:count], None],
        np.hstack([flat / nonzero(norms)[:, None], idle]),
        block_diag(snapped(R[count:rank, count:], np.ones(1)), idle[:0]),
        Q[:, count:rank].T @ short[:, len(costed) :],
    )


def _inverse(R: Array) -> Array:
    inverse: Array = dtrtri(R)[0]
    inverse[np.abs(inverse) < _NEGLIGIBLE] = 0.0
    return inverse


def _ranges(G: Array, sizes: Array, is_felt: Array) -> Array:
    """How far each variable moves before it uses up a row, first of those that the cost feels.

    Rows of size 0 get a size from the variables that have a range.
    """
    G, ranges = np.abs(G), np.zeros(G.shape[1])
    for k in range(_PASSES):
        if ranges.all():
            break
        is_used = (sizes > 0) & (is_felt | (k > 0))
        peaks = (G / np.where(is_used, sizes, np.inf)[:, None]).max(axis=0, initial=0.0)
        ranges = np.where(ranges > 0, ranges, (peaks > 0) / nonzero(peaks))
        sizes = np.where(sizes > 0, sizes, G @ ranges)
    return nonzero(ranges)
