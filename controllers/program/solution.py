"""The answers of a program."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

import polysets as ps
from controllers.checks import Array
from controllers.program.columns import Columns
from controllers.program.compiled import Compiled, Point
from controllers.program.expression import Expression, Operand, as_expression
from controllers.program.terms import Cost


class Solution:
    """An optimum. `solution[e]` is the value of an expression, worked out when it is read."""

    violated: tuple[str, ...] = ()
    """The names of the constraints that a relaxed program broke, worst first."""

    def __init__(
        self, compiled: Compiled, point: Point, costs: Sequence[Cost] | None = None
    ) -> None:
        self._compiled, self._point = compiled, point
        self._costs = compiled.costs if costs is None else costs

    def __getitem__(self, e: Operand) -> Any:
        rows = readable(e, self._compiled.columns).coefficients
        return rows @ self._values[: rows.shape[-1]]

    @property
    def cost(self) -> float:
        """The sum of all costs, with the prices of soft constraints."""
        return float(sum(cost.at(self._values) for cost in self._costs))

    @cached_property
    def _values(self) -> Array:
        return self._compiled.values(*self._compiled.absolute(self._point))

    def __repr__(self) -> str:
        return f"Solution(cost={self.cost:.6g})"


class Solutions:
    """The optima of many runs. `solutions[e]` has the runs first, and NaN where not `feasible`."""

    def __init__(self, compiled: Compiled, x: Array, q: Array, feasible: Array) -> None:
        self._compiled, self._x, self._q, self.feasible = compiled, x, q, feasible

    def __getitem__(self, e: Operand) -> Array:
        e = readable(e, self._compiled.columns)
        of_x, of_q = self._compiled.maps(e.coefficients)
        values = np.where(self.feasible, of_x @ self._x + of_q @ self._q, np.nan)
        return values.T.reshape(len(self.feasible), *e.shape)

    @property
    def cost(self) -> Array:
        """The cost of each run."""
        values = self._compiled.values(self._x, self._q)
        total = sum(cost.at(values) for cost in self._compiled.costs)
        return np.where(self.feasible, total, np.nan)

    def __repr__(self) -> str:
        return f"Solutions(runs={len(self.feasible)}, feasible={self.feasible.sum()})"


def readable(value: Operand, columns: Columns) -> Expression:
    """An expression whose variables and parameters these columns have."""
    e = as_expression(value, columns, "the expression")
    if e.coefficients.shape[-1] <= columns.width:
        return e
    if e.coefficients[..., columns.width :].any():
        raise ps.ArgumentError(f"{e} is newer than this solution. Solve the program again.")
    return Expression(e.coefficients[..., : columns.width], columns)
