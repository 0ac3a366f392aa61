"""Checks of the arguments that the invariant-set functions share."""

from typing import Any

from numpy.typing import ArrayLike

from polysets.arguments import as_array, as_matrix, as_square
from polysets.errors import ArgumentError
from polysets.kernels.arrays import Array
from polysets.noise.algebra import as_loop
from polysets.noise.moments import Noise
from polysets.noise.records import RecordedNoise
from polysets.sets.algebra import as_set
from polysets.sets.convex_set import ConvexSet


def as_disturbance(W: object, dim: int) -> ConvexSet:
    """A bounded set with at least one point."""
    if isinstance(W, RecordedNoise):
        raise ArgumentError(
            "W must be a set that holds every disturbance, and a RecordedNoise bounds none for "
            "certain. Use probabilistic_margins or ReachableSetMPC, which take records, or choose "
            "a set such as Polytope.from_bounds(lower, upper)."
        )
    if isinstance(W, Noise):
        raise ArgumentError(
            "W must be a set, not a Noise. Pass noise.confidence_set(risk), "
            "or for a tube use probabilistic_invariant_set."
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


def as_matrices(A: ArrayLike, name: str = "A") -> list[Array]:
    """One square matrix, or a list of them of one size, as a list."""
    items = _named_items(A, name)
    first = as_square(*items[0])
    return [first] + [as_square(*item, len(first)) for item in items[1:]]


def as_models(A: ArrayLike, B: ArrayLike) -> list[tuple[Array, Array]]:
    """The plants (A, B) whose hull holds the true one. A single matrix serves all of a list."""
    As, items = as_matrices(A), _named_items(B, "B")
    dim = len(As[0])
    # Rows of numbers are one matrix if that fits, and otherwise a list of single columns.
    if len(items) == 1 and (rows := as_array(*items[0])).ndim == 2 and len(rows) != dim:
        is_list = len(rows) == len(As) > 1 and rows.shape[1] == dim
        items = [(row, f"B[{k}]") for k, row in enumerate(rows)] if is_list else items
    first = as_matrix(*items[0], rows=dim)
    Bs = [first] + [as_matrix(*item, *first.shape) for item in items[1:]]
    count = max(len(As), len(Bs))
    if {len(As), len(Bs)} - {1, count}:
        raise ArgumentError(
            f"A lists {len(As)} matrices and B lists {len(Bs)}. They pair up item by item, so give "
            "as many of each, or a single matrix to serve all."
        )
    return [(As[k % len(As)], Bs[k % len(Bs)]) for k in range(count)]


def _named_items(value: Any, name: str) -> list[tuple[Any, str]]:
    """The matrices of a list with their names, or the value alone if it is one matrix."""
    if not isinstance(value, list | tuple) and getattr(value, "ndim", 0) != 3:
        return [(value, name)]
    if not len(value):
        raise ArgumentError(f"{name} must hold at least one matrix.")
    if as_array(value[0], name).ndim < 2:
        return [(value, name)]
    return [(item, f"{name}[{k}]") for k, item in enumerate(value)]


def as_system(A: ArrayLike, W: object) -> tuple[Array, ConvexSet]:
    """The closed-loop matrix and its disturbance."""
    matrix = as_square(A, "A")
    return matrix, as_disturbance(W, len(matrix))


def as_noisy_system(A: ArrayLike, noise: object) -> tuple[Array, Noise]:
    """The closed-loop matrix and its noise."""
    if isinstance(noise, RecordedNoise):
        raise ArgumentError(
            "This needs a mean and a covariance, which a RecordedNoise does not assume. Use "
            "probabilistic_margins or ReachableSetMPC, which take records, or estimate the moments "
            "with Noise.from_samples."
        )
    if not isinstance(noise, Noise):
        raise ArgumentError(f"noise must be a Noise(mean, cov), not {type(noise).__name__}.")
    return as_loop(A, noise), noise
