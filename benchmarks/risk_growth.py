"""Time and memory of chance constraints and records, as the work grows."""

import numpy as np
from cases import box
from growth import Work, closed_loop, series
from plants import masses

import controllers as ct
import polysets as ps


def chance_margin(dim: int) -> Work:
    S, noise = box([1] * dim), ps.Noise(np.zeros(dim), 1e-4 * np.eye(dim))
    return lambda: ps.chance_difference(S, noise, 0.1).support(np.eye(dim)[0])


def margins_from_a_log(samples: int) -> Work:
    A, directions = closed_loop(4)
    log = np.random.default_rng(0).standard_t(3, (samples, 4))
    return lambda: ps.probabilistic_margins(A, ps.RecordedNoise.from_log(log, 20), 0.05, directions)


def allocated_steps(states: int) -> Work:
    problem = masses(states // 2)
    noise = ps.GaussianNoise(np.zeros(states), 1e-4 * np.eye(states))
    x0 = 1.5 * np.eye(states)[0]

    def work() -> None:
        mpc = ct.ReachableSetMPC(problem, noise, state_risk=0.1, input_risk=0.1, allocate=True)
        ct.simulate(mpc, x0, 20)

    return work


GROWTH = [
    series("Chance difference, and one support", chance_margin, [2, 12, 50], "dimensions"),
    series("Joint margins from a log", margins_from_a_log, [10**4, 10**5, 10**6], "samples"),
    series("Shared risk, design and 20 steps", allocated_steps, [4, 12, 30], "states"),
]
