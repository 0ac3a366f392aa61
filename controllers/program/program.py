"""A builder of parametric quadratic programs, for MPC."""

from __future__ import annotations

from collections.abc import Iterable
from types import EllipsisType
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

import polysets as ps
from controllers.program.batch import solve_all
from controllers.program.columns import Columns, Symbol
from controllers.program.compiled import Compiled
from controllers.program.exact import product
from controllers.program.expression import Comparison, Expression, Operand, as_expression
from controllers.program.membership import Addition, vectors_of
from controllers.program.parameters import joined_values, values_of_runs
from controllers.program.prediction import calming_gain, predicted
from controllers.program.region import feasible_region
from controllers.program.relaxed import Relaxed
from controllers.program.solution import Solution, Solutions
from controllers.program.terms import Cost, Name, Requirement, weight_factor


class Program:
    """A quadratic program that is written once, and solved for many values of its parameters.

    Parameters, variables and trajectories are affine expressions with NumPy's operators. The first
    `solve` compiles the program, and later ones start from the last active set. Every answer is
    checked, and meets each constraint to 1e-9 of its bound, or to 1e-7 at the very edge of the
    feasible region. A call that fails changes nothing. Threads may share a finished program.

    >>> import controllers as ct, polysets as ps
    >>> qp = ct.Program()
    >>> x, limit = qp.parameter("x", 1), qp.parameter("limit", 1)
    >>> z, v = qp.trajectory(1, 1, x, steps=3)
    >>> qp.minimize(z)
    >>> _ = qp.require(v >= -limit, name="the brake")
    >>> qp.solve(x=4, limit=1.5)[z].ravel().round(6) + 0.0
    array([4. , 2.5, 1. , 0. ])
    """

    def __init__(self) -> None:
        self._columns = Columns()
        self._costs: list[Cost] = []
        self._calls: list[Addition] = []
        self._compiled: Compiled | None = None

    @property
    def parameters(self) -> dict[str, tuple[int, ...]]:
        """The shape of each parameter by its name, in the order of declaration, margins last."""
        return {s.name: s.shape for s in self._columns.of_kind("parameter", "margin")}

    def parameter(self, name: str, size: int | tuple[int, int] = 1) -> Expression:
        """A vector, or rows of vectors, whose value `solve` takes under this name."""
        self._require_new(name, "name")
        return self._declare(name, "parameter", size)

    def variable(self, size: int | tuple[int, int] = 1, name: str | None = None) -> Expression:
        """A vector, or rows of vectors, that the program chooses."""
        name = name or f"variable {len(self._columns.of_kind('variable')) + 1}"
        return self._declare(name, "variable", size)

    def trajectory(
        self,
        A: ArrayLike,
        B: ArrayLike,
        start: Operand,
        steps: int,
        *,
        disturbance: Operand | None = None,
        K: ArrayLike | None = None,
    ) -> tuple[Expression, Expression]:
        """The `steps + 1` states and `steps` inputs of `z+ = A z + B v + disturbance`, as rows.

        The inputs are free. `disturbance` is one vector, or a row for each step. K changes only
        rounding and ties: the variables are `v - K z`. The default keeps growing modes in check.
        """
        A = ps.arguments.as_square(A, "A")
        B = ps.arguments.as_matrix(B, "B", rows=len(A))
        (n, m), first, steps = B.shape, self._columns.width, ps.arguments.as_count(steps, "steps")
        columns = self._columns.extended(Symbol("a trajectory", "variable", (steps, m), first))
        columns.require_room((steps + 1) * (n + m), f"a trajectory of {steps:,} steps")
        z0 = self._own(start, "start")
        w = self._own(np.zeros(n) if disturbance is None else disturbance, "disturbance")
        if z0.size != n:
            raise ps.ArgumentError(f"start must have the {n} entries of a state, unlike {z0}.")
        if w.size != n and w.shape != (steps, n) and (n, w.shape) != (1, (steps,)):
            raise ps.ArgumentError(
                f"disturbance must have the shape ({n},) or ({steps}, {n}), unlike {w}."
            )
        pushes = w.coefficients.reshape(-1, n, w.coefficients.shape[-1])
        pushes = np.broadcast_to(pushes, (steps, *pushes.shape[1:]))
        K = calming_gain(A, B, steps) if K is None else ps.arguments.as_matrix(K, "K", m, n)
        z, v = predicted(A, B, K, z0.coefficients.reshape(n, -1), pushes, first, steps)
        self._columns, self._compiled = columns, None
        return Expression(z, columns, np.arange(steps + 1)), Expression(
            v, columns, np.arange(steps)
        )

    def minimize(self, e: Operand, weight: ArrayLike = 1.0, *, name: str | None = None) -> None:
        """Add `e' weight e` to the cost, for each row of e.

        The weight is a number, a diagonal or a positive semidefinite matrix.
        """
        name = name or f"cost {len(self._costs) + 1}"
        vectors = vectors_of(self._own(e, name), None, name)[0]
        if vectors.size:
            rows = product(weight_factor(weight, name, vectors.shape[1]), vectors)
            self._costs.append(Cost(name, rows.reshape(-1, rows.shape[-1]), False))
            self._compiled = None

    def minimize_linear(self, e: Operand, *, name: str | None = None) -> None:
        """Add one number to the cost, such as `c @ e` or `e.sum()`."""
        name = name or f"cost {len(self._costs) + 1}"
        if (e := self._own(e, name)).size != 1:
            raise ps.ArgumentError(f"{name} must be one number, unlike {e}. Use c @ e or e.sum().")
        self._costs.append(Cost(name, e.coefficients.reshape(1, -1), True))
        self._compiled = None

    def require(
        self,
        e: Operand | Comparison,
        S: ps.ConvexSet | EllipsisType | None = ...,
        soft: ArrayLike | None = None,
        name: Name | None = None,
        *,
        margin: str | ArrayLike | None = None,
    ) -> int:
        """Require a comparison, or that each row of e lies in a polytope or a zonotope S.

        Nothing of S is listed. An S of None is no constraint. Returns the constraint's number.

        Parameters
        ----------
        soft
            Lets the constraint be broken at this price, for each unit of distance in the 1-norm:
            one number, or one for each entry. A price above every multiplier is exact: the
            constraint is then broken only where it must be.
        name
            For messages and `relaxed`. A function of a row's index and bound can name each row.
        margin
            Moves the rows of `S.inequalities()` inward, with a row for each row of e: the values,
            or the name of a new parameter that will hold them.
        """
        if name is not None and not isinstance(name, str) and not callable(name):
            raise ps.ArgumentError(f"name must be a string, not {name!r:.60}.")
        number, rows = len(self._calls) + 1, self._calls[-1].rows if self._calls else 0
        label = name if isinstance(name, str) else f"constraint {number}"
        call = Addition(self._columns, name or label, label, soft, rows)
        if isinstance(e, Comparison):
            if (S is not ... and S is not None) or margin is not None:
                raise ps.ArgumentError(f"{label} is a comparison, so it takes no set or margin.")
            self._own(e.left, label)
            call.compare(e)
        elif isinstance(e, bool | np.bool_) or getattr(e, "dtype", None) == np.dtype(bool):
            raise ps.ArgumentError(f"{label} compares constants. One side must be an expression.")
        else:
            e = self._own(e, label)
            if S is ...:
                raise ps.ArgumentError(f"{label} needs a set, or a comparison such as e <= 0.")
            if isinstance(margin, str):
                self._require_new(margin, "margin")
                S = ps.Polytope.whole_space(e.shape[-1] if e.shape else 1) if S is None else S
            if S is not None:
                call.contain(e, S, margin)
        self._columns, self._compiled = call.columns, None
        self._costs += call.costs
        self._calls.append(call)
        return number

    def compile(self) -> Compiled:
        """Prepare the solvers now, so that the first `solve` need not."""
        if self._compiled is None:
            self._columns.require_room(self._calls[-1].rows if self._calls else 0, "all its terms")
            self._compiled = Compiled(self._columns, self._costs, _parts(self._calls))
        return self._compiled

    def solve(self, /, **parameters: ArrayLike) -> Solution:
        """The optimum, or an `InfeasibleError` that names the constraints in conflict.

        Where several plans cost the same, the one with small variables is preferred.
        """
        p = joined_values(self._columns.of_kind("parameter", "margin"), parameters)
        compiled = self.compile()
        return Solution(compiled, compiled.solve(p))

    def solve_many(self, /, **parameters: ArrayLike) -> Solutions:
        """The optima of many runs, far quicker than one by one if they share active constraints.

        Each parameter has one value, or one for each run along a first axis. Margins have one.
        """
        q, margins = values_of_runs(self._columns.of_kind("parameter", "margin"), parameters)
        compiled = self.compile()
        x, feasible = solve_all(compiled, q, margins, np.eye(len(compiled.h)))
        return Solutions(compiled, x, q, feasible)

    def relaxed(self, keep: Iterable[Name | int] | str = ()) -> Relaxed:
        """The program as it is now, with a `solve` that breaks constraints as little as it must.

        Those whose names or numbers are in `keep` stay hard.
        """
        keep = [keep] if isinstance(keep, str | int) else list(keep)
        keys = [(call.name, number) for number, call in enumerate(self._calls, 1)]
        for item in keep:
            if not any(item in key for key in keys):
                names = list(dict.fromkeys(call.label for call in self._calls))
                raise ps.ArgumentError(f"keep has {item!r}, but the constraints are {names[:20]}.")
        kept, others = [], []
        for call, key in zip(self._calls, keys, strict=True):
            if call.soft is not None or any(item in key for item in keep):
                kept.append(call)
            else:
                others.append(call)
        return Relaxed(self._columns, tuple(self._costs), _parts(kept), _parts(others))

    def feasible_region(self, name: str, /, **others: ArrayLike) -> ps.Polytope:
        """The values of one parameter for which there is a solution, given those of the others.

        Parameters that no hard constraint reads may be left out. Facets are found only when read.
        """
        hard = _parts(call for call in self._calls if call.soft is None)
        return feasible_region(self._columns, hard, name, others)

    def __repr__(self) -> str:
        names, rows = list(self.parameters), self._calls[-1].rows if self._calls else 0
        return f"Program(parameters={names}, variables={self._columns.variables}, rows={rows})"

    def _own(self, value: Any, name: str) -> Expression:
        return as_expression(value, self._columns, name)

    def _require_new(self, name: object, role: str) -> None:
        if not isinstance(name, str) or not name or name in self.parameters:
            raise ps.ArgumentError(
                f"{role} must be a string that names no other parameter, not {name!r:.60}."
            )

    def _declare(self, name: str, kind: Literal["variable", "parameter"], size: Any) -> Expression:
        sizes = size if isinstance(size, tuple | list) and 0 < len(size) < 3 else [size]
        shape = tuple(ps.arguments.as_count(count, f"the size of {name}") for count in sizes)
        symbol = Symbol(name, kind, shape, self._columns.width)
        columns = self._columns.extended(symbol)
        columns.require_room(symbol.size, name)
        coefficients = np.eye(symbol.size, columns.width, symbol.start)
        self._columns, self._compiled = columns, None
        return Expression(coefficients.reshape(*shape, columns.width), columns)


def _parts(calls: Iterable[Addition]) -> list[Requirement]:
    return [part for call in calls for part in call.requirements]
