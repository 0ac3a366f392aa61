"""Stochastic tube MPC with a probabilistic invariant tube (Wang, Hoang and Gros, Section IV)."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

import polysets as ps
from controllers.checks import as_noise
from controllers.design.stages import require_limits
from controllers.design.terminal import gain_for, terminal_conditions
from controllers.loop.controller import Controller
from controllers.loop.planner import Planner
from controllers.problem.limits import Advice
from controllers.problem.problem import Problem
from controllers.problem.regulator import Regulator
from controllers.program.program import Program


class StochasticTubeMPC(Controller):
    """Chance constraints from the noise's mean and covariance, by a fixed tube around a nominal z.

    Assume that the model is exact, and that each disturbance has the moments of `noise`, with any
    correlation in time (and jointly Gaussian, for a `GaussianNoise`). If `reset(x0)` succeeds:

    - every later step is feasible, whatever the disturbances;
    - `Pr(x[k] in X) >= 1 - state_risk` at each k >= 1, and `Pr(u[k] in U) >= 1 - input_risk` at
      each k >= 0. This holds for each step, not for a whole trajectory. Joint constraints
      and rate limits share the input's risk with U;
    - the optimal cost falls by at least the stage cost, so z tends to 0 if (A, Q) is detectable.

    `normals` are the tube's rows; by default they are chosen to be within 1% of the least tube
    along every constraint. K defaults to the LQR gain, `terminal_gain` to K, and `terminal_cost`
    to the terminal gain's cost. `tube` is for the state risk and `input_tube` for the input risk;
    `Z` and `V` are the tightened sets.

    >>> import controllers as ct, polysets as ps
    >>> box = ps.Polytope.from_bounds
    >>> problem = ct.Problem(1, 1, 1, 1, box(-5, 5), box(-1, 1), horizon=8)
    >>> mpc = ct.StochasticTubeMPC(problem, ps.Noise(0, 0.01), state_risk=0.25, input_risk=0.25,
    ...                            K=-0.5, normals=[[1], [-1]])
    >>> mpc.Z.b.round(6), mpc.step([4]).round(6)
    (array([4.6, 4.6]), array([-0.8]))
    """

    noise: ps.Noise
    state_risk: float
    input_risk: float
    tube: ps.Polytope
    input_tube: ps.Polytope
    Z: ps.Polytope
    V: ps.Polytope

    def __init__(
        self,
        problem: Problem,
        noise: ps.Noise,
        *,
        state_risk: float,
        input_risk: float,
        normals: ArrayLike | None = None,
        K: ArrayLike | None = None,
        terminal_gain: ArrayLike | None = None,
        terminal_cost: ArrayLike | None = None,
    ) -> None:
        plant = Regulator(problem)
        self.noise = as_noise(noise, problem.n)
        self.state_risk = ps.arguments.as_risk(state_risk, "state_risk")
        self.input_risk = ps.arguments.as_risk(input_risk, "input_risk")
        noise, normals, K = plant.noise(noise), plant.normals(normals), gain_for(plant, K)
        A_K = plant.A + plant.B @ K

        plant.limits.require_origin()
        directions = plant.limits.directions(K)
        watched = directions if normals is None else None
        tubes = {
            risk: ps.probabilistic_invariant_set(A_K, noise, risk, normals, directions=watched)
            for risk in {self.state_risk, self.input_risk}
        }
        tube, input_tube = tubes[self.state_risk], tubes[self.input_risk]
        of_states, of_inputs = np.split(directions, [len(problem.X.inequalities()[1])])
        margins = np.append(tube.support(of_states), input_tube.support(of_inputs))
        plant.limits.require_room(margins, _advice(noise.confidence_set(self.state_risk)))
        limits = plant.limits.less(margins)
        Z_f, P = terminal_conditions(plant, limits, K, terminal_gain, terminal_cost)
        self.tube, self.input_tube = plant.shown_errors(tube), plant.shown_errors(input_tube)
        self.Z, self.V = plant.shown_limits(limits)

        qp = Program()
        x = qp.parameter("x", plant.n)
        z, v = qp.trajectory(plant.A, plant.B, qp.parameter("z", plant.n), plant.horizon, K=K)
        qp.minimize([z[:-1], v], plant.weight)
        qp.minimize(z[-1], P)
        require_limits(qp, z, v, limits)
        qp.require(z[-1], Z_f, name="the terminal set")

        planner = Planner(plant, qp, x, z, v, K, Z_f, P, limits=limits)
        super().__init__(planner, propagate=True)
        self._start_within(list(tubes.values()), np.linalg.solve(np.eye(plant.n) - A_K, noise.mean))


def _advice(W: ps.ConvexSet) -> Advice:
    less_cautious = "Raise {}_risk, use ReachableSetMPC".format
    return Advice(W, "noise.confidence_set(risk)", less_cautious("state"), less_cautious("input"))
