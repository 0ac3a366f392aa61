"""Triangulations of bounded polytopes, and uniform samples."""

import math
from typing import NamedTuple

import numpy as np

from polysets.kernels.arrays import Array, Generators, blocks, unit_rows
from polysets.kernels.polyhedra.hull import boundary_simplices
from polysets.kernels.polyhedra.region import Region
from polysets.kernels.polyhedra.span import Span, find_span
from polysets.kernels.tolerances import TINY

# A walk in a round set forgets its start in a few times dim^2 steps, and these more.
_STEPS_PER_SQUARE, _EXTRA_STEPS = 3, 50

# Each step passes over several tables, so blocks are this much smaller to stay in the cache.
_TABLES = 16


class Triangulation(NamedTuple):
    """Simplices from the span's centre to the boundary, and their volumes in its coordinates."""

    span: Span
    simplices: Array
    volumes: Array

    @classmethod
    def of(cls, vertices: Array) -> "Triangulation":
        """Triangulate the hull of the vertices within its own affine hull."""
        span = find_span(Generators.of(vertices))
        if not span.dim:
            return cls(span, np.zeros((1, 0), dtype=int), np.ones(1))
        simplices = boundary_simplices(span.points, span.tolerance)
        volumes = np.empty(len(simplices))
        for block in blocks(len(simplices), span.dim**2):
            volumes[block] = np.abs(np.linalg.det(span.points[simplices[block]]))
        return cls(span, simplices, volumes / math.factorial(span.dim))

    def measure(self) -> tuple[float, Array]:
        """The volume and the centroid, in the span's coordinates."""
        span, volume = self.span, float(self.volumes.sum())
        mass = np.repeat(self.volumes / volume, span.dim)
        shares = np.bincount(self.simplices.ravel(), mass, len(span.points)) / (span.dim + 1)
        return volume, shares @ span.points

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Exactly uniform points: a simplex by its volume, then a point in it."""
        span = self.span
        chosen = rng.choice(len(self.volumes), count, p=self.volumes / self.volumes.sum())
        weights = rng.dirichlet(np.ones(span.dim + 1), count)
        y = np.zeros((count, span.dim))
        for k in range(span.dim):
            y += weights[:, k, None] * span.points[self.simplices[chosen, k]]
        return np.asarray(span.center + y @ span.from_round)


def hit_and_run(region: Region, count: int, rng: np.random.Generator) -> Array:
    """Nearly uniform points of a bounded set, each from its own random walk in the set's frame."""
    G, h = region.frame.G, region.frame.h
    dim = G.shape[1]
    points = np.zeros((count, dim))
    for block in blocks(count, _TABLES * len(h)):
        y = points[block]
        slack = np.tile(h, (len(y), 1))
        for _ in range(_EXTRA_STEPS + _STEPS_PER_SQUARE * dim**2):
            step = unit_rows(rng.normal(size=y.shape))
            rates = step @ G.T
            closing = rates / slack
            length = rng.uniform(1 / closing.min(axis=1), 1 / closing.max(axis=1))[:, None]
            y += length * step
            slack = np.maximum(slack - length * rates, TINY**2)
    return region.to_points(points)
