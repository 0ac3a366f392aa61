"""The receding-horizon loop that every controller shares."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from operator import and_
from typing import Final, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

import polysets as ps
from controllers.checks import Array, as_state
from controllers.errors import InfeasibleError
from controllers.loop.assignments import Designed
from controllers.loop.plan import Plan
from controllers.loop.planner import ON_BOUND, OPTIMAL, Parts, Planner
from controllers.loop.recovery import Recovery
from controllers.loop.schedule import Schedule
from controllers.mpc.nominal_qp import NominalQP, as_planner
from controllers.problem.problem import Problem

Status: TypeAlias = "str | None"

RESTARTED: Final = "restarted"
RELAXED: Final = "relaxed"


class _Now:
    """All that a step changes, replaced as a whole. Its parts are read out only when needed.

    `plan` is the planner's answer until it is first read, and None before the first step.
    """

    __slots__ = ("clock", "outcome", "parts", "plan", "status", "time")

    def __init__(
        self, time: int, clock: int, outcome: Array, parts: Parts, plan: object, status: Status
    ) -> None:
        self.time, self.clock, self.outcome = time, clock, outcome
        self.parts, self.plan, self.status = parts, plan, status

    @classmethod
    def of(cls, time: int, clock: int, plan: object, status: Status, **given: Array | None) -> _Now:
        """From those of `input`, `state` and `nominal` that are known."""
        outcome, places = np.zeros(0), {}
        for name, value in given.items():
            if value is not None:
                places[name] = slice(len(outcome), len(outcome) + len(value))
                outcome = np.append(outcome, value)
        return cls(time, clock, outcome, Parts(**places), plan, status)

    @property
    def input(self) -> Array | None:
        """The regulator's last input."""
        return None if self.parts.input is None else self.outcome[self.parts.input]

    @property
    def state(self) -> Array | None:
        """The regulator's state at the last step."""
        return None if self.parts.state is None else self.outcome[self.parts.state]

    @property
    def nominal(self) -> Array | None:
        """The nominal state of the next step, if it is propagated."""
        return None if self.parts.nominal is None else self.outcome[self.parts.nominal]


