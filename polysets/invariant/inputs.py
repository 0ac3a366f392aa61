"""Checks of the arguments that the invariant-set functions share."""

from numpy.typing import ArrayLike

from polysets.arguments import as_square
from polysets.errors import ArgumentError
from polysets.kernels.arrays import Array
from polysets.noise.moments import Noise
from polysets.sets.algebra import as_set
from polysets.sets.convex_set import ConvexSet


def as_disturbance(W: object, dim: int) -> ConvexSet:
    """A bounded set with at least one point."""
    if isinstance(W, Noise):
        raise ArgumentError(
            "W must be a set, not a Noise. Pass noise.confidence_set(risk), "
            "or use the probabilistic_ form of this function."
        )
    disturbance = as_set(W, "W", dim)
    if disturbance.is_empty:
        raise ArgumentError("W is empty. For no disturbance, use the set that holds only 0.")
    if not disturbance.is_bounded:
        raise ArgumentError(
            "W is unbounded, so no bounded set can absorb it. Bound every axis of W, "
            "or describe it as a Noise and use the probabilistic sets."
        )
    return disturbance


def as_system(A: ArrayLike, W: object) -> tuple[Array, ConvexSet]:
    """The closed-loop matrix and its disturbance."""
    matrix = as_square(A, "A")
    return matrix, as_disturbance(W, len(matrix))


def as_noisy_system(A: ArrayLike, noise: object) -> tuple[Array, Noise]:
    """The closed-loop matrix and its noise."""
    matrix = as_square(A, "A")
    if not isinstance(noise, Noise):
        raise ArgumentError(f"noise must be a Noise(mean, cov), not {type(noise).__name__}.")
    if noise.dim != len(matrix):
        raise ArgumentError(
            f"noise has dimension {noise.dim}, but A has shape {matrix.shape}. "
            "For noise that enters as G @ w, use Noise(G @ mean, G @ cov @ G.T)."
        )
    return matrix, noise
