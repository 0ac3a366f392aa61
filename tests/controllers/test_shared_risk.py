"""`ReachableSetMPC` with shared risk and with records."""

import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from families import cases, draw
from plants import box, masses, within
from scipy.signal import lfilter
from scipy.stats import norm

import controllers as ct
import polysets as ps

RISKS = {"state_risk": 0.2, "input_risk": 0.2}


def exact_risks(mpc, x0, steps):
    """At each step, the sums of the faces' risks for X and for U, by the plain recursion."""
    problem, noise, K = mpc.problem, mpc.noise, mpc.K
    A_K, mean, root = problem.A + problem.B @ K, np.zeros(problem.n), np.zeros((problem.n, 1))

    def total(S, value, M):
        rows, bounds = S.inequalities()
        room = bounds - rows @ (value + M @ mean) + 1e-8 * np.abs(bounds)
        distances = room / np.maximum(np.linalg.norm(rows @ M @ root, axis=1), 1e-100)
        if isinstance(noise, ps.GaussianNoise):
            return norm.sf(distances).sum()
        return (1 / (1 + np.maximum(distances, 0) ** 2)).sum()

    z, risks = np.array(x0, float), []
    mpc.reset(z)
    for _ in range(steps):
        v = mpc.step(z)
        of_input = total(problem.U, v, K)
        z = problem.A @ z + problem.B @ v
        mean, root = A_K @ mean + noise.mean, np.hstack([A_K @ root, noise.factor])
        risks.append((total(problem.X, z, np.eye(problem.n)), of_input))
    return np.transpose(risks)


def test_the_converter_uses_its_joint_risk(dcdc):
    mpc = ct.ReachableSetMPC(dcdc.problem, dcdc.gaussian, **RISKS, allocate=True)
    of_states = exact_risks(mpc, dcdc.x0, 12)[0]
    assert 0.199 < of_states[:7].min() <= of_states.max() <= 0.2
    run = ct.simulate(mpc, dcdc.x0, 7, runs=20_000, disturbance=dcdc.noise, seed=0)
    assert run.state_violation[1:].mean() == pytest.approx(0.2, abs=0.008)


def test_with_moments_alone_the_converter_costs_under_444(dcdc):
    mpc = ct.ReachableSetMPC(dcdc.problem, dcdc.noise, **RISKS, allocate=True)
    assert 0.19 < exact_risks(mpc, dcdc.x0, 26)[0].max() <= 0.2
    run = ct.simulate(mpc, dcdc.x0, 26, runs=4000, disturbance=dcdc.noise, seed=0)
    assert run.cost.mean() < 444


@pytest.mark.parametrize("kind", [ps.Noise, ps.GaussianNoise])
@pytest.mark.parametrize(("gains", "least"), [([0.12, 0.1], 0.095), ([0.1, 0.4], 0.07)])
def test_faces_that_are_near_together_share_the_risk(kind, gains, least):
    """From beyond a corner of X, dear inputs just enter it, and cheap ones ride a corner of U."""
    X, U = box([-3, -4], [1, 2]), box([-4, -3], [0.6, 0.5])
    noise, risks = kind([0.01, -0.02], [[1e-3, 2e-4], [2e-4, 4e-3]]), []
    for Q in (1e-3, 1e3):
        problem = ct.Problem([[0.99, 0], [0.01, 0.97]], np.eye(2), Q, [1, 3], X, U, 12)
        mpc = ct.ReachableSetMPC(
            problem, noise, state_risk=0.1, input_risk=0.3, allocate=True, K=-np.diag(gains)
        )
        risks.append(exact_risks(mpc, [-3.2, -4.15], 10))
    of_states, of_inputs = np.max(risks, axis=(0, 2))
    assert least < of_states <= 0.1
    assert 0.28 < of_inputs <= 0.3


