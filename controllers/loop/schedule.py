"""The feedback of a controller whose nominal trajectory does not depend on what it measures."""

from __future__ import annotations

import numpy as np

from controllers.checks import Array
from controllers.problem.regulator import Regulator


class Schedule:
    """`u[k] = v[k] + K (x[k] - z[k])` for many runs as columns, with z and v known beforehand."""

    def __init__(self, plant: Regulator, K: Array, z: Array, v: Array, last_input: Array) -> None:
        n = plant.problem.n
        self._of_state, self._of_last = K[:, :n], K[:, n:]
        self._z = (z + np.append(plant.x_op, plant.u_op)[: plant.n])[..., None]
        self._v = (v + plant.u_op)[..., None]
        self._last, self._time = last_input + plant.u_op[:, None], 0

    def step(self, x: Array) -> tuple[Array, None]:
        """The inputs of all runs, none of which ever stops."""
        z, u = self._z[self._time], self._v[self._time]
        u = u + self._of_state @ (x - z[: len(x)])
        if self._of_last.size:
            u += self._of_last @ (self._last - z[len(x) :])
        self._last, self._time = u, self._time + 1
        return u, None
