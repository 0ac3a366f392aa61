"""Arithmetic that keeps zeros exact.

Rows and variables are scaled one by one, so rounding left in a zero would become a real cost or a
real bound.
"""

import numpy as np

from controllers.checks import Array

# A sum this small against its terms has cancelled.
CANCELLED = 1e-14

# The same, where the terms come from solving a linear system.
SOLVED = 1e-12


def snapped(values: Array, terms: Array, share: float = CANCELLED) -> Array:
    """The values, with 0 where they are below this share of their terms."""
    return np.where(np.abs(values) < share * terms, 0.0, values)


def product(left: Array, right: Array, share: float = CANCELLED) -> Array:
    """`left @ right`, with entries that cancel set to zero."""
    values: Array = left @ right
    if np.count_nonzero(left, axis=-1).max(initial=0) <= 1:
        return values
    return snapped(values, np.abs(left) @ np.abs(right), share)


def lengths_of(rows: Array) -> Array:
    """The Euclidean length of each row."""
    lengths: Array = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    return lengths


def nonzero(sizes: Array) -> Array:
    """The sizes with 1 for 0, to divide by."""
    return np.where(sizes > 0, sizes, 1.0)