class Controller(Designed):
    """Solves a QP at each step and applies `u = v + K (x - z)`.

    The QP starts from the measured state x. With `propagate`, it starts from the nominal state z
    that the last plan predicted, and z starts at x0. A call that fails changes nothing.
    """

    # Whether margins count the time since z was last set from x, and not since the reset.
    _clock_restarts = False

    def __init__(self, qp: NominalQP | Planner, *, propagate: bool = False) -> None:
        qp = as_planner(qp)
        self._planner, self._plant, self._propagate = qp, qp.plant, bool(propagate)
        self._n, self._shown = qp.problem.n, slice(qp.problem.m)
        self._parts = qp.parts if propagate else qp.parts._replace(nominal=None)
        self._tubes: Sequence[ps.Polytope] = ()
        self._first_error = np.zeros(qp.plant.n)
        self._recovery = Recovery(qp)
        self._now = _Now.of(0, 0, None, None)

    @property
    def problem(self) -> Problem:
        """The plant, cost and constraints."""
        return self._planner.problem

    @property
    def K(self) -> Array:
        """The feedback on the error `x - z`. Further columns, if any, are for the last input."""
        return self._planner.K

    @property
    def terminal_set(self) -> ps.Polytope:
        """The set in which each plan ends."""
        return self._planner.terminal_set

    @property
    def terminal_cost(self) -> Array:
        """The matrix P of the terminal cost. Further columns, if any, are for the last input."""
        return self._planner.terminal_cost

    @property
    def time(self) -> int:
        """The number of steps since the last reset."""
        return self._now.time

    @property
    def plan(self) -> Plan:
        """The predicted states, inputs and cost of the last step or reset."""
        now = self._now
        if now.plan is None:
            raise AttributeError("There is no plan yet. Call reset(x0) or step(x) first.")
        if not isinstance(now.plan, Plan):
            now.plan = Plan(self._planner, now.plan)
        return now.plan

    @property
    def status(self) -> str | None:
        """Of the last step or reset: "optimal", or what was given up. None before the first.

        - "inadmissible": without `recover`, the input breaks U, `joint` or `rate`.
        - "disturbed": without `recover`, x has left its robust tube, and may break X.
        - "restarted": `recover` met one of those, and planned anew from the measured state.
        - "relaxed": `recover` found no plan, and gave the input of the least violation.
        """
        own: Status = vars(self).get("status", self._now.status)
        return own

    @status.setter
    def status(self, value: str | None) -> None:
        # A subclass may keep a status of its own, which the loop neither reads nor replaces.
        vars(self)["status"] = value

    def reset(
        self,
        x0: ArrayLike,
        last_input: ArrayLike | None = None,
        *,
        z0: ArrayLike | None = None,
        recover: bool = False,
    ) -> None:
        """Start again at time 0. With no plan from x0, raise `InfeasibleError` unless `recover`.

        Rate limits and rate costs count from `last_input`, by default the operating input. A
        controller that propagates its nominal state within a tube takes `z0`, with `x0 - z0` in
        the tube. The default is x0, or x0 less the error's steady mean if the tube misses 0.
        """
        plant, last = self._plant, self._plant.last_input(last_input)
        x = plant.state(ps.arguments.as_vector(x0, "x0", self._n), last)
        z = x - self._first_error if z0 is None else self._as_z0(z0, x)
        u = None if last is None else last - plant.u_op
        try:
            plan = self._planner.decide(x, z, self._parameters(0))[1]
        except (InfeasibleError, ps.SolverError):
            if not recover:
                raise
            self._now = _Now.of(0, 0, self._recovery.decide(x, self._rest(x))[1], RELAXED, input=u)
        else:
            self._now = _Now.of(
                0, 0, plan, OPTIMAL, input=u, nominal=z if self._propagate else None
            )

    def step(self, x: ArrayLike, *, recover: bool = False) -> Array:
        """The input for the measured state x. The first step needs no `reset` before it.

        With `recover` there is always an input, and it lies in U. `status` tells at what price.
        """
        return self._step(x, recover, None)

    def feasible_region(self, last_input: ArrayLike | None = None) -> ps.Polytope:
        """The x0 that `reset(x0, last_input)` accepts. Facets are found only when they are read."""
        last = self._plant.last_input(last_input)
        return self._planner.region(self._parameters(0), last, self._first_error)

    def _parameters(self, time: int) -> Array | None:
        """The values of the program's further parameters, joined."""
        return self._planner.schedule(time)

    def _rest(self, x: Array) -> tuple[Array, Array]:
        """The steady state and input to which a recovery from the state x steers."""
        return np.zeros(self._plant.n), np.zeros(self._plant.m)

    def _step(self, x: ArrayLike, recover: bool, values: Array | None) -> Array:
        plant, now = self._plant, self._now
        z = x = as_state(x, "x", self._n)
        if not plant.is_plain:
            z = x = plant.state(x, None if now.input is None else now.input + plant.u_op)
        if self._propagate:
            place = now.parts.nominal
            z = x - self._first_error if place is None else now.outcome[place]
        try:
            outcome, plan, status = self._planner.decide(
                x, z, self._parameters(now.clock) if values is None else values
            )
        except (InfeasibleError, ps.SolverError):
            if not recover:
                raise
            return self._recover(x, values)
        if recover and status is not OPTIMAL:
            return self._recover(x, values)
        # This runs at every step, so it goes round `__setattr__`.
        self.__dict__["_now"] = _Now(
            now.time + 1, now.clock + 1, outcome, self._parts, plan, status
        )
        return self._recovery.within_U(outcome[self._shown]) if recover else outcome[self._shown]

    def _recover(self, x: Array, values: Array | None) -> Array:
        """Plan anew from the measured state if that is a way out, or else violate least."""
        now = self._now
        clock = 0 if self._clock_restarts else now.clock
        if now.nominal is not None:
            values = self._parameters(clock) if values is None else values
            try:
                outcome, plan, status = self._planner.decide(x, x - self._first_error, values)
                if status is OPTIMAL:
                    self._now = _Now(now.time + 1, clock + 1, outcome, self._parts, plan, RESTARTED)
                    return self._recovery.within_U(outcome[self._shown])
            except (InfeasibleError, ps.SolverError):
                pass
        u, plan = self._recovery.decide(x, self._rest(x))
        clock = 0 if self._clock_restarts else clock + 1
        self._now = _Now.of(now.time + 1, clock, plan, RELAXED, input=u, state=x)
        return self._recovery.within_U(u + self._plant.u_op)

    def _start_within(self, tubes: Sequence[ps.Polytope], inside: Array) -> None:
        """Keep the first error in these tubes: 0 if they hold it, or else the point `inside`."""
        self._tubes = tubes
        if not all(np.zeros(self._plant.n) in tube for tube in tubes):
            self._first_error = inside

    def _as_z0(self, z0: ArrayLike, x: Array) -> Array:
        if not self._tubes:
            raise ps.ArgumentError(
                f"This {type(self).__name__} sets its own nominal state. Leave z0 out."
            )
        plant, n = self._plant, self._n
        error = x[:n] + plant.x_op - ps.arguments.as_vector(z0, "z0", n)
        for tube in map(plant.shown_errors, self._tubes):
            if error not in tube:
                raise ps.ArgumentError(
                    f"x0 - z0 = {error} lies {tube.distance(error):.3g} outside the tube, so the "
                    "guarantee would not hold. Move z0, or leave it out."
                )
        if plant.remembers:
            # The nominal last input is free, so it is the nearest one that the tubes allow.
            allowed = reduce(and_, self._tubes).slice(range(n), error)
            error = np.append(error, allowed.nearest_point(np.zeros(plant.m)))
        return np.asarray(x - error)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.problem!r})"


