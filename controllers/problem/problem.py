"""The plant, cost and constraints that every controller starts from."""

from typing import Any, Self

from numpy.typing import ArrayLike

import polysets as ps
from controllers.checks import Array, as_constraint, as_definite, as_instance


class Problem:
    """The plant `x+ = A x + B u + w`, the stage cost `x' Q x + u' R u`, and `x in X`, `u in U`.

    Q may be singular, and R may not. X and U may be unbounded, or None for no constraint. State
    constraints bind from step 1 on, so the initial state may lie outside X. A problem is immutable.

    >>> import controllers as ct, polysets as ps
    >>> ct.Problem([[1, 1], [0, 1]], [0.5, 1], [[1, 0], [0, 1]], 1,
    ...            None, ps.Polytope.from_bounds(-1, 1), horizon=9)
    Problem(states=2, inputs=1, horizon=9)
    """

    A: Array
    B: Array
    Q: Array
    R: Array
    X: ps.Polytope
    U: ps.Polytope
    horizon: int

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        X: ps.Polytope | None,
        U: ps.Polytope | None,
        horizon: int,
    ) -> None:
        A, B, Q, R = as_model(A, B, Q, R)
        n, m = B.shape
        X, U = as_constraint(X, "X", n), as_constraint(U, "U", m)
        horizon = ps.arguments.as_count(horizon, "horizon", 1)
        vars(self).update(A=A, B=B, Q=Q, R=R, X=X, U=U, horizon=horizon)

    @classmethod
    def from_system(
        cls,
        system: Any,
        Q: ArrayLike,
        R: ArrayLike,
        X: ps.Polytope | None,
        U: ps.Polytope | None,
        horizon: int,
    ) -> Self:
        """The problem for a discrete-time state-space system of python-control or SciPy."""
        if not all(hasattr(system, name) for name in ("A", "B", "dt")):
            raise ps.ArgumentError(
                f"system must be a state-space system, not {type(system).__name__}. Convert it "
                "with control.ss(system) or system.to_ss(), or pass A and B to Problem."
            )
        if not system.dt:
            raise ps.ArgumentError(
                f"The system is not in discrete time (dt={system.dt}). Discretise a "
                "continuous-time model first: system.sample(dt) in python-control, "
                "system.to_discrete(dt) in SciPy."
            )
        return cls(system.A, system.B, Q, R, X, U, horizon)

    @property
    def n(self) -> int:
        """The number of states."""
        return len(self.A)

    @property
    def m(self) -> int:
        """The number of inputs."""
        return len(self.R)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A Problem is immutable. Make a new one to change {name}.")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.A, self.B, self.Q, self.R, self.X, self.U, self.horizon)

    def __repr__(self) -> str:
        return f"Problem(states={self.n}, inputs={self.m}, horizon={self.horizon})"


def as_problem(value: object) -> Problem:
    """The value, if it is a `Problem`."""
    return as_instance(value, "problem", Problem, "Problem(A, B, Q, R, X, U, horizon)")


def as_model(
    A: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike
) -> tuple[Array, Array, Array, Array]:
    """The plant's matrices and the weights, checked against each other."""
    if hasattr(A, "dt"):
        raise ps.ArgumentError(
            "A must be a matrix. For a discrete-time system, use Problem.from_system; "
            "discretise a continuous-time one first."
        )
    A = ps.arguments.as_square(A, "A")
    B = ps.arguments.as_matrix(B, "B", rows=len(A))
    if not B.size:
        raise ps.ArgumentError("B must have a column for at least one input.")
    return A, B, ps.arguments.as_semidefinite(Q, "Q", len(A)), as_definite(R, "R", B.shape[1])
