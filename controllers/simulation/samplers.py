"""Disturbances for simulation. A sampler is any function `(rng, count)` that returns count rows."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from inspect import signature
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

import polysets as ps
from controllers.checks import Array, as_bounded_set, as_noise

Sampler: TypeAlias = Callable[[Generator, int], Array]
_Standard: TypeAlias = Callable[[Generator, int, int], Array]


def gaussian_sampler(noise: ps.Noise) -> Sampler:
    """Gaussian draws with the moments of `noise`."""
    return _with_moments(noise, _gaussian)


def student_t_sampler(noise: ps.Noise, *, dof: float = 5) -> Sampler:
    """Heavy-tailed draws with the moments of `noise`: multivariate Student t, with `dof` above 2.

    >>> import controllers as ct, numpy as np, polysets as ps
    >>> sampler = ct.student_t_sampler(ps.Noise([0, 0], np.eye(2)))
    >>> sampler(np.random.default_rng(0), 100).shape
    (100, 2)
    """
    dof = ps.arguments.as_positive(dof, "dof")
    if dof <= 2:
        raise ps.ArgumentError(f"dof must be above 2 for the covariance to exist, not {dof:g}.")
    return _with_moments(noise, partial(_student_t, dof))


def uniform_sampler(noise: ps.Noise) -> Sampler:
    """Draws with the moments of `noise`, uniform along each column of `noise.factor`."""
    return _with_moments(noise, _uniform)


def two_point_sampler(noise: ps.Noise, *, probability: float = 0.5) -> Sampler:
    """Draws with the moments of `noise`, and two values along each column of `noise.factor`.

    The upper value has this probability. Rare large values are the worst case for Cantelli's bound.
    """
    probability = ps.arguments.as_risk(probability, "probability")
    return _with_moments(noise, partial(_two_point, probability))


def vertex_sampler(W: ps.ConvexSet) -> Sampler:
    """Extreme points of W, each the farthest in a random direction. No vertex list is needed."""
    low, high = as_bounded_set(W, "W").bounds()
    return partial(_extreme, W, np.where(high > low, high - low, 1.0))


def set_sampler(W: ps.ConvexSet) -> Sampler:
    """Uniform draws from W."""
    return partial(_inside, W)


def replayed(noise: ps.RecordedNoise, runs: int, steps: int, n: int) -> Array:
    """Record i for run i, as (runs, steps, n). Past the last record they start again."""
    if noise.dim != n:
        raise ps.ArgumentError(
            f"disturbance must have dimension {n} to fit the plant, but it is {noise!r}. "
            "For noise that enters as G @ w, pass G @ noise."
        )
    if steps > noise.steps:
        raise ps.ArgumentError(
            f"The records are {noise.steps} steps long, so they cannot drive a run of {steps}. "
            "Ask for fewer steps, or make longer records."
        )
    return noise.records[np.arange(runs) % len(noise.records), :steps]


def _with_moments(noise: ps.Noise, standard: _Standard) -> Sampler:
    noise = as_noise(noise)
    return partial(_affine, standard, noise.mean, noise.factor)


def _affine(standard: _Standard, mean: Array, factor: Array, rng: Generator, count: int) -> Array:
    # With the draws as columns, adding the mean runs along long rows, which is much faster.
    draws: Array = factor @ standard(rng, count, factor.shape[1]).T + mean[:, None]
    return draws.T


def _gaussian(rng: Generator, count: int, rank: int) -> Array:
    return rng.standard_normal((count, rank))


def _student_t(dof: float, rng: Generator, count: int, rank: int) -> Array:
    return rng.standard_normal((count, rank)) * np.sqrt((dof - 2) / rng.chisquare(dof, (count, 1)))


def _uniform(rng: Generator, count: int, rank: int) -> Array:
    return rng.uniform(-(3**0.5), 3**0.5, (count, rank))


def _two_point(p: float, rng: Generator, count: int, rank: int) -> Array:
    is_high = rng.random((count, rank)) < p
    return np.asarray((is_high - p) / np.sqrt(p * (1 - p)))


def _extreme(W: ps.ConvexSet, widths: Array, rng: Generator, count: int) -> Array:
    directions: Array = rng.standard_normal((count, W.dim)) / widths
    return W.support_point(directions)


def _inside(W: ps.ConvexSet, rng: Generator, count: int) -> Array:
    return W.sample(count, seed=rng)


def as_sampler(function: Sampler) -> Sampler:
    """The function, if it can be called as a sampler."""
    try:
        signature(function).bind(None, 1)
    except TypeError:
        raise ps.ArgumentError(
            "A sampler is called as sampler(rng, count), with a NumPy Generator, "
            "and returns count rows of disturbances."
        ) from None
    except ValueError:
        pass  # Some built-in functions have no signature to check.
    return function
