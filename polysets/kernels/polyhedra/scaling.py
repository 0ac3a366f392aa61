"""Units for each axis, read from the data, so that the units it came in do not matter."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from polysets.kernels.arrays import Array, nonzero, snapped
from polysets.kernels.tolerances import CANCELLED, LAST_DIGIT, REAL_SIZE, TINY

# Entries this far below the largest of their row are a sign of bad units.
_DWARFED = 1e-5

# Units may be off by this factor, and offsets vote on them down to as far below a real size.
_LENIENCE = 1e3

# No sine or cosine of a rounded right angle is this small, so a smaller entry is meant.
_LEAST_SPECK = 1e-17


def column_sizes(rows: Array, known: Array) -> Array:
    """A size for each column that makes the entries of each row comparable.

    `known` holds the sizes already fixed, and 0 elsewhere. Sizes spread from those through the
    rows that link the columns. Medians keep a few extreme rows from deciding.
    """
    entries, sizes = np.abs(rows) * (np.abs(rows) > TINY), known.copy()
    while (open_ := (sizes == 0) & entries.any(axis=0)).any():
        fixed = sizes > 0
        level = (entries[:, fixed] / sizes[fixed]).max(axis=1, initial=0.0)
        votes = entries[level > 0][:, open_] / level[level > 0, None]
        counts = np.count_nonzero(votes, axis=0)
        if counts.any():
            ranked = np.sort(votes, axis=0)[::-1]
            sizes[open_] = ranked[np.maximum(counts - 1, 0) // 2, np.arange(len(counts))]
        else:
            sizes[open_.argmax()] = 1.0
    return nonzero(sizes)


def without_specks(rows: Array) -> Array:
    """Absolute values, less those that are mere rounding beside both their row and their column."""
    entries = np.abs(rows)
    balanced = entries / nonzero(entries.max(axis=1, initial=0.0))[:, None]
    balanced /= nonzero(balanced.max(axis=0, initial=0.0))
    return np.where(balanced > CANCELLED, entries, 0.0)


def dwarfed(entries: Array, share: float) -> int:
    """How many nonzero entries are below this share of their row's largest."""
    largest = entries.max(axis=1, keepdims=True, initial=0.0)
    return int(np.count_nonzero((entries > 0) & (entries < share * largest)))


def axis_units(A: Array, b: Array) -> Array:
    """A length for each axis of {A x <= b}, in which few entries are dwarfed by their row.

    Where the typical row cuts each axis is the natural choice, but one offset of 1e-16 can spoil
    it. The rows alone then fix the ratios of the axes that they link.
    """
    entries, offsets = without_specks(A), np.abs(b)
    table = np.column_stack([entries, offsets])
    counts = is_real_offset(A, _LENIENCE * b) | ~is_real_offset(A, b).any()
    voters = np.column_stack([entries, offsets * counts])
    by_cuts: Array = 1 / column_sizes(voters, np.eye(table.shape[1])[-1])[:-1]
    lost = dwarfed(table * np.append(by_cuts, 1.0), _DWARFED)
    if not lost and np.ptp(np.log(by_cuts)) < -np.log(_DWARFED):
        return by_cuts
    by_rows: Array = 1 / column_sizes(entries, np.zeros(A.shape[1]))
    used = entries > 0
    count, group = connected_components(used.T @ used, directed=False)
    cuts = offsets / nonzero((entries * by_rows).max(axis=1))
    for k in range(count):
        by_rows[group == k] *= _typical(cuts[used[:, group == k].any(axis=1) & (cuts > TINY)])
    return by_cuts if lost < dwarfed(table * np.append(by_rows, 1.0), _DWARFED) else by_rows


def widened(A: Array, lengths: Array) -> Array | None:
    """Other units to try, if some of these lengths are far shorter than the rows suggest.

    An unbounded set has no centre to correct units that came from offsets close to zero, and a
    linear program would overlook the short axes. They take the size that their rows give them
    beside the other axes, but never more than those have, or than 1.
    """
    is_short = lengths < _DWARFED * lengths.max()
    if not (is_short & (lengths > 0)).any():
        return None
    by_rows = 1 / column_sizes(without_specks(A), ~is_short / nonzero(lengths))
    units = np.where(
        is_short, np.maximum(lengths, by_rows.clip(max=min(1, lengths.max()))), lengths
    )
    return units if ((lengths > 0) & (lengths * _LENIENCE < units)).any() else None


def _typical(lengths: Array) -> float:
    """The median, less what stands far apart: rounding for 0, or a huge number for infinity."""
    if not len(lengths):
        return 1.0
    logs = np.sort(np.log10(lengths))
    groups = np.split(logs, 1 + np.flatnonzero(np.diff(logs) > np.log10(REAL_SIZE)))
    nearest = min(groups, key=lambda logs: abs(float(logs[len(logs) // 2])))
    return float(10 ** nearest[len(nearest) // 2])


def balanced_inverse(matrix: Array, units: Array, condition: float) -> Array | None:
    """The inverse, if the matrix is this well conditioned for entries of these sizes."""
    if matrix.shape[0] != matrix.shape[1]:
        return None
    columns = nonzero(units)
    rows = nonzero(np.abs(matrix * columns).max(axis=1))[:, None]
    balanced = matrix * columns / rows
    spread = np.linalg.svd(balanced, compute_uv=False)
    if spread[0] >= condition * spread[-1]:
        return None
    inverse = np.linalg.inv(balanced)
    inverse = snapped(inverse, np.abs(inverse).max(axis=1, keepdims=True), LAST_DIGIT)
    return np.asarray(columns[:, None] * inverse / rows.T)


def is_real_offset(A: Array, b: Array) -> Array:
    """Which offsets are too large to be the rounding of a zero, in units where sets are near 1.

    Sizes alone cannot tell 1e-16 beside 1 from 1 beside 1e16, which stands in for infinity. Such
    ties are broken by the caller's units.
    """
    return np.asarray(np.abs(b) > np.abs(A).max(axis=1, initial=0.0) / REAL_SIZE)


def without_turning_error(M: Array) -> Array:
    """A rotation with its cos(pi / 2) = 6e-17 set to zero. Any other matrix is left as it is."""
    specks = (np.abs(M) > _LEAST_SPECK) & (np.abs(M) < LAST_DIGIT)
    if np.count_nonzero(specks) < 2 or np.abs(M @ M.T - np.eye(len(M))).max() > CANCELLED:
        return M
    return np.where(specks, 0.0, M)
