"""MPC that ignores disturbances."""

from __future__ import annotations

from numpy.typing import ArrayLike

import polysets as ps
from controllers.design.stages import require_limits
from controllers.design.terminal import gain_for, terminal_conditions
from controllers.loop.controller import Controller
from controllers.loop.planner import Planner
from controllers.problem.problem import Problem
from controllers.problem.regulator import Regulator
from controllers.program.program import Program


class NominalMPC(Controller):
    """Plans from the measured state, with the maximal invariant terminal set and no margin.

    Assume an exact model and no disturbance. If `reset(x0)` succeeds, every later step is feasible,
    x stays in X from step 1 on and u in U, and the optimal cost falls by at least the stage cost.
    Under a disturbance nothing is guaranteed, and `step` may raise `InfeasibleError`.

    `terminal_gain` defaults to the LQR gain, and `terminal_cost` to that gain's cost.

    >>> import controllers as ct, polysets as ps
    >>> mpc = ct.NominalMPC(ct.Problem(1, 1, 1, 2, None, ps.Polytope.from_bounds(-1, 1), horizon=5))
    >>> mpc.step([1]).round(6), mpc.step([4]).round(6)
    (array([-0.5]), array([-1.]))
    """

    Z: ps.Polytope
    V: ps.Polytope

    def __init__(
        self,
        problem: Problem,
        *,
        terminal_gain: ArrayLike | None = None,
        terminal_cost: ArrayLike | None = None,
    ) -> None:
        plant = Regulator(problem)
        K, limits = gain_for(plant, terminal_gain, "terminal_gain"), plant.limits
        limits.require_origin()
        Z_f, P = terminal_conditions(plant, limits, K, None, terminal_cost)
        self.Z, self.V = problem.X, problem.U

        qp = Program()
        x = qp.parameter("x", plant.n)
        z, v = qp.trajectory(plant.A, plant.B, x, plant.horizon, K=K)
        qp.minimize([z[:-1], v], plant.weight)
        qp.minimize(z[-1], P)
        require_limits(qp, z, v, limits)
        qp.require(z[-1], Z_f, name="the terminal set")
        super().__init__(Planner(plant, qp, x, z, v, K, Z_f, P))
