"""The steady states of a plant, and the one that a set point asks for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import qr

import polysets as ps
from controllers.checks import Array, as_definite
from controllers.errors import DesignError
from controllers.problem.regulator import Regulator
from controllers.program.program import Program

# By default an offset costs at least this many times the effort of removing it.
_OFFSET_FACTOR = 100.0

# Steady states with one output are told apart by this share of the least offset weight.
_TIE_BREAK = 1e-6

# A number this small against the terms that gave it is zero.
_ROUNDING = 1e-13

# An output direction with less than this share of the largest steady gain cannot be moved.
_RANK = 1e-7

# A steady state that costs nothing is given this share of the effort of the others.
_LEAST_EFFORT = 1e-10


class SteadyStates(NamedTuple):
    """The steady states `(states @ s, inputs @ s)` among which a tracking QP chooses.

    They count from the operating point. The choice costs `(s - target)' weight (s - target)`,
    with a positive definite weight.
    """

    states: Array
    inputs: Array
    weight: Array


def steady_maps(plant: Regulator, P: Array) -> tuple[Array, Array]:
    """The maps from s to all steady states and inputs, where s is m of their own entries.

    Entries such as speeds come out as exactly 0, so that rounding bounds no free direction.
    """
    problem, units = plant.problem, _natural_units(plant, P)
    n, m = problem.n, problem.m
    drift = np.hstack([problem.A - np.eye(n), problem.B]) * units / units[:n, None]
    solved, free = np.split(qr(drift, mode="r", pivoting=True)[1], [n])
    basis = np.zeros((n + m, m))
    basis[free], basis[solved] = np.eye(m), -np.linalg.solve(drift[:, solved], drift[:, free])
    basis[np.abs(basis) < _ROUNDING * np.abs(basis).max(axis=0)] = 0.0
    basis *= units[:, None] / units[free]
    # At rest, the last input is the input.
    return basis[: plant.n], basis[n:]


def _natural_units(plant: Regulator, P: Array) -> Array:
    """The amount of each of the plant's states and inputs that costs about 1."""
    A, B, seen = plant.problem.A, plant.problem.B, plant.problem.Q
    prices = np.where(np.diag(plant.R) > 0, np.diag(plant.R), np.diag(plant.B.T @ P @ plant.B))
    u = 1 / np.sqrt(np.where(prices > 0, prices, 1.0))
    A, moved = A / max(np.abs(np.linalg.eigvals(A)).max(), 1.0), (B * u) @ (B * u).T
    for _ in range(len(A).bit_length()):
        seen, moved, A = seen + A.T @ seen @ A, moved + A @ moved @ A.T, A @ A
    weight, reach = np.diag(seen), np.diag(moved)
    squares = np.divide(1, weight, out=np.where(reach > 0, reach, 1.0), where=weight > 0)
    return np.append(np.sqrt(squares), u)


class Targets:
    """The offset cost as `(s - target)' weight (s - target)`, and the target of each set point.

    It works on t, with `s = basis @ t`, whose length is the effort of reaching s. So nothing
    depends on the units of states and inputs. Only the first entries of t move the outputs.
    """

    def __init__(
        self,
        plant: Regulator,
        P: Array,
        C: Array,
        M_z: Array,
        M_v: Array,
        admissible: ps.Polytope,
        offset_cost: ArrayLike | None,
    ) -> None:
        size = len(C)
        T = np.eye(size) if offset_cost is None else as_definite(offset_cost, "offset_cost", size)
        outputs = C @ M_z
        outputs[np.abs(outputs) < _ROUNDING * (np.abs(C) @ np.abs(M_z))] = 0.0
        if not outputs.any():
            raise DesignError(
                "C x is 0 in every steady state, so it cannot follow a set point. "
                "Choose outputs that can rest at other values, such as positions."
            )
        L = _root(M_z.T @ P @ M_z + M_v.T @ plant.problem.R @ M_v)
        root = np.linalg.cholesky(T).T
        left, gains, right = np.linalg.svd(root @ outputs @ np.linalg.inv(L).T)
        self._rank = rank = int(np.sum(gains > _RANK * gains[0]))
        factor = _OFFSET_FACTOR / gains[rank - 1] ** 2 if offset_cost is None else 1.0
        weights = np.full(plant.m, _TIE_BREAK * gains[rank - 1] ** 2)
        weights[:rank] = gains[:rank] ** 2
        self.offset_cost = factor * T
        self.weight = factor * (L @ right.T * weights) @ right @ L.T

        self._basis = np.linalg.solve(L.T, right.T)
        self._from_output = (left[:, :rank] / gains[:rank]).T @ root
        self._states, self._inputs = M_z @ self._basis, M_v @ self._basis
        self._from_state = self._states.T @ P
        self._admissible = admissible.preimage(self._basis)
        self._nearest = qp = Program()
        self._t = qp.variable(plant.m)
        qp.minimize(self._t[:rank] - qp.parameter("wanted", rank), weights[:rank] / weights[0])
        qp.require(self._t, self._admissible)

    def for_output(self, output: Array) -> Array:
        """The s with this output, or the nearest.

        What the output leaves open is taken from the best admissible steady state. The small
        weight on that part then pulls towards it, and never against the output.
        """
        rank, t = self._rank, np.zeros(len(self._basis))
        t[:rank] = self._from_output @ output
        rows, bounds = self._admissible.inequalities()
        if rank < len(t) and (rows @ t > bounds).any():
            best = self._nearest.solve(wanted=t[:rank])[self._t]
            moves = np.abs(rows) > _RANK * np.abs(rows).max(axis=1, keepdims=True)
            as_good = ps.Polytope((rows * moves)[:, rank:], np.maximum(bounds - rows @ best, 0.0))
            t[rank:] = best[rank:] + as_good.nearest_point(-best[rank:])
        return np.asarray(self._basis @ t)

    def nearest_to_state(self, x: Array) -> tuple[Array, Array]:
        """The admissible steady state and input that take the least effort to reach from x."""
        t = self._admissible.nearest_point(self._from_state @ x)
        return self._states @ t, self._inputs @ t


def _root(effort: Array) -> Array:
    """The Cholesky factor of a semidefinite matrix, made definite in any units."""
    diagonal = np.diag(effort)
    floor = _LEAST_EFFORT * np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)
    return np.linalg.cholesky(effort + np.diag(floor))
