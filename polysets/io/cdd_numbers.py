"""The numbers of a cdd file, in the one form that all of its readers take.

lrs and cddlib's exact programs read only integers and fractions. cddlib's floating-point programs
read those too, but take each part of a fraction as a C long.
"""

from __future__ import annotations

import math
import re
from fractions import Fraction

import numpy as np

from polysets.io.reading import FileFormatError
from polysets.kernels.arrays import Array

DECIMAL = re.compile(r"[+-]?(\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_EXACT = re.compile(r"([+-]?\d{1,4000})(?:/(\d{1,4000}))?", re.ASCII)

# A float between 2 to the minus and the plus of this has a fraction whose parts fit 64-bit longs.
_LONG_BITS = 62

# Exact programs clear a row's denominators, which leaves integers of hundreds of digits. A row with
# one of more bits than this is scaled down, so that products of its entries stay finite.
_MAX_BITS = 256


def written(value: float) -> str:
    """The first convergent of the float's continued fraction that brings back the same float."""
    top, bottom = abs(value).as_integer_ratio()
    p, q, last_p, last_q = 1, 0, 0, 1
    while not q or p / q != abs(value):
        whole, top, bottom = top // bottom, bottom, top % bottom
        p, q, last_p, last_q = whole * p + last_p, whole * q + last_q, p, q
    return "-" * (value < 0) + (f"{p}/{q}" if q > 1 else str(p))


def fits_longs(table: Array) -> bool:
    """Whether every number's fraction does."""
    return bool((np.abs(np.frexp(table)[1]) <= _LONG_BITS).all())


def fitting_shifts(table: Array) -> Array:
    """For each row, the power of two nearest to 0 that makes its numbers fit, the largest first."""
    bits = np.frexp(table)[1]
    most = bits.max(axis=1, where=table != 0, initial=np.finfo(float).minexp)
    least = bits.min(axis=1, where=table != 0, initial=0)
    shifts = np.minimum(np.maximum(0, -_LONG_BITS - least), _LONG_BITS - most)
    return np.where(least + shifts > np.finfo(float).minexp, shifts, 0)


def parsed(word: str, line: int) -> float | Fraction:
    """The nearest float, or else the exact value of a huge or tiny fraction.

    No power of ten is ever worked out, so a huge exponent costs nothing.
    """
    if (match := _EXACT.fullmatch(word)) and (bottom := int(match[2] or 1)):
        top = int(match[1])
        is_plain = abs(top.bit_length() - bottom.bit_length()) <= _MAX_BITS
        return top / bottom if is_plain else Fraction(top, bottom)
    if not (match := DECIMAL.fullmatch(word)):
        raise FileFormatError(f"{word!r:.40} is not a number such as -2, 0.5, 1e-3 or 1/3.", line)
    value = float(word)
    if math.isinf(value) or (value == 0 and match[1].strip("0.")):
        raise _out_of_range(repr(word), line)
    return value


def as_floats(row: list[float | Fraction], line: int, *, may_scale: bool) -> list[float]:
    """The row, scaled by a power of two if its numbers are huge and its length has no meaning."""
    if not any(isinstance(value, Fraction) for value in row):
        return [float(value) for value in row]
    exact = [Fraction(value) for value in row]
    bits = int(max(map(abs, exact))).bit_length()
    scale = 2**bits if may_scale and bits > _MAX_BITS else 1
    try:
        floats = [float(value / scale) for value in exact]
    except OverflowError:
        floats = []
    if list(map(bool, floats)) != list(map(bool, exact)):
        raise _out_of_range("A number of this row", line)
    return floats


def _out_of_range(what: str, line: int) -> FileFormatError:
    return FileFormatError(f"{what:.40} is outside the range of a float. Rescale it.", line)
