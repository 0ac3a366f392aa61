"""The optimal linear feedback, and what a closed loop costs."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_discrete_are

from polysets.arguments import as_matrix, as_semidefinite, as_square
from polysets.errors import NoInvariantSetError
from polysets.kernels.arrays import Array
from polysets.kernels.curved.ellipsoids import factor_of
from polysets.kernels.dynamics.stable import lyapunov_factor, require_stable


def lqr(A: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike) -> tuple[Array, Array]:
    """The optimal gain K of `u = K x` and the cost matrix P, in discrete time."""
    A = as_square(A, "A")
    B = as_matrix(B, "B", rows=len(A))
    Q, R = as_semidefinite(Q, "Q", len(A)), as_semidefinite(R, "R", B.shape[1])
    try:
        P = solve_discrete_are(A, B, Q, R)
    except (np.linalg.LinAlgError, ValueError):
        raise NoInvariantSetError("The pair (A, B) cannot be stabilised.") from None
    return -np.linalg.lstsq(R + B.T @ P @ B, B.T @ P @ A, rcond=None)[0], P


def cost_to_go(A: ArrayLike, Q: ArrayLike) -> Array:
    """The P for which `x' P x` is the sum of `x' Q x` along `x+ = A x`, for a stable `A`."""
    A = as_square(A, "A")
    require_stable(A)
    root = lyapunov_factor(A.T, factor_of(as_semidefinite(Q, "Q", len(A))))
    return np.asarray(root @ root.T)
