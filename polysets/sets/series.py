"""The infinite sum W + A W + A^2 W + ...: the minimal robust invariant set of x+ = A x + w."""

import math

import numpy as np

from polysets.errors import NotConvergedError
from polysets.kernels.arrays import Array, blocks, row_norms, signed_axes, snapped
from polysets.kernels.dynamics.stable import fixed_point, pulled_rows, stable_loop, tail_factor
from polysets.kernels.lazy import cached_property
from polysets.kernels.tolerances import CANCELLED, EPS, FLAT
from polysets.sets.body import EFFORT_PER_ENTRY, Body

# A spectral radius of 0.999995 needs about this many terms.
MAX_TERMS = 5_000_000

# Along a direction in which the set is flat, the sum ends when its tail has shrunk to this share.
_VANISHED = 1e-20

# The powers that are kept at hand number between these two, as this many entries allow.
_MIN_POWERS, _MAX_POWERS, _MAX_ENTRIES = 4, 1024, 2**18

# The estimate of the terms takes a deadbeat loop for one of this radius.
_LEAST_RADIUS = 0.01

# Transients can outlast that estimate. So a few more powers are kept, and a sum may go this far.
_SPARE_POWERS, _LAST_TERM = 8, 4 * MAX_TERMS


class Series(Body):
    """The sum over k >= 0 of `A^k base`, for a bounded, nonempty base.

    Measured from the centre, each partial sum of supports is a lower bound. Adding a proven bound
    on the rest gives an upper one, which is returned once the two agree. Each support point leaves
    the rest at the centre, so it lies inside.
    """

    def __init__(self, A: Array, base: Body) -> None:
        self.A, self.base, self.dim = A, base, len(A)
        axes = signed_axes(self.dim)
        reach = base.support(axes) - axes @ base.inner_point
        self._half_widths = np.abs(reach).reshape(2, -1).max(axis=0)
        self._loop = stable_loop(A, self._half_widths)
        radius = self._loop.radius
        self._terms = math.log(FLAT) / math.log(max(radius, _LEAST_RADIUS)) + self.dim
        if self._terms > MAX_TERMS:
            raise NotConvergedError(
                f"At spectral radius {radius:.9g} the minimal set needs about {self._terms:.2g} "
                f"terms, past the limit of {MAX_TERMS:.2g}. Use a longer sampling time."
            )

    @property
    def definition(self) -> tuple[Array, Body]:
        """The matrix and the base."""
        return self.A, self.base

    @property
    def effort(self) -> float:
        """The base's, once per term."""
        return self._terms * (self.A.size + self.base.effort / EFFORT_PER_ENTRY)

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
        reach = self._sum(directions, with_points=False)[0]
        return np.asarray(directions @ self.inner_point + reach)

    def maximize(self, directions: Array) -> tuple[Array, Array]:
        """The series of the base's support values, and that of its support points."""
        values, points = self._sum(directions, with_points=True)
        points = snapped(points + self.inner_point, self.magnitude, CANCELLED)
        return values + directions @ self.inner_point, points

    @cached_property
    def _tail(self) -> Array:
        """`|p @ this|` bounds the whole series in the direction p of the loop's coordinates."""
        # The ellipsoid through the corners of a box holds it.
        around = np.diag(self._half_widths * np.sqrt(np.count_nonzero(self._half_widths)))
        return tail_factor(self._loop, self._loop.inverse @ around)

    @cached_property
    def _powers(self) -> tuple[Array, Array]:
        """The first powers, as maps from x to the loop's coordinates, and the next power."""
        A = self._loop.A
        affordable = max(_MIN_POWERS, _MAX_ENTRIES // self.A.size)
        count = int(min(self._terms + _SPARE_POWERS, _MAX_POWERS, affordable))
        powers = pulled_rows(np.eye(len(A)), A, count + 1)
        return powers[:-1] @ self._loop.inverse, powers[-1]

    def _sum(self, directions: Array, *, with_points: bool) -> tuple[Array, Array]:
        loop = self._loop
        values, points = np.zeros(len(directions)), np.zeros((len(directions), len(loop.A)))
        if len(loop.A):
            rows = loop.rows(directions)
            for block in blocks(len(rows), len(self._powers[0]) * self.dim):
                self._add_up(rows[block], values[block], points[block] if with_points else None)
        return values, points @ loop.basis.T

    def _add_up(self, pulled: Array, values: Array, points: Array | None) -> None:
        """Fill in the values and points of these directions, all in the loop's coordinates."""
        (powers, stride), center = self._powers, self.base.inner_point
        rows, carry = np.arange(len(pulled)), np.eye(len(stride))
        floor = _VANISHED * row_norms(pulled @ self._tail)
        outward = 1 + FLAT + EPS / (1 - self._loop.radius)
        for _ in range(0, _LAST_TERM, len(powers)):
            steps = (pulled @ powers).reshape(-1, self.dim)
            if points is None:
                gains = self.base.support(steps)
            else:
                gains, found = self.base.maximize(steps)
                moves = (found - center).reshape(len(powers), -1, self.dim)
                points[rows] += np.tensordot(moves, powers, ([0, 2], [0, 2])) @ carry.T
                carry = carry @ stride
            values[rows] += np.maximum(gains - steps @ center, 0).reshape(-1, len(rows)).sum(0)
            pulled = pulled @ stride
            tail = row_norms(pulled @ self._tail)
            done = tail <= np.maximum(FLAT * values[rows], floor)
            values[rows[done]] = values[rows[done]] * outward + tail[done]
            rows, pulled, floor = rows[~done], pulled[~done], floor[~done]
            if not len(rows):
                return
        raise NotConvergedError(
            f"The minimal set's series had not settled after {_LAST_TERM} terms: "
            f"its tail may still add {tail.max():.3g}."
        )
