"""Correlation in time: the paper's tube holds under any, and reachable sets of moments do not."""

import numpy as np
import pytest
from plants import box

import controllers as ct
import polysets as ps

RISK, POLE, STEPS, RUNS = 0.2, 0.9, 80, 4000


def violation(controller, noise, draws, margin, **options):
    """At the last step, if each run repeats one draw and the bound leaves only this margin."""
    problem = ct.Problem(POLE, 1, 1, 1, box(-np.inf, 1.02 * margin), None, 3)
    mpc = controller(problem, noise, state_risk=RISK, input_risk=RISK, K=0, **options)
    w = np.repeat(draws[:, None], STEPS, axis=1)
    return ct.simulate(mpc, [0], STEPS, runs=RUNS, disturbance=w).state_violation[-1]


@pytest.mark.parametrize(
    ("noise", "radius", "least"),
    [(ps.Noise(0, 1), RISK**-0.5, 0.12), (ps.GaussianNoise(0, 1), 1.28155, 0.08)],
)
def test_the_papers_tube_keeps_its_risk_under_full_correlation(noise, radius, least):
    draws = ct.two_point_sampler(noise, probability=0.15)(np.random.default_rng(0), RUNS)
    if isinstance(noise, ps.GaussianNoise):
        draws = noise.sample(RUNS, seed=0)
    assert least < violation(ct.StochasticTubeMPC, noise, draws, radius / (1 - POLE)) <= RISK


@pytest.mark.parametrize(
    ("noise", "radius"), [(ps.Noise(0, 1), RISK**-0.5), (ps.GaussianNoise(0, 1), 1.28155)]
)
def test_reachable_sets_of_moments_lose_theirs(noise, radius):
    draws, margin = noise.sample(RUNS, seed=0), radius / (1 - POLE**2) ** 0.5
    assert violation(ct.ReachableSetMPC, noise, draws, margin) > 1.4 * RISK
