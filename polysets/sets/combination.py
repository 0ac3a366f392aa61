"""Sums of linear images, held as they were written. Support values add, so nothing is listed."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from polysets.kernels.arrays import Array, blocks, product, snapped
from polysets.kernels.lazy import cached_property
from polysets.kernels.tolerances import CANCELLED, FLAT
from polysets.sets.body import Ball, Body


class Term(NamedTuple):
    """The image of a body under a matrix."""

    matrix: Array
    base: Body


class Combination(Body):
    """`offset` plus the sum of the terms."""

    def __init__(self, terms: Sequence[Term], offset: Array) -> None:
        self.terms, self.offset = tuple(terms), offset
        self.dim = len(offset)

    @property
    def definition(self) -> tuple[Array | Body, ...]:
        """The offset, then each term's matrix and base."""
        return (self.offset, *(part for term in self.terms for part in term))

    @cached_property
    def _groups(self) -> list[tuple[Body, Array]]:
        """Each distinct base with its stacked matrices, so that it gets one batch of directions."""
        groups: dict[int, tuple[Body, list[Array]]] = {}
        for matrix, base in self.terms:
            key = -base.dim if isinstance(base, Ball) else id(base)
            groups.setdefault(key, (base, []))[1].append(matrix)
        return [(base, np.array(matrices)) for base, matrices in groups.values()]

    @cached_property
    def is_empty(self) -> bool:
        """Whether any term is."""
        return any(base.is_empty for base, _ in self._groups)

    @cached_property
    def is_bounded(self) -> bool:
        """Bounded terms settle it. Otherwise a matrix may have flattened the rays."""
        return all(base.is_bounded for base, _ in self._groups) or super().is_bounded

    @cached_property
    def magnitude(self) -> Array:
        """The terms' magnitudes, with nothing cancelled."""
        size: Array = np.abs(self.offset)
        for base, matrices in self._groups:
            size = size + np.abs(matrices).sum(axis=0) @ base.magnitude
        return size

    @cached_property
    def inner_point(self) -> Array:
        """The sum of the terms' inner points."""
        if not all(base.is_bounded for base, _ in self._groups):
            return super().inner_point
        parts = (matrices.sum(axis=0) @ base.inner_point for base, matrices in self._groups)
        return np.asarray(sum(parts, start=self.offset))

    def support(self, directions: Array) -> Array:
        """The sum of the terms' supports."""
        values: Array = directions @ self.offset
        for base, _, pulled in self._batches(directions):
            flat = pulled.reshape(-1, base.dim)
            values += base.support(flat).reshape(pulled.shape[:2]).sum(axis=0)
        return values

    def maximize(self, directions: Array) -> tuple[Array, Array]:
        """The sum of the terms' support points, or the ray of one that is unbounded."""
        values: Array = directions @ self.offset
        points, rays = np.tile(self.offset, (len(directions), 1)), np.zeros(directions.shape)
        for base, matrices, pulled in self._batches(directions):
            gains, found = base.maximize(pulled.reshape(-1, base.dim))
            gains, found = gains.reshape(pulled.shape[:2]), found.reshape(pulled.shape)
            values += gains.sum(axis=0)
            points += (found @ matrices.transpose(0, 2, 1)).sum(axis=0)
            for term, k in np.argwhere(np.isinf(gains)):
                rays[k] = product(matrices[term], found[term, k], FLAT)
        points = snapped(points, self.magnitude, CANCELLED)
        return values, np.where(np.isinf(values)[:, None], rays, points)

    def _batches(self, directions: Array) -> Iterator[tuple[Body, Array, Array]]:
        """Each base, some of its matrices, and the directions pulled back through them."""
        for base, matrices in self._groups:
            for block in blocks(len(matrices), len(directions) * max(base.dim, self.dim)):
                part = matrices[block]
                pulled = directions @ part if base.is_bounded else product(directions, part, FLAT)
                yield base, part, pulled


def terms_of(body: Body) -> tuple[tuple[Term, ...], Array]:
    """Any body as terms and an offset."""
    if isinstance(body, Combination):
        return body.terms, body.offset
    return (Term(np.eye(body.dim), body),), np.zeros(body.dim)
