"""Curved sets as projections: second-order cones over x and, after it, helper variables.

The operations are those on polyhedra, since they never mix rows. Every cone that is made here has
bounded entries, so a set runs on for ever only where its `relaxation` does.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polysets.errors import TooLargeError
from polysets.kernels.arrays import Array, Halfspaces
from polysets.kernels.limits import current_limit
from polysets.kernels.polyhedra import lifting
from polysets.kernels.solvers.second_order import Layout
from polysets.kernels.tolerances import STRICT

# The share of the size limit that helper variables get: the frame's cost is cubic in their number.
_HELPER_SHARE = 1e-3

# A limit that is lowered to forbid listing still leaves room for cones of this size.
_ALWAYS_SMALL = 300


class ConeLift(NamedTuple):
    """The equalities of `rows`, with `s = b - A y` in consecutive cones `|s[1:]| <= s[0]`.

    A cone of size 1 is a plain inequality.
    """

    rows: Halfspaces
    sizes: Array

    @classmethod
    def of(cls, rows: Halfspaces) -> ConeLift:
        """A polyhedron."""
        return cls(rows, np.ones(len(rows.b), dtype=int))

    def relaxation(self, widening: float) -> tuple[Halfspaces, Array]:
        """The polyhedron with `|s[i]| <= widening * s[0]` for each cone, and each row's cone."""
        A, b, A_eq, b_eq = self.rows
        layout, both = Layout(self.sizes), np.column_stack([A, b])
        owners, plain = layout.owner[layout.is_tail], np.flatnonzero(self.sizes == 1)
        heads, tails = widening * both[layout.heads[owners]], both[layout.is_tail]
        rows = np.vstack([both[layout.heads[plain]], heads + tails, heads - tails])
        return Halfspaces(rows[:, :-1], rows[:, -1], A_eq, b_eq), np.r_[plain, owners, owners]


def ball(dim: int, radius: float = 1.0) -> ConeLift:
    """The ball about the origin."""
    rows = Halfspaces.of(-np.eye(dim + 1, dim, k=-1), radius * np.eye(dim + 1)[0])
    return ConeLift(rows, np.array([dim + 1]))


def ball_minus(points: Array, factor: Array, slack: float) -> ConeLift:
    """The x with `|x + p + factor u| <= 1` for every point p, whenever `|u| <= 1`.

    An ellipsoid that sticks out of the ball by no more than `slack` fits exactly.
    """
    dim = len(factor)
    axes, lengths, _ = np.linalg.svd(np.hstack([factor, np.zeros((dim, dim))]), full_matrices=False)
    room = 1 - float(lengths[0])
    if room < -slack:
        return ConeLift.of(Halfspaces.empty(dim))
    if room <= STRICT * slack:
        # The ellipsoid spans a diameter, so it cannot move.
        return minus_points(ball(dim, 0.0), points)
    if lengths[0] - lengths[-1] > STRICT * slack * room:
        return minus_points(_ball_minus_ellipsoid(axes, lengths), points)
    if dim == 1:
        low, high = -room - points.min(), room - points.max()
        radius = (high - low) / 2
        radius = 0.0 if abs(radius) <= STRICT * slack else radius
        return preimage(ball(1, radius), np.eye(1), np.array([-(low + high) / 2]))
    if len(points) == 1:
        return minus_points(ball(dim, room), points)
    return preimage(_ball_minus_points(points / room), np.eye(dim) / room, np.zeros(dim))


def minus_points(lift: ConeLift, points: Array) -> ConeLift:
    """The x with `x + p` in the set for every point p: one copy of the set for each."""
    dim = points.shape[1]
    _require_small([lift] * len(points), dim)
    return intersection([preimage(lift, np.eye(dim), point) for point in points], dim)


def _require_small(lifts: Sequence[ConeLift], shared: int) -> None:
    """Refuse to stack cones whose dense frame would take minutes to find."""
    helpers = sum(lift.rows.A.shape[1] - shared for lift in lifts)
    rows, limit = sum(len(lift.rows.b) for lift in lifts), current_limit()
    for count, what, most in ((helpers, "helper variables", _HELPER_SHARE), (rows, "rows", 1.0)):
        if count > max(most * limit, _ALWAYS_SMALL):
            raise TooLargeError(
                f"This curved set needs {count} {what}, past the limit of {most * limit:.3g}. "
                "Replace a long sum in it by an inner or outer polytope or ellipsoid, or raise "
                "the limit with polysets.size_limit."
            )


def _ball_minus_points(points: Array) -> ConeLift:
    """With `r >= |x|^2` each point gives the row `r + 2 p x + |p|^2 <= 1`, so one cone serves."""
    count, dim = points.shape
    middle = points.mean(axis=0)
    points = points - middle
    A = np.block(
        [
            [np.zeros((2, dim)), -np.ones((2, 1))],
            [-2 * np.eye(dim), np.zeros((dim, 1))],
            [2 * points, np.ones((count, 1))],
        ]
    )
    b = np.r_[1.0, -1.0, np.zeros(dim), 1 - (points**2).sum(axis=1)]
    centred = ConeLift(Halfspaces.of(A, b), np.r_[dim + 2, np.ones(count, dtype=int)])
    return preimage(centred, np.eye(dim), middle)


def _ball_minus_ellipsoid(axes: Array, lengths: Array) -> ConeLift:
    """Along axes of lengths a, the S-lemma gives `m + sum(x_i^2 / w_i) <= 1` for some m and w.

    Here `w_i <= 1 - a_i^2 / m`. The helpers are w, then `t_i >= x_i^2 / w_i`, then m.
    """
    dim = len(axes)
    # Each name is a stack of rows over the variables and the constant 1.
    x, w, t, (m, one) = np.split(np.eye(3 * dim + 2), [dim, 2 * dim, 3 * dim])
    quotients = np.stack([t + w, t - w, 2 * axes.T @ x], axis=1)
    widths = np.stack([one - w + m, one - w - m, 2 * np.outer(lengths, one)], axis=1)
    # The last two stacks never bind. They keep the relaxation bounded.
    s = np.vstack([*quotients, *widths, one - m - t.sum(axis=0), one + t, 2 * one - w])
    return ConeLift(Halfspaces.of(-s[:, :-1], s[:, -1]), np.repeat([3, 1], [2 * dim, 2 * dim + 1]))


def of_sum(maps: Sequence[Array], lifts: Sequence[ConeLift], offset: Array) -> ConeLift:
    """x = offset + the sum of `maps[i] x_i`, with each x_i in its own set."""
    rows, sizes = zip(*lifts, strict=True)
    _require_small(lifts, 0)
    return ConeLift(lifting.of_sum(maps, rows, offset), np.concatenate(sizes))


def intersection(lifts: Sequence[ConeLift], dim: int) -> ConeLift:
    """One x shared by all the sets."""
    rows, sizes = zip(*lifts, strict=True)
    _require_small(lifts, dim)
    return ConeLift(lifting.intersection(rows, dim), np.concatenate(sizes))


def preimage(lift: ConeLift, M: Array, offset: Array) -> ConeLift:
    """Substitute `M u + offset` for x."""
    return ConeLift(lifting.preimage(lift.rows, M, offset), lift.sizes)


def convex_hull(lifts: Sequence[ConeLift], dim: int) -> ConeLift:
    """The closed hull of nonempty sets. Each gains a row, which keeps its weight above 0."""
    sizes = np.concatenate([np.append(lift.sizes, 1) for lift in lifts])
    return ConeLift(lifting.convex_hull([lift.rows for lift in lifts], dim), sizes)
