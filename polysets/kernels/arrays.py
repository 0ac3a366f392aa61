"""The array types that kernels exchange, and products that keep an exact zero exact."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from polysets.kernels.tolerances import ROUNDING

Array: TypeAlias = NDArray[Any]

# Maps rows of directions to support values and points that attain them. Where a value is
# infinite, the row holds a ray along which the objective grows.
Oracle: TypeAlias = Callable[[Array], tuple[Array, Array]]

# Rows that cancel to this share were meant to be orthogonal. Among those, a dependence below the
# second share is rounding.
_ALMOST_ZERO, _DEPENDENT = 1e-8, 1e-6

# Up to this length, and down to its inverse, squares neither overflow nor lose digits.
_SQUARABLE = 1e140

# An odd number whose powers scatter the bits: 2^64 over the golden ratio.
_HASH = np.uint64(0x9E3779B97F4A7C15)

# A table of this many entries takes 4 MB.
_TABLE = 2**19


class Halfspaces(NamedTuple):
    """The set {x : A x <= b, A_eq x = b_eq}."""

    A: Array
    b: Array
    A_eq: Array
    b_eq: Array

    @classmethod
    def of(cls, A: Array, b: Array) -> "Halfspaces":
        """Inequalities alone."""
        return cls(A, b, np.zeros((0, A.shape[1])), np.zeros(0))

    @classmethod
    def empty(cls, dim: int) -> "Halfspaces":
        """The empty set, as 0 <= -1."""
        return cls.of(np.zeros((1, dim)), -np.ones(1))

    def as_inequalities(self) -> tuple[Array, Array]:
        """The rows and offsets, with each equality as two opposite rows at the end."""
        if not len(self.b_eq):
            return self.A, self.b
        return (
            np.vstack([self.A, self.A_eq, -self.A_eq]),
            np.concatenate([self.b, self.b_eq, -self.b_eq]),
        )


class Generators(NamedTuple):
    """The convex hull of the points plus the cone of the rays. Empty if there is no point."""

    points: Array
    rays: Array

    @classmethod
    def of(cls, points: Array) -> "Generators":
        """Points alone."""
        return cls(points, np.zeros((0, points.shape[1])))


def frozen(array: Array) -> Array:
    """The same array, read-only."""
    array.flags.writeable = False
    return array


def snapped(values: Array, size: Array | float, tolerance: float = ROUNDING) -> Array:
    """Zero the values that are only the rounding error of terms of this `size`.

    Every axis has its own units here, so a stray 1e-17 would otherwise count as a real width.
    """
    return np.where(np.abs(values) <= tolerance * size, 0.0, values)


def product(left: Array, right: Array, tolerance: float = ROUNDING) -> Array:
    """`left @ right`, with entries that cancel set to zero."""
    return snapped(left @ right, np.abs(left) @ np.abs(right), tolerance)


def aligned(rows: Array, others: Array) -> Array:
    """Make each row orthogonal to those of `others` that it almost is, entry by entry.

    A normal and a ray in its facet must cancel to rounding, or the facet would cut the ray off far
    out. Small entries carry too few digits for that, so each changes in proportion to its size.
    """
    rows = rows.copy()
    shares = np.abs(rows @ others.T) / nonzero(np.abs(rows) @ np.abs(others).T)
    for k in np.flatnonzero(((shares > ROUNDING) & (shares < _ALMOST_ZERO)).any(axis=1)):
        terms = unit_rows(others[shares[k] < _ALMOST_ZERO] * rows[k])
        rows[k] *= 1 - np.linalg.lstsq(terms, terms.sum(axis=1), rcond=_DEPENDENT)[0]
    return rows


def row_norms(rows: Array) -> Array:
    """The Euclidean length of each row, safe from overflow and underflow."""
    norms: Array = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    if (
        len(norms)
        and not 1 / _SQUARABLE < norms[norms.argmin()] <= norms[norms.argmax()] < _SQUARABLE
    ):
        norms = np.hypot.reduce(rows, axis=1, initial=0.0)
    return norms


def nonzero(values: Array) -> Array:
    """The values with 1 in place of 0, to divide by."""
    return np.where(values == 0, 1.0, values)


def unit_rows(rows: Array) -> Array:
    """The rows at length 1. Zero rows stay zero."""
    unit: Array = rows / nonzero(row_norms(rows))[:, None]
    return unit


def signed_axes(dim: int) -> Array:
    """The rows e_1, ..., e_n, -e_1, ..., -e_n."""
    return np.vstack([np.eye(dim), 0.0 - np.eye(dim)])


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """The index of each distinct row's first appearance, and each row's place in that list."""
    rows, index = np.ascontiguousarray(rows + 0.0), np.arange(len(rows))
    # Sorting a hash of each row's bits is far quicker than sorting the rows.
    bits = rows.view(np.uint64)
    keys = (bits ^ (bits >> np.uint64(29))) @ np.full(rows.shape[1], _HASH).cumprod()
    order = keys.argsort(kind="stable")
    keys = keys[order]
    is_new = keys[1:] != keys[:-1]
    if is_new.all():
        return index, index
    original = index.copy()
    original[order[1:]] = order[np.maximum.accumulate(index[1:] * is_new)]
    if not (rows[original] == rows).all():
        packed = rows.view(f"V{8 * rows.shape[1]}").ravel()
        _, first, place = np.unique(packed, return_index=True, return_inverse=True)
        original = first[place]
    is_first = original == index
    return index[is_first], (is_first.cumsum() - 1)[original]


def opposite_rows(rows: Array) -> Array:
    """For each row, the index of the first that is exactly minus it, or -1."""
    first, place = distinct_rows(np.vstack([rows, -rows]))
    partner = first[place[len(rows) :]]
    return np.where(partner < len(rows), partner, -1)


def whitening(rows: Array) -> Array:
    """The triangular T for which `rows @ T` has orthonormal columns."""
    return np.asarray(np.linalg.inv(np.linalg.qr(rows, mode="r")))


def blocks(count: int, width: int) -> Iterator[slice]:
    """Slices of `count` rows, each short enough that a table of `width` columns stays small."""
    step = max(1, _TABLE // max(1, width))
    return (slice(start, start + step) for start in range(0, count, step))


def largest_products(directions: Array, points: Array) -> tuple[Array, Array]:
    """For each direction, its largest product with a point, and that point's index."""
    values, best = np.empty(len(directions)), np.empty(len(directions), dtype=int)
    columns = np.ascontiguousarray(points.T)
    for block in blocks(len(directions), len(points)):
        table = directions[block] @ columns
        best[block] = table.argmax(axis=1)
        values[block] = table[np.arange(len(table)), best[block]]
    return values, best
