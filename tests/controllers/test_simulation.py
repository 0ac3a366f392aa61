import multiprocessing
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from cases import box
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import controllers as ct
import polysets as ps
from controllers.simulation import closed_loop

SCALAR = ct.Problem(1, 1, 1, 2, box([3]), box([1]), 5)


class Halving:
    """A controller that owes nothing to the package."""

    def step(self, x):
        return -x[0] / 2


@pytest.fixture
def stochastic(dcdc):
    return ct.ReachableSetMPC(
        dcdc.problem, dcdc.gaussian, state_risk=0.2, input_risk=0.2, per_face=True
    )


def test_any_object_with_a_step_can_be_simulated():
    w = [[[0], [0]], [[2], [0]]]
    run = ct.simulate(Halving(), [4], 2, runs=2, disturbance=w, problem=SCALAR)
    assert_allclose(run.x[..., 0], [[4, 2, 1], [4, 4, 2]])
    assert_allclose(run.u[..., 0], [[-2, -1], [-2, -2]])
    assert_allclose(run.state_violation, [1, 0.5, 0])
    assert_allclose(run.input_violation, [1, 0.5])
    assert_allclose(run.cost, [16 + 8 + 4 + 2, 16 + 8 + 16 + 8])
    assert run.nominal_x is None


def test_the_vectorised_path_equals_stepping_by_hand(dcdc):
    p, w = dcdc.problem, dcdc.noise.sample(60, seed=0).reshape(3, 20, 2)
    mpc = ct.StochasticTubeMPC(p, dcdc.noise, state_risk=0.2, input_risk=0.2)
    z0 = dcdc.x0 - [0.04, 0.02]
    run = ct.simulate(mpc, dcdc.x0, 20, runs=3, disturbance=w, z0=z0)
    assert mpc.time == 0
    for i in range(3):
        mpc.reset(x := dcdc.x0, z0=z0)
        for k in range(20):
            x = p.A @ x + p.B @ mpc.step(x) + w[i, k]
            assert_allclose(run.x[i, k + 1], x, atol=1e-10)


def test_a_subclass_that_changes_the_input_is_not_bypassed():
    class Saturated(ct.TubeMPC):
        def step(self, x):
            return np.clip(super().step(x), -0.1, 0.1)

    run = ct.simulate(Saturated(SCALAR, box([0.1]), propagate=True), [2], 3)
    assert_allclose(run.u.ravel(), -0.1)


def test_an_infeasible_run_is_reported_and_counted():
    w = np.zeros((4, 5, 1))
    w[1, 1] = 10
    run = ct.simulate(ct.NominalMPC(SCALAR), [1], 5, runs=4, disturbance=w)
    assert run.infeasible_at.tolist() == [-1, 2, -1, -1]
    assert np.isinf(run.cost).tolist() == run.infeasible.tolist() == [False, True, False, False]
    assert np.isnan(run.x[1, 3:]).all() and np.isnan(run.u[1, 2:]).all()
    assert_allclose(run.state_violation, [0, 0, 0.25, 0.25, 0.25, 0.25])
    assert_allclose(run.input_violation, [0, 0, 0.25, 0.25, 0.25])
    with pytest.raises(ct.InfeasibleError):
        ct.simulate(ct.NominalMPC(SCALAR), [10], 5)


def test_rates_have_exact_binomial_bounds(dcdc, stochastic):
    run = ct.simulate(stochastic, dcdc.x0, 10, runs=300, disturbance=dcdc.noise, seed=0)
    bounds = np.transpose(run.state_violation_bounds(confidence=0.9))
    for share, interval in zip(run.state_violation, bounds, strict=True):
        expected = stats.binomtest(round(300 * share), 300).proportion_ci(0.9)
        assert_allclose(interval, expected, atol=1e-9)
    assert_allclose(run.input_violation_bounds()[1], 1 - 0.025 ** (1 / 300))


def test_a_seed_gives_every_controller_the_same_disturbances(dcdc, stochastic):
    p, found = dcdc.problem, []
    for mpc, runs in [(stochastic, 500), (ct.NominalMPC(p), 100)]:
        run = ct.simulate(mpc, dcdc.x0, 4, runs=runs, disturbance=dcdc.W, seed=5)
        found.append((run.x[:, 1:] - run.x[:, :-1] @ p.A.T - run.u @ p.B.T)[:64])
    assert_allclose(*found, atol=1e-12)
    assert dcdc.W.contains(found[0].reshape(-1, 2)).all()


