"""The input of the least violation, for a state from which a controller has no plan."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np

import polysets as ps
from controllers.checks import Array
from controllers.loop.plan import Plan, Prediction
from controllers.loop.planner import Planner
from controllers.loop.violation import LeastViolation

# U is brought within this share of the rate limit, so that rounding leaves an input.
_OF_RATE = 1 - 1e-6


class Recovery:
    """Plans from the measured state with the whole of U, and needs no terminal set.

    It keeps U, then the rate limits, then X and the joint constraints, then the design's margins
    on X. What it cannot keep it breaks least, and it spends what freedom is left on the cost.
    """

    def __init__(self, planner: Planner) -> None:
        self.plant, self._planner = planner.plant, planner

    def decide(self, x: Array, rest: tuple[Array, Array]) -> tuple[Array, Plan]:
        """The regulator's input and the plan, on the way from x to a steady state and input."""
        with np.errstate(over="ignore", invalid="ignore"):
            x = self._with_reachable_U(x)
            z, v = self._least_violation(x, rest) or self._saturated_feedback(x, rest)
            plant, N, P = self.plant, self.plant.horizon, self._planner.final_weight
            stages, last = np.hstack([z[:N] - rest[0], v[:N] - rest[1]]), z[N] - rest[0]
            cost = float(np.sum(stages @ plant.weight * stages) + last @ P @ last)
        return v[0], Plan(self, Prediction(z[: N + 1], v[:N], rest[0], cost))

    def predict(self, answer: Prediction) -> Prediction:
        """The plan behind an answer."""
        return answer

    def within_U(self, u: Array) -> Array:
        """The plant's input, less what the solver's tolerance put outside U."""
        U = self.plant.problem.U
        rows, bounds = U.inequalities()
        return u if (rows @ u <= bounds).all() else _nearest(U, u)

    def _least_violation(self, x: Array, rest: tuple[Array, Array]) -> tuple[Array, Array] | None:
        with suppress(ps.TooLargeError):
            if (found := self._programs.solve(x, rest)) is not None:
                return self._continued(*found, rest)
        return None

    def _saturated_feedback(self, x: Array, rest: tuple[Array, Array]) -> tuple[Array, Array]:
        """For a state so far away that rounding swamps every constraint."""
        return self._continued(x[None], np.zeros((0, self.plant.m)), rest)

    def _continued(self, z: Array, v: Array, rest: tuple[Array, Array]) -> tuple[Array, Array]:
        """A trajectory, taken on to the horizon by the feedback as far as U allows."""
        plant = self.plant
        while len(v) < plant.horizon:
            away = z[-1] - rest[0]
            wanted = np.nan_to_num(rest[1] + self._planner.gain @ away)
            u = _nearest(self._inputs_after(z[-1]), wanted)
            z = np.vstack([z, rest[0] + plant.A @ away + plant.B @ (u - rest[1])])
            z[-1, plant.problem.n :], v = u[: plant.n - plant.problem.n], np.vstack([v, u])
        return z, v

    def _inputs_after(self, x: Array) -> ps.Polytope:
        U, rate = self.plant.limits.U, self.plant.problem.rate
        return U if rate is None else U & (rate + x[self.plant.problem.n :])

    def _with_reachable_U(self, x: Array) -> Array:
        """x, with its last input moved as little as lets the rate limit reach U from it."""
        rate = self.plant.problem.rate
        if rate is None or not self._inputs_after(x).is_empty:
            return x
        state, last = np.split(x, [self.plant.problem.n])
        return np.append(state, _nearest(self.plant.limits.U + -_OF_RATE * rate, last))

    @cached_property
    def _programs(self) -> LeastViolation:
        return LeastViolation(self._planner)


def _nearest(U: ps.Polytope, u: Array) -> Array:
    """The nearest point of U, which meets the bounds of a box to the last digit."""
    low, high = U.bounds()
    inside = np.clip(u, low, high)
    return inside if inside in U else np.clip(U.nearest_point(inside), low, high)
