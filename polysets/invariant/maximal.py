"""The largest invariant set inside given constraints."""

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import matrix_balance, schur

from polysets.arguments import as_array, as_count, as_positive, as_square
from polysets.errors import ArgumentError, NotConvergedError, SolverError
from polysets.invariant.inputs import as_disturbance
from polysets.invariant.propagation import FAR, maximal_facets
from polysets.kernels.arrays import Array, Halfspaces, nonzero, snapped
from polysets.kernels.dynamics.stable import spectral_radius
from polysets.kernels.polyhedra.scaling import is_real_offset
from polysets.kernels.tolerances import TOLERANCE
from polysets.sets.algebra import as_polytope
from polysets.sets.convex_set import ConvexSet
from polysets.sets.polytope import Polytope
from polysets.sets.series import Series


def maximal_invariant_set(
    A: ArrayLike,
    X: ConvexSet,
    W: ConvexSet | None = None,
    *,
    contraction: float = 1.0,
    max_steps: int = 10_000,
    progress: bool = False,
) -> Polytope:
    """The states from which `x+ = A x + w` stays in `X` for ever, whatever w in `W` does.

    The result is irredundant, and empty if no state qualifies. `X` may be unbounded. `A` may be a
    list of matrices: the set then holds for any sequence from their convex hull. With a
    `contraction` below 1, it is the largest S in `X` with `A S + W` inside `contraction * S`.

    This is the method of Gilbert and Tan (1991) and of Kolmanovsky and Gilbert (1998). It ends if
    `A` is stable, `X` is bounded and the minimal set is strictly inside `X`, and often otherwise.
    After `max_steps` it raises `NotConvergedError`.

    >>> import polysets as ps
    >>> X = ps.Polytope.from_bounds([-1, -1], [1, 1])
    >>> ps.maximal_invariant_set([[0, 2], [0, 0]], X).bounds()[1]
    array([1. , 0.5])
    """
    stack = as_array(A, "A")
    matrices = [as_square(M, "A") for M in stack] if stack.ndim == 3 else [as_square(stack, "A")]
    if not matrices:
        raise ArgumentError("A must hold at least one matrix.")
    dim = len(matrices[0])
    X = as_polytope(X, "X", dim)
    W = None if W is None else as_disturbance(W, dim)
    if as_positive(contraction, "contraction") > 1:
        raise ArgumentError(f"contraction must lie in (0, 1], not {contraction:g}.")
    max_steps = as_count(max_steps, "max_steps", 1)
    G, g = X.inequalities()
    radii = [spectral_radius(M) / contraction for M in matrices]
    # Where there is no set, the iterates would creep away slowly, or along a ray for ever.
    is_far = _far_rows(G, g)
    if W is None or max(radii) > 0.99 or is_far.any() or not X.is_bounded:
        stable = [M for M, radius in zip(matrices, radii, strict=True) if radius < 0.9999]
        if any(_settles_outside(M, G, g, W, contraction) for M in stable):
            return Polytope.empty(dim)
    if W is None and max(radii) > 1 and not is_far.any() and X.is_bounded:
        modes = np.vstack([_growing_modes(M / contraction) for M in matrices])
        G, g = np.vstack([G, modes, -modes]), np.append(g, np.zeros(2 * len(modes)))

    def solve(G: Array, g: Array) -> Halfspaces | None:
        return maximal_facets(matrices, G, g, W, contraction, max_steps, progress)

    # A huge bound that stands for none would make the first iterates needles. It can wait.
    if is_far.any():
        with suppress(NotConvergedError, SolverError):
            near = solve(G[~is_far], g[~is_far])
            if near is None:
                return Polytope.empty(dim)
            rows, offsets = near.as_inequalities()
            G, g = np.vstack([rows, G[is_far]]), np.concatenate([offsets, g[is_far]])
    facets = solve(G, g)
    return Polytope.empty(dim) if facets is None else Polytope(*facets)


def _far_rows(G: Array, g: Array) -> Array:
    """The rows that are far beyond the nearest ones. This only orders the work."""
    distances = g / nonzero(np.abs(G).max(axis=1))
    nearest = distances[is_real_offset(G, g) & (g > 0)].min(initial=np.inf)
    return np.asarray(distances > FAR * max(nearest, 1.0))


def _settles_outside(A: Array, G: Array, g: Array, W: ConvexSet | None, contraction: float) -> bool:
    """Whether the minimal set, which every invariant set holds, plainly crosses a row."""
    if W is None or not len(g):
        return bool(((g < 0) & is_real_offset(G, g)).any())
    minimal = Series(A / contraction, W._body)
    reach = minimal.support(G) / contraction
    return bool((reach - g > 10 * TOLERANCE * (np.abs(G) @ minimal.magnitude)).any())


def _growing_modes(A: Array) -> Array:
    """Rows that vanish on every bounded trajectory. The iteration would only creep towards them."""
    balanced, (scale, _) = matrix_balance(A.T, permute=False, separate=True)
    # A defective eigenvalue of 1 is computed with an error far above rounding.
    edge = 1 + (1e-9 if np.linalg.cond(np.linalg.eig(balanced)[1]) < 1e4 else 1e-3)
    _, vectors, count = schur(balanced, sort=lambda real, imag: np.hypot(real, imag) > edge)
    return np.asarray(snapped(vectors[:, :count].T, 1.0) * scale)
