"""A comparison, or membership in a set, as requirements with the variables that they need."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import polysets as ps
from controllers.checks import Array
from controllers.program.columns import Columns, Symbol, padded
from controllers.program.expression import Comparison, Expression
from controllers.program.terms import Cost, Name, Requirement


@dataclass
class Addition:
    """What one call of `require` adds to a program. It is taken over only once it is whole."""

    columns: Columns
    name: Name
    label: str
    soft: Any
    rows: int
    requirements: list[Requirement] = field(default_factory=list)
    costs: list[Cost] = field(default_factory=list)

    def compare(self, comparison: Comparison) -> None:
        """Add `left <= bound` or `left == bound`."""
        vectors, steps = vectors_of(comparison.left, None, self.label)
        count, size = vectors.shape[:2]
        bounds = np.array(comparison.bound).reshape(count, size)
        part = Requirement(self.name, vectors, None, bounds, steps, comparison.is_equality)
        if self.soft is None:
            self._add(part)
            return
        excess = self._excess(count, size, np.arange(size))
        for side in part.sides():
            left = padded(side.vectors, self.columns.width) - excess
            self._add(Requirement(self.name, left, None, side.bounds, steps))

    def contain(self, e: Expression, S: object, margin: str | ArrayLike | None) -> None:
        """Add that each vector of e lies in S."""
        if isinstance(S, ps.Zonotope):
            S = S.to_polytope()
        if not isinstance(S, ps.Polytope):
            advice = " Use its inner_polytope(error)." if isinstance(S, ps.ConvexSet) else ""
            raise ps.ArgumentError(
                f"The set of {self.label} must be a Polytope or a Zonotope, not "
                f"{type(S).__name__}.{advice}"
            )
        vectors, steps = vectors_of(e, S.dim, self.label)
        count, dim = vectors.shape[:2]
        if margin is None:
            F, b, F_eq, b_eq = S.lifted()
        else:
            (F, b), F_eq, b_eq = S.inequalities(), np.zeros((0, dim)), np.zeros(0)
        shape, parameter = (count, len(b)), margin if isinstance(margin, str) else None
        if parameter is not None:
            self.columns = self.columns.extended(Symbol(parameter, "margin", shape, 0))
        elif margin is not None and all(shape):
            b = b - ps.arguments.as_matrix(margin, f"margin of {self.label}", *shape)

        others = [self._variables(count, F.shape[1] - dim, f"the helpers of {self.label}")]
        if self.soft is not None and _is_box(F, dim) and not len(b_eq):
            # One excess serves both bounds of an axis.
            axes = np.flatnonzero(F.any(axis=0))
            others.append(self._excess(count, dim, axes))
            F = np.hstack([F, -np.abs(F[:, axes])])
        elif self.soft is not None:
            # The vector less some displacement, up or down, lies in the set.
            others += [self._excess(count, dim, np.arange(dim)) for _ in range(2)]
            F, F_eq = (np.hstack([rows, -rows[:, :dim], rows[:, :dim]]) for rows in (F, F_eq))
        if F.shape[1] > dim:
            self.columns.require_room(count * F.shape[1], self.label)
            blocks = [padded(block, self.columns.width) for block in (vectors, *others)]
            vectors = np.concatenate(blocks, axis=1)
        bounds = np.broadcast_to(b, shape)
        self._add(Requirement(self.name, vectors, F, bounds, steps, margin=parameter))
        bounds, name = np.broadcast_to(b_eq, (count, len(b_eq))), self.name
        if not isinstance(name, str) and len(b_eq):
            name = _Equalities(name, shape[1])
        self._add(Requirement(name, vectors, F_eq, bounds, steps, is_equality=True))

    def _add(self, requirement: Requirement) -> None:
        self.rows += requirement.bounds.size
        self.columns.require_room(self.rows, self.label)
        if requirement.bounds.size:
            self.requirements.append(requirement)

    def _variables(self, count: int, size: int, name: str) -> Array:
        first = self.columns.width
        if count * size:
            self.columns = self.columns.extended(Symbol(name, "variable", (count, size), first))
            self.columns.require_room(count * size, self.label)
        width = self.columns.width
        return np.eye(count * size, width, first).reshape(count, size, width)

    def _excess(self, count: int, dim: int, axes: Array) -> Array:
        """New variables for these axes, which are not negative and cost the price."""
        prices = ps.arguments.as_vector(self.soft, f"soft of {self.label}")
        if len(prices) not in (1, dim) or not (prices > 0).all():
            raise ps.ArgumentError(
                f"soft of {self.label} must be a price above 0, or {dim} of them, not {self.soft}. "
                "For a hard constraint, leave it out."
            )
        if isinstance(self.soft, bool):
            raise ps.ArgumentError(f"soft of {self.label} must be a price, such as 1e3, not True.")
        excess = self._variables(count, len(axes), f"the excess of {self.label}")
        price = (np.broadcast_to(prices, dim)[axes] @ excess).sum(axis=0, keepdims=True)
        self.costs.append(Cost(f"the price of {self.label}", price, True))
        self._add(Requirement(self.label, -excess, None, np.zeros(excess.shape[:2]), None))
        return excess


@dataclass(frozen=True)
class _Equalities:
    """Words for a set's equalities, whose rows come after its inequalities."""

    name: Any
    first: int

    def __call__(self, row: int, bound: float) -> str:
        return str(self.name(self.first + row, bound))


def vectors_of(e: Expression, dim: int | None, label: str) -> tuple[Array, Array | None]:
    """The coefficients of e as (vectors, dim, columns), and the step of each vector if known.

    Several rows are one vector if that is what has `dim` entries.
    """
    size, width = e.shape[-1] if e.shape else 1, e.coefficients.shape[-1]
    if dim in (None, size):
        count = e.shape[0] if len(e.shape) == 2 else 1
        steps = None if e.steps is None else e.steps.reshape(count)
        return e.coefficients.reshape(count, size, width), steps
    if dim == e.size:
        return e.coefficients.reshape(1, e.size, width), None
    raise ps.ArgumentError(f"The set of {label} has dimension {dim}, which does not fit {e}.")


def _is_box(F: Array, dim: int) -> bool:
    return F.shape[1] == dim and bool((np.count_nonzero(F, axis=1) == 1).all())
