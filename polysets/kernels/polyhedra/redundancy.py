"""Which inequalities are facets.

A row is dropped only if checked multipliers imply it from rows that stay, or no vertex comes near
it. It is kept only on a point that meets every other row and breaks this one.
"""

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from polysets.kernels.arrays import (
    Array,
    Halfspaces,
    blocks,
    distinct_rows,
    largest_products,
    row_norms,
)
from polysets.kernels.polyhedra.planar import polygon_order
from polysets.kernels.polyhedra.region import Region
from polysets.kernels.solvers import lp
from polysets.kernels.tolerances import CHECK, ROUNDING, TOLERANCE

# From this many rows in the plane, sorting beats one linear program per row.
_WORTH_SORTING = 200

# From this many rows, no linear program should have to carry the redundant ones.
_WORTH_GROWING = 1000

# Up to this dimension, Qhull lists the vertices faster than the rows can be tested one by one.
_MAX_HULL_DIM = 4

# A row that is needed or redundant by this share of its offset needs no closer look.
_PLAIN = 1e-6


def irredundant(region: Region, rows: Array) -> Halfspaces:
    """The given `facet_rows` in their order, with independent equalities."""
    A, b, A_eq, b_eq = region.system
    hull = region.frame.equalities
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
        return np.asarray(frame.rows[np.sort(polygon_order(G / h[:, None], share * TOLERANCE / 4))])
    alive, proved = _first_pass(G, h, bounded=not frame.has_rays)
    if proved.all():
        return np.asarray(frame.rows[alive])
    doubtful = np.flatnonzero(~proved)
    excess, tolerance = _excess(region, alive, doubtful)
    keep = np.ones(len(alive), dtype=bool)
    keep[doubtful[excess < -TOLERANCE * h[alive[doubtful]]]] = False
    # Rows that only touch may imply each other, so they go one at a time, the last first.
    touching = doubtful[keep[doubtful] & (excess <= share * tolerance)]
    for k in touching[::-1]:
        keep[k] = _is_needed(region, alive, keep, k, share)
    # Each was judged beside rows that went later, and many negligible cuts can add up.
    dropped = touching[~keep[touching]][1:]
    if len(dropped) and keep.any():
        reach = _reach(G, h, alive[keep], alive[dropped])
        for k in dropped[reach > h[alive[dropped]] * (1 + 10 * ROUNDING)]:
            keep[k] = _is_needed(region, alive, keep, k, share)
    return np.asarray(frame.rows[alive[keep]])


def _is_needed(region: Region, alive: Array, keep: Array, k: int, share: float) -> bool:
    """Whether row `alive[k]` cuts the set of the other kept rows."""
    rows = keep.copy()
    rows[k] = True
    excess, tolerance = _excess(region, alive[rows], np.array([np.count_nonzero(rows[:k])]))
    return bool(excess[0] > share * tolerance[0])


def _first_pass(G: Array, h: Array, *, bounded: bool) -> tuple[Array, Array]:
    """The rows left when the plainly redundant ones are gone, and which are plainly needed."""
    if bounded and 2 <= G.shape[1] <= _MAX_HULL_DIM and (found := _by_vertices(G, h)) is not None:
        return found
    alive = distinct_rows(np.column_stack([G, h]))[0]
    if len(alive) >= _WORTH_GROWING:
        alive = _grow_facets(G, h, alive)
    proved = _has_witness(G[alive], h[alive])
    if np.count_nonzero(proved) < len(alive) / 2 < _WORTH_GROWING / 2:
        alive = _drop_hinted(G, h, alive)
        proved = _has_witness(G[alive], h[alive])
    return alive, proved


def _by_vertices(G: Array, h: Array) -> tuple[Array, Array] | None:
    """Drop the rows that no vertex comes near. The middle of a row's vertices is its witness."""
    polar = G / h[:, None]
    try:
        planes = ConvexHull(polar).equations
    except QhullError:
        return None
    vertices = planes[:, :-1] / -planes[:, -1:]
    # Rows that lie beyond the farthest vertex need no table.
    rows = np.flatnonzero(h * (1 - _PLAIN) <= row_norms(vertices).max())
    if len(vertices) * len(rows) > 1e7:
        return None
    polar = polar[rows]
    levels = polar @ vertices.T
    if not levels.max() <= 1 + CHECK:
        return None
    near = levels > 1 - _PLAIN
    alive = np.flatnonzero(near.any(axis=1))
    alive = alive[distinct_rows(polar[alive])[0]]
    middles, polar = near[alive] @ vertices, polar[alive]
    levels = middles @ polar.T
    own = np.diag(levels).copy()
    np.fill_diagonal(levels, 0.0)
    return rows[alive], levels.max(axis=1) < own * (1 - _PLAIN)


