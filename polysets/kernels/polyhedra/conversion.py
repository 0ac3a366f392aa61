"""From inequalities to vertices and rays, and back, for any polyhedron.

The affine hull and the lines are split off first, so the hull engines see only solid, bounded,
round sets. Each direction is the other one applied to the polar set.
"""

from typing import NamedTuple

import numpy as np

from polysets.errors import SolverError
from polysets.kernels.arrays import (
    Array,
    Generators,
    Halfspaces,
    aligned,
    largest_products,
    row_norms,
    snapped,
    unit_rows,
)
from polysets.kernels.polyhedra import exact
from polysets.kernels.polyhedra.hull import QUICK_DIM, Engine, convex_hull
from polysets.kernels.polyhedra.planar import as_plain_polygon, in_order, polygon_edges
from polysets.kernels.polyhedra.redundancy import facet_rows
from polysets.kernels.polyhedra.region import Region
from polysets.kernels.polyhedra.scaling import dwarfed
from polysets.kernels.polyhedra.span import Span, find_span
from polysets.kernels.tolerances import CANCELLED, CHECK, COARSEST, LAST_DIGIT, TOLERANCE

# A facet of the polar set within this many errors of the origin is a ray, and must prove to be one
# within the second many.
_RAY_DEPTH, _RAY_CHECK = 10, 1e3

# A line with entries below this share of its largest is in very unequal units.
_UNEQUAL = 1e-3


class Description(NamedTuple):
    """Both irredundant descriptions of a set, and the span that they were found in."""

    halfspaces: Halfspaces
    generators: Generators
    span: Span


def to_generators(region: Region, engine: Engine = "auto") -> Generators:
    """The vertices and extreme rays. Each line comes as two opposite rays."""
    frame = region.frame
    dim = frame.basis.shape[1]
    if not dim:
        return tidy(frame.origin[None], frame.basis.T, frame.lines.T)
    polar = frame.G / frame.h[:, None]
    if frame.has_rays:
        polar = np.vstack([polar, np.zeros(dim)])
    # Far from the origin, the offsets have fewer good digits than the set has size.
    A, b = region.system.A[frame.rows], region.system.b[frame.rows]
    terms = np.abs(b) + np.abs(A) @ region.magnitude
    rounding = LAST_DIGIT * (terms / (frame.norms * frame.h)).max()
    center = polar.mean(axis=0) * frame.has_rays
    tolerance = min(TOLERANCE / frame.lopsidedness + rounding, COARSEST)
    hull = convex_hull(polar - center, tolerance, engine)
    depths = hull.offsets + hull.normals @ center
    is_ray = frame.has_rays & (depths <= _RAY_DEPTH * (CHECK + rounding))
    y, directions = hull.normals[~is_ray] / depths[~is_ray, None], hull.normals[is_ray]
    if frame.has_rays and not _is_recession_cone(
        frame.G, directions, _RAY_CHECK * (CHECK + rounding)
    ):
        exact.require_cdd("This unbounded set has vertices so far apart that it")
        return describe_exactly(region.system)[1]
    points = region.to_points(y)
    if region.corner and region.corner.region.frame.lines.shape == frame.lines.shape:
        # Vertices on no distant row come from the corner, where they can be told apart.
        found = to_generators(region.corner.region, engine).points
        near = found[region.is_clear_of_far_rows(found)]
        points = np.vstack([near, points[~region.is_clear_of_far_rows(points)]])
    points, rays = tidy(points, region.to_rays(directions), frame.lines.T)
    return Generators(points, aligned(rays, region.system.as_inequalities()[0]))


def describe(
    generators: Generators, magnitude: Array | None = None, engine: Engine = "auto"
) -> Description:
    """The facets, and the extreme ones among the given points and rays, of a nonempty set."""
    span = find_span(generators, magnitude)
    points = generators.points
    if not span.dim:
        normals, offsets, extreme = np.zeros((0, 0)), np.zeros(0), Generators.of(points[:1])
    elif len(generators.rays):
        polar = _polar(span)
        normals = to_generators(polar, engine).points
        normals = normals[row_norms(normals) > _RAY_DEPTH * TOLERANCE]
        offsets = largest_products(normals, span.points)[0]
        extreme = _extreme_by_polar(generators, polar)
    else:
        normals, offsets, corners = convex_hull(span.points, span.tolerance, engine)
        extreme = tidy(points[corners], generators.rays, generators.rays)
    scaled = normals @ span.to_round.T * span.units
    A = snapped(scaled, row_norms(scaled)[:, None], CANCELLED) / span.units
    lengths = row_norms(A)
    A, A_eq = A / lengths[:, None], unit_rows(span.normals)
    if len(generators.rays):
        A, A_eq = aligned(A, generators.rays), aligned(A_eq, generators.rays)
    size = np.abs(points).max(axis=0)
    b = snapped(offsets / lengths + A @ span.center, np.abs(A) @ size, CANCELLED)
    b_eq = snapped(A_eq @ span.center, np.abs(A_eq) @ size)
    return Description(Halfspaces(A, b, A_eq, b_eq), extreme, span)


