"""How much work a convex hull will be, estimated before it starts: Qhull cannot be interrupted."""

import math
from typing import NamedTuple

import numpy as np

from polysets.kernels.arrays import Array, row_norms, unit_rows
from polysets.kernels.curved.ellipsoids import log_ball_volume
from polysets.kernels.solvers import lp

# So many rays give the count to within a small factor, which is all that a refusal needs.
_PROBES = 64

# With this many simplices to a facet, merging is most of the work.
_MERGING = 10

# Planes that spread less than this share along an axis do not determine it.
_UNSEEN = 1e-6

# A point within this many tolerances of a plane counts as on it.
_ON_PLANE = 10

# Counts are cut off here, short of overflow.
_COUNTLESS = 10**260


class Workload(NamedTuple):
    """The simplices that Qhull would make, and a low guess at the facets they merge into."""

    simplices: float
    facets: float

    @property
    def is_degenerate(self) -> bool:
        """Whether most of Qhull's work would be merging."""
        return self.simplices > _MERGING * self.facets


def most_facets(count: int, dim: int) -> float:
    """The most facets that `count` points can have: McMullen's upper bound theorem."""
    if count <= dim + 1:
        return float(count)
    low, high = dim // 2, (dim + 1) // 2
    return float(
        min(math.comb(count - high, low) + math.comb(count - low - 1, high - 1), _COUNTLESS)
    )


def spanning_planes(points: Array, tolerance: float) -> Array:
    """Facets `p y = 1` of the hull, enough that a point's distances from them determine it."""
    planes = _shoot(points, tolerance, _random_rays(points.shape[1]))[1]
    for _ in range(points.shape[1]):
        _, spread, axes = np.linalg.svd(planes - planes[0], full_matrices=False)
        missed = axes[spread < _UNSEEN * spread[0]]
        if not len(missed):
            break
        planes = np.vstack([planes, _shoot(points, tolerance, np.vstack([missed, -missed]))[1]])
    return planes


def _random_rays(dim: int) -> Array:
    return unit_rows(np.random.default_rng(0).normal(size=(max(_PROBES, 2 * dim), dim)))


def _shoot(points: Array, tolerance: float, rays: Array) -> tuple[Array, Array, list[Array]]:
    """Shoot rays from the origin through the hull of points that lie all round it.

    For each: 1 over its length, the `p` of the plane `p y = 1` that it hits, and the points that
    span the simplex there.
    """
    points = points[row_norms(points) > tolerance]
    norms = row_norms(points)
    gauges, planes, weights = lp.maximize(points / norms[:, None], 1 / norms, rays)
    return gauges, planes, [points[weight > 0] for weight in weights]


def estimate(points: Array, tolerance: float) -> Workload:
    """Estimate the hull from the facets that random rays hit.

    A ray hits a simplex in proportion to the volume of its cone. So the hull's volume over that
    cone's volume, averaged over the rays, counts the simplices.
    """
    dim = points.shape[1]
    log_ball = log_ball_volume(dim)
    simplices, facets = [], []
    for gauge, plane, corners in zip(*_shoot(points, tolerance, _random_rays(dim)), strict=True):
        if len(corners) == dim:
            log_cone = np.linalg.slogdet(corners)[1] - math.lgamma(dim + 1)
            count = math.exp(min(log_ball - dim * math.log(gauge) - log_cone, math.log(_COUNTLESS)))
            on_facet = int(np.count_nonzero(points @ plane > 1 - _ON_PLANE * tolerance))
            simplices.append(count)
            facets.append(count / max(1.0, most_facets(on_facet, dim) - dim))
    ceiling = most_facets(len(points), dim)
    return Workload(*(min(sum(x) / max(1, len(x)), ceiling) for x in (simplices, facets)))
