"""The first solver: DAQP from its last active set, with every answer checked.

It minimises `x' diag(h) x / 2 + g x` over `G x <= d`. Where h is 1 that is the nearest point to
`-g`. Where it is less, proximal steps make it so, and move the centre until it rests. Each row is
scaled by the size of its constraint, so tolerances are shares of that size.
"""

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

# In a move whose square is larger, rounding nears the tolerance, and the check would mean little.
_LONGEST = 1e12

# DAQP's tolerances are absolute, so the worst violation is scaled into this range.
_LEAST, _MOST = 1e-3, 1e4

# Proximal steps end when they are this share of the free variables, or of the pull of a price.
# They weigh little, so either leaves a gradient of about 1e-10.
_AT_REST, _AT_REST_PRICED = 1e-4, 1e-10
_ROUNDING = 1e-14
_MOST_STEPS = 12

# A larger matrix, with several rows for each variable, is passed a few rows at a time.
_SMALL, _TALL = 40_000, 3
MOST_ROUNDS = 100


class Guess(NamedTuple):
    """An answer that did not pass: the move from `-g`, and the rows that seemed active."""

    move: Array
    active: Array


class _Workspace:
    """DAQP with some of the rows. One thread uses it at a time."""

    __slots__ = ("G", "model", "multipliers", "rows")

    def __init__(self, G: Array, rows: Array, multipliers: Array) -> None:
        self.rows, self.G, self.multipliers = rows, G[rows], multipliers
        self.model: Any = None

    def solve(self, d: Array) -> Array | None:
        """The unchecked point nearest to 0."""
        if self.model is None:
            n = self.G.shape[1]
            if not len(d):
                return np.zeros(n)
            self.model = daqp.Model()
            self.model.settings = {"primal_tol": _SOLVER_TOLERANCE}
            warm = (self.multipliers > 0).astype(np.intc)
            status = self.model.setup(np.eye(n), np.zeros(n), self.G, d, None, warm)[0]
        else:
            status = self.model.update(bupper=d)
        if status < 0:
            return None
        y, _, status, info = self.model.solve()
        self.multipliers = info["lam"]
        return y if status == 1 else None


class QuickSolver:
    """One G and h, solved for many d and g. `has_bare_rows` if some rows have no size."""

    def __init__(self, G: Array, h: Array, is_priced: Array, *, has_bare_rows: bool) -> None:
        self.G, self.lengths, self.flat = G, lengths_of(G), int(np.sum(h < 1))
        self.is_large = G.size > _SMALL and len(G) > _TALL * G.shape[1]
        self._has_bare_rows, self._origin = has_bare_rows, np.zeros(len(h))
        self._first = len(h) - self.flat
        self._share, self._is_free = 1 - h[self._first :], ~is_priced[self._first :]
        self._G_flat = np.ascontiguousarray(G[:, self._first :])
        self._idle: list[_Workspace] = []

    def solve(self, d: Array, centre: Array, active: list[Array] | None = None) -> Array | Guess:
        """The move from `-g` to the optimum, given the slacks d at `-g` and its flat part.

        `active`, if given, receives the rows that have multipliers.
        """
        if not self.flat:
            return self.nearest(d, active)
        shift, last = np.zeros(self.flat), np.zeros(self.flat)
        for _ in range(_MOST_STEPS):
            found = self.nearest(d - self._G_flat.dot(shift), active)
            move = (found.move if isinstance(found, Guess) else found).copy()
            move[self._first :] += shift
            if isinstance(found, Guess):
                return Guess(move, found.active)
            x = centre + move[self._first :]
            free = self._is_free * (_AT_REST * np.abs(x * self._is_free).max())
            allowed = free + _AT_REST_PRICED * np.abs(centre) + _ROUNDING * move.dot(move) ** 0.5
            if (np.abs(x - last) * self._share <= allowed).all():
                return move
            last, shift = x, self._share * x
        rows: list[Array] = []
        self.nearest(d - self._G_flat.dot(shift), rows)
        return Guess(move, rows[-1] if rows else np.zeros(0, dtype=int))

    def nearest(self, d: Array, active: list[Array] | None = None) -> Array | Guess:
        """The point of `G y <= d` nearest to 0."""
        if not len(d) or (worst := -d[d.argmin()]) <= 0:
            if active is not None:
                active.append(np.zeros(0, dtype=int))
            return self._origin
        try:
            space = self._idle.pop()
        except IndexError:
            rows = np.flatnonzero((self.lengths > 0) & (not self.is_large))
            space = _Workspace(self.G, rows, np.zeros(len(rows)))
        scale = 1.0 if _LEAST < worst < _MOST else worst / (_LEAST if worst < 1 else _MOST)
        if not scale < _LONGEST:
            return Guess(self._origin, space.rows[:0])
        for _ in range(MOST_ROUNDS):
            is_whole = len(space.rows) == len(d) and not self.is_large
            passed = d if is_whole else d[space.rows]
            y = space.solve(passed if scale == 1 else passed / scale)
            if y is None:
                return Guess(self._origin, space.rows[:0])
            multipliers = space.multipliers
            if scale != 1:
                y, multipliers = y * scale, multipliers * scale
            slack, cost = d - self.G.dot(y), y.dot(y)
            tolerance = FEASIBLE * min(1.0, cost**0.5) if self._has_bare_rows else FEASIBLE
            is_feasible = slack[slack.argmin()] >= -tolerance
            if is_feasible or not self.is_large or not (wider := self._wider(space, slack)):
                break
            space = wider
        else:
            return Guess(y, space.rows[space.multipliers > 0])
        if is_feasible and cost < _LONGEST:
            error = multipliers.dot(space.G) + y
            if not len(multipliers) or (
                multipliers[multipliers.argmin()] >= 0
                and multipliers.dot(slack if is_whole else slack[space.rows]) <= _GAP * cost
                and error.dot(error) <= _STATIONARY * cost
            ):
                if active is not None:
                    active.append(space.rows[multipliers > 0])
                self._idle.append(space)
                return y
        guess = Guess(y, space.rows[multipliers > 0])
        if _LONGEST <= cost < np.inf:
            self._idle.append(space)
        return guess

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
        if len(rows) > 2 * (most := 4 * self.G.shape[1] + 100):
            distances = np.where(
                multipliers > 0, -np.inf, slack[rows] / nonzero(self.lengths[rows])
            )
            kept = np.argsort(distances)[:most]
            rows, multipliers = rows[kept], multipliers[kept]
        return _Workspace(self.G, np.append(rows, new), np.append(multipliers, np.zeros(len(new))))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_idle": []}
