"""The costs and requirements of a program, as rows over its columns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

import polysets as ps
from controllers.checks import Array, as_weight
from controllers.program.exact import lengths_of, nonzero, product, snapped

Name: TypeAlias = str | Callable[[int, float], str]

# On a unit diagonal, an eigenvalue of a weight below this is rounding.
_NO_WEIGHT = 1e-14

# A bound this large stands for no bound, and says nothing of the problem's size.
FAR = 1e15

# A bound this small against the widest one of its set is 0 but for rounding.
_NO_BOUND = 1e-12


class Cost(NamedTuple):
    """The sum of the squares of these rows, or of the rows themselves."""

    name: str
    rows: Array
    is_linear: bool

    def at(self, points: Array) -> Array:
        """The value at one point, or at each column."""
        values = self.rows @ points[: self.rows.shape[1]]
        total: Array = (values if self.is_linear else values**2).sum(axis=0)
        return total


@dataclass(frozen=True, eq=False, repr=False)
class Requirement:
    """`F e[i] <= bounds[i]`, or `==`, for each of some vectors e[i]. An F of None is the identity.

    `margin` names the parameter that moves the rows inward.
    """

    name: Name
    vectors: Array
    F: Array | None
    bounds: Array
    steps: Array | None
    is_equality: bool = False
    margin: str | None = None

    def write(self, columns: Array, rows: Array) -> None:
        """Put the left sides over these columns into a matrix of zeros."""
        known = np.flatnonzero(columns < self.vectors.shape[-1])
        if not len(known):
            return
        vectors = self.vectors.take(columns[known], axis=-1)
        if not len(used := np.flatnonzero(np.count_nonzero(vectors, axis=(0, 1)))):
            return
        # A tube's many rows read few columns, which lie side by side.
        span = slice(used[0], used[-1] + 1)
        vectors, places = vectors[..., span], known[span]
        left = vectors if self.F is None else product(self.F, vectors)
        is_run = places[-1] - places[0] < len(places)
        rows[:, slice(places[0], places[-1] + 1) if is_run else places] = left.reshape(
            len(rows), -1
        )

    def room(self) -> Array:
        """The bounds less the constants of the left sides."""
        constants, bounds = stacked([self], np.zeros(1, int))[:, 0], self.bounds
        return snapped(bounds.ravel() - constants, np.abs(bounds.ravel()))

    def sizes(self) -> tuple[Array, Array]:
        """What each row's tolerance is a share of, or 0; and the widest bound beside it, or inf."""
        lengths = 1.0 if self.F is None else nonzero(lengths_of(self.F))
        given = np.abs([self.bounds, self.room().reshape(self.bounds.shape)]) / lengths
        widest = np.where(given[0] < FAR, given[0], 0.0).max(axis=1, keepdims=True, initial=0.0)
        # The entries of a comparison have nothing to do with each other.
        widest = widest * (self.F is not None)
        bounds, room = given * (given > _NO_BOUND * widest)
        sizes = np.where(bounds > 0, bounds, room) * lengths
        is_set = (widest > 0) & (self.bounds.shape[1] > 1)
        widest = np.broadcast_to(np.where(is_set, widest * lengths, np.inf), sizes.shape)
        return sizes.ravel(), widest.ravel()

    def sides(self) -> list[Requirement]:
        """The same as inequalities."""
        if not self.is_equality:
            return [self]
        upper = replace(self, is_equality=False)
        return [upper, replace(upper, vectors=-self.vectors, bounds=-self.bounds)]

    def words(self, index: int, margin: float = 0.0) -> str:
        """The name of one row."""
        vector, row = divmod(int(index), self.bounds.shape[1])
        name = self.name
        text = name if isinstance(name, str) else name(row, self.bounds[vector, row] - margin)
        return text if self.steps is None else f"{text} at step {self.steps[vector]}"

    def __deepcopy__(self, _: object) -> Requirement:
        return self

    def __repr__(self) -> str:
        return f"<requirement of {self.bounds.size} rows>"


def stacked(requirements: Sequence[Requirement], columns: Array) -> Array:
    """The left sides of all these requirements, over some columns."""
    rows = np.zeros((sum(part.bounds.size for part in requirements), len(columns)))
    start = 0
    for part in requirements:
        part.write(columns, rows[start : start + part.bounds.size])
        start += part.bounds.size
    return rows


def rooms(requirements: Sequence[Requirement]) -> Array:
    """The right sides of all these requirements."""
    return np.concatenate([np.zeros(0), *(part.room() for part in requirements)])


def weight_factor(weight: Any, name: str, size: int) -> Array:
    """Independent rows L with `L' L = weight`."""
    try:
        matrix = as_weight(weight, "weight", size)
    except ps.ArgumentError as error:
        cause = "The cost is not convex" if "semidefinite" in str(error) else "Bad cost"
        raise ps.ArgumentError(f"{cause}: in {name}, {error}") from None
    root = np.sqrt(np.diag(matrix))
    used = np.flatnonzero(root)
    if np.count_nonzero(matrix) == len(used):
        return np.asarray(np.diag(root)[used])
    values, vectors = np.linalg.eigh(matrix[np.ix_(used, used)] / np.outer(root[used], root[used]))
    kept = values > _NO_WEIGHT * values[-1]
    factor = np.zeros((kept.sum(), size))
    factor[:, used] = (vectors[:, kept] * np.sqrt(values[kept])).T * root[used]
    return factor
