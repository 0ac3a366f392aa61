"""An invariant polygon whose normals come from the outline of the minimal set.

Its facets follow the set's shape, so they stay few however fast the plant is sampled.
"""

import numpy as np

from polysets.invariant.tubes.policy import polygon_offsets
from polysets.kernels.arrays import (
    Array,
    Halfspaces,
    blocks,
    distinct_rows,
    product,
    snapped,
    unit_rows,
)
from polysets.kernels.dynamics.stable import held_powers
from polysets.kernels.polyhedra.planar import polygon_multipliers
from polysets.kernels.polyhedra.redundancy import facet_rows
from polysets.kernels.polyhedra.refinement import refine, within_share
from polysets.kernels.polyhedra.region import Region
from polysets.kernels.tolerances import LAST_DIGIT, STRICT
from polysets.sets import interface
from polysets.sets.convex_set import ConvexSet

# The outline is traced to these shares of `rtol` in turn, but no finer than the last number.
_SHARES, _FINEST = 4.0 ** -np.arange(0.5, 6), 1e-8

# A loop that rings needs very many maps and facets, and then chains of rows do better. So the maps
# times the facets, which go as one over the root of the share, may be at most this over `rtol`.
_WORK = 3000


def along_outline(
    A: Array, W: ConvexSet, rows: Array, bounds: Array, rtol: float
) -> tuple[Array, Array] | None:
    """Facets within `bounds` along `rows`, and within `rtol` all round, or None."""
    for share in np.maximum(rtol * _SHARES, _FINEST):
        maps = held_powers(A, share)
        if len(maps) / np.sqrt(share) > _WORK / rtol:
            return None
        outline, depths, flat, _ = _inner_outline(maps, W, share)
        if len(flat):
            return None
        P = unit_rows(np.vstack([rows, outline]))
        P = P[distinct_rows(P)[0]]
        size = np.abs(P) @ interface.magnitude(W)
        d = snapped(np.maximum(interface.support(W, P), 0.0), size, LAST_DIGIT)
        if (q := polygon_offsets(product(P, A), P, d)) is None:
            continue
        region = Region.of(Halfspaces.of(P, q))
        found = polygon_multipliers(P, q, np.vstack([rows, outline]))
        # A flat polygon is more than its facets.
        if region is None or len(region.frame.equalities) or found is None:
            return None
        pairs, weights = found
        if ((weights * q[pairs]).sum(axis=1) <= np.append(bounds, (1 + rtol) * depths)).all():
            kept = facet_rows(region, STRICT)
            return P[kept], q[kept]
    return None


def _inner_outline(maps: Array, W: ConvexSet, share: float) -> Halfspaces:
    """A polygon inside the minimal set, and within about `share` of it, from `held_powers`."""

    def oracle(directions: Array) -> tuple[Array, Array]:
        points = np.empty(directions.shape)
        for block in blocks(len(directions), 2 * len(maps)):
            pulled = directions[block] @ maps
            pushes = interface.maximize(W, pulled.reshape(-1, 2))[1].reshape(pulled.shape)
            points[block] = np.tensordot(pushes, maps, ([0, 2], [0, 2]))
        return (directions * points).sum(axis=1), points

    magnitude = np.abs(maps).sum(axis=0) @ interface.magnitude(W)
    return refine(oracle, magnitude, within_share(share)).inner.halfspaces
