"""Stochastic MPC with margins from probabilistic reachable sets."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import polysets as ps
from controllers.checks import Array, as_noise
from controllers.design.margins import MovingMargins, mean_errors
from controllers.design.shared_risk import Chance, SharedRisk
from controllers.design.stages import require_limits
from controllers.design.terminal import gain_for, terminal_conditions
from controllers.loop.controller import Controller
from controllers.loop.planner import Planner
from controllers.problem.limits import Advice
from controllers.problem.problem import Problem
from controllers.problem.regulator import Regulator
from controllers.program.program import Program

_ADVICE = Advice(None, "noise.confidence_set(risk)", "Raise state_risk", "Raise input_risk")
_ADVICE_ON_RECORDS = _ADVICE._replace(name="ps.Noise.from_samples(noise).confidence_set(risk)")


class ReachableSetMPC(Controller):
    """Chance constraints with the margin that the error needs at each time.

    Assume that the model is exact, and that the disturbances are uncorrelated in time with the
    moments of `noise` (independent and Gaussian, for a `GaussianNoise`, which gives smaller
    margins). The nominal state starts at x0. If `reset(x0)` succeeds, every later step is feasible
    whatever the disturbances, and at each step, given x0:

    - `Pr(x[k] in X) >= 1 - state_risk` for k >= 1, and `Pr(u[k] in U) >= 1 - input_risk`;
    - with `per_face`, that holds for each inequality of X and U alone. The chance of breaking at
      least one of r inequalities may then be up to r times the risk.

    With `allocate`, each step of a plan shares the risk among the inequalities as it needs. The
    guarantee stays joint, and a constraint that is near alone has almost its `per_face` margin.

    A `RecordedNoise` may have any distribution and any correlation. The probabilities then hold at
    its confidence, up to `noise.steps` steps after the reset: for each step, or with
    `whole_trajectory` for all of them together. Later steps keep the largest margins and stay
    feasible, with no promise of a probability.

    The optimal cost falls by at least the nominal stage cost. With `indirect_feedback` (Hewing,
    Wabersich and Zeilinger) each plan instead minimises the expected cost over the horizon, given
    the measured state. Feasibility and the probabilities stay; the fall in cost does not. Shares of
    the risk must not depend on the error, so `allocate` then shares it evenly, where that helps.

    Row k of `state_margins` and `input_margins` is for time k since the reset, and the last row
    for all later times. Where a plan chooses shares, it adds to them. Joint constraints and rate
    limits share the input's risk with U. The other options are those of `StochasticTubeMPC`.
    """

    noise: ps.Noise | ps.RecordedNoise
    state_risk: float
    input_risk: float
    state_margins: Array
    input_margins: Array

    _clock_restarts = True

    def __init__(
        self,
        problem: Problem,
        noise: ps.Noise | ps.RecordedNoise,
        *,
        state_risk: float,
        input_risk: float,
        per_face: bool = False,
        allocate: bool = False,
        whole_trajectory: bool = False,
        indirect_feedback: bool = False,
        K: ArrayLike | None = None,
        terminal_gain: ArrayLike | None = None,
        terminal_cost: ArrayLike | None = None,
    ) -> None:
        plant = Regulator(problem)
        _check(noise, problem.n, per_face, allocate, whole_trajectory)
        self.noise = noise
        self.state_risk = ps.arguments.as_risk(state_risk, "state_risk")
        self.input_risk = ps.arguments.as_risk(input_risk, "input_risk")
        noise, K, limits = plant.noise(noise), gain_for(plant, K), plant.limits
        A_K, N = plant.A + plant.B @ K, plant.horizon

        is_shared = allocate and not indirect_feedback

        def chance(name: str, risk: float, rows: slice) -> Chance:
            F = limits.directions(K)[rows]
            find = partial(ps.probabilistic_margins, A_K, noise, whole_trajectory=whole_trajectory)
            table = find(risk, F, per_face=per_face or is_shared)
            if allocate and not is_shared and len(F):
                # These differ only in their number of deviations, so one is the less throughout.
                table = np.minimum(table, find(risk / len(F), F, per_face=True))
            if isinstance(noise, ps.RecordedNoise):
                table = np.vstack([table, table.max(axis=0)])
            return Chance(name, risk, F, limits.bounds[rows], table if len(F) else table[:1])

        limits.require_origin()
        of_X, of_U, _ = map(len, limits.split(limits.bounds))
        chances = [
            chance("state_risk", self.state_risk, slice(of_X)),
            chance("input_risk", self.input_risk, slice(of_X, None)),
        ]
        # The terminal set must serve at any time, and the largest margin is not always the last.
        largest = np.concatenate([part.margins.max(axis=0) for part in chances])
        limits.require_room(largest, _ADVICE if isinstance(noise, ps.Noise) else _ADVICE_ON_RECORDS)
        self._shared = [SharedRisk(A_K, noise, part) for part in chances if is_shared]
        if is_shared:
            largest = np.concatenate([part.largest_margins for part in self._shared])
        tables = [chances[0].margins, *np.hsplit(chances[1].margins, [of_U])]
        self.state_margins, self.input_margins = tables[:2]
        tightest = limits.less(largest)
        Z_f, P = terminal_conditions(plant, tightest, K, terminal_gain, terminal_cost)

        qp = Program()
        x = qp.parameter("x", plant.n)
        z, v = qp.trajectory(plant.A, plant.B, qp.parameter("z", plant.n), N, K=K)
        stages: Any = np.hstack([z[:-1], v])
        if indirect_feedback:
            mean = noise.mean if isinstance(noise, ps.Noise) else noise.records.mean(axis=(0, 1))
            e = mean_errors(A_K, x - z[0], mean, N)
            qp.minimize(stages + np.hstack([e[:-1], e[:-1] @ K.T]), plant.weight)
            qp.minimize(z[-1] + e[-1], P)
        else:
            qp.minimize(stages, plant.weight)
            qp.minimize(z[-1], P)
        require_limits(qp, z, v, limits, moving=True)
        qp.require(z[-1], Z_f, name="the terminal set")
        if is_shared:
            left_sides = stages @ limits.rows.T
            self._shared[0].require(qp, left_sides[1:, :of_X])
            self._shared[1].require(qp, left_sides[:, of_X:])

        moving, feedback = MovingMargins(N, *tables), indirect_feedback
        planner = Planner(
            plant, qp, x, z, v, K, Z_f, P, limits=tightest, margins=moving, feedback=feedback
        )
        super().__init__(planner, propagate=True)

    def _parameters(self, time: int) -> Array | None:
        margins = self._planner.schedule(time)
        if margins is None or not self._shared:
            return margins
        times, (of_states, of_inputs) = time + np.arange(self._plant.horizon), self._shared
        return np.concatenate([margins, of_states.parameter(times[1:]), of_inputs.parameter(times)])


def _check(noise: object, n: int, per_face: bool, allocate: bool, whole_trajectory: bool) -> None:
    """Refuse a noise that does not fit the plant, and options that do not go together."""
    if allocate and per_face:
        raise ps.ArgumentError(
            "allocate shares one risk among the faces, and per_face gives each face all of it. "
            "Choose one."
        )
    if not isinstance(noise, ps.RecordedNoise):
        as_noise(noise, n)
        if whole_trajectory:
            raise ps.ArgumentError(
                "whole_trajectory needs a RecordedNoise, whose length ends the trajectory. For a "
                "Noise, divide each risk by the number of steps that it must cover."
            )
    elif allocate:
        raise ps.ArgumentError(
            "allocate needs a mean and a covariance, which a RecordedNoise does not assume. "
            "Leave it out: records keep the joint guarantee, with shares that are fixed."
        )
    elif noise.dim != n:
        raise ps.ArgumentError(
            f"noise must have dimension {n} to fit the plant, but it is {noise!r}. For noise that "
            "enters as G @ w, pass G @ noise. Check that the records are not transposed."
        )
