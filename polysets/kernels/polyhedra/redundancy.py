"""Which inequalities are facets.

A row is dropped only if checked multipliers imply it from rows that stay, or no vertex comes near
it. It is kept only on a point that meets every other row and breaks this one.
"""

import numpy as np

from polysets.kernels.arrays import Array, Halfspaces, blocks, opposite_rows
from polysets.kernels.polyhedra import screening
from polysets.kernels.polyhedra.hull import QUICK_DIM
from polysets.kernels.polyhedra.planar import polygon_order
from polysets.kernels.polyhedra.region import Region
from polysets.kernels.polyhedra.screening import GRAZING, PLAIN
from polysets.kernels.solvers import lp
from polysets.kernels.tolerances import TOLERANCE

# From this many rows in the plane, sorting beats one linear program per row.
_WORTH_SORTING = 200

# From this many rows, looking for mirror images costs less than it saves.
_WORTH_PAIRING = 200

# A corner of the polar polygon that stands out by this moves the set by less than the tolerance.
_POLAR_TOLERANCE = TOLERANCE / 4


def irredundant(region: Region, rows: Array) -> Halfspaces:
    """The given `facet_rows` in their order, with independent equalities."""
    A, b, A_eq, b_eq = region.system
    hull = region.frame.equalities
    if not len(hull):
        return Halfspaces.of(A[rows], b[rows])
    return Halfspaces(A[rows], b[rows], np.vstack([A, A_eq])[hull], np.concatenate([b, b_eq])[hull])


def facet_rows(region: Region, share: float = 0.5) -> Array:
    """The indices of the inequalities that are facets. Of equal rows, one stays.

    Dropping the others moves no boundary by more than `share` of the usual tolerance.
    """
    rows = _facet_rows_in_frame(region, share)
    if region.corner is None:
        return rows
    # Rows near the origin are told apart in their own frame. A distant row may still hide one.
    near = region.corner.rows[facet_rows(region.corner.region, share)]
    A, b = region.system.A[near], region.system.b[near]
    slack = b - region.maximize(A)[0]
    near = near[slack <= TOLERANCE * np.abs(A) @ region.magnitude]
    return np.union1d(np.setdiff1d(rows, region.corner.rows), near)


def _facet_rows_in_frame(region: Region, share: float) -> Array:
    frame = region.frame
    G, h = frame.G, frame.h
    if not len(h):
        return frame.rows
    if G.shape[1] == 2 and len(h) > _WORTH_SORTING and not frame.has_rays:
        corners = polygon_order(G / h[:, None], share * _POLAR_TOLERANCE / frame.lopsidedness)
        return np.asarray(frame.rows[np.sort(corners)])
    has_vertices = not frame.has_rays and 2 <= G.shape[1] <= QUICK_DIM
    screened = screening.by_vertices(G, h) if has_vertices else None
    alive, margins = screened or screening.by_programs(G, h, _mirror_images(region))
    doubtful = (margins < PLAIN).nonzero()[0]
    if margins[doubtful].any():
        rows = alive[doubtful]
        farthest = region.magnitude * h.max()
        doubtful = doubtful[margins[doubtful] * h[rows] <= _negligible(region, rows, farthest)]
    if len(doubtful):
        alive = _settle(region, alive, alive[doubtful], share)
    return np.asarray(frame.rows[alive])


def _settle(region: Region, alive: Array, doubtful: Array, share: float) -> Array:
    """The alive rows of the frame, less the doubtful ones that cut off too little."""
    h = region.frame.h
    keep, grazing = np.isin(np.arange(len(h)), alive), []
    # Rows that only touch may imply each other, so the last go first, and each only while the rows
    # that imply it stay. The others wait for the next round. Every round settles a row.
    while len(doubtful):
        excess, negligible, backers = _excess(region, keep, doubtful)
        keep[doubtful[excess < -TOLERANCE * h[doubtful]]] = False
        is_sure, waiting = keep.copy(), []
        for k in (keep[doubtful] & (excess <= share * negligible)).nonzero()[0][::-1]:
            row = doubtful[k]
            if is_sure[backers[k]].all():
                keep[row] = False
                grazing.append(row)
            else:
                waiting.append(row)
            is_sure[row] = False
        doubtful = np.array(waiting[::-1], dtype=int)
    # Each was judged beside rows that went later, and many negligible cuts can add up.
    suspects = np.array(grazing[:-1], dtype=int)
    while len(suspects):
        excess, negligible, _ = _excess(region, keep, suspects)
        suspects = suspects[excess > share * negligible]
        keep[suspects[-1:]], suspects = True, suspects[:-1]
    return np.flatnonzero(keep)


def _mirror_images(region: Region) -> Array | None:
    """For each row of the frame, the first with the opposite normal, if the set is symmetric."""
    A, b, _, b_eq = region.system
    if len(b) < _WORTH_PAIRING or len(b_eq) or len(region.frame.rows) < len(b) or b.min() <= 0:
        return None
    twins = opposite_rows(A / b[:, None])
    return None if twins.min() < 0 else twins


def _excess(region: Region, keep: Array, rows: Array) -> tuple[Array, Array, list[Array]]:
    """How far the other kept rows reach past each row, how far is negligible, and which hold."""
    frame = region.frame
    G, h, kept = frame.G, frame.h, keep.nonzero()[0]
    excess, y = np.empty(len(rows)), np.empty((len(rows), G.shape[1]))
    backers: list[Array] = []
    for block in blocks(len(rows), len(kept)):
        own = rows[block]
        # A row that is only moved far out keeps its program bounded.
        present = np.union1d(kept, own)
        relaxed = h[present] * np.where(keep[present] & (present != own[:, None]), 1.0, 2.0)
        values, y[block], weights = lp.maximize(G[present], relaxed, G[own])
        excess[block] = values - h[own]
        backers += [present[weight > 0] for weight in weights]
    if np.abs(excess).min() > PLAIN * h.max():
        return excess, np.zeros(len(rows)), backers
    return excess, _negligible(region, rows, np.abs(region.to_points(y))), backers


def _negligible(region: Region, rows: Array, sizes: Array) -> Array:
    """How far these rows of the frame may be exceeded, at coordinates of these sizes."""
    frame = region.frame
    A, b = region.system.A[frame.rows[rows]], region.system.b[frame.rows[rows]]
    # An invariant set's dynamics can turn a slack across it into a far larger one along it.
    terms = np.abs(b) + (np.abs(A) * sizes).sum(axis=1)
    tolerance = region.tolerance(A, terms, sharp=True) / frame.norms[rows]
    return np.asarray(np.maximum(tolerance, GRAZING * frame.h[rows]))
