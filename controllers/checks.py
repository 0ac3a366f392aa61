"""Checks of the arguments that only controllers take."""

from __future__ import annotations

from math import isfinite
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

import polysets as ps

Array: TypeAlias = NDArray[Any]
Kind = TypeVar("Kind")

_FLOAT = np.dtype(float)

# On a unit diagonal, an eigenvalue below this is rounding.
_SINGULAR = 1e-12


def as_state(value: ArrayLike, name: str, size: int) -> Array:
    """`as_vector` with a short cut, because it runs at every control step. It may not copy."""
    if (
        type(value) is np.ndarray
        and value.dtype is _FLOAT
        and value.shape == (size,)
        and isfinite(sum(value.tolist()))
    ):
        return value
    return ps.arguments.as_vector(value, name, size)


def as_weight(value: ArrayLike, name: str, size: int) -> Array:
    """A positive semidefinite matrix, from a number, a diagonal or the matrix itself."""
    array = ps.arguments.as_array(value, name)
    if array.ndim == 0 or array.shape == (size,):
        array = np.diag(np.broadcast_to(array, size))
    return ps.arguments.as_semidefinite(array, name, size)


def as_definite(value: ArrayLike, name: str, size: int) -> Array:
    """A symmetric positive definite matrix, judged on a unit diagonal, so in any units."""
    matrix = as_weight(value, name, size)
    root = np.sqrt(np.diag(matrix))
    if not root.all() or np.linalg.eigvalsh(matrix / np.outer(root, root))[0] < _SINGULAR:
        raise ps.ArgumentError(
            f"{name} must be positive definite, but it is singular. Give every direction a weight."
        )
    return matrix


def as_instance(value: object, name: str, kind: type[Kind], example: str) -> Kind:
    """The value, if it is of this kind."""
    if not isinstance(value, kind):
        raise ps.ArgumentError(
            f"{name} must be a {kind.__name__}, such as {example}, not {type(value).__name__}."
        )
    return value


def as_constraint(value: object, name: str, dim: int) -> ps.Polytope:
    """A polytope with a point in it. None stands for no constraint."""
    if value is None:
        return ps.Polytope.whole_space(dim)
    if isinstance(value, ps.Zonotope):
        value = value & ps.Polytope.whole_space(value.dim)
    polytope = as_instance(value, name, ps.Polytope, "Polytope.from_bounds(lower, upper)")
    _require_dim(polytope.dim, name, dim)
    if polytope.is_empty:
        raise ps.ArgumentError(f"{name} is empty: its inequalities contradict each other.")
    return polytope


def as_bounded_set(value: Any, name: str, dim: int | None = None) -> ps.ConvexSet:
    """A bounded set with a point in it."""
    _refuse_records(value, name, "a bounded set")
    S = as_instance(value, name, ps.ConvexSet, "Polytope.from_bounds(lower, upper)")
    _require_dim(S.dim, name, dim)
    if S.is_empty or not S.is_bounded:
        raise ps.ArgumentError(
            f"{name} must be bounded and have a point in it, but it is "
            f"{'empty' if S.is_empty else 'unbounded'}. Check its bounds."
        )
    return S


def as_noise(value: object, dim: int | None = None) -> ps.Noise:
    """A `Noise` that acts on `dim` states."""
    _refuse_records(value, "noise", "a mean and a covariance")
    noise = as_instance(value, "noise", ps.Noise, "Noise(mean, cov)")
    _require_dim(noise.dim, "noise", dim)
    return noise


def _refuse_records(value: object, name: str, need: str) -> None:
    if isinstance(value, ps.RecordedNoise):
        raise ps.ArgumentError(
            f"{name} must give {need}, which a RecordedNoise does not assume. ReachableSetMPC "
            "takes records as they are, and Noise.from_samples estimates their moments."
        )


def _require_dim(found: int, name: str, dim: int | None) -> None:
    if dim not in (None, found):
        raise ps.ArgumentError(f"{name} must have dimension {dim} to fit the plant, not {found}.")
