"""Linear feedback `u = K x`, and what it costs."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

import polysets as ps
from controllers.checks import Array
from controllers.errors import DesignError
from controllers.problem.problem import as_model

# A given terminal cost is compared with the stage cost to this share of its own size.
_ACCURACY = 1e-6

# A terminal cost may miss this share of the stage cost, so that printed matrices are accepted.
_PRINTED = 1e-3


class Regulated(Protocol):
    """A plant with the stage cost `x' Q x + u' R u`, plus `2 x' N u` if it has an `N`."""

    @property
    def A(self) -> Array:
        """The state matrix."""

    @property
    def B(self) -> Array:
        """The input matrix."""

    @property
    def Q(self) -> Array:
        """The state weight."""

    @property
    def R(self) -> Array:
        """The input weight."""


def lqr(A: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike) -> tuple[Array, Array]:
    """The optimal gain K of `u = K x` and the cost matrix P, in discrete time.

    python-control's `dlqr` gives `-K`. Q may be singular if it sees each mode on the unit circle.

    >>> import controllers as ct
    >>> K, P = ct.lqr(1, 1, 1, 2)
    >>> K.round(9), P.round(9)
    (array([[-0.5]]), array([[2.]]))
    """
    try:
        return ps.lqr(*as_model(A, B, Q, R))
    except ps.NoInvariantSetError as error:
        raise DesignError(str(error)) from None


def stabilizing_gain(problem: Regulated, K: ArrayLike | None, name: str = "K") -> Array:
    """The given gain, if `A + B K` is stable, or the LQR gain if none is given."""
    A, B = problem.A, problem.B
    if K is None:
        return ps.arguments.as_matrix(_optimal_gain(problem), name)
    K = ps.arguments.as_matrix(K, name, B.shape[1], len(A))
    if _is_stable(A + B @ K):
        return K
    if _is_stable(A - B @ K):
        way_out = (
            f"A - B {name} is stable, so the sign is wrong: feedback here is u = K x, and "
            f"python-control's dlqr has u = -K x. Pass -{name}."
        )
    else:
        # If no gain can help, this names the mode that is out of reach.
        lqr(A, B, np.eye(len(A)), np.eye(len(K)))
        way_out = f"Check that A and B are in discrete time, or leave {name} out for the LQR gain."
    radius = np.abs(np.linalg.eigvals(A + B @ K)).max()
    raise DesignError(
        f"The closed loop A + B {name} is unstable: its spectral radius is {radius:.3g}. {way_out}"
    )


def cost_to_go(problem: Regulated, K: Array, given: ArrayLike | None = None) -> Array:
    """A terminal cost that falls by the stage cost under `u = K x`: `given`, or the least one."""
    Q, free = _without_cross_term(problem)
    closed, stage = problem.A + problem.B @ K, Q + (K - free).T @ problem.R @ (K - free)
    least = ps.cost_to_go(closed, (stage + stage.T) / 2)
    if given is None:
        return ps.arguments.as_matrix(least, "terminal_cost")
    P = ps.arguments.as_semidefinite(given, "terminal_cost", len(Q))
    root = np.sqrt(np.maximum(np.diag(P), np.diag(least)))
    root[root == 0] = 1.0
    rise = closed.T @ P @ closed - P + (1 - _PRINTED) * stage
    excess = np.linalg.eigvalsh(rise / np.outer(root, root))[-1]
    if excess > _ACCURACY:
        raise DesignError(
            "terminal_cost does not fall by the stage cost under the terminal gain: it misses by "
            f"{excess:.3g} of its own size, so stability is not assured. Leave it out to get the "
            "solution of the gain's Lyapunov equation."
        )
    return P


def _optimal_gain(problem: Regulated) -> Array:
    Q, free = _without_cross_term(problem)
    return np.asarray(free + lqr(problem.A + problem.B @ free, problem.B, Q, problem.R)[0])


def _without_cross_term(problem: Regulated) -> tuple[Array, Array]:
    """The weight and the gain F for which the stage cost is `x' weight x + |u - F x|^2_R`."""
    Q, R, N = problem.Q, problem.R, getattr(problem, "N", None)
    if N is None or not N.any():
        return Q, np.zeros((len(R), len(Q)))
    # On a unit diagonal, neither the inverse nor the sign of what cancels depends on the units.
    x, u = (np.sqrt(np.where(np.diag(M) > 0, np.diag(M), 1.0)) for M in (Q, R))
    free = -np.linalg.pinv(R / np.outer(u, u), hermitian=True) @ (N / u).T / u[:, None]
    values, vectors = np.linalg.eigh((Q + N @ free) / np.outer(x, x))
    root = x[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))
    return root @ root.T, free


def _is_stable(A: Array) -> bool:
    """By the toolkit's test: plain eigenvalues blur a cluster of slow poles past the circle."""
    try:
        ps.cost_to_go(A, np.zeros(A.shape))
    except ps.NoInvariantSetError:
        return False
    return True
