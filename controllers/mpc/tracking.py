"""Robust tube MPC for changing set points (Limon, Alvarado, Alamo and Camacho 2010)."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

import polysets as ps
from controllers.checks import Array
from controllers.design.gains import cost_to_go
from controllers.design.stages import anywhere_in, lean, require_limits
from controllers.design.steady import SteadyStates, Targets, steady_maps
from controllers.design.terminal import gain_for
from controllers.errors import DesignError
from controllers.loop.planner import Planner
from controllers.loop.set_point import Tracker
from controllers.problem.limits import Advice
from controllers.problem.problem import Problem
from controllers.problem.regulator import Regulator
from controllers.program.program import Program


class TrackingTubeMPC(Tracker):
    """A rigid tube MPC that steers the output `C x` to `set_point`, which may change at any time.

    Assume an exact model and every disturbance in the bounded set W. If `reset(x0)` succeeds, every
    later step is feasible whatever the set points, and x stays in X from step 1 on and u in U.
    While the set point is constant and (A, Q) is detectable, the nominal state tends to the
    admissible steady state whose output is nearest to it, and x to the `tube` around that state.

    A steady state is admissible if it lies in `Z` and `V`, drawn in by the factor `shrink` towards
    the operating point, or towards a central steady state if they exclude it. A factor below 1
    gives the terminal set finitely many facets. Nearest is in the norm of `offset_cost`, by default
    a multiple of the identity. Where several steady states give one output, z tends to the
    cheapest admissible one. `plan.steady_state` is the one aimed at. The terminal set holds
    `(z - z_s, s)`, where z_s is the operating state plus `steady_states.states @ s`.

    >>> import controllers as ct, polysets as ps
    >>> box = ps.Polytope.from_bounds
    >>> problem = ct.Problem(1, 1, 1, 1, box(-5, 5), box(-1, 1), horizon=3)
    >>> mpc = ct.TrackingTubeMPC(problem, box(-0.1, 0.1), C=1)
    >>> mpc.set_point = 20
    >>> round(float(ct.simulate(mpc, [0], 30).x[0, -1, 0]), 1)
    4.8
    """

    W: ps.ConvexSet
    tube: ps.Polytope
    Z: ps.Polytope
    V: ps.Polytope
    steady_states: SteadyStates

    def __init__(
        self,
        problem: Problem,
        W: ps.ConvexSet,
        *,
        C: ArrayLike,
        K: ArrayLike | None = None,
        offset_cost: ArrayLike | None = None,
        shrink: float = 0.99,
    ) -> None:
        plant = Regulator(problem)
        self.W, W = W, plant.disturbance(W)
        self.C, C = ps.arguments.as_matrix(C, "C", columns=problem.n), plant.outputs(C)
        if not 0 < (shrink := float(ps.arguments.as_vector(shrink, "shrink", 1)[0])) < 1:
            raise ps.ArgumentError(f"shrink must lie strictly between 0 and 1, not {shrink:g}.")
        K = gain_for(plant, K)
        A_K, P, n, m = plant.A + plant.B @ K, cost_to_go(plant, K), plant.n, plant.m

        directions = plant.limits.directions(K)
        tube = ps.invariant_polytope(A_K, W, directions=np.vstack([directions, C, -C]))
        margins = tube.support(directions)
        Z, V, J = limits = plant.limits.less(margins)
        self.tube, (self.Z, self.V) = plant.shown_errors(tube), plant.shown_limits(limits)

        M_z, M_v = steady_maps(plant, P)
        admissible = Z.preimage(M_z) & V.preimage(M_v) & J.preimage(np.vstack([M_z, M_v]))
        if admissible.affine_dim < m:
            if (plant.limits.bounds > 0).all():
                plant.limits.require_room(margins, Advice(W))
            raise DesignError(
                "No steady state lies inside the constraints once the tube is taken off them. "
                "Widen them around a state and an input at which the plant can rest."
            )
        inside = (admissible.inequalities()[1] > 0).all()
        center = np.zeros(m) if inside else admissible.chebyshev_ball()[0]
        admissible = shrink * (admissible - center) + center

        # In the coordinates (z - M_z s, s), the first part decays and the second stays.
        to_z, to_v = np.hstack([np.eye(n), M_z]), np.hstack([K, M_v])
        allowed = Z.preimage(to_z) & V.preimage(to_v) & J.preimage(np.vstack([to_z, to_v]))
        allowed &= admissible.preimage(np.eye(m, n + m, n))
        Z_f = ps.maximal_invariant_set(block_diag(A_K, np.eye(m)), allowed)

        targets = Targets(plant, P, C, M_z, M_v, admissible, offset_cost)
        self.steady_states = SteadyStates(M_z[: problem.n], M_v, targets.weight)

        qp = Program()
        x, target, s = qp.parameter("x", n), qp.parameter("target", m), qp.variable(m)
        start = x - anywhere_in(tube, qp) - M_z @ s
        dz, dv = qp.trajectory(plant.A, plant.B, start, plant.horizon, K=K)
        z, v = dz + M_z @ s, dv + M_v @ s
        qp.minimize([dz[:-1], dv], plant.weight)
        qp.minimize(dz[-1], P)
        qp.minimize(s - target, targets.weight)
        require_limits(qp, z, v, limits)
        qp.require([dz[-1], s], lean(Z_f), name="the terminal set")

        planner = Planner(plant, qp, x, z, v, K, Z_f, P, limits=limits, steady_state=s @ M_z.T)
        super().__init__(planner, targets)

    def _parameters(self, time: int) -> Array:
        return self._target

    def _rest(self, x: Array) -> tuple[Array, Array]:
        return self._targets.nearest_to_state(x)
