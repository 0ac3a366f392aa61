"""One batch of closed loops: the unit of work that a simulation hands to a worker."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from copy import copy, deepcopy
from dataclasses import dataclass
from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import polysets as ps
from controllers.checks import Array, as_state
from controllers.errors import InfeasibleError
from controllers.loop.controller import Controller, Fleet, borrowed
from controllers.loop.planner import OPTIMAL
from controllers.loop.schedule import Schedule
from controllers.problem.problem import Problem
from controllers.simulation.samplers import Sampler

# Each block of this many runs has its own random stream, whichever worker draws it.
BLOCK: Final = 64

# The QP meets a bound to this share of its distance from the operating point, so less than that
# is no violation.
_ON_BOUND = 1e-9


class Outcome(NamedTuple):
    """What one batch found. The trajectories are None if they were not asked for."""

    x: Array | None
    u: Array | None
    outside: dict[str, Array]
    cost: Array
    infeasible_at: Array
    recoveries: Array
    nominal: tuple[Array, Array] | None


class _Traces(NamedTuple):
    """Runs lie along the last axis, so that each step works on long contiguous rows."""

    x: Array
    u: Array
    w: Array
    infeasible_at: Array
    recoveries: Array


@dataclass(frozen=True)
class Batch:
    """The runs from `first` on: of a copy of `mpc` if `copied`, and all at once if `together`.

    A `schedule` then takes the controller's place.
    """

    problem: Problem
    plant: Callable[[Array, Array], ArrayLike] | None
    mpc: Any
    copied: bool
    together: bool
    schedule: Schedule | None
    x0: Array
    reset_options: dict[str, Any]
    recover: bool
    steps: int
    first: int
    runs: int
    disturbance: Sampler | Array | None
    entropy: tuple[int, ...]

    def run(self, keep: bool) -> Outcome:
        """Simulate, and return the trajectories if `keep`."""
        problem, steps, runs = self.problem, self.steps, self.runs
        x = np.full((steps + 1, problem.n, runs), np.nan)
        u = np.full((steps, problem.m, runs), np.nan)
        x[0] = self.x0[:, None]
        traces = _Traces(x, u, self._draw(), np.full(runs, -1), np.zeros(runs, dtype=int))

        nominal = None
        if self.schedule is not None:
            self._follow_all(copy(self.schedule), traces)
        if self.schedule is None or self.first == 0:
            nominal = self._control(traces)

        cost, outside = self._judge(x, u)
        cost[traces.infeasible_at >= 0] = np.inf
        return Outcome(
            x.transpose(2, 0, 1) if keep else None,
            u.transpose(2, 0, 1) if keep else None,
            outside,
            cost,
            traces.infeasible_at,
            traces.recoveries,
            nominal,
        )

    def _control(self, traces: _Traces) -> tuple[Array, Array] | None:
        """Fill in the runs that need the controller, and return the first one's nominal run."""
        # A fresh copy has no warm start, so even the rounding is the same on any worker.
        mpc = deepcopy(self.mpc) if self.copied else self.mpc
        alone, nominal = np.full(self.runs, not self.together), None
        with borrowed(mpc) if isinstance(mpc, Controller) else nullcontext():
            if self.together and self.schedule is None:
                mpc.reset(self.x0.copy(), **self.reset_options)
                alone = self._follow_all(Fleet(mpc, self.recover), traces)
            if isinstance(mpc, Controller) and self.first == 0:
                nominal = np.full(traces.x.shape[:2], np.nan), np.full(traces.u.shape[:2], np.nan)
                self._follow(mpc, traces, 0, nominal)
                alone[0] = False
            for i in np.flatnonzero(alone).tolist():
                self._follow(mpc, traces, i, None)
        return nominal

    def _draw(self) -> Array:
        """The disturbances, with the shape (steps, n, runs)."""
        if isinstance(self.disturbance, np.ndarray):
            return self.disturbance.transpose(1, 2, 0)
        w = np.zeros((self.steps, self.problem.n, self.runs))
        if self.disturbance is None:
            return w
        for start in range(0, self.runs, BLOCK):
            runs = min(BLOCK, self.runs - start)
            rng = np.random.default_rng([*self.entropy, self.first + start])
            count = runs * self.steps
            draws = ps.arguments.as_matrix(
                self.disturbance(rng, count), f"sampler(rng, {count})", count, self.problem.n
            )
            w[..., start : start + runs] = draws.reshape(runs, self.steps, -1).transpose(1, 2, 0)
        return w

    def _follow(self, mpc: Any, into: _Traces, i: int, nominal: tuple[Array, Array] | None) -> None:
        """Fill in run i, and the controller's nominal trajectory if that is wanted."""
        problem, state = self.problem, self.x0
        A, B, (x_op, u_op) = problem.A, problem.B, problem.operating_point
        x, u, w = into.x[..., i], into.u[..., i], into.w[..., i]
        x[1:], u[:], into.infeasible_at[i] = np.nan, np.nan, -1
        options = {"recover": True} if self.recover else {}
        if hasattr(mpc, "reset"):
            mpc.reset(state.copy(), **self.reset_options)
        for k in range(self.steps):
            try:
                applied = mpc.step(state.copy(), **options)
            except InfeasibleError:
                into.infeasible_at[i] = k
                return
            u[k] = applied = as_state(applied, "The controller's input", len(u_op))
            if self.recover:
                into.recoveries[i] += getattr(mpc, "status", OPTIMAL) != OPTIMAL
            if nominal:
                nominal[0][k : k + 2], nominal[1][k] = mpc.plan.states[:2], mpc.plan.inputs[0]
            if self.plant is None:
                state = x_op + A.dot(state - x_op) + B.dot(applied - u_op)
            else:
                moved = self.plant(state.copy(), applied.copy())
                state = as_state(moved, f"At step {k}, plant(x, u)", len(x_op))
            x[k + 1] = state = state + w[k]

    def _follow_all(self, fleet: Fleet | Schedule, into: _Traces) -> Array:
        """Fill in all runs at once, and return which need a recovery, and so a run alone."""
        A, B, (x_op, u_op) = self.problem.A, self.problem.B, self.problem.operating_point
        x, u, w = into.x, into.u, into.w
        rest = (x_op - A @ x_op - B @ u_op)[:, None]
        left = np.zeros(self.runs, dtype=bool)
        going: Any = slice(None)
        for k in range(self.steps):
            inputs, kept = fleet.step(x[k][:, going])
            if kept is not None:
                going = np.arange(self.runs)[going]
                left[going[~kept]], into.infeasible_at[going[~kept]] = True, k
                if not len(going := going[kept]):
                    break
            u[k][:, going] = inputs
            moved = A @ x[k][:, going] + B @ inputs + w[k][:, going]
            x[k + 1][:, going] = moved + rest if rest.any() else moved
        return left & self.recover

    def _judge(self, x: Array, u: Array) -> tuple[Array, dict[str, Array]]:
        """The cost of each run, and how many runs are outside each constraint at each step."""
        problem, (x_op, u_op) = self.problem, self.problem.operating_point
        cost = _weighed(x[:-1], x_op, problem.Q) + _weighed(u, u_op, problem.R)
        outside = {"X": _outside(problem.X, x, x_op), "U": _outside(problem.U, u, u_op)}
        if problem.joint is not None:
            both = np.concatenate([x[:-1], u], axis=1)
            outside["joint"] = _outside(problem.joint, both, np.append(x_op, u_op))
        if problem.rate is not None or problem.rate_weight is not None:
            last = self.reset_options.get("last_input", u_op)
            changes = np.diff(u, axis=0, prepend=np.broadcast_to(last[:, None], u[:1].shape))
            if problem.rate_weight is not None:
                cost += _weighed(changes, 0 * u_op, problem.rate_weight)
            if problem.rate is not None:
                outside["rate"] = _outside(problem.rate, changes, 0 * u_op)
        return cost, outside


def _weighed(values: Array, origin: Array, weight: Array) -> Array:
    deviations = values - origin[:, None] if origin.any() else values
    return np.asarray(np.einsum("kir,kir->r", weight @ deviations, deviations))


def _outside(S: ps.Polytope, values: Array, origin: Array) -> Array:
    """How many runs are outside S at each step. One that has stopped counts as outside."""
    rows, bounds = S.inequalities()
    bounds = bounds + _ON_BOUND * np.abs(bounds - rows @ origin)
    counts = np.zeros(len(values), dtype=int)
    for k, points in enumerate(values):
        known = np.isfinite(points).all(axis=0)
        # Only a point that fails a row needs the set's own judgement of how near it is.
        doubtful = known & (rows @ points > bounds[:, None]).any(axis=0)
        counts[k] = len(known) - np.count_nonzero(known)
        if doubtful.any():
            counts[k] += np.count_nonzero(~np.atleast_1d(S.contains(points.T[doubtful])))
    return counts
