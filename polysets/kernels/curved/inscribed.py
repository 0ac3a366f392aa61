"""The ellipsoid of largest volume inside a bounded set of inequalities.

This is Newton's method on John's conditions (Zhang and Gao, 2003). A log-det cone program needs a
variable for each entry of the shape, and loses half of its digits where a wall only touches.
"""

from __future__ import annotations

import numpy as np

from polysets.errors import SolverError
from polysets.kernels.arrays import Array, row_norms, signed_axes, whitening
from polysets.kernels.curved.ellipsoids import CENTRING, MAX_STEPS, interior_step
from polysets.kernels.solvers import lp
from polysets.kernels.tolerances import CANCELLED, CHECK, PLAINLY, TOLERANCE

# A wall that touches without holding the ellipsoid back leaves the square root of the gap in the
# shape. So the steps go on to a gap near rounding.
_SETTLED = 1e-15

# Steps aim no lower than this gap, past which they would follow rounding.
_LEAST_GAP = _SETTLED / 10


def inscribe(G: Array, h: Array) -> tuple[Array, Array]:
    """The centre and factor for a bounded `G y <= h` that holds the unit ball and has unit rows.

    Few rows matter, so a working set takes in those that the ellipsoid crosses, from a loose box.
    The result is scaled to lie inside, and its volume is checked against a dual bound.
    """
    dim = G.shape[1]
    if not dim:
        return np.zeros(0), np.zeros((0, 0))
    reach = lp.maximize(G, h, signed_axes(dim)).values
    box, polar = signed_axes(dim) / (2 * reach[:, None]), G / h[:, None]
    batch = dim * (dim + 3) // 2
    working = np.argsort(h, kind="stable")[: 2 * batch]
    for _ in range(MAX_STEPS):
        center, factor, pulls = _john(rows := np.vstack([polar[working], box]))
        room = (1 - polar @ center) / row_norms(polar @ factor)
        crossed = np.setdiff1d(np.flatnonzero(room < 1 - CHECK), working)
        if not len(crossed):
            # By the inequality of the means, no ellipsoid inside is larger than this multiple.
            largest = (pulls.sum() + np.abs(pulls @ rows).sum() * reach.max()) / dim
            if largest <= room.min() * (1 + PLAINLY * TOLERANCE):
                return center, room.min() * factor
            break
        working = np.append(working, crossed[np.argsort(room[crossed])[:batch]])
    raise SolverError(
        "The largest ellipsoid did not settle. For a polytope, try its reduce(), or take the ball "
        "of its chebyshev_ball(). For any other set, do so with its inner_polytope(error)."
    )


def _john(A: Array) -> tuple[Array, Array, Array]:
    """The centre, factor and multipliers for `A x <= 1`.

    With weights y, the shape is `(A' Y A)^-1` and row i reaches `w_i` across it. At the answer the
    multipliers `y w` balance the rows, and only rows with no slack have weight.
    """
    count, dim = A.shape
    center, y = np.zeros(dim), np.ones(count)
    slack = np.ones(count)
    for steps in range(MAX_STEPS + 1):
        factor = whitening(np.sqrt(y)[:, None] * A)
        across = A @ factor
        widths, gap = row_norms(across), y @ slack / count
        room, drift = 1 - A @ center - widths, (y * widths) @ across
        miss = max(np.abs(room - slack).max(), np.abs(drift).max())
        if steps == MAX_STEPS or (gap < _SETTLED and miss < CHECK):
            break
        narrowing = (across @ across.T) ** 2 / (2 * widths[:, None])
        target = max(CENTRING * gap, _LEAST_GAP) / y
        slopes = np.block(
            [
                [np.zeros((dim, dim)), across.T * widths - (across.T * y) @ narrowing],
                [across, -narrowing - np.diag(slack / y + CANCELLED)],
            ]
        )
        move, step = np.split(np.linalg.solve(slopes, np.append(-drift, room - target)), [dim])
        length, y, slack = interior_step(y, slack, step, target)
        center = center + length * (factor @ move)
    return center, factor, y * widths
