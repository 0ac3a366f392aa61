"""What defines a set. A public set is a thin shell of checked methods around one `Body`.

A body answers from its own definition, never from what has been enumerated since. That keeps every
result independent of the order of earlier calls.
"""

from abc import ABC, abstractmethod

import numpy as np

from polysets.errors import TooLargeError
from polysets.kernels.arrays import (
    Array,
    Generators,
    Halfspaces,
    row_norms,
    signed_axes,
    snapped,
    unit_rows,
)
from polysets.kernels.curved.membership import contains_points
from polysets.kernels.lazy import cached_property
from polysets.kernels.polyhedra.faces import measure_by_faces
from polysets.kernels.polyhedra.hull import Engine
from polysets.kernels.polyhedra.measure import Triangulation, hit_and_run
from polysets.kernels.polyhedra.refinement import spanning_generators
from polysets.kernels.polyhedra.region import Region
from polysets.kernels.polyhedra.span import Span, find_span

# A support value takes about this many operations for each number that defines a body.
EFFORT_PER_ENTRY = 10

# This many support points for each dimension, and their opposites, seldom lie in one face.
_PROBES = 4


class Body(ABC):
    """A closed convex set that can maximise linear functions."""

    dim: int

    @abstractmethod
    def maximize(self, directions: Array) -> tuple[Array, Array]:
        """An `Oracle` for the set, which must not be empty."""

    @property
    @abstractmethod
    def magnitude(self) -> Array:
        """The size of the numbers behind each coordinate, which sets its rounding error."""

    @property
    @abstractmethod
    def definition(self) -> "tuple[Array | Body, ...]":
        """The arrays and bodies that this one is built from."""

    @property
    def effort(self) -> float:
        """A rough count of the operations behind one support value."""
        parts = self.definition
        return sum(
            part.effort if isinstance(part, Body) else EFFORT_PER_ENTRY * part.size
            for part in parts
        )

    @property
    def is_empty(self) -> bool:
        """Whether there is no point."""
        return False

    @cached_property
    def is_bounded(self) -> bool:
        """Whether the set fits in a box."""
        return self.is_empty or bool(np.isfinite(self.support(signed_axes(self.dim))).all())

    @cached_property
    def affine_dim(self) -> int:
        """The dimension of the affine hull of a nonempty set."""
        return spanning_generators(self.maximize, self.magnitude)[1].dim

    @cached_property
    def inner_point(self) -> Array:
        """A point in the relative interior of a bounded set: the centre, if it is symmetric."""
        spanning, span = spanning_generators(self.maximize, self.magnitude)
        probes = np.random.default_rng(0).normal(size=(_PROBES * span.dim + 1, span.dim))
        probes = probes @ span.to_round.T
        points = self.maximize(np.vstack([probes, -probes]))[1]
        if find_span(Generators.of(points), self.magnitude).dim < span.dim:
            points = np.vstack([points, spanning.points])
        return snapped(points.mean(axis=0), self.magnitude)

    def support(self, directions: Array) -> Array:
        """The support values of a nonempty set."""
        return self.maximize(directions)[0]

    def contains(self, points: Array) -> Array:
        """Which rows lie in the set, which must not be empty."""
        return contains_points(self.maximize, self.magnitude, points)

    def is_built_like(self, other: "Body") -> bool:
        """Whether the two have the same definition, entry for entry."""
        if self is other:
            return True
        if type(self) is not type(other) or len(self.definition) != len(other.definition):
            return False
        return self.dim == other.dim and all(
            mine.is_built_like(theirs)
            if isinstance(mine, Body) and isinstance(theirs, Body)
            else np.array_equal(np.asarray(mine), np.asarray(theirs))
            for mine, theirs in zip(self.definition, other.definition, strict=True)
        )


class Ball(Body):
    """The unit ball."""

    def __init__(self, dim: int) -> None:
        self.dim = dim

    def maximize(self, directions: Array) -> tuple[Array, Array]:
        """Each direction's length, reached at its own unit vector."""
        points = unit_rows(directions)
        return np.einsum("ij,ij->i", points, directions), points

    def support(self, directions: Array) -> Array:
        """Each direction's length."""
        return row_norms(directions)

    @property
    def magnitude(self) -> Array:
        """One along every axis."""
        return np.ones(self.dim)

    @cached_property
    def inner_point(self) -> Array:
        """The origin."""
        return np.zeros(self.dim)

    @property
    def definition(self) -> tuple[()]:
        """Nothing but the dimension."""
        return ()


class Polyhedron(Body):
    """A body with finitely many facets."""

    @property
    @abstractmethod
    def facets(self) -> Halfspaces:
        """The irredundant inequalities and independent equalities."""

    @property
    @abstractmethod
    def generators(self) -> Generators:
        """The vertices and extreme rays."""

    @abstractmethod
    def lifted(self) -> Halfspaces:
        """Inequalities over x and helper variables whose projection is the set."""

    @abstractmethod
    def enumerate(self, engine: Engine) -> tuple[Halfspaces, Generators]:
        """Both descriptions of a nonempty set, converted by this engine."""

    @property
    def halfspaces(self) -> Halfspaces:
        """The rows that the set shows: its own if it was given any, and otherwise its facets."""
        return self.facets

    @property
    def spanning(self) -> Generators:
        """Points and rays that include the extreme ones: its own if it was given any."""
        return self.generators

    @property
    def has_cheap_rows(self) -> bool:
        """Whether listing the facets is cheaper than working around them."""
        return self.dim <= 3

    @cached_property
    def triangulation(self) -> Triangulation:
        """Simplices that tile a nonempty bounded set."""
        return Triangulation.of(self.generators.points)

    @cached_property
    def _measures(self) -> tuple[Span, float, Array]:
        """The span of the vertices, and the volume and centroid in its coordinates."""
        vertices = self.generators.points
        try:
            return self.triangulation.span, *self.triangulation.measure()
        except TooLargeError:
            span = find_span(Generators.of(vertices))
            return span, *measure_by_faces(span, self.facets.A, self.facets.b)

    def volume(self) -> float:
        """The volume of a bounded set, or 0 if its vertices are flat."""
        span, volume, _ = self._measures
        if span.dim < self.dim:
            return 0.0
        stretch = np.linalg.slogdet(span.from_round / span.units)[1] + np.log(span.units).sum()
        return float(volume * np.exp(stretch))

    def centroid(self) -> Array:
        """The centre of mass of a nonempty bounded set."""
        span, _, centroid = self._measures
        return np.asarray(span.center + centroid @ span.from_round)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Uniform points of a nonempty bounded set, or nearly so if it cannot be triangulated."""
        try:
            return self.triangulation.sample(count, rng)
        except TooLargeError:
            region = Region.of(self.facets)
            if region is None:
                raise
            return hit_and_run(region, count, rng)
