"""One expression at the optimum, as a function of the parameters: the path of a control step."""

from __future__ import annotations

from copy import copy, deepcopy

import numpy as np

from controllers.checks import Array
from controllers.program.batch import solve_all
from controllers.program.compiled import Point
from controllers.program.expression import Operand
from controllers.program.program import Program
from controllers.program.quick import Guess
from controllers.program.solution import Solution, readable

# Margins with at most this many entries as columns are quicker to apply in the one product.
_FEW = 8_000


class Function:
    """`f(p)` is the flat value of e at the optimum, and a point that `f.solution` can unfold.

    p joins all parameters in the order of their declaration, with the margins last. It is neither
    checked nor copied.
    """

    def __init__(self, program: Program, e: Operand) -> None:
        self._compiled = compiled = program.compile()
        self._of_x, self._of_q = compiled.maps(readable(e, compiled.columns).coefficients)
        start = np.vstack([compiled.start, self._of_q - self._of_x @ compiled.g])
        self._slopes, self._constants = start[:, :-1].copy(), start[:, -1].copy()
        self._rows, self._first = len(compiled.D), len(compiled.start)
        self._margins = len(compiled.shifts)
        if len(start) * self._margins <= _FEW:
            moved = -np.eye(len(start), self._margins) * compiled.shifts
            self._slopes, self._margins = np.hstack([self._slopes, moved]), 0

    def __call__(self, p: Array) -> tuple[Array, tuple[Array, Array, bool]]:
        """The value and the point, or the program's error."""
        compiled, quick = self._compiled, self._compiled.quick
        start = self._slopes.dot(p[: compiled.count] if self._margins else p)
        start += self._constants
        if self._margins:
            moving = start[: self._margins]
            moving -= p[compiled.count :] * compiled.shifts
        if quick.flat:
            move = quick.solve(start[: self._rows], start[self._rows : self._first])
        else:
            move = quick.nearest(start[: self._rows])
        if move is quick.origin:
            return start[self._first :], (move, p, True)
        if isinstance(move, Guess):
            point = compiled.with_care(p, move)
            return self._of_x @ point.x + self._of_q @ compiled.absolute(point)[1], point
        value = self._of_x.dot(move)
        value += start[self._first :]
        return value, (move, p, True)

    def solution(self, point: tuple[Array, Array, bool]) -> Solution:
        """The whole optimum at a point that a call returned."""
        return Solution(self._compiled, Point(*point))

    def many(self, P: Array, margins: Array | None = None) -> tuple[Array, Array]:
        """The values for the rows of P, or NaN, and which are feasible. Runs share the margins."""
        count = self._compiled.count
        q = np.ones((count + 1, len(P)))
        q[:count] = P[:, :count].T
        margins = P[:1, count:].ravel() if margins is None else margins
        values, feasible = solve_all(self._compiled, q, margins, self._of_x)
        values += self._of_q @ q
        values[:, ~feasible] = np.nan
        return values.T, feasible

    def __deepcopy__(self, memo: dict[int, object]) -> Function:
        twin = copy(self)
        twin._compiled = deepcopy(self._compiled, memo)
        return twin
