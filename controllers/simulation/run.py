"""The result of a simulation, and its statistics."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

import polysets as ps
from controllers.checks import Array
from controllers.simulation.batches import Batch, Outcome


class Run:
    """The closed loops that `simulate` ran.

    A run that became infeasible stops there. Its later x and u are NaN and count as violations,
    and its cost is inf, so no statistic looks better for it.

    Attributes
    ----------
    state_violation, input_violation
        The share of runs outside X at each step of x, and outside U at each step of u.
    joint_violation, rate_violation
        The same for the joint constraints and the rate limits, at each step of u.
    cost
        The sum of the stage costs of each run, with the cost of its rates.
    recoveries
        For each run with `recover=True`, the number of steps whose status was not "optimal".
    infeasible_at
        For each run, the step at which the controller found no plan, or -1.
    nominal_x, nominal_u
        The nominal states and inputs of the first run, or None if the controller has no plan.
    """

    def __init__(self, batches: Sequence[Batch], outcomes: Sequence[Outcome]) -> None:
        self.problem, self.steps = batches[0].problem, batches[0].steps
        self.cost: Array = np.concatenate([part.cost for part in outcomes])
        self.runs = len(self.cost)
        self.infeasible_at: Array = np.concatenate([part.infeasible_at for part in outcomes])
        self.recoveries: Array = np.concatenate([part.recoveries for part in outcomes])

        def share(name: str) -> Array:
            none = np.zeros(self.steps)
            counts: Array = np.sum([part.outside.get(name, none) for part in outcomes], axis=0)
            return counts / self.runs

        self.state_violation, self.input_violation = share("X"), share("U")
        self.joint_violation, self.rate_violation = share("joint"), share("rate")
        nominal = outcomes[0].nominal
        self.nominal_x = nominal[0] if nominal else None
        self.nominal_u = nominal[1] if nominal else None
        self._batches = batches
        self._kept: tuple[Array, Array] | None = None
        if outcomes[0].x is not None:
            self._gather(outcomes)

    @property
    def x(self) -> Array:
        """The states, as (runs, steps + 1, n). Above 100 MB they are simulated again when read."""
        return (self._kept or self._gather(None))[0]

    @property
    def u(self) -> Array:
        """The inputs, as (runs, steps, m). Above 100 MB they are simulated again when read."""
        return (self._kept or self._gather(None))[1]

    @property
    def infeasible(self) -> Array:
        """Whether each run became infeasible."""
        return self.infeasible_at >= 0

    def state_violation_bounds(self, *, confidence: float = 0.95) -> tuple[Array, Array]:
        """The exact (Clopper-Pearson) two-sided interval for each step's chance of leaving X."""
        return self._interval(self.state_violation, confidence)

    def input_violation_bounds(self, *, confidence: float = 0.95) -> tuple[Array, Array]:
        """The exact (Clopper-Pearson) two-sided interval for each step's chance of leaving U."""
        return self._interval(self.input_violation, confidence)

    def _interval(self, share: Array, confidence: float) -> tuple[Array, Array]:
        counts = np.round(share * self.runs).astype(int)
        return ps.binomial_bounds(counts, self.runs, confidence=confidence)

    def _gather(self, outcomes: Sequence[Outcome] | None) -> tuple[Array, Array]:
        """Join the trajectories of the batches, running them again if they were not kept."""
        x = np.empty((self.steps + 1, self.problem.n, self.runs)).transpose(2, 0, 1)
        u = np.empty((self.steps, self.problem.m, self.runs)).transpose(2, 0, 1)
        for i, batch in enumerate(self._batches):
            part = outcomes[i] if outcomes else batch.run(keep=True)
            runs = slice(batch.first, batch.first + batch.runs)
            if not outcomes and not np.allclose(part.cost, self.cost[runs], rtol=1e-9, atol=0):
                raise ps.ArgumentError(
                    "The trajectories were too large to keep, and a second simulation gave other "
                    "ones. Make the sampler use only its rng, and reset() clear the controller."
                )
            x[runs], u[runs] = part.x, part.u
        self._kept, self._batches = (x, u), ()
        return self._kept

    def __repr__(self) -> str:
        return f"Run(runs={self.runs}, steps={self.steps}, infeasible={self.infeasible.sum()})"
