"""Membership in the image of a set of inequalities, by at most one linear program for a point.

The program asks how far the set reaches from its centre towards the point. Its multipliers give a
halfspace around the image, which may settle other points too.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from polysets.kernels.arrays import Array, blocks, nonzero, product, row_norms, unit_rows
from polysets.kernels.polyhedra.region import Region
from polysets.kernels.solvers import lp
from polysets.kernels.tolerances import FLAT, ROUNDING, TOLERANCE

# An image thinner than this, against the axes that it is tilted along, is left to a search that
# knows flat sets: coordinates that make it round would magnify rounding past the tolerance.
_SOLID = 1e-6

# The search along a ray stops this far out, so that a point deep inside needs few active rows.
_PAST = 1.01


@dataclass(frozen=True)
class Shadow:
    """{x : along v + across z <= h for some z}, where `v = (x - center) @ to_round`.

    `corner` is the same without the distant rows, which blur the near ones.
    """

    center: Array
    to_round: Array
    along: Array
    across: Array
    h: Array
    corner: "Shadow | None"

    @classmethod
    def of(cls, region: Region, M: Array, offset: Array) -> "Shadow | None":
        """The image under `M x + offset`, unless it is flat."""
        frame = region.frame
        image, lines = product(M, frame.basis, FLAT), product(M, frame.lines, FLAT)
        units = nonzero(row_norms(image))[:, None]
        # Only the coordinates across the lines are constrained.
        across = null_space(unit_rows(lines.T / units.T), FLAT) if lines.any() else np.eye(len(M))
        dim = across.shape[1]
        if not 0 < dim <= image.shape[1]:
            return None
        left, widths, right = np.linalg.svd(across.T @ (image / units))
        if widths[-1] <= _SOLID:
            return None
        corner = region.corner and cls.of(region.corner.region, M, offset)
        rows, to_round = frame.G @ right.T, across @ left / widths / units
        center = M @ frame.origin + offset
        return cls(center, to_round, rows[:, :dim], rows[:, dim:], frame.h, corner)

    def contains(self, points: Array) -> Array:
        """Which points lie in the set."""
        v = (points - self.center) @ self.to_round
        lengths = row_norms(v)
        rounding = row_norms((np.abs(points) + np.abs(self.center)) @ np.abs(self.to_round))
        # Each point moves towards the centre by the tolerance, and is then judged exactly.
        needed = lengths * (1 - TOLERANCE) - ROUNDING * rounding
        rays = v / nonzero(lengths)[:, None]
        inside = np.empty(len(points), dtype=bool)
        for block in blocks(len(points), len(self.h)):
            inside[block] = (rays[block] * needed[block, None] @ self.along.T <= self.h).all(axis=1)
        open_ = np.flatnonzero(~inside)
        while len(open_):
            k, open_ = open_[0], open_[1:]
            weights, z = self._reach(rays[k], needed[k])
            targets = rays[open_] * needed[open_, None]
            if weights is None:
                # The helper variables that served this point may serve its neighbours.
                inside[k], room = True, self.h - self.across @ z
                is_settled = np.empty(len(open_), dtype=bool)
                for block in blocks(len(open_), len(room)):
                    is_settled[block] = (targets[block] @ self.along.T <= room).all(axis=1)
                inside[open_[is_settled]] = True
            else:
                is_settled = targets @ (weights @ self.along) > weights @ self.h * (1 + TOLERANCE)
            open_ = open_[~is_settled]
        if self.corner is not None:
            inside[inside] = self.corner.contains(points[inside])
        return inside

    def _reach(self, ray: Array, length: float) -> tuple[Array | None, Array]:
        """Weights of the rows that stop the ray short of this length, if any do, and the last z."""
        up = np.eye(1, 1 + self.across.shape[1])
        rows = np.vstack([np.column_stack([self.along @ ray, self.across]), up])
        found = lp.maximize(rows, np.append(self.h, _PAST * length), up)
        is_short = found.values[0] < length
        return found.multipliers[0, :-1] if is_short else None, found.points[0, 1:]
