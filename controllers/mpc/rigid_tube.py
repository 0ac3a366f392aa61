"""Robust MPC with a rigid tube (Mayne and Langson 2001; Mayne, Seron and Rakovic 2005)."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

import polysets as ps
from controllers.checks import Array
from controllers.design.stages import anywhere_in, require_limits
from controllers.design.terminal import gain_for, terminal_conditions
from controllers.loop.controller import Controller
from controllers.loop.planner import Planner
from controllers.problem.limits import Advice
from controllers.problem.problem import Problem
from controllers.problem.regulator import Regulator
from controllers.program.program import Program


class TubeMPC(Controller):
    """Keeps x within a robust invariant `tube` around a nominal state z, which obeys `Z` and `V`.

    Assume an exact model and every disturbance in the bounded set W, which may be flat or off
    centre. If `reset(x0)` succeeds, every later step is feasible, x stays in X from step 1 on and
    u in U, and the optimal cost falls by at least the nominal stage cost. So x tends to the tube
    if (A, Q) is detectable.

    By default each step chooses z, with `x - z` in the tube (2005). Unlike that paper, it does
    not ask for this first z to lie in Z, so x0 may lie outside X. With `propagate`, z follows the
    nominal model (2001): steps are then always feasible, and only the constraints rest on W.

    The other options are those of `StochasticTubeMPC`.
    """

    W: ps.ConvexSet
    tube: ps.Polytope
    Z: ps.Polytope
    V: ps.Polytope

    def __init__(
        self,
        problem: Problem,
        W: ps.ConvexSet,
        *,
        K: ArrayLike | None = None,
        propagate: bool = False,
        normals: ArrayLike | None = None,
        terminal_gain: ArrayLike | None = None,
        terminal_cost: ArrayLike | None = None,
    ) -> None:
        plant = Regulator(problem)
        self.W, W = W, plant.disturbance(W)
        K = gain_for(plant, K)
        A_K = plant.A + plant.B @ K

        plant.limits.require_origin()
        directions = plant.limits.directions(K) if normals is None else None
        tube = ps.invariant_polytope(A_K, W, plant.normals(normals), directions=directions)
        limits = plant.limits.tightened(tube, K, Advice(W))
        Z_f, P = terminal_conditions(plant, limits, K, terminal_gain, terminal_cost)
        self.tube, (self.Z, self.V) = plant.shown_errors(tube), plant.shown_limits(limits)

        qp = Program()
        x = qp.parameter("x", plant.n)
        start = qp.parameter("z", plant.n) if propagate else x - anywhere_in(tube, qp)
        z, v = qp.trajectory(plant.A, plant.B, start, plant.horizon, K=K)
        qp.minimize([z[:-1], v], plant.weight)
        qp.minimize(z[-1], P)
        require_limits(qp, z, v, limits)
        qp.require(z[-1], Z_f, name="the terminal set")

        planner = Planner(plant, qp, x, z, v, K, Z_f, P, limits=limits, W=W if propagate else None)
        super().__init__(planner, propagate=propagate)
        if propagate:
            # The error at which one constant disturbance from W rests is in every invariant set.
            self._start_within([tube], np.linalg.solve(np.eye(plant.n) - A_K, _middle(W)))


def _middle(W: ps.ConvexSet) -> Array:
    """The middle of W's bounds if W holds it, or else some other point of W."""
    middle: Array = np.mean(W.bounds(), axis=0)
    return middle if middle in W else W.nearest_point(middle)
