"""The nominal trajectory and its cost as linear maps of the QP's variables and parameters."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

import polysets as ps
from controllers.checks import Array
from controllers.problem.problem import Problem

# A singular cost leaves a free initial state undecided. Directions across the tube that weigh less
# than this share of the heaviest one are given that weight, which draws them to the tube's middle.
_TIE_BREAK = 1e-8


class SteadyStates(NamedTuple):
    """The steady states `(states @ s, inputs @ s)` among which a tracking QP chooses.

    The choice costs `(s - target)' weight (s - target)`, with a positive definite weight.
    """

    states: Array
    inputs: Array
    weight: Array


class Prediction:
    """Maps of the vector (variables, initial state, measured state, target, 1).

    The variables are the corrections c of `v = K z + c`, the steady state, and the place of the
    state within the tube. Powers of the stable `A + B K` stay small where those of A would not.
    """

    def __init__(
        self,
        problem: Problem,
        K: Array,
        P: Array,
        tube: ps.Polytope | None,
        steady: SteadyStates,
        noise_mean: Array | None,
    ) -> None:
        n, m, N = problem.n, problem.m, problem.horizon
        low, high = (np.zeros(n), np.zeros(n)) if tube is None else tube.bounds()
        self.tube_widths = (high - low) / 2
        across = np.diag(self.tube_widths)[:, self.tube_widths > 0]
        sizes = [N * m, len(steady.weight), across.shape[1], n, n, len(steady.weight), 1]
        c, s, place, start, measured, target, one = np.split(
            np.eye(sum(sizes)), np.cumsum(sizes)[:-1]
        )
        self.variables = sum(sizes[:3])
        self.one, self.tube_error = one[0], across @ place + np.outer((high + low) / 2, one)

        closed = problem.A + problem.B @ K
        c = c.reshape(N, m, -1)
        z = [start - self.tube_error - steady.states @ s]
        for k in range(N):
            z.append(closed @ z[k] + problem.B @ c[k])
        costed = np.array(z)
        self.states = costed + steady.states @ s
        self.inputs = K @ costed[:-1] + c + steady.inputs @ s
        self.terminal = np.vstack([z[N], s])
        self.steady_state = steady.states @ s
        error = measured - self.states[0]
        self.outcome = np.vstack([self.inputs[0] + K @ error, self.states[1]])

        if noise_mean is not None:
            for k in range(N + 1):
                costed[k] += error
                error = closed @ error + np.outer(noise_mean, one)
        self._terms = [
            (costed[:-1], problem.Q),
            (K @ costed[:-1] + c, problem.R),
            (costed[-1:], P),
            ((s - target)[None], steady.weight),
        ]
        # The cost of moving a state across the tube sets the scale where states cost nothing.
        speeds = problem.B**2 @ (1 / np.diag(problem.R))
        crossed = (speeds > 0) & (self.tube_widths > 0)
        self._least_effort = min(self.tube_widths[crossed] ** 2 / speeds[crossed], default=0.0)
        self._corrections, self._places = slice(N * m), slice(sum(sizes[:2]), self.variables)

    def cost(self, point: Array) -> float:
        """The objective at one value of the vector."""
        values = [(maps @ point, weight) for maps, weight in self._terms]
        return float(sum(np.sum(value @ weight * value) for value, weight in values))

    def whitening(self) -> tuple[Array, Array]:
        """New variables y, in which the cost is `|y - optimum @ parameters|^2` plus a constant.

        Returns the triangular map from y to the variables, and `optimum`.
        """
        count, size, places = self.variables, len(self.one), self._places
        H = np.zeros((size, size))
        for maps, weight in self._terms:
            H += maps.reshape(-1, size).T @ (weight @ maps).reshape(-1, size)
        if places.stop > places.start:
            c = self._corrections
            coupling = solve_triangular(np.linalg.cholesky(H[c, c]), H[c, places], lower=True)
            values, vectors = np.linalg.eigh(H[places, places] - coupling.T @ coupling)
            floor = _TIE_BREAK * (max(np.diag(H)[places].max(), self._least_effort) or 1.0)
            H[places, places] += vectors * np.maximum(floor - values, 0) @ vectors.T
        inverse = solve_triangular(np.linalg.cholesky(H[:count, :count]), np.eye(count), lower=True)
        return inverse.T, -inverse @ H[:count, count:]
