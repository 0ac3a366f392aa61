"""Stochastic tube MPC with a probabilistic invariant tube (Wang, Hoang and Gros, Section IV)."""

import numpy as np
from numpy.typing import ArrayLike

import polysets as ps
from controllers.checks import as_noise
from controllers.mpc.controller import Controller
from controllers.mpc.gains import stabilizing_gain
from controllers.mpc.room import constraint_directions, tightened
from controllers.mpc.terminal import terminal_conditions
from controllers.problem.problem import Problem, as_problem
from controllers.qp.builder import NominalQP


class StochasticTubeMPC(Controller):
    """Chance constraints from the noise's mean and covariance, by a fixed tube around a nominal z.

    Assume that the model is exact, and that the disturbances are uncorrelated in time with the
    moments of `noise` (independent and Gaussian, for a `GaussianNoise`). If `reset(x0)` succeeds:

    - every later step is feasible, whatever the disturbances;
    - `Pr(x[k] in X) >= 1 - state_risk` at each k >= 1, and `Pr(u[k] in U) >= 1 - input_risk` at
      each k >= 0. This holds for each step, not for a whole trajectory;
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
        self.noise = noise = as_noise(noise, as_problem(problem).n)
        self.state_risk = ps.arguments.as_risk(state_risk, "state_risk")
        self.input_risk = ps.arguments.as_risk(input_risk, "input_risk")
        K = stabilizing_gain(problem, K)
        A_K = problem.A + problem.B @ K

        directions = constraint_directions(problem, K) if normals is None else None
        tubes = {
            risk: ps.probabilistic_invariant_set(A_K, noise, risk, normals, directions=directions)
            for risk in {self.state_risk, self.input_risk}
        }
        self.tube, self.input_tube = tubes[self.state_risk], tubes[self.input_risk]

        advice = "Raise {}_risk, choose a {} K, or use ReachableSetMPC."
        self.Z = Z = tightened(problem.X, "x", self.tube, advice.format("state", "stronger"))
        self.V = V = tightened(
            problem.U, "u", K @ self.input_tube, advice.format("input", "gentler")
        )
        Z_f, P = terminal_conditions(problem, Z, V, K, terminal_gain, terminal_cost)

        qp = NominalQP(problem, Z=Z, V=V, terminal_set=Z_f, terminal_cost=P, K=K)
        super().__init__(qp, propagate=True)
        steady_mean = np.linalg.solve(np.eye(problem.n) - A_K, noise.mean)
        self._start_within(list(tubes.values()), steady_mean)
