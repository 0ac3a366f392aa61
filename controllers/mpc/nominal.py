"""MPC that ignores disturbances."""

from numpy.typing import ArrayLike

from controllers.mpc.controller import Controller
from controllers.mpc.gains import stabilizing_gain
from controllers.mpc.room import require_room
from controllers.mpc.terminal import terminal_conditions
from controllers.problem.problem import Problem, as_problem
from controllers.qp.builder import NominalQP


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

    def __init__(
        self,
        problem: Problem,
        *,
        terminal_gain: ArrayLike | None = None,
        terminal_cost: ArrayLike | None = None,
    ) -> None:
        K = stabilizing_gain(as_problem(problem), terminal_gain, "terminal_gain")
        self.Z, self.V = problem.X, problem.U
        require_room(self.Z, "x", 0.0, "")
        require_room(self.V, "u", 0.0, "")
        Z_f, P = terminal_conditions(problem, self.Z, self.V, K, None, terminal_cost)
        super().__init__(NominalQP(problem, terminal_set=Z_f, terminal_cost=P, K=K))
