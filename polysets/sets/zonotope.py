"""Zonotopes: sums of segments."""

from __future__ import annotations

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from polysets.arguments import as_matrix, as_positive, as_vector
from polysets.errors import ArgumentError
from polysets.kernels.arrays import Array, frozen, nonzero, product
from polysets.kernels.polyhedra import zonotopes
from polysets.kernels.tolerances import CANCELLED, TOLERANCE
from polysets.sets.combination import Term
from polysets.sets.construction import added
from polysets.sets.convex_set import ConvexSet
from polysets.sets.inequalities import Box
from polysets.sets.polyhedral_sum import PolyhedralSum
from polysets.sets.polytope import Polytope

# With more generators, a polygon's outline gives its area sooner than their pairs do.
_LONG_POLYGON = 200


class Zonotope(ConvexSet):
    """The set {center + t @ generators : every |t_i| <= 1}. The generators are rows.

    Sums, images and support values are exact and cost one matrix product.

    >>> import polysets as ps
    >>> hexagon = ps.Zonotope([[1, 0], [0, 1], [1, 1]])
    >>> hexagon.support([1, 0]), hexagon.volume()
    (2.0, 12.0)
    """

    _body: PolyhedralSum

    def __init__(self, generators: ArrayLike, center: ArrayLike | None = None) -> None:
        middle = None if center is None else as_vector(center, "center")
        rows = as_matrix(generators, "generators", columns=None if middle is None else len(middle))
        count, dim = rows.shape
        if not dim:
            raise ArgumentError("generators has no columns. For a single point, give its center.")
        self._generators = rows
        matrix = rows.T if count else np.zeros((dim, 1))
        cube = Box(-np.ones(matrix.shape[1]), np.ones(matrix.shape[1]))
        self._body = PolyhedralSum(
            [Term(matrix, cube)], np.zeros(dim) if middle is None else middle
        )

    @property
    def generators(self) -> Array:
        """One row per segment: half of its length and its direction."""
        return frozen(self._generators)

    @property
    def center(self) -> Array:
        """The centre."""
        return frozen(self._body.offset)

    def to_polytope(self) -> Polytope:
        """The same set as a `Polytope`, which lists its facets or vertices when they are read."""
        return Polytope._from_body(self._body)

    def reduce_order(self, order: float) -> Self:
        """A zonotope around this one with at most `order * dim` generators, for `order >= 1`.

        Girard's method (2005): the generators that a box fits best are replaced by that box. They
        are ranked with each axis scaled by the set's width, so units do not matter.
        """
        if as_positive(order, "order") < 1:
            raise ArgumentError(f"order must be at least 1, not {order:g}: a box needs that many.")
        rows, allowed = self._generators, int(order * self.dim + TOLERANCE)
        if len(rows) <= allowed:
            return self
        sizes = np.abs(rows) / nonzero(np.abs(rows).sum(axis=0))
        ranked = np.argsort(sizes.max(axis=1) - sizes.sum(axis=1), kind="stable")
        kept, boxed = np.split(ranked, [allowed - self.dim])
        box = np.diag(np.abs(rows[boxed]).sum(axis=0))
        return type(self)(np.vstack([rows[np.sort(kept)], box[box.any(axis=1)]]), self.center)

    def _mapped(self, M: Array, shift: Array) -> Self:
        generators = product(self._generators, M.T, CANCELLED)
        return type(self)(generators, added(product(M, self.center), shift))

    def _volume(self) -> float:
        is_long_polygon = self.dim == 2 and len(self._generators) > _LONG_POLYGON
        return self._body.volume() if is_long_polygon else zonotopes.volume(self._generators)

    def _sample(self, count: int, rng: np.random.Generator) -> Array:
        return self._body.sample(count, rng)

    def __repr__(self) -> str:
        return f"Zonotope(dim={self.dim}, generators={len(self._generators)})"
