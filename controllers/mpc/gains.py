"""Linear feedback `u = K x`, and what it costs."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_discrete_are

import polysets as ps
from controllers.checks import Array
from controllers.errors import DesignError
from controllers.problem.problem import Problem, as_model

# A mode on the unit circle comes out of the Riccati equation this close to it.
_STABLE = 1 - 1e-7

# A rank test at a repeated eigenvalue, and the Riccati residual, are good to about this.
_ACCURACY = 1e-6

# A terminal cost may miss this share of the stage cost, so that printed matrices are accepted.
_PRINTED = 1e-3


def lqr(A: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike) -> tuple[Array, Array]:
    """The optimal gain K of `u = K x` and the cost matrix P, in discrete time.

    python-control's `dlqr` gives `-K`. Q may be singular if it sees each mode on the unit circle.

    >>> import controllers as ct
    >>> K, P = ct.lqr(1, 1, 1, 2)
    >>> K.round(9), P.round(9)
    (array([[-0.5]]), array([[2.]]))
    """
    A, B, Q, R = as_model(A, B, Q, R)
    x, u = natural_units(A, B, Q, R)
    A, B, Q, R = A * x / x[:, None], B * u / x[:, None], Q * np.outer(x, x), R * np.outer(u, u)
    try:
        with np.errstate(all="ignore"):
            P = solve_discrete_are(A, B, Q, R)
            K = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
        residual = np.abs(Q + A.T @ P @ (A + B @ K) - P).max()
        if _radius(A + B @ K) < _STABLE and residual <= _ACCURACY * max(np.abs(P).max(), 1):
            return K * u[:, None] / x, P / np.outer(x, x)
    except (np.linalg.LinAlgError, ValueError):
        pass
    _require_stabilizable(A, B)
    raise DesignError(
        "The Riccati equation has no stabilising solution: Q gives too little weight to a mode "
        "of A on the unit circle. Add a weight on the states that this mode moves."
    )


def stabilizing_gain(problem: Problem, K: ArrayLike | None, name: str = "K") -> Array:
    """The given gain, if `A + B K` is stable, or the LQR gain if none is given."""
    A, B, Q, R = problem.A, problem.B, problem.Q, problem.R
    K = ps.arguments.as_matrix(lqr(A, B, Q, R)[0] if K is None else K, name, problem.m, problem.n)
    radius = _radius(A + B @ K)
    if radius < _STABLE:
        return K
    if _radius(A - B @ K) < _STABLE:
        way_out = (
            f"A - B {name} is stable, so the sign is wrong: feedback here is u = K x, and "
            f"python-control's dlqr has u = -K x. Pass -{name}."
        )
    else:
        x, u = natural_units(A, B, Q, R)
        _require_stabilizable(A * x / x[:, None], B * u / x[:, None])
        way_out = f"Check that A and B are in discrete time, or leave {name} out for the LQR gain."
    raise DesignError(
        f"The closed loop A + B {name} is unstable: its spectral radius is {radius:.3g}. {way_out}"
    )


def cost_to_go(problem: Problem, K: Array, given: ArrayLike | None = None) -> Array:
    """A terminal cost that falls by the stage cost under `u = K x`: `given`, or the least one."""
    closed, stage = problem.A + problem.B @ K, problem.Q + K.T @ problem.R @ K
    # Doubling sums the Lyapunov series with products alone, so no choice of units disturbs it.
    least, power = stage, closed
    while not np.array_equal(least, total := least + power.T @ least @ power):
        least, power = total, power @ power
    if given is None:
        return ps.arguments.as_matrix((least + least.T) / 2, "terminal_cost")
    P = ps.arguments.as_semidefinite(given, "terminal_cost", problem.n)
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


def _radius(A: Array) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max())


def natural_units(A: Array, B: Array, Q: Array, R: Array) -> tuple[Array, Array]:
    """The amount of each state and input that costs about 1."""
    u = 1 / np.sqrt(np.diag(R))
    A = A / max(_radius(A), 1.0)
    seen, moved = Q, (B * u) @ (B * u).T
    for _ in range(len(A).bit_length()):
        seen, moved, A = seen + A.T @ seen @ A, moved + A @ moved @ A.T, A @ A
    weight, reach = np.diag(seen), np.diag(moved)
    squares = np.divide(1, weight, out=np.where(reach > 0, reach, 1.0), where=weight > 0)
    return np.sqrt(squares), u


def _require_stabilizable(A: Array, B: Array) -> None:
    """The Hautus test at every mode that does not decay by itself."""
    lengths = np.linalg.norm(B, axis=0)
    inputs = B / np.where(lengths > 0, lengths, 1.0)
    for mode in np.linalg.eigvals(A):
        pencil = np.hstack([A - mode * np.eye(len(A)), inputs])
        if abs(mode) >= _STABLE and np.linalg.svd(pencil, compute_uv=False)[-1] < _ACCURACY:
            raise DesignError(
                "The pair (A, B) cannot be stabilised: no input reaches the mode of A at "
                f"{mode if mode.imag else mode.real:.4g}. Add an input that does, or remove that "
                "mode from the model."
            )