@pytest.mark.parametrize(("family", "seed"), cases(2))
def test_shares_keep_the_risk_and_stay_feasible_from_the_edge(family, seed):
    plant, rng = draw(family, seed)
    n, m = plant.B.shape
    A_K, K = plant.A + plant.B @ plant.gain, plant.gain
    kind = (ps.Noise, ps.GaussianNoise)[seed % 2]
    noise = (plant.B * plant.u) @ kind(0.3 * rng.normal(size=m), np.eye(m))
    try:
        reach = ps.probabilistic_margins(
            A_K, noise, 0.01, np.vstack([np.eye(n), K, -np.eye(n), -K]), per_face=True
        )
    except ps.NotConvergedError:
        pytest.skip("slower than the stated limit")
    upper, lower = np.split(reach.max(axis=0) * rng.uniform(2, 5, 2 * (n + m)), 2)
    X, U = box(-lower[:n], upper[:n]), box(-lower[n:], upper[n:])
    problem = ct.Problem(plant.A, plant.B, *plant.weights, X, U, 1 + 3 * (seed % 3))
    mpc = ct.ReachableSetMPC(problem, noise, state_risk=0.2, input_risk=0.1, allocate=True)
    x0 = 0.9999 * (mpc.feasible_region() & X).support_point(rng.normal(size=n) / upper[:n])
    of_states, of_inputs = exact_risks(mpc, x0, 12)
    assert of_states.max() <= 0.2
    assert of_inputs.max() <= 0.1


def test_at_12_states_a_near_face_has_about_3_deviations():
    chain, noise = masses(6), ps.Noise(np.zeros(12), 1e-5 * np.eye(12))
    X = chain.X & ps.Polytope(np.eye(12)[[6]], [0.25])
    problem = ct.Problem(chain.A, chain.B, chain.Q, chain.R, X.reduce(), within(9, 9, 9), 12)
    mpc = ct.ReachableSetMPC(problem, noise, state_risk=0.1, input_risk=0.1, allocate=True)
    mpc.reset(-0.5 * np.eye(12)[0])
    assert 3 <= (0.25 - mpc.plan.states[1, 6]) / 1e-5**0.5 < 3.09


def test_indirect_feedback_gets_even_shares_where_they_help(dcdc):
    options = {**RISKS, "allocate": True, "indirect_feedback": True}
    for noise, deviations in [(dcdc.gaussian, norm.isf(0.2 / 4)), (dcdc.noise, (2 / 0.2) ** 0.5)]:
        mpc = ct.ReachableSetMPC(dcdc.problem, noise, **options)
        assert mpc.state_margins[1, 0] == pytest.approx(0.005 + 0.01 * deviations)


def heater(**options):
    """A room in kelvin and watts."""
    return ct.Problem(
        0.9, 1e-3, 1, 1e-4, box(293, 299), box(0, 3000), 6, operating_point=(294, 800), **options
    )


def test_rate_limits_share_the_risk_of_the_input():
    noise = ps.GaussianNoise(0, 0.01)
    problem = heater(rate=box(-60, 400))
    mpc = ct.ReachableSetMPC(problem, noise, **RISKS, allocate=True, K=-200)
    mpc = pickle.loads(pickle.dumps(mpc))
    u = ct.simulate(mpc, [292.7], 8, runs=8000, disturbance=noise, seed=0).u[..., 0]
    change = np.diff(u, prepend=800)
    broken = (u < 0) | (u > 3000) | (change < -60.001) | (change > 400.001)
    assert 0.18 < broken.mean(axis=0).max() < 0.215


def drafts(count, seed):
    """Skewed, and correlated from step to step."""
    draws = 1 - np.random.default_rng(seed).exponential(size=(count, 12, 1))
    return 0.03 * lfilter([1], [1, -0.9], draws, axis=1)


