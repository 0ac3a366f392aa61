"""What lies in one ellipsoid, decided in the coordinates in which it is the unit ball."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from polysets.kernels.arrays import Array, Halfspaces, Oracle, blocks, nonzero, product, row_norms
from polysets.kernels.curved import cone_lifts
from polysets.kernels.curved.cone_lifts import ConeLift
from polysets.kernels.curved.ellipsoids import split_factor
from polysets.kernels.curved.reach import ascend, bound_for_sum, farthest
from polysets.kernels.lazy import cached_property
from polysets.kernels.tolerances import CANCELLED, FLAT, ROUNDING, STRICT, TOLERANCE


class BallImage:
    """{center + factor u : |u| <= 1}.

    `solid` is a factor of full column rank, `(x - center) @ to_ball` is its u, and the rows of
    `normals` are constant on the set.
    """

    def __init__(self, center: Array, factor: Array) -> None:
        self.center, self.factor = center, factor
        self.solid, self.to_ball, self.normals = split_factor(factor)

    @classmethod
    def of_sum(cls, center: Array, factors: Sequence[Array]) -> BallImage | None:
        """The sum of centred ellipsoids about `center`, if they are multiples of one."""
        if not factors:
            return cls(center, np.zeros((len(center), 1)))
        factors = sorted(factors, key=lambda M: -float(np.abs(M).max()))
        units = nonzero(row_norms(factors[0]))[:, None]
        shapes = [(M / units) @ (M / units).T for M in factors]
        ratios = np.array([np.trace(shape) for shape in shapes]) / (np.trace(shapes[0]) or 1.0)
        largest = cls(center, np.sqrt(ratios).sum() * factors[0])
        for M, ratio in zip(factors[1:], ratios[1:], strict=True):
            # Compared where the first is round, so that a thin axis counts in full.
            round_factor = np.sqrt(ratios).sum() * largest.to_ball.T @ M
            misfit = round_factor @ round_factor.T - ratio * np.eye(len(round_factor))
            across = product(largest.normals, M, FLAT)
            if across.any() or np.abs(misfit).max(initial=0.0) > STRICT * TOLERANCE * ratio:
                return None
        return largest

    @cached_property
    def slack(self) -> float:
        """How far past 1 a radius may be and still count as on the boundary."""
        magnitude = np.abs(self.center) + np.abs(self.factor).sum(axis=1)
        return TOLERANCE + CANCELLED * float((magnitude @ np.abs(self.to_ball)).max(initial=0))

    def holds(self, centers: Array, factor: Array | None = None) -> Array:
        """Which rows lie inside, each with the ellipsoid of `factor` about it."""
        offsets = centers - self.center
        heights = np.abs(offsets @ self.normals.T)
        reach = row_norms(offsets @ self.to_ball)
        if factor is not None and factor.any():
            heights = heights + row_norms(self.normals @ factor)
            if self.to_ball.size:
                reach = farthest(self.to_ball.T @ factor, offsets @ self.to_ball)[0]
        return np.asarray((reach <= 1 + self.slack) & self._is_level(heights))

    def holds_shifted(self, shifts: Array, corners: Array, factor: Array) -> Array:
        """For which shifts the hull of the corners, plus the ellipsoid of `factor`, lies inside."""
        inside = np.empty(len(shifts), dtype=bool)
        for block in blocks(len(shifts), corners.size):
            sums = (shifts[block, None] + corners).reshape(-1, len(self.center))
            inside[block] = self.holds(sums, factor).reshape(-1, len(corners)).all(axis=1)
        return inside

    def surely_holds_sum(self, center: Array, factors: Sequence[Array]) -> bool:
        """A sufficient test for a sum of ellipsoids about `center`, by the S-procedure."""
        offset = center - self.center
        heights = np.abs(self.normals @ offset) + row_norms(self.normals @ np.hstack(factors))
        if not self.to_ball.size or not self._is_level(heights[None])[0]:
            return False
        first, *others = (self.to_ball.T @ factor for factor in factors)
        return bound_for_sum(first, offset @ self.to_ball, others)[0] <= 1 + self.slack

    def is_escaped_by(self, oracle: Oracle) -> bool:
        """Whether a local search finds a point of a bounded set that lies outside."""
        if not (rank := self.to_ball.shape[1]):
            return False

        def in_ball(directions: Array) -> tuple[Array, Array]:
            values, points = oracle(directions @ self.to_ball.T)
            return values, (points - self.center) @ self.to_ball

        direction = ascend(np.zeros((rank, 1)), in_ball, np.zeros((0, rank)))
        return not self.holds(oracle((self.to_ball @ direction)[None])[1])[0]

    def minus(self, corners: Array, factor: Array) -> ConeLift:
        """The shifts that `holds_shifted` accepts, as cones."""
        dim, first = len(self.center), corners[0]
        heights = np.abs((corners - first) @ self.normals.T) + row_norms(self.normals @ factor)
        if not self._is_level(heights).all():
            return ConeLift.of(Halfspaces.empty(dim))
        level = np.zeros((0, dim)), np.zeros(0), self.normals, np.zeros(len(self.normals))
        lifts = [ConeLift.of(Halfspaces(*level))]
        if self.to_ball.size:
            moves, smaller = (corners - first) @ self.to_ball, self.to_ball.T @ factor
            rounded = cone_lifts.ball_minus(moves, smaller, self.slack)
            lifts.append(cone_lifts.preimage(rounded, self.to_ball.T, 0 * moves[0]))
        offset = product(np.column_stack([first, self.center]), np.array([1.0, -1.0]))
        return cone_lifts.preimage(cone_lifts.intersection(lifts, dim), np.eye(dim), offset)

    def _is_level(self, heights: Array) -> Array:
        """Which rows of heights above the affine hull are negligible."""
        size = TOLERANCE * row_norms(self.factor) + ROUNDING * np.abs(self.center)
        return np.asarray((heights <= np.abs(self.normals) @ size).all(axis=1))
