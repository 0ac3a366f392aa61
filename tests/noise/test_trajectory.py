"""Risk over a whole trajectory, on the rendezvous of SReachTools."""

import numpy as np
import pytest
from plants import box, project
from scipy.stats import norm

import controllers as ct
import polysets as ps

JOB = project("rendezvous_with_risk")
A, B, LIMITS = np.array(JOB["A"]), np.array(JOB["B"]), JOB["constraints"]
COV = np.array(JOB["disturbance"]["cov"])
SETS = [ps.Polytope(LIMITS["F"], LIMITS["g"])] * 4
SETS.append(box(LIMITS["target_lower"], LIMITS["target_upper"]))


def thrusts(noise, risk):
    qp = ct.Program()
    z, v = qp.trajectory(A, B, JOB["x0"], 5)
    qp.minimize(v)
    qp.require(v, box(LIMITS["u_lower"], LIMITS["u_upper"]))
    flight = ps.cartesian_product(*SETS)
    qp.require(z[1:], ps.chance_difference(flight, noise.trajectory(A, 5), risk))
    return qp.solve()[v]


def share_docked(inputs, draws):
    x, docked = np.array(JOB["x0"]), True
    for S, u, w in zip(SETS, inputs, draws.swapaxes(0, 1), strict=True):
        x = x @ A.T + B @ u + w
        docked &= (x @ S.A.T <= S.b).all(axis=1)
    return docked.mean()


def draws(count, seed):
    return np.random.default_rng(seed).normal(size=(count, 5, 4)) * np.sqrt(np.diag(COV))


def test_the_rendezvous_succeeds_with_a_guaranteed_chance_of_86_percent():
    noise = ps.GaussianNoise(np.zeros(4), COV)
    inputs = thrusts(noise, 0.14)
    assert np.abs(inputs).max() <= 0.1 + 1e-9
    x, cov, total = np.array(JOB["x0"]), 0 * COV, 0.0
    for S, u in zip(SETS, inputs, strict=True):
        x, cov = A @ x + B @ u, A @ cov @ A.T + COV
        total += norm.sf((S.b - S.A @ x) / np.sqrt(np.diag(S.A @ cov @ S.A.T))).sum()
    assert 0.135 < total <= 0.14
    assert share_docked(inputs, draws(100_000, 0)) > 0.86
    with pytest.raises(ct.InfeasibleError):
        thrusts(noise, 1 - JOB["expected"]["published_success_probability"] - 0.01)


def test_records_guarantee_a_whole_flight_too():
    def gusts(count, seed):
        return 0.25 * draws(count, seed).cumsum(axis=1) / np.arange(1, 6)[:, None] ** 0.5

    inputs = thrusts(ps.RecordedNoise(gusts(1000, 1)), 0.14)
    assert 0.86 < share_docked(inputs, gusts(20_000, 2)) < 1
