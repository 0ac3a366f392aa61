"""A primal active-set method: slow, but at ease with thin feasible sets and singular costs.

It minimises `x' diag(h) x / 2 + g x` over `G x <= d`. The caller checks the answer.
"""

import numpy as np
from scipy.linalg import qr, qr_delete, qr_insert
from scipy.linalg.lapack import dtrtrs

from controllers.checks import Array

# A unit row this close to the span of the active ones depends on them.
_DEPENDENT = 1e-13

# The same for rows that are only guessed to be active, where a doubtful one is better left out.
_DOUBTFUL = 1e-10

# A direction in which the root of the curvature is below this is flat.
FLAT = 1e-8

# A slope or a multiplier below this share of the gradient's terms is rounding.
_LEVEL = 1e-12


class UnboundedError(Exception):
    """The cost falls for ever along `ray`."""

    def __init__(self, ray: Array) -> None:
        self.ray = ray


class Face:
    """Independent rows of G that hold with equality. Vectors may be the columns of a matrix."""

    def __init__(self, G: Array, lengths: Array, h: Array, rows: Array) -> None:
        self.G, self.lengths, self.h = G, lengths, h
        self._Q, self._R = qr((G[rows] / lengths[rows, None]).T)
        self.rows: list[int] = rows.tolist()
        if len(rows) > len(h) or (np.abs(np.diag(self._R)) < _DOUBTFUL).any():
            self._Q, self._R, self.rows = np.eye(len(h)), np.zeros((len(h), 0)), []
            for row in rows:
                if np.linalg.norm(G[row] @ self._Q[:, len(self.rows) :]) > _DOUBTFUL * lengths[row]:
                    self.add(int(row))

    def add(self, row: int) -> None:
        """Take in one more row."""
        column = self.G[row] / self.lengths[row]
        if self.rows:
            self._Q, self._R = qr_insert(
                self._Q, self._R, column, len(self.rows), "col", check_finite=False
            )
        else:
            self._Q, self._R = qr(column[:, None])
        self.rows.append(row)

    def drop(self, place: int) -> None:
        """Let go of the row at this place."""
        self._Q, self._R = qr_delete(self._Q, self._R, place, which="col", check_finite=False)
        del self.rows[place]

    def onto(self, x: Array, d: Array) -> Array:
        """The nearest point of the face. The second pass removes the rounding of the first."""
        count, rows = len(self.rows), self.G[self.rows]
        for _ in range(2 if count else 0):
            missing = ((d[self.rows] - rows @ x).T / self.lengths[self.rows]).T
            x = x + self._Q[:, :count] @ self._solved(missing, transposed=True)
        return x

    def step(self, x: Array, g: Array) -> tuple[Array, Array]:
        """The shortest step to the least cost on the face, and the slope that is left, downhill."""
        Z, h = self._Q[:, len(self.rows) :], self.h
        if h.min(initial=1.0) == 1:
            return -Z @ (Z.T @ (x + g)), np.zeros_like(x)
        curved, root = h > 0, np.sqrt(h[h > 0])
        left, values, right = np.linalg.svd(root[:, None] * Z[curved], full_matrices=False)
        left, right, values = left[:, values > FLAT], right[values > FLAT], values[values > FLAT]
        slope = Z[~curved].T @ g[~curved]
        residual = (root * x[curved].T + g[curved].T / root).T
        along = ((left.T @ residual).T / values + (right @ slope).T / values**2).T
        return -Z @ (right.T @ along), -Z @ (slope - right.T @ (right @ slope))

    def weights(self, x: Array, g: Array) -> Array:
        """The multipliers of the rows at unit length."""
        return self._solved(
            -self._Q[:, : len(self.rows)].T @ ((self.h * x.T).T + g), transposed=False
        )

    def _solved(self, values: Array, *, transposed: bool) -> Array:
        if not self.rows:
            return values
        R = self._R[: len(self.rows)]
        return np.asarray(dtrtrs(R, values, trans=transposed)[0])


def descend(face: Face, d: Array, g: Array, x: Array) -> tuple[Array, Array]:
    """The optimum and its multipliers, from a feasible x on this face, which follows."""
    G, lengths, h, multipliers, stalls = face.G, face.lengths, face.h, np.zeros(len(d)), 0
    price = np.linalg.norm(g[h == 0])
    for _ in range(50 * len(x) + 100):
        step, ray = face.step(x, g)
        is_ray = np.linalg.norm(ray) > _LEVEL * price
        step = ray if is_ray else step
        approach = G @ step
        approach[face.rows] = 0.0
        ahead = np.flatnonzero(approach > _DEPENDENT * np.linalg.norm(step) * lengths)
        shares = np.maximum((d - G @ x)[ahead], 0) / approach[ahead]
        if is_ray and not len(ahead):
            raise UnboundedError(ray)
        if is_ray or shares.min(initial=1) < 1:
            # Many rows that meet in one point can make the method cycle.
            stalls = 0 if shares.min() > 0 else stalls + 1
            if stalls > 2 * len(x) + 20:
                break
            face.add(int(ahead[shares.argmin()]))
            x = x + shares.min() * step
            continue
        x = face.onto(x + step, d)
        weights = face.weights(x, g)
        if weights.min(initial=0.0) >= -_LEVEL * (np.linalg.norm(x) + np.linalg.norm(g)):
            multipliers[face.rows] = np.maximum(weights, 0.0) / lengths[face.rows]
            break
        face.drop(int(weights.argmin()))
    return x, multipliers
