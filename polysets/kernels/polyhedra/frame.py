"""Coordinates in which a set of inequalities is solid, free of lines and about round.

All later work happens in this frame, where one absolute tolerance suits every set. Finding it also
decides whether the set is empty, flat or unbounded.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from polysets.errors import SolverError
from polysets.kernels.arrays import (
    Array,
    Halfspaces,
    nonzero,
    product,
    row_norms,
    signed_axes,
    snapped,
    unit_rows,
    whitening,
)
from polysets.kernels.polyhedra.scaling import axis_units, widened
from polysets.kernels.solvers import lp
from polysets.kernels.tolerances import CHECK, FLAT, LAST_DIGIT, LEVEL, ROUNDING, TOLERANCE

# A ball this large, in the units of its linear program, is far above that program's errors.
_RESOLVED = 1e-7

# In the caller's units, a thickness above this is no rounding error, however long the set is.
_NO_ROUNDING = 1e-2

# From its centre, a set of few rows reaches up to this many times farther one way than the other.
_USUAL_REACH = 10.0

# A row with this share of the largest multiplier pinches the set. Less is the program's error.
_PINCHES = 1e-6

# Magnified more than this, the rows that are not pinched would drown a program's tolerance.
_MAX_ZOOM = 1e6

# Each round of the search finds an equality or rescales. It may rescale this often.
_RESCALINGS = 40

# Newton's method gains about a digit of distance in a step. The gentle search takes only a few, and
# gives up at a stretch or a free path this many times the distance of the rows.
_NEWTON_STEPS, _GENTLE_STEPS, _GENTLE_STRETCH, _GENTLE_REACH = 100, 8, 1e4, 1e3

# A squared Newton step below 1 proves that the weights are positive. These leave room for rounding.
_CENTRED, _LEAST_WEIGHT = 0.8, 0.3

# The steps that are tried, as shares of the way to the boundary.
_STEP_SHARES = np.array([0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9])


class Frame(NamedTuple):
    """The set is {origin + basis y + lines t : G y <= h}, and holds the unit ball in y.

    `G` has unit rows: row i is `A[rows[i]] @ basis / norms[i]`. The other inequalities are constant
    on the set. `equalities` indexes independent rows of `A` stacked on `A_eq` that hold with
    equality, and so define the affine hull.
    """

    origin: Array
    basis: Array
    lines: Array
    G: Array
    h: Array
    rows: Array
    norms: Array
    equalities: Array
    has_rays: bool

    @property
    def lopsidedness(self) -> float:
        """How many times farther than usual a bounded set reaches away from its nearest row.

        Thousands of rows on one side push the centre against the other. The polar set is then that
        much thinner on their side, and so must its tolerance be.
        """
        if self.has_rays:
            return 1.0
        closing = (self.G @ -self.G[self.h.argmin()] / self.h).max()
        return max(1.0, 1 / (_USUAL_REACH * float(closing)))


def find_frame(system: Halfspaces) -> Frame | None:
    """The frame of the set, or None if it is empty."""
    if not len(system.b_eq) and (frame := _frame_near_origin(system.A, system.b)):
        return frame
    A, b = np.vstack([system.A, system.A_eq]), np.concatenate([system.b, system.b_eq])
    is_given_equality = np.arange(len(b)) >= len(system.b)
    units = axis_units(A, b)
    frame = _checked_search(A, b, is_given_equality, units)
    if frame is not None and not frame.has_rays:
        return frame
    wider = widened(A, units if frame is None else row_norms(frame.basis))
    return frame if wider is None else _checked_search(A, b, is_given_equality, wider) or frame


def _checked_search(A: Array, b: Array, is_equality: Array, units: Array) -> Frame | None:
    """The frame that is found in these units, if its origin meets the constant rows too."""
    if (frame := _search(A, b, is_equality.copy(), units)) is None:
        return None
    slack = b - A @ frame.origin
    size = np.abs(frame.origin) + _USUAL_REACH * row_norms(frame.basis)
    error = np.where(is_equality, np.abs(slack), -slack)
    return frame if (error <= FLAT * (np.abs(b) + np.abs(A) @ size)).all() else None


def _frame_near_origin(A: Array, b: Array) -> Frame | None:
    """The usual case, with no linear program: a bounded set that holds the origin well inside."""
    count, dim = A.shape
    if count <= dim or b.min() <= 0:
        return None
    polar = A / b[:, None]
    sizes = np.abs(polar).max(axis=0)
    if not sizes.all():
        return None
    centred = _analytic_center(polar / sizes, gentle=True)
    if centred is None:
        return None
    shift, basis = centred
    origin, basis = shift / sizes, basis / sizes[:, None]
    rows = np.flatnonzero(A.any(axis=1))
    return _assemble(A, b, rows, origin, basis, np.zeros((dim, 0)), rows[:0], has_rays=False)


def _search(A: Array, b: Array, is_equality: Array, units: Array) -> Frame | None:
    """Look for a ball inside the set. If there is none, its multipliers name hidden equalities."""
    dim = A.shape[1]
    origin = np.zeros(dim)
    for _ in range(dim + _RESCALINGS):
        origin, basis, independent = _solve_equalities(A, b, is_equality, units, origin)
        G = product(A, basis, LEVEL)
        rows = np.flatnonzero(G.any(axis=1) & ~is_equality)
        if not len(rows):
            nothing = np.zeros(0)
            return Frame(
                origin, basis[:, :0], basis, G[:0, :0], nothing, rows, nothing, independent, False
            )
        norms = row_norms(G[rows])
        G, live, offsets = G[rows] / norms[:, None], A[rows] / norms[:, None], b[rows] / norms
        center, weights = _largest_ball(G, offsets - live @ origin)
        origin = snapped(origin + basis @ center, np.abs(origin) + np.abs(basis) @ np.abs(center))
        slack = offsets - live @ origin
        radius = float(weights @ slack) if weights.any() else 1.0
        across = weights @ np.abs(live)
        rounding = ROUNDING * (weights @ np.abs(offsets) + across @ np.abs(origin))
        if -FLAT / ROUNDING * rounding <= radius <= rounding or _is_sliver(
            G, slack, radius, across, basis
        ):
            is_equality[rows[weights > _PINCHES * weights.max()]] = True
        elif radius < -_RESOLVED:
            return None
        elif radius > _RESOLVED and slack.min() > 0:
            return _round_off(A, b, rows, origin, basis, independent)
        elif abs(radius) > _RESOLVED:
            units = units * min(1.0, abs(radius))
        else:
            # Too small to see in these units: magnify the axes along which the ball is pinched.
            units = units / np.maximum(1.0, across * units / max(abs(radius), CHECK))
    raise SolverError(
        "The inequalities are too badly conditioned to tell whether they can hold. "
        "Move the origin near the set, and write inf for no bound."
    )


def _solve_equalities(
    A: Array, b: Array, is_equality: Array, units: Array, near: Array
) -> tuple[Array, Array, Array]:
    """A solution, a basis of the solutions in the given units, and independent rows.

    Some axes stay free and keep their values in `near`, so that sparse data give a sparse basis.
    """
    rows = np.flatnonzero(is_equality & A.any(axis=1))
    if not len(rows):
        return near, np.diag(units), rows
    norms = row_norms(A[rows] * units)
    E, f = A[rows] * units / norms[:, None], b[rows] / norms
    triangle, order = qr(E.T, mode="r", pivoting=True)
    chosen = order[: np.count_nonzero(np.abs(np.diag(triangle)) > LEVEL)]
    E, f = E[chosen], f[chosen]
    axes = qr(E, mode="r", pivoting=True)[1]
    solved, free = axes[: len(E)], np.sort(axes[len(E) :])
    inverse = np.linalg.inv(E[:, solved])
    inverse = snapped(inverse, np.abs(inverse).max(axis=1, keepdims=True), LAST_DIGIT)
    basis = np.zeros((len(units), len(free)))
    basis[free], basis[solved] = np.eye(len(free)), -product(inverse, E[:, free])
    point = near / units
    point[solved] = product(np.hstack([inverse, basis[solved]]), np.concatenate([f, point[free]]))
    return point * units, basis * units[:, None], np.sort(rows[chosen])


def _largest_ball(G: Array, h: Array) -> tuple[Array, Array]:
    """The centre of the largest ball of radius up to 1, and the rows' multipliers.

    The radius is negative for an empty set. The multipliers are all zero if it reaches 1.
    """
    up = np.eye(G.shape[1] + 1)[-1:]
    rows = np.vstack([np.column_stack([G, np.ones(len(G))]), up])
    zoom = max(1.0, -float(h.min()))
    found = lp.maximize(rows, np.append(h / zoom, 1.0) - min(0.0, h.min() / zoom), up)
    weights = snapped(found.multipliers[0], 1.0)
    center = zoom * snapped(found.points[0, :-1], 1.0, CHECK)
    return center, weights[:-1] * (weights[-1] < 0.5)


def _is_sliver(G: Array, slack: Array, radius: float, across: Array, basis: Array) -> bool:
    """Whether a ball of this radius, of either sign, is nothing beside the set's own length."""
    length = abs(radius) / FLAT
    if slack.max() < length / _USUAL_REACH**2:
        return False
    zoom = max(length, min(1.0, slack.max()) / _MAX_ZOOM)
    try:
        reach = lp.maximize(G, np.maximum(slack, 0.0) / zoom, signed_axes(G.shape[1])).values
    except SolverError:
        # Unless it is shown to be flat, the set is taken as it is.
        return False
    widths = np.where(np.isfinite(reach), reach, 0.0).reshape(2, -1).sum(axis=0)
    is_sliver = across @ np.abs(basis) @ snapped(widths, 1.0, TOLERANCE) * zoom >= 2 * length
    if is_sliver and abs(radius) > _NO_ROUNDING * across.max():
        raise SolverError(
            f"The set is about {abs(radius) / across.max():.2g} thick and over {1 / FLAT:.0e} "
            "times as long, which floating point cannot tell from flat. Write inf for no bound."
        )
    return bool(is_sliver)


