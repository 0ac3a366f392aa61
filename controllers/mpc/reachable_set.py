"""Stochastic MPC with margins from probabilistic reachable sets."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

import polysets as ps
from controllers.checks import Array, as_noise
from controllers.mpc.controller import Controller
from controllers.mpc.margins import MovingMargins, mean_errors
from controllers.mpc.planner import Planner
from controllers.mpc.terminal import gain_for, terminal_conditions
from controllers.problem.limits import Advice
from controllers.problem.problem import Problem
from controllers.problem.regulator import Regulator
from controllers.program.program import Program

_ADVICE = Advice(None, "noise.confidence_set(risk)", "Raise state_risk", "Raise input_risk")


class ReachableSetMPC(Controller):
    """Chance constraints with the margin that the error's mean and covariance need at each time.

    Assume that the model is exact, and that the disturbances are uncorrelated in time with the
    moments of `noise` (independent and Gaussian, for a `GaussianNoise`, which gives smaller
    margins). The nominal state starts at x0. If `reset(x0)` succeeds, every later step is feasible
    whatever the disturbances, and at each step, given x0:

    - `Pr(x[k] in X) >= 1 - state_risk` for k >= 1, and `Pr(u[k] in U) >= 1 - input_risk`;
    - with `per_face`, that holds for each inequality of X and U alone. The chance of breaking at
      least one of r inequalities may then be up to r times the risk.

    The optimal cost falls by at least the nominal stage cost. With `indirect_feedback` (Hewing,
    Wabersich and Zeilinger) each plan instead minimises the expected cost over the horizon, given
    the measured state. Feasibility and the probabilities stay; the fall in cost does not.

    Row k of `state_margins` and `input_margins` is for time k since the reset, and the last row
    for all later times. Joint constraints and rate limits share the input's risk with U. The other
    options are those of `StochasticTubeMPC`.
    """

    noise: ps.Noise
    state_risk: float
    input_risk: float
    state_margins: Array
    input_margins: Array

    _clock_restarts = True

    def __init__(
        self,
        problem: Problem,
        noise: ps.Noise,
        *,
        state_risk: float,
        input_risk: float,
        per_face: bool = False,
        indirect_feedback: bool = False,
        K: ArrayLike | None = None,
        terminal_gain: ArrayLike | None = None,
        terminal_cost: ArrayLike | None = None,
    ) -> None:
        plant = Regulator(problem)
        self.noise = as_noise(noise, problem.n)
        self.state_risk = ps.arguments.as_risk(state_risk, "state_risk")
        self.input_risk = ps.arguments.as_risk(input_risk, "input_risk")
        noise, K, limits = plant.noise(noise), gain_for(plant, K), plant.limits
        A_K, N = plant.A + plant.B @ K, plant.horizon

        def margins(risk: float, rows: Array) -> Array:
            if not len(rows):
                return np.zeros((1, 0))
            return ps.probabilistic_margins(A_K, noise, risk, rows, per_face=per_face)

        limits.require_origin()
        of_states, of_inputs, of_joint = (part.T for part in limits.split(limits.directions(K).T))
        self.state_margins = margins(self.state_risk, of_states)
        self.input_margins = margins(self.input_risk, of_inputs)
        tables = self.state_margins, self.input_margins, margins(self.input_risk, of_joint)

        # The terminal set must serve at any time, and the largest margin is not always the last.
        largest = np.concatenate([table.max(axis=0) for table in tables])
        limits.require_room(largest, _ADVICE)
        tightest = limits.less(largest)
        Z_f, P = terminal_conditions(plant, tightest, K, terminal_gain, terminal_cost)

        qp = Program()
        x = qp.parameter("x", plant.n)
        z, v = qp.trajectory(plant.A, plant.B, qp.parameter("z", plant.n), N, K=K)
        stages = np.hstack([z[:-1], v])
        if indirect_feedback:
            e = mean_errors(A_K, x - z[0], noise.mean, N)
            qp.minimize(stages + np.hstack([e[:-1], e[:-1] @ K.T]), plant.weight)
            qp.minimize(z[-1] + e[-1], P)
        else:
            qp.minimize(stages, plant.weight)
            qp.minimize(z[-1], P)
        qp.require(z[1:-1], limits.X, name=limits.names.X, margin="state_margins")
        qp.require(v, limits.U, name=limits.names.U, margin="input_margins")
        qp.require(stages, limits.joint, name=limits.names.joint, margin="joint_margins")
        qp.require(z[-1], Z_f, name="the terminal set")

        planner = Planner(
            plant,
            qp,
            x,
            z,
            v,
            K,
            Z_f,
            P,
            feedback=indirect_feedback,
            limits=tightest,
            margins=MovingMargins(N, *tables),
        )
        super().__init__(planner, propagate=True)
