"""Plans that break the constraints on the state as little as they must."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

import polysets as ps
from controllers.checks import Array
from controllers.errors import InfeasibleError
from controllers.loop.planner import Planner
from controllers.program.expression import Expression, joined
from controllers.program.program import Program

# With no terminal set, a short horizon would rush back into X and overshoot. So look this far.
_LEAST_STEPS = 30

# But no further than an unstable mode takes to grow this much, lest the last step hide the rest.
_MOST_GROWTH = 1e4

# Violation counts from this share of a constraint's size inside it. Counted from the bound itself,
# a plant that must first move outward to move inward would creep towards it for ever.
_INSIDE = 0.02

# Each state and input has a violation of its own, so that one that must leave X does not free the
# others. Beyond this many they share, which keeps the program small.
_MOST_GROUPS = 8

# The cost is minimised within this share more than the least violation, so that there is room.
_ROOM = 1e-7

# A violation that can grow to this many sizes drowns the inputs in rounding. The solvers would take
# a second to find that out.
_HOPELESS = 1e7

_FAILURES = InfeasibleError, ps.SolverError


class _Draft(NamedTuple):
    """A program, its trajectory, that less the steady state, and `(z[k + 1], z[k], v[k])`."""

    qp: Program
    z: Expression
    v: Expression
    dz: Expression
    dv: Expression
    stages: Expression


class LeastViolation:
    """Three programs from the measured state, which all keep U and the rate limits.

    The first keeps X and the joint constraints too, and breaks the design's margins least. If it
    has no solution, the second breaks those constraints least. The third finds the cheapest plan
    that is nowhere worse.
    """

    def __init__(self, planner: Planner) -> None:
        plant, self._planner = planner.plant, planner
        self._steps = max(plant.horizon, _LEAST_STEPS)
        if (radius := np.abs(np.linalg.eigvals(plant.A)).max()) > _MOST_GROWTH ** (1 / self._steps):
            self._steps = max(plant.n, int(np.log(_MOST_GROWTH) / np.log(radius)))
        self._growth = max(radius, 1.0) ** self._steps
        self._rows, self._bounds, self._tight, self._hard = _sorted_limits(planner)
        self._given = ps.Polytope(self._rows, self._bounds)
        widths = self._bounds + self._given.support(-self._rows)
        self._inset = _INSIDE * np.where(widths < np.inf, widths / 2, np.abs(self._bounds))
        self._sizes = np.where(
            self._inset > 0, self._inset / _INSIDE, np.abs(self._rows).max(axis=1)
        )
        self._least = self._breaking(self._tight, self._given), self._breaking(self._bounds, None)

        self._cheapest = draft = self._start()
        draft.qp.minimize([draft.dz[:-1], draft.dv], plant.weight)
        draft.qp.minimize(draft.dz[-1], planner.final_weight)
        draft.qp.require(draft.stages, self._given, margin="margins")

    def solve(self, x: Array, rest: tuple[Array, Array]) -> tuple[Array, Array] | None:
        """The states and inputs from x towards a steady state and input, or None on failure."""
        excess = (self._rows @ np.concatenate([x, x, rest[1]]) - self._bounds) / self._sizes
        if excess.max(initial=0) * self._growth > _HOPELESS:
            return None
        given = {"x": x, "state": rest[0], "input": rest[1]}
        for draft in self._least:
            with suppress(*_FAILURES):
                best = draft.qp.solve(**given)
                margins = self._margins(best[draft.stages] @ self._rows.T)
                with suppress(*_FAILURES):
                    best, draft = self._cheapest.qp.solve(**given, margins=margins), self._cheapest
                return best[draft.z], best[draft.v]
        return None

    def _margins(self, reached: Array) -> Array:
        """The design's margins, or as much of them as a plan that reaches these values leaves."""
        left = self._bounds - reached
        room = _ROOM * (self._sizes + np.abs(left))
        left = np.where(left >= -room, np.maximum(left - room, 0.0), left - room)
        return np.asarray(np.minimum(left, self._bounds - self._tight))

    def _start(self) -> _Draft:
        plant, qp = self._planner.plant, Program()
        x, state = qp.parameter("x", plant.n), qp.parameter("state", plant.n)
        dz, dv = qp.trajectory(plant.A, plant.B, x - state, self._steps, K=self._planner.gain)
        z, v = dz + state, dv + qp.parameter("input", plant.m)
        qp.require([z[:-1], v], self._hard)
        return _Draft(qp, z, v, dz, dv, joined([z[1:], z[:-1], v], -1))

    def _breaking(self, bounds: Array, kept: ps.Polytope | None) -> _Draft:
        """The least sum of squared violations of these bounds, within the set `kept`."""
        draft, groups = self._start(), np.abs(self._rows).argmax(axis=1) % _MOST_GROUPS
        owners = groups[:, None] == np.unique(groups)
        shares = draft.qp.variable((self._steps, owners.shape[1]))
        excused = np.hstack([self._rows, -self._sizes[:, None] * owners])
        draft.qp.minimize(shares)
        draft.qp.require([draft.stages, shares], ps.Polytope(excused, bounds - self._inset))
        draft.qp.require(draft.stages, kept)
        return draft


def _sorted_limits(planner: Planner) -> tuple[Array, Array, Array, ps.Polytope]:
    """The rows that may be broken, their bounds without and with margins, and the hard limits."""
    plant, n = planner.plant, planner.plant.n
    given, tight = plant.limits, planner.limits
    rows, bounds, tighter = given.rows, given.bounds, tight.bounds
    part = np.repeat(range(3), [len(part) for part in given.split(bounds)])
    if not np.array_equal(rows, tight.rows):
        # The sets of a `NominalQP` need not have the problem's rows, and then count as its X does.
        F, g = tight.X.inequalities()
        rows, part = np.vstack([F @ np.eye(n, n + plant.m), rows]), np.append(0 * g, part)
        bounds = tighter = np.append(g, bounds)
    is_hard = (part == 1) | ((part == 2) & rows[:, plant.problem.n : n].any(axis=1))
    of_next = (part == 0)[:, None]
    soft = np.hstack([rows[:, :n] * of_next, rows * ~of_next])[~is_hard]
    hard = ps.Polytope(rows[is_hard], bounds[is_hard])
    return soft, bounds[~is_hard], np.minimum(bounds, tighter)[~is_hard], hard