def assert_same_on(executor, dcdc, stochastic):
    for mpc, runs in [(stochastic, 12_000), (ct.TubeMPC(dcdc.problem, dcdc.W), 150)]:
        options = {"runs": runs, "disturbance": ct.student_t_sampler(dcdc.noise), "seed": 3}
        alone = ct.simulate(mpc, dcdc.x0, 12, **options)
        spread = ct.simulate(mpc, dcdc.x0, 12, **options, executor=executor)
        assert_array_equal(spread.x, alone.x)
        assert_array_equal(spread.state_violation, alone.state_violation)
        assert len(np.unique(alone.cost)) == runs


def test_threads_and_processes_give_the_serial_result(dcdc, stochastic):
    with ThreadPoolExecutor(3) as threads:
        assert_same_on(threads, dcdc, stochastic)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        assert_same_on(processes, dcdc, stochastic)


def test_a_dask_cluster_gives_the_serial_result(dcdc, stochastic):
    distributed = pytest.importorskip("distributed", reason="needs dask[distributed]")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same_on(client.get_executor(), dcdc, stochastic)


def test_a_large_study_keeps_only_its_statistics(dcdc, stochastic):
    tracemalloc.start()
    run = ct.simulate(stochastic, dcdc.x0, 26, runs=250_000, disturbance=dcdc.noise, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # The trajectories alone would take 160 MB.
    assert peak < 25e6
    assert_allclose(run.state_violation[1:8], 0.2, atol=4 * (0.2 * 0.8 / run.runs) ** 0.5)


def test_trajectories_that_were_not_kept_come_back_the_same(dcdc, stochastic, monkeypatch):
    def run(disturbance):
        return ct.simulate(stochastic, dcdc.x0, 5, runs=100, disturbance=disturbance, seed=0)

    kept = run(dcdc.noise)
    monkeypatch.setattr(closed_loop, "_KEPT_BYTES", 0)
    assert_array_equal(run(dcdc.noise).x, kept.x)
    own = np.random.default_rng(0)
    unrepeatable = run(lambda rng, count: own.normal(size=(count, 2)))
    with pytest.raises(ps.ArgumentError, match="only its rng"):
        _ = unrepeatable.x


def test_progress_is_shown_only_on_request(capsys):
    ct.simulate(Halving(), [1], 2, runs=70, problem=SCALAR)
    assert capsys.readouterr() == ("", "")
    ct.simulate(Halving(), [1], 2, runs=70, problem=SCALAR, progress=True)
    assert "70/70" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("make", "kurtosis"),
    [
        (lambda noise: ct.student_t_sampler(noise, dof=12), 0.75),
        (ct.uniform_sampler, -1.2),
        (ct.two_point_sampler, -2),
        (lambda noise: ct.two_point_sampler(noise, probability=0.2), 0.25),
    ],
)
def test_samplers_have_the_given_moments_and_their_own_shape(make, kurtosis):
    rng = np.random.default_rng(0)
    noise = ps.Noise([1, -2, 3], [[2, 1, 0], [1, 1, 0], [0, 0, 0]])
    draws = make(noise)(rng, 200_000)
    assert_allclose(draws.mean(axis=0), noise.mean, atol=0.015)
    assert_allclose(np.cov(draws.T), noise.cov, atol=0.03)
    assert_allclose(stats.kurtosis(make(ps.Noise(1, 4))(rng, 200_000)), kurtosis, atol=0.1)


def test_the_vertex_sampler_finds_every_corner():
    draws = ct.vertex_sampler(box([1e-6, 1e6]))(np.random.default_rng(0), 100)
    assert_allclose(np.abs(draws), np.tile([1e-6, 1e6], (100, 1)))
    assert len(np.unique(draws, axis=0)) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"disturbance": np.zeros((2, 3, 1))}, r"\(1, 3, 1\)"),
        ({"disturbance": np.full((3, 1), np.nan)}, "NaN"),
        ({"disturbance": box([1, 1])}, "dimension 1"),
        ({"disturbance": lambda rng, count: np.zeros((count, 2))}, "sampler"),
        ({"runs": 0}, "runs"),
        ({"seed": -1}, "seed"),
        ({"executor": 4}, "executor"),
        ({"problem": None}, "problem="),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ps.ArgumentError, match=message):
        ct.simulate(Halving(), [1], 3, **{"problem": SCALAR} | options)


def test_one_state_takes_flat_arrays_and_a_sampler_of_the_wrong_form_is_named():
    mpc = ct.NominalMPC(ct.Problem(0, 1, 1, 1, None, None, horizon=1))
    assert ct.simulate(mpc, 0, 2, disturbance=[1, 2]).x.ravel().tolist() == [0, 1, 2]
    assert ct.simulate(mpc, 0, 1, runs=2, disturbance=[[1], [2]]).x[:, 1, 0].tolist() == [1, 2]
    with pytest.raises(ps.ArgumentError, match=r"sampler\(rng, count\)"):
        ct.simulate(mpc, 0, 2, disturbance=lambda rng: rng.normal())
