"""Checks of measured data, which come as arrays, lists or data frames. Pandas is not imported."""

from typing import Any

import numpy as np

from polysets.errors import ArgumentError
from polysets.kernels.arrays import Array, frozen

# Time stamps may jitter. A step nearer to two of the usual ones than to one has lost a sample.
_GAP = 1.5

_FILL = "Fill it in, or leave out the records that it touches and pass the rest to RecordedNoise."


def as_table(value: Any, name: str, *, in_time: bool) -> Array:
    """One row for each sample. A flat list is one column. Rows `in_time` must have no gap."""
    table = _numbers(value, name)
    table = table[:, None] if table.ndim == 1 else table
    if table.ndim != 2 or not table.size:
        raise ArgumentError(
            f"{name} must have one row for each sample and one column for each entry, "
            f"but its shape is {table.shape}."
        )
    if len(table) < table.shape[1]:
        raise ArgumentError(
            f"{name} has {len(table)} rows and {table.shape[1]} columns, so it looks transposed. "
            f"Each row is one sample: pass {name}.T, or more samples."
        )
    _require_complete(table, name, _FILL if in_time else "Leave that row out.")
    if in_time:
        _require_even_index(value, name)
    return frozen(table)


def as_records(value: Any) -> Array:
    """An array (count, steps, n), from one of that shape or from a list of tables."""
    if isinstance(value, list | tuple) and len(value):
        parts = [_numbers(part, f"records[{k}]") for k, part in enumerate(value)]
        for k, part in enumerate(parts):
            _require_alike(k, part.shape, parts[0].shape)
            _require_even_index(value[k], f"records[{k}]")
            if list(getattr(value[k], "columns", ())) != list(getattr(value[0], "columns", ())):
                raise ArgumentError(
                    f"records[{k}] does not have the columns of records[0] in their order. "
                    "Select the same columns from each."
                )
        records = np.array(parts)
    else:
        records = _numbers(value, "records")
    if records.ndim != 3 or not records.size:
        raise ArgumentError(
            f"records must have the shape (count, steps, n), not {records.shape}. For one long "
            "log, use RecordedNoise.from_log(log, steps). For records of a single quantity, "
            "add the last axis: np.array(records)[:, :, None]."
        )
    _require_complete(records, "records", "Fill it in, or leave that record out.")
    return frozen(records)


def _require_alike(k: int, shape: tuple[int, ...], first: tuple[int, ...]) -> None:
    if shape and first and shape[0] != first[0]:
        raise ArgumentError(
            f"The records have unlike lengths: records[0] has {first[0]} steps and records[{k}] "
            f"has {shape[0]}. Cut them to one length."
        )
    if shape != first:
        raise ArgumentError(
            f"The records have unlike shapes: records[0] has {first} and records[{k}] has {shape}. "
            "Each must be (steps, n)."
        )


def _numbers(value: Any, name: str) -> Array:
    """A copy as floats, with NaN for whatever is marked as missing."""
    if hasattr(value, "columns"):
        for column, kind in zip(value.columns, getattr(value, "dtypes", ()), strict=False):
            if getattr(kind, "kind", "f") not in "biuf":
                raise ArgumentError(
                    f"The column {column!r} of {name} holds {kind}, not numbers. Select the "
                    "columns of the disturbance, and make any time stamps the index."
                )
    try:
        array = np.asarray(value)
        if value is None or array.dtype.kind not in "biufO":
            raise TypeError
        missing = np.asarray(value.isna()) if hasattr(value, "isna") else np.ma.getmask(value)
        return np.array(np.where(missing, np.nan, array) if missing.any() else array, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise ArgumentError(
            f"{name} must be real numbers in rows of equal length, not {value!r:.60}."
        ) from None


def _require_complete(array: Array, name: str, advice: str) -> None:
    bad = ~np.isfinite(array)
    if bad.any():
        index = [int(k) for k in np.unravel_index(bad.argmax(), bad.shape)]
        what = "NaN, a gap in the data" if np.isnan(array[tuple(index)]) else "infinite"
        more = f" It is the first of {bad.sum()} such entries." if bad.sum() > 1 else ""
        raise ArgumentError(f"{name}{index} is {what}.{more} {advice}")


def _require_even_index(frame: Any, name: str) -> None:
    """Refuse a frame whose time stamps or row numbers skip, repeat or go back."""
    index = getattr(frame, "index", None)
    if index is None or callable(index) or len(index) < 2:
        return
    # Periods keep their ordinals in `asi8`, as time stamps do their ticks.
    ticks = getattr(index, "asi8", None)
    times = np.asarray(index if ticks is None else ticks)
    if times.dtype.kind not in "iuf":
        return
    steps = np.diff(times).astype(float)
    is_late = times[1:] > times[:-1]
    if not is_late.all():
        k = int(is_late.argmin())
        raise ArgumentError(
            f"The index of {name} repeats or goes back, from {index[k]} to {index[k + 1]}. Sort it "
            f"and drop what repeats. If the rows do follow one another, pass {name}.to_numpy()."
        )
    is_gap = steps > _GAP * np.quantile(steps, 0.5, method="lower")
    if is_gap.any():
        k = int(is_gap.argmax())
        raise ArgumentError(f"{name} has a gap: it goes from {index[k]} to {index[k + 1]}. {_FILL}")
