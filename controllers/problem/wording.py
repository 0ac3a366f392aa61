"""The names of states and inputs, and inequalities written in them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

import polysets as ps
from controllers.checks import Array


def as_names(value: Any, n: int, m: int) -> tuple[str, ...]:
    """A name for each state and then each input, from one list or from a pair of lists."""
    default = [f"x[{i}]" for i in range(n)] + [f"u[{i}]" for i in range(m)]
    if value is None:
        return tuple(default)
    parts = [_as_list(part) for part in _as_list(value)]
    names = [name for part in parts for name in part]
    is_flat = all(isinstance(part, str) for part in _as_list(value))
    fits = len(names) in (n, n + m) if is_flat else [len(part) for part in parts] == [n, m]
    if isinstance(value, dict | set) or not fits or not all(isinstance(s, str) for s in names):
        raise ps.ArgumentError(
            f"names must be a list of strings for the {n} states and then the {m} inputs, or a "
            f"pair of lists (states, inputs), not {value!r:.80}."
        )
    return (*map(str, names), *default[len(names) :])


def describe(row: Array, bound: float, names: Sequence[str]) -> str:
    """An inequality as text, such as `x[0] >= -2`, scaled so that its largest coefficient is 1."""
    used = np.flatnonzero(row)
    if not len(used):
        return f"0 <= {bound:.6g}"
    size = np.abs(row).max() * np.sign(row[used[0]])
    terms = " ".join(
        f"{'-' if c < 0 else '+'} {'' if abs(c) == 1 else f'{abs(c):.3g} '}{names[i]}"
        for i, c in zip(used.tolist(), row[used] / size, strict=True)
    )
    return f"{terms[2:]} {'<=' if size > 0 else '>='} {bound / size + 0.0:.6g}"


class Wording(NamedTuple):
    """Writes an inequality on a regulator's state and input in the plant's names and units.

    `origin` is the operating point: the `n` states, and then the inputs.
    """

    names: tuple[str, ...]
    origin: Array
    n: int

    def __call__(self, row: Array, bound: float) -> str:
        """The inequality `row @ (z, v) <= bound` as text."""
        n, m = self.n, len(self.origin) - self.n
        # Only a rate limit involves the last input, which lies between the state and the input.
        if row[n:-m].any():
            return describe(row[-m:], bound, [f"the change of {name}" for name in self.names[n:]])
        row = np.concatenate([row[:n], row[-m:]])
        return describe(row, bound + row @ self.origin, self.names)


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
