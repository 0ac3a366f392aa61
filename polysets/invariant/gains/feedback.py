"""The optimal linear feedback, and what a closed loop costs."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from polysets.arguments import as_matrix, as_semidefinite, as_square
from polysets.errors import ArgumentError
from polysets.kernels.arrays import Array
from polysets.kernels.curved.ellipsoids import factor_of
from polysets.kernels.dynamics import riccati
from polysets.kernels.dynamics.stable import lyapunov_factor, require_stable


def lqr(A: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike) -> tuple[Array, Array]:
    """The optimal stabilising gain K of `u = K x` and its cost matrix P, in discrete time.

    python-control's `dlqr` gives `-K`. Q and R may be singular, so long as the cost sees every mode
    on the unit circle. Where there is no such gain, it raises `NoInvariantSetError`.

    >>> import polysets as ps
    >>> K, P = ps.lqr(1, 1, 1, 2)
    >>> K.round(9), P.round(9)
    (array([[-0.5]]), array([[2.]]))
    """
    A = as_square(A, "A")
    B = as_matrix(B, "B", rows=len(A))
    if not B.size:
        raise ArgumentError("B must have a column for at least one input.")
    Q, R = as_semidefinite(Q, "Q", len(A)), as_semidefinite(R, "R", B.shape[1])
    return riccati.lqr(A, B, Q, R)


def cost_to_go(A: ArrayLike, Q: ArrayLike) -> Array:
    """The P for which `x' P x` is the sum of `x' Q x` along `x+ = A x`, for a stable `A`.

    >>> import polysets as ps
    >>> ps.cost_to_go(0.5, 3).round(9)
    array([[4.]])
    """
    A = as_square(A, "A")
    weight = factor_of(as_semidefinite(Q, "Q", len(A)))
    require_stable(A)
    root = lyapunov_factor(A.T, weight)
    return np.asarray(root @ root.T)
