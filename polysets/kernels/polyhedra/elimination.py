"""Projection by Fourier-Motzkin elimination, for a few dropped variables in any dimension."""

import numpy as np
from scipy import sparse

from polysets.errors import SolverError, TooLargeError
from polysets.kernels.arrays import Array, Halfspaces, nonzero, product, row_norms, snapped
from polysets.kernels.limits import current_limit, require_size
from polysets.kernels.polyhedra.hull import convex_hull
from polysets.kernels.polyhedra.redundancy import facet_rows, irredundant
from polysets.kernels.polyhedra.region import Region
from polysets.kernels.polyhedra.screening import PLAIN
from polysets.kernels.solvers import lp
from polysets.kernels.tolerances import FLAT, TOLERANCE

# Each row costs a linear program over all the others, so rows get a small share of the size limit.
_ROW_SHARE = 0.03
_WHAT = "inequalities along the way"

# Up to this dimension, listing the vertices costs less than the pairs that they rule out.
_MAX_HULL_DIM = 5

# With fewer facets all pairs are cheap, and with more the table of neighbours is too large.
_FEW_FACETS, _MANY_FACETS = 30, 5000

# This many rows are tested to guess how many are needed.
_SAMPLE = 16


def eliminate(system: Halfspaces, keep: int) -> Halfspaces:
    """The irredundant projection onto the first `keep` variables."""
    region = Region.of(system)
    while region is not None:
        facets = facet_rows(region)
        system = irredundant(region, facets)
        left = system.A.shape[1] - keep
        if not left:
            return system
        if system.A_eq[:, keep:].any():
            region = Region.of(_substituted(system, keep, nonzero(region.magnitude)))
            continue
        region = Region.of(_paired(system, keep, _neighbours(region, facets)))
        if region is not None and left > 1:
            _refuse_growth(region, keep)
    return Halfspaces.empty(keep)


def _substituted(system: Halfspaces, keep: int, units: Array) -> Halfspaces:
    """Use the equalities to remove dropped variables, each on the best pivot."""
    rows = np.column_stack([system.A, system.b])
    equalities = np.column_stack([system.A_eq, system.b_eq])
    while equalities[:, keep:-1].any():
        scaled = np.abs(equalities[:, :-1]) * units
        share = scaled[:, keep:] / nonzero(row_norms(scaled))[:, None]
        row, column = divmod(int(share.argmax()), share.shape[1])
        column += keep
        step = np.eye(rows.shape[1])
        step[column] -= equalities[row] / equalities[row, column]
        step = np.delete(step, column, axis=1)
        rows = product(rows, step, FLAT)
        equalities = product(np.delete(equalities, row, axis=0), step, FLAT)
        units = np.delete(units, column)
    return Halfspaces(rows[:, :-1], rows[:, -1], equalities[:, :-1], equalities[:, -1])


def _pair_counts(A: Array, keep: int) -> Array:
    """How many rows each dropped variable would leave."""
    up, down = (A[:, keep:] > 0).sum(axis=0), (A[:, keep:] < 0).sum(axis=0)
    counts: Array = len(A) - up - down + up * down
    return counts


def _neighbours(region: Region, facets: Array) -> Array | None:
    """Which facets share a vertex, where that is cheap to find. No other pair can give a facet."""
    frame = region.frame
    if (
        not region.is_bounded
        or frame.G.shape[1] > _MAX_HULL_DIM
        or not _FEW_FACETS < len(facets) < _MANY_FACETS
    ):
        return None
    polar = (frame.G / frame.h[:, None])[np.isin(frame.rows, facets)]
    try:
        hull = convex_hull(polar, TOLERANCE, "qhull")
    except (SolverError, TooLargeError):
        return None
    # A generous tolerance only adds pairs.
    touches = sparse.csr_array(polar @ hull.normals.T > hull.offsets - PLAIN)
    return np.asarray((touches @ touches.T).toarray())


def _paired(system: Halfspaces, keep: int, neighbours: Array | None) -> Halfspaces:
    """Remove the cheapest variable by adding its upper bounds to its lower bounds."""
    counts = _pair_counts(system.A, keep)
    column = keep + int(counts.argmin())
    slope = system.A[:, column]
    if neighbours is None:
        require_size(counts.min(), _WHAT, share=_ROW_SHARE)
    opposed = np.outer(slope > 0, slope < 0)
    pairs = np.nonzero(opposed if neighbours is None else opposed & neighbours)
    require_size(len(pairs[0]), _WHAT, share=_ROW_SHARE)
    rows = np.delete(np.column_stack([system.A, system.b]), column, axis=1)
    up, down = (rows[side] / np.abs(slope[side, None]) for side in pairs)
    sums = snapped(up + down, np.abs(up) + np.abs(down), FLAT)
    sums /= nonzero(row_norms(sums[:, :-1]))[:, None]
    rows = np.vstack([rows[slope == 0], sums])
    return Halfspaces(
        rows[:, :-1], rows[:, -1], np.delete(system.A_eq, column, axis=1), system.b_eq
    )


def _refuse_growth(region: Region, keep: int) -> None:
    """Stop early if a sample of the rows shows that the next step must be refused."""
    frame = region.frame
    worst = _pair_counts(region.system.A, keep).min()
    if worst <= _ROW_SHARE * current_limit() or not len(frame.h):
        return
    sample = np.random.default_rng(0).integers(len(frame.h), size=_SAMPLE)
    relaxed = np.tile(frame.h, (len(sample), 1))
    relaxed[np.arange(len(sample)), sample] *= 2
    reach = lp.maximize(frame.G, relaxed, frame.G[sample]).values
    needed = np.mean(reach > frame.h[sample] * (1 + PLAIN))
    require_size(worst * (needed / 2) ** 2, _WHAT, share=_ROW_SHARE)
