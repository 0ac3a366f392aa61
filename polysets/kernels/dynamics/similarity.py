"""A matrix in the coordinates of a thin set, with no digit lost on the way."""

import numpy as np

from polysets.kernels.arrays import Array
from polysets.kernels.dynamics.compensated import sharp_product
from polysets.kernels.tolerances import EPS

# Rounding may excuse at most this share of a set's width. Past it, the set is not invariant as it
# is stored, whatever it was meant to be.
_MOST_EXCUSED = 1e-4


def sharp_chain(left: Array, middle: Array, right: Array) -> Array:
    """`left @ middle @ right`, with the inner product kept in twice the precision."""
    high = sharp_product(middle, right)
    low = sharp_product(np.hstack([middle, -np.eye(len(middle))]), np.vstack([right, high]))
    return np.asarray(sharp_product(left, high) + left @ low)


def drift(A: Array, x: Array, push: Array | None = None) -> Array:
    """`A x - x + push`, which cancels near a steady state."""
    terms = np.column_stack([A, -np.eye(len(A)), np.zeros(len(A)) if push is None else push])
    return sharp_product(terms, np.concatenate([x, x, [1.0]])[:, None])[:, 0]


def step_rounding(rows: Array, A: Array, magnitude: Array, widths: Array | float) -> Array:
    """How far the last digits of a set and of one step can move it along rows of these widths."""
    terms = np.abs(rows) @ (np.abs(A) @ magnitude + magnitude)
    return np.asarray(np.minimum((len(A) + 2) * EPS * terms, _MOST_EXCUSED * widths))
