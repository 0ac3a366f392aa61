"""The body that closes the algebra: the x for which `matrix x + added` lies in each of some sets.

An intersection adds nothing, a preimage adds a point, and a difference adds a set. Support values
come from cone programs, or from a formula where the set is an ellipsoid plus lines.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polysets.errors import TooLargeError, UnsupportedError
from polysets.kernels.arrays import Array, product
from polysets.kernels.curved import cone_lifts
from polysets.kernels.curved.cone_lifts import ConeLift
from polysets.kernels.curved.cone_region import ConeRegion
from polysets.kernels.curved.membership import contains_points
from polysets.kernels.curved.quadrics import is_quadric, quadric_of
from polysets.kernels.lazy import cached_property
from polysets.sets import construction
from polysets.sets.body import Ball, Body, Polyhedron
from polysets.sets.combination import Combination, Term
from polysets.sets.hull import Hull, pieces_of
from polysets.sets.inequalities import Box
from polysets.sets.points import as_point
from polysets.sets.recognition import (
    as_ball_image,
    corners_of,
    has_rays,
    polytope_and_ellipsoid,
    rays_of,
)

# A cone program counts as this many operations in `Body.effort`.
_PROGRAM_EFFORT = 3e5


class Condition(NamedTuple):
    """`matrix x + added` lies in `base`. Neither set is empty."""

    matrix: Array
    added: Body
    base: Body


class Section(Body):
    """The x that meet every condition."""

    def __init__(self, conditions: Sequence[Condition]) -> None:
        self.conditions, self.dim = tuple(conditions), conditions[0].matrix.shape[1]

    @property
    def definition(self) -> tuple[Array | Body, ...]:
        """Each condition's matrix and sets."""
        return tuple(part for condition in self.conditions for part in condition)

    @property
    def effort(self) -> float:
        """That of a cone program."""
        return super().effort + _PROGRAM_EFFORT

    @cached_property
    def differences(self) -> list[tuple[Array, Difference]]:
        """The same conditions, each as a matrix and the set that `matrix x` must lie in."""
        return [
            (matrix, Difference(base, piece))
            for matrix, added, base in self.conditions
            for piece in pieces_of(added)
        ]

    @cached_property
    def lift(self) -> ConeLift:
        """Cones over x and helper variables, whose projection is the set."""
        lifts = [
            cone_lifts.preimage(room.lift, M, np.zeros(len(M))) for M, room in self.differences
        ]
        return cone_lifts.intersection(lifts, self.dim)

    @cached_property
    def closed_form(self) -> Body | None:
        """The same set as an ellipsoid plus lines or as a polyhedron, if its cones show it."""
        if (self.lift.sizes == 1).all():
            return construction.projection_of(self.lift.rows, self.dim)
        if not is_quadric(self.lift):
            return None
        if (quadric := quadric_of(self.lift, self.dim)) is None:
            return construction.empty(self.dim)
        center, factor, lines = quadric
        terms, count = [], lines.shape[1]
        if factor.any():
            terms.append(Term(factor, Ball(factor.shape[1])))
        if count:
            terms.append(Term(lines, Box(np.full(count, -np.inf), np.full(count, np.inf))))
        return construction.combine(terms, center)

    @cached_property
    def _region(self) -> ConeRegion | None:
        return ConeRegion.of(self.lift, self.dim)

    @property
    def region(self) -> ConeRegion:
        """The cone programs of a nonempty set."""
        assert self._region is not None
        return self._region

    @property
    def is_empty(self) -> bool:
        """Whether the conditions contradict each other."""
        return self._region is None if self.closed_form is None else self.closed_form.is_empty

    @cached_property
    def is_bounded(self) -> bool:
        """Bounded cones settle it. Otherwise the rays may lie in the helper variables."""
        if self.closed_form is not None:
            return self.closed_form.is_bounded
        return self.is_empty or self.region.frame.around.is_bounded or super().is_bounded

    @property
    def magnitude(self) -> Array:
        """Read from the closed form or the frame."""
        return (self.closed_form or self.region).magnitude

    def maximize(self, directions: Array) -> tuple[Array, Array]:
        """A formula, or one cone program per direction."""
        return (self.closed_form or self.region).maximize(directions)

    def contains(self, points: Array) -> Array:
        """Test one condition after another."""
        inside = np.ones(len(points), dtype=bool)
        for matrix, room in self.differences:
            if inside.any():
                inside[inside] = room.contains(product(points[inside], matrix.T))
        return inside


