"""The feedback gain whose tube leaves the most room."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from polysets.arguments import as_matrix, as_square
from polysets.errors import ArgumentError, NoInvariantSetError, PolysetsError, SolverError
from polysets.invariant.checks.ellipsoid_step import few_vertices
from polysets.invariant.inputs import as_disturbance
from polysets.kernels.arrays import Array, nonzero, row_norms, signed_axes
from polysets.kernels.dynamics import riccati
from polysets.kernels.dynamics.compensated import sharp_product
from polysets.kernels.dynamics.loop import eigenvalue_radius
from polysets.kernels.dynamics.shares import Disturbance, Plant, best_gains
from polysets.sets import interface
from polysets.sets.algebra import as_polytope
from polysets.sets.convex_set import ConvexSet
from polysets.sets.polytope import Polytope

# Descents start from LQR with the input's weight times each of these.
_EFFORTS = (1e-4, 1e-2, 1.0, 1e2, 1e4)

# A state or input with no bound is weighted as if it had one this many times its natural size.
_FAR = 1e3

# The search takes W by its vertices up to this many. Past that, ellipsoids around it stand in.
_MAX_VERTICES = 1000


def tube_gain(
    A: ArrayLike, B: ArrayLike, W: ConvexSet, X: ConvexSet | None, U: ConvexSet | None
) -> Array:
    """The K of `u = K x` whose tube takes the least share of any constraint in X and U.

    The tube is `minimal_invariant_set(A + B @ K, W)`. Its share of a row `f x <= g` of X is its
    support along f over g, and likewise for `K @ tube` in U. So both must hold the origin inside.
    The search is local, from several LQR gains. Its answer is judged by the exact margins, and is
    never worse than LQR with the weights `1 / bound^2`.

    >>> import polysets as ps
    >>> box = ps.Polytope.from_bounds
    >>> ps.tube_gain(1, 1, box(-1, 1), box(-2, 2), box(-5, 5)).round(2)
    array([[-1.]])
    """
    A = as_square(A, "A")
    B = as_matrix(B, "B", rows=len(A))
    W = as_disturbance(W, len(A))
    X, state_rows = _constraint(X, "X", len(A))
    U, input_rows = _constraint(U, "U", B.shape[1])
    if not len(state_rows) + len(input_rows):
        raise ArgumentError("X and U hold no constraint, so all gains are alike. Use lqr.")
    plant = Plant(A, B, _for_search(W), state_rows, input_rows)
    _require_room_for_one_step(plant, W)
    plain = _gains(plant, _weights_from_bounds(plant, X, U))
    starts = _starts(plant)
    if not plant.W.spread.any():
        return (plain + starts)[0]

    judged = [(K, _shares(plant, W, K)) for K in [*best_gains(plant, starts + plain[:1]), *plain]]
    K, shares = min(judged, key=lambda pair: pair[1].max())
    if np.isinf(shares).any():
        raise SolverError(
            "Every gain that was tried gives a loop too slow for its margins to be summed. "
            "Use a longer sampling time."
        )
    if shares.max() >= 1:
        raise NoInvariantSetError(
            f"No gain was found whose tube leaves room: the best takes {shares.max():.1%} of "
            f"{_row_name(plant, int(shares.argmax()))}. Shrink W, or widen that constraint."
        )
    return K


def _constraint(S: ConvexSet | None, name: str, dim: int) -> tuple[Polytope, Array]:
    """The polytope, and its rows as `rows x <= 1`."""
    P = Polytope.whole_space(dim) if S is None else as_polytope(S, name, dim)
    if P.is_empty:
        raise ArgumentError(f"{name} is empty, so no tube fits in it.")
    F, g = P.inequalities()
    F, g = F[F.any(axis=1)], g[F.any(axis=1)]
    if (g <= 0).any():
        raise ArgumentError(
            f"{name} must hold the origin in its interior, since a share is measured from there to "
            "a bound. For an operating point (x_op, u_op), pass X - x_op and U - u_op."
        )
    return P, F / g[:, None]


def _require_room_for_one_step(plant: Plant, W: ConvexSet) -> None:
    """Every tube is as wide as W, whatever the gain, and holds W if that holds the origin."""
    if len(plant.state_rows) and np.zeros(W.dim) in W:
        shares = interface.support(W, plant.state_rows)
        if shares.max() >= 1:
            raise NoInvariantSetError(
                f"No gain leaves room: W alone takes {shares.max():.1%} of "
                f"{_row_name(plant, int(shares.argmax()))}. Shrink W, or widen that constraint."
            )


def _for_search(W: ConvexSet) -> Disturbance:
    """W in a form whose support points are matrix products."""
    center, factors = interface.ellipsoids_around(W)
    none = np.zeros((0, W.dim))
    segments = np.vstack([none, *(G.T for G in factors if G.shape[1] == 1)])
    around = Disturbance(center, none, segments, [G for G in factors if G.shape[1] > 1])
    if not around.factors or (corners := few_vertices(W, _MAX_VERTICES)) is None:
        return around
    return Disturbance(center, corners - center, none, [])


def _weights_from_bounds(plant: Plant, X: Polytope, U: Polytope) -> Iterator[tuple[Array, Array]]:
    """Bryson's rule, in each reading that bounds off centre or at a slant allow."""
    reach = [S.support(signed_axes(S.dim)).reshape(2, -1) for S in (X, U)]
    for pick in (np.min, np.mean, np.max):
        Q, R = (np.diag(pick(sides, axis=0) ** -2.0) for sides in reach)
        yield Q, R
    yield plant.state_rows.T @ plant.state_rows / 2, plant.input_rows.T @ plant.input_rows / 2


