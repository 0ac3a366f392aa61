"""Stochastic MPC with margins from probabilistic reachable sets."""

import numpy as np
from numpy.typing import ArrayLike

import polysets as ps
from controllers.checks import Array, as_noise
from controllers.mpc.controller import Controller
from controllers.mpc.gains import stabilizing_gain
from controllers.mpc.room import require_room
from controllers.mpc.terminal import terminal_conditions
from controllers.problem.problem import Problem, as_problem
from controllers.qp.builder import NominalQP


class ReachableSetMPC(Controller):
    """Chance constraints with the margin that the error's mean and covariance need at each time.

    Assume that the model is exact, and that the disturbances are uncorrelated in time with the
    moments of `noise` (independent and Gaussian, for a `GaussianNoise`, which gives smaller
    margins). The nominal state starts at x0. If `reset(x0)` succeeds, every later step is feasible
    whatever the disturbances, and at each step, given x0:

    - `Pr(x[k] in X) >= 1 - state_risk` for k >= 1, and `Pr(u[k] in U) >= 1 - input_risk`;
    - with `per_face`, that holds for each inequality of X and U alone. The chance of breaking at
      least one of r inequalities may then be up to r times the risk.

    The optimal cost falls by at least the nominal stage cost. With `indirect_feedback` (Hewing,
    Wabersich and Zeilinger) each plan instead minimises the expected cost over the horizon, given
    the measured state. Feasibility and the probabilities stay; the fall in cost does not.

    Row k of `state_margins` and `input_margins` is for time k since the reset, and the last row
    for all later times. The other options are those of `StochasticTubeMPC`.
    """

    def __init__(
        self,
        problem: Problem,
        noise: ps.Noise,
        *,
        state_risk: float,
        input_risk: float,
        per_face: bool = False,
        indirect_feedback: bool = False,
        K: ArrayLike | None = None,
        terminal_gain: ArrayLike | None = None,
        terminal_cost: ArrayLike | None = None,
    ) -> None:
        self.noise = noise = as_noise(noise, as_problem(problem).n)
        self.state_risk = ps.arguments.as_risk(state_risk, "state_risk")
        self.input_risk = ps.arguments.as_risk(input_risk, "input_risk")
        K = stabilizing_gain(problem, K)
        A_K = problem.A + problem.B @ K

        def margins(risk: float, rows: Array) -> Array:
            if not len(rows):
                return np.zeros((1, 0))
            return ps.probabilistic_margins(A_K, noise, risk, rows, per_face=per_face)

        self.state_margins = margins(self.state_risk, problem.X.inequalities()[0])
        self.input_margins = margins(self.input_risk, problem.U.inequalities()[0] @ K)

        # The terminal set must serve at any time, and the largest margin is not always the last.
        Z = _tightest(
            problem.X, "x", self.state_margins, "Raise state_risk or choose a stronger K."
        )
        V = _tightest(problem.U, "u", self.input_margins, "Raise input_risk or choose a gentler K.")
        Z_f, P = terminal_conditions(problem, Z, V, K, terminal_gain, terminal_cost)

        qp = NominalQP(
            problem,
            state_margins=self.state_margins,
            input_margins=self.input_margins,
            terminal_set=Z_f,
            terminal_cost=P,
            K=K,
            noise_mean=noise.mean if indirect_feedback else None,
        )
        super().__init__(qp, propagate=True)


def _tightest(S: ps.Polytope, letter: str, margins: Array, advice: str) -> ps.Polytope:
    """S less the largest margin that each of its rows has at any time."""
    rows, bounds = S.inequalities()
    require_room(S, letter, margins.max(axis=0), advice)
    return ps.Polytope(rows, bounds - margins.max(axis=0)) if len(rows) else S
