"""Choosing normals: an invariant polytope close to the minimal set, in any dimension."""

import numpy as np

from polysets.errors import NoInvariantSetError, SolverError
from polysets.invariant.policy import shrink, smallest_offsets
from polysets.invariant.propagation import STRICT, maximal_facets
from polysets.kernels.arrays import (
    Array,
    Halfspaces,
    distinct_rows,
    row_norms,
    signed_axes,
    snapped,
    unit_rows,
)
from polysets.kernels.polyhedra.planar import polygon_multipliers
from polysets.kernels.polyhedra.redundancy import facet_rows
from polysets.kernels.polyhedra.refinement import refine, within_share
from polysets.kernels.polyhedra.region import Region
from polysets.kernels.tolerances import ROUNDING
from polysets.sets.convex_set import ConvexSet
from polysets.sets.series import MAX_TERMS, Series

# Where the minimal set is flat, `rtol` is measured against this share of its size instead.
FLAT_WIDTH = 1e-6


def close_polytope(
    A: Array, W: ConvexSet, directions: Array, rtol: float, center: Array, progress: bool
) -> tuple[Array, Array]:
    """Rows and offsets of an invariant polytope near the minimal set of a centred `W`.

    The minimal set, widened by `rtol` along the axes and the directions, is a box-like set with an
    invariant set strictly inside. So its maximal invariant subset has finitely many rows, and is at
    least as close. Policy iteration then shrinks it with the same normals.
    """
    dim, reached = len(A), _reached_axes(A, W)
    if not reached.all():
        part, rest = np.eye(dim)[reached], signed_axes(dim)[np.tile(~reached, 2)]
        P, q = close_polytope(
            part @ A @ part.T, part @ W, directions @ part.T, rtol, part @ center, progress
        )
        return np.vstack([P @ part, rest]), np.append(q, np.zeros(len(rest)))
    exact = Series(A, W._body)
    rows = np.vstack([signed_axes(dim), directions[directions.any(axis=1)]])
    reach, back = exact.support(np.vstack([rows, -rows])).reshape(2, -1)
    widths = snapped((reach + back)[:dim] / 2, np.abs(center))
    if not widths.any():
        return signed_axes(dim), np.zeros(2 * dim)
    units = np.where(widths > 0, widths, widths.max())
    # Meet rtol however it is read: from the centre, of the half-width, or of the margin itself.
    margin = reach + rows @ center
    base = np.minimum(np.minimum(reach, (reach + back) / 2), np.maximum(np.abs(margin), reach / 20))
    bounds = reach + 0.99 * rtol * np.maximum(base, FLAT_WIDTH * np.abs(rows) @ units)

    A, W, rows = A * units / units[:, None], np.diag(1 / units) @ W, rows * units
    found = _along_outline(A, W, rows, bounds, rtol) if dim == 2 else None
    if found is None:
        facets = maximal_facets([A], rows, bounds, W, 1.0, MAX_TERMS, progress)
        if facets is None or len(facets.b_eq):
            raise SolverError("Rounding emptied the invariant polytope. Use a larger rtol.")
        found = facets.A, shrink(A, facets.A, _reach(W, facets.A), facets.b)
    P, q = found
    lengths = row_norms(P / units)
    return P / units / lengths[:, None], q / lengths


def _reached_axes(A: Array, W: ConvexSet) -> Array:
    """The axes that the disturbance moves, itself or through A. The others stay at the centre."""
    lower, upper = W.bounds()
    reached: Array = upper > lower
    for _ in range(len(A)):
        reached = reached | ((A != 0) @ reached)
    return reached | (not reached.any())


def _reach(W: ConvexSet, P: Array) -> Array:
    size = np.abs(P) @ W._body.magnitude
    return snapped(np.maximum(W._body.support(P), 0.0), size, ROUNDING / 100)


def _along_outline(
    A: Array, W: ConvexSet, rows: Array, bounds: Array, rtol: float
) -> tuple[Array, Array] | None:
    """In the plane, take normals from the exact outline, until all of it is within `rtol`."""
    exact = Series(A, W._body)
    for share in rtol / 4.0 ** np.arange(0.5, 6):
        inner = refine(exact.maximize, exact.magnitude, within_share(max(share, 1e-8))).inner
        outline, depths, flat, _ = inner.halfspaces
        if len(flat):
            return None
        P = unit_rows(np.vstack([rows, outline]))
        P = P[distinct_rows(P)[0]]
        try:
            q = smallest_offsets(A, P, _reach(W, P))
        except NoInvariantSetError:
            continue
        region = Region.of(Halfspaces.of(P, q))
        found = polygon_multipliers(P, q, np.vstack([rows, outline])) if q.all() else None
        # A flat polygon is more than its facets.
        if region is None or len(region.frame.equalities) or found is None:
            return None
        pairs, weights = found
        if ((weights * q[pairs]).sum(axis=1) <= np.append(bounds, (1 + rtol) * depths)).all():
            kept = facet_rows(region, STRICT)
            return P[kept], q[kept]
    return None