def _starts(plant: Plant) -> list[Array]:
    """LQR gains from gentle to strong, with some weight on every state and input."""
    x, u = (np.abs(rows).max(axis=0, initial=0.0) for rows in (plant.state_rows, plant.input_rows))
    pushes = [np.hstack([plant.W.spread, plant.B * (u > 0) / nonzero(u)])]
    step = plant.A / max(1.0, eigenvalue_radius(plant.A))
    for _ in plant.A:
        pushes.append(step @ pushes[-1])
    moved = nonzero(row_norms(np.hstack(pushes)))
    far_x = ((x * moved).max() or 1.0) / (_FAR * moved)
    far_u = nonzero(row_norms(plant.B.T * np.maximum(x, far_x))) / _FAR
    Q, R = np.diag(np.where(x > 0, x, far_x) ** 2), np.diag(np.where(u > 0, u, far_u) ** 2)
    found = _gains(plant, ((Q, effort * R) for effort in _EFFORTS))
    # A bound such as 1e20 is as good as no weight, which can leave a mode undamped.
    Q, R = np.diag(np.maximum(x, far_x) ** 2), np.diag(np.maximum(u, far_u) ** 2)
    found += _gains(plant, ((Q, effort * R) for effort in _EFFORTS if len(found) < len(_EFFORTS)))
    # If there is none, this names the cause.
    return found or [riccati.lqr(plant.A, plant.B, Q, R)[0]]


def _gains(plant: Plant, weights: Iterator[tuple[Array, Array]]) -> list[Array]:
    """The LQR gain for each distinct pair of weights that has one."""
    gains = []
    for Q, R in {Q.tobytes() + R.tobytes(): (Q, R) for Q, R in weights}.values():
        with suppress(PolysetsError):
            gains.append(riccati.lqr(plant.A, plant.B, Q, R)[0])
    return gains


def _shares(plant: Plant, W: ConvexSet, K: Array) -> Array:
    """The exact share of each row, or inf if the tube cannot be had."""
    rows = np.vstack([plant.state_rows, sharp_product(plant.input_rows, K)])
    with suppress(PolysetsError):
        return interface.support(interface.series(plant.A + plant.B @ K, W), rows)
    return np.full(len(rows), np.inf)


def _row_name(plant: Plant, k: int) -> str:
    is_state = k < len(plant.state_rows)
    row = plant.state_rows[k] if is_state else plant.input_rows[k - len(plant.state_rows)]
    name, axis = "x" if is_state else "u", int(np.abs(row).argmax())
    if np.count_nonzero(row) == 1:
        return f"{name}[{axis}] {'<=' if row[axis] > 0 else '>='} {1 / row[axis]:.6g}"
    return (
        f"{np.array2string(row / abs(row[axis]), precision=4)} @ {name} <= {1 / abs(row[axis]):.6g}"
    )
