"""Disturbances known only by records of what they were."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from polysets.arguments import as_count, as_risk
from polysets.errors import ArgumentError
from polysets.kernels.arrays import Array, frozen, product
from polysets.noise.algebra import RandomVector, as_loop, as_steps, require_finite
from polysets.noise.tables import as_records, as_table


class RecordedNoise(RandomVector):
    """A disturbance known by `records` of the shape (count, steps, n), or by a list of data frames.

    The records and the run to come must be independent draws of one process, which may have any
    distribution and any correlation within a record. A margin found from them then keeps its risk,
    unless the records were unlucky, which has a chance of at most `1 - confidence`. That holds for
    the length of a record and no longer. It takes `ln(1 - confidence) / ln(1 - risk)` records.

    `M @ noise`, `a * noise` and `noise + vector` act on every draw.

    >>> import numpy as np, polysets as ps
    >>> noise = ps.RecordedNoise(np.arange(1, 101).reshape(100, 1, 1))
    >>> ps.probabilistic_margins(0, noise, 0.1, [1]).ravel()
    array([ 0., 96.])
    """

    def __init__(self, records: ArrayLike, *, confidence: float = 0.95) -> None:
        self._confidence = as_risk(confidence, "confidence")
        self._records = as_records(records)

    @classmethod
    def from_log(cls, log: ArrayLike, steps: int, *, confidence: float = 0.95) -> Self:
        """Cut one long log (time, n) into records of `steps` rows. What is left over is dropped.

        This adds an assumption: that these windows are independent and alike, which is nearly so
        if the process is stationary and forgets much faster than `steps`. The run must start as a
        window does, and windows of 24 hours all start at the same hour. The index of a data frame
        must have no gap.
        """
        rows, steps = as_table(log, "log", in_time=True), as_count(steps, "steps", 1)
        count = len(rows) // steps
        if not count:
            raise ArgumentError(
                f"log has {len(rows)} rows, too few for one record of {steps} steps. "
                "Lower steps, or pass a longer log."
            )
        return cls(rows[: count * steps].reshape(count, steps, -1), confidence=confidence)

    @property
    def records(self) -> Array:
        """The records, as (count, steps, n)."""
        return frozen(self._records)

    @property
    def confidence(self) -> float:
        """The least chance of drawing records whose margin keeps its risk."""
        return self._confidence

    @property
    def steps(self) -> int:
        """The length of a record, which is as far as any guarantee reaches."""
        return int(self._records.shape[1])

    @property
    def dim(self) -> int:
        """The number of entries in one draw."""
        return int(self._records.shape[2])

    def trajectory(self, A: ArrayLike, steps: int) -> Self:
        """The errors at steps 1 to `steps` of `e+ = A e + w`, from 0, stacked as one draw.

        Its `chance_difference` with a product of sets bounds the risk of a whole trajectory.
        """
        A, steps = as_loop(A, self), as_steps(steps, self.steps, 1)
        errors = np.hstack(list(errors_of(A, self._records[:, :steps])))
        return type(self)(errors[:, None], confidence=self._confidence)

    def _mapped(self, M: Array, shift: Array) -> Self:
        draws = product(self._records.reshape(-1, self.dim), M.T) + shift
        return type(self)(draws.reshape(-1, self.steps, len(M)), confidence=self._confidence)

    def __add__(self, vector: ArrayLike) -> Self:
        return self._shifted(vector)

    def __sub__(self, vector: ArrayLike) -> Self:
        return self._shifted(vector, -1.0)

    def __repr__(self) -> str:
        return (
            f"RecordedNoise(count={len(self._records)}, steps={self.steps}, dim={self.dim}, "
            f"confidence={self._confidence:g})"
        )


def errors_of(A: Array, records: Array) -> Iterator[Array]:
    """The state of `e+ = A e + w` in every record, from 0, after each step.

    This is the plain recursion, which is accurate in any coordinates.
    """
    errors = np.zeros((len(records), len(A)))
    for draws in records.transpose(1, 0, 2):
        with np.errstate(all="ignore"):
            errors = errors @ A.T + draws
        require_finite(errors, records.shape[1])
        yield errors
