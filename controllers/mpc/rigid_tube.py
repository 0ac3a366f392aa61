"""Robust MPC with a rigid tube (Mayne and Langson 2001; Mayne, Seron and Rakovic 2005)."""

import numpy as np
from numpy.typing import ArrayLike

import polysets as ps
from controllers.checks import Array, as_bounded_set
from controllers.mpc.controller import Controller
from controllers.mpc.gains import stabilizing_gain
from controllers.mpc.room import GENTLER, STRONGER, constraint_directions, tightened
from controllers.mpc.terminal import terminal_conditions
from controllers.problem.problem import Problem, as_problem
from controllers.qp.builder import NominalQP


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
        self.W = W = as_bounded_set(W, "W", as_problem(problem).n)
        K = stabilizing_gain(problem, K)
        A_K = problem.A + problem.B @ K

        directions = constraint_directions(problem, K) if normals is None else None
        self.tube = tube = ps.invariant_polytope(A_K, W, normals, directions=directions)
        self.Z = Z = tightened(problem.X, "x", tube, STRONGER)
        self.V = V = tightened(problem.U, "u", K @ tube, GENTLER)
        Z_f, P = terminal_conditions(problem, Z, V, K, terminal_gain, terminal_cost)

        free = None if propagate else tube
        qp = NominalQP(problem, Z=Z, V=V, terminal_set=Z_f, terminal_cost=P, K=K, tube=free)
        super().__init__(qp, propagate=propagate)
        if propagate:
            # The error at which one constant disturbance from W rests is in every invariant set.
            self._start_within([tube], np.linalg.solve(np.eye(problem.n) - A_K, _middle(W)))


def _middle(W: ps.ConvexSet) -> Array:
    """The middle of W's bounds if W holds it, or else some other point of W."""
    middle: Array = np.mean(W.bounds(), axis=0)
    return middle if middle in W else W.nearest_point(middle)