class Difference:
    """The shifts of `added` that lie in `base`. No term of `added` is a hull."""

    def __init__(self, base: Body, added: Body) -> None:
        self.dim, self.base = base.dim, base
        self._ball = as_ball_image(base)
        self._factor, self._polytope = np.zeros((self.dim, 1)), added
        if isinstance(base, Polyhedron) and as_point(added) is None:
            self.base = construction.difference(base, added)
            self._polytope = construction.combine([], np.zeros(self.dim))
        elif not added.is_bounded and not has_rays(base, rays_of(added)):
            self.base, self._ball = construction.empty(self.dim), None
            self._polytope = construction.combine([], np.zeros(self.dim))
        elif (parts := polytope_and_ellipsoid(added)) and (self._ball or not parts[1].any()):
            self._polytope, self._factor = parts
        else:
            raise UnsupportedError(
                "There is no exact form for this difference. Unless it is bounded and has at most "
                "three dimensions, a curved set can lose only a polytope, and an ellipsoid also "
                "one ellipsoid. Subtract the second set's outer_polytope(error), or from an "
                "ellipsoid its outer_ellipsoid(): both err inward."
            )

    @cached_property
    def corners(self) -> Array:
        """Points whose hull is the polyhedral part of `added`. This lists its vertices."""
        try:
            return corners_of(self._polytope)
        except TooLargeError:
            raise TooLargeError(
                "A difference from a curved set needs the vertices of the second set, and they are "
                "past the limit. Subtract its outer_ellipsoid() from an ellipsoid, or a zonotope's "
                "reduce_order: both err inward. Or raise the limit with polysets.size_limit."
            ) from None

    @property
    def is_ellipsoid_minus_set(self) -> bool:
        """Whether the base is an ellipsoid. Otherwise the set is the base minus the `corners`."""
        return self._ball is not None

    @cached_property
    def lift(self) -> ConeLift:
        """Cones over the shift and helper variables."""
        if self._ball is not None:
            return self._ball.minus(self.corners, self._factor)
        return cone_lifts.minus_points(lift_of(self.base), self.corners)

    def contains(self, shifts: Array) -> Array:
        """Which rows are such shifts."""
        if self._ball is not None:
            return self._ball.holds_shifted(shifts, self.corners, self._factor)
        inside = np.full(len(shifts), not self.base.is_empty)
        for corner in self.corners:
            if inside.any():
                inside[inside] = self._in_base(construction.added(shifts[inside], corner))
        return inside

    def _in_base(self, points: Array) -> Array:
        base = self.base
        if isinstance(base, Section) or self._region is None:
            return base.contains(points)
        return contains_points(base.maximize, base.magnitude, points, self._region.contains)

    @cached_property
    def _region(self) -> ConeRegion | None:
        return region_of(self.base)


def lift_of(body: Body) -> ConeLift:
    """Any body with a finite description, as cones."""
    if isinstance(body, Polyhedron):
        return ConeLift.of((construction.as_rows(body) if body.has_cheap_rows else body).lifted())
    if isinstance(body, Ball):
        return cone_lifts.ball(body.dim)
    if isinstance(body, Section):
        return body.lift
    if isinstance(body, Hull):
        return cone_lifts.convex_hull([lift_of(part) for part in body.parts], body.dim)
    if isinstance(body, Combination):
        lifts = [lift_of(base) for _, base in body.terms]
        return cone_lifts.of_sum([matrix for matrix, _ in body.terms], lifts, body.offset)
    raise UnsupportedError(
        "A minimal invariant set is an infinite sum, so it has no finite description. Replace it "
        "by outer_minimal_invariant_set or inner_minimal_invariant_set, whichever errs on your "
        "safe side, or by its outer_polytope(error) or inner_polytope(error)."
    )


def region_of(body: Body) -> ConeRegion | None:
    """The cone programs of a nonempty body, where a search over its support points is slow.

    Such a search takes dozens of steps, and hundreds near the seams of a hull.
    """
    if isinstance(body, Section):
        return body.region if body.closed_form is None else None
    if not _has_seams(body):
        return None
    try:
        return ConeRegion.of(lift_of(body), body.dim)
    except (UnsupportedError, TooLargeError):
        return None


def _has_seams(body: Body) -> bool:
    parts = (part for part in body.definition if isinstance(part, Body))
    return isinstance(body, Section | Hull) or any(map(_has_seams, parts))
