"""The terminal set and cost that make a nominal problem recursively feasible and stable."""

from __future__ import annotations

from numpy.typing import ArrayLike

import polysets as ps
from controllers.checks import Array
from controllers.design.gains import cost_to_go, stabilizing_gain
from controllers.design.stages import lean
from controllers.problem.limits import Limits
from controllers.problem.regulator import Regulator


def gain_for(plant: Regulator, K: ArrayLike | None, name: str = "K") -> Array:
    """The user's gain as the regulator's, if it stabilises, or the LQR gain if none is given."""
    return stabilizing_gain(plant, plant.feedback(K, name), name)


def terminal_conditions(
    plant: Regulator,
    limits: Limits,
    K: Array,
    terminal_gain: ArrayLike | None = None,
    terminal_cost: ArrayLike | None = None,
) -> tuple[ps.Polytope, Array]:
    """The maximal invariant set within the limits under the terminal gain or K, and its cost."""
    if terminal_gain is not None:
        K = gain_for(plant, terminal_gain, "terminal_gain")
    P = cost_to_go(plant, K, plant.quadratic(terminal_cost))
    return lean(ps.maximal_invariant_set(plant.A + plant.B @ K, limits.under(K))), P
