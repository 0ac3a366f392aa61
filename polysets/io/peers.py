"""Conversion to and from the polytopes of pytope and of tulip's `polytope`."""

from __future__ import annotations

import importlib
from typing import Any

import numpy as np

from polysets.errors import ArgumentError, MissingExtraError
from polysets.kernels.arrays import nonzero, row_norms
from polysets.sets import interface
from polysets.sets.algebra import as_polytope, as_set
from polysets.sets.convex_set import ConvexSet
from polysets.sets.polytope import Polytope


def to_pytope(S: ConvexSet) -> Any:
    """A polytope or zonotope as a `pytope.Polytope`, with each equality as two rows.

    A solid, bounded set that was given by points goes over as its vertices. Any other goes over as
    inequalities, which are enumerated if need be.
    """
    P, pytope = as_polytope(S, "A set for pytope"), _imported("pytope")
    if interface.given_points(P) is not None and P.is_bounded and P.affine_dim == P.dim > 1:
        return pytope.Polytope(P.vertices.copy())
    A, b = P.inequalities()
    # pytope cannot hold fewer than two rows, and 0 <= 1 changes nothing.
    missing = max(0, 2 - len(b))
    return pytope.Polytope(np.vstack([A, np.zeros((missing, P.dim))]), np.append(b, [1] * missing))


def from_pytope(P: Any, *, dim: int | None = None) -> Polytope:
    """A `pytope.Polytope`, from its inequalities if it has them and otherwise from its points.

    pytope's empty polytope may have no dimension. `dim` gives it one.
    """
    if not hasattr(P, "in_H_rep"):
        raise ArgumentError(f"P must be a pytope.Polytope, not {_type_name(P)}.")
    if P.in_H_rep:
        return _of_dim(Polytope(P.A, P.b), dim)
    return _of_dim(Polytope.from_vertices(P.V), dim) if P.in_V_rep else _empty(P.n, dim)


def to_tulip(S: ConvexSet) -> Any:
    """A polytope or zonotope as a `polytope.Polytope` with unit rows, enumerated if need be.

    Each equality becomes two rows, and the empty set two rows that contradict each other.
    """
    P, tulip = as_polytope(S, "A set for tulip"), _imported("polytope")
    if P.is_empty:
        return tulip.Polytope(np.outer([1.0, -1.0], np.eye(1, P.dim)), -np.ones(2))
    A, b = P.inequalities()
    A, b = A[A.any(axis=1)], b[A.any(axis=1)]
    if not len(b):
        # To tulip, no rows means the empty set.
        A, b = np.zeros((1, P.dim)), np.ones(1)
    # Its own normalisation deletes every row shorter than 1e-10.
    lengths = nonzero(row_norms(A))
    return tulip.Polytope(A / lengths[:, None], b / lengths, normalize=False)


def from_tulip(P: Any, *, dim: int | None = None) -> Polytope:
    """A `polytope.Polytope`, or a `polytope.Region` of at most one.

    tulip's empty polytope has no rows, and may have no dimension. `dim` gives it one.
    """
    if hasattr(P, "list_poly"):
        if len(P.list_poly) > 1:
            raise ArgumentError(
                f"A Region of {len(P.list_poly)} polytopes need not be convex. "
                "Convert each one in its list_poly."
            )
        return from_tulip(P.list_poly[0], dim=dim) if P.list_poly else _empty(0, dim)
    if not hasattr(P, "minrep"):
        raise ArgumentError(f"P must be a polytope.Polytope, not {_type_name(P)}.")
    if not len(P.A):
        return _empty(P.A.shape[1] if P.A.ndim == 2 else 0, dim)
    return _of_dim(Polytope(P.A, P.b), dim)


def _empty(own: int, dim: int | None) -> Polytope:
    if not own and dim is None:
        raise ArgumentError("This empty polytope has no dimension. Give it one, as in dim=2.")
    return _of_dim(Polytope.empty(own or dim or 0), dim)


def _of_dim(P: Polytope, dim: int | None) -> Polytope:
    as_set(P, "P", dim)
    return P


def _type_name(value: object) -> str:
    return f"{type(value).__module__}.{type(value).__name__}"


def _imported(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise MissingExtraError(
            f"This conversion needs the package {name}: pip install {name} ({error})."
        ) from error
