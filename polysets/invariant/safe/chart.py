"""Coordinates in which a plant's plans keep their digits."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space

from polysets.errors import SolverError
from polysets.invariant.safe.plant import Plant
from polysets.kernels.arrays import Array, Halfspaces, product
from polysets.kernels.dynamics.compensated import sharp_product
from polysets.kernels.dynamics.loop import powers_of_two, suited

# A sum this small beside its terms is their rounding.
_CANCELLED = 1e-15


class Chart(NamedTuple):
    """A plant's middle model as `y+ = A y + B v`, about the state and input `origin`.

    `(x, u) = origin + basis (y, v)`, and `y = to_y (x - origin[:n])`.
    """

    plant: Plant
    A: Array
    B: Array
    origin: Array
    basis: Array
    to_y: Array

    @classmethod
    def in_units(cls, plant: Plant, origin: Array, x: Array, u: Array) -> "Chart":
        """Each axis in its own unit. A flat U, which must hold `origin`, leaves fewer inputs."""
        x, u = powers_of_two(x), powers_of_two(u)
        inputs = np.diag(u)
        if plant.U.affine_dim < plant.m:
            across = null_space(plant.U.reduce().A_eq * u)
            inputs = u[:, None] * across if across.size else np.zeros((plant.m, 1))
        A, B = plant.mean_model
        basis = block_diag(np.diag(x), inputs)
        return cls(
            plant, A * x / x[:, None], B @ inputs / x[:, None], origin, basis, np.diag(1 / x)
        )

    def suited_to(self, K: Array) -> "Chart":
        """Coordinates in which the loop under `v = K y` does not grow, if it is stable."""
        with suppress(SolverError):
            loop = suited(self.A + self.B @ K)
            if loop.is_stable and loop.mixes_axes:
                n, B = len(self.A), loop.columns(self.B)
                basis = np.hstack([self.basis[:, :n] @ loop.basis, self.basis[:, n:]])
                A = loop.A - B @ loop.rows(K)
                return Chart(self.plant, A, B, self.origin, basis, loop.inverse @ self.to_y)
        return self

    def model(self, A: Array, B: Array) -> tuple[Array, Array, Array]:
        """One of the plant's models as `A, B, e` of `y+ = A y + B v + e`, with W at its middle."""
        n, middle = len(A), np.hstack(self.plant.mean_model)
        change = self.to_y @ (np.hstack([A, B]) - middle) @ self.basis
        terms = np.hstack([A, B, -np.eye(n), np.eye(n)])
        values = np.concatenate([self.origin, self.origin[:n], self.plant.drift])
        e = self.to_y @ sharp_product(terms, values[:, None])[:, 0]
        return self.A + change[:, :n], self.B + change[:, n:], e

    def on_states(self, rows: Halfspaces) -> Halfspaces:
        """Rows over x and helper variables as rows over y and the same helpers."""
        n = len(self.A)
        return _substituted(rows, self.basis[:n, :n], self.origin[:n])

    def on_inputs(self, rows: Halfspaces) -> Halfspaces:
        """Rows over u and helper variables as rows over v and the same helpers."""
        n = len(self.A)
        return _substituted(rows, self.basis[n:, n:], self.origin[n:])

    def off_chart(self, rows: Halfspaces) -> Halfspaces:
        """The reverse of `on_states`."""
        n = len(self.A)
        moved = _substituted(rows, self.to_y, np.zeros(n))
        return _substituted(moved, np.eye(n), -self.origin[:n])

    def push(self, directions: Array) -> Array:
        """The support of W about its middle, for rows over y."""
        pulled = directions @ self.to_y
        return np.asarray(self.plant.push(pulled) - pulled @ self.plant.drift)


def _substituted(rows: Halfspaces, M: Array, offset: Array) -> Halfspaces:
    """Put `M y + offset` for the first variables. Small entries may be all that a thin set has."""

    def put(A: Array, b: Array) -> tuple[Array, Array]:
        shifted = product(np.column_stack([b, A[:, : len(M)]]), np.append(1.0, -offset), _CANCELLED)
        return np.hstack([product(A[:, : len(M)], M, _CANCELLED), A[:, len(M) :]]), shifted

    return Halfspaces(*put(rows.A, rows.b), *put(rows.A_eq, rows.b_eq))
