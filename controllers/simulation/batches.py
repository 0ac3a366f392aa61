"""One batch of closed loops: the unit of work that a simulation hands to a worker."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Final, NamedTuple

import numpy as np

import polysets as ps
from controllers.checks import Array, as_state
from controllers.errors import InfeasibleError
from controllers.mpc.controller import Controller
from controllers.problem.problem import Problem
from controllers.simulation.samplers import Sampler

# Each block of this many runs has its own random stream, whichever worker draws it.
BLOCK: Final = 64

# The QP meets a bound to this share of it, so less than that is no violation.
_ON_BOUND = 1e-9


class Schedule(NamedTuple):
    """The feedback `u[k] = v[k] + K (x[k] - z[k])`, known before the runs start."""

    z: Array
    v: Array
    K: Array


class Outcome(NamedTuple):
    """What one batch found. The trajectories are None if they were not asked for."""

    x: Array | None
    u: Array | None
    outside_X: Array
    outside_U: Array
    cost: Array
    infeasible_at: Array


@dataclass(frozen=True)
class Batch:
    """The runs from `first` on, under a schedule or a controller."""

    problem: Problem
    policy: Any
    x0: Array
    reset_options: dict[str, Any]
    steps: int
    first: int
    runs: int
    disturbance: Sampler | Array | None
    entropy: tuple[int, ...]

    def run(self, keep: bool, shared: bool) -> Outcome:
        """Simulate, and return the trajectories if `keep`. `shared`: other batches run too."""
        problem, steps, runs = self.problem, self.steps, self.runs
        # Runs lie along the last axis, so that each step works on long contiguous rows.
        x = np.full((steps + 1, problem.n, runs), np.nan)
        u = np.full((steps, problem.m, runs), np.nan)
        x[0] = self.x0[:, None]
        infeasible_at = np.full(runs, -1)
        w = self.draw()
        if isinstance(self.policy, Schedule):
            z, v, K = self.policy
            for k in range(steps):
                u[k] = K @ (x[k] - z[k, :, None]) + v[k, :, None]
                x[k + 1] = problem.A @ x[k] + problem.B @ u[k] + w[k]
        else:
            # A fresh copy has no warm start, so even the rounding is the same on any worker.
            copied = shared or isinstance(self.policy, Controller)
            mpc = deepcopy(self.policy) if copied else self.policy
            for i in range(runs):
                infeasible_at[i] = self.follow(mpc, w[..., i], x[..., i], u[..., i])
        cost = np.einsum("kir,kir->r", problem.Q @ x[:-1], x[:-1])
        cost += np.einsum("kir,kir->r", problem.R @ u, u)
        cost[infeasible_at >= 0] = np.inf
        return Outcome(
            x.transpose(2, 0, 1) if keep else None,
            u.transpose(2, 0, 1) if keep else None,
            _outside(problem.X, x),
            _outside(problem.U, u),
            cost,
            infeasible_at,
        )

    def draw(self) -> Array:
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

    def follow(self, mpc: Any, w: Array, x: Array, u: Array) -> int:
        """Fill in one run, and return the step at which it became infeasible, or -1."""
        A, B, m = self.problem.A, self.problem.B, self.problem.m
        state = self.x0
        if hasattr(mpc, "reset"):
            mpc.reset(state.copy(), **self.reset_options)
        for k in range(self.steps):
            try:
                u[k] = applied = as_state(mpc.step(state.copy()), "The controller's input", m)
            except InfeasibleError:
                return k
            x[k + 1] = state = A.dot(state) + B.dot(applied) + w[k]
        return -1


def _outside(S: ps.Polytope, values: Array) -> Array:
    """How many runs are outside S at each step. One that has stopped counts as outside."""
    rows, bounds = S.inequalities()
    bounds = bounds + _ON_BOUND * np.abs(bounds)
    counts = np.zeros(len(values), dtype=int)
    for k, points in enumerate(values):
        known = np.isfinite(points).all(axis=0)
        # Only a point that fails a row needs the set's own judgement of how near it is.
        doubtful = known & (rows @ points > bounds[:, None]).any(axis=0)
        counts[k] = len(known) - np.count_nonzero(known)
        if doubtful.any():
            counts[k] += np.count_nonzero(~np.atleast_1d(S.contains(points.T[doubtful])))
    return counts
