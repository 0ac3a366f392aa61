"""The one translation of a `Problem` to a regulator at the origin, and of its results back."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

import polysets as ps
from controllers.checks import Array, as_bounded_set
from controllers.problem.limits import Limits
from controllers.problem.problem import Problem, as_problem
from controllers.problem.wording import Wording

# A bound this near to the operating point, for their size, differs from it by rounding.
_ON_BOUND = 1e-13


class Regulator:
    """`z+ = A z + B v + E w`, with the stage cost `z' Q z + 2 z' N v + v' R v`, within `limits`.

    z and v are deviations from the operating point. With a rate limit or a rate weight, z also
    holds the last input, after the plant's states. A rate limit is then a joint constraint, and
    a rate weight a stage cost, so no controller needs to know of either.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem = as_problem(problem)
        self.x_op, self.u_op = problem.operating_point
        self.remembers = problem.rate is not None or problem.rate_weight is not None
        self.is_plain = not (self.remembers or self.x_op.any() or self.u_op.any())
        self.m, self.horizon = problem.m, problem.horizon
        self.n = n = problem.n + (problem.m if self.remembers else 0)
        self.E = np.eye(n, problem.n)
        self.A, self.B = self.model(problem.A, problem.B)

        pick = np.eye(n + self.m)
        x, u = pick[: problem.n], pick[n:]
        change = u - pick[problem.n : n] if self.remembers else 0 * u
        self.weight = x.T @ problem.Q @ x + u.T @ problem.R @ u
        if problem.rate_weight is not None:
            self.weight += change.T @ problem.rate_weight @ change
        self.Q, self.N, self.R = self.weight[:n, :n], self.weight[:n, n:], self.weight[n:, n:]

        origin = np.concatenate(problem.operating_point)
        joint = [(np.zeros((0, len(pick))), np.zeros(0))]
        if problem.joint is not None:
            joint.append(_rows(problem.joint, np.vstack([x, u]), origin))
        if problem.rate is not None:
            joint.append(_rows(problem.rate, change, np.zeros(self.m)))
        self._words = Wording(problem.names, origin, problem.n)
        self._joint = ps.Polytope(*map(np.concatenate, zip(*joint, strict=True)))
        self.limits = self.limits_of(problem.X, problem.U)

    # From the user's terms

    def model(self, A: Array, B: Array) -> tuple[Array, Array]:
        """The regulator's matrices for a plant with these."""
        if not self.remembers:
            return A, B
        return block_diag(A, np.zeros((self.m, self.m))), np.vstack([B, np.eye(self.m)])

    def disturbance(self, W: object) -> ps.ConvexSet:
        """A bounded set of disturbances, checked, as it acts on the regulator's state."""
        checked = as_bounded_set(W, "W", self.problem.n)
        return self.E @ checked if self.remembers else checked

    def noise(self, noise: Any) -> Any:
        """A noise as it acts on the regulator's state."""
        return self.E @ noise if self.remembers else noise

    def outputs(self, C: ArrayLike, name: str = "C") -> Array:
        """Rows over the plant's states, checked, as rows over the regulator's."""
        return ps.arguments.as_matrix(C, name, columns=self.problem.n) @ self.E.T

    def feedback(self, K: ArrayLike | None, name: str = "K") -> Array | None:
        """A gain on the plant's states, or on those and the last input, as the regulator's."""
        if K is None:
            return None
        if ps.arguments.as_array(K, name).size == self.m * self.n:
            return ps.arguments.as_matrix(K, name, self.m, self.n)
        return ps.arguments.as_matrix(K, name, self.m, self.problem.n) @ self.E.T

    def quadratic(self, P: ArrayLike | None, name: str = "terminal_cost") -> Array | None:
        """A weight on the plant's states, or on those and the last input, as the regulator's."""
        if P is None:
            return None
        if ps.arguments.as_array(P, name).size == self.n**2:
            return ps.arguments.as_semidefinite(P, name, self.n)
        return self.E @ ps.arguments.as_semidefinite(P, name, self.problem.n) @ self.E.T

    def normals(self, normals: ArrayLike | None) -> ArrayLike | None:
        """A tube's rows. Those given for the plant's states get bounds on the last input too."""
        if normals is None or not self.remembers:
            return normals
        if ps.arguments.as_array(normals, "normals").shape[1:] == (self.n,):
            return normals
        rows = ps.arguments.as_rows(normals, "normals", self.problem.n)[0]
        last = np.eye(self.n)[self.problem.n :]
        return np.vstack([rows @ self.E.T, last, -last])

    def state(self, x: Array, last_input: Array | None = None) -> Array:
        """The regulator's state, or rows of them. The last input defaults to the operating one."""
        if self.is_plain:
            return x
        if not self.remembers:
            return np.asarray(x - self.x_op)
        last = np.zeros((*x.shape[:-1], self.m)) if last_input is None else last_input - self.u_op
        return np.concatenate((x - self.x_op, last), axis=-1)

    def last_input(self, value: ArrayLike | None) -> Array | None:
        """The argument `last_input`, checked."""
        return None if value is None else ps.arguments.as_vector(value, "last_input", self.m)

    def limits_of(self, X: ps.Polytope, U: ps.Polytope) -> Limits:
        """The limits for these sets of the plant's states and inputs, with their rows in order."""
        states, inputs = _rows(X, self.E.T, self.x_op), _rows(U, np.eye(self.m), self.u_op)
        return Limits(ps.Polytope(*states), ps.Polytope(*inputs), self._joint, self._words)

    # Back to the user's terms

    def shown_states(self, S: ps.Polytope) -> ps.Polytope:
        """The plant's states that a set of the regulator's holds, with any last input."""
        S = self.shown_errors(S)
        return S + self.x_op if self.x_op.any() else S

    def shown_inputs(self, S: ps.Polytope) -> ps.Polytope:
        """A set of the regulator's inputs, as one of the plant's."""
        return S + self.u_op if self.u_op.any() else S

    def shown_errors(self, S: ps.Polytope) -> ps.Polytope:
        """A set of differences between states, without the last input."""
        return S.project(range(self.problem.n)) if self.remembers else S

    def shown_limits(self, limits: Limits) -> tuple[ps.Polytope, ps.Polytope]:
        """The X and U of tightened limits, row for row as the problem has them."""
        X = limits.X
        if not self.is_plain:
            rows, bounds = X.inequalities()
            X = ps.Polytope(rows @ self.E, bounds + rows @ self.E @ self.x_op)
        return X, self.shown_inputs(limits.U)

    def shown_gain(self, K: Array) -> Array:
        """A gain, without the columns of the last input if it does not use them."""
        return ps.arguments.as_matrix(K if K[:, self.problem.n :].any() else K @ self.E, "K")

    def shown_weight(self, P: Array) -> Array:
        """A weight, without the rows and columns of the last input if it does not use them."""
        n = self.problem.n
        return ps.arguments.as_matrix(P if P[n:].any() else P[:n, :n], "terminal_cost")


def _rows(S: ps.Polytope, M: Array, origin: Array) -> tuple[Array, Array]:
    """The inequalities on y of `origin + M y in S`, in the order of S's own."""
    rows, bounds = S.inequalities()
    room = bounds - rows @ origin
    return rows @ M, room * (np.abs(room) > _ON_BOUND * (np.abs(rows) @ np.abs(origin)))
