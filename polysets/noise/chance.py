"""The points that a noise leaves in a polytope with a given chance.

By Boole's inequality, it is enough that the faces' own risks sum to `risk`. A face's risk is a
convex function of its distance, so chords lie above it. With a helper variable for each share of
the risk, the points form a projected polytope.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr

from polysets.arguments import as_risk
from polysets.errors import ArgumentError, UnsupportedError
from polysets.kernels.arrays import Array, Halfspaces, distinct_rows, nonzero, product, row_norms
from polysets.kernels.limits import require_size
from polysets.noise.moments import GaussianNoise, Noise
from polysets.noise.order_statistics import recorded_margins
from polysets.noise.records import RecordedNoise
from polysets.sets.algebra import as_polytope, as_set
from polysets.sets.convex_set import ConvexSet
from polysets.sets.interface import has_facets, projection_of
from polysets.sets.polytope import Polytope

# The chords' ends are evenly spaced in this root of the share. Large shares, which decide the sum,
# then get short chords: with 16 ends, a face with half of the risk is overrated by about 1%.
_ROOT, _FEWEST_ENDS = 4, 16

# A distant face keeps the last end's share. Together they keep at most this much of the risk.
_IDLE_SHARE = 1e-3

# The Gaussian tail and Cantelli's bound are convex up to these risks.
_CONVEX_GAUSSIAN, _CONVEX_CANTELLI = 0.5, 0.75

# The lifted rows are dense, so their entries may number this many times the size limit.
_ENTRIES = 100.0


def chance_difference(S: ConvexSet, noise: Noise | RecordedNoise, risk: float) -> Polytope:
    """A polytope of points z with `Pr(z + e in S) >= 1 - risk`, for one draw e of the noise.

    This is the probabilistic counterpart of `S - W`, and it errs inward. The chance is for all
    facets of the polytope `S` together, and each z shares the risk among them as it needs: where
    only one is near, that one has almost all of it. No facet takes more than 1/2 for a
    `GaussianNoise`, or 3/4 for a `Noise`. The result lists its own facets only when they are read.

    A `RecordedNoise` must have one step, as its `trajectory` does. Records fix the shares, so each
    facet moves in by one margin.

    >>> import numpy as np, polysets as ps
    >>> cube = ps.Polytope.from_bounds([-10] * 12, [10] * 12)
    >>> inner = ps.chance_difference(cube, ps.GaussianNoise([0] * 12, np.eye(12)), 0.1)
    >>> round(10 - inner.support(np.eye(12)[0]), 2)
    1.28
    """
    if not isinstance(noise, Noise | RecordedNoise):
        raise ArgumentError(
            f"noise must be a Noise(mean, cov) or a RecordedNoise, not {type(noise).__name__}. "
            "For a set W of disturbances, use S - W."
        )
    if isinstance(noise, RecordedNoise) and noise.steps > 1:
        raise ArgumentError(
            f"chance_difference needs the moments or the records of one draw, and this "
            f"RecordedNoise has {noise.steps} steps. Use probabilistic_margins for each step, "
            "or noise.trajectory(A, steps) for all of them together."
        )
    if not has_facets(as_set(S, "S")):
        raise UnsupportedError(
            "The risk is shared among the facets of a polytope, and S has none. "
            "Pass S.inner_polytope(error)."
        )
    if S.dim != noise.dim:
        raise ArgumentError(
            f"S has dimension {S.dim}, but noise has dimension {noise.dim}. "
            "For noise that enters as G @ w, pass G @ noise."
        )
    risk = as_risk(risk)
    if S.is_empty:
        return Polytope.empty(S.dim)
    # A redundant row would take a share of the risk and add no safety.
    F, g = as_polytope(S, "S").reduce().inequalities()
    if not len(F):
        return Polytope.whole_space(S.dim)
    if isinstance(noise, RecordedNoise):
        still = np.zeros((S.dim, S.dim))
        margins = recorded_margins(still, noise, risk, F, 1, per_face=False, whole_trajectory=False)
        return Polytope(F, g - margins[0])
    return projection_of(_lift(F, g - product(F, noise.mean), noise, risk), S.dim)


def _lift(F: Array, g: Array, noise: Noise, risk: float) -> Halfspaces:
    """Rows over z and the shares of the risk, for a noise about its mean."""
    dim, factor = F.shape[1], noise.factor
    deviations = row_norms(product(F, factor))
    moves = deviations > 0
    if not moves.any():
        return Halfspaces.of(F, g)
    # From here on, distances are in deviations.
    F, g = F / nonzero(deviations)[:, None], g / nonzero(deviations)
    ends = _ends(noise, risk, int(moves.sum()))
    groups = [faces for faces in _opposite_pairs(F) if moves[faces[0]]]
    width = dim + len(groups)
    require_size(moves.sum() * len(ends) * width, "entries in rows", share=_ENTRIES)
    rows, shares = np.pad(F, ((0, 0), (0, len(groups)))), np.eye(len(groups), width, dim)
    parts = [(rows, g - moves * ends[0]), (shares.sum(axis=0)[None], np.ones(1))]
    for faces, share in zip(groups, shares, strict=True):
        # The two faces of a slab have one share, which is least in the middle.
        across = g[faces].sum() if len(faces) == 2 else np.inf
        distances = np.unique(np.minimum(ends, max(across, 0) / 2))
        values = (_tail(noise, distances) + _tail(noise, across - distances)) / risk
        if values[-1] > 1 or across < 2 * ends[0]:
            return Halfspaces.empty(dim)
        if len(groups) == 1:
            return Halfspaces.of(F, g - moves * np.interp(1, values[::-1], distances[::-1]))
        # Each chord says: share >= height - slope * distance.
        slopes = -np.diff(values) / np.diff(distances)
        heights = values[:-1] + slopes * distances[:-1]
        parts += [(np.outer(slopes, rows[i]) - share, slopes * g[i] - heights) for i in faces]
        parts.append((-share[None], -values[-1:]))
    A, b = map(np.concatenate, zip(*parts, strict=True))
    # The helpers count from about even shares. A solver that starts at 0 then starts inside, and
    # no row has a tiny offset that it would take for the scale of a share.
    return Halfspaces.of(A, b - A[:, dim:].sum(axis=1) / (len(groups) + 1))


def _ends(noise: Noise, risk: float, faces: int) -> Array:
    """The distances at which chords meet, from the nearest that a face may be."""
    largest = min(risk, _CONVEX_GAUSSIAN if isinstance(noise, GaussianNoise) else _CONVEX_CANTELLI)
    count = max(_FEWEST_ENDS, math.ceil((faces / _IDLE_SHARE) ** (1 / _ROOT)))
    shares = largest * (np.arange(count, 0, -1) / count) ** _ROOT
    return np.sqrt([noise.radius_squared(share, per_face=True) for share in shares])


def _tail(noise: Noise, distances: Array) -> Array:
    """The risk of a face that is this many deviations away."""
    is_gaussian = isinstance(noise, GaussianNoise)
    return np.asarray(ndtr(-distances) if is_gaussian else np.hypot(1, distances) ** -2)


def _opposite_pairs(F: Array) -> list[Array]:
    """The rows' indices: in twos where one is exactly minus the other, and otherwise alone."""
    leading = F[np.arange(len(F)), (F != 0).argmax(axis=1)]
    first, place = distinct_rows(F * np.sign(leading)[:, None])
    return [np.flatnonzero(place == k) for k in range(len(first))]
