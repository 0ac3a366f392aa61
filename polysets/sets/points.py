"""Bodies given by points and rays."""

import numpy as np

from polysets.kernels.arrays import Array, Generators, Halfspaces, largest_products, product
from polysets.kernels.lazy import cached_property
from polysets.kernels.polyhedra import lifting
from polysets.kernels.polyhedra.conversion import (
    convert_points,
    describe,
    describe_exactly,
    extreme_generators,
)
from polysets.kernels.polyhedra.hull import Engine
from polysets.kernels.polyhedra.span import Span, find_span
from polysets.kernels.tolerances import LEVEL
from polysets.sets.body import Body, Polyhedron
from polysets.sets.inequalities import Inequalities

# Up to this dimension, listing facets or vertices costs less than working around them.
CHEAP_HULL_DIM = 5


class Points(Polyhedron):
    """The convex hull of at least one point, plus the cone of any rays."""

    def __init__(self, given: Generators) -> None:
        self.given = Generators(given.points, given.rays[given.rays.any(axis=1)])
        self.dim = given.points.shape[1]

    @property
    def definition(self) -> tuple[Array, ...]:
        """The points and the rays."""
        return self.given

    @property
    def spanning(self) -> Generators:
        """Those given."""
        return self.given

    @cached_property
    def is_bounded(self) -> bool:
        """Whether there is no ray."""
        return not len(self.given.rays)

    @cached_property
    def _span(self) -> Span:
        return find_span(self.given)

    @cached_property
    def affine_dim(self) -> int:
        """The rank of the points and rays."""
        return self._span.dim

    @cached_property
    def magnitude(self) -> Array:
        """The largest entry along each axis."""
        return np.asarray(np.abs(self.given.points).max(axis=0))

    @property
    def has_cheap_rows(self) -> bool:
        """In few dimensions, or for about a simplex, facets cost less than a weight per point."""
        return (
            self.dim <= CHEAP_HULL_DIM
            or len(self.given.points) + len(self.given.rays) <= self.dim + 2
        )

    @cached_property
    def facets(self) -> Halfspaces:
        """From the convex hull."""
        return convert_points(self.given, None)[0]

    @cached_property
    def generators(self) -> Generators:
        """The extreme ones among those given."""
        return extreme_generators(self.given)

    def enumerate(self, engine: Engine) -> tuple[Halfspaces, Generators]:
        """Both descriptions by this engine."""
        if engine == "exact":
            return describe_exactly(self.given)
        return describe(self.given, engine=engine)[:2]

    def lifted(self) -> Halfspaces:
        """The facets if they are cheap, and one weight per point otherwise."""
        return self.facets if self.has_cheap_rows else lifting.of_generators(self.given)

    def maximize(self, directions: Array) -> tuple[Array, Array]:
        """The best point, unless a ray climbs."""
        points, rays = self.given
        values, best = largest_products(directions, points)
        found = points[best]
        if len(rays):
            climbs = product(directions, rays.T, LEVEL)
            escapes = climbs.max(axis=1) > 0
            values[escapes], found[escapes] = np.inf, rays[climbs[escapes].argmax(axis=1)]
        return values, found

    @cached_property
    def _by_rows(self) -> Inequalities:
        return Inequalities(self.facets)

    def contains(self, points: Array) -> Array:
        """By the facets if they are cheap."""
        if not self.has_cheap_rows:
            return super().contains(points)
        # A flattened hull still holds points that are as far off its plane as its own were.
        center, normals, units = self._span.center, self._span.normals, self._span.units
        reach = np.abs((self.given.points - center) @ normals.T).max(axis=0)
        gaps = np.clip((points - center) @ normals.T, -reach, reach)
        return self._by_rows.contains(points - gaps @ (normals * units) * units)


def as_point(body: Body) -> Array | None:
    """The point, if the body is written as a single one."""
    if isinstance(body, Points) and len(body.given.points) == 1 and body.is_bounded:
        return np.asarray(body.given.points[0])
    return None
