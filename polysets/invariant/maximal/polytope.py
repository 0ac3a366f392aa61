"""The largest invariant set inside given constraints."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import matrix_balance, schur

from polysets.arguments import as_count, as_positive
from polysets.errors import ArgumentError, NotConvergedError, SolverError
from polysets.invariant.inputs import as_disturbance, as_matrices
from polysets.invariant.maximal.chains import USUAL_STEPS, maximal_rows
from polysets.invariant.maximal.propagation import (
    FAR,
    Tree,
    not_converged,
    recedes,
    settles_outside,
)
from polysets.invariant.progress import progress_bar
from polysets.kernels.arrays import Array, Halfspaces, nonzero, product, snapped
from polysets.kernels.dynamics.loop import STABLE, eigenvalue_radius
from polysets.kernels.dynamics.stable import spectral_radius
from polysets.kernels.polyhedra.scaling import is_real_offset
from polysets.sets import interface
from polysets.sets.algebra import as_polytope
from polysets.sets.convex_set import ConvexSet
from polysets.sets.polytope import Polytope

# Past this condition number of the eigenvectors, an eigenvalue of 1 may be computed this far off.
_DEFECTIVE, _BLUR = 1e4, 1e-3

# A set that has shrunk to this share of its size has outlived the tolerance of its early tests.
_SHRUNK = 1e-3


def maximal_invariant_set(
    A: ArrayLike,
    X: ConvexSet,
    W: ConvexSet | None = None,
    *,
    contraction: float = 1.0,
    max_steps: int | None = None,
    progress: bool = False,
) -> Polytope:
    """The states from which `x+ = A x + w` stays in `X` for ever, whatever w in `W` does.

    The result is empty if no state qualifies. Its `.A` is irredundant, and found when first read.
    `X` may be unbounded. `A` may be a list of matrices: the set then holds for any sequence from
    their convex hull. With a `contraction` below 1, it is the largest S in `X` with `A S + W`
    inside `contraction * S`.

    This is the method of Gilbert and Tan (1991) and of Kolmanovsky and Gilbert (1998). It ends if
    `A` is stable, `X` is bounded and the minimal set is strictly inside `X`, and often otherwise.
    After `max_steps` it raises `NotConvergedError`. By default that is 10,000, or as many as the
    slowest decaying mode of a single `A` needs.

    >>> import polysets as ps
    >>> X = ps.Polytope.from_bounds([-1, -1], [1, 1])
    >>> ps.maximal_invariant_set([[0, 2], [0, 0]], X).bounds()[1]
    array([1. , 0.5])
    """
    matrices = as_matrices(A)
    dim = len(matrices[0])
    X = as_polytope(X, "X", dim)
    W = None if W is None else as_disturbance(W, dim)
    if as_positive(contraction, "contraction") > 1:
        raise ArgumentError(f"contraction must lie in (0, 1], not {contraction:g}.")
    max_steps = None if max_steps is None else as_count(max_steps, "max_steps", 1)
    if contraction < 1:
        matrices, W = [M / contraction for M in matrices], None if W is None else W / contraction
    G, g = X.inequalities()
    # Limits less an operating point on them can miss the origin by rounding, which is no gap.
    if (is_speck := (g < 0) & ~is_real_offset(G, g)).any() and not X.is_empty:
        g = snapped(g, is_speck * (np.abs(G) @ interface.magnitude(X)))
    # Rows that vanish on every bounded trajectory. An iteration would only creep towards them.
    level = np.zeros((0, dim))
    if W is None and max(map(eigenvalue_radius, matrices)) > 1 and X.is_bounded:
        level, matrices = _without_growth(matrices)
    if len(matrices) > 1:
        G, g = np.vstack([G, level, -level]), np.append(g, np.zeros(2 * len(level)))
        solve = partial(_common_rows, matrices, W, max_steps or USUAL_STEPS, progress)
        rows = _near_rows_first(solve, G, g)
    elif (rows := maximal_rows(matrices[0], G, g, W, max_steps, progress)) is not None:
        rows = Halfspaces(rows.A, rows.b, level, np.zeros(len(level)))
    return Polytope.empty(dim) if rows is None else interface.unpruned(rows)


def _near_rows_first(
    solve: Callable[[Array, Array], Halfspaces | None], G: Array, g: Array
) -> Halfspaces | None:
    """A huge bound that stands for none would make the first iterates needles, so it waits."""
    distances = g / nonzero(np.abs(G).max(axis=1))
    nearest = distances[is_real_offset(G, g) & (g > 0)].min(initial=np.inf)
    if (is_far := distances > FAR * max(nearest, 1.0)).any():
        with suppress(NotConvergedError, SolverError):
            if (near := solve(G[~is_far], g[~is_far])) is None:
                return None
            rows, offsets = near.as_inequalities()
            G, g = np.vstack([rows, G[is_far]]), np.concatenate([offsets, g[is_far]])
    return solve(G, g)


def _common_rows(
    matrices: list[Array], W: ConvexSet | None, max_steps: int, progress: bool, G: Array, g: Array
) -> Halfspaces | None:
    """Rows of the maximal set of a list of matrices, or None if it is empty."""
    radii = [spectral_radius(M) for M in matrices]
    if any(
        r < STABLE and settles_outside(M, G, g, W) for M, r in zip(matrices, radii, strict=True)
    ):
        return None
    tree, largest = Tree(matrices, G, g, W), np.zeros(G.shape[1])
    with progress_bar(progress, "Maximal invariant set") as advance:
        for step in range(1, max_steps + 1):
            if (region := tree.region) is None:
                return None
            tree.branch()
            largest = np.maximum(largest, region.magnitude)
            if not len(tree.g):
                if (region.magnitude >= _SHRUNK * largest).all():
                    return region.system
                tree, largest = Tree(matrices, *region.system.as_inequalities(), W), 0 * largest
            elif step > 2 * G.shape[1] and recedes(region, tree.G, tree.g):
                break
            else:
                tree.cut()
            advance(1, len(region.system.b))
    if tree.region is None:
        return None
    raise not_converged(max(radii), step, tree.region.system)


def _without_growth(matrices: list[Array]) -> tuple[Array, list[Array]]:
    """Rows for the growing modes, and matrices without them that act alike where they vanish."""
    found, tamed = [np.zeros((0, len(matrices[0])))], []
    for A in matrices:
        if spectral_radius(A) > 1:
            modes, dual = _growing_modes(A)
            found.append(modes)
            A = product(A, snapped(np.eye(len(A)) - dual @ modes, np.abs(dual) @ np.abs(modes)))
        tamed.append(A)
    return np.vstack(found), tamed


def _growing_modes(A: Array) -> tuple[Array, Array]:
    """Rows that span the growing modes, and a right inverse of them."""
    balanced, (scale, _) = matrix_balance(A.T, permute=False, separate=True)
    is_defective = np.linalg.cond(np.linalg.eig(balanced)[1]) > _DEFECTIVE
    edge = 1 + _BLUR if is_defective else 1 / STABLE
    _, vectors, count = schur(balanced, sort=lambda real, imag: np.hypot(real, imag) > edge)
    vectors = snapped(vectors[:, :count], 1.0)
    return vectors.T * scale, vectors / scale[:, None]
