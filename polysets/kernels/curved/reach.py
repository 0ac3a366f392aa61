"""How far `M u + w` gets from the origin, for u in the unit ball and w in a set.

In an ellipsoid's own coordinates, it is invariant just if that is at most 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize_scalar

from polysets.errors import SolverError
from polysets.kernels.arrays import Array, Oracle, nonzero, row_norms, signed_axes, unit_rows
from polysets.kernels.solvers.cone import ConeProgram
from polysets.kernels.tolerances import ROUNDING

# Ten are usual. The value is an upper bound after any number.
_MAX_NEWTON_STEPS = 100

# The ascent gains digits at a steady rate, and most starts settle in ten steps.
_MAX_ASCENTS = 200
_RANDOM_STARTS = 32

# Past this many ellipsoids in a sum, or axes, a cone program for their weights takes many seconds.
_MAX_WEIGHTS, _MAX_AXES = 300, 40

# Weights are searched as logits within this, which spans every ratio that floats can tell.
_LOGIT = 36.0

# Each search of the logit is good to this share of its span. The second spans what the first left.
_SEARCHED, _SECOND_SPAN = 1e-8, 1e-4

# The worst direction lies near the plane of the two longest axes, and so many turns cover that.
_TURNS = 16


def farthest(M: Array, shifts: Array) -> tuple[Array, Array]:
    """For each row w, the largest `|M u + w|` over the unit ball, and the u that attains it.

    The value is that of the trust-region problem's dual, so it errs upward.
    """
    left, lengths, right = np.linalg.svd(M, full_matrices=False)
    pulls, gaps = shifts @ left * lengths, lengths[0] ** 2 - lengths**2
    # Newton's method on 1 / |u| climbs to the multiplier from below (More and Sorensen 1983).
    multiplier = np.maximum(np.abs(pulls) - gaps, 0.0).max(axis=1)
    for _ in range(_MAX_NEWTON_STEPS):
        used, scales = multiplier, nonzero(gaps + multiplier[:, None])
        u = pulls / scales
        length = row_norms(u)
        if length.max() <= 1 + ROUNDING:
            break
        slope = nonzero((u**2 / scales).sum(axis=1))
        multiplier = multiplier + np.maximum(length - 1, 0.0) * length**2 / slope
    values = np.sqrt((shifts**2).sum(axis=1) + lengths[0] ** 2 + used + (pulls * u).sum(axis=1))
    u /= np.maximum(length, 1.0)[:, None]
    # Where w does not pull along the longest axis, that axis takes the length that is left.
    u[:, 0] = np.copysign(np.sqrt(np.maximum(0.0, 1 - (u[:, 1:] ** 2).sum(axis=1))), u[:, 0])
    return values, u @ right


def ascend(M: Array, maximize: Oracle, hints: Array) -> Array:
    """A direction whose support point w makes `|M u + w|` large: the best of many local searches.

    Each takes the best u for its w, and then the best w along `M u + w`. `hints` are more starts.
    """
    axes = np.linalg.svd(M)[0].T
    spread = np.random.default_rng(0).normal(size=(_RANDOM_STARTS, len(M)))
    directions = np.vstack([axes, -axes, signed_axes(len(M)), hints, -hints, spread])
    best = np.full(len(directions), -np.inf)
    for _ in range(_MAX_ASCENTS):
        tried, shifts = directions, maximize(directions)[1]
        values, u = farthest(M, shifts)
        if (values <= best + ROUNDING).all():
            break
        directions, best = unit_rows(u @ M.T + shifts), values
    return np.asarray(tried[values.argmax()])


def bound_for_sum(M: Array, center: Array, factors: Sequence[Array]) -> tuple[float, Array]:
    """An upper bound for w in a sum of ellipsoids about `center`, and directions that come near it.

    For weights p that sum to 1, the shape `sum(G G' / p)` holds the sum of the `G u`. With one
    factor, the best weights give the exact value, unless that is off centre in the plane.
    """
    factors = [G for G in factors if G.any()] or [np.zeros((len(M), 1))]
    weights = _weights(M, center, factors) if len(factors) > 1 else np.ones(1)
    N = np.hstack([G / np.sqrt(p) for G, p in zip(factors, weights, strict=True)])

    def around(logit: float) -> Array:
        return np.hstack([M * np.sqrt(1 + np.exp(logit)), N * np.sqrt(1 + np.exp(-logit))])

    def bound(logit: float) -> float:
        return float(farthest(around(logit), center[None])[0][0])

    # The least value is often at a kink, where only a second search about the first is sharp.
    best = 0.0
    for span in (_LOGIT, _SECOND_SPAN):
        found = minimize_scalar(
            lambda step, start=best: bound(start + step),
            bounds=(-span, span),
            method="bounded",
            options={"xatol": _SEARCHED * span},
        )
        best += found.x
    first, second = np.linalg.svd(around(best))[0].T[[0, min(1, len(M) - 1)]]
    turns = np.linspace(0, np.pi, _TURNS, endpoint=False)
    return bound(best), np.outer(np.cos(turns), first) + np.outer(np.sin(turns), second)


def _weights(M: Array, center: Array, factors: Sequence[Array]) -> Array:
    """The factors' weights that leave the most room in the unit ball, or else a plain guess."""
    parts = [*factors, center[:, None]] if center.any() else list(factors)
    values, vectors = np.linalg.eigh(np.eye(len(M)) - M @ M.T)
    sizes = np.array([np.linalg.norm(G) for G in parts])
    if values[0] > 0 and len(parts) <= _MAX_WEIGHTS and len(M) <= _MAX_AXES:
        # Measured against the room that M leaves, a slow loop's program has data of size 1.
        whiten, rate = (vectors / np.sqrt(values)).T, values[0]
        sizes = np.array([np.linalg.norm(whiten @ G, 2) for G in parts]) / np.sqrt(rate)
        guess = sizes / sizes.sum()
        shapes = np.array([whiten @ G @ G.T @ whiten.T for G in parts])
        shapes /= rate / (1 + rate) * guess[:, None, None]
        loop = rate * whiten @ M @ M.T @ whiten.T
        program = ConeProgram()
        b, q = program.variable(), program.variable(len(parts))
        program.require(
            "semidefinite", lambda y: np.eye(len(M)) - y[b] * loop - np.tensordot(y[q], shapes, 1)
        )
        spare = program.variable()
        require_weights(program, b, q, guess, rate, spare)
        with suppress(SolverError):
            found = program.maximize(lambda y: y[spare])
            if np.isfinite(found.value):
                sizes = guess / np.maximum(found.point[q], ROUNDING)
    return np.asarray(sizes[: len(factors)] / sizes[: len(factors)].sum())


def require_weights(
    program: ConeProgram, b: Array, q: Array, guess: Array, rate: float, spare: Array | None = None
) -> None:
    """Keep `1 / (1 + rate b)`, `share spare` and each `share guess / q` within a sum of 1.

    Here `share = rate / (1 + rate)`. What the first weight leaves is `share` times a harmonic mean
    of b and 1, so every term is of size 1, from the slowest loop to a deadbeat one.
    """
    p, squares, mean = program.variable(len(q)), program.variable(2), program.variable()

    def cones(y: Array) -> Array:
        first, second = np.r_[y[p], y[squares]], np.r_[y[q], y[b], 1.0]
        root = np.r_[np.ones(len(q)), y[mean], y[mean]]
        return np.column_stack([first + second, first - second, 2 * root])

    def sums(y: Array) -> Array:
        used = guess @ y[p] + (0.0 if spare is None else y[spare])
        return np.asarray(y[mean] - np.array([used, y[squares] @ [1, rate] / (1 + rate)]))

    program.require("second_order", cones)
    program.require("nonnegative", sums)