class Fleet:
    """Many runs of a controller that was just reset, stepped at once. Runs are columns."""

    def __init__(self, mpc: Controller, recover: bool) -> None:
        self._mpc, self._recover, now = mpc, recover, mpc._now
        self._clock, self._is_planned = now.clock, now.status == OPTIMAL
        self._input = (np.zeros(mpc._plant.m) if now.input is None else now.input)[:, None]
        self._nominal = None if now.nominal is None else now.nominal[:, None]

    @staticmethod
    def can_follow(mpc: Controller) -> bool:
        """Whether the controller's `step` and `reset` are the plain ones, which a fleet copies."""
        return not any(
            name in vars(mpc) or getattr(type(mpc), name) is not getattr(Controller, name)
            for name in ("step", "reset")
        )

    def schedule(self, steps: int) -> Schedule | None:
        """The whole feedback in advance, if one nominal trajectory serves all runs."""
        mpc, planner = self._mpc, self._mpc._planner
        if self._nominal is None or self._recover or not planner.is_open_loop:
            return None
        z, v = [self._nominal[:, 0]], []
        for time in range(steps):
            try:
                outcome = planner.decide(z[-1], z[-1], mpc._parameters(time))[0]
            except InfeasibleError:
                return None
            z.append(outcome[planner.parts.nominal])
            v.append(outcome[planner.parts.input])
        return Schedule(mpc._plant, planner.gain, np.array(z), np.array(v), self._input)

    def step(self, x: Array) -> tuple[Array, Array | None]:
        """The inputs of the runs that go on, and a mask of those runs unless all do.

        A run stops when it has no plan, and with `recover` whenever it would need to recover.
        """
        mpc, runs = self._mpc, x.shape[1]
        plant, planner = mpc._plant, mpc._planner
        if not self._is_planned:
            return self._input[:, :0], np.zeros(runs, dtype=bool)
        if not plant.is_plain:
            x = plant.state(x.T, np.broadcast_to(self._input.T + plant.u_op, (runs, plant.m))).T
        z, values = self._nominal, mpc._parameters(self._clock)
        applied, _, nominal = planner.parts
        self._clock += 1
        outcomes, kept = planner.decide_many(x, x if z is None else z, values)
        if self._recover:
            kept &= (outcomes[planner.watched] <= ON_BOUND).all(axis=0)
        if not kept.all():
            outcomes = outcomes[:, kept]
        self._input, self._nominal = outcomes[applied], None if z is None else outcomes[nominal]
        return outcomes[mpc._shown], None if kept.all() else kept


@contextmanager
def borrowed(mpc: Controller) -> Iterator[None]:
    """Afterwards, put the controller back at the step where it was."""
    now = mpc._now
    try:
        yield
    finally:
        mpc._now = now
