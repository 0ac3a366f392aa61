"""Ellipsoids, solid or flat."""

from __future__ import annotations

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from polysets.arguments import as_semidefinite, as_vector
from polysets.kernels.arrays import Array, frozen, product, row_norms, unit_rows
from polysets.kernels.curved.ball_image import BallImage
from polysets.kernels.curved.ellipsoids import factor_of, log_ball_volume
from polysets.kernels.curved.nearest import nearest_in_ellipsoid
from polysets.kernels.tolerances import ROUNDING
from polysets.sets.body import Ball
from polysets.sets.combination import Combination, Term
from polysets.sets.construction import added
from polysets.sets.convex_set import ConvexSet


class Ellipsoid(ConvexSet):
    """The set {center + shape^(1/2) u : |u| <= 1}, for a positive semidefinite `shape`.

    If `shape` is invertible, that is `(x - center)' shape^-1 (x - center) <= 1`.

    >>> import polysets as ps
    >>> ps.Ellipsoid([[4, 0], [0, 1]], center=[1, 0]).support([1, 0])
    3.0
    """

    def __init__(self, shape: ArrayLike, center: ArrayLike | None = None) -> None:
        matrix = as_semidefinite(shape, "shape")
        dim = len(matrix)
        middle = np.zeros(dim) if center is None else as_vector(center, "center", dim)
        self._define(factor_of(matrix), middle, matrix)

    @classmethod
    def _from_factor(cls, factor: Array, center: Array, shape: Array | None = None) -> Self:
        """{center + factor u}. A factor keeps twice the digits of a thin axis that a shape does."""
        made = object.__new__(cls)
        made._define(factor, center, factor @ factor.T if shape is None else shape)
        return made

    def _define(self, factor: Array, center: Array, shape: Array) -> None:
        if not factor.shape[1]:
            factor = np.zeros((len(center), 1))
        self._factor, self._center, self._shape = factor, center, shape
        self._ball = BallImage(center, factor)
        self._body = Combination([Term(factor, Ball(factor.shape[1]))], center)

    @property
    def shape(self) -> Array:
        """The shape matrix. Its eigenvalues are the squares of the semi-axes."""
        return frozen(self._shape)

    @property
    def center(self) -> Array:
        """The centre."""
        return frozen(self._center)

    @property
    def is_bounded(self) -> bool:
        """Always true."""
        return True

    @property
    def affine_dim(self) -> int:
        """The rank of the shape."""
        return int(self._ball.to_ball.shape[1])

    def _mapped(self, M: Array, shift: Array) -> Self:
        center = added(product(M, self._center), shift)
        if M.shape == self._shape.shape and np.array_equal(M, np.eye(self.dim)):
            return self._from_factor(self._factor, center, self._shape)
        size = (np.abs(M) @ row_norms(self._factor))[:, None]
        factor = M @ self._factor
        return self._from_factor(factor * (row_norms(factor)[:, None] > ROUNDING * size), center)

    def _contains(self, points: Array) -> Array:
        return self._ball.holds(points)

    def _nearest(self, points: Array) -> Array:
        nearest = nearest_in_ellipsoid(self._ball.solid, points - self._center)
        return np.asarray(self._center + nearest)

    def _volume(self) -> float:
        return float(np.exp(log_ball_volume(self.dim) + np.linalg.slogdet(self._ball.solid)[1]))

    def _sample(self, count: int, rng: np.random.Generator) -> Array:
        # Dropping two coordinates of a uniform point on a sphere leaves one uniform in the ball.
        sphere = unit_rows(rng.normal(size=(count, self.affine_dim + 2)))
        return np.asarray(self._center + sphere[:, 2:] @ self._ball.solid.T)

    def __repr__(self) -> str:
        return f"Ellipsoid(dim={self.dim}, rank={self.affine_dim})"
