"""One risk for several inequalities, which each step of a plan shares among them as it needs.

Every row keeps the margin that it would need if it had the whole risk. What it keeps beyond that,
in deviations of the error, must lie in a chance difference. The deviations grow with time, so those
of the settled error stand in for them, shrunk together as far as that errs on the safe side. Time
then moves only right-hand sides, and one program serves all times.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import polysets as ps
from controllers.checks import Array
from controllers.errors import DesignError
from controllers.program.expression import Expression
from controllers.program.program import Program

# Before the noise arrives there is nothing to share. A set shrunk any further would be degenerate.
_LEAST_GROWTH = 1e-3

# Room past this many deviations lowers no risk that counts, and would blur a linear program.
_FAR = 1e6

# The terminal set keeps this part of its extra margins to spare, well above the solvers' errors.
_SPARE = 1e-6

# Margins at any risk below 1/2 are a multiple of the deviations. This one serves to find those.
_ANY_RISK = 0.1


class Chance(NamedTuple):
    """Inequalities with these bounds that may fail with `risk`, which is the option `name`.

    An error e adds `directions @ e` to their left sides. Row k of `margins` is for time k, and the
    last row for all later times.
    """

    name: str
    risk: float
    directions: Array
    bounds: Array
    margins: Array


class SharedRisk:
    """The shares of a `Chance` whose margins are those that each row needs alone.

    The error follows `e+ = A e + w`. Within `largest_margins` there are shares at every time.
    """

    def __init__(self, A: Array, noise: ps.Noise, chance: Chance) -> None:
        self._chance, centered = chance, noise - noise.mean
        table = ps.probabilistic_margins(A, centered, _ANY_RISK, chance.directions, per_face=True)
        deviations = table / noise.radius_squared(_ANY_RISK, per_face=True) ** 0.5
        settled = deviations[-1]
        # This counts the rows that the noise moves in deviations, and leaves out the others.
        scale = np.eye(len(settled))[settled > 0] / settled[settled > 0, None]
        self._growth = (deviations @ scale.T).max(axis=1, initial=_LEAST_GROWTH)

        count = len(scale)
        self.largest_margins = chance.margins.max(axis=0)
        self._weights, self._of_shares = np.zeros((0, len(settled))), np.zeros((0, 0))
        self._offsets = np.zeros(0)
        if count > 1:
            kind = ps.GaussianNoise if isinstance(noise, ps.GaussianNoise) else ps.Noise
            own = np.full(count, noise.radius_squared(chance.risk, per_face=True) ** 0.5)
            allowed = ps.chance_difference(
                ps.Polytope.from_bounds(-np.inf, own), kind(0 * own, np.eye(count)), chance.risk
            )
            rows, self._offsets, _, _ = allowed.lifted()
            self._weights, self._of_shares = rows[:, :count] @ scale, rows[:, count:]
            times = np.arange(max(len(chance.margins), len(deviations)))
            margins, growth = _at(chance.margins, times), _at(self._growth, times)[:, None]
            room = ((chance.bounds - margins) @ scale.T / growth).min(axis=0, initial=_FAR)
            extra = _least_part(allowed, room, chance) @ (scale > 0) * settled
            self.largest_margins = (margins + growth * extra).max(axis=0)

    def require(self, qp: Program, left_sides: Expression) -> None:
        """Require shares for each step's row of left sides, with a margin parameter for time."""
        if len(self._offsets) and len(left_sides):
            shares = qp.variable((len(left_sides), self._of_shares.shape[1]))
            rows = np.hstack([self._weights, self._of_shares])
            S = ps.Polytope(rows, self._offsets + self._weights @ self._chance.bounds)
            name = f"the shares of {self._chance.name}"
            qp.require(np.hstack([left_sides, shares]), S, name=name, margin=name)

    def parameter(self, times: Array) -> Array:
        """The flat value of that parameter, for steps at these times."""
        shrunk = np.outer(1 - _at(self._growth, times), self._offsets)
        return np.ravel(_at(self._chance.margins, times) @ self._weights.T + shrunk)


def _least_part(allowed: ps.Polytope, room: Array, chance: Chance) -> Array:
    """The least part of their room that will do, if all rows give up the same part."""
    part = -allowed.preimage(-room[:, None]).support([-1]) * (1 + _SPARE)
    if not part < 1:
        raise DesignError(
            "Each constraint fits alone, but at the operating point the shares that they need "
            f"sum to more than {chance.name} = {chance.risk:g}. Raise it, widen the constraints, "
            "or try allocate=False, whose margins can be smaller where many constraints are near."
        )
    return np.asarray(part * room)


def _at(table: Array, times: Array) -> Array:
    return np.asarray(table[np.minimum(times, len(table) - 1)])
