"""The solvers behind the first: for far optima, thin feasible sets, and proofs that there is none.

Here x is measured from the origin, since a far centre would leave its rounding in the answer.
Any guess is finished by descent and then checked.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

import polysets as ps
from controllers.checks import Array
from controllers.program.descent import FLAT, Face, descend
from controllers.program.exact import nonzero
from controllers.program.quick import FEASIBLE, MOST_ROUNDS, Guess, QuickSolver

# A worst-case disturbance can leave exactly one feasible plan, which rounding then loses. The rows
# are then widened as far as it takes, up to this.
WIDEST = 1e-7

# The size of a row is at least this share of its terms, so that their rounding meets the tolerance.
_TERMS = 1e-5

# A point this many times farther out than the data is not trusted to set its own tolerance.
_WILD = 1e6

# The rounding of one sum, and how many times that may pile up in a solver.
_ROUNDING, _PILED = 4 * np.finfo(float).eps, 100

# An error in the gradient below this share of its terms is rounding.
_LEVEL = 2e-12

# A centre this many times farther than the nearest constraint is worth a rough guess.
_FAR = 1e4

# Squares of larger numbers come near overflow.
_OVERFLOW = 1e100

# HiGHS takes a huge bound for an infinite one, so violations are scaled down to this.
_HIGHS_RANGE = 1e4

# The feasible point is sought this far inside the rows.
_INSIDE = 0.01


class NoSolutionError(Exception):
    """The rows that have `blame` conflict, unless all are `widening` wider."""

    def __init__(self, widening: float, blame: Array) -> None:
        self.widening, self.blame = widening, blame


@dataclass
class Instance:
    """One QP: `x' diag(h) x / 2 + g x` over `G x <= d`.

    `terms` is the size of the numbers behind d, and their rounding may not come near `widest`.
    """

    quick: QuickSolver
    h: Array
    g: Array
    d: Array
    terms: Array
    widest: Array

    def solve(self, guess: Guess) -> tuple[Array, Array]:
        """The optimum and its multipliers, or an error."""
        if not (np.abs(np.concatenate([self.d, self.g])) < _OVERFLOW).all():
            raise ps.SolverError("A parameter is so large that the program's data would overflow.")
        for x, face in self._starts(guess):
            sizes = self.sizes(x)
            widening = ((self.quick.G @ x - self.d) / sizes).max(initial=0.0)
            is_last = not face.rows
            if widening <= FEASIBLE and (found := self._finished(self.d, x, face)):
                return found
            # Unequal amounts keep many rows from meeting in one point, where descent cycles.
            uneven = 1 + np.arange(len(sizes)) * 0.618034 % 1
            for room in (FEASIBLE / 5, WIDEST / 50, WIDEST / 5):
                if widening + 2 * room <= WIDEST and (widening <= FEASIBLE or is_last):
                    wider = self.d + (widening + room * uneven) * sizes
                    if found := self._finished(wider, x, self._face()):
                        return found
        raise ps.SolverError(
            "No solver gave a plan that passed its check, so there is no input. The state or "
            "the set point may be far larger than the constraints, or the state on the very "
            "edge of the feasible region."
        )

    def sizes(self, x: Array | None) -> Array:
        """What each row's tolerance is a share of, at x or before any point is known."""
        return np.maximum(self._own_sizes, _TERMS * self._terms_at(x))

    @cached_property
    def _reach(self) -> float:
        """How far out the data lie: the worst violation at the origin, and the centre."""
        lengths = self.quick.lengths
        worst = (-self.d / nonzero(lengths))[lengths > 0].max(initial=0.0)
        return float(worst + np.linalg.norm(self.g))

    @cached_property
    def _own_sizes(self) -> Array:
        bounds, is_fixed = self.quick.bounds, self.quick.lengths == 0
        bare = np.where(is_fixed, np.maximum(self.terms, 1.0), min(1.0, self._reach) or 1.0)
        return np.where(bounds > 0, bounds, bare)

    def _terms_at(self, x: Array | None) -> Array:
        """The size of the numbers behind each slack, where their rounding could matter."""
        terms = self.terms.copy()
        if x is not None:
            x = np.minimum(np.abs(x), _WILD * self._reach)
            rows = np.flatnonzero(_TERMS * np.linalg.norm(x) * self.quick.lengths > self._own_sizes)
            terms[rows] += np.abs(self.quick.G[rows]) @ x
        return terms

    def _starts(self, guess: Guess) -> Iterator[tuple[Array, Face]]:
        """Points that may be feasible, on their faces, from the cheapest source on."""
        if len(guess.active) and np.isfinite(guess.move).all():
            yield self._on_face(guess.move - self.g, guess.active)
        if is_far := np.linalg.norm(self.g) > _FAR:
            yield self._on_face(*self.quick.roughly(self.d, self.g))
        found, rows = self._by_least_squares(guess.tried)
        if found is not None:
            yield found
            if not is_far and len(self.g):
                yield self._on_face(*self.quick.roughly(self.d, self.g))
        if (x := self._feasible_point(rows)) is not None:
            yield x, self._face()

    def _face(self, active: Array | None = None) -> Face:
        rows = np.zeros(0, dtype=int) if active is None else active
        return Face(self.quick.G, self.quick.lengths, self.h, rows)

    def _on_face(self, x: Array, active: Array) -> tuple[Array, Face]:
        face = self._face(active)
        return face.onto(x, self.d), face

    def _finished(self, d: Array, start: Array, face: Face) -> tuple[Array, Array] | None:
        """Descend, and check feasibility, complementarity and the gradient. NaN fails."""
        G, h, g = self.quick.G, self.h, self.g
        x, multipliers = descend(face, d, g, start)
        left, tolerance, held = G @ x, FEASIBLE * self.sizes(x), multipliers > 0
        near, rounding = d - left <= tolerance, _ROUNDING * self._terms_at(x)
        # However wide the rows were made, the true ones must hold to their own sizes.
        allowed = np.maximum(WIDEST * self._own_sizes + tolerance, _PILED * rounding)
        terms = np.linalg.norm(x) + np.linalg.norm(g) + multipliers @ self.quick.lengths
        error = np.linalg.norm(h * x + g + multipliers[held] @ G[held])
        is_right = (
            (left <= d + tolerance).all()
            and (left <= self.d + np.minimum(allowed, 2 * WIDEST * self.widest)).all()
            and (rounding[near] <= WIDEST * self.widest[near]).all()
            and near[held].all()
            and error
            <= 2 * FLAT * np.linalg.norm((h * x + g) / np.sqrt(nonzero(h))) + _LEVEL * terms
        )
        return (x, multipliers) if is_right else None

    def _by_least_squares(self, rows: Array) -> tuple[tuple[Array, Face] | None, Array]:
        """The point nearest to `-g` (Lawson and Hanson), on its face, and the rows tried."""
        from scipy.optimize import nnls

        quick, x = self.quick, -self.g
        G, lengths, n = quick.G, quick.lengths, len(x)
        distances = (self.d - G @ x) / nonzero(lengths)
        rows = np.union1d(rows, quick.first_rows)
        face, worst = self._face(), -distances[lengths > 0].min(initial=0.0)
        for _ in range(MOST_ROUNDS if worst else 0):
            new = quick.most_violated(self.d - G @ x + FEASIBLE * self.sizes(x), rows)
            if face.rows and not len(new):
                break
            rows = np.append(rows, new)
            if not len(rows):
                break
            system = -np.vstack([G[rows].T / lengths[rows], distances[rows] / worst])
            weights, residual = np.zeros(len(rows)), 0.0
            with suppress(RuntimeError):
                target = np.append(np.zeros(n), 1.0)
                weights, residual = nnls(system / np.linalg.norm(system, axis=0), target)
            if not residual > 1 / _WILD**2:
                return None, rows
            x, face = self._on_face(-self.g, rows[weights > 0])
        return (x, face), rows

    def _feasible_point(self, rows: Array) -> Array | None:
        """A point well inside the rows, or else the one that breaks them least, by HiGHS."""
        G, sizes = self.quick.G, self.sizes(None)
        d, rows = self.d / sizes, np.union1d(rows, np.flatnonzero(self.quick.lengths == 0))
        for _ in range(MOST_ROUNDS):
            if (found := _least_widening(G[rows] / sizes[rows, None], d[rows])) is None:
                break
            x, widening, weights = found
            if widening > WIDEST / 2:
                blame = np.zeros(len(d))
                blame[rows] = weights / sizes[rows]
                raise NoSolutionError(widening, blame)
            new = self.quick.most_violated(self.d - G @ x + max(widening, 0.0) * sizes, rows)
            if not len(new):
                return x
            rows = np.append(rows, new)
        return None


def _least_widening(G: Array, d: Array) -> tuple[Array, float, Array] | None:
    """The least t, and its x and multipliers, with `G x <= d + t`."""
    from scipy.optimize import linprog

    # HiGHS would drop a column's small entries.
    peaks = nonzero(np.abs(G).max(axis=0, initial=0.0))
    size = max(1.0, -d.min(initial=0.0) / _HIGHS_RANGE)
    for method, tolerance in [("highs", 1e-9), ("highs-ipm", 1e-9), ("highs", 1e-7)]:
        answer = linprog(
            np.append(np.zeros(len(peaks)), 1.0),
            np.column_stack([G / peaks, -np.ones(len(d))]),
            d / size,
            bounds=[(None, None)] * len(peaks) + [(-_INSIDE / size, None)],
            method=method,
            options={f"{side}_feasibility_tolerance": tolerance for side in ("primal", "dual")},
        )
        if answer.status == 0:
            return answer.x[:-1] * size / peaks, answer.fun * size, -answer.ineqlin.marginals
    return None
