"""A sampled check of the chance that a set keeps the state."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from polysets.arguments import as_array, as_count, as_matrix, as_risk, as_rows
from polysets.errors import ArgumentError
from polysets.invariant.inputs import as_noisy_system
from polysets.kernels.arrays import Array, distinct_rows, nonzero, row_norms, signed_axes
from polysets.noise.moments import Noise
from polysets.sets.algebra import as_set
from polysets.sets.convex_set import ConvexSet, Seed
from polysets.sets.interface import has_cheap_rows, magnitude, maximize
from polysets.sets.polytope import Polytope

# Each start costs a membership test of every run at every step.
_MAX_STARTS = 16

# A start matters most before the noise has mixed, so only this many steps rank the starts.
_EARLY_STEPS = 5

# A set without cheap rows is probed along its axes and in this many other directions.
_PROBES = 200

# Starts that agree to this many digits of the set's size are one.
_DIGITS = 6

# Stands in for a deviation of zero, so that a face which no noise reaches ranks by its sign.
_NO_DEVIATION = 1e-100


@dataclass(frozen=True, eq=False)
class LevelEstimate:
    """The lowest share of runs inside the set, over all starts and steps, and where it was.

    The true lowest chance from these starts lies between `lower` and `upper` at the stated
    confidence. `by_step[k]` is the lowest share at step `k + 1`.
    """

    level: float
    lower: float
    upper: float
    start: Array
    step: int
    by_step: Array


def binomial_bounds(
    count: ArrayLike, trials: int, *, confidence: float = 0.95
) -> tuple[Array, Array]:
    """Exact two-sided bounds (Clopper and Pearson) on a chance seen `count` times in `trials`.

    >>> import polysets as ps
    >>> float(ps.binomial_bounds(0, 100)[1].round(4))
    0.0362
    """
    seen, trials = as_array(count, "count"), as_count(trials, "trials", 1)
    if ((seen < 0) | (seen > trials)).any():
        raise ArgumentError(f"count must lie between 0 and trials, which is {trials}.")
    tail = (1 - as_risk(confidence, "confidence")) / 2
    lower = betaincinv(nonzero(seen), trials - seen + 1, tail)
    upper = betaincinv(seen + 1, nonzero(trials - seen), 1 - tail)
    return np.where(seen == 0, 0.0, lower), np.where(seen == trials, 1.0, upper)


def estimate_probability_level(
    A: ArrayLike,
    S: ConvexSet,
    noise: Noise,
    *,
    steps: int = 20,
    runs: int = 10_000,
    starts: ArrayLike | None = None,
    sampler: Callable[[np.random.Generator, int], ArrayLike] | None = None,
    confidence: float = 0.95,
    seed: Seed = None,
) -> LevelEstimate:
    """Estimate the chance that `x+ = A x + w` is in `S` at each step, from its worst starts.

    By default the starts are the 16 points of `S` that the dynamics bring nearest to its boundary,
    counted in standard deviations. Draws are Gaussian with the noise's moments, unless
    `sampler(rng, count)` gives rows of another kind. This can refute a level, but not prove one.
    """
    A, noise = as_noisy_system(A, noise)
    dim = len(A)
    S = as_set(S, "S", dim)
    if S.is_empty:
        raise ArgumentError("A probability level needs a set with a point in it, and S is empty.")
    if starts is None and not S.is_bounded:
        raise ArgumentError(
            "Finding the worst starts needs a bounded set. Bound S, or give starts."
        )
    steps, runs = as_count(steps, "steps", 1), as_count(runs, "runs", 1)
    confidence, rng = as_risk(confidence, "confidence"), np.random.default_rng(seed)
    if starts is None:
        starts = _worst_starts(A, S, noise, steps)
    first = as_rows(starts, "starts", dim)[0]
    if not len(first):
        raise ArgumentError("starts must hold at least one state.")
    inside = np.empty((steps, len(first)))
    free, driven = first, np.zeros((runs, dim))
    for k in range(steps):
        draws = noise.sample(runs, seed=rng) if sampler is None else sampler(rng, runs)
        free, driven = free @ A.T, driven @ A.T + as_matrix(draws, "The sampler's draws", runs, dim)
        inside[k] = [np.count_nonzero(S.contains(driven + x)) for x in free]
    step, start = divmod(int(inside.argmin()), len(first))
    # The lowest of many counts is low by chance alone, so the bounds hold for all of them at once.
    joint = 1 - (1 - confidence) / inside.size
    lower, upper = binomial_bounds(inside.min(), runs, confidence=joint)
    level = inside.min(axis=1) / runs
    return LevelEstimate(
        float(level[step]), float(lower), float(upper), first[start], step + 1, level
    )


def _worst_starts(A: Array, S: ConvexSet, noise: Noise, steps: int) -> Array:
    """For each boundary row and step, the start that ends nearest to it. The nearest few of all."""
    if isinstance(S, Polytope) and has_cheap_rows(S):
        F = S.inequalities()[0]
    else:
        lower, upper = S.bounds()
        probes = np.random.default_rng(0).normal(size=(_PROBES, S.dim)) / nonzero(upper - lower)
        F = np.vstack([signed_axes(S.dim), probes])
    room, pulled, variance = S.support(F), F, np.zeros(len(F))
    points, scores = [], []
    for _ in range(min(steps, _EARLY_STEPS)):
        room = room - pulled @ noise.mean
        variance = variance + row_norms(pulled @ noise.factor) ** 2
        pulled = pulled @ A
        reach, found = maximize(S, pulled)
        points.append(found)
        scores.append((room - reach) / np.maximum(np.sqrt(variance), _NO_DEVIATION))
    ranked = np.vstack(points)[np.argsort(np.concatenate(scores), kind="stable")]
    rounded = (ranked / nonzero(magnitude(S))).round(_DIGITS)
    return np.asarray(ranked[distinct_rows(rounded)[0][:_MAX_STARTS]])
