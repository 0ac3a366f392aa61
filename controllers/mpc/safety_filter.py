"""A predictive safety filter (Wabersich and Zeilinger 2018), with margins that grow by step."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

import polysets as ps
from controllers.checks import Array, as_state
from controllers.design.gains import cost_to_go
from controllers.design.stages import growing_margins, require_limits, robust_ending
from controllers.design.steady import steady_maps
from controllers.design.terminal import gain_for
from controllers.errors import DesignError
from controllers.loop.controller import Controller
from controllers.loop.planner import OPTIMAL, Planner
from controllers.problem.limits import Advice
from controllers.problem.problem import Problem
from controllers.problem.regulator import Regulator
from controllers.program.program import Program

# Steady states are drawn in by this factor, which gives the terminal set finitely many facets.
_SHRINK = 0.99

# A change below this share of the input's terms is the solver's rounding.
_UNCHANGED = 1e-9

# A proposal is cut off this many widths outside U. Any farther, rounding would swamp U.
_FAR = 1e6


class SafetyFilter(Controller):
    """Changes a proposed input as little as it can, so that the constraints hold for ever.

    Assume an exact model and every disturbance in the bounded set W, by default none. If
    `reset(x0)` succeeds, every later step is feasible whatever is proposed, and x stays in X from
    step 1 on and u in U.

    An input passes if a plan of `horizon` steps starts with it and ends near any steady state.
    Otherwise the nearest such input is returned, in the Euclidean norm. A longer horizon lets more
    inputs pass. Q and R only choose the feedback K that the plan assumes, and steer a recovery.
    The terminal set holds the last state's distance from its steady state, and then m
    coordinates of that steady state.

    >>> import controllers as ct, polysets as ps
    >>> box = ps.Polytope.from_bounds
    >>> guard = ct.SafetyFilter(ct.Problem(1, 1, 1, 1, box(-5, 5), box(-1, 1), 5), box(-0.1, 0.1))
    >>> guard.step([0], [0.7]), guard.step([4.5], [0.7]).round(6)
    (array([0.7]), array([0.4]))
    """

    W: ps.ConvexSet | None

    def __init__(
        self, problem: Problem, W: ps.ConvexSet | None = None, *, K: ArrayLike | None = None
    ) -> None:
        plant = Regulator(problem)
        self.W = W
        W = plant.disturbance(ps.Polytope.from_vertices(np.zeros(problem.n)) if W is None else W)
        K = gain_for(plant, K)
        A_K, P = plant.A + plant.B @ K, cost_to_go(plant, K)
        n, m, N = plant.n, plant.m, plant.horizon

        qp = Program()
        x, proposed = qp.parameter("x", n), qp.parameter("proposed", m)
        z, v = qp.trajectory(plant.A, plant.B, x, N, K=K)
        s = qp.variable(m)

        limits = plant.limits
        margins = growing_margins(A_K, W, limits.directions(K), N)
        M_z, M_v = steady_maps(plant, P)
        admissible, center = _steady_states(plant, K, W, np.vstack([M_z, M_v]))

        # In the coordinates (z - M_z s, s), the first part decays and the second stays.
        to_stage, lift = np.block([[np.eye(n), M_z], [K, M_v]]), np.eye(n + m, n)
        allowed = ps.Polytope(limits.rows @ to_stage, limits.bounds)
        allowed &= admissible.preimage(np.eye(m, n + m, n))
        Z_f = ps.maximal_invariant_set(block_diag(A_K, np.eye(m)), allowed, lift @ W)
        Z_f = robust_ending(Z_f, lift @ ps.reachable_sets(A_K, W, N)[N])

        qp.minimize(v[0] - proposed)
        require_limits(qp, z, v, limits, margins)
        qp.require([z[N] - M_z @ s, s], Z_f, name="the terminal set")
        last, steady = limits.less(margins[N]), s @ M_z.T
        super().__init__(Planner(plant, qp, x, z, v, K, Z_f, P, limits=last, steady_state=steady))

        low, high = problem.U.bounds()
        far = _FAR * np.where(high > low, high - low, np.inf)
        self._range, self._U = (low - far, high + far), problem.U.inequalities()
        self._resting = M_z @ center, M_v @ center

    def step(self, x: ArrayLike, proposed: ArrayLike, *, recover: bool = False) -> Array:  # type: ignore[override]
        """The safe input nearest to `proposed`: itself, to the last digit, if it is safe.

        With `recover` there is always an input in U. From an unsafe state it ignores the proposal.
        """
        plant, (low, high), (rows, bounds) = self._plant, self._range, self._U
        wanted = as_state(proposed, "proposed", plant.m)
        u = self._step(x, recover, np.minimum(np.maximum(wanted, low), high) - plant.u_op)
        terms = np.abs(wanted) + np.abs(self._planner.gain).dot(np.abs(np.asarray(self._now.state)))
        is_kept = self._now.status is OPTIMAL and (np.abs(u - wanted) <= _UNCHANGED * terms).all()
        return wanted.copy() if is_kept and (rows.dot(wanted) <= bounds).all() else u

    def _parameters(self, time: int) -> Array:
        return np.zeros(self._plant.m)

    def _rest(self, x: Array) -> tuple[Array, Array]:
        return self._resting


def _steady_states(
    plant: Regulator, K: Array, W: ps.ConvexSet, M: Array
) -> tuple[ps.Polytope, Array]:
    """The s for which `M s` leaves room for all that W can add up to, and one well inside."""
    limits = plant.limits
    margins = ps.minimal_invariant_set(plant.A + plant.B @ K, W).support(limits.directions(K))
    admissible = ps.Polytope(limits.rows, limits.bounds - margins).preimage(M)
    if admissible.is_empty:
        if (limits.bounds > 0).all():
            limits.require_room(margins, Advice(W))
        raise DesignError(
            "No steady state lies inside the constraints with room for W. Widen them around a "
            "state and an input at which the plant can rest."
        )
    is_inside = (limits.bounds > margins).all()
    center = np.zeros(plant.m) if is_inside else admissible.chebyshev_ball()[0]
    return _SHRINK * (admissible - center) + center, center
