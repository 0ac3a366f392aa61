"""The primal simplex method, for programs of many variables such as a projected plan.

DAQP starts each program afresh, and crawls along the almost level edges that late inputs give. This
walks by the steepest edge from the last program's vertex. Its answers are unchecked: see `lp`.
"""

import numpy as np
from scipy.linalg.blas import dger

from polysets.kernels.arrays import Array
from polysets.kernels.tolerances import CHECK

# An edge that climbs less than this is level, and a row that is broken by less is met.
_LEVEL = CHECK / 100

# A row that closes in more slowly than this would make the basis singular.
_PIVOT = 1e-11

# Far more pivots for each variable than any walk that is not cycling has needed.
_MAX_PIVOTS = 40


class Simplex:
    """A walk over `G y <= h` that starts at the origin, so `h >= 0`.

    Each of the `dim` places of the basis holds an active row, or at first -1 for an axis that has
    not moved yet. Along `edges[i]` the row in place i grows by 1, and the others stay.
    """

    def __init__(self, G: Array, h: Array) -> None:
        self.G, self.h = G, h
        self._restart()

    def _restart(self) -> None:
        dim = self.G.shape[1]
        self.basis, self.edges = np.full(dim, -1), np.eye(dim)
        self.y, self.pivots = np.zeros(dim), 0

    def maximize(self, c: Array) -> tuple[Array, Array | None] | None:
        """A point and its multipliers, or a ray and None. None if the walk fails."""
        try:
            with np.errstate(over="raise", invalid="raise", divide="ignore"):
                answer = self._walk(c)
        except (np.linalg.LinAlgError, FloatingPointError):
            answer = None
        if answer is None:
            self._restart()
        return answer

    def _walk(self, c: Array) -> tuple[Array, Array | None] | None:
        G, dim = self.G, len(c)
        slack, is_polished = np.maximum(self.h - G @ self.y, 0.0), False
        for _ in range(_MAX_PIVOTS * dim):
            weights = self.edges @ c
            lengths = np.sqrt(np.einsum("ij,ij->i", self.edges, self.edges))
            climbs = np.where(self.basis < 0, np.abs(weights), -weights)
            place = int((climbs / lengths * (climbs > _LEVEL)).argmax())
            if climbs[place] <= _LEVEL:
                if is_polished or self.pivots < dim:
                    return self._answer(c)
                slack, is_polished = self._refactor(), True
                continue
            step = self.edges[place] * (np.sign(weights[place]) / lengths[place])
            rates = G @ step
            ahead = np.flatnonzero(rates > _PIVOT)
            if not len(ahead):
                return step, None
            # Harris's test: of the rows that are met almost at once, the most head-on one enters.
            room, speeds = slack[ahead], rates[ahead]
            limit = ((room + _LEVEL) / speeds).min()
            row = ahead[(speeds * (room <= limit * speeds)).argmax()]
            distance = slack[row] / rates[row]
            self.y += distance * step
            slack = np.maximum(slack - distance * rates, 0.0)
            self._exchange(place, row)
            if self.pivots > 2 * dim:
                slack = self._refactor()
        return None

    def _exchange(self, place: int, row: int) -> None:
        shares = self.edges @ self.G[row]
        edge = self.edges[place] / shares[place]
        self.edges = dger(-1.0, edge, shares, a=self.edges.T, overwrite_a=True).T
        self.edges[place], self.basis[place] = edge, row
        self.pivots += 1

    def _active(self) -> tuple[Array, Array]:
        """The rows of the basis and their offsets."""
        is_row = self.basis >= 0
        rows = np.where(is_row[:, None], self.G[self.basis], np.eye(len(is_row)))
        return rows, np.where(is_row, self.h[self.basis], 0.0)

    def _refactor(self) -> Array:
        """Shed the rounding that the updates have gathered, and give the slacks."""
        rows, offsets = self._active()
        self.edges, self.pivots = np.ascontiguousarray(np.linalg.inv(rows).T), 0
        self.y += (offsets - rows @ self.y) @ self.edges
        return np.asarray(np.maximum(self.h - self.G @ self.y, 0.0))

    def _answer(self, c: Array) -> tuple[Array, Array]:
        """The vertex and its multipliers, each after a step of iterative refinement."""
        rows, offsets = self._active()
        self.y += (offsets - rows @ self.y) @ self.edges
        weights = self.edges @ c
        weights += self.edges @ (c - weights @ rows)
        multipliers, is_row = np.zeros(len(self.h)), self.basis >= 0
        multipliers[self.basis[is_row]] = np.maximum(weights[is_row], 0.0)
        return self.y.copy(), multipliers
