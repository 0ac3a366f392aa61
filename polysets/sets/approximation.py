"""Polytopes and ellipsoids around or inside other sets."""

import numpy as np

from polysets.errors import TooLargeError
from polysets.kernels.arrays import Array, row_norms, signed_axes
from polysets.kernels.curved.ellipsoids import enclose_points, enclose_sum
from polysets.kernels.polyhedra.refinement import refine, within_distance
from polysets.sets import construction
from polysets.sets.body import Ball, Body, Polyhedron
from polysets.sets.combination import terms_of
from polysets.sets.convex_set import ConvexSet
from polysets.sets.ellipsoid import Ellipsoid
from polysets.sets.implicit import curved_part, require_few_facets
from polysets.sets.inequalities import Box, Inequalities
from polysets.sets.points import Points
from polysets.sets.polytope import Polytope


def bounding_box(S: ConvexSet) -> Polytope:
    """The smallest box around the set."""
    return Polytope.from_bounds(*S.bounds())


def polytope_near(S: ConvexSet, error: float, *, outer: bool) -> Polytope:
    """A polytope within the Hausdorff distance `error` of the set, around it or inside it."""
    body = S._body
    if isinstance(body, Polyhedron):
        return Polytope._from_body(body)
    if not body.is_bounded:
        # Only polyhedral terms are unbounded, and they need no approximation.
        terms, offset = terms_of(body)
        flat = construction.combine([t for t in terms if isinstance(t.base, Polyhedron)], offset)
        near = _bounded_near(curved_part(body), error, outer)
        return Polytope._from_body(construction.minkowski_sum(flat, near))
    return Polytope._from_body(_bounded_near(body, error, outer))


def _bounded_near(body: Body, error: float, outer: bool) -> Polyhedron:
    radius = _half_widths(curved_part(body)).max()
    if radius > 0:
        require_few_facets(body, error / radius)
    inner, around = refine(body.maximize, body.magnitude, within_distance(error))
    return Inequalities(around) if outer else Points(inner.generators)


def outer_ellipsoid(S: ConvexSet) -> Ellipsoid:
    """The smallest ellipsoid around a polytope, and one around the terms of any other sum."""
    if isinstance(S, Ellipsoid):
        return S
    body = S._body
    if isinstance(body, Polyhedron) and not isinstance(body, Box):
        try:
            points = body.given.points if isinstance(body, Points) else body.generators.points
        except TooLargeError:
            if isinstance(S, Polytope):
                raise
        else:
            center, factor = enclose_points(points)
            return Ellipsoid._from_factor(factor, center)
    terms, center = terms_of(body)
    enclosures = {id(base): base for _, base in terms}
    around = {key: _enclose(base) for key, base in enclosures.items()}
    factors = []
    for matrix, base in terms:
        middle, parts = around[id(base)]
        center = center + matrix @ middle
        factors += [matrix @ part for part in parts]
    return Ellipsoid._from_factor(enclose_sum(factors), center)


def _enclose(body: Body) -> tuple[Array, list[Array]]:
    """A centre, and factors of ellipsoids whose sum about it holds the body."""
    if isinstance(body, Ball):
        return np.zeros(body.dim), [np.eye(body.dim)]
    if isinstance(body, Polyhedron) and not isinstance(body, Box):
        center, factor = enclose_points(body.generators.points)
        return center, [factor]
    if not isinstance(body, Box) and body.dim <= 3:
        error = 1e-3 * float(row_norms(_half_widths(body)[None])[0]) or 1.0
        return _enclose(_bounded_near(body, error, outer=True))
    half = _half_widths(body)
    return body.support(np.eye(body.dim)) - half, list(np.diag(half)[:, :, None])


def _half_widths(body: Body) -> Array:
    return np.asarray(body.support(signed_axes(body.dim)).reshape(2, -1).mean(axis=0))