def _reach(G: Array, h: Array, trusted: Array, rows: Array) -> Array:
    """The support of the trusted rows' set in the normal of each of these rows."""
    parts = blocks(len(rows), len(trusted))
    return np.concatenate([lp.maximize(G[trusted], h[trusted], G[rows[k]]).values for k in parts])


def _drop_hinted(G: Array, h: Array, alive: Array) -> Array:
    """Drop the rows that DAQP suspects, where the unsuspected rows prove it."""
    suspect = lp.likely_redundant(G[alive], h[alive])
    if suspect.all() or not suspect.any():
        return alive
    trusted, suspects = alive[~suspect], alive[suspect]
    reach = _reach(G, h, trusted, suspects)
    return np.sort(np.concatenate([trusted, suspects[reach > h[suspects] * (1 + ROUNDING)]]))


def _grow_facets(G: Array, h: Array, alive: Array) -> Array:
    """Clarkson's method: test each row against the facets found so far, which are often few.

    A row that those do not imply yields a point outside the set. On the way there from the centre,
    the first row crossed is a new facet.
    """
    polar = G[alive] / h[alive, None]
    found = np.zeros(len(alive), dtype=bool)
    found[largest_products(G[alive[:: len(alive) // 200]], polar)[1]] = True
    for batch in np.array_split(np.arange(len(alive)), len(alive) // 100):
        while len(batch := batch[~found[batch]]):
            trusted, rows = alive[found], alive[batch]
            reach, y, _ = lp.maximize(G[trusted], h[trusted], G[rows])
            outside = reach > h[rows] * (1 + 10 * ROUNDING)
            batch, crossed = batch[outside], largest_products(y[outside], polar)[1]
            found[np.where(found[crossed], batch, crossed)] = True
    return np.asarray(alive[found])


def _has_witness(G: Array, h: Array) -> Array:
    """Which rows are proved needed by a point on their plane, strictly inside all the others.

    Each point starts at the foot of its row's normal and slides away from the row it breaks most.
    """
    proved = np.zeros(len(h), dtype=bool)
    polar = G / h[:, None]
    for block in blocks(len(h), len(h)):
        rows = np.arange(len(h))[block]
        points = G[rows] * h[rows, None]
        for _ in range(10):
            levels = points @ polar.T
            index = np.arange(len(rows))
            levels[index, rows] = 0.0
            worst = levels.argmax(axis=1)
            level = levels[index, worst]
            open_ = level > 1 - _PLAIN
            proved[rows[~open_]] = True
            rows, points, worst, level = rows[open_], points[open_], worst[open_], level[open_]
            if len(rows) < 3:
                break
            own, other = G[rows], G[worst]
            slide = other - np.einsum("ij,ij->i", other, own)[:, None] * own
            length = np.maximum(np.einsum("ij,ij->i", slide, slide), 1e-4)
            points = points - (1.5 * (level - 0.999) * h[worst] / length)[:, None] * slide
    return proved


def _excess(region: Region, alive: Array, places: Array) -> tuple[Array, Array]:
    """How far the set grows past each row `alive[places]` without it, and how far is negligible."""
    frame = region.frame
    G, h = frame.G[alive], frame.h[alive]
    excess, y = np.empty(len(places)), np.empty((len(places), G.shape[1]))
    for block in blocks(len(places), len(h)):
        own = places[block]
        relaxed = np.tile(h, (len(own), 1))
        relaxed[np.arange(len(own)), own] *= 2
        values, y[block], _ = lp.maximize(G, relaxed, G[own])
        excess[block] = values - h[own]
    if not len(places) or np.abs(excess).min() > 1e-6 * h.max():
        return excess, np.zeros(len(places))
    rows = frame.rows[alive[places]]
    A, b = region.system.A[rows], region.system.b[rows]
    terms = np.abs(b) + np.einsum("ij,ij->i", np.abs(A), np.abs(region.to_points(y)))
    tolerance = region.tolerance(A, terms) / frame.norms[alive[places]]
    return excess, np.maximum(tolerance, 10 * ROUNDING * h[places])
