"""The infinite sum W + A W + A^2 W + ...: the minimal robust invariant set of x+ = A x + w."""

import math
from functools import cached_property

import numpy as np

from polysets.errors import NotConvergedError
from polysets.kernels.arrays import Array, blocks, signed_axes, snapped
from polysets.kernels.dynamics.stable import fixed_point, powers_of, require_stable, series_box
from polysets.kernels.tolerances import FLAT, ROUNDING
from polysets.sets.body import Body

# A spectral radius of 0.99999 needs about this many terms.
MAX_TERMS = 5_000_000


class Series(Body):
    """The sum over k >= 0 of `A^k base`, for a bounded, nonempty base.

    Each support value is a partial sum plus a proven bound on the rest, so it errs outward. Each
    support point leaves the rest at the centre, so it lies inside.
    """

    def __init__(self, A: Array, base: Body) -> None:
        self.A, self.base, self.dim = A, base, len(A)
        radius = require_stable(A)
        self._terms = math.log(FLAT) / math.log(max(radius, 0.01)) + self.dim
        if self._terms > MAX_TERMS:
            raise NotConvergedError(
                f"At spectral radius {radius:.9g} the minimal set needs about {self._terms:.2g} "
                f"terms, past the limit of {MAX_TERMS:.2g}. Use invariant_ellipsoid, or a longer "
                "sampling time."
            )

    @property
    def definition(self) -> tuple[Array, Body]:
        """The matrix and the base."""
        return self.A, self.base

    @property
    def effort(self) -> float:
        """The base's, once per term."""
        return self._terms * (self.A.size + self.base.effort / 10)

    @cached_property
    def is_bounded(self) -> bool:
        """Always."""
        return True

    @cached_property
    def inner_point(self) -> Array:
        """Where the state settles if the disturbance stays at the base's inner point."""
        return fixed_point(self.A, self.base.inner_point)

    @cached_property
    def magnitude(self) -> Array:
        """The reach along each axis."""
        reach = self._sum(signed_axes(self.dim), with_points=False)[0].reshape(2, -1).max(axis=0)
        return np.asarray(np.abs(self.inner_point) + reach)

    def support(self, directions: Array) -> Array:
        """The series of the base's support values."""
        return np.asarray(directions @ self.inner_point + self.reach(directions))

    def reach(self, directions: Array) -> Array:
        """Support values measured from the inner point."""
        return self._sum(directions, with_points=False)[0]

    def maximize(self, directions: Array) -> tuple[Array, Array]:
        """The series of the base's support values, and that of its support points."""
        values, points = self._sum(directions, with_points=True)
        points = snapped(points + self.inner_point, self.magnitude, ROUNDING / 10)
        return values + directions @ self.inner_point, points

    @cached_property
    def _box(self) -> Array:
        """Half-widths of a box about the inner point that holds the set."""
        axes = signed_axes(self.dim)
        reach = self.base.support(axes) - axes @ self.base.inner_point
        return series_box(self.A, np.abs(reach).reshape(2, -1).max(axis=0))

    @cached_property
    def _powers(self) -> Array:
        return powers_of(self.A, int(min(self._terms, 256, max(4, 2**18 // self.A.size))) + 1)

    def _sum(self, directions: Array, *, with_points: bool) -> tuple[Array, Array]:
        values, points = np.zeros(len(directions)), np.zeros(directions.shape)
        powers, stride, center = self._powers[:-1], self._powers[-1], self.base.inner_point
        for block in blocks(len(directions), len(powers) * self.dim):
            rows = np.arange(len(directions))[block]
            pulled, carry = directions[block], np.eye(self.dim)
            # Along a direction in which the set is flat, the sum stays at the level of rounding.
            floor = np.zeros(len(rows))
            for _ in range(0, 4 * MAX_TERMS, len(powers)):
                steps = (pulled @ powers).reshape(-1, self.dim)
                if with_points:
                    gains, found = self.base.maximize(steps)
                    moves = (found - center).reshape(len(powers), -1, self.dim)
                    points[rows] += (moves @ powers.transpose(0, 2, 1)).sum(axis=0) @ carry.T
                    carry = carry @ stride
                else:
                    gains = self.base.support(steps)
                values[rows] += np.maximum(gains - steps @ center, 0).reshape(-1, len(rows)).sum(0)
                floor = np.maximum(floor, 1e-20 * np.abs(pulled) @ self._box)
                pulled = pulled @ stride
                tail = np.abs(pulled) @ self._box
                done = (tail <= FLAT * values[rows]) | ((tail <= floor) & (values[rows] <= floor))
                values[rows[done]] = values[rows[done]] * (1 + FLAT) + tail[done]
                rows, pulled, floor = rows[~done], pulled[~done], floor[~done]
                if not len(rows):
                    break
            else:
                raise NotConvergedError(
                    f"The minimal set's series had not settled after {4 * MAX_TERMS} terms: "
                    f"its tail may still add {tail.max():.3g}."
                )
        return values, points
