"""The terminal set and cost that make a nominal problem recursively feasible and stable."""

from numpy.typing import ArrayLike

import polysets as ps
from controllers.checks import Array
from controllers.mpc.gains import cost_to_go, stabilizing_gain
from controllers.problem.problem import Problem


def terminal_conditions(
    problem: Problem,
    Z: ps.Polytope,
    V: ps.Polytope,
    K: Array,
    terminal_gain: ArrayLike | None,
    terminal_cost: ArrayLike | None,
) -> tuple[ps.Polytope, Array]:
    """The maximal invariant set in Z and V under the terminal gain (by default K), and its cost."""
    if terminal_gain is not None:
        K = stabilizing_gain(problem, terminal_gain, "terminal_gain")
    P = cost_to_go(problem, K, terminal_cost)
    return ps.maximal_invariant_set(problem.A + problem.B @ K, Z & V.preimage(K)), P
