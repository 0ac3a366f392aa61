"""A program whose constraints may be broken, as little as they must."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

import polysets as ps
from controllers.checks import Array
from controllers.program.columns import Columns, Symbol
from controllers.program.compiled import Compiled, ConflictError
from controllers.program.parameters import joined_values
from controllers.program.solution import Solution
from controllers.program.terms import Cost, Requirement, stacked

# The cost is minimised within this much more than the least violations, so that there is room.
_ROOM = 1e-7

# A least violation below this may be none, since its square is at the solvers' tolerance.
_NONE = 1e-4


class Relaxed:
    """The least violation of a program's constraints, and among such plans the least cost.

    Each requirement and step has one violation: the share of their size by which its rows must be
    widened. The sum of the squares of these is least. Where the program is feasible they are 0.
    """

    def __init__(
        self,
        columns: Columns,
        costs: Sequence[Cost],
        kept: Sequence[Requirement],
        others: Sequence[Requirement],
    ) -> None:
        self._columns, self._costs, self._kept, self._others = columns, costs, kept, others

    def solve(self, /, **parameters: ArrayLike) -> Solution:
        """The plan of least violation. It fails only if the constraints that are kept conflict."""
        p = joined_values(self._columns.of_kind("parameter", "margin"), parameters)
        exact, least, cheapest, parts = self._programs
        point, first = least.solve(p), self._columns.width
        x, q = least.absolute(point)
        values = least.values(x, q)
        violations = values[first:].copy()
        if not (violations > _NONE).any():
            with suppress(ConflictError, ps.SolverError):
                return Solution(exact, exact.solve(p))
        # Any plan of least violation will do if the solvers cannot compare their costs.
        solution = Solution(least, point, self._costs)
        with suppress(ConflictError, ps.SolverError):
            wider = np.insert(p, least.count, violations + _ROOM * (1 + violations))
            solution = Solution(cheapest, cheapest.solve(wider))

        values[first:], found = 0.0, []
        for part, sizes, start in parts:
            moved = np.reshape(parameters[part.margin], sizes.shape) if part.margin else 0 * sizes
            excess = (part.vectors @ values - part.bounds + moved) / sizes
            for k in np.flatnonzero(violations[start : start + len(sizes)] > _ROOM):
                row = k * sizes.shape[1] + excess[k].argmax()
                if excess[k].max() > _ROOM:
                    found.append((-excess[k].max(), part.words(row, moved.flat[row])))
        solution.violated = tuple(dict.fromkeys(name for _, name in sorted(found)))
        return solution

    @cached_property
    def _programs(
        self,
    ) -> tuple[Compiled, Compiled, Compiled, list[tuple[Requirement, Array, int]]]:
        """The program itself, the one for the violations, the one for the cost, and their rows."""
        columns, first = self._columns, self._columns.width
        order = {symbol.name: i for i, symbol in enumerate(columns.of_kind("margin"))}

        def compiled(columns: Columns, costs: Sequence[Cost], parts: list[Requirement]) -> Compiled:
            parts = sorted([*self._kept, *parts], key=lambda part: order.get(part.margin or "", 0))
            return Compiled(columns, costs, parts)

        sides = [(side, k) for k, part in enumerate(self._others) for side in part.sides()]
        exact = paired = compiled(columns, self._costs, list(self._others))
        if len(sides) > len(self._others):
            paired = compiled(columns, self._costs, [side for side, _ in sides])
        ends = np.cumsum([part.bounds.size for part in paired.parts])
        sizes_of = dict(zip(paired.parts, np.split(paired.sizes, ends), strict=False))

        starts = np.cumsum([0] + [len(part.bounds) for part in self._others])
        count, parts = int(starts[-1]), []
        for side, k in sides:
            sizes, steps = sizes_of[side].reshape(side.bounds.shape), np.arange(len(side.bounds))
            rows = stacked([side], np.arange(first + count)).reshape(*sizes.shape, -1)
            rows[steps, :, first + starts[k] + steps] = -sizes
            parts.append((replace(side, vectors=rows, F=None), sizes, int(starts[k])))
        wide = [part for part, _, _ in parts]
        free = Symbol("the violations", "variable", (count,), first)
        given = Symbol("the violations", "parameter", (count,), first)
        squares = [Cost("the violations", np.eye(count, first + count, first), False)]
        least = compiled(columns.extended(free), squares, wide)
        return exact, least, compiled(columns.extended(given), self._costs, wide), parts
