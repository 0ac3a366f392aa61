"""The states from which inputs reach a set: one step listed, or many steps as a projection."""

import numpy as np

from polysets.invariant.plant import Plant, weights_of
from polysets.kernels.arrays import Array, Halfspaces, nonzero, product, row_norms
from polysets.kernels.dynamics.plans import Stage, condensed, optimal_laws
from polysets.kernels.polyhedra import lifting
from polysets.kernels.polyhedra.elimination import eliminate
from polysets.sets import interface
from polysets.sets.polytope import Polytope

# An input that U leaves free still needs a price, for its gain to exist.
_FREE_INPUT = 1e-3


def input_weights(U: Polytope, units: Array) -> Array:
    """`weights_of` for the inputs, of full rank."""
    return np.vstack([weights_of(U, units), np.diag(_FREE_INPUT / units)])


def plans(plant: Plant, target: Polytope, steps: int) -> Halfspaces:
    """Rows over x and the choices of a plan into `target`, for one model and no disturbance."""
    x, u = plant.units(target)
    stage = Stage(*plant.mean_model, weights_of(plant.X, x), input_weights(plant.U, u))
    states, inputs = condensed(optimal_laws([stage] * steps, weights_of(target, x)), plant.n)
    return _all_of([(plant.X, states[:-1]), (plant.U, inputs), (target, states[-1:])])


def one_step(plant: Plant, target: Polytope) -> Halfspaces:
    """Rows over (x, u) that bring every model into `target`, with no disturbance."""
    both = np.eye(plant.n + plant.m)
    following = [np.hstack(model) for model in plant.models]
    parts = [(plant.X, [both[: plant.n]]), (plant.U, [both[plant.n :]]), (target, following)]
    return _all_of(parts)


class Lister:
    """Lists the states of X that one input brings into a target, with no disturbance."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.is_planar = plant.n <= 2 and len(plant.models) == 1
        if self.is_planar:
            self._moves = -plant.models[0][1] @ plant.U
            self._edges = self._moves.inequalities()

    def rows(self, target: Polytope) -> Halfspaces:
        """Rows of that set. In the plane some may be redundant."""
        if target.is_empty:
            return Halfspaces.empty(target.dim)
        if not self.is_planar:
            # Elimination keeps the old facets to the last digit, which a hull of points would not.
            return eliminate(one_step(self.plant, target), target.dim)
        # Every edge of a planar sum is an edge of one of its terms.
        (F, g), (E, e) = target.inequalities(), self._edges
        offsets = np.append(g + self._moves.support(F), e + target.support(E))
        rows = product(np.vstack([F, E]), self.plant.models[0][0])[np.isfinite(offsets)]
        norms, (G, h) = nonzero(row_norms(rows)), self.plant.X.inequalities()
        offsets = offsets[np.isfinite(offsets)] / norms
        return Halfspaces.of(np.vstack([G, rows / norms[:, None]]), np.append(h, offsets))


def _all_of(parts: list[tuple[Polytope, list[Array]]]) -> Halfspaces:
    """Rows over the variables for which each matrix leads into its set."""
    systems, width = [], parts[-1][1][0].shape[1]
    for S, matrices in parts:
        lift = rows_of(S)
        systems += [lifting.preimage(lift, M, np.zeros(S.dim)) for M in matrices]
    return lifting.intersection(systems, width)


def rows_of(S: Polytope) -> Halfspaces:
    """The set's own rows if they are at hand, and otherwise rows with helper variables."""
    lift = interface.lift_of(S)
    if lift.A.shape[1] > S.dim and interface.has_cheap_rows(S):
        return Halfspaces(S.A, S.b, S.A_eq, S.b_eq)
    return lift