def convert_points(
    generators: Generators, magnitude: Array | None
) -> tuple[Halfspaces, Generators]:
    """The two descriptions that `describe` gives, by a shortcut for plain polygons."""
    points, rays = generators
    corners = None if len(rays) else as_plain_polygon(points, magnitude)
    if corners is None:
        return describe(generators, magnitude)[:2]
    return Halfspaces.of(*polygon_edges(corners)), Generators(corners, rays)


def extreme_generators(generators: Generators) -> Generators:
    """The extreme points and rays of a nonempty set. Above 4-D, no facets are enumerated."""
    points, rays = generators
    if not len(rays) and (corners := as_plain_polygon(points, None)) is not None:
        return Generators(corners, rays)
    span = find_span(generators)
    if not span.dim:
        return Generators.of(generators.points[:1])
    if len(generators.rays) or span.dim > QUICK_DIM:
        return _extreme_by_polar(generators, _polar(span))
    corners = convex_hull(span.points, span.tolerance).corners
    return tidy(generators.points[corners], generators.rays, generators.rays)


def _polar(span: Span) -> Region:
    """The polar set about an inner point. It is bounded, and flat where the set has lines."""
    inner = span.rays.mean(axis=0) if len(span.rays) else 0.0
    rows = snapped(np.vstack([span.points - inner, span.rays]), 1.0)
    offsets = np.concatenate([np.ones(len(span.points)), np.zeros(len(span.rays))])
    polar = Region.of(Halfspaces.of(rows, offsets))
    if polar is None or not polar.is_bounded:
        raise SolverError("The points and rays are too badly conditioned to find their hull.")
    return polar


def _extreme_by_polar(generators: Generators, polar: Region) -> Generators:
    """The extreme generators are the polar's facets, and its equalities are the lines."""
    points, rays = generators
    count, needed = len(points), facet_rows(polar)
    kept = needed[needed < count]
    # A set with a single vertex has it on every facet, and an affine set has no facet at all.
    corners = points[kept] if len(kept) else points[:1]
    lines = rays[polar.frame.equalities[polar.frame.equalities >= count] - count]
    return tidy(corners, rays[needed[needed >= count] - count], lines)


def _is_recession_cone(G: Array, rays: Array, tolerance: float) -> bool:
    return len(rays) > 0 and bool(largest_products(rays, G)[0].max() <= tolerance)


def tidy(points: Array, rays: Array, lines: Array) -> Generators:
    """One form for every route: across the lines, with unit rays, and polygons in order."""
    lines = unit_rows(lines) if len(lines) else lines
    # In very unequal units, a perpendicular section would wipe out the digits of the small axes.
    if len(lines) and not dwarfed(np.abs(lines), _UNEQUAL):
        lines = _orthonormal(lines)
        points, rays = (
            snapped(
                x - x @ lines.T @ lines, np.abs(x) + np.abs(x) @ np.abs(lines.T) @ np.abs(lines)
            )
            for x in (points, rays)
        )
    if points.shape[1] == 2 and len(points) > 2:
        points = in_order(points)
    if len(rays) or len(lines):
        rays = np.vstack([unit_rows(rays), lines, 0.0 - lines])
    return Generators(points, rays)


def _orthonormal(rows: Array) -> Array:
    """Gram and Schmidt's process, which unlike a QR routine leaves an untouched axis at zero."""
    basis = rows[:0]
    for row in rows:
        for _ in range(2):
            row = snapped(row - row @ basis.T @ basis, np.abs(row))
        basis = np.vstack([basis, unit_rows(row[None])])
    return basis


def describe_exactly(given: Halfspaces | Generators) -> tuple[Halfspaces, Generators]:
    """Both irredundant descriptions of a nonempty set, by rational arithmetic alone."""
    if isinstance(given, Halfspaces):
        facets, points, rays, lines = exact.from_halfspaces(given)
    else:
        facets, points, rays, lines = exact.from_generators(given)
    return facets, tidy(points, rays, lines)
