"""An invariant polytope of very many rows, built to known support values."""

from collections.abc import Callable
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
from polysets.kernels.lazy import cached_property
from polysets.kernels.tolerances import FLAT
from polysets.sets.body import Body
from polysets.sets.inequalities import Unpruned

# A tube has some hundreds of rows for each of its known directions.
_EFFORT_PER_KNOWN = 1000.0


class Known(NamedTuple):
    """What is known of an invariant set of `x+ - center = A (x - center) + w`, for w in `pushes`.

    It reaches this far from `center` along directions that start with the signed axes. A reach of
    NaN is not known, and an axis that has one is as good as flat.
    """

    A: Array
    pushes: Body
    center: Array
    directions: Array
    reach: Array


class Tube(Unpruned):
    """Bounded, nonempty rows that are made when first needed, which known directions are not."""

    def __init__(self, make_rows: Callable[[], Halfspaces], known: Known) -> None:
        self._make_rows, self._known, self.dim = make_rows, known, len(known.center)
        self._system = None

    @property
    def system(self) -> Halfspaces:
        """The rows, made now."""
        if self._system is None:
            self._system = self._make_rows()
        return self._system

    @property
    def effort(self) -> float:
        """That of a linear program over its rows, which are not made for this."""
        return _EFFORT_PER_KNOWN * self._known.directions.size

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
        _, _, center, rows, reach = self._known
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

    def contains(self, points: Array) -> Array:
        """A state that some steady disturbance holds at rest is inside. Others need the rows."""
        A, pushes, center, _, _ = self._known
        inside = pushes.contains((points - center) @ (np.eye(self.dim) - A).T)
        if not inside.all():
            inside[~inside] = super().contains(points[~inside])
        return inside
