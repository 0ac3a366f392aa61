"""Robust MPC with margins that grow along the horizon (Chisci, Rossiter and Zappa 2001)."""

from __future__ import annotations

from functools import cached_property

from numpy.typing import ArrayLike

import polysets as ps
from controllers.design.gains import cost_to_go
from controllers.design.stages import growing_margins, require_limits, robust_ending
from controllers.design.terminal import gain_for
from controllers.loop.controller import Controller
from controllers.loop.planner import Planner
from controllers.problem.limits import Advice
from controllers.problem.problem import Problem
from controllers.problem.regulator import Regulator
from controllers.program.program import Program


class ConstraintTighteningMPC(Controller):
    """Plans from the measured state, and tightens step k by what k disturbances can add up to.

    Assume an exact model and every disturbance in the bounded set W, which may be flat or off
    centre. If `reset(x0)` succeeds, every later step is feasible, and x stays in X from step 1 on
    and u in U. With the default K, the LQR gain, `u - K x` also tends to 0, so x tends to the
    minimal invariant set. With another K that convergence is not guaranteed.
    """

    W: ps.ConvexSet

    def __init__(self, problem: Problem, W: ps.ConvexSet, *, K: ArrayLike | None = None) -> None:
        plant = Regulator(problem)
        self.W, W = W, plant.disturbance(W)
        K = gain_for(plant, K)
        A_K, P, N = plant.A + plant.B @ K, cost_to_go(plant, K), plant.horizon

        qp = Program()
        x = qp.parameter("x", plant.n)
        z, v = qp.trajectory(plant.A, plant.B, x, N, K=K)

        # A robust terminal set exists only if the limit of the reachable sets fits.
        plant.limits.tightened(ps.minimal_invariant_set(A_K, W), K, Advice(W))
        limits, reached = plant.limits, ps.reachable_sets(A_K, W, N)[N]
        self._margins = margins = growing_margins(A_K, W, limits.directions(K), N)
        Z_f = robust_ending(ps.maximal_invariant_set(A_K, limits.under(K), W), reached)

        qp.minimize([z[:-1], v], plant.weight)
        qp.minimize(z[N], P)
        require_limits(qp, z, v, limits, margins)
        qp.require(z[N], Z_f, name="the terminal set")
        super().__init__(Planner(plant, qp, x, z, v, K, Z_f, P, limits=limits.less(margins[N])))

    @cached_property
    def state_sets(self) -> list[ps.Polytope]:
        """The tightened X of each prediction step, from 0 to the horizon."""
        return [X for X, _ in self._tightened()]

    @cached_property
    def input_sets(self) -> list[ps.Polytope]:
        """The tightened U of each prediction step, from 0 to the horizon."""
        return [U for _, U in self._tightened()]

    def _tightened(self) -> list[tuple[ps.Polytope, ps.Polytope]]:
        return [self._plant.shown_limits(self._plant.limits.less(row)) for row in self._margins]
