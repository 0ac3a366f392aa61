"""What a noise asks of a plan: margins that move with time, and the mean of the error."""

from __future__ import annotations

import numpy as np

from controllers.checks import Array
from controllers.program.expression import Expression, joined


class MovingMargins:
    """Tables for X, U and so on, each with a row for each time. The last serves all later times."""

    def __init__(self, horizon: int, *tables: Array) -> None:
        self._last = max(map(len, tables)) - 1
        times = np.arange(self._last + horizon)
        lines = np.hstack([table[np.minimum(times, len(table) - 1)] for table in tables])
        self._flat, self._width = lines.ravel(), lines.shape[1]
        places = np.arange(horizon * self._width).reshape(horizon, self._width)
        edges = np.cumsum([table.shape[1] for table in tables])[:-1]
        of_states, *others = np.split(places, edges, axis=1)
        self._index = np.concatenate([block.ravel() for block in (of_states[1:], *others)])
        self._settled = self._flat[self._last * self._width :].take(self._index)

    def for_plan(self, time: int) -> Array:
        """Those of a plan made at this time, table by table: X from step 1, the rest from 0."""
        if time >= self._last:
            return self._settled
        return self._flat[time * self._width :].take(self._index)


def mean_errors(A: Array, first: Expression, mean: Array, steps: int) -> Expression:
    """The means of `e+ = A e + w` from a known first error, as `steps + 1` rows."""
    errors = [first]
    for _ in range(steps):
        errors.append(A @ errors[-1] + mean)
    return joined([error[None] for error in errors], 0)