def _round_off(
    A: Array, b: Array, rows: Array, origin: Array, basis: Array, equalities: Array
) -> Frame:
    """From a point well inside: split off the lines, then centre the set and make it round."""
    G = unit_rows(A[rows] @ basis)
    triangle, axes = qr(G, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > FLAT * np.sqrt(len(G)))
    kept, free = axes[:rank], axes[rank:]
    slopes = np.zeros((len(axes), len(free)))
    if len(free):
        slopes[free] = np.eye(len(free))
        slopes[kept] = snapped(-solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:]), 1)
    lines, basis, G = product(basis, slopes), basis[:, kept], unit_rows(G[:, kept])
    outward = unit_rows(-G.sum(axis=0, keepdims=True))[0]
    has_rays = bool((G @ lp.steepest_ray(G, outward)).min() < -CHECK)
    polar = (A[rows] @ basis) / (b[rows] - A[rows] @ origin)[:, None]
    centred = None if has_rays else _analytic_center(polar, gentle=False)
    shift, shape = centred or (np.zeros(rank), whitening(polar))
    origin = origin + basis @ shift
    return _assemble(A, b, rows, origin, basis @ shape, lines, equalities, has_rays=has_rays)


def _analytic_center(polar: Array, *, gentle: bool) -> tuple[Array, Array] | None:
    """Newton's method on the log barrier of `polar y <= 1`: a centre and the barrier's shape there.

    The rows sum to zero with the weights `1 + rates`, so positive weights prove that the set is
    bounded, and about round. A `gentle` search stops at that, and gives up as soon as the set looks
    unbounded or thin, where the proof could rest on rounding.
    """
    dim = polar.shape[1]
    center, shape, rows = np.zeros(dim), np.eye(dim), polar
    for _ in range(_GENTLE_STEPS if gentle else _NEWTON_STEPS):
        try:
            if gentle:
                inverse = np.linalg.inv(np.linalg.cholesky(rows.T @ rows).T)
            else:
                inverse = whitening(rows)
        except np.linalg.LinAlgError:
            return None
        rows, shape = rows @ inverse, shape @ inverse
        if gentle and np.abs(shape).max() > _GENTLE_STRETCH:
            return None
        step = -rows.sum(axis=0)
        rates = rows @ step
        if step @ step < _CENTRED or (gentle and rates.min() > _LEAST_WEIGHT - 1):
            return center, shape
        if rates.max() <= (1 / _GENTLE_REACH if gentle else 0.0):
            return None
        center = center + barrier_length(step, rates, _STEP_SHARES) * (shape @ step)
        # The rows are made afresh: on the way to a bound of 1e20, updates would blow up rounding.
        slacks = 1 - polar @ center
        if slacks.min() <= 0:
            return None if gentle else (center, shape)
        rows = polar @ shape / slacks[:, None]
    return None


def barrier_length(step: Array, rates: Array, shares: Array) -> float:
    """How far to follow a Newton step that uses up the slacks at these rates.

    That is the best of these shares of the way to the boundary, and of the damped step.
    """
    lengths = shares / rates.max()
    lengths = np.append(lengths, min(lengths[-1], 1 / (1 + np.sqrt(step @ step))))
    return float(lengths[np.log(1 - np.outer(lengths, rates)).sum(axis=1).argmax()])


def _assemble(
    A: Array,
    b: Array,
    rows: Array,
    origin: Array,
    basis: Array,
    lines: Array,
    equalities: Array,
    *,
    has_rays: bool,
) -> Frame:
    """Scale the basis so that the nearest row is at distance 1."""
    G = A[rows] @ basis
    norms = nonzero(row_norms(G))
    h = (b[rows] - A[rows] @ origin) / norms
    nearest = h.min()
    if not nearest > 0:
        raise SolverError(
            "The set is too thin for its length or its distance from the origin. "
            "Move the origin closer, and write inf for no bound."
        )
    G /= norms[:, None]
    return Frame(
        origin, basis * nearest, lines, G, h / nearest, rows, norms * nearest, equalities, has_rays
    )
