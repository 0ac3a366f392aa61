"""Robust MPC with margins that grow along the horizon (Chisci, Rossiter and Zappa 2001)."""

from numpy.typing import ArrayLike

import polysets as ps
from controllers.checks import as_bounded_set
from controllers.errors import DesignError
from controllers.mpc.controller import Controller
from controllers.mpc.gains import stabilizing_gain
from controllers.mpc.room import GENTLER, STRONGER, tightened
from controllers.problem.problem import Problem, as_problem
from controllers.qp.builder import NominalQP


class ConstraintTighteningMPC(Controller):
    """Plans from the measured state, and tightens step k by what k disturbances can add up to.

    Assume an exact model and every disturbance in the bounded set W, which may be flat or off
    centre. If `reset(x0)` succeeds, every later step is feasible, and x stays in X from step 1 on
    and u in U. With the default K, the LQR gain, `u - K x` also tends to 0, so x tends to the
    minimal invariant set. With another K that convergence is not guaranteed.

    Item k of `state_sets` and of `input_sets` is the tightened set of prediction step k.
    """

    def __init__(self, problem: Problem, W: ps.ConvexSet, *, K: ArrayLike | None = None) -> None:
        self.W = W = as_bounded_set(W, "W", as_problem(problem).n)
        K = stabilizing_gain(problem, K)
        A_K, X, U = problem.A + problem.B @ K, problem.X, problem.U

        # A robust terminal set exists only if the limit of the reachable sets fits.
        limit = ps.minimal_invariant_set(A_K, W)
        tightened(X, "x", limit, STRONGER)
        tightened(U, "u", K @ limit, GENTLER)

        reachable = ps.reachable_sets(A_K, W, problem.horizon)
        self.state_sets: list[ps.Polytope] = [X - R for R in reachable]
        self.input_sets: list[ps.Polytope] = [U - K @ R for R in reachable]
        Z_f = ps.maximal_invariant_set(A_K, X & U.preimage(K), W) - reachable[-1]
        if Z_f.is_empty:
            raise DesignError(f"The disturbance leaves no terminal set. {STRONGER}")

        qp = NominalQP(problem, Z=self.state_sets, V=self.input_sets, terminal_set=Z_f, K=K)
        super().__init__(qp)
