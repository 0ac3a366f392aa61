"""The plant, cost and constraints that every controller starts from, in the user's own terms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

import polysets as ps
from controllers.checks import Array, as_constraint, as_instance, as_weight
from controllers.problem.wording import as_names, describe


class Problem:
    """The plant `x+ = A x + B u + w`, the stage cost `x' Q x + u' R u`, and `x in X`, `u in U`.

    Q and R may be singular, and each may be a number or a diagonal. X and U may be unbounded, or
    None for no constraint. State constraints bind from step 1 on, so the initial state may lie
    outside X. A problem is immutable.

    Parameters
    ----------
    operating_point
        A state and an input `(x, u)` at which the plant rests, by default zeros. The plant and the
        cost then act on the deviations from it. Constraints stay in the plant's own units.
    joint
        A polytope for the state and the input of one step, joined.
    rate, rate_weight
        A polytope for, and a cost on, the change `u[k] - u[k - 1]`.
    names
        For messages and plots: those of the states and then the inputs, or a pair of lists.
    dt
        The sampling time in seconds, for plots.

    >>> import controllers as ct, polysets as ps
    >>> box = ps.Polytope.from_bounds
    >>> ct.Problem(0.99, 1e-4, 1, 0, box(291, 297), box(0, 2000), horizon=9,
    ...            operating_point=(294, 800), rate=box(-50, 50), names=["room", "heater"], dt=60)
    Problem(states=1, inputs=1, horizon=9)
    """

    A: Array
    B: Array
    Q: Array
    R: Array
    X: ps.Polytope
    U: ps.Polytope
    horizon: int
    operating_point: tuple[Array, Array]
    joint: ps.Polytope | None
    rate: ps.Polytope | None
    rate_weight: Array | None
    names: tuple[str, ...]
    dt: float | None

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        X: ps.Polytope | None,
        U: ps.Polytope | None,
        horizon: int,
        *,
        operating_point: tuple[ArrayLike, ArrayLike] | None = None,
        joint: ps.Polytope | None = None,
        rate: ps.Polytope | None = None,
        rate_weight: ArrayLike | None = None,
        names: Sequence[str] | Sequence[Sequence[str]] | None = None,
        dt: float | None = None,
    ) -> None:
        A, B, Q, R = as_model(A, B, Q, R)
        n, m = B.shape
        vars(self).update(
            A=A,
            B=B,
            Q=Q,
            R=R,
            X=as_constraint(X, "X", n),
            U=as_constraint(U, "U", m),
            horizon=ps.arguments.as_count(horizon, "horizon", 1),
            operating_point=_as_operating_point(operating_point, n, m),
            joint=None if joint is None else as_constraint(joint, "joint", n + m),
            rate=None if rate is None else as_constraint(rate, "rate", m),
            rate_weight=None if rate_weight is None else as_weight(rate_weight, "rate_weight", m),
            names=as_names(names, n, m),
            dt=None if dt is None else ps.arguments.as_positive(dt, "dt"),
        )
        if operating_point is not None:
            self._require_admissible_operating_point()
        if self.rate is not None and np.zeros(m) not in self.rate:
            raise ps.ArgumentError(
                "rate must contain 0, or the input could never be held. It is a set for the "
                "change u[k] - u[k - 1], such as Polytope.from_bounds(-limit, limit)."
            )

    @classmethod
    def from_system(
        cls,
        system: Any,
        Q: ArrayLike,
        R: ArrayLike,
        X: ps.Polytope | None,
        U: ps.Polytope | None,
        horizon: int,
        **options: Any,
    ) -> Self:
        """The problem for a discrete-time state-space system of python-control or SciPy.

        The options are those of `Problem`. `dt` and `names` default to the system's.
        """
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
        problem = cls(system.A, system.B, Q, R, X, U, horizon, **options)
        # Both libraries write dt=True for a sampling time that is not known.
        if options.get("dt") is None and system.dt is not True:
            vars(problem)["dt"] = ps.arguments.as_positive(system.dt, "dt")
        if options.get("names") is None and hasattr(system, "state_labels"):
            labels = system.state_labels, system.input_labels
            vars(problem)["names"] = as_names(labels, problem.n, problem.m)
        return problem

    @property
    def n(self) -> int:
        """The number of states."""
        return len(self.A)

    @property
    def m(self) -> int:
        """The number of inputs."""
        return len(self.R)

    def _require_admissible_operating_point(self) -> None:
        point, n = np.concatenate(self.operating_point), self.n
        for name, S, part in [
            ("X", self.X, slice(n)),
            ("U", self.U, slice(n, None)),
            ("joint", self.joint, slice(None)),
        ]:
            if S is not None and point[part] not in S:
                rows, bounds = S.inequalities()
                i = np.argmax(rows @ point[part] - bounds)
                raise ps.ArgumentError(
                    f"operating_point lies outside {name}: {point[part]} breaks "
                    f"{describe(rows[i], bounds[i], self.names[part])}. Give the constraints in "
                    "the plant's own units, not as deviations from the operating point."
                )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A Problem is immutable. Make a new one to change {name}.")

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        # A copy of a read-only array is writable.
        for value in (*state.values(), *self.operating_point):
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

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
    return A, B, as_weight(Q, "Q", len(A)), as_weight(R, "R", B.shape[1])


def _as_operating_point(value: Any, n: int, m: int) -> tuple[Array, Array]:
    try:
        x, u = (np.zeros(n), np.zeros(m)) if value is None else value
    except (TypeError, ValueError):
        raise ps.ArgumentError(
            f"operating_point must be a pair (x, u) of {n} states and {m} inputs, "
            f"not {value!r:.60}."
        ) from None
    vector = ps.arguments.as_vector
    return vector(x, "x of operating_point=(x, u)", n), vector(u, "u of operating_point=(x, u)", m)
