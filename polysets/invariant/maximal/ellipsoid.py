"""The largest invariant ellipsoid inside a polytope."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from polysets.errors import ArgumentError, NoInvariantSetError, SolverError, TooLargeError
from polysets.invariant.checks.ellipsoid_step import RoundView, few_vertices
from polysets.invariant.inputs import as_disturbance, as_matrices
from polysets.kernels.arrays import Array, nonzero, row_norms, unit_rows
from polysets.kernels.curved.largest_invariant import Case, largest_factors
from polysets.kernels.dynamics.compensated import sharp_product
from polysets.kernels.dynamics.loop import STABLE, eigenvalue_radius, joined
from polysets.kernels.dynamics.similarity import drift
from polysets.kernels.dynamics.stable import fixed_point, lyapunov_factor, spectral_radius
from polysets.kernels.limits import current_limit
from polysets.kernels.tolerances import FLAT, ROUNDING
from polysets.sets import interface
from polysets.sets.algebra import as_polytope
from polysets.sets.convex_set import ConvexSet
from polysets.sets.ellipsoid import Ellipsoid
from polysets.sets.polytope import Polytope

# Past this, a spectral radius is no marginal one plus rounding.
_UNSTABLE = 1 + 1e-7

# A marginally stable matrix is damped by this factor to find first coordinates.
_DAMPING = 0.99

# In this many steps a shear adds up unless the ellipsoid is flat, and rounding does not.
_LIFETIME = 2**40

# W enters by its vertices, each with an inequality of its own, while they number at most this over
# the squared dimension. Past that, ellipsoids around it stand in for it.
_VERTEX_BUDGET = 2400


def maximal_invariant_ellipsoid(
    A: ArrayLike, X: ConvexSet, W: ConvexSet | None = None
) -> Ellipsoid:
    """The ellipsoid E of most volume with `A E + W` inside E, and E inside the polytope `X`.

    `A` may be a list of matrices: the plant is then anywhere in their hull at each step. The centre
    is the steady state under the middle of W, which is the origin if there is no W. The result has
    passed `certify_invariance`. With W, the volume is the best that a local search finds.

    >>> import polysets as ps
    >>> X = ps.Polytope.from_bounds([-1, -4], [3, 4])
    >>> ps.maximal_invariant_ellipsoid([[0.5, 0], [0, 0.5]], X).support([[1, 0], [0, 1]]).round(4)
    array([1., 4.])
    """
    matrices = as_matrices(A)
    dim = len(matrices[0])
    X = Polytope.whole_space(dim) if X is None else as_polytope(X, "X", dim)
    W = Polytope.from_vertices(np.zeros(dim)) if W is None else as_disturbance(W, dim)
    _require_few_states(dim, len(matrices))
    middle, factors = interface.ellipsoids_around(W)
    rate = _decay_rate(matrices, is_disturbed=bool(factors or middle.any()))
    center = _steady_state(matrices, middle)
    rows = _rows_about(X, center)
    basis = _first_basis(matrices if rate else [_DAMPING * M for M in matrices], rows)

    view, corners = RoundView(basis, center), few_vertices(W, _VERTEX_BUDGET / dim**2)
    cases = []
    for matrix in matrices:
        M, shift = view.loop(matrix), drift(matrix, center)
        rounding = ROUNDING * (np.abs(matrix) @ np.abs(center) + interface.magnitude(W))
        shift = shift if (np.abs(shift + middle) > rounding).any() else -middle
        if corners is None:
            sums = [[*factors, (middle + shift)[:, None]]]
        else:
            sums = [[w[:, None]] for w in _one_of_each_pair(corners + shift)]
        cases += [Case(M, [view.columns(G) for G in parts if G.any()]) for parts in sums]

    tolerated = None
    for found in largest_factors(cases, sharp_product(rows, basis), rate):
        factor = sharp_product(basis, found)
        factor /= (1 + FLAT) * row_norms(sharp_product(rows, factor)).max()
        view = RoundView(factor, center)
        steps = [view.examine(matrix, W) for matrix in matrices]
        if all(step.radius <= 1 for step in steps):
            return interface.ellipsoid_of(factor, center)
        if all(step.holds for step in steps) and not any(_creeps(view.loop(M)) for M in matrices):
            tolerated = factor
    # Only where no ellipsoid can shrink, as under a marginally stable loop, is the tolerance used.
    if tolerated is not None:
        return interface.ellipsoid_of(tolerated, center)
    if not rate:
        raise NoInvariantSetError(
            "A is only marginally stable, and no ellipsoid was found that it keeps: the state can "
            "grow, as in a chain of integrators. Pass a closed loop with a stabilising gain."
        )
    raise SolverError(
        "No ellipsoid passed the test of invariance. W leaves almost no room in X, or the answer "
        "depends on the last digits of A. Widen X, or write the plant in its physical states."
    )


def _creeps(M: Array) -> bool:
    """Whether steps that each keep the unit ball to the tolerance add up, as in a shear."""
    power = np.linalg.matrix_power(M / max(1.0, eigenvalue_radius(M)), _LIFETIME)
    return bool(np.linalg.norm(power, 2) > 2)


def _require_few_states(dim: int, count: int) -> None:
    """The programs' dense blocks have this many entries, and take minutes at the default limit."""
    entries = (count + 1) * (dim * (dim + 1) / 2) ** 2
    if entries > current_limit():
        raise TooLargeError(
            f"For {dim} states this needs semidefinite programs of {entries:.3g} entries, past the "
            f"limit of {current_limit():.3g}. Use lyapunov_level_set or maximal_invariant_set, or "
            "raise the limit with polysets.size_limit."
        )


