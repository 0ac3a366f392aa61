"""Sums, images and projections of polyhedra, and the choice of how to enumerate them."""

import math
from contextlib import suppress

import numpy as np

from polysets.errors import SolverError, TooLargeError
from polysets.kernels.arrays import (
    Array,
    Generators,
    Halfspaces,
    product,
    signed_axes,
    snapped,
)
from polysets.kernels.lazy import cached_property
from polysets.kernels.limits import require_size, share_of_limit
from polysets.kernels.polyhedra import lifting, zonotopes
from polysets.kernels.polyhedra.conversion import convert_points, extreme_generators, tidy
from polysets.kernels.polyhedra.elimination import eliminate
from polysets.kernels.polyhedra.hull import Engine
from polysets.kernels.polyhedra.overlay import sum_of_solids
from polysets.kernels.polyhedra.planar import cross, following, sum_of_polygons
from polysets.kernels.polyhedra.refinement import refine
from polysets.kernels.polyhedra.region import NEAR
from polysets.kernels.polyhedra.scaling import balanced_inverse
from polysets.kernels.polyhedra.shadow import Shadow
from polysets.kernels.tolerances import CANCELLED, FLAT, TOLERANCE
from polysets.sets.body import Polyhedron
from polysets.sets.combination import Combination, Term
from polysets.sets.inequalities import Box, Inequalities, Unpruned
from polysets.sets.points import Points

# Up to this dimension, growing a hull from support points beats elimination. Up to the second,
# it is still worth trying when elimination explodes.
_HULL_FIRST, _HULL_AT_ALL = 4, 6

# Adding every vertex to every other pays only while the pairs are few.
_MAX_PAIRS = 50_000

# Rows with helper variables are dense tables, so those variables get this share of the size limit.
_HELPER_SHARE = 5e-3

# Where a hull could still be grown, elimination gets only this share of the size limit.
_TRIAL_SHARE = 0.05

# Listed facets are off by less than this share of the set's size.
_BLUR = 10 * TOLERANCE

# Bounds that differ by this share of the set's size are no rounding: a facet has been lost.
_LOST_FACET = 1e-6


