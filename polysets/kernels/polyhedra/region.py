"""Linear programs over one set of inequalities, in the caller's own coordinates."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from polysets.kernels.arrays import (
    Array,
    Halfspaces,
    blocks,
    nonzero,
    product,
    row_norms,
    snapped,
)
from polysets.kernels.lazy import cached_property
from polysets.kernels.polyhedra.frame import Frame, find_frame
from polysets.kernels.polyhedra.scaling import is_real_offset
from polysets.kernels.solvers import lp
from polysets.kernels.tolerances import (
    CANCELLED,
    FLAT,
    LEVEL,
    REAL_SIZE,
    ROUNDING,
    STRICT,
    TOLERANCE,
)

# A row nearer to the origin than this share of the set's length is blurred in the set's own frame.
NEAR = 1e-5

# A frame's length is about a tenth of the set's, so from this one the set is past any real size.
_UNREAL = REAL_SIZE / 10

# A point this share of a distant row's offset inside it is plainly not on it.
_CLEAR = 100 * TOLERANCE

# A thin set's tolerance stays below this share of its width, where rounding allows.
_THIN_SLACK = 1e-4

# Rounding in a row's value on a thin set: the frame adds its own to that of the products.
_THIN_ROUNDING = 10 * ROUNDING


class Corner(NamedTuple):
    """The rows that pass close to the origin, as a region of their own."""

    rows: Array
    region: "Region"


class Region:
    """A nonempty set of inequalities together with its frame."""

    def __init__(self, system: Halfspaces, frame: Frame) -> None:
        self.system = system
        self.frame = frame

    @classmethod
    def of(cls, system: Halfspaces) -> "Region | None":
        """The region, or None if the set is empty."""
        frame = find_frame(system)
        return None if frame is None else cls(system, frame)

    @property
    def is_bounded(self) -> bool:
        """Whether there are neither rays nor lines."""
        return not self.frame.has_rays and not self.frame.lines.shape[1]

    @cached_property
    def magnitude(self) -> Array:
        """The size of the coordinates along each axis, which sets their rounding error."""
        return np.asarray(np.abs(self.frame.origin) + self._lengths)

    @cached_property
    def _lengths(self) -> Array:
        """How far the frame's unit ball reaches along each axis."""
        return row_norms(self.frame.basis)

    @cached_property
    def corner(self) -> Corner | None:
        """The part near the origin, if a bound such as -1e12 dwarfs it."""
        A, b, A_eq, b_eq = self.system
        rows = self.frame.rows
        blurred = rows[np.abs(b[rows]) <= NEAR * self.frame.norms]
        if not len(blurred):
            return None
        is_long = self._long_axes(A[blurred], b[blurred])
        if not is_long.any():
            return None
        # A row is far if it faces the far end, or if the short axes cannot account for its offset.
        is_far = np.zeros(len(b), dtype=bool)
        is_far[rows] = np.abs(b[rows]) > NEAR * np.abs(A[rows]) @ self._lengths
        is_far &= (A @ (self.frame.origin * is_long) > 0) | (
            NEAR * np.abs(b) > np.abs(A) @ (self.magnitude * ~is_long)
        )
        if not is_far.any():
            return None
        region = Region.of(Halfspaces(A[~is_far], b[~is_far], A_eq, b_eq))
        return None if region is None else Corner(np.flatnonzero(~is_far), region)

    def _long_axes(self, A: Array, b: Array) -> Array:
        """The axes whose length dwarfs the offset of one of these rows, and those tied to them."""
        terms = np.abs(A) * self._lengths
        # A row through the origin has no size of its own. It is blurred only by an axis that is
        # past any real size, and that dwarfs the shortest.
        shortest = self._lengths[self._lengths > 0].min(initial=np.inf)
        stand_in = np.abs(A).max(axis=1) * max(NEAR * _UNREAL, shortest)
        sizes = np.where(is_real_offset(A, b), np.abs(b), stand_in)
        is_long: Array = (NEAR * terms >= sizes[:, None] / len(self._lengths)).any(axis=0)
        for _ in range(len(is_long)):
            reach = (terms * is_long).max(axis=1, keepdims=True)
            wider = is_long | ((terms > NEAR * reach) & (reach > 0)).any(axis=0)
            if np.array_equal(wider, is_long):
                break
            is_long = wider
        return is_long

    def is_clear_of_far_rows(self, points: Array) -> Array:
        """Which points are well inside all the rows that the corner leaves out."""
        assert self.corner is not None
        far = np.setdiff1d(self.frame.rows, self.corner.rows)
        A, b = self.system.A[far], self.system.b[far]
        return np.asarray((points @ A.T < b - _CLEAR * np.abs(b)).all(axis=1))

    def to_points(self, y: Array) -> Array:
        """Frame coordinates as points."""
        origin, basis = self.frame.origin, self.frame.basis
        size = np.abs(origin) + np.maximum(1.0, row_norms(y))[:, None] * self._lengths
        return snapped(origin + y @ basis.T, size, CANCELLED)

    def to_rays(self, y: Array) -> Array:
        """Frame directions as directions."""
        basis = self.frame.basis
        return snapped(y @ basis.T, np.outer(row_norms(y), self._lengths), FLAT)

    def maximize(self, directions: Array) -> tuple[Array, Array]:
        """Support values and points, as an `Oracle`."""
        values, points = np.empty(len(directions)), np.empty(directions.shape)
        for block in blocks(len(directions), len(self.frame.h)):
            values[block], points[block], _ = self._solve(directions[block])
        return values, points

    def multipliers(self, directions: Array) -> tuple[Array, Array, sparse.csr_array]:
        """Support values, points, and the multipliers of the rows that vary on the set."""
        frame, shape = self.frame, (len(directions), len(self.system.b))
        values, points = np.empty(len(directions)), np.empty(directions.shape)
        entries = [(np.zeros(0), np.zeros(0, dtype=int), np.zeros(0, dtype=int))]
        for block in blocks(len(directions), len(frame.h)):
            values[block], points[block], weights = self._solve(directions[block])
            i, j = np.nonzero(weights)
            entries.append((weights[i, j] / frame.norms[j], block.start + i, frame.rows[j]))
        data, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return values, points, sparse.csr_array((data, (rows, columns)), shape=shape)

    def tolerance(self, A: Array, terms: Array, *, sharp: bool = False) -> Array:
        """How far each row of `A` may be exceeded by a point that still counts as in the set.

        `terms` is the size of the numbers compared: `|b| + |A| |x|`. It caps the tolerance, so that
        a distant bound such as -1e9 does not blur a near one such as 1. A `sharp` tolerance
        allows across a thin set for rounding alone, and not for data of ten digits.
        """
        if self.corner is not None:
            return np.asarray(
                TOLERANCE * terms + ROUNDING * np.abs(A) @ self.corner.region.magnitude
            )
        if not self.is_bounded:
            return FLAT * terms
        length, width = np.abs(A) @ self._lengths, row_norms(A @ self.frame.basis)
        # Across a flat set, allow for what was flattened. On a thin one, that much slack would let
        # points slide far out between its almost parallel facets.
        is_across = (width <= FLAT * length) & bool(len(self.frame.equalities))
        blur = np.clip(_THIN_SLACK * width * (not sharp), _THIN_ROUNDING * length, LEVEL * length)
        of_set = TOLERANCE * width + np.where(is_across, TOLERANCE * length, blur)
        # Past any real size, the far end is more likely a stand-in for infinity.
        rounding = ROUNDING * (terms + np.minimum(length, REAL_SIZE * np.abs(A).max(axis=1)))
        return np.asarray(np.minimum(of_set, TOLERANCE * terms) + rounding)

    def is_cut_by(self, A: Array, b: Array) -> Array:
        """Which of these rows exclude a part of the set."""
        values, points = self.maximize(A)
        terms = np.abs(b) + np.einsum("ij,ij->i", np.abs(A), np.abs(points))
        return np.asarray(values - b > STRICT * self.tolerance(A, terms))

    def _solve(self, directions: Array) -> tuple[Array, Array, Array]:
        frame = self.frame
        objectives = directions @ frame.basis
        norms = row_norms(objectives)
        if len(frame.equalities):
            norms = snapped(norms, np.abs(directions) @ self._lengths)
        varies = norms > 0
        along = product(directions, frame.lines, FLAT) if frame.lines.size else directions[:, :0]
        if escapes := along.any():
            varies &= ~along.any(axis=1)
        gain, y = np.zeros(len(directions)), np.zeros(objectives.shape)
        weights = np.zeros((len(directions), len(frame.h)))
        if varies.any():
            unit = objectives[varies] / norms[varies, None]
            gain[varies], y[varies], weights[varies] = lp.maximize(frame.G, frame.h, unit)
            weights *= norms[:, None]
        gain *= nonzero(norms)
        size = np.abs(directions) @ np.abs(frame.origin)
        values = snapped(directions @ frame.origin + gain, size, CANCELLED)
        points = self.to_points(y)
        if (unbounded := np.isinf(gain)).any():
            points[unbounded] = self.to_rays(y[unbounded])
        if escapes:
            k = np.flatnonzero(along.any(axis=1))
            line = np.abs(along[k]).argmax(axis=1)
            values[k], points[k] = np.inf, np.sign(along[k, line])[:, None] * frame.lines.T[line]
        if self.corner is not None:
            self._sharpen(self.corner, directions, values, points, weights)
        return values, points, weights

    def _sharpen(
        self, corner: Corner, directions: Array, values: Array, points: Array, weights: Array
    ) -> None:
        """Overwrite the answers that the corner gives without meeting a distant row."""
        inner = corner.region
        near_values, near_points, near_weights = inner._solve(directions)
        # The corner holds the set, so its answer can be lower only by the blur of the set's own.
        is_sound = near_values >= values - TOLERANCE * np.abs(directions) @ self.magnitude
        is_sound &= np.isfinite(near_values) & self.is_clear_of_far_rows(near_points)
        k = np.flatnonzero(is_sound)
        by_row = np.zeros((len(k), len(self.system.b)))
        by_row[:, corner.rows[inner.frame.rows]] = near_weights[k] / inner.frame.norms
        values[k], points[k] = near_values[k], near_points[k]
        weights[k] = by_row[:, self.frame.rows] * self.frame.norms
