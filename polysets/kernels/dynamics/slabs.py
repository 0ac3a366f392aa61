"""A bound on support values that needs no linear program, from rows that come in opposite pairs."""

import numpy as np

from polysets.kernels.arrays import Array, blocks, nonzero, opposite_rows, unit_rows
from polysets.kernels.tolerances import FLAT

# Rows count as opposite if they agree to this many digits at length 1.
_DIGITS = 14

# A bound is raised by this share of the half-width that it finds, which is far over its rounding.
_CLEAR = 1e-3


def opposites(rows: Array) -> Array:
    """For each row, the index of one that points the other way, or -1. Each has one partner."""
    partner = np.where(rows.any(axis=1), opposite_rows(unit_rows(rows).round(_DIGITS)), -1)
    return np.where(partner[partner] == np.arange(len(rows)), partner, -1)


def slab_bound(rows: Array, below: Array, above: Array, directions: Array) -> Array:
    """Upper bounds on the supports of {x : -below <= rows x <= above}, or inf where there is none.

    Any l with `l rows = f` bounds `f x`, term by term. The least-squares l costs one factorisation
    for all directions, and errs by a small factor however many rows there are. The bound is
    never attained along a nonzero direction, so a row that it implies does not touch the set.
    """
    bound, half = np.full(len(directions), np.inf), (above + below) / 2
    seen = rows.any(axis=0)
    if len(rows) < np.count_nonzero(seen) or not seen.any() or half.min() <= 0:
        return bound
    polar = rows[:, seen] / half[:, None]
    units = nonzero(np.abs(polar).max(axis=0))
    polar /= units
    triangle = np.asarray(np.linalg.qr(polar, mode="r"))
    if not np.diag(triangle).all():
        return bound
    to_round = np.linalg.inv(triangle)
    if not np.abs(to_round).max() * np.abs(triangle).max() < 1 / FLAT:
        return bound
    polar, pulls = polar @ to_round, directions[:, seen] / units @ to_round
    middle = (above - below) / 2 / half
    for block in blocks(len(directions), len(rows)):
        weights = pulls[block] @ polar.T
        bound[block] = (1 + _CLEAR) * np.abs(weights).sum(axis=1) + weights @ middle
    bound[directions[:, ~seen].any(axis=1)] = np.inf
    return bound
