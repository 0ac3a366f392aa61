"""The simplex method, where DAQP is slow or fails. Answers are unchecked: see `lp`.

DAQP crawls along the almost level edges that the late inputs of a plan give, and takes the almost
parallel rows of a finely sampled tube for dependent ones.
"""

import math

import numpy as np
from scipy.linalg.blas import dger

from polysets.kernels.arrays import Array, signed_axes
from polysets.kernels.solvers.active_set import FAR, OPTIMAL, UNBOUNDED
from polysets.kernels.tolerances import CHECK

# An edge that climbs less than this is level, and a row that is broken by less is met.
_LEVEL = CHECK / 100

# A row that closes in more slowly than this would make the basis singular.
_PIVOT = 1e-11

# Far more pivots for each variable than any walk that is not cycling has needed.
_MAX_PIVOTS = 40


def solve_primal(G: Array, h: Array, C: Array) -> tuple[Array, Array, Array]:
    """For many variables: each objective starts at the vertex of a like one."""
    points, multipliers = np.zeros(C.shape), np.zeros((len(C), len(G)))
    flags, walk, k = np.zeros(len(C), dtype=int), None, 0
    likeness, is_open = C @ C.T, np.ones(len(C), dtype=bool)
    for _ in range(len(C)):
        if walk is None or h.ndim > 1:
            walk = _Walk(G, h if h.ndim == 1 else h[k])
        if (answer := walk.maximize(C[k])) is not None:
            points[k], flags[k] = answer[0], UNBOUNDED
            if answer[1] is not None:
                multipliers[k], flags[k] = answer[1], OPTIMAL
        is_open[k] = False
        k = int(np.where(is_open, likeness[k], -np.inf).argmax())
    return points, multipliers, flags


def solve_dual(G: Array, h: Array, C: Array) -> tuple[Array, Array, Array]:
    """For few variables, all objectives at once: the most broken row enters each one's basis."""
    count, dim = G.shape
    rows, columns = np.vstack([G, signed_axes(dim)]), np.ascontiguousarray(G.T)
    bases = count + np.arange(dim) + dim * (C < 0)
    offsets = np.full(C.shape, FAR)
    points, weights, flags = np.zeros(C.shape), np.zeros(C.shape), np.zeros(len(C), dtype=int)
    open_ = np.arange(len(C))
    for _ in range(_MAX_PIVOTS * dim):
        basis, index = rows[bases[open_]], np.arange(len(open_))
        try:
            y = np.linalg.solve(basis, offsets[open_, :, None])[..., 0]
            excess = y @ columns
            excess -= h if h.ndim == 1 else h[open_]
            entering = excess.argmax(axis=1)
            goals = np.stack([C[open_], G[entering]], axis=2)
            held, shares = np.linalg.solve(basis.transpose(0, 2, 1), goals).transpose(2, 0, 1)
        except np.linalg.LinAlgError:
            break
        points[open_], weights[open_] = y, np.maximum(held, 0.0)
        is_met = excess[index, entering] <= _LEVEL * np.maximum(1.0, np.abs(y).max(axis=1))
        flags[open_[is_met]] = OPTIMAL
        # Harris's test: of the rows whose weights run out almost at once, the quickest leaves.
        speeds = np.maximum(shares, _PIVOT * _LEVEL)
        limit = ((weights[open_] + _LEVEL) / speeds).min(axis=1, keepdims=True)
        speeds *= weights[open_] <= limit * speeds
        goes_on = ~is_met & (speeds.max(axis=1) > _PIVOT)
        open_, entering, leaving = open_[goes_on], entering[goes_on], speeds.argmax(axis=1)[goes_on]
        if not len(open_):
            break
        bases[open_, leaving] = entering
        offsets[open_, leaving] = h[entering] if h.ndim == 1 else h[open_, entering]
    flags[(flags == OPTIMAL) & (bases >= count).any(axis=1)] = UNBOUNDED
    multipliers = np.zeros((len(C), len(rows)))
    np.put_along_axis(multipliers, bases, weights, axis=1)
    return points, multipliers[:, :count], flags


class _Walk:
    """A walk by steepest edges over `G y <= h`. It starts at the origin, so `h >= 0`.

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
            climbs = np.abs(weights, out=-weights, where=self.basis < 0)
            place = int((climbs / lengths * (climbs > _LEVEL)).argmax())
            if climbs[place] <= _LEVEL:
                if is_polished or self.pivots < dim:
                    return self._answer(c)
                slack, is_polished = self._refactor(), True
                continue
            step = self.edges[place] * math.copysign(1 / lengths[place], weights[place])
            rates = G @ step
            ahead = (rates > _PIVOT).nonzero()[0]
            if not len(ahead):
                return step, None
            # Harris's test: of the rows that are met almost at once, the most head-on one enters.
            room, speeds = slack[ahead], rates[ahead]
            limits = (room + _LEVEL) / speeds
            row = ahead[(speeds * (room <= limits[limits.argmin()] * speeds)).argmax()]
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
