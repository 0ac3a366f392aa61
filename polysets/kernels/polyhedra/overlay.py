"""The sum of two solids in space, from their own hulls instead of the hull of all pairs of points.

In general position each facet of the sum is a triangle of one solid plus a vertex of the other, or
the parallelogram of two edges that share a normal: the overlay of the two normal fans.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from polysets.kernels.arrays import (
    Array,
    Generators,
    Halfspaces,
    largest_products,
    nonzero,
    row_norms,
    snapped,
    unit_rows,
)
from polysets.kernels.tolerances import CANCELLED, TOLERANCE

# Edges this long, and angles and heights this large, are far from being merged by a hull.
_GENERAL = 100 * TOLERANCE

# Tables of every edge against every other have at most about nine times this many entries.
_MAX_PAIRS = 50_000


class _Solid(NamedTuple):
    """Triangles with their unit normals, and each edge's two ends, two sides and vector."""

    points: Array
    triangles: Array
    normals: Array
    ends: Array
    sides: Array
    edges: Array


def sum_of_solids(first: Array, second: Array, size: Array) -> tuple[Halfspaces, Generators] | None:
    """The facets and vertices of the sum of two clouds' hulls, if those are in general position.

    `size` is that of the numbers behind each coordinate.
    """
    if len(first) * len(second) > _MAX_PAIRS:
        return None
    units = nonzero(size)
    try:
        P, Q = _solid(first / units), _solid(second / units)
    except QhullError:
        return None
    if P is None or Q is None:
        return None
    rises, other_rises = P.normals @ Q.edges.T, Q.normals @ P.edges.T
    if min(np.abs(rises).min(), np.abs(other_rises).min()) <= _GENERAL:
        return None
    # Two edges share a normal if each rises on one side of the other and falls on its other side.
    up, other_up = rises > 0, other_rises > 0
    i, j = np.nonzero(
        (up[P.sides[0]] != up[P.sides[1]]) & (other_up[Q.sides[0]] != other_up[Q.sides[1]]).T
    )
    left, right = P.sides[:, i]
    shared = np.abs(rises[right, j, None]) * P.normals[left]
    shared += np.abs(rises[left, j, None]) * P.normals[right]
    is_outward = np.einsum("ij,ij->i", shared, Q.normals[Q.sides[:, j]].sum(axis=0)) > 0
    i, j = i[is_outward], j[is_outward]
    normals = np.vstack([P.normals, Q.normals, unit_rows(shared[is_outward])])
    reach, on_first = largest_products(normals, P.points)
    more, on_second = largest_products(normals, Q.points)
    count, triangles = len(P.normals), len(P.normals) + len(Q.normals)
    is_vertex = np.zeros((len(first), len(second)), dtype=bool)
    is_vertex[P.triangles, on_second[:count, None]] = True
    is_vertex[on_first[count:triangles, None], Q.triangles] = True
    is_vertex[P.ends[:, None, i], Q.ends[:, j]] = True
    k, m = is_vertex.nonzero()
    # Euler's formula fails if a facet is missing or one too many.
    if len(k) != 2 + triangles // 2 + len(i):
        return None
    A = snapped(normals, 1.0, CANCELLED) / units
    lengths = row_norms(A)
    b = snapped(reach + more, 1.0, CANCELLED) / lengths
    vertices = snapped(first[k] + second[m], size, CANCELLED)
    return Halfspaces.of(A / lengths[:, None], b), Generators.of(vertices)


def _solid(points: Array) -> _Solid | None:
    """The hull, unless two of its triangles are almost coplanar."""
    hull = ConvexHull(points)
    triangles, normals, neighbours = hull.simplices, hull.equations[:, :3], hull.neighbors
    # A neighbour lies opposite the corner of the same place.
    side, place = np.nonzero(neighbours > np.arange(len(triangles))[:, None])
    sides = np.array([side, neighbours[side, place]])
    ends = np.array([triangles[side, place - 1], triangles[side, place - 2]])
    tails = points[ends[0]]
    depths = np.einsum("ij,ij->i", normals[sides[1]], tails - points[triangles[side, place]])
    if depths.min() <= _GENERAL:
        return None
    return _Solid(points, triangles, normals, ends, sides, points[ends[1]] - tails)
