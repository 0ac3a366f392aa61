"""A program as the solvers want it, and their failures in the program's own names.

The solvers' variables are x. The parameters p are joined in the order of declaration, with the
margins last. q is p without its margins, and with a 1 at its end.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

import polysets as ps
from controllers.checks import Array
from controllers.errors import InfeasibleError
from controllers.program.careful import Instance, NoSolutionError
from controllers.program.columns import Columns, padded
from controllers.program.coordinates import eliminated, rounded
from controllers.program.descent import UnboundedError
from controllers.program.exact import SOLVED, lengths_of, nonzero, product, snapped
from controllers.program.quick import SHORT, Guess, QuickSolver
from controllers.program.terms import Cost, Requirement, rooms, stacked

# Few of a set's rows matter at a time, if it has more than this many for each dimension.
_FINE = 30

# A row or a cost with less than this share of the largest blame goes unnamed.
_BLAMELESS = 1e-7


class ConflictError(InfeasibleError):
    """The constraints in `names`, worst first, conflict unless all are `widening` wider."""

    names: list[str]
    widening: float


class Point(NamedTuple):
    """An optimum: x itself, or else its distance from the unconstrained optimum `-g`."""

    x: Array
    p: Array
    is_relative: bool


class Compiled:
    """`x' diag(h) x / 2 + x' g q` over `G x <= D q - margins`. It never changes."""

    def __init__(
        self, columns: Columns, costs: Sequence[Cost], requirements: Sequence[Requirement]
    ) -> None:
        self.columns, self.costs = columns, tuple(costs)
        self._variables, self._given = columns.indices("variable"), columns.indices("parameter")
        self.count, variables, width = len(self._given), self._variables, columns.width
        given = np.append(self._given, 0)

        squares, c = [np.zeros((0, width))], np.zeros(width)
        for cost in costs:
            if cost.is_linear:
                c += padded(cost.rows, width).sum(axis=0)
            else:
                squares.append(padded(cost.rows, width))
        factor = np.vstack(squares)
        L, M, c = factor.take(variables, axis=1), factor[:, given], c[variables]

        # Rows with margins come first, as the margins do in p.
        self._equalities = [part for part in requirements if part.is_equality]
        self.parts = [part for part in requirements if not part.is_equality]
        self.parts.sort(key=lambda part: part.margin is None)
        N, self._offsets = None, np.zeros((len(variables), len(given)))
        if self._equalities:
            N, self._offsets, used = eliminated(*self._system(self._equalities))
            # Equalities that depend on the others stay, as conditions on the parameters.
            is_used = np.isin(np.arange(sum(e.bounds.size for e in self._equalities)), used)
            ends = np.cumsum([part.bounds.size for part in self._equalities])
            for part, mask in zip(self._equalities, np.split(is_used, ends[:-1]), strict=True):
                self.parts += [] if mask.all() else part.sides()
        G, D = self._system(self.parts)
        if N is not None:
            Y = self._offsets
            D = snapped(D - G @ Y, np.abs(D) + np.abs(G) @ np.abs(Y), SOLVED)
            M, L, c, G = M + L @ Y, *(product(part, N, SOLVED) for part in (L, c, G))

        sizes, widest = np.hstack([np.zeros((2, 0)), *(part.sizes() for part in self.parts)])
        basis, self.h, self.g, G, spans = rounded(L, M, c, G, sizes)
        self._basis = basis if N is None else N @ basis
        lengths, fixed = lengths_of(G), SHORT * np.abs(D).sum(axis=1)
        self.sizes = nonzero(np.where(sizes > 0, sizes, np.where(spans > 0, spans, fixed)))
        self._scales = np.minimum(self.sizes, np.where(lengths > 0, lengths / SHORT, np.inf))
        G /= self._scales[:, None]
        self.D = D / self._scales[:, None]
        self._widest = widest / self._scales
        self.shifts = 1 / self._scales[: sum(s.size for s in columns.of_kind("margin"))]
        is_priced = (self.h == 0) & self.g.any(axis=1)
        is_fine = [part.bounds.shape[1] > _FINE * part.vectors.shape[1] for part in self.parts]
        is_rare = np.repeat(np.array(is_fine, bool), [part.bounds.size for part in self.parts])
        self.quick = QuickSolver(G, self.h, is_priced, sizes / self._scales, is_rare)
        # From q to the slacks at -g, and then the flat part of -g.
        self.start = np.vstack([self.D + G @ self.g, -self.g[len(self.h) - self.quick.flat :]])

    def solve(self, p: Array, active: list[Array] | None = None) -> Point:
        """The optimum for checked parameters. `active`, if given, receives its active rows."""
        start, rows = self.start.dot(np.append(p[: self.count], 1.0)), len(self.D)
        start[: len(self.shifts)] -= p[self.count :] * self.shifts
        found = self.quick.solve(start[:rows], start[rows:], active)
        return (
            self.with_care(p, found, active) if isinstance(found, Guess) else Point(found, p, True)
        )

    def with_care(self, p: Array, guess: Guess, active: list[Array] | None = None) -> Point:
        """The optimum where the first solver gave only a guess, or an error with names."""
        try:
            x, multipliers = self.instance(p).solve(guess)
        except NoSolutionError as cause:
            raise self._conflict(cause, p) from cause
        except UnboundedError as cause:
            raise self._no_minimum(cause.ray) from None
        if active is not None:
            active.append(np.flatnonzero(multipliers))
        return Point(x, p, False)

    def instance(self, p: Array) -> Instance:
        """The QP of these parameters."""
        q, margins = np.append(p[: self.count], 1.0), p[self.count :] * self.shifts
        d, terms = self.D @ q, np.abs(self.D) @ np.abs(q)
        d[: len(margins)] -= margins
        terms[: len(margins)] += np.abs(margins)
        return Instance(self.quick, self.h, self.g @ q, d, terms, self._widest)

    def absolute(self, point: Point) -> tuple[Array, Array]:
        """The x and the q of an optimum."""
        q = np.append(point.p[: self.count], 1.0)
        return point.x - self.g @ q if point.is_relative else point.x, q

    def values(self, x: Array, q: Array) -> Array:
        """The value of every column, for one point or for each column of x and q."""
        values = np.empty((self.columns.width, *q.shape[1:]))
        values[0], values[self._given] = 1.0, q[:-1]
        values[self._variables] = self._basis @ x + self._offsets @ q
        return values

    def maps(self, coefficients: Array) -> tuple[Array, Array]:
        """Rows over the columns, as rows over x and rows over q."""
        rows = padded(coefficients, self.columns.width).reshape(-1, self.columns.width)
        direct, variables = rows[:, np.append(self._given, 0)], rows[:, self._variables]
        return variables @ self._basis, variables @ self._offsets + direct

    def __deepcopy__(self, _: object) -> Compiled:
        twin = copy(self)
        twin.quick = copy(self.quick)
        return twin

    def _system(self, parts: Sequence[Requirement]) -> tuple[Array, Array]:
        """The rows over the variables, and their right sides over q."""
        right = np.column_stack([-stacked(parts, self._given), rooms(parts)])
        return stacked(parts, self._variables), right

    def _conflict(self, cause: NoSolutionError, p: Array) -> ConflictError:
        weights, margins = cause.blame / self._scales, padded(p[self.count :], len(self.D))
        names = _blamed(self.parts, weights * self.sizes, margins)
        if self._equalities and len(self._variables):
            # The equalities' multipliers cancel what the blamed rows leave.
            G, E = (self._system(parts)[0] for parts in (self.parts, self._equalities))
            units = nonzero(weights @ np.abs(G))
            E = E / units
            E /= nonzero(lengths_of(E))[:, None]
            left = product(weights, G, _BLAMELESS) / units
            held = np.abs(np.linalg.lstsq(E.T, left, rcond=None)[0])
            names[1:1] = _blamed(self._equalities, held, np.zeros(len(held)))
        names = list(dict.fromkeys(names))
        values = self.values(np.zeros(len(self.h)), np.append(p[: self.count], 1.0))
        given = [
            f"{symbol.name} = {np.array2string(values[symbol.place], threshold=12)}"
            for symbol in self.columns.of_kind("parameter")[:3]
        ]
        more = f", and {len(names) - 4} more" if len(names) > 4 else ""
        error = ConflictError(
            f"The program is infeasible{' for ' if given else ''}{', '.join(given)}: its "
            f"constraints would have to be {100 * cause.widening:.3g}% wider. In conflict: "
            f"{', '.join(names[:4])}{more}. Make one of them soft, or solve relaxed() instead."
        )
        error.names, error.widening = names, cause.widening
        return error

    def _no_minimum(self, ray: Array) -> ps.ArgumentError:
        direction = self.values(ray, np.zeros(self.count + 1))
        direction[0] = 0.0
        slopes = [(cost.name, float(cost.at(direction))) for cost in self.costs if cost.is_linear]
        steepest = min(slope for _, slope in slopes)
        names = dict.fromkeys(name for name, slope in slopes if slope <= _BLAMELESS * steepest)
        return ps.ArgumentError(
            f"The cost has no minimum: {' and '.join(names)} can fall for ever. Bound the "
            "variables in it, or give them a quadratic cost."
        )


def _blamed(parts: Sequence[Requirement], blame: Array, margins: Array) -> list[str]:
    """The names of the rows that have blame, worst first."""
    starts = np.cumsum([0] + [part.bounds.size for part in parts])
    order = np.argsort(-blame, kind="stable")
    order = order[blame[order] > _BLAMELESS * blame.max(initial=0.0)]
    owners = np.searchsorted(starts, order, side="right") - 1
    return [parts[k].words(i - starts[k], margins[i]) for i, k in zip(order, owners, strict=True)]
