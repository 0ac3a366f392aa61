"""An invariant polytope of many rows, which was built to known support values."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from polysets.kernels.arrays import (
    Array,
    Halfspaces,
    largest_products,
    nonzero,
    row_norms,
    unit_rows,
)
from polysets.kernels.tolerances import FLAT
from polysets.sets.inequalities import Unpruned


class Known(NamedTuple):
    """How far a set reaches from `center` along directions that start with the signed axes."""

    center: Array
    directions: Array
    reach: Array


class Tube(Unpruned):
    """Bounded, nonempty rows. A known direction, at any length, costs no linear program."""

    def __init__(self, system: Halfspaces, known: Known) -> None:
        super().__init__(system)
        self._known = known

    @property
    def is_empty(self) -> bool:
        """Never."""
        return False

    @cached_property
    def is_bounded(self) -> bool:
        """Always."""
        return True

    @property
    def magnitude(self) -> Array:
        """From the known reach along the axes."""
        if np.isnan(self._widths).any():
            return super().magnitude
        return np.asarray(np.abs(self._known.center) + self._widths)

    @cached_property
    def _widths(self) -> Array:
        return np.asarray(self._known.reach[: 2 * self.dim].reshape(2, -1).max(axis=0))

    def support(self, directions: Array) -> Array:
        """Looked up where they are known."""
        center, rows, reach = self._known
        widths = np.where(np.isnan(self._widths), np.nanmax(self._widths), self._widths)
        asked, held = directions * nonzero(widths), rows * nonzero(widths)
        best = largest_products(asked, unit_rows(held))[1]
        length = row_norms(asked) / row_norms(held)[best]
        found = length * reach[best]
        missed = np.abs(directions - length[:, None] * rows[best]) @ widths
        values = directions @ center + found + missed
        if (is_new := ~(missed <= FLAT * found)).any():
            values[is_new] = super().support(directions[is_new])
        return np.asarray(values)
