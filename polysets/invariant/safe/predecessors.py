"""The states from which an input can reach a set in one step."""

import numpy as np

from polysets.invariant.safe.plant import Plant, rows_of
from polysets.kernels.arrays import Halfspaces, nonzero, product, row_norms
from polysets.kernels.polyhedra import lifting
from polysets.kernels.polyhedra.elimination import eliminate
from polysets.sets.polytope import Polytope


def one_step(plant: Plant, target: Polytope) -> Halfspaces:
    """Rows over (x, u) that bring every model into `target`, with no disturbance."""
    both = np.eye(plant.n + plant.m)
    parts = [(rows_of(plant.X), both[: plant.n]), (rows_of(plant.U), both[plant.n :])]
    parts += [(rows_of(target), np.hstack(model)) for model in plant.models]
    systems = [lifting.preimage(rows, M, np.zeros(len(M))) for rows, M in parts]
    return lifting.intersection(systems, len(both))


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
