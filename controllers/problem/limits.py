"""A regulator's constraints, and what is left of them when an error has taken its margins."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

import polysets as ps
from controllers.checks import Array
from controllers.errors import DesignError
from controllers.problem.wording import Wording


class Advice(NamedTuple):
    """What the caller can do about a tube that is too large.

    `W` is the set of one step's disturbance, if there is one, and `name` is how the caller would
    write it. The other two say how to make the tube smaller for X, and for the other limits.
    """

    W: ps.ConvexSet | None = None
    name: str = "W"
    states: str = "Shrink W"
    inputs: str = "Shrink W"


class Names(NamedTuple):
    """For `Program.require`: what writes each set's inequalities in the user's names and units."""

    X: Callable[[int, float], str]
    U: Callable[[int, float], str]
    joint: Callable[[int, float], str]


class Limits:
    """`z in X`, `v in U` and `(z, v) in joint`, in the coordinates of a `Regulator`.

    `joint` holds the user's joint constraints and then the rate limits. A vector of margins has
    an entry for each inequality of X, then of U, then of `joint`.
    """

    def __init__(self, X: ps.Polytope, U: ps.Polytope, joint: ps.Polytope, words: Wording) -> None:
        self.X, self.U, self.joint, self._words = X, U, joint, words

    def __iter__(self) -> Iterator[ps.Polytope]:
        return iter((self.X, self.U, self.joint))

    @property
    def bounds(self) -> Array:
        """The right-hand side of every inequality."""
        return np.concatenate([S.inequalities()[1] for S in self])

    @property
    def rows(self) -> Array:
        """Every inequality's row, over `(z, v)`."""
        pick = np.eye(self.joint.dim)
        maps = pick[: self.X.dim], pick[self.X.dim :], pick
        return np.vstack([S.inequalities()[0] @ M for S, M in zip(self, maps, strict=True)])

    @property
    def names(self) -> Names:
        """The names of the inequalities."""
        return Names(*(partial(_name, self._words, part.T) for part in self.split(self.rows.T)))

    @property
    def sizes(self) -> Array:
        """The scale of each inequality: its bound, or if that is 0 the largest of its set."""
        sizes = np.abs(self.bounds)
        return np.concatenate(
            [np.where(part > 0, part, part.max(initial=0) or 1.0) for part in self.split(sizes)]
        )

    def directions(self, K: Array) -> Array:
        """The direction in which an error e, with the feedback `K e`, uses up each inequality."""
        return np.asarray(self.rows @ np.vstack([np.eye(self.X.dim), K]))

    def split(self, values: Array) -> list[Array]:
        """Values for all inequalities, along the last axis, as those of X, U and `joint`."""
        counts = [len(S.inequalities()[1]) for S in self]
        return np.split(values, np.cumsum(counts)[:-1], axis=-1)

    def less(self, margins: Array) -> Limits:
        """The limits with each inequality moved in by its margin."""
        X, U, joint = (
            ps.Polytope(S.inequalities()[0], S.inequalities()[1] - part) if part.any() else S
            for S, part in zip(self, self.split(margins), strict=True)
        )
        return Limits(X, U, joint, self._words)

    def tightened(self, tube: ps.ConvexSet, K: Array, advice: Advice | None = None) -> Limits:
        """`X - tube`, `U - K @ tube` and the like for `joint`, which must keep the origin."""
        margins = tube.support(self.directions(K))
        self.require_room(margins, advice or Advice())
        return self.less(margins)

    def under(self, K: Array) -> ps.Polytope:
        """The states at which `v = K z` keeps all the limits."""
        kept = self.X & self.U.preimage(K)
        return kept & self.joint.preimage(np.vstack([np.eye(self.X.dim), K]))

    def require_origin(self) -> None:
        """Raise unless the origin, to which a regulator steers, meets every limit."""
        if (bounds := self.bounds).min(initial=0) < 0:
            raise DesignError(
                f"The constraint {self._describe(int(bounds.argmin()))} excludes the origin, to "
                "which the controller steers. Give Problem the operating_point=(x, u) at which "
                "the plant should rest, or use TrackingTubeMPC."
            )

    def require_room(self, margins: Array, advice: Advice) -> None:
        """Raise unless the origin stays inside the limits when they move in by these margins."""
        self.require_origin()
        bounds = self.bounds
        short = np.flatnonzero((margins >= bounds) & (margins > 0))
        if not len(short):
            return
        i = int(short[np.argmin(bounds[short] / margins[short])])
        size = np.abs(self.rows[i]).max()
        raise DesignError(
            f"The tube leaves no room for {self._describe(i)}: it needs a margin of "
            f"{margins[i] / size:.3g}, which is {(margins[i] - bounds[i]) / size:.3g} too much. "
            f"{self._way_out(i, advice)}"
        )

    def _describe(self, i: int) -> str:
        return self._words(self.rows[i], self.bounds[i])

    def _way_out(self, i: int, advice: Advice) -> str:
        bound, row, W = self.bounds[i], self.rows[i, : self.X.dim], advice.W
        if i >= len(self.bounds) - len(self.joint.inequalities()[1]):
            if self.rows[i, self._words.n : self.X.dim].any():
                return f"{advice.inputs}, widen rate, or pass a gentler K or a larger rate_weight."
            if bound:
                return f"{advice.inputs}, widen joint, or change the feedback by Q, R or K."
        if not bound:
            return (
                "The operating point lies on that constraint, where no margin fits. Give Problem "
                "an operating_point=(x, u) further inside, or widen the constraint."
            )
        on_states = i < len(self.X.inequalities()[1])
        smaller = advice.states if on_states else advice.inputs
        if on_states and W is not None and 0 * row in W and W.support(row) >= bound:
            return f"One step's disturbance fills it under any gain. {smaller}, or widen X."
        sets = "X - x_op, U - u_op" if self._words.origin.any() else "X, U"
        return (
            f"{smaller}, widen that constraint, or pass a {'stronger' if on_states else 'gentler'} "
            f"K: ps.tube_gain(A, B, {advice.name}, {sets}) looks for one that fits X and U."
        )


def _name(words: Wording, rows: Array, row: int, bound: float) -> str:
    return words(rows[row], bound)
