"""A controller's program, seen from the loop: from a state to an input, a plan and a status."""

from __future__ import annotations

from collections.abc import Iterator
from math import prod
from typing import Any, Final, NamedTuple

import numpy as np

import polysets as ps
from controllers.checks import Array
from controllers.design.margins import MovingMargins
from controllers.errors import InfeasibleError
from controllers.loop.assignments import Designed
from controllers.loop.plan import Prediction
from controllers.problem.limits import Limits
from controllers.problem.problem import Problem
from controllers.problem.regulator import Regulator
from controllers.program.compiled import ConflictError
from controllers.program.expression import Expression
from controllers.program.function import Function
from controllers.program.program import Program

OPTIMAL: Final = "optimal"
INADMISSIBLE: Final = "inadmissible"
DISTURBED: Final = "disturbed"

# A plan meets a constraint to 1e-7 of its size at worst, so ten times that is a real breach.
ON_BOUND: Final = 1e-6

# An infeasible problem names this many constraints.
_NAMED = 3


class Parts(NamedTuple):
    """Where an outcome has the regulator's input, x and z[1]. It starts with the plant's input."""

    input: slice | None = None
    state: slice | None = None
    nominal: slice | None = None


class Planner(Designed):
    """A program over the regulator's states z and inputs v, which applies `v[0] + K (x - z[0])`.

    The measured state x is the program's first parameter. If a second one is named "z", the loop
    passes the nominal state there.

    Parameters
    ----------
    limits
        The plant's, less the largest margins. A recovery keeps those on X if it can.
    margins
        The values of the program's last parameters, which move the limits with time.
    input, steady_state
        The input to apply, and the state that the plan leads to, if they are not the usual ones.
    feedback
        Whether a program with a nominal state reads x too.
    W
        The disturbances that the margins of a propagated nominal state allow for.
    """

    problem: Problem
    K: Array
    terminal_set: ps.Polytope
    terminal_cost: Array

    def __init__(
        self,
        plant: Regulator,
        qp: Program,
        x: Expression,
        z: Expression,
        v: Expression,
        K: Array,
        terminal_set: ps.Polytope | None,
        terminal_cost: Array,
        *,
        limits: Limits | None = None,
        margins: MovingMargins | None = None,
        input: Expression | None = None,
        steady_state: Expression | None = None,
        feedback: bool = False,
        W: ps.ConvexSet | None = None,
    ) -> None:
        self.plant, self.gain, self.final_weight = plant, K, terminal_cost
        self.K, self.terminal_cost = plant.shown_gain(K), plant.shown_weight(terminal_cost)
        if terminal_set is not None:
            self.terminal_set = _shown(plant, terminal_set)
        self.problem = plant.problem
        self.limits, self._margins = limits or plant.limits, margins
        self._qp, self._z, self._v, self._steady = qp, z, v, steady_state
        self._has_nominal = list(qp.parameters)[1:2] == ["z"]
        self._given = qp.compile().count - plant.n * (1 + self._has_nominal)
        self.is_open_loop = self._has_nominal and not feedback

        error = x - z[0]
        u = v[0] + K @ error if input is None else input
        # Each watched entry is a share of a constraint's size, by which it is broken.
        given, first = plant.limits, len(plant.limits.X.inequalities()[1])
        watched = [((given.rows @ np.hstack([x, u]) - given.bounds) / given.sizes)[first:]]
        if W is not None:
            now, used = given.directions(K), given.bounds - self.limits.bounds
            for rows, added in _outlook(now, plant.A + plant.B @ K, W):
                watched.append((rows @ error + added - used) / given.sizes)
        edges = np.cumsum([plant.m, plant.m, plant.n, plant.n]).tolist()
        self.parts = Parts(*map(slice, edges, edges[1:]))
        self.watched, self._of_input = slice(edges[-1], None), len(watched[0])
        self._is_watched = any(map(len, watched))
        self._function = Function(qp, np.hstack([u + plant.u_op, u, x, z[1], *watched]))

    def schedule(self, time: int) -> Array | None:
        """Values for the parameters that follow the states: zeros, and then the margins."""
        margins = None if self._margins is None else self._margins.for_plan(time)
        if not self._given:
            return margins
        return np.append(np.zeros(self._given), [] if margins is None else margins)

    def decide(self, x: Array, z: Array, values: Array | None) -> tuple[Array, object, str]:
        """The outcome, the answer for a `Plan`, and the status, for checked arguments."""
        if self._has_nominal:
            joined = np.concatenate((x, z) if values is None else (x, z, values))
        else:
            joined = x.copy() if values is None else np.concatenate((x, values))
        try:
            outcome, answer = self._function(joined)
        except ConflictError as conflict:
            raise InfeasibleError(self._explain(conflict, z)) from None
        if self._is_watched and (shares := outcome[self.watched]).item(shares.argmax()) > ON_BOUND:
            breaks_input = (shares[: self._of_input] > ON_BOUND).any()
            return outcome, answer, INADMISSIBLE if breaks_input else DISTURBED
        return outcome, answer, OPTIMAL

    def decide_many(self, x: Array, z: Array, values: Array | None) -> tuple[Array, Array]:
        """The outcomes for columns of states, and which of them have a plan."""
        parts = [x, z] if self._has_nominal else [x]
        given, margins = np.split(np.zeros(0) if values is None else values, [self._given])
        parts.append(given[:, None])
        joined = np.vstack([np.broadcast_to(part, (len(part), x.shape[1])) for part in parts])
        outcomes, feasible = self._function.many(joined.T, margins)
        return outcomes.T, feasible

    def predict(self, answer: Any) -> Prediction:
        """The plan behind an answer."""
        solution = self._function.solution(answer)
        steady = np.zeros(self.plant.n) if self._steady is None else solution[self._steady]
        return Prediction(solution[self._z], solution[self._v], steady, solution.cost)

    def region(self, values: Array | None, last_input: Array | None, error: Array) -> ps.Polytope:
        """The plant's states x that have a plan from the nominal state `x - error`."""
        plant, rest = self.plant, np.zeros(0) if values is None else values
        *_, free = states = list(self._qp.parameters)[: 1 + self._has_nominal]
        known = {}
        for name, shape in list(self._qp.parameters.items())[len(states) :]:
            known[name], rest = rest[: prod(shape)].reshape(shape), rest[prod(shape) :]
        region = self._qp.feasible_region(free, **known)
        if plant.is_plain and not error.any():
            return region
        return region.preimage(plant.E, plant.state(np.zeros(self.problem.n), last_input) - error)

    def _explain(self, conflict: ConflictError, state: Array) -> str:
        names, x = conflict.names, state[: self.problem.n] + self.plant.x_op
        more = f", and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
        return (
            f"The problem is infeasible from the state {x}: its constraints would have to be "
            f"{100 * conflict.widening:.3g}% wider. In conflict, after tightening: "
            f"{', '.join(names[:_NAMED])}{more}. Start inside feasible_region(), lengthen the "
            "horizon, or widen the constraints. A controller's recover=True gives the input of "
            "the least violation."
        )


def _outlook(rows: Array, A: Array, W: ps.ConvexSet) -> Iterator[tuple[Array, Array]]:
    """What these rows will read of today's error, and the most that W adds, step by step.

    It goes on while a step shows more of the error, so that none hides in a delay.
    """
    added, seen, rank = np.zeros(len(rows)), rows[:0], -1
    for step in range(len(A) + 1):
        yield rows, added
        seen, before = np.vstack([seen, rows]), rank
        sizes = np.abs(seen).max(axis=0, initial=0)
        rank = np.linalg.matrix_rank(seen / np.where(sizes > 0, sizes, 1)) if len(seen) else 0
        if step and rank in (before, len(A)):
            return
        rows, added = rows @ A, added + W.support(rows)


def _shown(plant: Regulator, terminal_set: ps.Polytope) -> ps.Polytope:
    """A set of states in the plant's units, or a larger one without its axes of the last input."""
    if terminal_set.dim == plant.n:
        return plant.shown_states(terminal_set)
    axes = [*range(plant.problem.n), *range(plant.n, terminal_set.dim)]
    return terminal_set.project(axes) if plant.remembers else terminal_set
