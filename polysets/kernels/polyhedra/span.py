"""Coordinates in which a set of points and rays is solid and about round."""

from typing import NamedTuple

import numpy as np

from polysets.kernels.arrays import Array, Generators, snapped, unit_rows
from polysets.kernels.polyhedra.scaling import column_sizes, dwarfed, without_specks
from polysets.kernels.tolerances import COARSEST, FLAT_HULL, LAST_DIGIT, ROUNDING, TOLERANCE

# A ray's entry below this share of its largest would be close to being flattened away.
_ENDANGERED = 1e-7


class Span(NamedTuple):
    """`y = (x - center) @ to_round` and `x = center + y @ from_round` on the affine hull.

    `points` and `rays` are in y. The rows of `normals` are constant on the set, `units` is a length
    for each axis of x, and distances in y below `tolerance` mean nothing.
    """

    center: Array
    to_round: Array
    from_round: Array
    points: Array
    rays: Array
    normals: Array
    units: Array
    tolerance: float

    @property
    def dim(self) -> int:
        """The dimension of the affine hull."""
        return len(self.from_round)


def find_span(generators: Generators, magnitude: Array | None = None) -> Span:
    """The span of a nonempty set whose coordinates were computed from numbers of `magnitude`."""
    # Reductions along a few long columns are far quicker in this order.
    points, rays = np.asfortranarray(generators.points), generators.rays
    size = np.abs(points).max(axis=0)
    if magnitude is not None:
        size = np.maximum(size, magnitude)
    center = points[0] + (points - points[0]).sum(axis=0) / len(points)
    offsets = points - center
    spread = snapped(np.abs(offsets).max(axis=0), size)
    varies = spread > 0
    offsets *= varies
    units = np.where(varies, spread + size * (ROUNDING / FLAT_HULL), 0.0)
    if len(rays):
        units = _units_with_rays(without_specks(rays), units)
        if not varies.any() and size.any():
            # A cone has no size of its own, but its apex has a rounding error.
            units *= (size / units)[rays.any(axis=0)].max() or 1.0
        varies |= rays.any(axis=0)
    units[~varies] = 1.0
    offsets, rays = offsets / units, unit_rows(rays / units)
    cloud = (np.vstack([offsets, rays]) if len(rays) else offsets)[:, varies]
    count = cloud.shape[1]
    axes = np.zeros((count, len(units)))
    if count:
        axes[:, varies] = np.linalg.svd(cloud, full_matrices=len(cloud) < count)[2]
    widths = np.abs(axes[:, varies] @ cloud.T).max(axis=1, initial=0.0)
    solid = widths > FLAT_HULL
    normals = np.vstack([np.eye(len(units))[~varies], snapped(axes[~solid], 1.0)])
    axes, widths = axes[solid], widths[solid]
    rounding = LAST_DIGIT * (size / units)[varies].max(initial=1.0) / widths.min(initial=1.0)
    to_round = axes.T / widths
    return Span(
        center,
        to_round / units[:, None],
        axes * widths[:, None] * units,
        offsets @ to_round,
        unit_rows(rays @ to_round),
        normals / units,
        units,
        min(TOLERANCE + rounding, COARSEST),
    )


def _units_with_rays(rays: Array, by_points: Array) -> Array:
    """Units for every axis. Points that hardly spread along one must not flatten the rays."""
    units = column_sizes(rays, by_points)
    if not dwarfed(rays / units, _ENDANGERED):
        return units
    own, used = column_sizes(rays, np.zeros(len(units))), rays.any(axis=0)
    widened = np.where(used, own * (units / own)[used].max(), units)
    return min(units, widened, key=lambda choice: float(np.ptp(np.log(choice[used]))))