class PolyhedralSum(Combination, Polyhedron):
    """A `Combination` whose bases are all polyhedra."""

    @cached_property
    def _parts(self) -> list[tuple[Array, Polyhedron]]:
        return [(matrix, base) for matrix, base in self.terms if isinstance(base, Polyhedron)]

    @cached_property
    def _inverse(self) -> Array | None:
        """The inverse of the matrix, if the set is one invertible image."""
        if len(self.terms) != 1 or self.terms[0].base.dim != self.dim or self.is_empty:
            return None
        matrix, base = self.terms[0]
        return balanced_inverse(matrix, base.magnitude, 1 / TOLERANCE)

    @property
    def has_cheap_rows(self) -> bool:
        """For an invertible image of cheap rows, and in few dimensions unless it is projected."""
        if self._inverse is not None and self._parts[0][1].has_cheap_rows:
            return True
        return self.dim <= 3 and not self._is_projected

    @property
    def _is_projected(self) -> bool:
        """Whether each support point costs a linear program far larger than the set's own space.

        One step of a plant at most doubles the variables. Listing its result is quick, and keeps
        a loop of such steps from piling up helper variables.
        """
        return self.dim > 1 and any(
            isinstance(base, Unpruned) or (type(base) is Inequalities and base.dim > 2 * self.dim)
            for _, base in self._parts
        )

    @cached_property
    def facets(self) -> Halfspaces:
        """Substituted for an invertible image, and enumerated otherwise."""
        if self.is_empty:
            return Halfspaces.empty(self.dim)
        if self._inverse is not None:
            return self._substituted(self._parts[0][1].facets, self._inverse)
        return self._description[0]

    @cached_property
    def generators(self) -> Generators:
        """Mapped for an invertible image, and enumerated otherwise."""
        if self.is_empty:
            return Generators.of(np.zeros((0, self.dim)))
        if self._inverse is not None:
            matrix, base = self._parts[0]
            points, rays = (product(rows, matrix.T) for rows in base.generators)
            return tidy(snapped(points + self.offset, self.magnitude, CANCELLED), rays, rays[:0])
        if self._segments is not None and self.dim > 3:
            return Generators.of(self.inner_point + zonotopes.vertices(self._segments))
        if self.dim > _HULL_FIRST and self._has_cheap_vertices:
            return extreme_generators(self._summed_generators())
        generators = self._description[1]
        return self.by_rows.generators if generators is None else generators

    def enumerate(self, engine: Engine) -> tuple[Halfspaces, Generators]:
        """The facets as usual, and the vertices from them by this engine."""
        return self.by_rows.enumerate(engine)

    def lifted(self) -> Halfspaces:
        """One copy of x for each term."""
        if self._inverse is not None:
            return self._substituted(self._parts[0][1].lifted(), self._inverse)
        maps, bases = zip(*self._parts, strict=True)
        lifts = [base.lifted() for base in bases]
        if len(lifts) == 1 and (picked := lifting.of_axes(lifts[0], maps[0], self.offset)):
            return picked
        width = sum(lift.A.shape[1] for lift in lifts)
        require_size(width, "helper variables", share=_HELPER_SHARE)
        return lifting.of_sum(maps, lifts, self.offset)

    def maximize(self, directions: Array) -> tuple[Array, Array]:
        """A projection on some axes mixes no coordinates, so its points keep all their digits."""
        matrix, base = self.terms[0]
        if len(self.terms) > 1 or self.offset.any() or (np.count_nonzero(matrix, axis=1) > 1).any():
            return super().maximize(directions)
        values, points = base.maximize(product(directions, matrix, FLAT))
        return values, points @ matrix.T

    def contains(self, points: Array) -> Array:
        """By rows if they are at hand, by a linear program if it is projected, or by a search."""
        if self.has_cheap_rows and (self.dim <= 2 or self._inverse is not None):
            return self.by_rows.contains(points)
        return super().contains(points) if self._shadow is None else self._shadow.contains(points)

    @cached_property
    def _shadow(self) -> Shadow | None:
        """The set as the image of one set of rows, if it is one."""
        matrix, base = self._parts[0]
        if len(self.terms) == 1 and isinstance(base, Inequalities) and not isinstance(base, Box):
            return Shadow.of(base.region, matrix, self.offset)
        return None

    def volume(self) -> float:
        """An invertible image scales the volume by its determinant."""
        if self._inverse is None:
            return super().volume()
        matrix, base = self._parts[0]
        return abs(float(np.linalg.det(matrix))) * base.volume()

    def centroid(self) -> Array:
        """An image that flattens nothing maps the centroid."""
        if not self._is_one_to_one:
            return super().centroid()
        matrix, base = self._parts[0]
        return np.asarray(matrix @ base.centroid() + self.offset)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """An image that flattens nothing keeps samples uniform."""
        if not self._is_one_to_one:
            solid = self.affine_dim > _HULL_FIRST + 1
            return self.by_rows.sample(count, rng) if solid else super().sample(count, rng)
        matrix, base = self._parts[0]
        return np.asarray(base.sample(count, rng) @ matrix.T + self.offset)

    @property
    def _is_one_to_one(self) -> bool:
        return len(self.terms) == 1 and self.terms[0].base.affine_dim == self.affine_dim

    @cached_property
    def by_rows(self) -> Inequalities:
        """The same set as rows over x alone: its facets, unless it maps unpruned rows."""
        base = self._parts[0][1]
        if isinstance(base, Unpruned) and self._inverse is not None:
            return Unpruned(self._substituted(base.system, self._inverse), base)
        return Inequalities(self.facets)

    def _substituted(self, system: Halfspaces, inverse: Array) -> Halfspaces:
        return lifting.preimage(system, inverse, -product(inverse, self.offset))

    @property
    def _has_cheap_vertices(self) -> bool:
        return all(isinstance(base, Points) or base.dim <= 2 for _, base in self._parts)

    @cached_property
    def _description(self) -> tuple[Halfspaces, Generators | None]:
        """The facets, and the vertices too if they came along."""
        listed, generators = self._enumerated()
        if self.magnitude.max() <= 1 / NEAR:
            return listed, generators
        near_terms = [Term(matrix, _without_far_bounds(base)) for matrix, base in self._parts]
        if all(near.base is term.base for near, term in zip(near_terms, self.terms, strict=True)):
            return listed, generators
        # A bound of 1e20 blurs the facets near the origin. The set without it has them sharp, and
        # of the blurred ones only those stay that are far, or cut it by more than their blur.
        near = Inequalities(PolyhedralSum(near_terms, self.offset).facets)
        (A, b), (F, g) = near.system.as_inequalities(), listed.as_inequalities()
        sizes = np.abs(F) @ self.magnitude
        cuts = (np.abs(g) > NEAR * sizes) | (near.support(F) > g + _BLUR * sizes)
        rows = Halfspaces.of(np.vstack([A, F[cuts]]), np.append(b, g[cuts]))
        return Inequalities(rows).facets, None

    def _enumerated(self) -> tuple[Halfspaces, Generators | None]:
        if self._segments is not None and self.dim > 2:
            zonotopes.refuse_many_facets(self._segments, self.affine_dim)
            if self.dim > 3 and (normals := zonotopes.facet_normals(self._segments)) is not None:
                return Halfspaces.of(normals, self.support(normals)), None
        if self._has_cheap_vertices and (self.dim <= 2 or self.dim > _HULL_FIRST or self._is_small):
            return self._overlaid() or convert_points(self._summed_generators(), self.magnitude)
        dropped = sum(base.dim for _, base in self._parts) - self.dim
        if self.dim > _HULL_FIRST and self.affine_dim > _HULL_AT_ALL:
            return self._eliminated(), None
        if self.dim > 2 and (dropped <= 1 or self.affine_dim > _HULL_FIRST):
            with suppress(TooLargeError, SolverError), share_of_limit(_TRIAL_SHARE):
                return self._eliminated(), None
        inner, outer = refine(self.maximize, self.magnitude)
        return outer, inner.generators

    def _overlaid(self) -> tuple[Halfspaces, Generators] | None:
        """Both descriptions of a sum of two clouds in space, if they are in general position."""
        clouds = [
            product(base.given.points, matrix.T)
            for matrix, base in self._parts
            if isinstance(base, Points) and base.is_bounded
        ]
        if self.dim != 3 or not len(clouds) == len(self.terms) == 2:
            return None
        return sum_of_solids(clouds[0] + self.offset, clouds[1], self.magnitude)

    def _eliminated(self) -> Halfspaces:
        """The facets by elimination. Nearly singular maps can lose some, so bounds are compared."""
        found, axes = Inequalities(eliminate(self.lifted(), self.dim)), signed_axes(self.dim)
        if not found.is_empty:
            theirs, ours = found.support(axes), self.support(axes)
            slack = _LOST_FACET * np.tile(self.magnitude + found.magnitude, 2)
            if (theirs <= ours + slack).all() and (ours <= theirs + slack).all():
                return found.system
        raise SolverError(
            "This sum or image is too nearly flat for its facets to be listed. "
            "Its support values are exact."
        )

    @property
    def _is_small(self) -> bool:
        return math.prod(len(base.spanning.points) for _, base in self._parts) <= _MAX_PAIRS

    def _summed_generators(self) -> Generators:
        """Points and rays that include the extreme ones."""
        images, as_given = [], self.dim > 2 and len(self.terms) <= 2
        for matrix, base in self._parts:
            points, rays = base.spanning if as_given else base.generators
            images.append(Generators(product(points, matrix.T), product(rays, matrix.T, FLAT)))
        rays = np.vstack([image.rays for image in images])
        if self.dim == 2 and len(images) > 1:
            polygons = [
                _as_polygon(image.points, base.dim)
                for image, (_, base) in zip(images, self._parts, strict=True)
            ]
            points = sum_of_polygons(polygons)
        else:
            points = images[0].points
            for k, image in enumerate(images[1:]):
                points = extreme_generators(Generators.of(points)).points if k else points
                require_size(len(points) * len(image.points), "sums of vertices")
                points = (points[:, None] + image.points).reshape(-1, self.dim)
        points = snapped(points + self.offset, self.magnitude, CANCELLED)
        return Generators(points, rays[rays.any(axis=1)])

    @cached_property
    def _segments(self) -> Array | None:
        """The generators, as rows, if the set is a sum of boxes and so a zonotope."""
        boxes = [(M, base) for M, base in self._parts if isinstance(base, Box) and base.is_bounded]
        if len(boxes) < len(self.terms):
            return None
        return np.vstack([(M * (box.upper - box.lower) / 2).T for M, box in boxes])


def _without_far_bounds(base: Polyhedron) -> Polyhedron:
    """The body less the rows that stand in for no bound, if it has any."""
    if isinstance(base, Inequalities) and base.magnitude.max() > 1 / NEAR:
        corner = base.region.corner
        return base if corner is None else Inequalities(corner.region.system)
    return base


def _as_polygon(points: Array, source_dim: int) -> Array:
    """The image of a set's vertices, counter-clockwise. A planar set's are in order already."""
    if source_dim > 2:
        return extreme_generators(Generators.of(points)).points
    offsets = points - points[0]
    return points if cross(offsets, following(offsets)).sum() >= 0 else points[::-1]
