"""Invariant ellipsoids, from Lyapunov equations."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from polysets.arguments import as_semidefinite, as_square
from polysets.errors import ArgumentError, TooLargeError
from polysets.invariant.inputs import as_noisy_system, as_system
from polysets.kernels.arrays import Array, nonzero, row_norms
from polysets.kernels.curved.ellipsoids import factor_of
from polysets.kernels.dynamics.stable import fixed_point, lyapunov_factor, require_stable
from polysets.kernels.limits import share_of_limit
from polysets.kernels.tolerances import CHECK, TOLERANCE
from polysets.noise.moments import Noise
from polysets.sets.algebra import as_polytope
from polysets.sets.convex_set import ConvexSet
from polysets.sets.ellipsoid import Ellipsoid
from polysets.sets.polytope import Polytope


def invariant_ellipsoid(A: ArrayLike, W: ConvexSet) -> Ellipsoid:
    """An ellipsoid E with `A E + W` inside E, for a stable `A`.

    For an ellipsoid of shape V around `W`, each `a` between the squared spectral radius and 1 gives
    one, of shape `Q = A Q A' / a + V / (1 - a)`. A scalar search picks that of least volume.

    >>> import polysets as ps
    >>> round(ps.invariant_ellipsoid(0.5, ps.Ellipsoid(1)).support(1), 6)
    2.0
    """
    A, W = as_system(A, W)
    least = require_stable(A) ** 2
    try:
        with share_of_limit(0.05):
            around = W.outer_ellipsoid()
    except TooLargeError:
        around = W.bounding_box().outer_ellipsoid()

    def factor(share: float) -> Array:
        a = least + share * (1 - least)
        return lyapunov_factor(A / np.sqrt(a), around._factor / np.sqrt(1 - a))

    # A flat ellipsoid is measured in its own dimensions.
    units = nonzero(row_norms(factor(0.5)))[:, None]
    rank = np.count_nonzero(np.linalg.svd(factor(0.5) / units, compute_uv=False) > 1e-8)

    def log_volume(share: float) -> float:
        return float(np.log(np.linalg.svd(factor(share) / units, compute_uv=False)[:rank]).sum())

    best = minimize_scalar(log_volume, bounds=(1e-9, 1 - 1e-9), method="bounded").x
    return Ellipsoid._from_factor((1 + CHECK) * factor(best), fixed_point(A, around.center))


def probabilistic_invariant_ellipsoid(A: ArrayLike, noise: Noise, risk: float) -> Ellipsoid:
    """An ellipsoid with the promise of `probabilistic_invariant_set`."""
    A, noise = as_noisy_system(A, noise)
    return invariant_ellipsoid(A, noise.confidence_set(risk))


def lyapunov_level_set(A: ArrayLike, X: ConvexSet, *, P: ArrayLike | None = None) -> ConvexSet:
    """The largest set `x' P x <= c` inside `X`. It is invariant for `x+ = A x`.

    `P` must be positive definite, with `A' P A <= P`. By default it solves `A' P A - P = -I`. The
    result is an `Ellipsoid`, unless it is empty because `X` misses the origin, or the whole space.
    """
    A = as_square(A, "A")
    dim = len(A)
    F, g = as_polytope(X, "X", dim).inequalities()
    if P is None:
        require_stable(A)
        root = lyapunov_factor(A.T, np.eye(dim))
    else:
        root = factor_of(as_semidefinite(P, "P", dim))
        if root.shape[1] < dim:
            raise ArgumentError("P must be positive definite, or its level sets are unbounded.")
    factor = np.linalg.inv(root).T
    growth = np.linalg.norm(root.T @ A @ factor, 2)
    if growth > 1 + TOLERANCE:
        raise ArgumentError(
            f"P is not a Lyapunov matrix of A: x' P x can grow by a factor of {growth**2:.6g} in a "
            "step. Leave P out, or pass the closed loop that it belongs to."
        )
    if (g < 0).any():
        return Polytope.empty(dim)
    facing = F.any(axis=1)
    if not facing.any():
        return Polytope.whole_space(dim)
    radius = (g[facing] / row_norms(F[facing] @ factor)).min()
    return Ellipsoid._from_factor(radius * factor, np.zeros(dim))
