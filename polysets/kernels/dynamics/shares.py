"""The shares of the constraints that a gain's tube takes, and a descent on the largest.

A share is the series `sum(h_W(f (A + B K)^t))` for a row `f x <= 1`, with `f = e K` for a row
`e u <= 1`. Its terms come by doubling, and its gradient by running the doubling backward. Late
terms are sampled ever more thinly, so a slow loop costs little more than a quick one. That makes
the values estimates, good for steering: whoever returns a gain judges it by the exact series.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from polysets.errors import PolysetsError
from polysets.kernels.arrays import Array, largest_products, nonzero, row_norms, unit_rows
from polysets.kernels.dynamics.compensated import sharp_product
from polysets.kernels.dynamics.loop import suited
from polysets.kernels.dynamics.stable import summed_factor
from polysets.kernels.solvers.descent import descend

# About so many multiplications go to each entry of a sampled term, and to each of BFGS's matrix.
_PER_TERM, _PER_UPDATE = 8.0, 10

# A descent ends when it gains less than this share of what the soft maximum is off by.
_WORTHWHILE = 0.01


class Stage(NamedTuple):
    """A descent on a soft maximum that is off by about `1 / sharpness`.

    Each doubling of time gets at most `samples` terms, and the descent at most `calls` values.
    """

    sharpness: float
    samples: int
    calls: int


# Every start gets the rough stage, and the best of them gets the others in turn.
_ROUGH = Stage(50.0, 32, 120)
_FINE = (Stage(300.0, 32, 300), Stage(3000.0, 64, 300), Stage(3000.0, 256, 100))

# One descent may take this many multiplications. If that buys too few values, it is left out.
_MAX_EFFORT, _MIN_CALLS = 2e9, 10

# The series ends when the powers are below the first, and a trial gain is dropped at the second.
_DECAYED, _GROWN = 1e-5, 1e6

# This many doublings span the longest series that the exact margins are summed for.
_MAX_DOUBLINGS = 23

# The share is traded against the loop's time constant at this rate, in their logarithms. Without
# it, a mode that no constraint sees would drift toward the unit circle for next to no gain.
_PRICE_OF_SLOWNESS = 5e-3

# The inputs count as a disturbance of this size beside W, so that the coordinates stay solid.
_STIRRING = 1e-2


class Disturbance(NamedTuple):
    """`center`, plus the hull of `points`, a segment for each row, and an ellipsoid per factor."""

    center: Array
    points: Array
    segments: Array
    factors: list[Array]

    @property
    def spread(self) -> Array:
        """Columns whose span and size are those of the set."""
        points = self.points.T / np.sqrt(max(1, len(self.points)))
        return np.hstack([self.center[:, None], points, self.segments.T, *self.factors])

    def mapped(self, M: Array) -> Disturbance:
        """The image under M."""
        center, points, segments = (sharp_product(M, np.atleast_2d(rows).T).T for rows in self[:3])
        return Disturbance(center[0], points, segments, [sharp_product(M, G) for G in self.factors])

    def farthest(self, directions: Array) -> Array:
        """Support points, measured from the centre."""
        found = np.sign(directions @ self.segments.T) @ self.segments
        if len(self.points):
            found += self.points[largest_products(directions, self.points)[1]]
        for G in self.factors:
            found += unit_rows(directions @ G) @ G.T
        return np.asarray(found)


class Plant(NamedTuple):
    """`x+ = A x + B u + w`, with the constraints `state_rows x <= 1` and `input_rows u <= 1`."""

    A: Array
    B: Array
    W: Disturbance
    state_rows: Array
    input_rows: Array


def best_gains(plant: Plant, starts: Sequence[Array]) -> list[Array]:
    """The gain that the descents end at, and the best start, in case the estimates misled them."""
    rows, dim = len(plant.state_rows) + len(plant.input_rows), len(plant.A)
    per_sample = _PER_TERM * rows * dim * (dim + plant.W.spread.shape[1])

    def estimate(K: Array) -> float:
        with suppress(PolysetsError):
            return _Neighbourhood(plant, K).share(_FINE[-1].samples)
        return np.inf

    def improved(K: Array, stage: Stage) -> Array:
        calls = int(_MAX_EFFORT / (stage.samples * per_sample + _PER_UPDATE * K.size**2))
        if calls >= _MIN_CALLS:
            with suppress(PolysetsError):
                stage = stage._replace(calls=min(calls, stage.calls))
                return _Neighbourhood(plant, K).improved(stage)
        return K

    start = min(starts, key=estimate)
    K = min([start, *(improved(K, _ROUGH) for K in starts)], key=estimate)
    for stage in _FINE:
        K = min(improved(K, stage), K, key=estimate)
    return [K, start]


class _Neighbourhood:
    """The gains near a stabilising one, in coordinates where its tube is round."""

    def __init__(self, plant: Plant, K: Array) -> None:
        self._K, self._input_rows = K, plant.input_rows
        closed, spread = plant.A + plant.B @ K, plant.W.spread
        loop = suited(closed)
        pushes, inputs = loop.columns(spread), loop.columns(plant.B)
        stirring = np.hstack([inputs / nonzero(row_norms(inputs.T)), _STIRRING * np.eye(len(K.T))])
        stirring *= _STIRRING * np.linalg.norm(pushes)
        root = summed_factor(loop.A, np.hstack([pushes, stirring]))
        root = np.asarray(np.linalg.qr(root.T, mode="r")).T
        whiten = np.linalg.inv(root)
        self._inverse, self._A = whiten @ loop.inverse, whiten @ loop.A @ root
        self._W = plant.W.mapped(loop.inverse).mapped(whiten)
        self._state_rows, self._gain = loop.rows(plant.state_rows) @ root, loop.rows(K) @ root
        # A step of length 1 changes the loop by about as much as it decays along that input.
        inputs = whiten @ inputs
        settled = np.linalg.solve(np.eye(len(self._A)) - self._A, inputs)
        self._units = 1 / nonzero(np.maximum(row_norms(settled.T), row_norms(inputs.T)))
        self._B = inputs * self._units

    def share(self, samples: int) -> float:
        """The estimate of the largest share at the gain itself."""
        terms = self._terms(np.zeros(self._K.shape), samples)
        return np.inf if terms is None else float(terms.shares.max())

    def improved(self, stage: Stage) -> Array:
        """A gain with a lower soft maximum of the shares."""
        sharpness, samples, calls = stage
        scale = self.share(samples)
        if not 0 < scale < np.inf:
            return self._K

        def objective(step: Array) -> tuple[float, Array]:
            terms = self._terms(step.reshape(self._K.shape), samples)
            if terms is None:
                return np.inf, step
            scores = sharpness * terms.shares / scale
            soft = np.logaddexp.reduce(scores)
            rows, loop = terms.gradient(np.exp(scores - soft) / scale, _PRICE_OF_SLOWNESS)
            direct = (self._input_rows * self._units).T @ rows[len(self._state_rows) :]
            value = soft / sharpness + _PRICE_OF_SLOWNESS * np.log(terms.slowness)
            return float(value), (self._B.T @ loop + direct).ravel()

        step = descend(objective, np.zeros(self._K.size), _WORTHWHILE / sharpness, calls)
        change = self._units[:, None] * step.reshape(self._K.shape)
        return np.asarray(self._K + sharp_product(change, self._inverse))

    def _terms(self, step: Array, samples: int) -> _Terms | None:
        powers = [self._A + self._B @ step]
        while (size := np.abs(powers[-1]).max()) > _DECAYED or len(powers) == 1:
            if size > _GROWN or len(powers) > _MAX_DOUBLINGS:
                return None
            powers.append(powers[-1] @ powers[-1])
        inputs = self._input_rows @ (self._gain + self._units[:, None] * step)
        return _Terms(np.vstack([self._state_rows, inputs]), powers[:-1], self._W, samples)


class _Terms:
    """The series of each row, from `A, A^2, A^4` and so on."""

    def __init__(self, rows: Array, powers: list[Array], W: Disturbance, samples: int) -> None:
        self._rows, self._powers = rows, powers
        self._settling = np.linalg.inv(np.eye(len(W.center)) - powers[0])
        self._rest = self._settling @ W.center
        self._first = self._rest + W.farthest(rows)
        self.shares = (rows * self._first).sum(axis=1)
        self.slowness = 1 + sum(2.0**j * (power**2).sum() for j, power in enumerate(powers))
        # A grid holds `rows A^t` at even steps from t = 0. Each power doubles the time it spans.
        self._levels: list[tuple[Array, Array]] = []
        grid, stride = rows[None], 1.0
        for power in powers:
            later = grid.reshape(-1, len(power)) @ power
            later, points = (
                later.reshape(grid.shape),
                stride * W.farthest(later).reshape(grid.shape),
            )
            self.shares += np.einsum("tij,tij->i", later, points)
            self._levels.append((grid, points))
            grid = np.concatenate([grid, later])
            if len(grid) > samples:
                grid, stride = grid[::2], 2 * stride

    def gradient(self, weights: Array, price: float) -> tuple[Array, Array]:
        """That of `weights @ shares + price log(slowness)`, in the rows and in A."""
        dim, weights = len(self._rest), weights[:, None]
        of_grid, of_power = np.zeros((0, *self._rows.shape)), np.zeros((dim, dim))
        for j in reversed(range(len(self._powers))):
            (grid, points), power = self._levels[j], self._powers[j]
            of_both = np.zeros((2 * len(grid), *self._rows.shape))
            if len(of_grid):
                of_both[:: len(of_both) // len(of_grid)] = of_grid
            of_later = (of_both[len(grid) :] + weights * points).reshape(-1, dim)
            of_grid = of_both[: len(grid)] + (of_later @ power.T).reshape(grid.shape)
            of_power = of_power @ power.T + power.T @ of_power + grid.reshape(-1, dim).T @ of_later
            of_power += price * 2.0 ** (j + 1) / self.slowness * power
        of_rest = np.outer((weights * self._rows).sum(axis=0) @ self._settling, self._rest)
        return of_grid[0] + weights * self._first, of_power + of_rest
