"""The receding-horizon loop that every controller shares."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

import polysets as ps
from controllers.checks import Array, as_instance, as_state
from controllers.problem.problem import Problem
from controllers.qp.builder import NominalQP
from controllers.qp.plan import Plan


class Controller:
    """Solves a `NominalQP` at each step and applies `u = v + K (x - z)`.

    The QP starts from the measured state x. With `propagate`, it starts from the nominal state z
    that the last plan predicted, and z starts at x0. A call that fails changes nothing.
    """

    def __init__(self, qp: NominalQP, *, propagate: bool = False) -> None:
        self._qp = as_instance(qp, "qp", NominalQP, "NominalQP(problem, terminal_set=...)")
        self._propagate = bool(propagate)
        self._n, self._m = qp.problem.n, qp.problem.m
        self._tubes: Sequence[ps.Polytope] = ()
        self._first_error = np.zeros(self._n)
        self._tail = qp._no_target
        self._z: Array | None = None
        self._time = 0
        self._plan: Plan | None = None

    @property
    def problem(self) -> Problem:
        """The plant, cost and constraints."""
        return self._qp.problem

    @property
    def K(self) -> Array:
        """The feedback on the error `x - z`."""
        return self._qp.K

    @property
    def terminal_set(self) -> ps.Polytope:
        """The set in which each plan ends."""
        return self._qp.terminal_set

    @property
    def terminal_cost(self) -> Array:
        """The matrix P of the terminal cost."""
        return self._qp.terminal_cost

    @property
    def time(self) -> int:
        """The number of steps since the last reset."""
        return self._time

    @property
    def plan(self) -> Plan:
        """The predicted states, inputs and cost of the last step or reset."""
        if self._plan is None:
            raise AttributeError("There is no plan yet. Call reset(x0) or step(x) first.")
        return self._plan

    def reset(self, x0: ArrayLike, *, z0: ArrayLike | None = None) -> None:
        """Start again at time 0, or raise `InfeasibleError` if there is no plan from x0.

        A controller that propagates its nominal state within a tube takes `z0`, with `x0 - z0` in
        the tube. The default is x0, or x0 less the error's steady mean if the tube misses 0.
        """
        x = as_state(x0, "x0", self._n)
        z = x - self._first_error if z0 is None else self._as_z0(z0, x)
        self._plan = self._qp._solve(z, x, self._tail, 0)[0]
        self._z, self._time = z if self._propagate else None, 0

    def step(self, x: ArrayLike) -> Array:
        """The input for the measured state x. The first step needs no `reset` before it."""
        x = as_state(x, "x", self._n)
        z = self._z
        if z is None:
            z = x - self._first_error if self._propagate else x
        self._plan, outcome = self._qp._solve(z, x, self._tail, self._time)
        self._time += 1
        if self._propagate:
            self._z = outcome[self._m :]
        return outcome[: self._m]

    def feasible_region(self) -> ps.Polytope:
        """The x0 that `reset(x0)` accepts. Its facets are found only when they are read."""
        region = self._qp.feasible_region()
        return region + self._first_error if self._first_error.any() else region

    def _start_within(self, tubes: Sequence[ps.Polytope], inside: Array) -> None:
        """Keep the first error in these tubes: 0 if they hold it, or else the point `inside`."""
        self._tubes = tubes
        if not all(np.zeros(self._n) in tube for tube in tubes):
            self._first_error = inside

    def _as_z0(self, z0: ArrayLike, x: Array) -> Array:
        if not self._tubes:
            raise ps.ArgumentError(
                f"This {type(self).__name__} sets its own nominal state. Leave z0 out."
            )
        z = ps.arguments.as_vector(z0, "z0", self._n)
        for tube in self._tubes:
            if x - z not in tube:
                raise ps.ArgumentError(
                    f"x0 - z0 = {x - z} lies {tube.distance(x - z):.3g} outside the tube, so the "
                    "guarantee would not hold. Move z0, or leave it out."
                )
        return z

    @property
    def _plans_ahead(self) -> bool:
        """Whether the nominal trajectory is the same whatever is measured after x0."""
        overridden = "step" in vars(self) or any(
            getattr(type(self), name) is not getattr(Controller, name) for name in ("step", "reset")
        )
        return self._propagate and not self._qp._reads_measurement and not overridden

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.problem!r})"
