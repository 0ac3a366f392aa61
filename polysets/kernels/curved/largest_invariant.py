"""The largest invariant ellipsoid about the origin, by semidefinite programs.

With the shape Q, one step under M and a sum of ellipsoids `G u` stays inside if
`Q >= b M Q M' + sum(G G' / p)` for weights with `1 / b + sum(p) <= 1`. For one point or one
centred ellipsoid that is also necessary (the S-lemma). Only the product of b and Q is not convex.
Each round linearises it to move every b within a trust region, and then solves for Q exactly.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from polysets.errors import NoInvariantSetError, SolverError
from polysets.kernels.arrays import Array, row_norms
from polysets.kernels.curved.reach import require_weights
from polysets.kernels.solvers.cone import CONE_CHECK, ConeProgram

# The search ends when a round promises less than this in the logarithm of the objective.
_SETTLED = 1e-6
_MAX_ROUNDS = 40

# A round may change each `b - 1` by a factor of up to e to this power.
_WIDEST_TRUST = 1.5

# Every ellipsoid is tested apart from its program, so an answer this good is not solved again.
_ACCURATE = 2e-7

# A shape whose semi-axes lie within this factor of 1 was found in coordinates good enough.
_ROUND = 3.0
_MAX_RECENTRINGS = 6

# Once the smallest ellipsoid takes less than this share of the rows, there is room to start from.
_ROOMY = 0.9

# A list can contract far more slowly together than any of its matrices does. This many quarterings
# of the rate cover that.
_MAX_QUARTERINGS = 10

# Shares of a step's decay that are kept in hand, in turn, against the solver's and later rounding.
_RESERVES = (1e-8, 1e-6, 1e-4, 1e-2)

# The search keeps this much, or it could end at rates that leave the last program no room.
_SEARCH_RESERVE = 2e-6

# The trust region shrinks if a round gains less than the first share of what it promised, and
# grows past the second. These are the textbook values.
_POOR, _GOOD = 0.25, 0.75


class Case(NamedTuple):
    """A matrix, and the factors of the ellipsoids whose sum is added. There may be none."""

    M: Array
    factors: list[Array]


class Answer(NamedTuple):
    """A shape, each case's `b - 1`, and the logarithm of what is maximised."""

    shape: Array
    rates: Array
    merit: float


_Solve = Callable[[Answer, float], Answer | None]


def largest_factors(cases: Sequence[Case], rows: Array, rate: float) -> Iterator[Array]:
    """Factors of the largest ellipsoid with `rows x <= 1`, each with more in hand than the last.

    The very last has nothing in hand, for a problem that leaves no room at all.
    `rate` is 1 less the largest squared spectral radius, and 0 if a matrix is marginally stable.
    The unit ball should be of about the answer's size.
    """
    search = _Search(cases, rows, rate)
    if rate and len(_matrices(cases)) > 1:
        search.require_common_shape()
    is_disturbed = any(case.factors for case in cases)
    start = search.roomy_start() if is_disturbed else search.start(0.0)
    # The last program starts from a round answer, which gives the shape its last digits.
    best = start and search.rounded(start, 0.0)
    if best is None:
        return
    if is_disturbed:
        best = _improved(best, partial(search.largest, reserve=_SEARCH_RESERVE), search.recentred)
    for reserve in _RESERVES if rate else ():
        if (found := search.rounded(best, reserve)) is None:
            break
        yield search.basis.copy()
        best = found
    if search.rounded(best, 0.0) is not None:
        yield search.basis.copy()


def _improved(
    best: Answer, solve: _Solve, accept: Callable[[Answer], Answer], enough: float = np.inf
) -> Answer:
    """Move the rates while that pays. Every answer that is kept comes from an exact program."""
    trust = _WIDEST_TRUST
    for _ in range(_MAX_ROUNDS):
        guess = solve(best, trust) if best.merit < enough else None
        if guess is None or guess.merit - best.merit < _SETTLED:
            break
        found, promised = solve(guess, 0.0), guess.merit - best.merit
        gained = -np.inf if found is None else found.merit - best.merit
        if gained < _POOR * promised:
            trust /= 3
        elif gained > _GOOD * promised:
            trust = min(_WIDEST_TRUST, 2 * trust)
        if found is not None and gained > 0:
            best = accept(found)
    return best


