"""Plans that know the model and every disturbance in advance. No safe set reaches farther."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polysets.invariant.safe.chart import Chart
from polysets.kernels.arrays import Array, Halfspaces
from polysets.kernels.dynamics.plans import Law, coasting, condensed
from polysets.kernels.lazy import cached_property
from polysets.kernels.polyhedra import lifting
from polysets.kernels.polyhedra.region import Region


class Course(NamedTuple):
    """A plan's laws, and the rows on each of its states and inputs, on a chart.

    `entries[k]` maps what is added to the plant at each step into the plan's state k + 1.
    """

    laws: Sequence[Law]
    entries: Sequence[Array]
    on_states: Sequence[Halfspaces]
    on_inputs: Halfspaces

    def rows(self, drift: Array) -> Halfspaces:
        """The states' rows, then the inputs', over the first state, the choices and helpers."""
        states, inputs = condensed(self.laws, len(drift))
        shifts = coasting(self.laws, [entry @ drift for entry in self.entries])
        systems = [*self.on_states, *[self.on_inputs] * len(inputs)]
        parts = zip(systems, states + inputs, shifts[0] + shifts[1], strict=True)
        return lifting.intersection([lifting.preimage(*part) for part in parts], len(states[0].T))

    def joint_rows(self, rows: Array, drift: Array) -> tuple[Array, Array]:
        """`rows (y, v)` at every step, over the first state and the choices, and its shift."""
        matrices = condensed(self.laws, len(drift))
        shifts = coasting(self.laws, [entry @ drift for entry in self.entries])
        return (
            np.vstack([rows @ np.vstack(pair) for pair in zip(*matrices, strict=False)]),
            np.concatenate([rows @ np.concatenate(pair) for pair in zip(*shifts, strict=False)]),
        )


class Foresight:
    """Upper bounds on the support of the states that can follow a course whatever W does.

    A linear program's multipliers hold for any disturbances, so each step's is then chosen to do
    the most harm. With `is_averaged`, the course's nodes blend many steps, and share one.
    """

    def __init__(self, chart: Chart, course: Course, drift: Array, *, is_averaged: bool) -> None:
        self._chart, self._drift, self._is_averaged = chart, drift, is_averaged
        n, (first, *later) = len(drift), course.on_states
        # An input cannot know the disturbance of its own step, so each row faces that one alone.
        self._faces_alone = [not is_averaged and rows.A.shape[1] == n for rows in later]
        later = [
            rows._replace(b=rows.b - chart.push(rows.A)) if is_alone else rows
            for rows, is_alone in zip(later, self._faces_alone, strict=True)
        ]
        self._course = course._replace(on_states=[first, *later])

    @cached_property
    def _region(self) -> Region | None:
        return Region.of(self._course.rows(self._drift))

    def reach(self, directions: Array) -> Array:
        """The bounds, for rows over y. They are -inf if there is no plan at all."""
        region, n = self._region, len(self._drift)
        if region is None:
            return np.full(len(directions), -np.inf)
        padded = np.pad(directions, ((0, 0), (0, region.system.A.shape[1] - n)))
        # A flat set's multipliers leave out its equalities.
        if self._chart.plant.W is None or len(region.frame.equalities) or region.corner:
            return region.maximize(padded)[0]
        values, _, multipliers = region.multipliers(padded)
        return np.asarray(values - self._harm(multipliers.toarray()))

    def _harm(self, multipliers: Array) -> Array:
        """What the worst disturbances take from each bound, by the adjoint recursion."""
        (laws, entries, on_states, on_inputs), n = self._course, len(self._drift)
        counts = [len(rows.b) for rows in on_states] + [len(on_inputs.b)] * len(laws)
        prices = np.hsplit(multipliers, np.cumsum(counts)[:-1])
        later, felt = np.zeros((len(multipliers), n)), []
        for k in reversed(range(len(laws))):
            whole = later + prices[k + 1] @ on_states[k + 1].A[:, :n]
            felt.append((later if self._faces_alone[k] else whole) @ entries[k])
            on_input = prices[len(on_states) + k] @ on_inputs.A[:, : len(laws[k].K)]
            later = whole @ laws[k].closed + on_input @ laws[k].K
        if self._is_averaged:
            return self._chart.push(np.sum(felt, axis=0))
        return np.asarray(self._chart.push(np.vstack(felt)).reshape(len(laws), -1).sum(axis=0))
