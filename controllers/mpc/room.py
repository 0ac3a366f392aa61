"""Whether the constraints survive their margins, and the words for one that does not."""

import numpy as np

import polysets as ps
from controllers.checks import Array
from controllers.errors import DesignError
from controllers.problem.problem import Problem

STRONGER = "Shrink W, widen X, or choose a stronger K."
GENTLER = "Shrink W, widen U, or choose a gentler K."


def constraint_directions(problem: Problem, K: Array) -> Array:
    """The directions in which an error uses up room: the rows of X, then those of U through K."""
    return np.vstack([problem.X.inequalities()[0], problem.U.inequalities()[0] @ K])


def require_room(S: ps.Polytope, letter: str, margins: Array | float, advice: str) -> None:
    """Raise unless the origin stays inside S when its rows move in by these margins."""
    rows, bounds = S.inequalities()
    margins = np.broadcast_to(margins, bounds.shape)
    short = np.flatnonzero((margins > bounds) | ((margins == bounds) & (margins > 0)))
    if not len(short):
        return
    excluding = short[bounds[short] < 0]
    if len(excluding):
        raise DesignError(
            f"The constraint {describe(rows[excluding[0]], bounds[excluding[0]], letter)} excludes "
            "the origin, to which the controller steers. Shift the coordinates so that the "
            "operating point is 0, or use TrackingTubeMPC."
        )
    i = short[np.argmin(bounds[short] / margins[short])]
    size = np.abs(rows[i]).max()
    excess = (margins[i] - bounds[i]) / size
    raise DesignError(
        f"The tube leaves no room for {describe(rows[i], bounds[i], letter)}: it needs a margin of "
        f"{margins[i] / size:.3g}, which is {excess:.3g} too much. {advice}"
    )


def tightened(S: ps.Polytope, letter: str, tube: ps.ConvexSet, advice: str) -> ps.Polytope:
    """`S - tube`, which must have the origin inside."""
    require_room(S, letter, tube.support(S.inequalities()[0]), advice)
    smaller: ps.Polytope = S - tube
    return smaller


def describe(row: Array, bound: float, letter: str) -> str:
    """An inequality as text, such as `x[0] >= -2`, scaled so that its largest coefficient is 1."""
    used = np.flatnonzero(row)
    if not len(used):
        return f"0 <= {bound:.4g}"
    size = np.abs(row).max() * np.sign(row[used[0]])
    terms = " ".join(
        f"{'-' if c < 0 else '+'} {'' if abs(c) == 1 else f'{abs(c):.3g} '}{letter}[{i}]"
        for i, c in zip(used, row[used] / size, strict=True)
    )
    return f"{terms[2:]} {'<=' if size > 0 else '>='} {bound / size + 0.0:.4g}"
