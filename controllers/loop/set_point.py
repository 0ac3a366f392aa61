"""What the controllers that follow a set point share."""

from __future__ import annotations

from numpy.typing import ArrayLike

import polysets as ps
from controllers.checks import Array
from controllers.design.steady import Targets
from controllers.loop.controller import Controller
from controllers.loop.planner import Planner


class Tracker(Controller):
    """A controller whose program takes the steady state that `set_point` asks of `C x`."""

    C: Array
    offset_cost: Array

    def __init__(self, planner: Planner, targets: Targets) -> None:
        super().__init__(planner)
        self._targets, self.offset_cost = targets, targets.offset_cost
        self.set_point = self.C @ planner.plant.x_op

    @property
    def set_point(self) -> Array:
        """The output wanted, at first the operating point's. `reset` leaves it alone."""
        return self._set_point

    @set_point.setter
    def set_point(self, value: ArrayLike) -> None:
        wanted = ps.arguments.as_vector(value, "set_point", len(self.C))
        self._target = self._targets.for_output(wanted - self.C @ self._plant.x_op)
        self._set_point = wanted
