"""Explicit invariant polytopes: robust and probabilistic, with given or chosen normals."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from polysets.arguments import as_count, as_positive, as_rows
from polysets.errors import ArgumentError, NoInvariantSetError
from polysets.invariant.inputs import as_disturbance, as_matrices, as_noisy_system
from polysets.invariant.tubes.normals import close_polytope
from polysets.invariant.tubes.policy import smallest_common_offsets, smallest_offsets
from polysets.invariant.tubes.switching import close_common_polytope
from polysets.kernels.arrays import Array, Halfspaces, product, signed_axes, snapped
from polysets.kernels.dynamics.stable import fixed_point, stable_loop
from polysets.kernels.polyhedra.region import Region
from polysets.kernels.tolerances import LAST_DIGIT
from polysets.noise.moments import Noise
from polysets.sets import interface
from polysets.sets.convex_set import ConvexSet
from polysets.sets.polytope import Polytope

# A smaller rtol would be lost among the tolerances of the rows that it produces.
_MIN_RTOL = 1e-7


def circle_normals(r: int) -> Array:
    """`r` unit rows `(sin t, cos t)` for `t = 2 pi i / r`: clockwise, starting from (0, 1)."""
    angles = 2 * np.pi * np.arange(as_count(r, "r", 3)) / r
    return snapped(np.column_stack([np.sin(angles), np.cos(angles)]), 1.0, LAST_DIGIT)


def invariant_polytope(
    A: ArrayLike,
    W: ConvexSet,
    normals: ArrayLike | None = None,
    *,
    directions: ArrayLike | None = None,
    rtol: float = 0.01,
    progress: bool = False,
) -> Polytope:
    """A small polytope S with `A S + W` inside S, for a stable `A` and any bounded convex `W`.

    Given `normals`, it is the smallest one that has them as its rows, or `NoInvariantSetError`.

    Otherwise normals are chosen, so that the polytope exceeds the minimal invariant set by at most
    `rtol` along both ways of each axis and along each row of `directions`. That is measured from
    the set's centre. Where the minimal set is flat, it is at most `rtol * 1e-6` of its size.

    `A` may be a list of matrices. S then holds for any sequence from their convex hull, and the
    minimal set is the convex hull of all that such sequences reach.

    >>> import polysets as ps
    >>> tube = ps.invariant_polytope(0.5, ps.Polytope.from_bounds(-1, 1))
    >>> round(tube.support(1), 9)
    2.0
    """
    matrices = as_matrices(A)
    dim = len(matrices[0])
    W = as_disturbance(W, dim)
    watched = as_rows([] if directions is None else directions, "directions", dim)[0]
    if as_positive(rtol, "rtol") < _MIN_RTOL:
        raise ArgumentError(
            f"rtol must be at least {_MIN_RTOL:g}, not {rtol:g}. "
            "For the exact margins of one matrix, use minimal_invariant_set."
        )
    # Solve about a point where the state settles, so the origin need not lie in W.
    push = interface.inner_point(W)
    loops = [stable_loop(M, np.abs(push) if push.any() else None) for M in matrices]
    center = fixed_point(matrices[0], push, loops[0])
    if normals is None and len(matrices) > 1:
        return close_common_polytope(matrices, W, watched, rtol, progress)
    if normals is None and W.affine_dim:
        return close_polytope(matrices[0], W - push, watched, rtol, center, progress)
    P = signed_axes(dim) if normals is None else _as_normals(normals, dim)
    d = snapped(interface.support(W, P) - P @ push, np.abs(P) @ interface.magnitude(W))
    d, pulled = np.maximum(d, 0.0), np.array([product(P, M) for M in matrices])
    if len(matrices) == 1:
        return Polytope(P, smallest_offsets(pulled[0], P, d) + P @ center)
    q = smallest_common_offsets(pulled, P, d + (pulled - pulled[0]) @ center)
    return Polytope(P, q + P @ center)


def probabilistic_invariant_set(
    A: ArrayLike,
    noise: Noise,
    risk: float,
    normals: ArrayLike | None = None,
    *,
    directions: ArrayLike | None = None,
    rtol: float = 0.01,
    progress: bool = False,
) -> Polytope:
    """A polytope that `x+ = A x + w`, once in it, is in at each later step with chance `1 - risk`.

    It is `invariant_polytope` for the noise's confidence ellipsoid, as in Wang, Hoang and Gros
    (arXiv 2409.13032). With `normals`, `.A` is those rows and `.b` is the paper's q. The chance is
    a lower bound for each step on its own, not for a whole trajectory. The disturbances may be
    correlated in time. For a `GaussianNoise` they must be jointly Gaussian.
    """
    A, noise = as_noisy_system(A, noise)
    W = noise.confidence_set(risk)
    return invariant_polytope(A, W, normals, directions=directions, rtol=rtol, progress=progress)


def _as_normals(normals: ArrayLike, dim: int) -> Array:
    P = as_rows(normals, "normals", dim)[0]
    if not P.any(axis=1).all():
        raise ArgumentError(f"normals[{P.any(axis=1).argmin()}] is zero. Remove that row.")
    region = Region.of(Halfspaces.of(P, np.ones(len(P))))
    if region is not None and not region.is_bounded:
        values, rays = region.maximize(signed_axes(dim))
        raise NoInvariantSetError(
            "The normals do not bound a set: none of them faces the direction "
            f"{rays[values.argmax()].round(3) + 0.0}. Add rows that do, or use normals=None."
        )
    return P
