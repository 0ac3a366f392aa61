"""Conversion to and from shapely's plane geometries."""

from __future__ import annotations

from typing import Any

import numpy as np

from polysets.errors import ArgumentError
from polysets.kernels.arrays import Generators
from polysets.kernels.polyhedra.span import Span, find_span
from polysets.kernels.tolerances import PLAINLY
from polysets.sets.algebra import as_polytope
from polysets.sets.convex_set import ConvexSet
from polysets.sets.polytope import Polytope


def to_shapely(S: ConvexSet) -> Any:
    """A bounded 2-D polytope or zonotope as a shapely `Polygon`, `LineString` or `Point`.

    The empty set is an empty `Polygon`. For a curved set, convert its outer or inner polytope.

    >>> import polysets as ps
    >>> to_shapely(ps.Polytope.from_bounds([0, 0], [2, 1])).area
    2.0
    """
    import shapely

    P = as_polytope(S, "A set for shapely", 2)
    if not P.is_bounded:
        raise ArgumentError("shapely has no unbounded shapes. Intersect the set with a box first.")
    corners = P.vertices
    if len(corners) == 1:
        return shapely.Point(corners[0])
    return shapely.LineString(corners) if len(corners) == 2 else shapely.Polygon(corners)


def from_shapely(geometry: Any) -> Polytope:
    """A convex shapely geometry as a polytope. One with a dent, a hole or a gap is refused."""
    import shapely

    if not isinstance(geometry, shapely.Geometry):
        raise ArgumentError(f"geometry must come from shapely, not be {type(geometry).__name__}.")
    if geometry.is_empty:
        return Polytope.empty(2)
    if geometry.has_z:
        raise ArgumentError("The geometry has z values. To drop them, use shapely.force_2d.")
    P = Polytope.from_vertices(points := shapely.get_coordinates(geometry))
    span = find_span(Generators.of(points))
    if span.dim and not (_is_gapless if span.dim == 1 else _fills_its_hull)(_parts(geometry), span):
        raise ArgumentError(
            f"This {geometry.geom_type} is not convex, so no polytope equals it. "
            "For the polytope around it, pass geometry.convex_hull."
        )
    return P


def _parts(geometry: Any) -> list[Any]:
    """The points, lines and polygons, each of which is connected."""
    if hasattr(geometry, "geoms"):
        return [part for member in geometry.geoms for part in _parts(member)]
    return [] if geometry.is_empty else [geometry]


def _is_gapless(parts: list[Any], span: Span) -> bool:
    """Whether parts that lie on one line cover a whole segment of it."""
    import shapely

    places = [(shapely.get_coordinates(part) - span.center) @ span.to_round for part in parts]
    starts, ends = np.array(sorted((place.min(), place.max()) for place in places)).T
    return bool((starts[1:] <= np.maximum.accumulate(ends)[:-1] + span.tolerance).all())


def _fills_its_hull(parts: list[Any], span: Span) -> bool:
    """Judged where the shape is round, so that a dent in a thin or tiny one counts in full."""
    import shapely

    polygons = [part for part in parts if part.geom_type == "Polygon"]
    polygons = shapely.transform(polygons, lambda xy: (xy - span.center) @ span.to_round)
    if not len(polygons) or not shapely.is_valid(polygons).all():
        return False
    core = shapely.multipoints(span.points * (1 - PLAINLY * span.tolerance)).convex_hull
    return bool(shapely.union_all(polygons).covers(core))
