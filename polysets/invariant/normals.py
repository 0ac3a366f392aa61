"""Choosing normals: an invariant polytope close to the minimal set, in any dimension."""

import numpy as np

from polysets.errors import SolverError
from polysets.invariant.chains import maximal_rows
from polysets.invariant.outline import along_outline
from polysets.invariant.policy import smallest_offsets
from polysets.kernels.arrays import Array, Halfspaces, nonzero, row_norms, signed_axes, snapped
from polysets.kernels.tolerances import FLAT
from polysets.sets import interface
from polysets.sets.convex_set import ConvexSet
from polysets.sets.polytope import Polytope

# Where the minimal set is flat, `rtol` is measured against this share of its size instead.
_FLAT_WIDTH = 1e-6

# A margin near zero is met to `rtol` of this share of the reach from the centre.
_LEAST_MARGIN = 0.05

# This share of `rtol` is spent, so that none of it is lost to rounding.
_SPENT = 0.99


def watched_rows(directions: Array) -> Array:
    """The signed axes, then the nonzero directions, then their opposites."""
    rows = directions[directions.any(axis=1)]
    return np.vstack([signed_axes(rows.shape[1]), rows, 0.0 - rows])


def allowances(rows: Array, reach: Array, center: Array, rtol: float) -> tuple[Array, Array]:
    """How far each of the `watched_rows` may exceed its exact reach, and which ones are flat.

    That meets `rtol` however it is read: from the centre, of the half-width, or of the margin.
    """
    dim = len(center)
    axes, others = np.split(reach, [2 * dim])
    half = np.concatenate([np.tile(part.reshape(2, -1).mean(axis=0), 2) for part in (axes, others)])
    widths = half[:dim]
    size = np.abs(rows) @ np.where(widths > 0, widths, widths.max())
    is_flat = half <= FLAT * np.abs(rows) @ widths
    margin = np.maximum(np.abs(reach + rows @ center), _LEAST_MARGIN * reach)
    base = np.where(is_flat, _FLAT_WIDTH * size, np.minimum(np.minimum(reach, half), margin))
    return _SPENT * rtol * base, is_flat


def close_polytope(
    A: Array, W: ConvexSet, directions: Array, rtol: float, center: Array, progress: bool
) -> Polytope:
    """An invariant polytope near the minimal set of a centred `W`, moved to `center`.

    The minimal set, enlarged by a share of `rtol`, is invariant with room to spare. So the maximal
    invariant set within its supports along the axes and the directions has finitely many rows. It
    holds the enlarged set, so those supports are its own, and are known with no linear program.
    """
    dim, rows = len(A), watched_rows(directions)
    reach = interface.support(interface.series(A, W), rows)
    reach = snapped(reach, np.abs(rows) @ np.abs(center))
    if not reach[: 2 * dim].any():
        return Polytope(signed_axes(dim), signed_axes(dim) @ center)
    room, is_flat = allowances(rows, reach, center, rtol)

    # Work on the axes that move, each in units of its own width.
    moves, widths = _reached_axes(A, W), reach[: 2 * dim].reshape(2, -1).max(axis=0)
    units = np.exp2(np.round(np.log2(np.where(widths > 0, widths, widths.max()))))[:, None]
    down, up = (np.eye(dim) / units)[moves], (np.eye(dim) * units)[moves].T
    seen = (rows @ up).any(axis=1)
    A, W, F = down @ A @ up, interface.image(down, W), rows[seen] @ up

    def placed(P: Array, q: Array) -> Halfspaces:
        lengths, rest = nonzero(row_norms(P @ down)), signed_axes(dim)[np.tile(~moves, 2)]
        P = np.vstack([P @ down / lengths[:, None], rest])
        return Halfspaces.of(P, np.append(q / lengths, np.zeros(len(rest))) + P @ center)

    if len(A) == 1:
        P = signed_axes(1)
        return Polytope(*placed(P, smallest_offsets(P @ A, P, interface.support(W, P))))
    if len(A) == 2 and (outline := along_outline(A, W, F, (reach + room)[seen], rtol)):
        return Polytope(*placed(*outline))
    solid = ~is_flat & (reach > 0)
    bounds = np.where(solid, (1 + (room[solid] / reach[solid]).min() / 2) * reach, reach + room)
    found = maximal_rows(A, F, bounds[seen], W, None, progress)
    if found is None:
        raise SolverError("Rounding emptied the invariant polytope. Use a larger rtol.")
    known = np.where(solid, bounds, np.where(seen, np.nan, 0.0))
    return interface.tube(placed(found.A, found.b), center, rows, known)


def _reached_axes(A: Array, W: ConvexSet) -> Array:
    """The axes that the disturbance moves, itself or through A. The others stay at the centre."""
    lower, upper = W.bounds()
    reached: Array = upper > lower
    for _ in range(len(A)):
        reached = reached | ((A != 0) @ reached)
    return reached
