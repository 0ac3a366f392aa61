"""Argument checks, shared by the toolkit and by controllers built on it.

Each function returns a read-only float copy, or raises an `ArgumentError` that names the argument.
"""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polysets.errors import ArgumentError
from polysets.kernels.arrays import Array, frozen, nonzero
from polysets.kernels.tolerances import CANCELLED, TOLERANCE

__all__ = [
    "as_array",
    "as_count",
    "as_matrix",
    "as_positive",
    "as_risk",
    "as_rows",
    "as_semidefinite",
    "as_square",
    "as_vector",
]

# Mirrored entries that were each rounded to nine digits differ by less than this.
_ASYMMETRY = 10 * TOLERANCE


def as_array(value: Any, name: str, *, infinite: bool = False) -> Array:
    """Real numbers of any shape, with no NaN, and finite unless `infinite` is set."""
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
        if value is None or array.dtype.kind not in "biufO":
            raise TypeError
        array = np.array(array, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ArgumentError(
            f"{name} must be real numbers in rows of equal length, not {value!r:.60}."
        ) from None
    if not np.isfinite(array).all():
        bad = np.isnan(array) if infinite else ~np.isfinite(array)
        if bad.any():
            index = tuple(np.argwhere(bad)[0].tolist())
            what = "NaN" if np.isnan(array[index]) else "infinite"
            where = str(list(index)) if index else ""
            raise ArgumentError(f"{name}{where} is {what}. Replace it with a finite number.")
    return frozen(array)


def as_vector(
    value: ArrayLike, name: str, size: int | None = None, *, infinite: bool = False
) -> Array:
    """A 1-D array, from a scalar, a list, a row or a column."""
    array = as_array(value, name, infinite=infinite)
    if array.ndim > 1 and sum(length != 1 for length in array.shape) > 1:
        raise ArgumentError(f"{name} must be a vector, but its shape is {array.shape}.")
    if size is not None and array.size != size:
        raise ArgumentError(f"{name} must have {size} entries, but its shape is {array.shape}.")
    return array.reshape(-1)


def as_matrix(
    value: ArrayLike, name: str, rows: int | None = None, columns: int | None = None
) -> Array:
    """A 2-D array. A 1-D one is a row, or a column where only that fits the given sizes."""
    array = as_array(value, name)
    given = array.shape
    if array.ndim < 2:
        if array.size == 0 and columns is not None:
            array = array.reshape(0, columns)
        else:
            is_row = rows in (None, 1) and columns in (None, array.size)
            array = array.reshape((1, array.size) if is_row else (array.size, 1))
    if (
        array.ndim > 2
        or rows not in (None, array.shape[0])
        or columns not in (None, array.shape[1])
    ):
        wanted = ", ".join("any" if size is None else str(size) for size in (rows, columns))
        raise ArgumentError(f"{name} must have shape ({wanted}), but its shape is {given}.")
    return array


def as_rows(value: ArrayLike, name: str, dim: int) -> tuple[Array, bool]:
    """Points or directions as rows, and whether a single one was given."""
    array = as_array(value, name)
    if array.size == dim and (array.ndim < 2 or (dim > 1 and array.shape == (dim, 1))):
        return array.reshape(1, dim), True
    if array.ndim == 1 and (dim == 1 or array.size == 0):
        return array.reshape(-1, dim), False
    if array.ndim != 2 or array.shape[1] != dim:
        raise ArgumentError(
            f"{name} must be one vector of {dim} entries or rows of {dim}, "
            f"but the shape is {array.shape}."
        )
    return array, False


def as_square(value: ArrayLike, name: str, size: int | None = None) -> Array:
    """A square matrix."""
    matrix = as_matrix(value, name, size, size)
    if matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise ArgumentError(f"{name} must be square, but its shape is {np.shape(value)}.")
    return matrix


def as_semidefinite(value: ArrayLike, name: str, size: int | None = None) -> Array:
    """A symmetric positive semidefinite matrix, judged on a unit diagonal, so in any units."""
    matrix = as_square(value, name, size)
    root = np.sqrt(np.abs(np.diag(matrix)))
    rounding = CANCELLED * np.abs(matrix).max()
    skew = np.abs(matrix - matrix.T) - _ASYMMETRY * np.outer(root, root)
    if skew.max() > rounding:
        i, j = divmod(int(skew.argmax()), len(matrix))
        raise ArgumentError(
            f"{name} is not symmetric: {name}[{i}, {j}] is {matrix[i, j]:.6g} but "
            f"{name}[{j}, {i}] is {matrix[j, i]:.6g}. "
            f"If that is rounding, pass ({name} + {name}.T) / 2."
        )
    matrix = (matrix + matrix.T) / 2
    lone = matrix[np.diag(matrix) == 0].any()
    if not lone and np.linalg.eigvalsh(matrix / nonzero(np.outer(root, root)))[0] >= -TOLERANCE:
        return frozen(matrix)
    # A product such as M @ S @ M.T leaves rounding of either sign where the true entry is zero.
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -rounding:
        raise ArgumentError(
            f"{name} is not positive semidefinite: its smallest eigenvalue is {values[0]:.3g}. "
            "Check the signs and the off-diagonal entries."
        )
    factor = vectors * np.sqrt(np.maximum(values, 0.0))
    return frozen(factor @ factor.T)


def as_positive(value: float, name: str) -> float:
    """A finite number above zero."""
    number = float(as_vector(value, name, 1)[0])
    if number <= 0:
        raise ArgumentError(f"{name} must be above 0, not {number:g}.")
    return number


def as_risk(value: float, name: str = "risk") -> float:
    """A probability strictly between 0 and 1."""
    risk = float(as_vector(value, name, 1)[0])
    if not 0 < risk < 1:
        raise ArgumentError(
            f"{name} must lie strictly between 0 and 1, not {risk:g}. "
            "It is a probability: write 0.05 for 5%."
        )
    return risk


def as_count(value: Any, name: str, minimum: int = 0) -> int:
    """A whole number of at least `minimum`. A float such as 1e4 is accepted."""
    try:
        whole = isinstance(value, float) and value.is_integer()
        count = int(value) if whole else operator.index(value)
    except TypeError:
        raise ArgumentError(f"{name} must be a whole number, not {value!r:.60}.") from None
    if count < minimum:
        raise ArgumentError(f"{name} must be at least {minimum}, not {count}.")
    return count