class _Search:
    """The programs, in coordinates `x = basis y` that follow the best shape so far."""

    def __init__(self, cases: Sequence[Case], rows: Array, rate: float) -> None:
        self._given, self._cases, self._rows, self._rate = cases, list(cases), rows, rate
        self.basis = self._identity = np.eye(rows.shape[1])

    def start(self, rate: float) -> Answer:
        """The unit ball, with one rate for all cases that are disturbed."""
        rates = np.array([rate * bool(case.factors) for case in self._cases])
        return Answer(self._identity, rates, -np.inf)

    def recentred(self, answer: Answer) -> Answer:
        """Make this answer the unit ball."""
        self.basis = self.basis @ np.linalg.cholesky(answer.shape)
        inverse = np.linalg.inv(self.basis)
        self._cases = [
            Case(inverse @ M @ self.basis, [inverse @ G for G in factors])
            for M, factors in self._given
        ]
        return answer._replace(shape=self._identity)

    def rounded(self, at: Answer, reserve: float) -> Answer | None:
        """The largest shape at these rates, solved again until it is round in its coordinates."""
        for _ in range(_MAX_RECENTRINGS):
            if (found := self.largest(at, 0.0, reserve)) is None:
                return None
            at = self.recentred(found)
            if np.abs(np.log(np.linalg.eigvalsh(found.shape))).max() <= 2 * np.log(_ROUND):
                break
        return at

    def largest(self, at: Answer, trust: float, reserve: float = 0.0) -> Answer | None:
        """The shape of most volume."""
        program = ConeProgram()
        Q, rows = program.symmetric(len(self.basis)), self._rows @ self.basis
        moves = self._require_invariance(program, Q, at, trust, reserve)
        program.require("nonnegative", lambda y: 1 - (rows @ y[Q] * rows).sum(axis=1))
        size = program.root_of_determinant(Q)
        y = _solved(program, size)
        if y is None or np.linalg.eigvalsh(y[Q])[0] <= 0:
            return None
        merit = np.linalg.slogdet(y[Q])[1] / 2 + np.linalg.slogdet(self.basis)[1]
        return Answer(y[Q], at.rates * y[moves], float(merit))

    def roomy_start(self) -> Answer | None:
        """Rates at which some invariant ellipsoid fits the rows, if a program finds any."""
        push = max(sum(np.linalg.norm(G, 2) for G in case.factors) for case in self._cases)
        rate, unit = min(self._rate / 2, float(push)), max(1.0, float(push) / self._rate)

        def smallest(at: Answer, trust: float) -> Answer | None:
            program = ConeProgram()
            Q, rows = program.symmetric(len(self.basis)), self._rows @ self.basis
            moves = self._require_invariance(program, Q, at, trust, 0.0, unit)
            least = program.variable()
            program.require("semidefinite", lambda y: y[Q])
            program.require("nonnegative", lambda y: -y[least] - (rows @ y[Q] * rows).sum(axis=1))
            if (y := _solved(program, least)) is None:
                return None
            share = unit * np.sqrt(max(-float(y[least]), CONE_CHECK))
            return Answer(y[Q], at.rates * y[moves], float(-np.log(share)))

        starts = (self.start(rate / 4**k) for k in range(_MAX_QUARTERINGS))
        first = next(filter(None, (smallest(start, 0.0) for start in starts)), None)
        if first is None:
            return None
        best = _improved(first, smallest, lambda answer: answer, -np.log(_ROOMY))
        if best.merit < -CONE_CHECK:
            raise NoInvariantSetError(
                "W leaves no room for an invariant ellipsoid in X: the smallest one found needs "
                f"{np.exp(-best.merit):.4g} times the distance from its centre to a row of X. "
                "Shrink W, widen X, or try maximal_invariant_set, since a polytope may still fit."
            )
        return best._replace(shape=self._identity)

    def require_common_shape(self) -> None:
        """Move to the coordinates of a shape that every matrix shrinks."""
        program = ConeProgram()
        Q, spare = program.symmetric(len(self.basis)), program.variable()
        for M in _matrices(self._cases):
            D = self._weighing(M)

            def decay(y: Array, M: Array = M, D: Array = D) -> Array:
                return np.asarray(D @ (y[Q] - M @ y[Q] @ M.T) @ D - y[spare] * self._identity)

            program.require("semidefinite", decay)
        program.require("zero", lambda y: np.trace(y[Q]) - len(Q))
        y = program.maximize(lambda y: y[spare]).point
        if y[spare] <= CONE_CHECK or np.linalg.eigvalsh(y[Q])[0] <= 0:
            raise NoInvariantSetError(
                "The matrices have no common invariant ellipsoid: each is stable, but no quadratic "
                "form falls under all of them. Narrow their range, choose another gain, or try "
                "maximal_invariant_set, since a polytope may still exist."
            )
        rows = self._rows @ self.basis @ np.linalg.cholesky(y[Q])
        self.recentred(Answer(y[Q] / row_norms(rows).max() ** 2, np.zeros(0), -np.inf))

    def _weighing(self, M: Array) -> Array:
        """A congruence that brings the little that slow modes shrink in a step to a size of 1."""
        values, vectors = np.linalg.eigh(self._identity - M @ M.T)
        return np.asarray(vectors / np.sqrt(np.abs(values) + (self._rate or 1.0)) @ vectors.T)

    def _require_invariance(
        self,
        program: ConeProgram,
        Q: Array,
        at: Answer,
        trust: float,
        reserve: float,
        unit: float = 1.0,
    ) -> Array:
        """Each case's inequality, with its factors over `unit`. Returns the rates' multiples."""
        moves = program.variable(len(self._cases))
        if trust:
            program.require(
                "nonnegative",
                lambda y: np.append(y[moves] - np.exp(-trust), np.exp(trust) - y[moves]),
            )
        else:
            program.require("zero", lambda y: y[moves] - 1)
        for (M, factors), rate, move in zip(self._cases, at.rates, moves, strict=True):
            self._require_case(
                program, Q, Case(M, [G / unit for G in factors]), at.shape, rate, move, reserve
            )
        return moves

    def _require_case(
        self,
        program: ConeProgram,
        Q: Array,
        case: Case,
        around: Array,
        rate: float,
        move: Array,
        reserve: float,
    ) -> None:
        """Here `b = 1 + rate move`, and q scales the inverse weights of the factors."""
        D = self._weighing(case.M)
        DM, parts = D @ case.M, [D @ G for G in case.factors]
        sizes = np.array([np.linalg.norm(G, 2) for G in parts])
        guess = sizes / sizes.sum() if parts else sizes
        weights = rate / (1 + rate) * guess[:, None, None]
        shapes = np.reshape([G @ G.T for G in parts], (-1, *D.shape)) / weights
        q, slope = program.variable(len(parts)), rate * DM @ around @ DM.T

        def spare_room(y: Array) -> Array:
            step = D @ y[Q] @ D - (1 + rate) * DM @ y[Q] @ DM.T - (y[move] - 1) * slope
            return np.asarray(step - np.tensordot(y[q], shapes, 1) - reserve * self._identity)

        program.require("semidefinite", spare_room)
        if parts:
            require_weights(program, move, q, guess, rate)


def _matrices(cases: Sequence[Case]) -> list[Array]:
    return list({case.M.tobytes(): case.M for case in cases}.values())


def _solved(program: ConeProgram, objective: Array) -> Array | None:
    """The best point, or None if there is none or too little room to find it."""
    try:
        found = program.maximize(lambda y: y[objective], _ACCURATE)
    except SolverError:
        return None
    return found.point if np.isfinite(found.value) else None
