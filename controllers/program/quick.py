"""The first solver: DAQP from its last active set, with every answer checked.

It minimises `x' diag(h) x / 2 + g x` over `G x <= d`. Where h is 1 that is the nearest point to
`-g`. Where it is less, proximal steps make it so, and move the centre until it rests. Each row is
scaled by the size of its constraint, so tolerances are shares of that size.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import daqp
import numpy as np

from controllers.checks import Array
from controllers.program.exact import lengths_of, nonzero

# DAQP works to the first figure, and its answer must meet the second.
_SOLVER_TOLERANCE = 1e-10
FEASIBLE = 5e-10

# The duality gap, and the square of the error in the gradient, as shares of the cost.
_GAP = 1e-10
_STATIONARY = 1e-18

# In a longer move, rounding nears the tolerance, and the check would mean little.
_FARTHEST = 1e6

# DAQP's tolerances are absolute, so the worst violation is scaled into this range.
_LEAST, _MOST = 1e-3, 1e4

# DAQP takes a row much shorter than this for zero, so the caller scales such rows up to it.
SHORT = 1e-4

# In the rough program, no variable moves the rows more than this many times the usual one, and
# the centre lies within this many times the distance of the nearest constraint.
_SPREAD, _NEAR = 1e2, 1e5

# Proximal steps end when they are this share of the free variables, or of the pull of a price.
# They weigh little, so either leaves a gradient of about 1e-10.
_AT_REST, _AT_REST_PRICED = 1e-4, 1e-10
_ROUNDING = 1e-14
_MOST_STEPS = 12

# A larger matrix, with several rows for each variable, is passed a few rows at a time.
_SMALL, _TALL = 16_000, 3
MOST_ROUNDS = 100


class Guess(NamedTuple):
    """An answer that did not pass: the move from `-g`, its active rows, and the rows tried."""

    move: Array
    active: Array
    tried: Array


class _Workspace:
    """DAQP with some of the rows. One thread uses it at a time."""

    __slots__ = ("G", "is_whole", "model", "multipliers", "rows")

    def __init__(self, G: Array, rows: Array, multipliers: Array | None = None) -> None:
        self.rows, self.G = rows, G[rows]
        self.is_whole = np.array_equal(rows, np.arange(len(G)))
        self.multipliers = np.zeros(len(rows)) if multipliers is None else multipliers
        self.model: Any = None

    def solve(self, d: Array) -> Array | None:
        """The unchecked point nearest to 0. After a failure it starts cold."""
        if self.model is not None:
            status = self.model.update(bupper=d)
        elif len(d):
            self.model, n = daqp.Model(), self.G.shape[1]
            self.model.settings = {"primal_tol": _SOLVER_TOLERANCE}
            warm = (self.multipliers > 0).astype(np.intc)
            status = self.model.setup(np.eye(n), np.zeros(n), self.G, d, None, warm)[0]
        else:
            return np.zeros(self.G.shape[1])
        if status >= 0:
            y, _, status, info = self.model.solve()
            if status > 0:
                self.multipliers = info["lam"]
                return y  # type: ignore[no-any-return]
        was_warm = self.multipliers.any()
        self.forget()
        # Where many rows meet in one point, DAQP can fail from one start and not from another.
        return self.solve(d) if was_warm else None

    def forget(self) -> None:
        """Drop the active set."""
        self.model, self.multipliers = None, np.zeros(len(self.rows))


class QuickSolver:
    """One G and h, solved for many d and g.

    `bounds` are the sizes of the rows, or 0. `is_priced` marks the variables that have only a
    linear cost, and `is_rare` the rows of sets so fine that few of them can matter.
    """

    def __init__(self, G: Array, h: Array, is_priced: Array, bounds: Array, is_rare: Array) -> None:
        self.G, self.lengths, self.flat = G, lengths_of(G), int(np.sum(h < 1))
        self.is_large = G.size > _SMALL and len(G) > _TALL * len(h)
        self.first_rows = np.flatnonzero((self.lengths > 0) & ~(is_rare & self.is_large))
        if self.is_large and len(self.first_rows) * len(h) > _SMALL:
            self.first_rows = self.first_rows[:0]
        self.origin, self._has_bare_rows = np.zeros(len(h)), not bounds.all()
        self._first = len(h) - self.flat
        self._share = 1 - h[self._first :]
        self._is_priced = is_priced[self._first :] if is_priced.any() else None
        self._G_flat = np.ascontiguousarray(G[:, self._first :])
        self.bounds, self._is_rare = bounds, is_rare
        self._reaches = np.maximum(self.lengths, SHORT)
        self._idle: list[_Workspace] = []

    def solve(self, d: Array, centre: Array, active: list[Array] | None = None) -> Array | Guess:
        """The move from `-g` to the optimum, given the slacks d at `-g` and its flat part.

        `active`, if given, receives the rows that have multipliers, once for each step.
        """
        if not self.flat:
            return self.nearest(d, active)
        first, shift = self._first, self.origin[self._first :]
        rows = [] if active is None else active
        for step in range(_MOST_STEPS):
            is_recorded = active is not None or step == _MOST_STEPS - 1
            moved = d - self._G_flat.dot(shift) if step else d
            found = self.nearest(moved, rows if is_recorded else None)
            move = (found.move if isinstance(found, Guess) else found).copy()
            flat = move[first:]
            flat += shift
            if isinstance(found, Guess):
                return found._replace(move=move)
            x = centre + flat
            last, shift = shift, self._share * x
            if self._is_at_rest(shift - last, x, centre, float(move.dot(move))):
                return move
        return Guess(move, rows[-1], rows[-1])

    def _is_at_rest(self, change: Array, x: Array, centre: Array, cost: float) -> bool:
        """Whether the centre's change is small beside the free variables, and beside each price."""
        rounding = _ROUNDING * cost**0.5
        if self._is_priced is not None:
            allowed = _AT_REST_PRICED * np.abs(centre) + rounding
            if (self._is_priced & (np.abs(change) > allowed)).any():
                return False
            change, x = change[~self._is_priced], x[~self._is_priced]
        return bool(float(change.dot(change)) <= _AT_REST**2 * float(x.dot(x)) + rounding**2)

    def nearest(self, d: Array, active: list[Array] | None = None) -> Array | Guess:
        """The point of `G y <= d` nearest to 0: `origin` itself, if that is feasible."""
        if not len(d) or (worst := -d.item(d.argmin())) <= 0:
            if active is not None:
                active.append(self.first_rows[:0])
            return self.origin
        if not worst < SHORT * _FARTHEST and not (d > -_FARTHEST * self._reaches).all():
            return Guess(self.origin, self.first_rows[:0], self.first_rows)
        try:
            space = self._idle.pop()
        except IndexError:
            space = _Workspace(self.G, self.first_rows)
        scale = 1.0 if _LEAST < worst < _MOST else worst / (_LEAST if worst < 1 else _MOST)
        rounds = MOST_ROUNDS if self.is_large else 0
        while True:
            passed = d if space.is_whole else d[space.rows]
            y = space.solve(passed if scale == 1 else passed / scale)
            if y is None:
                self._idle.append(space)
                return Guess(self.origin, space.rows[:0], space.rows)
            multipliers = space.multipliers
            if scale != 1:
                y, multipliers = y * scale, multipliers * scale
            slack, cost = d - self.G.dot(y), float(y.dot(y))
            tolerance = FEASIBLE * min(1.0, cost**0.5) if self._has_bare_rows else FEASIBLE
            is_feasible = slack.item(slack.argmin()) >= -tolerance
            if is_feasible or not rounds or not (wider := self._wider(space, slack)):
                break
            space, rounds = wider, rounds - 1
        error = multipliers.dot(space.G)
        error += y
        is_stationary = float(error.dot(error)) <= _STATIONARY * cost
        found: Array | Guess = y
        if not (
            is_feasible
            and is_stationary
            and cost < _FARTHEST * _FARTHEST
            and (not len(multipliers) or multipliers.item(multipliers.argmin()) >= 0)
            and float(multipliers.dot(slack if space.is_whole else slack[space.rows]))
            <= _GAP * cost
        ):
            found = Guess(y, space.rows[multipliers > 0], space.rows)
            if not is_stationary:
                space.forget()
        elif active is not None:
            active.append(space.rows[multipliers > 0])
        self._idle.append(space)
        return found

    def roughly(self, d: Array, g: Array) -> tuple[Array, Array]:
        """A point of `G x <= d` near the optimum, and its active rows. It is not checked.

        A far centre, or variables of very unlike cost, drown DAQP in rounding. With those evened
        out it finds a face from which the optimum is a few pivots away.
        """
        rough, units, scales, unit = self._rough
        centre, d = -g * units / unit**2, d / scales
        reach = _NEAR * max(1.0, -d.min(initial=0.0) * SHORT)
        centre *= reach / max(reach, float(np.linalg.norm(centre)))
        active: list[Array] = []
        found = rough.nearest(d - rough.G @ centre, active)
        move, rows = found[:2] if isinstance(found, Guess) else (found, active[0])
        return (centre + move) * units, rows

    @cached_property
    def _rough(self) -> tuple[QuickSolver, Array, Array, float]:
        """The rough program, the units of its variables and rows, and the unit of most."""
        is_bare, is_rare = self.bounds == 0, self._is_rare
        peaks = np.abs(self.G[~is_bare] / self.bounds[~is_bare, None]).max(axis=0, initial=0.0)
        unit = 1 / float(np.median(peaks[peaks > 0])) if peaks.any() else 1.0
        units = np.minimum(unit, _SPREAD / np.maximum(peaks, 1 / unit))
        G = self.G * units
        lengths = nonzero(lengths_of(G))
        scales = np.minimum(np.where(is_bare, lengths, self.bounds), lengths / SHORT)
        G /= scales[:, None]
        ones = np.ones(len(units))
        return QuickSolver(G, ones, ones == 0, self.bounds / scales, is_rare), units, scales, unit

    def most_violated(self, slack: Array, rows: Array) -> Array:
        """A few rows to add to these, which a point with this slack breaks."""
        is_new = (slack < 0) & (self.lengths > 0)
        is_new[rows] = False
        new = np.flatnonzero(is_new)
        return new[np.argsort(slack[new] / self.lengths[new])[: 2 * self.G.shape[1] + 50]]

    def _wider(self, space: _Workspace, slack: Array) -> _Workspace | None:
        """The workspace with more rows, and without its farthest if they have become many."""
        rows, multipliers = space.rows, space.multipliers
        if not len(new := self.most_violated(slack, rows)):
            return None
        if len(rows) > 2 * (most := len(self.first_rows) + 4 * self.G.shape[1] + 100):
            distances = np.where(
                multipliers > 0, -np.inf, slack[rows] / nonzero(self.lengths[rows])
            )
            kept = np.argsort(distances)[:most]
            rows, multipliers = rows[kept], multipliers[kept]
        return _Workspace(self.G, np.append(rows, new), np.append(multipliers, np.zeros(len(new))))

    def __getstate__(self) -> dict[str, Any]:
        return {**{k: v for k, v in vars(self).items() if k != "_rough"}, "_idle": []}