def _decay_rate(matrices: list[Array], *, is_disturbed: bool) -> float:
    """1 less the largest squared spectral radius, or 0 if that is marginal and may be."""
    radii = [spectral_radius(A) for A in matrices]
    radius, name = max(radii), "A" if len(radii) == 1 else f"A[{np.argmax(radii)}]"
    if radius < STABLE:
        return 1 - radius**2
    if radius > _UNSTABLE or is_disturbed:
        kind = "unstable" if radius > _UNSTABLE else "only marginally stable, and W disturbs it"
        raise NoInvariantSetError(
            f"{name} is {kind}: its spectral radius is {radius:.6g}, so no solid ellipsoid is "
            "invariant. Pass the closed loop A + B @ K of a discrete-time model, with a "
            "stabilising u = K x."
        )
    return 0.0


def _steady_state(matrices: list[Array], push: Array) -> Array:
    """The middle of the matrices' steady states, which every invariant set holds."""
    states = np.array([fixed_point(A, push) for A in matrices])
    return np.asarray(states.mean(axis=0))


def _rows_about(X: Polytope, center: Array) -> Array:
    """X as `rows (x - center) <= 1`."""
    if X.is_empty:
        raise ArgumentError("X is empty, so no ellipsoid fits in it.")
    F, g = interface.lift_of(X).as_inequalities() if interface.is_unpruned(X) else X.inequalities()
    F, g = F[F.any(axis=1)], g[F.any(axis=1)]
    room = g - F @ center
    if (room <= FLAT * np.abs(F) @ np.abs(center)).any():
        raise NoInvariantSetError(
            f"The loop settles at {np.array2string(center + 0.0, precision=4)}, which is not in "
            "the interior of X, so no solid ellipsoid about it fits. For an operating point x_op, "
            "pass X - x_op, and add x_op to the result."
        )
    return np.asarray(F / room[:, None])


def _first_basis(matrices: list[Array], rows: Array) -> Array:
    """The factor of a level set of the rows' Gramian, which is near the answer for one matrix."""
    dim, root = rows.shape[1], rows.T
    # Under a list, a row may reach an axis only through a product of several matrices.
    for _ in range(dim if len(rows) else 0):
        parts = [lyapunov_factor(A.T, root) for A in matrices]
        root = joined(np.hstack(parts), np.zeros((dim, dim)))
        if np.linalg.svd(unit_rows(root), compute_uv=False)[-1] > ROUNDING:
            units = row_norms(root)[:, None]
            basis = np.linalg.inv(root / units).T / units
            return np.asarray(basis / row_norms(sharp_product(rows, basis)).max())
        root = root / np.abs(root).max()
    axes = np.linalg.svd(unit_rows(root))[0] if len(rows) else np.eye(dim)
    free = axes[:, -1] / nonzero(row_norms(root))
    free = (free / free[np.abs(free).argmax()]).round(4) + 0.0
    raise ArgumentError(
        f"X never limits the direction {free}, now or after any step, so invariant ellipsoids of "
        "any size fit in it. Bound X in that direction."
    )


def _one_of_each_pair(points: Array) -> Array:
    """The points without their opposites, which an ellipsoid about the origin treats alike."""
    size = ROUNDING * np.abs(points).max(axis=0)
    is_opposite = (np.abs(points[:, None] + points) <= size).all(axis=2)
    return np.asarray(points[~np.tril(is_opposite, -1).any(axis=1)])
