"""Ellipsoids as `center + factor u` with `|u| <= 1`: factors and enclosures."""

import math

import numpy as np

from polysets.errors import NotConvergedError
from polysets.kernels.arrays import Array, Generators, nonzero, row_norms, snapped
from polysets.kernels.polyhedra.span import find_span
from polysets.kernels.tolerances import CANCELLED, EPS, FLAT, TINY

# These iterations settle in a few dozen steps. The limit only stops one that never would.
MAX_STEPS = 200

# An interior-point step aims at this share of the gap, and goes this share of the way to a wall.
CENTRING, _TO_THE_WALL = 0.1, 0.95

# The gap and the residual at which weights have settled: a few digits above rounding.
_SETTLED, _BALANCED = 1e-12, 1e-10

# A point this little outside the smallest ellipsoid is taken in by scaling it.
_NEARLY_INSIDE = 1e-8

# On a unit diagonal, an eigenvalue below this times the dimension is rounding.
_NO_VARIANCE = 4 * EPS

# A round takes in this many points for each dimension: a few more than can carry weight at first.
_POINTS_PER_DIM = 4


def log_ball_volume(dim: int) -> float:
    """The logarithm of the unit ball's volume."""
    return dim / 2 * math.log(math.pi) - math.lgamma(dim / 2 + 1)


def factor_of(shape: Array) -> Array:
    """`L` of full column rank with `L L' = shape`, found on a unit diagonal."""
    root = np.sqrt(np.diag(shape))
    values, vectors = np.linalg.eigh(shape / nonzero(np.outer(root, root)))
    solid = values > _NO_VARIANCE * len(values)
    return np.asarray(root[:, None] * vectors[:, solid] * np.sqrt(values[solid]))


def split_factor(factor: Array) -> tuple[Array, Array, Array]:
    """A factor of full column rank, the map from rows x to u, and rows normal to the ellipsoid."""
    units = row_norms(factor)
    varies = units > 0
    scaled = factor[varies] / units[varies, None]
    axes, lengths, _ = np.linalg.svd(scaled, full_matrices=scaled.shape[1] < len(scaled))
    rank = np.count_nonzero(lengths > FLAT)
    basis = np.zeros((len(units), len(axes)))
    basis[varies] = axes
    solid, lengths, scale = basis[:, :rank], lengths[:rank], nonzero(units)[:, None]
    normals = np.vstack([np.eye(len(units))[~varies], (snapped(basis[:, rank:], 1.0) / scale).T])
    return solid * lengths * scale, solid / lengths / scale, normals


def enclose_points(points: Array) -> tuple[Array, Array]:
    """The centre and factor of the smallest ellipsoid around the points, within their span.

    A primal-dual interior-point method on the points' weights (D-optimal design), over a working
    set that takes in the points left outside. The result is scaled to hold every point.
    """
    span = find_span(Generators.of(points))
    if not span.dim:
        return span.center, span.from_round.T
    lifted = np.column_stack([span.points, np.ones(len(points))])
    size = lifted.shape[1]
    working, levels = _spanning_rows(lifted), np.zeros(0)
    for _ in range(MAX_STEPS):
        weights = _design_weights(lifted[working])
        moment = lifted[working].T * weights @ lifted[working]
        levels = np.einsum("ij,ji->i", lifted, np.linalg.solve(moment, lifted.T)) / size
        if levels.max() <= 1 + _NEARLY_INSIDE:
            center = weights @ span.points[working]
            root = np.linalg.cholesky(moment[:-1, :-1] - np.outer(center, center))
            root *= row_norms(np.linalg.solve(root, (span.points - center).T).T).max()
            return span.center + center @ span.from_round, span.from_round.T @ root
        working = np.union1d(working, np.argsort(levels)[-_POINTS_PER_DIM * size :])
    raise NotConvergedError(
        f"The smallest ellipsoid did not settle: a point is still {levels.max() - 1:.2g} outside."
    )


def _spanning_rows(rows: Array) -> Array:
    """Indices of a well spread basis among the rows."""
    chosen = []
    for _ in range(rows.shape[1]):
        chosen.append(int(row_norms(rows).argmax()))
        pivot = rows[chosen[-1]]
        rows = rows - np.outer(rows @ pivot / (pivot @ pivot), pivot)
    return np.array(chosen)


def _design_weights(rows: Array) -> Array:
    """The weights, summing to 1, that maximise the determinant of the rows' second moment."""
    count, size = rows.shape
    weights, slack = np.full(count, size / count), np.ones(count)
    for _ in range(MAX_STEPS):
        kernel = rows @ np.linalg.solve(rows.T * weights @ rows, rows.T)
        levels, gap = np.diag(kernel), weights @ slack / count
        if gap < _SETTLED and np.abs(1 - levels - slack).max() < _BALANCED:
            break
        target = CENTRING * gap / weights
        step = np.linalg.solve(
            kernel**2 + np.diag(slack / weights + CANCELLED), levels - 1 + target
        )
        _, weights, slack = interior_step(weights, slack, step, target)
    return np.asarray(weights / weights.sum())


def interior_step(y: Array, slack: Array, step: Array, target: Array) -> tuple[float, Array, Array]:
    """The length of a primal-dual step that keeps weights and slacks positive, and both after."""
    slack_step = target - slack - slack / y * step
    length = _TO_THE_WALL / max(_TO_THE_WALL, (-step / y).max(), (-slack_step / slack).max())
    return length, y + length * step, slack + length * slack_step


def enclose_sum(factors: list[Array]) -> Array:
    """The factor of an ellipsoid around a sum of centred ellipsoids.

    For any weights p that sum to 1, the shape `sum(Q_i / p_i)` holds the sum. The volume is least
    where `p_i^2` is proportional to `trace(Q^-1 Q_i)`, and that is iterated to its fixed point.
    """
    stacked = np.hstack(factors)
    owner = np.repeat(np.arange(len(factors)), [factor.shape[1] for factor in factors])
    whitened = split_factor(stacked)[1].T @ stacked
    if not len(whitened):
        return stacked
    weights = np.full(len(factors), 1 / len(factors))
    for _ in range(MAX_STEPS):
        shape = whitened / weights[owner] @ whitened.T
        pulls = np.einsum("ij,ij->j", whitened, np.linalg.solve(shape, whitened))
        # A term that is a point keeps a weight above 0.
        previous, weights = weights, np.sqrt(np.bincount(owner, pulls, len(factors))) + TINY
        weights /= weights.sum()
        if np.abs(weights - previous).max() < _SETTLED:
            break
    return np.asarray(stacked / np.sqrt(weights[owner]))
