"""The rows of the nominal problem, with the margins that move them and the names they go by."""

from collections.abc import Sequence

import numpy as np

import polysets as ps
from controllers.checks import Array
from controllers.mpc.room import describe
from controllers.qp.prediction import Prediction


class Constraints:
    """`rows @ vector + margins(time) <= 0`, for the vector that a `Prediction` maps."""

    def __init__(
        self,
        prediction: Prediction,
        Z: Sequence[ps.Polytope],
        V: Sequence[ps.Polytope],
        terminal_set: ps.Polytope,
        tube: ps.Polytope | None,
        state_margins: Array | None,
        input_margins: Array | None,
    ) -> None:
        N = len(prediction.inputs)
        parts = [(V[k], prediction.inputs[k], "u", k) for k in range(N)]
        parts += [(Z[k], prediction.states[k], "x", k) for k in range(1, N)]
        parts += [(terminal_set, prediction.terminal, "the terminal set", 0)]
        if tube is not None:
            parts += [(tube, prediction.tube_error, "the tube", 0)]
        self._parts = [(*S.inequalities(), name, k) for S, _, name, k in parts]
        counts = [len(b) for _, b, _, _ in self._parts]
        self._owner = np.repeat(np.arange(len(parts)), counts)
        self._place = np.concatenate([np.arange(count) for count in counts])
        bounds = np.concatenate([b for _, b, _, _ in self._parts])
        self.rows = np.vstack(
            [A @ part[1] for (A, *_), part in zip(self._parts, parts, strict=True)]
        ) - np.outer(bounds, prediction.one)

        # The size of a constraint is its bound; the tube may miss the origin, so its width serves.
        self.sizes = np.abs(bounds)
        self.of_tube = self._owner == 2 * N
        if tube is not None:
            self.sizes[self.of_tube] = np.abs(self._parts[-1][0]) @ prediction.tube_widths

        self.moves = state_margins is not None or input_margins is not None
        if self.moves:
            self._tabulate({"x": state_margins, "u": input_margins}, N)

    def margins(self, time: int) -> Array:
        """How far each row is moved in, for a plan made at this time."""
        if not self.moves:
            return np.zeros(len(self.rows))
        return self._table[min(time, self._last) * self._width :].take(self._index)

    def name(self, row: int, time: int) -> str:
        """One row in words."""
        A, b, name, step = self._parts[int(self._owner[row])]
        if name not in ("x", "u"):
            return name
        i, margin = self._place[row], self.margins(time)[row]
        return f"{describe(A[i], b[i] - margin, name)} at step {step}"

    def _tabulate(self, given: dict[str, Array | None], N: int) -> None:
        """One flat table, a line for each time, whose first column is 0 for rows that stay put."""
        tables = {name: table for name, table in given.items() if table is not None}
        self._last = max(map(len, tables.values())) - 1
        times = np.arange(self._last + N)
        columns, first = [np.zeros((len(times), 1))], {}
        for name, table in tables.items():
            first[name] = sum(part.shape[1] for part in columns)
            columns.append(table[np.minimum(times, len(table) - 1)])
        self._table = np.hstack(columns).ravel()
        self._width = len(self._table) // len(times)
        self._index = np.concatenate(
            [
                k * self._width + first[name] + np.arange(len(b))
                if name in first
                else np.zeros(len(b), dtype=int)
                for _, b, name, k in self._parts
            ]
        )
