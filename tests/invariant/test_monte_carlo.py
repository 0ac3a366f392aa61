"""The confidence of a sampled probability level."""

import numpy as np
import pytest
from plants import box
from scipy.stats import binomtest, norm

import polysets as ps


def test_the_bounds_hold_for_all_starts_and_steps_at_once():
    starts = np.linspace(-1, 1, 3)[:, None]
    found = ps.estimate_probability_level(
        0.5, box(-1, 2), ps.Noise(0, 1), steps=7, runs=500, starts=starts, confidence=0.9, seed=0
    )
    expected = binomtest(round(500 * found.level), 500).proportion_ci(1 - 0.1 / (3 * 7))
    assert (found.lower, found.upper) == pytest.approx(expected)


def test_the_lowest_of_many_equal_chances_is_still_covered():
    """Every step has the same chance, so the lowest of 100 counts is far below it."""
    truth = norm.cdf(2) - norm.cdf(-1)
    for seed in range(5):
        found = ps.estimate_probability_level(
            0, box(-1, 2), ps.Noise(0, 1), steps=100, runs=300, starts=[0], seed=seed
        )
        assert found.lower < truth < found.upper
