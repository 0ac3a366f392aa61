"""The convex hull of a solid, round cloud of points, by Qhull or by the exact engine."""

from contextlib import suppress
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
    nonzero,
    row_norms,
    unit_rows,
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

# From this many pairs of points, sorting out those that cannot be extreme pays.
_WORTH_CAPS = 1000

# An angle that is read from its cosine has half the digits. This is far above that error.
_CAP_SLACK = 1e-6

# From this dimension, merging costs Qhull far more with each further one.
_MERGES_DEARLY = 7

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


def extreme_sums(first: Array, second: Array) -> Array:
    """Sums of a point of each cloud, among them every vertex of the sum of their hulls.

    Two vertices add up to a vertex only if they share a normal, so the caps around their normals
    must meet.
    """
    dim = first.shape[1]
    if len(first) * len(second) >= _WORTH_CAPS and 3 <= dim <= QUICK_DIM:
        units = nonzero(np.ptp(first, axis=0) + np.ptp(second, axis=0))
        with suppress(QhullError):
            i, axes, angles = _normal_caps((first - first[0]) / units)
            j, others, more = _normal_caps((second - second[0]) / units)
            apart = np.arccos(np.clip(axes @ others.T, -1.0, 1.0))
            left, right = np.nonzero(apart <= angles[:, None] + more + _CAP_SLACK)
            return np.asarray(first[i[left]] + second[j[right]])
    return np.asarray((first[:, None] + second).reshape(-1, dim))


def _normal_caps(points: Array) -> tuple[Array, Array, Array]:
    """The vertices' indices, and for each the axis and angle of a cap that holds its normals."""
    hull = ConvexHull(points)
    owners, normals = hull.simplices.ravel(), hull.equations[:, :-1].repeat(len(points.T), axis=0)
    axes = unit_rows(np.column_stack([np.bincount(owners, x, len(points)) for x in normals.T]))
    cosines = np.full(len(points), np.inf)
    np.minimum.at(cosines, owners, np.einsum("ij,ij->i", normals, axes[owners]))
    corners = np.isfinite(cosines).nonzero()[0]
    # A cap wider than a hemisphere is not convex, and bounds nothing.
    angles = np.arccos(np.where(cosines > _CAP_SLACK, np.minimum(cosines, 1.0), -1.0)[corners])
    return corners, axes[corners], angles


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
    return max(1.0, dim / _MERGES_DEARLY) ** 6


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
        corners = found.vertices
        if len(first) == len(facet):
            return Hull(normals, offsets, corners)
        # Points nearer to the origin than every plane cannot lie beyond one.
        reach = largest_products(normals, points[row_norms(points) >= offsets.min() - tolerance])[0]
        if (reach - offsets).max() <= MISFIT * tolerance:
            owners = np.repeat(facet, points.shape[1])
            if points.shape[1] == 3:
                # In space, three facets make a corner.
                pairs = np.unique(found.simplices.ravel().astype(np.int64) * len(first) + owners)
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
