"""Margins from moments, against the plain recursion in extended precision."""

import numpy as np
import pytest
from families import cases, closed_loop, draw
from plants import lags
from scipy.stats import chi2, norm

import polysets as ps


def recursion(A, mean, factor, F, steps):
    """The mean and the deviation of `F x` at steps 0 to `steps`."""
    A, F = A.astype(np.longdouble), F.astype(np.longdouble)
    response, seen = np.column_stack([mean, factor]).astype(np.longdouble), []
    for _ in range(steps):
        seen.append(F @ response)
        response = A @ response
    seen = np.array([0 * seen[0], *seen])
    variances = (seen[..., 1:] ** 2).sum(axis=2).cumsum(axis=0)
    return seen[..., 0].cumsum(axis=0).astype(float), np.sqrt(variances).astype(float)


def noisy(plant, rng):
    """A biased noise through the input or on every state, and directions in the plant's units."""
    n = len(plant.A)
    factor = plant.B * plant.u if rng.random() < 0.5 else np.diag(plant.x * rng.uniform(0.1, 1, n))
    mean = factor @ rng.normal(size=factor.shape[1])
    F = np.vstack([np.eye(n)[0], rng.normal(size=(2, n))]) / plant.x
    return factor @ ps.Noise(0 * factor[0], np.eye(factor.shape[1])) + mean, factor, F


@pytest.mark.parametrize(("family", "seed"), cases(3))
def test_margins_for_all_time_on_the_plant_families(family, seed):
    A, plant, rng = closed_loop(family, seed)
    noise, factor, F = noisy(plant, rng)
    try:
        margins = ps.probabilistic_margins(A, noise, 0.1, F, per_face=True)
    except ps.NotConvergedError:
        assert np.abs(np.linalg.eigvals(A)).max() > 0.99998
        return
    steps = min(len(margins) + 50, 4000)
    means, deviations = recursion(A, noise.mean, factor, F, steps)
    found = margins[np.minimum(np.arange(steps + 1), len(margins) - 1)]
    size = np.abs(means).max(axis=0) + deviations[-1]
    assert np.abs((found - means - 3 * deviations) / size).max() < 1e-8


@pytest.mark.parametrize(("family", "seed"), cases(3))
def test_margins_for_some_steps_need_no_stable_loop(family, seed):
    plant, rng = draw(family, seed)
    noise, factor, F = noisy(plant, rng)
    means, deviations = recursion(plant.A, noise.mean, factor, F, 150)
    margins = ps.probabilistic_margins(plant.A, noise, 0.1, F, steps=150)
    expected = means + np.sqrt(len(plant.A) / 0.1) * deviations
    assert (np.abs(margins - expected) <= 1e-6 * (np.abs(means) + deviations)).all()


def test_margins_of_four_lags():
    A, e = lags(0.985, 0.99, 0.985, 0.965)
    deviation = recursion(A, 0 * e, e, e[None], 6000)[1][-1, 0]
    last = ps.probabilistic_margins(A, ps.Noise(0 * e, np.outer(e, e)), 0.1, [e])[-1, 0]
    assert last == pytest.approx(np.sqrt(40) * deviation, rel=1e-8)


def test_the_steps_of_a_whole_trajectory_share_the_risk():
    noise, options = ps.GaussianNoise([1, 0], np.eye(2)), {"steps": 4, "whole_trajectory": True}
    k = np.arange(5)
    each = ps.probabilistic_margins(np.eye(2), noise, 0.2, [1, 0], per_face=True, **options)
    assert each[:, 0] == pytest.approx(k + norm.isf(0.05) * np.sqrt(k))
    joint = ps.probabilistic_margins(np.eye(2), noise, 0.2, [1, 0], **options)
    assert joint[:, 0] == pytest.approx(k + np.sqrt(chi2.isf(0.05, 2) * k))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"whole_trajectory": True}, "give steps"),
        ({"steps": -1}, "at least 0"),
        ({"steps": 10**9}, "at most"),
        ({"steps": 400}, "overflows"),
        ({}, "give steps"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(ps.PolysetsError, match=cause):
        ps.probabilistic_margins(10, ps.Noise(0, 1), 0.1, [1], **options)
