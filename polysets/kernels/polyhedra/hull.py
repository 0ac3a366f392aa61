"""The convex hull of a solid, round cloud of points, by Qhull or by the exact engine."""

from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import ConvexHull, QhullError

from polysets.errors import SolverError
from polysets.kernels.arrays import (
    Array,
    blocks,
    distinct_rows,
    largest_products,
    row_norms,
)
from polysets.kernels.limits import current_limit, require_size
from polysets.kernels.polyhedra import exact, workload
from polysets.kernels.polyhedra.planar import polygon_edges, polygon_order

Engine = Literal["auto", "qhull", "exact"]

# Up to this dimension, a hull has few enough facets that listing them beats linear programs.
QUICK_DIM = 4

# Below this many simplices, Qhull needs about a second at most, and no estimate is made.
_QUICK = 5e4

# From this many coplanar simplices, Qhull would merge for many seconds.
_STALLS = 2e5

# From this dimension, the cost of merging grows with about this power of it.
_MERGES_DEARLY, _MERGE_POWER = 7, 6

# Shares of the size limit for coplanar simplices, which cost more than others: to merge them, and
# to triangulate by them where a recursion over faces would do.
_MERGED_SHARE, _JOGGLED_SHARE = 0.3, 0.003

# From this many points, joggling can take minutes even in four dimensions, if most are coplanar.
_CROWDED = 20_000

# Qhull's merged planes may miss a point by this many tolerances.
MISFIT = 100

# A point within this many tolerances of an exact facet lies on it. Qhull's last try merges as much.
_ON_FACET = 10


class Hull(NamedTuple):
    """Facets `normals y <= offsets` with unit normals, and the indices of the extreme points."""

    normals: Array
    offsets: Array
    corners: Array


def convex_hull(points: Array, tolerance: float, engine: Engine = "auto") -> Hull:
    """The hull of points that lie all round the origin, with coplanar facets merged."""
    dim = points.shape[1]
    if dim == 1:
        ends = np.array([points.argmin(), points.argmax()])
        return Hull(np.array([[-1.0], [1.0]]), points[ends, 0] * [-1, 1], ends)
    if dim == 2:
        corners = polygon_order(points, tolerance)
        return Hull(*polygon_edges(points[corners]), corners)
    merge_cost = _merge_cost(dim)
    if (work := _work_if_large(points, tolerance)) is not None:
        require_size(work.facets, "facets or vertices")
        share = _MERGED_SHARE / merge_cost if work.is_degenerate and dim >= _MERGES_DEARLY else 1
        if work.is_degenerate and work.simplices * merge_cost > _STALLS and engine == "auto":
            hull = _exact_hull(points, tolerance, "This set is so degenerate that it")
            if hull is not None:
                return hull
        require_size(work.simplices, "simplices on its boundary", share=share)
    hull = _qhull(points, tolerance)
    if hull is None and engine == "auto":
        hull = _exact_hull(points, tolerance, "Qhull failed on this set, so it")
    if hull is None:
        raise SolverError(
            "Qhull failed on this set: many of its points or rows are almost, but not quite, "
            "coplanar. Round the data. A polytope's enumerate(engine='exact') takes them literally."
        )
    require_size(len(hull.offsets), "facets or vertices")
    return hull


def boundary_simplices(points: Array, tolerance: float) -> Array:
    """Rows of indices that triangulate the boundary of the hull.

    Qhull's triangles of a merged facet can overlap, so the points are joggled instead. On the true
    points, those simplices tile the boundary, some with no area.
    """
    count, dim = points.shape
    if dim <= 2 or count == dim + 1:
        corners = convex_hull(points, tolerance).corners if dim <= 2 else np.arange(count)
        return np.column_stack([np.roll(corners, -k) for k in range(dim)])
    is_crowded = dim == QUICK_DIM and count > _CROWDED
    work = (workload.estimate if is_crowded else _work_if_large)(points, tolerance)
    if work is not None:
        share = _JOGGLED_SHARE / _merge_cost(dim) if work.is_degenerate else 1.0
        require_size(work.simplices, "simplices to triangulate it", share=share)
    return np.asarray(ConvexHull(points, qhull_options="QJ Pp").simplices)


def _merge_cost(dim: int) -> float:
    """How much more a coplanar simplex costs Qhull than it does in seven dimensions."""
    return max(1.0, dim / _MERGES_DEARLY) ** _MERGE_POWER


def _work_if_large(points: Array, tolerance: float) -> workload.Workload | None:
    count, dim = points.shape
    quick = min(_QUICK / _merge_cost(dim), current_limit())
    if dim <= QUICK_DIM or workload.most_facets(count, dim) <= quick:
        return None
    return workload.estimate(points, tolerance)


def _qhull(points: Array, tolerance: float) -> Hull | None:
    """Qhull's answer, if one of its merging strategies gives planes that fit the points."""
    for options in (
        f"C-{tolerance:.1e} Q5",
        f"Qx C{tolerance:.1e} Qs",
        f"Q12 C-{_ON_FACET * tolerance:.1e}",
    ):
        try:
            found = ConvexHull(points, qhull_options=options)
        except QhullError:
            continue
        # The simplices of a merged facet carry the very same equation.
        first, facet = distinct_rows(found.equations)
        normals, offsets = found.equations[first, :-1], -found.equations[first, -1]
        corners = np.bincount(found.simplices.ravel()).nonzero()[0]
        if len(first) == len(facet):
            return Hull(normals, offsets, corners)
        # Points nearer to the origin than every plane cannot lie beyond one.
        reach = largest_products(normals, points[row_norms(points) >= offsets.min() - tolerance])[0]
        if (reach - offsets).max() <= MISFIT * tolerance:
            owners = np.repeat(facet, points.shape[1])
            if points.shape[1] == 3:
                # In space, three facets make a corner.
                pairs = np.sort(found.simplices.ravel().astype(np.int64) * len(first) + owners)
                pairs = pairs[np.append(True, pairs[1:] != pairs[:-1])]
                return Hull(normals, reach, np.flatnonzero(np.bincount(pairs // len(first)) >= 3))
            touches = sparse.csr_array((np.ones(len(owners)), (found.simplices.ravel(), owners)))
            return Hull(normals, reach, corners[_is_corner(touches[corners] > 0)])
    return None


def _exact_hull(points: Array, tolerance: float, reason: str) -> Hull | None:
    """The exact engine's answer, if the points are a pattern of simple fractions."""
    pattern = exact.simple_fractions(points, workload.spanning_planes(points, tolerance))
    if pattern is None:
        return None
    exact.require_cdd(reason)
    normals, offsets = exact.hull_planes(*pattern)
    touches = sparse.vstack(
        [
            sparse.csr_array(points[block] @ normals.T > offsets - _ON_FACET * tolerance)
            for block in blocks(len(points), len(offsets))
        ]
    )
    return Hull(normals, offsets, np.flatnonzero(_is_corner(sparse.csr_array(touches))))


def _is_corner(touches: sparse.csr_array) -> Array:
    """A point is extreme unless another lies on every facet that it does. Of twins, the first."""
    touches = touches.astype(float)
    shared = (touches @ touches.T).tocoo()
    own = shared.diagonal()
    i, j = shared.row, shared.col
    covered = (shared.data == own[i]) & ((own[j] > own[i]) | (j < i))
    is_corner: Array = own > 0
    is_corner[i[covered]] = False
    return is_corner
