"""The operators that every kind of noise shares, written on one affine map."""

from __future__ import annotations

from typing import NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from polysets.arguments import as_array, as_count, as_matrix, as_square, as_vector
from polysets.errors import ArgumentError, UnsupportedError
from polysets.kernels.arrays import Array
from polysets.sets.convex_set import ConvexSet


class RandomVector:
    """The base of `Noise` and `RecordedNoise`."""

    # NumPy then leaves `M @ noise` and `v + noise` to the noise.
    __array_ufunc__ = None

    @property
    def dim(self) -> int:
        """The number of entries in one draw."""
        raise NotImplementedError

    def _mapped(self, M: Array, shift: Array) -> Self:
        """`M w + shift`."""
        raise NotImplementedError

    def __rmatmul__(self, M: ArrayLike) -> Self:
        matrix = as_matrix(M, "The matrix in M @ noise", columns=self.dim)
        if not len(matrix):
            raise ArgumentError("The matrix in M @ noise must have at least one row.")
        return self._mapped(matrix, np.zeros(len(matrix)))

    def __matmul__(self, M: object) -> NoReturn:
        raise UnsupportedError("The matrix goes on the left: M @ noise.")

    def __mul__(self, factor: float) -> Self:
        if isinstance(factor, RandomVector) or np.size(factor) != 1:
            raise ArgumentError("* scales a noise by one number. Use M @ noise for a matrix.")
        scale = as_vector(factor, "The factor")[0]
        return self._mapped(scale * np.eye(self.dim), np.zeros(self.dim))

    __rmul__ = __mul__

    def __neg__(self) -> Self:
        return self * -1.0

    def _shifted(self, vector: object, sign: float = 1.0) -> Self:
        if isinstance(vector, RandomVector):
            raise UnsupportedError(
                "A RecordedNoise has no sum with another noise, since records are assumed to be "
                "independent of nothing. Add the two disturbances record by record, and make "
                "one RecordedNoise of the result."
            )
        if isinstance(vector, ConvexSet):
            raise UnsupportedError(
                "A noise and a set have no sum. To tighten a set by a noise, use "
                "chance_difference(S, noise, risk)."
            )
        shift = as_array(vector, "The shift")
        # The built-in sum() starts from the number 0.
        if not shift.ndim and not shift:
            return self
        return self._mapped(np.eye(self.dim), sign * as_vector(shift, "The shift", self.dim))

    def __radd__(self, vector: ArrayLike) -> Self:
        return self._shifted(vector)

    def __rsub__(self, vector: ArrayLike) -> Self:
        return (-self)._shifted(vector)


def as_loop(A: ArrayLike, noise: RandomVector) -> Array:
    """The matrix of `x+ = A x + w`, if it fits the noise."""
    matrix = as_square(A, "A")
    if noise.dim != len(matrix):
        raise ArgumentError(
            f"noise has dimension {noise.dim}, but A has shape {matrix.shape}: it is {noise!r}. "
            "For noise that enters as G @ w, pass G @ noise. If the noise was made from data, "
            "check that they are not transposed: the entries of one draw lie along the last axis."
        )
    return matrix


def as_steps(steps: int, most: int | None, minimum: int = 0) -> int:
    """A number of steps, which records of `most` steps must cover."""
    steps = as_count(steps, "steps", minimum)
    if most is not None and steps > most:
        raise ArgumentError(
            f"The records are {most} steps long, so they say nothing of step {steps}. "
            "Ask for fewer steps, or make longer records."
        )
    return steps


def require_finite(errors: Array, steps: int) -> None:
    """Refuse what an unstable loop has driven past the range of floating point."""
    if not np.isfinite(errors).all():
        raise ArgumentError(
            f"A is so unstable that the error overflows within {steps} steps. "
            "Ask for fewer steps, or pass a closed loop A + B @ K."
        )
