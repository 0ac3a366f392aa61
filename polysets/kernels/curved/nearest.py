"""The nearest point of a set known by its support function: Wolfe's minimum-norm-point method."""

import numpy as np

from polysets.errors import NotConvergedError
from polysets.kernels.arrays import Array, Oracle, nonzero, row_norms, snapped, unit_rows
from polysets.kernels.curved.ellipsoids import MAX_STEPS
from polysets.kernels.solvers.lp import cone_weights
from polysets.kernels.tolerances import CANCELLED, ROUNDING, TOLERANCE

# A distance is flat at its minimum, so rounding can stall a search at half the digits.
_STALLED = 1e-7

# After this many steps with no progress, half the digits will do. After the second, none will come.
_PATIENCE, _MAX_STALLS = 3, 20

# The search gets this many steps, and so many more for each dimension.
_STEPS, _STEPS_PER_DIM = 500, 200


def nearest_point(oracle: Oracle, target: Array, start: Array, settle: float = 0.0) -> Array:
    """The point of a nonempty set nearest to `target`, starting from some of its points.

    With `settle`, stop as soon as it is certain on which side of that value the distance lies. If
    rounding ends the search before any plane has parted the target from the set, it counts as in.
    """
    corral, is_ray = start - target, np.zeros(len(start), dtype=bool)
    best, at_least, stalls = np.inf, 0.0, 0
    for _ in range(_STEPS + _STEPS_PER_DIM * len(target)):
        gap, used = _nearest_in_hull(corral, is_ray)
        corral, is_ray = corral[used], is_ray[used]
        distance, size = float(np.linalg.norm(gap)), row_norms(corral[~is_ray]).max()
        if distance <= max(settle, CANCELLED * size):
            return np.asarray(target + gap)
        stalls, best = (stalls + 1 if distance >= best else 0), min(best, distance)
        direction, value, found = _look(oracle, -gap / distance)
        if np.isfinite(value):
            found = found - target
            at_least = max(at_least, -float(direction @ found))
            size = max(size, float(np.linalg.norm(found)))
        enough = (_STALLED if stalls > _PATIENCE else CANCELLED) * size
        if 0 < settle < at_least:
            return np.asarray(target + gap)
        if distance - at_least <= enough:
            return target if settle else np.asarray(target + gap)
        if stalls > _MAX_STALLS:
            break
        corral, is_ray = np.vstack([corral, found]), np.append(is_ray, np.isinf(value))
    raise NotConvergedError(
        f"The search for the nearest point left the distance between {at_least:.6g} and {best:.6g}."
    )


def _look(oracle: Oracle, direction: Array) -> tuple[Array, float, Array]:
    """Ask the oracle, after turning the direction off any ray that it climbs only by rounding."""
    level = np.zeros((0, len(direction)))
    while True:
        direction = snapped(direction, 1.0)
        (value,), (found,) = oracle(direction[None])
        if np.isfinite(value) or len(level) == len(direction):
            return direction, value, found
        ray = unit_rows(found[None])
        if ray[0] @ direction > _STALLED:
            return direction, value, found
        level = np.vstack([level, ray])
        direction = direction - np.linalg.lstsq(level.T, direction, rcond=TOLERANCE)[0] @ level


def _nearest_in_hull(corral: Array, is_ray: Array) -> tuple[Array, Array]:
    """The point nearest the origin among these points and rays, and which of them it uses."""
    size = float(row_norms(corral[~is_ray]).max()) or 1.0
    columns = corral / np.where(is_ray, nonzero(row_norms(corral)), size)[:, None]
    goal = np.eye(corral.shape[1] + 1)[-1]
    weights = cone_weights(np.column_stack([columns, ~is_ray]), goal)
    used = weights > 0
    gap = weights @ columns / weights[~is_ray].sum()
    # The gap steers the next step, so it must be normal to its face even when it is tiny.
    corners = columns[used & ~is_ray]
    face = np.vstack([corners[1:] - corners[0], columns[used & is_ray]])
    if len(face):
        gap = gap - np.linalg.lstsq(face.T, gap, rcond=None)[0] @ face
    return size * gap, used


def nearest_in_ellipsoid(factor: Array, targets: Array) -> Array:
    """The points of {factor u : |u| <= 1} nearest to each row of `targets`."""
    axes, lengths, _ = np.linalg.svd(factor, full_matrices=False)
    pulls = targets @ axes * lengths
    # The nearest u is pulls / (lengths^2 + m), for the least m >= 0 that keeps it in the ball.
    # 1 / |u| is concave in m, so Newton's method climbs to that m without passing it.
    m = np.zeros((len(targets), 1))
    for _ in range(MAX_STEPS):
        u = pulls / (lengths**2 + m)
        norms = row_norms(u)
        outside = norms > 1 + ROUNDING
        if not outside.any():
            return np.asarray(u * lengths @ axes.T)
        slopes = (u[outside] ** 2 / (lengths**2 + m[outside])).sum(axis=1)
        m[outside, 0] += (norms[outside] - 1) * norms[outside] ** 2 / slopes
    raise NotConvergedError("The search for the nearest point of an ellipsoid did not settle.")
