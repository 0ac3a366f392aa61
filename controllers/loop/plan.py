"""What a controller predicts at one step, in the plant's own units."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np

from controllers.checks import Array
from controllers.problem.regulator import Regulator


class Prediction(NamedTuple):
    """A plan in the coordinates of the regulator."""

    states: Array
    inputs: Array
    steady_state: Array
    cost: float


class Source(Protocol):
    """What made a plan, and can work it out from its own answer."""

    plant: Regulator

    def predict(self, answer: Any) -> Prediction:
        """The plan behind an answer."""


class Plan:
    """A nominal trajectory. Each part is worked out when it is read."""

    __slots__ = ("_answer", "_source")

    def __init__(self, source: Source, answer: object) -> None:
        self._source, self._answer = source, answer

    @property
    def states(self) -> Array:
        """The predicted nominal states, as `horizon + 1` rows."""
        return self._shown(self._source.predict(self._answer).states)

    @property
    def inputs(self) -> Array:
        """The predicted nominal inputs, as `horizon` rows."""
        return np.asarray(self._source.predict(self._answer).inputs + self._source.plant.u_op)

    @property
    def steady_state(self) -> Array:
        """The state that the plan leads to: the operating point, unless the plan chooses one."""
        return self._shown(self._source.predict(self._answer).steady_state)

    @property
    def cost(self) -> float:
        """The optimal cost, with the stage cost of step 0 and the terminal cost."""
        return self._source.predict(self._answer).cost

    def _shown(self, states: Array) -> Array:
        x_op = self._source.plant.x_op
        return np.asarray(states[..., : len(x_op)] + x_op)

    def __repr__(self) -> str:
        return f"Plan(horizon={self._source.plant.horizon}, cost={self.cost:.6g})"
