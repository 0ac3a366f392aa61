"""Convex polygons, where sorting by angle replaces linear programs."""

import numpy as np
from scipy.spatial import ConvexHull

from polysets.kernels.arrays import Array, blocks, nonzero, row_norms, snapped, unit_rows
from polysets.kernels.tolerances import CANCELLED, CHECK, LAST_DIGIT, ROUNDING, TINY, TOLERANCE

# A corner that stands out this far is one in any round coordinates too.
_PLAIN_CORNER = 100 * TOLERANCE


def cross(a: Array, b: Array) -> Array:
    """The signed area spanned by each pair of rows."""
    area: Array = a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
    return area


def following(rows: Array) -> Array:
    """Each row's successor around the cycle."""
    return np.concatenate([rows[1:], rows[:1]])


def polygon_order(points: Array, tolerance: float) -> Array:
    """Indices of the corners, counter-clockwise, of points that lie all round the origin.

    Corners are dropped for as long as every point stays within `tolerance` of the polygon.
    """
    order = np.argsort(np.arctan2(points[:, 1], points[:, 0]))
    heights = _heights(points[order])
    if heights.min() < -tolerance or not heights.all():
        order = ConvexHull(points).vertices
        heights = _heights(points[order])
    # How far the points that were dropped may lie outside the edge that ends at each corner.
    errors = np.zeros(len(order))
    while len(order) > 3 and heights.min() <= tolerance:
        merged = np.maximum(errors, following(errors)) + np.maximum(heights, 0.0)
        low = (merged <= tolerance) | (heights <= LAST_DIGIT)
        if not low.any():
            break
        # Never drop two neighbours at once: each was judged by a chord through the other.
        index = np.arange(len(order))
        start = np.maximum.accumulate(np.where(low, 0, index + 1))
        low &= (index - start) % 2 == 0
        low[-1] &= ~low[0]
        errors[(index[low] + 1) % len(order)] = merged[low]
        order, errors = order[~low], errors[~low]
        heights = _heights(points[order])
    return order


def _heights(cycle: Array) -> Array:
    """How far each point stands outside the chord between its neighbours."""
    before = cycle - np.concatenate([cycle[-1:], cycle[:-1]])
    chord = before + following(before)
    heights: Array = cross(before, chord) / np.maximum(np.hypot(*chord.T), TINY**2)
    return heights


def polygon_multipliers(A: Array, b: Array, directions: Array) -> tuple[Array, Array] | None:
    """For each direction, the two rows that meet at its support point, and their multipliers.

    The polygon `A x <= b` must be bounded, with `b > 0`. The result is None if the multipliers fail
    their check, as those of a needle can.
    """
    polar = A / b[:, None]
    triangle = np.asarray(np.linalg.qr(polar, mode="r"))
    if abs(triangle[1, 1]) <= ROUNDING * abs(triangle[0, 1]):
        return None
    to_round = np.linalg.inv(triangle)
    polar, directions = polar @ to_round, directions @ to_round
    order = polygon_order(polar / np.abs(polar).max(), CANCELLED)
    angles = np.arctan2(polar[order, 1], polar[order, 0])
    order, angles = order[np.argsort(angles)], np.sort(angles)
    place = np.searchsorted(angles, np.arctan2(directions[:, 1], directions[:, 0]))
    pairs = np.column_stack([order[place - 1], order[place % len(order)]])
    right, left = polar[pairs[:, 0]], polar[pairs[:, 1]]
    if not (areas := cross(right, left)).all():
        return None
    # Finding one weight from the other keeps the residual small between almost parallel rows.
    second = np.maximum(cross(right, directions) / areas, 0.0)
    rest = directions - second[:, None] * left
    first = np.maximum((rest * right).sum(axis=1) / (right * right).sum(axis=1), 0.0)
    if not (row_norms(rest - first[:, None] * right) <= CHECK * row_norms(directions)).all():
        return None
    return pairs, np.column_stack([first, second]) / b[pairs]


def in_order(corners: Array) -> Array:
    """The corners of a convex polygon, counter-clockwise."""
    x, y = (corners - corners.sum(axis=0) / len(corners)).T
    angles = np.arctan2(y * (np.abs(x).max() or 1.0), x * (np.abs(y).max() or 1.0))
    return corners[np.argsort(angles)]


def as_plain_polygon(points: Array, magnitude: Array | None) -> Array | None:
    """The points counter-clockwise, if they are planar and each is a corner beyond doubt."""
    if points.shape[1] != 2 or len(points) < 3:
        return None
    corners = in_order(points)
    size = np.abs(corners.T.copy()).max(axis=1)
    units = nonzero(size if magnitude is None else np.maximum(size, magnitude))
    return corners if _heights(corners / units).min() > _PLAIN_CORNER else None


def polygon_edges(corners: Array) -> tuple[Array, Array]:
    """Unit normals and offsets of a counter-clockwise polygon."""
    size = np.abs(corners.T.copy()).max(axis=1)
    edges = snapped(following(corners) - corners, size, CANCELLED)
    normals = unit_rows(edges[:, ::-1] * [1.0, -1.0]) + 0.0
    offsets = np.einsum("ij,ij->i", normals, corners)
    return normals, snapped(offsets, np.abs(normals) @ size, CANCELLED)


def nearest_on_outline(corners: Array, targets: Array) -> Array:
    """The point of a polygon's boundary that is nearest to each target."""
    edges, nearest = following(corners) - corners, np.empty(targets.shape)
    lengths = nonzero((edges**2).sum(axis=1))
    for block in blocks(len(targets), 2 * len(corners)):
        offsets = targets[block, None] - corners
        gaps = np.clip((offsets * edges).sum(axis=2) / lengths, 0, 1)[..., None] * edges - offsets
        best = (gaps**2).sum(axis=2).argmin(axis=1)
        nearest[block] = targets[block] + gaps[np.arange(len(best)), best]
    return nearest


def sum_of_polygons(polygons: list[Array]) -> Array:
    """Points that include the corners of the sum of counter-clockwise polygons.

    The sum's boundary is every edge of every term, in order of angle. Its place comes from the
    bounding boxes, since rounding decides which edge of a needle-thin term comes first.
    """
    edges = np.concatenate([following(polygon) - polygon for polygon in polygons])
    outline = np.cumsum(edges[np.argsort(np.arctan2(edges[:, 1], edges[:, 0]))], axis=0)
    corner = sum(polygon.min(axis=0) for polygon in polygons)
    return np.asarray(outline + (corner - outline.min(axis=0)))
