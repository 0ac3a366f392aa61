"""Polytopes and ellipsoids around or inside other sets."""

from __future__ import annotations

import numpy as np

from polysets.errors import TooLargeError
from polysets.kernels.arrays import Array, row_norms, snapped
from polysets.kernels.curved.ellipsoids import enclose_points, enclose_sum
from polysets.kernels.curved.inscribed import inscribe
from polysets.kernels.curved.membership import round_axes
from polysets.kernels.polyhedra.refinement import refine, spanning_generators, within_distance
from polysets.kernels.tolerances import CANCELLED
from polysets.sets import construction
from polysets.sets.body import Ball, Body, Polyhedron
from polysets.sets.combination import terms_of
from polysets.sets.convex_set import ConvexSet
from polysets.sets.ellipsoid import Ellipsoid
from polysets.sets.implicit import curved_part, require_few_facets, sandwich
from polysets.sets.inequalities import Box, Inequalities
from polysets.sets.points import Points
from polysets.sets.polytope import Polytope
from polysets.sets.recognition import as_ball_image

# A curved set stands in for a polytope that is wider by this share, for an ellipsoid around it.
_OUTER_SHARE = 1e-3

# For an ellipsoid inside, the polytope is narrower by this share, by dimension. Each is quick.
_INNER_SHARE = (0.0, 1e-5, 1e-5, 3e-3, 3e-2, 0.12, 0.3)


def bounding_box(S: ConvexSet) -> Polytope:
    """The smallest box around the set."""
    return Polytope.from_bounds(*S.bounds())


def polytope_near(S: ConvexSet, error: float, *, outer: bool) -> Polytope:
    """A polytope within the Hausdorff distance `error` of the set, around it or inside it."""
    body = S._body
    if isinstance(body, Polyhedron):
        return Polytope._from_body(body)
    if body.is_empty:
        return Polytope.empty(S.dim)
    if not body.is_bounded:
        # Polyhedral terms need no approximation, and a hull is slow to grow along their rays.
        terms, offset = terms_of(body)
        flat = construction.combine([t for t in terms if isinstance(t.base, Polyhedron)], offset)
        near = _near(curved_part(body), error, outer)
        return Polytope._from_body(construction.minkowski_sum(flat, near))
    return Polytope._from_body(_near(body, error, outer))


def _near(body: Body, error: float, outer: bool) -> Polyhedron:
    curved = curved_part(body)
    radius = np.ptp(spanning_generators(curved.maximize, curved.magnitude)[0].points, 0).max() / 2
    if radius > 0:
        require_few_facets(body, error / radius)
    inner, around = refine(body.maximize, body.magnitude, within_distance(error))
    return Inequalities(around) if outer else Points(inner.generators)


def inner_ellipsoid(S: ConvexSet) -> Ellipsoid:
    """The largest ellipsoid in a polytope, or in a polytope close inside any other set."""
    body = S._body
    if isinstance(S, Ellipsoid):
        return S
    if (ball := as_ball_image(body)) is not None:
        return Ellipsoid._from_factor(ball.factor, ball.center)
    if isinstance(body, Box):
        return Ellipsoid._from_factor(np.diag(body.upper - body.lower) / 2, body.inner_point)
    if not isinstance(body, Polyhedron):
        share = _INNER_SHARE[min(body.affine_dim, len(_INNER_SHARE) - 1)]
        try:
            body = Inequalities(sandwich(body, share).inner.halfspaces)
        except TooLargeError:
            raise TooLargeError(
                f"An ellipsoid inside a curved set comes from a polytope inside it, and in "
                f"{body.affine_dim} dimensions that has too many facets. Build the set from "
                "polytopes, or raise the limit with polysets.size_limit."
            ) from None
    frame = construction.as_rows(body).region.frame
    center, factor = inscribe(frame.G, frame.h)
    size = np.abs(frame.origin) + row_norms(frame.basis)
    center = snapped(frame.origin + frame.basis @ center, size, CANCELLED)
    return Ellipsoid._from_factor(frame.basis @ factor, center)


def outer_ellipsoid(S: ConvexSet) -> Ellipsoid:
    """The smallest ellipsoid around a polytope, and one around the terms of any other sum."""
    if isinstance(S, Ellipsoid):
        return S
    body = S._body
    if isinstance(body, Polyhedron) and not isinstance(body, Box):
        try:
            points = body.spanning.points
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
    if isinstance(body, Box):
        return body.inner_point, list(np.diag(body.upper - body.lower)[:, :, None] / 2)
    if body.dim <= 3:
        return _enclose(Inequalities(sandwich(body, _OUTER_SHARE).outer))
    center, axes, _ = round_axes(body.maximize, body.magnitude)
    return center, list(axes[:, :, None]) or [np.zeros((body.dim, 1))]
