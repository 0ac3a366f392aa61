"""Cone programs over the projection of one set of cones, in the caller's own coordinates."""

from __future__ import annotations

import numpy as np
from scipy.linalg import null_space

from polysets.kernels.arrays import Array, blocks, row_norms, snapped
from polysets.kernels.curved.cone_frame import ConeFrame, find_cone_frame
from polysets.kernels.curved.cone_lifts import ConeLift
from polysets.kernels.polyhedra.span import Span
from polysets.kernels.solvers.second_order import Layout, SecondOrderProgram
from polysets.kernels.tolerances import CANCELLED, FLAT

# A point this far past a plane is outside, whatever error the plane's own check let through.
_CLEARLY = 1e-3


class ConeRegion:
    """The first `dim` variables of a nonempty set of cones. Values err outward, points inward."""

    def __init__(self, frame: ConeFrame, dim: int) -> None:
        self.frame, self.dim = frame, dim
        self.origin, self.basis = frame.origin[:dim], frame.basis[:dim]
        self._lines = frame.around.frame.lines[:dim]
        self._lengths, self._layout = row_norms(self.basis), Layout(frame.sizes)
        self._h = 1.0 - self._layout.is_tail
        self._program = SecondOrderProgram(frame.G, self._h, frame.sizes)
        self.magnitude: Array = np.abs(self.origin) + self._lengths

    @classmethod
    def of(cls, lift: ConeLift, dim: int) -> ConeRegion | None:
        """The region, or None if the set is empty."""
        frame = find_cone_frame(lift)
        return None if frame is None else cls(frame, dim)

    def maximize(self, directions: Array) -> tuple[Array, Array]:
        """Support values and points, as an `Oracle`."""
        objectives = directions @ self.basis
        norms = snapped(row_norms(objectives), np.abs(directions) @ self._lengths)
        gains, y = np.zeros(len(directions)), np.zeros(objectives.shape)
        escapes, rays = self._escapes(directions)
        wanted = np.flatnonzero((norms > 0) & ~escapes)
        for block in blocks(len(wanted), len(self._h)):
            k = wanted[block]
            gains[k], y[k], _, _ = self._program.maximize(objectives[k] / norms[k, None])
        values = directions @ self.origin + gains * norms
        values = snapped(values, np.abs(directions) @ self.magnitude, CANCELLED)
        return np.where(escapes, np.inf, values), np.where(escapes[:, None], rays, self._points(y))

    def contains(self, points: Array, span: Span) -> Array:
        """Which rows of the affine hull lie in the set, by how far the set reaches toward each."""
        inside = np.ones(len(points), dtype=bool)
        if not len(self._h):
            return inside
        axes = span.to_round.T @ np.hstack([self.basis, self._lines])
        G = np.pad(self.frame.G, ((0, 0), (0, self._lines.shape[1])))
        # What the cones see of the way to each point, and of the moves that leave it in place.
        ways = (points - self.origin) @ span.to_round @ (G @ np.linalg.pinv(axes)).T
        moves = G @ null_space(axes)
        if moves.size:
            turn, spread, _ = np.linalg.svd(moves, full_matrices=False)
            moves = turn[:, spread > FLAT]
        ways -= ways @ moves @ moves.T
        up, sizes = np.eye(1 + moves.shape[1])[:1], np.append(self.frame.sizes, 1)
        for k in np.flatnonzero(self._gauges(ways) > 1):
            if inside[k]:
                length = float(np.linalg.norm(ways[k]))
                rows = np.vstack([np.column_stack([ways[k] / length, moves]), up / (2 * length)])
                found = SecondOrderProgram(rows, np.append(self._h, 1.0), sizes).maximize(up)
                inside[k] = found.values[0] * (1 + span.tolerance) >= length
                if not inside[k]:
                    # The multipliers are a plane that touches the set, and rule out other points.
                    z = found.multipliers[0, :-1]
                    inside &= ways @ z <= (z @ self._h) * (1 + _CLEARLY)
        return inside

    def nearest(self, point: Array) -> Array:
        """The point of the set that is nearest to one outside it."""
        gap, moves, slides = self.origin - point, self.basis, self._lines
        # Sliding along the lines is free, so only what lies across them counts.
        undo = np.linalg.pinv(slides)
        across, reach = gap - slides @ (undo @ gap), moves - slides @ (undo @ moves)
        y, distance = np.zeros(self.basis.shape[1]), float(np.linalg.norm(across))
        if distance and reach.any():
            unit = max(distance, float(np.abs(reach).max()))
            up = np.eye(len(y) + 1)[-1:]
            G, cone = (np.pad(rows, ((0, 0), (0, 1))) for rows in (self.frame.G, -reach / unit))
            h, sizes = np.r_[self._h, 0, across / unit], np.append(self.frame.sizes, len(gap) + 1)
            found = SecondOrderProgram(np.vstack([G, -up, cone]), h, sizes).maximize(-up)
            y = found.points[0, :-1]
        return np.asarray(self._points(y[None])[0] - slides @ (undo @ (gap + moves @ y)))

    def _gauges(self, moves: Array) -> Array:
        """For each `G y`, the least multiple of the cones' set that holds y."""
        return np.asarray(-self._layout.margins(-moves).min(axis=-1))

    def _escapes(self, directions: Array) -> tuple[Array, Array]:
        """Which directions are unbounded, and a ray for each of those."""
        if self.frame.around.is_bounded:
            return np.zeros(len(directions), dtype=bool), directions
        helpers = len(self.frame.origin) - self.dim
        values, rays = self.frame.around.maximize(np.pad(directions, ((0, 0), (0, helpers))))
        return np.isinf(values), rays[:, : self.dim]

    def _points(self, y: Array) -> Array:
        """Frame coordinates as points, drawn in where they overshoot."""
        if len(self._h):
            y = y / np.maximum(1.0, self._gauges(y @ self.frame.G.T))[:, None]
        size = np.abs(self.origin) + np.maximum(1.0, row_norms(y))[:, None] * self._lengths
        return snapped(self.origin + y @ self.basis.T, size, CANCELLED)
