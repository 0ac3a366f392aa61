"""Ordinary jobs on which the first release stalled. They use only names that it had."""

import os

import numpy as np
from plants import box, masses, project, sampled, with_rate_as_input, within

import controllers as ct
import polysets as ps


def stochastic_design(states: int, variance: float, start: float) -> np.ndarray:
    noise = ps.Noise(np.zeros(states), variance * np.eye(states))
    mpc = ct.StochasticTubeMPC(masses(states // 2), noise, state_risk=0.1, input_risk=0.1)
    return mpc.step(np.full(states, start))


def cart_pole() -> np.ndarray:
    plant = [[0, 1, 0, 0], [0, -0.18, 2.67, 0], [0, 0, 0, 1], [0, -0.45, 31.2, 0]]
    A, B = sampled(plant, [0, 1.82, 0, 4.55], 0.002)
    problem = ct.Problem(A, B, np.eye(4), 1, within(4, 4, 4, 4), within(5), 10)
    return ct.TubeMPC(problem, within(*[1e-4] * 4)).step([0.1, 0, 0, 0])


def planar_tube() -> np.ndarray:
    A, B = sampled([[0, 1], [0, 0]], [0, 1], 1e-4)
    tube = ps.invariant_polytope(A + B @ ct.lqr(A, B, np.eye(2), 1)[0], within(1e-6, 1e-6))
    return np.array(tube.bounds())


def feasible_region() -> float:
    A, B = with_rate_as_input(*sampled([[0, 1], [0, -0.03]], [0, -1.7], 0.1))
    X = box([-2, -np.inf, -1], [np.inf, np.inf, 1])
    problem = ct.Problem(A, B, np.diag([10, 10, 0]), 1, X, within(0.2), 45)
    region = ct.TubeMPC(problem, np.vstack([B[:2], [0]]) @ within(0.001)).feasible_region()
    return (region & X).support([-1, 0, 0])


def far_set_point() -> np.ndarray:
    A, B = with_rate_as_input(*(np.array(project("aircraft")[name]) for name in "AB"))
    X, Q = within(np.inf, 0.5, np.inf, 100, 25, 25), np.diag([0, 100, 0, 100, 0, 0])
    W = np.vstack([B[:4], np.zeros((2, 2))]) @ within(0.025, 0.025)
    problem = ct.Problem(A, B, Q, 0.01 * np.eye(2), X, within(5, 5), 20)
    mpc = ct.TrackingTubeMPC(problem, W, C=np.eye(6)[[1, 3]])
    mpc.set_point = [0, 90]
    return ct.simulate(mpc, np.zeros(6), 20).x[0, -1]


def published_set() -> np.ndarray:
    """The lane-keeping set of pettni/pcis is not ours to ship: LANE_KEEPING names its `.npz`."""
    if "LANE_KEEPING" not in os.environ:
        raise ImportError("no data")
    rows = np.load(os.environ["LANE_KEEPING"])
    return np.array(ps.Polytope(rows["A"], rows["b"]).reduce().bounds())


def drawn_slice() -> np.ndarray:
    plant = project("rendezvous")
    limits = plant["constraints"]
    target = box(limits["target_lower"], limits["target_upper"])
    X, U = ps.Polytope(limits["F"], limits["g"]), within(0.2, 0.2)
    S = ps.backward_reachable_set(plant["A"], plant["B"], target, U, X=X, steps=50).slice([2], [0])
    return np.array(S.plot().get_xlim())
