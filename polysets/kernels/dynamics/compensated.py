"""Products and solves that keep every digit where terms cancel, on any hardware."""

from collections.abc import Callable

import numpy as np

from polysets.kernels.arrays import Array
from polysets.kernels.tolerances import EPS

# Multiplying by this splits a float into two halves whose products are exact (Dekker 1971).
_SPLITTER = 2.0**27 + 1

# Each correction gains the digits that the condition number leaves, so few are ever needed.
_MAX_CORRECTIONS = 30

# A correction below this share of its column is that column's own rounding.
_VANISHED = 4 * EPS


def sharp_product(left: Array, right: Array) -> Array:
    """`left @ right` for matrices, as if summed in twice the precision and then rounded.

    This is the dot product of Ogita, Rump and Oishi (2005).
    """
    total, lost = np.zeros((2, len(left), right.shape[1]))
    columns = left.T[:, :, None]
    parts = columns, *_halves(columns), right, *_halves(right)
    for a, a_high, a_low, b, b_high, b_low in zip(*parts, strict=True):
        term = a * b
        lost += (a_high * b_high - term) + a_high * b_low + a_low * b_high + a_low * b_low
        before, total = total, total + term
        taken = total - before
        lost += (before - (total - taken)) + (term - taken)
    return np.asarray(total + lost)


def refined(start: Array, correction: Callable[[Array], Array]) -> Array | None:
    """Add corrections until they vanish in each column's rounding. None if they do not."""
    for _ in range(_MAX_CORRECTIONS):
        step = correction(start)
        start = start + step
        if not np.isfinite(start).all():
            return None
        if (np.abs(step).max(axis=0) <= _VANISHED * np.abs(start).max(axis=0)).all():
            return start
    return None


def _halves(values: Array) -> tuple[Array, Array]:
    scaled = _SPLITTER * values
    high = scaled - (scaled - values)
    return high, values - high
