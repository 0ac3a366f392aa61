"""Invariant ellipsoids, from Lyapunov equations."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from polysets.arguments import as_semidefinite, as_square
from polysets.errors import ArgumentError, SolverError
from polysets.invariant.inputs import as_noisy_system, as_system
from polysets.kernels.arrays import Array, nonzero, row_norms
from polysets.kernels.curved.ellipsoids import factor_of, split_factor
from polysets.kernels.dynamics.compensated import sharp_product
from polysets.kernels.dynamics.similarity import drift, sharp_chain
from polysets.kernels.dynamics.stable import fixed_point, stable_loop, summed_factor
from polysets.kernels.tolerances import CHECK, TOLERANCE
from polysets.noise.moments import Noise
from polysets.sets import interface
from polysets.sets.algebra import as_polytope
from polysets.sets.convex_set import ConvexSet
from polysets.sets.ellipsoid import Ellipsoid
from polysets.sets.polytope import Polytope

# Axes shorter than this are rounded too coarsely to guide the search for the least volume.
_MEASURABLE = 1e-8

# The search keeps this share of its range from both ends, where the ellipsoid grows without bound.
_ENDS = 1e-6

# Rounding a thin ellipsoid can break its invariance. It is then solved for a loop that is slower by
# these margins in turn, but by no more than this share of what the loop has to spare.
_MARGINS, _SPARED = CHECK * 10.0 ** np.arange(9), 0.1


def invariant_ellipsoid(A: ArrayLike, W: ConvexSet) -> Ellipsoid:
    """An ellipsoid E with `A E + W` inside E, for a stable `A`.

    For an ellipsoid of shape V around `W`, each `a` between the squared spectral radius and 1 gives
    one, of shape `Q = A Q A' / a + V / (1 - a)`. A scalar search picks that of least volume.
    The result is checked as it is stored, and widened where rounding has spoilt it.

    >>> import polysets as ps
    >>> round(ps.invariant_ellipsoid(0.5, ps.Ellipsoid(1)).support(1), 6)
    2.0
    """
    A, W = as_system(A, W)
    around = interface.quick_outer_ellipsoid(W) or W.bounding_box().outer_ellipsoid()
    root = interface.factor_of_ellipsoid(around)
    loop, center = stable_loop(A, row_norms(root)), fixed_point(A, around.center)
    if not len(loop.A):
        return interface.ellipsoid_of(root, center)
    least, push = loop.radius**2, loop.columns(root)

    def factor(a: float, gain: float = 1.0) -> Array:
        return summed_factor(gain / np.sqrt(a) * loop.A, gain / np.sqrt(1 - a) * push)

    # A flat ellipsoid is measured in its own dimensions.
    middle = factor((1 + least) / 2)
    units = nonzero(row_norms(middle))[:, None]
    rank = np.count_nonzero(np.linalg.svd(middle / units, compute_uv=False) > _MEASURABLE)

    def log_volume(share: float) -> float:
        lengths = np.linalg.svd(factor(least + share * (1 - least)) / units, compute_uv=False)
        return float(np.log(lengths[:rank]).sum())

    best = minimize_scalar(log_volume, bounds=(_ENDS, 1 - _ENDS), method="bounded").x
    a = least + best * (1 - least)
    shift = drift(A, center, around.center)[:, None]
    for margin in _margins(1 - loop.radius / np.sqrt(a)):
        found = loop.basis @ factor(a, 1 + margin)
        if _growth(A / np.sqrt(a), found, root / np.sqrt(1 - a), shift) <= 1:
            return interface.ellipsoid_of(found, center)
    raise _too_thin()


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
        factor = _lyapunov_ball(A)
    else:
        root = factor_of(as_semidefinite(P, "P", dim))
        if root.shape[1] < dim:
            raise ArgumentError("P must be positive definite, or its level sets are unbounded.")
        factor = np.linalg.inv(root).T
        if (growth := _growth(A, factor)) > 1 + TOLERANCE:
            raise ArgumentError(
                f"P is not a Lyapunov matrix of A: x' P x can grow by a factor of {growth**2:.6g} "
                "in a step. Leave P out, or pass the closed loop that it belongs to."
            )
    if (g < 0).any():
        return Polytope.empty(dim)
    facing = F.any(axis=1)
    if not facing.any():
        return Polytope.whole_space(dim)
    radius = (g[facing] / row_norms(F[facing] @ factor)).min()
    return interface.ellipsoid_of(radius * factor, np.zeros(dim))


def _lyapunov_ball(A: Array) -> Array:
    """The factor of `x' P x <= 1`, for `A' P A - P = -I`."""
    seen = stable_loop(A.T, np.ones(len(A)))
    for margin in (0.0, *_margins(1 - seen.radius)):
        root = summed_factor((1 + margin) * seen.A, seen.inverse)
        factor = np.linalg.solve(root, seen.inverse).T
        if _growth(A, factor) <= 1:
            return np.asarray(factor)
    raise _too_thin()


def _margins(spare: float) -> Array:
    return _MARGINS[: max(1, np.count_nonzero(_SPARED * spare > _MARGINS))]


def _growth(
    A: Array, factor: Array, push: Array | None = None, shift: Array | None = None
) -> float:
    """The most that `A factor u + push v + shift` measures in the ellipsoid, for `|(u, v)| <= 1`.

    It is infinite if that leaves the plane of a flat ellipsoid.
    """
    solid, to_ball, normals = split_factor(factor)
    push, shift = (np.zeros((len(A), 1)) if M is None else M for M in (push, shift))
    image = np.hstack([sharp_product(A, solid), push])
    if (row_norms(normals @ image) > TOLERANCE * np.abs(normals) @ row_norms(factor)).any():
        return np.inf
    measured = [
        sharp_product(to_ball.T, np.hstack([shift, push])),
        sharp_chain(to_ball.T, A, solid),
    ]
    parts = np.linalg.solve(sharp_product(to_ball.T, solid), np.hstack(measured))
    return float(np.linalg.norm(parts[:, 1:], 2) + np.linalg.norm(parts[:, 0]))


def _too_thin() -> SolverError:
    return SolverError(
        "The invariant ellipsoid is too thin to stay invariant when it is rounded. Write the plant "
        "in other coordinates, such as its physical states, with the origin at its operating point."
    )
