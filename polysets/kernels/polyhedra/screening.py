"""First looks at which rows of a round set `G y <= h` are facets, with few linear programs.

Each returns the rows that may be needed, and for each a `margin`: a share of its offset by which
the set would at least grow without it, or 0 if that is not known. The other rows are implied.
"""

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from polysets.kernels.arrays import Array, blocks, distinct_rows, largest_products
from polysets.kernels.limits import current_limit
from polysets.kernels.solvers import lp
from polysets.kernels.tolerances import CHECK, ROUNDING

# A row that is needed or redundant by this share of its offset needs no closer look.
PLAIN = 1e-6

# A row is implied if the others reach no farther past it than this share, which is rounding.
GRAZING = 10 * ROUNDING

# From this many rows, work that compares every row with every other must wait for the first cut.
_MANY = 1000

# Fewer rows than this cannot have many more vertices than the default size limit.
_MAY_EXPLODE = 2000

# So many rows are tested at a time, and twice as many rays look for the first facets.
_BATCH = 100

# Each row is compared with about this many vertices, and climbs from the best along edges.
_STARTS = 2000

# A witness takes so many slides, each this multiple of the way to just inside the broken row.
_SLIDES, _OVERSHOOT, _JUST_INSIDE = 12, 1.5, 0.999

# Two rows whose angle has a smaller squared sine give no direction to slide in.
_PARALLEL = 1e-4


def by_vertices(G: Array, h: Array) -> tuple[Array, Array] | None:
    """Drop the rows that no vertex reaches. The middle of a row's vertices is its witness.

    The set must be bounded. The result is None if Qhull fails, or would list too many vertices.
    """
    polar = G / h[:, None]
    try:
        if len(h) > _MAY_EXPLODE and _vertices_expected(polar) > current_limit():
            return None
        hull = ConvexHull(polar, qhull_options="Q5")
    except QhullError:
        return None
    vertices, bases = hull.equations[:, :-1] / -hull.equations[:, -1:], hull.simplices
    counts = np.bincount(bases.ravel(), minlength=len(h))
    levels = _highest_levels(polar, vertices, hull.neighbors)
    if not levels.max() <= 1 + CHECK:
        return None
    alive = ((counts > 0) | (levels * (1 + GRAZING) >= 1)).nonzero()[0]
    middles = np.column_stack(
        [np.bincount(bases.ravel(), x.repeat(len(polar.T)), len(h)) for x in vertices.T]
    )
    first, place = distinct_rows(polar[alive])
    if len(first) < len(alive):
        np.add.at(middles, alive[first][place], middles[alive].copy())
        alive = alive[first]
    crossed, margins = _first_crossed(polar[alive], middles[alive])
    return alive, margins * (crossed == np.arange(len(alive)))


def _vertices_expected(polar: Array) -> float:
    """Extrapolate from two samples. Rows along a few curves have a vertex for most pairs."""
    shuffled = np.random.default_rng(0).permutation(polar)
    few, more = (len(ConvexHull(shuffled[:count]).simplices) for count in (_MANY // 2, _MANY))
    return float(more * (len(polar) / _MANY) ** np.log2(more / few))


def _highest_levels(polar: Array, vertices: Array, neighbours: Array) -> Array:
    """For each row, its largest product with a vertex."""
    stride = 1 + len(vertices) // _STARTS
    levels, best = largest_products(polar, vertices[::stride])
    rows, best = np.arange(len(polar) * (stride > 1)), best * stride
    # Every step climbs, so no vertex is met twice.
    while len(rows):
        around = neighbours[best[rows]]
        table = np.einsum("ijk,ik->ij", vertices[around], polar[rows])
        step = table.argmax(axis=1)
        higher = table[np.arange(len(rows)), step]
        climbs = higher > levels[rows]
        rows = rows[climbs]
        levels[rows], best[rows] = higher[climbs], around[climbs, step[climbs]]
    return levels


def by_programs(G: Array, h: Array, twins: Array | None) -> tuple[Array, Array]:
    """Clarkson's method: test each row against the facets found so far, which are often few.

    A row that those do not imply yields a point outside the set. On the way there from the centre,
    the first row crossed is a new facet. Where `twins` gives each row's mirror image in a symmetric
    set, only one of the two is tested.
    """
    alive, place = distinct_rows(G / h[:, None])
    G, h, index = G[alive], h[alive], np.arange(len(alive))
    polar, twins = G / h[:, None], index if twins is None else place[twins[alive]]
    margins, found = np.zeros(len(h)), np.zeros(len(h), dtype=bool)
    tested = index[twins >= index]

    def accept(rows: Array, margin: Array | float) -> None:
        found[rows] = found[twins[rows]] = True
        margins[rows] = margins[twins[rows]] = np.maximum(margins[rows], margin)

    if len(h) < _MANY:
        accept(tested[_has_witness(G, h, tested)], PLAIN)
    if not found.any():
        accept(*_first_crossed(polar, G[:: 1 + len(h) // (2 * _BATCH)]))
    tested = tested[~found[tested]]
    for start in range(0, len(tested), _BATCH):
        batch = tested[start : start + _BATCH]
        # Each round finds a facet, or takes a row of the batch for one.
        while len(batch := batch[~found[batch]]):
            reach, y, _ = lp.maximize(G[found], h[found], G[batch])
            outside = reach > h[batch] * (1 + GRAZING)
            if len(batch := batch[outside]):
                crossed, margin = _first_crossed(polar, y[outside])
                accept(batch[found[crossed]], 0.0)
                accept(crossed, margin)
    return alive[found], margins[found]


def _first_crossed(polar: Array, points: Array) -> tuple[Array, Array]:
    """The row that the ray through each point crosses first, and its margin over the second."""
    rows, margins = np.empty(len(points), dtype=int), np.empty(len(points))
    for block in blocks(len(points), len(polar)):
        levels = points[block] @ polar.T
        index, rows[block] = np.arange(len(levels)), levels.argmax(axis=1)
        first = levels[index, rows[block]]
        levels[index, rows[block]] = 0.0
        margins[block] = (first - levels.max(axis=1)) / np.where(first > 0, first, np.inf)
    return rows, margins


def _has_witness(G: Array, h: Array, places: Array) -> Array:
    """Which of these rows have a point on their plane that is plainly inside all the others.

    Each point starts at the foot of its row's normal and slides away from the row it breaks most.
    """
    proved, polar = np.zeros(len(h), dtype=bool), np.ascontiguousarray(G.T / h)
    for block in blocks(len(places), len(h)):
        rows = places[block]
        own = G[rows]
        points = own * h[rows, None]
        for slide in range(_SLIDES):
            levels, index = points @ polar, np.arange(len(rows))
            levels[index, rows] = 0.0
            worst = levels.argmax(axis=1)
            level = levels[index, worst]
            is_open = level > 1 - PLAIN
            proved[rows] = ~is_open
            # What stays open after slides that prove nothing is mostly redundant.
            index = is_open.nonzero()[0]
            if not len(index) or (slide > 2 and len(index) == len(rows)):
                break
            rows, worst, level = rows[index], worst[index], level[index]
            own, other = own.take(index, axis=0), G.take(worst, axis=0)
            cosines = np.einsum("ij,ij->i", other, own)
            steps = (level - _JUST_INSIDE) * h[worst] / np.maximum(1 - cosines**2, _PARALLEL)
            away = other - cosines[:, None] * own
            points = points.take(index, axis=0) - _OVERSHOOT * steps[:, None] * away
    return np.asarray(proved[places])
