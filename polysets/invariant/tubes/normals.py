"""Choosing normals: an invariant polytope close to the minimal set, in any dimension."""

from functools import partial
from typing import NamedTuple

import numpy as np

from polysets.errors import SolverError
from polysets.invariant.maximal.chains import maximal_rows
from polysets.invariant.maximal.propagation import unit_system
from polysets.invariant.tubes.outline import along_outline
from polysets.invariant.tubes.policy import smallest_offsets
from polysets.kernels.arrays import Array, Halfspaces, distinct_rows, signed_axes, snapped
from polysets.kernels.dynamics.loop import powers_of_two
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
    """The signed axes, then one direction of each further line, then their opposites."""
    dim = directions.shape[1]
    rows = directions[np.count_nonzero(directions, axis=1) > 1]
    leading = rows[np.arange(len(rows)), (rows != 0).argmax(axis=1)]
    rows = rows[distinct_rows(rows / leading[:, None])[0]]
    return np.vstack([signed_axes(dim), rows, 0.0 - rows])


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

    moving = _Moving.of(A, W, reach[: 2 * dim].reshape(2, -1).max(axis=0), center)
    seen = (rows @ moving.up).any(axis=1)
    F = rows[seen] @ moving.up
    if len(moving.A) == 1:
        P = signed_axes(1)
        q = smallest_offsets(P @ moving.A, P, interface.support(moving.W, P))
        return Polytope(*moving.placed(P, q))
    if len(moving.A) == 2 and (
        outline := along_outline(moving.A, moving.W, F, (reach + room)[seen], rtol)
    ):
        return Polytope(*moving.placed(*outline))
    solid = ~is_flat & (reach > 0)
    bounds = np.where(solid, (1 + (room[solid] / reach[solid]).min() / 2) * reach, reach + room)
    known = np.where(solid, bounds, np.where(seen, np.nan, 0.0))
    make_rows = partial(moving.maximal_within, F, bounds[seen], progress)
    tube = interface.tube(make_rows, A, W, center, rows, known)
    if progress:
        interface.lift_of(tube)
    return tube


class _Moving(NamedTuple):
    """The loop on the axes that move, each in units of its own width: `x = center + up y`."""

    A: Array
    W: ConvexSet
    up: Array
    down: Array
    center: Array

    @classmethod
    def of(cls, A: Array, W: ConvexSet, widths: Array, center: Array) -> "_Moving":
        moves, identity = _reached_axes(A, W), np.eye(len(A))
        units = powers_of_two(np.where(widths > 0, widths, widths.max()))
        up, down = (identity * units)[:, moves], (identity / units)[moves]
        return cls(down @ A @ up, interface.image(down, W), up, down, center)

    def placed(self, P: Array, q: Array) -> Halfspaces:
        """Rows over y as rows over x, with those that hold the other axes at the centre."""
        rest = signed_axes(len(self.up))[np.tile(~self.up.any(axis=1), 2)]
        P, q = unit_system(np.vstack([P @ self.down, rest]), np.append(q, np.zeros(len(rest))))
        return Halfspaces.of(P, q + P @ self.center)

    def maximal_within(self, F: Array, bounds: Array, progress: bool) -> Halfspaces:
        found = maximal_rows(self.A, F, bounds, self.W, None, progress)
        if found is None:
            raise SolverError("Rounding emptied the invariant polytope. Use a larger rtol.")
        return self.placed(found.A, found.b)


def _reached_axes(A: Array, W: ConvexSet) -> Array:
    """The axes that the disturbance moves, itself or through A. The others stay at the centre."""
    lower, upper = W.bounds()
    reached: Array = upper > lower
    for _ in range(len(A)):
        reached = reached | ((A != 0) @ reached)
    return reached
