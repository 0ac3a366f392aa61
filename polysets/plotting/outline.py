"""A set of up to three dimensions as the corners and rays to draw, and its part inside a window."""

from typing import TYPE_CHECKING, Any

import numpy as np

from polysets.kernels.arrays import (
    Array,
    Generators,
    Halfspaces,
    nonzero,
    row_norms,
    signed_axes,
    snapped,
)
from polysets.kernels.lazy import cached_property
from polysets.kernels.polyhedra.conversion import Description, describe, to_generators
from polysets.kernels.polyhedra.refinement import refine
from polysets.kernels.polyhedra.region import Region
from polysets.kernels.polyhedra.span import find_span
from polysets.kernels.tolerances import CANCELLED

if TYPE_CHECKING:
    from polysets.sets.convex_set import ConvexSet

# How far a curve may lie outside its chords, as a share of the set's own width in that direction.
# In the plane that is under a pixel at fifty times the zoom.
_CURVE_ERROR = {1: 0.0, 2: 2e-5, 3: 4e-3}

# A solid with more facets than this is drawn as a smooth one: its edges would only blacken it.
_MAX_FACETS = 2000

# Past this `Body.effort`, each corner of a projection costs a large linear program. Beyond a few
# dozen facets it is then drawn only to about a pixel in the plane, and to a few in space.
_COSTLY, _COSTLY_FACETS = 1e5, 60
_COSTLY_ERROR = {1: 0.0, 2: 2e-3, 3: 2e-2}


class Outline:
    """Extreme points, in order for a polygon, and rays. `smooth` if the corners are samples."""

    def __init__(self, generators: Generators, *, smooth: bool = False) -> None:
        self.points, self.rays = generators
        self.smooth = smooth

    @cached_property
    def affine_dim(self) -> int:
        """0 for a point, 1 for a segment, and -1 if there is nothing to draw."""
        return find_span(Generators(self.points, self.rays)).dim if len(self.points) else -1

    @cached_property
    def _rows(self) -> tuple[Array, Array]:
        return describe(Generators(self.points, self.rays)).halfspaces.as_inequalities()

    def landmarks(self) -> Array:
        """The lower and upper corner of what a view should show. NaN where any range will do.

        A ray adds half of the corners' own extent, so an unbounded set brings no scale of its own.
        """
        if not len(self.points):
            return np.full((2, self.points.shape[1]), np.nan)
        box = np.array([self.points.min(axis=0), self.points.max(axis=0)])
        reach = np.array([(self.rays < 0).any(axis=0), (self.rays > 0).any(axis=0)])
        box += reach * (box[1] - box[0]) * [[-0.5], [0.5]]
        along = self.rays[np.count_nonzero(self.rays, axis=1) == 1]
        box[:, (along < 0).any(axis=0) & (along > 0).any(axis=0)] = np.nan
        return box

    def within(self, window: Array) -> Array:
        """The corners of the part between the two rows of `window`."""
        points = self.points
        inside = (window[0] <= points) & (points <= window[1])
        if inside.all() and not len(self.rays):
            return points
        middle, half = window.mean(axis=0), nonzero(window[1] - window[0]) / 2
        A, b = self._rows
        A, b = A * half, snapped(b - A @ middle, np.abs(A) @ np.abs(middle), CANCELLED)
        cuts = b < np.abs(A).sum(axis=1)
        walls = signed_axes(len(middle))
        rows = Halfspaces.of(np.vstack([A[cuts], walls]), np.append(b[cuts], np.ones(len(walls))))
        region = None if (b < -np.abs(A).sum(axis=1)).any() else Region.of(rows)
        if region is None:
            return points[:0]
        return np.asarray(middle + half * to_generators(region).points)

    def at_height(self, height: float, *, upright: bool = False) -> "Outline":
        """An interval placed in the plane, or with `upright` the vertical strip through it."""
        points = np.column_stack([self.points, np.full(len(self.points), height)])
        rays = np.column_stack([self.rays, np.zeros(len(self.rays))])
        if upright and len(points):
            rays = np.vstack([rays, [[0.0, 1.0], [0.0, -1.0]]])
        return Outline(Generators(points, rays))


def outline_of(S: "ConvexSet", axes: Any = None) -> Outline:
    """The outline of the set, or of its shadow on `axes`: exact unless it has too many corners."""
    shadow: Any = S if axes is None else S.project(axes)
    if shadow.is_empty:
        return Outline(Generators.of(np.zeros((0, shadow.dim))))
    if hasattr(shadow, "to_polytope"):
        shadow = shadow.to_polytope()
    if not hasattr(type(shadow), "vertices"):
        return traced(shadow, _CURVE_ERROR[shadow.dim])
    body = shadow._body
    if not body.has_cheap_rows and body.effort > _COSTLY:
        return traced(shadow, _COSTLY_ERROR[shadow.dim], exact_facets=_COSTLY_FACETS)
    if S.dim <= 2 or not shadow.is_bounded:
        return Outline(Generators(shadow.vertices, shadow.rays))
    exact_facets = _MAX_FACETS if shadow.dim == 3 else np.inf
    return traced(shadow, _CURVE_ERROR[shadow.dim], exact_facets=exact_facets)


def traced(S: "ConvexSet", share: float, *, exact_facets: float = 0) -> Outline:
    """The hull of support points of a nonempty set, short of it by at most `share` of its width.

    It is the set itself, if that has no more than `exact_facets`.
    """
    smooth = False

    def allowance(hull: Description) -> Array:
        nonlocal smooth
        A = hull.halfspaces.A
        smooth |= len(A) > exact_facets
        return smooth * share * row_norms(A @ hull.span.from_round.T)

    oracle = S._body.maximize
    values, points = oracle(np.vstack([np.zeros(S.dim), signed_axes(S.dim)]))
    magnitude = np.abs(points[np.isfinite(values)]).max(axis=0)
    generators = refine(oracle, magnitude, allowance).inner.generators
    return Outline(generators, smooth=smooth and share > 0)