@pytest.mark.parametrize("options", [{}, {"per_face": True}, {"indirect_feedback": True}])
def test_records_keep_the_risk_on_new_draws(options):
    # Heating is dear, so the room rides its lower bound as it warms up.
    problem = ct.Problem(0.99, 1e-3, 0, 1, box(-1, 4), box(-900, 900), 20)
    noise = ps.RecordedNoise(drafts(2000, 0))
    mpc = ct.ReachableSetMPC(problem, noise, state_risk=0.1, input_risk=0.1, K=-400, **options)
    run = ct.simulate(mpc, [-1.2], 12, runs=5000, disturbance=ps.RecordedNoise(drafts(5000, 1)))
    assert not run.infeasible.any()
    assert 0.05 < run.state_violation[1:].max() <= 0.1


def test_records_bound_the_risk_of_a_whole_run():
    problem = ct.Problem(0.99, 1e-3, 0, 1, box(-2, np.inf), None, 20)
    noise, shares = ps.RecordedNoise(drafts(2000, 0)), []
    for whole in (True, False):
        mpc = ct.ReachableSetMPC(problem, noise, **RISKS, K=-400, whole_trajectory=whole)
        run = ct.simulate(mpc, [-2.5], 12, runs=5000, disturbance=drafts(5000, 1))
        shares.append((run.x - run.nominal_x < -mpc.state_margins[:13]).any(axis=(1, 2)).mean())
    assert 0.15 < shares[0] <= 0.2 < shares[1]


def test_past_the_records_the_largest_margins_stay():
    records = np.broadcast_to([[-0.5], [0.4], [0]], (20, 3, 1))
    mpc = ct.ReachableSetMPC(heater(rate_weight=1e-6), ps.RecordedNoise(records), **RISKS, K=-900)
    assert mpc.state_margins == pytest.approx(
        np.array([[0, 0], [-0.5, 0.5], [0.4, -0.4], [0, 0], [0.4, 0.5]]), abs=1e-9
    )
    assert not ct.simulate(mpc, [298], 30).infeasible.any()


def test_simulate_replays_the_records_in_order():
    records = drafts(3, 0)
    still = ct.NominalMPC(ct.Problem(0, 1, 1, 1, None, None, 1))
    run = ct.simulate(still, [0], 10, runs=5, disturbance=ps.RecordedNoise(records))
    assert run.x[:, 1:] == pytest.approx(records[[0, 1, 2, 0, 1], :10])
    with pytest.raises(ps.ArgumentError, match="12 steps long"):
        ct.simulate(still, [0], 13, disturbance=ps.RecordedNoise(records))


@pytest.mark.parametrize(
    ("noise", "options", "cause"),
    [
        (ps.Noise(0, 0.01), {"allocate": True, "per_face": True}, "Choose one"),
        (ps.Noise(0, 0.01), {"whole_trajectory": True}, "divide each risk"),
        (ps.RecordedNoise(drafts(50, 0)), {"allocate": True}, "a mean and a covariance"),
        (ps.RecordedNoise(drafts(5, 0)), {}, "at least 14 records"),
        (ps.RecordedNoise(drafts(50, 0).T), {}, "transposed"),
        (ps.RecordedNoise(100 * drafts(50, 0)), {}, "no room"),
        (ps.Noise(0, 0.16), {"allocate": True}, "sum to more than state_risk"),
    ],
)
def test_bad_input_names_its_cause(noise, options, cause):
    problem = ct.Problem(0, 1, 1, 1, within(1), None, 3)
    with pytest.raises((ps.ArgumentError, ct.DesignError), match=cause):
        ct.ReachableSetMPC(problem, noise, **RISKS, **options)


def test_the_room_keeps_its_risk_on_the_other_half_of_the_year(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    job = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "examples" / "job_room.py"))
    job["plt"].close("all")
    margin, run = job["results"]["records"]
    assert run.state_violation.max() <= 0.05
    assert margin < 1.5 * job["hindsight"]
    assert job["results"]["Gaussian"][1].state_violation.max() > 0.15
