"""An input at every step, and a word when the guarantee is gone."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plants import KINDS, box, project, within

import controllers as ct
import polysets as ps

A, B = np.array([[1, 1], [0, 1]]), np.array([[0.5], [1]])
W, NOISE = box([-0.01, -0.02], [0.03, 0.01]), ps.Noise([0, 0], 1e-5 * np.eye(2))


def cart(X=None, **options):
    return ct.Problem(A, B, 1, 1, X or box([-60, -2], [5, 3]), box(-1, 0.7), 5, **options)


@pytest.mark.parametrize("kind", KINDS)
def test_a_controller_comes_back_from_a_blow_by_itself(designs, kind):
    mpc, x = designs[kind](cart(rate=within(0.6)), NOISE, W), np.array([-2.0, 0])
    words, inputs = [], [[0]]
    for k in range(45):
        inputs.append(u := mpc.step(x, recover=True))
        words.append(mpc.status)
        x = A @ x + B @ u + (k == 3) * np.array([9, 2])
    assert -1 <= np.min(inputs) and np.max(inputs) <= 0.7
    assert np.abs(np.diff(inputs, axis=0)).max() <= 0.6 + 1e-8
    assert words[:5] == ["optimal"] * 4 + ["relaxed"] and words[-15:] == ["optimal"] * 15
    assert mpc.time == 45 and x in mpc.problem.X and abs(x[1]) < 0.1


@pytest.mark.parametrize("kind", KINDS)
def test_constraints_that_can_be_kept_are_kept(designs, kind):
    # The start is inside X, but too far for the horizon. So there is no plan, and no excuse.
    mpc = designs[kind](cart(), NOISE, W)
    if kind == "tracking":
        mpc.set_point = 4
    w = W.vertices[np.arange(40) % 4] * (kind in KINDS[4:])
    run = ct.simulate(mpc, [-55, -1.5], 40, disturbance=w, recover=True)
    assert not run.state_violation.any() and not run.input_violation.any()
    assert run.recoveries[0] < 25 and (run.recoveries[0] > 5 or kind == "tracking")
    assert abs(run.x[0, -1, 0]) < 5 and run.x[0, :, 1].max() > 2.8


def test_the_least_violation_takes_the_whole_of_U_and_spares_the_other_states():
    # The first input moves both states. Only the second, which is dear, can keep the other in X.
    problem = ct.Problem(np.eye(2), [[1, 0], [1, 1]], 1, [1, 1e4], within(5, 1), within(1, 2), 4)
    mpc = ct.TubeMPC(problem, within(0.1, 0.001), K=[[-0.5, 0], [0.5, -0.5]])
    run = ct.simulate(mpc, [12, -0.9], 8, recover=True)
    assert_allclose(run.x[0, :8, 0], np.arange(12, 4, -1), atol=1e-6)
    assert run.x[0, :, 1].min() >= -1 - 1e-6
    mpc.step([12, -0.9], recover=True)
    assert_allclose(mpc.plan.states[:, 0], [12, 11, 10, 9, 8], atol=1e-6)


@pytest.mark.parametrize("far", [3, 1e3, 1e9, 1e30, 1e300])
@pytest.mark.parametrize("pole", [1.3, 10])
def test_there_is_an_input_even_when_all_is_lost(far, pole):
    problem = ct.Problem(pole, 1, 1, 1, box(290, 292), box(9.5, 10.2), 6, operating_point=(291, 10))
    mpc = ct.NominalMPC(problem)
    assert_allclose([mpc.step(291 + s * far, recover=True) for s in (1, -1)], [[9.5], [10.2]])
    assert mpc.status == "relaxed"


def test_a_plant_that_must_go_further_out_to_come_in_does_not_stall_at_the_bound():
    p = project("safety_filter")
    X = box(p["constraints"]["x_lower"], p["constraints"]["x_upper"])
    mpc = ct.NominalMPC(ct.Problem(p["A"], p["B"], 1, 0.1, X, within(10), 20))
    run = ct.simulate(mpc, [2.1, 0, 0, 0], 60, recover=True)
    assert 0 < run.recoveries[0] < 15 and abs(run.x[0, -1, 0]) < 1


def test_a_preset_recovers_into_its_own_sets_or_with_none():
    problem = ct.Problem(1, 1, 1e-6, 1, None, within(1), 3)
    bounded = ct.Controller(ct.NominalQP(problem, Z=box(-1, 2), terminal_set=None))
    assert_allclose(
        ct.simulate(bounded, 4.5, 3, recover=True).x.ravel(), [4.5, 3.5, 2.5, 2], atol=1e-6
    )
    free = ct.Controller(ct.NominalQP(problem, terminal_set=within(0.1)))
    assert_allclose(free.step(50, recover=True), 50 * free.K[0])


def test_U_comes_before_the_rate_limit():
    mpc = ct.NominalMPC(cart(rate=within(0.1)))
    mpc.reset([0, 0], last_input=3, recover=True)
    assert mpc.status == "relaxed" and 0.6 - 1e-9 <= mpc.step([0, 0], recover=True)[0] <= 0.7


@pytest.mark.parametrize("kind", ["stochastic", "reachable", "indirect", "propagated"])
def test_an_input_outside_U_is_reported_or_avoided(designs, kind):
    mpc = designs[kind](cart(), NOISE, W)
    assert mpc.status is None
    mpc.step([0, 0])
    twin = pickle.loads(pickle.dumps(mpc))
    assert mpc.step([3.5, 0.3])[0] < -1 and mpc.status == "inadmissible"
    assert twin.step([3.5, 0.3], recover=True)[0] >= -1 and twin.status == "restarted"
    assert_allclose(twin.plan.states[0], [3.5, 0.3], atol=0.1)
    twin.step(twin.plan.states[1], recover=True)
    assert twin.status == "optimal" and twin.time == 3


def test_a_state_outside_its_robust_tube_is_reported_until_it_is_back():
    problem = ct.Problem(1, 1, 1, 1, box(-5, 5), box(-9, 9), 4)
    mpc = ct.TubeMPC(problem, box(-0.1, 0.2), K=-0.5, propagate=True, normals=[[1], [-1]])
    words = []
    for x in (0, 0.4, -0.2, 0.41, -0.21, 0.2):
        mpc.step([x])
        words.append(mpc.status)
    assert words == ["optimal"] * 3 + ["disturbed"] * 2 + ["optimal"]


def test_an_error_that_would_use_up_a_margin_at_the_next_step_is_reported():
    # x[1] is free, and becomes x[0], whose margin is 0.2.
    problem = ct.Problem([[0, 1], [0, 0]], [0, 1], 1, 1, within(1, np.inf), None, 3)
    mpc = ct.TubeMPC(problem, within(0.1, 0.1), propagate=True)
    mpc.reset([0, 0])
    for x, word in [([0.19, -0.09], "optimal"), ([0, 0.11], "disturbed")]:
        mpc.step(x)
        assert mpc.status == word


def test_margins_start_again_with_the_nominal_state():
    problem = ct.Problem(1, 1, 1, 1, None, box(-1, 1), 9)
    mpc = ct.ReachableSetMPC(problem, ps.Noise(0, 0.01), state_risk=0.2, input_risk=0.2)
    for _ in range(5):
        mpc.step([0])
    # The error is 0 again, so the first input needs no margin.
    assert_allclose(mpc.step([5], recover=True), -1)


@pytest.mark.parametrize("recover", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_runs_at_once_are_the_runs_one_by_one(designs, kind, recover):
    problem = ct.Problem(
        A, B, 1, 1, box([80, -2], [105, 3]), box(6, 7.7), 5,
        operating_point=([100, 0], 7), rate=within(0.9), rate_weight=0.2,
    )  # fmt: skip
    mpc = designs[kind](problem, NOISE, W)
    w = np.random.default_rng(1).normal(0, 0.03, (12, 8, 2))
    w[3, 2], w[7, 0] = [6, 2], [0, 3]
    options = {"runs": 12, "disturbance": w, "recover": recover, "last_input": 7.2}
    together = ct.simulate(mpc, [95, 0], 8, **options)
    alone = ct.simulate(mpc, [95, 0], 8, **options, plant=lambda x, u: A @ x + B @ (u - 7))
    assert_allclose(together.x, alone.x, atol=1e-7)
    assert_allclose(together.cost, alone.cost, rtol=1e-7)
    for name in ("infeasible_at", "recoveries", "input_violation", "rate_violation"):
        assert_array_equal(getattr(together, name), getattr(alone, name))
    if recover:
        assert together.recoveries[[3, 7]].all() and not together.input_violation.any()
    else:
        assert together.infeasible[[3, 7]].all() or together.rate_violation.any()


def test_a_nonlinear_plant_takes_the_models_place():
    mpc = ct.NominalMPC(ct.Problem(1, 1, 1, 2, None, None, 3))
    run = ct.simulate(mpc, 2, 2, plant=lambda x, u: x**2 + u, disturbance=[0.5, 0])
    assert_allclose(run.x.ravel(), [2, 3.5, 10.5])
    for plant, message in [
        (lambda x, u: [np.nan], r"step 0, plant\(x, u\).* NaN"),
        (lambda x, u: [1, 2], "must have 1 entries"),
        (lambda x: x, r"function \(x, u\)"),
        (mpc.problem, "problem="),
    ]:
        with pytest.raises(ps.ArgumentError, match=message):
            ct.simulate(mpc, 2, 2, plant=plant)


def test_an_error_that_hides_in_a_delay_is_met_in_time():
    # The last state is a load that reaches the first, the only one with bounds, in three steps.
    A, X = (
        np.eye(4, k=1) + np.diag([1, 0, 0, 0]),
        ps.Polytope([[1, 0, 0, 0], [-1, 0, 0, 0]], [1, 1]),
    )
    problem = ct.Problem(A, [1, 0, 0, 0], [1, 0, 0, 0], 0.1, X, ps.Polytope.from_bounds(-1, 1), 8)
    W = ps.Polytope.from_bounds([-0.01] * 4, [0.01] * 4)
    mpc = ct.TubeMPC(problem, W, K=[-0.9, 0, 0, 0], propagate=True)
    kick = np.zeros((8, 4))
    kick[0, 3] = 2.5
    run = ct.simulate(mpc, np.zeros(4), 8, disturbance=kick, recover=True)
    assert not run.state_violation.any() and not run.input_violation.any()
    mpc.reset(np.zeros(4))
    mpc.step(kick[0])
    assert mpc.status == "disturbed"


def test_a_last_input_far_outside_U_breaks_the_rate_limit_least():
    U, rate = (
        ps.Polytope.from_bounds([0, 0], [2000, 9]),
        ps.Polytope.from_bounds([-100, -1], [50, 2]),
    )
    problem = ct.Problem(0.99, [[2e-4, 0.1]], 1, [1e-6, 1], None, U, 9, rate=rate)
    run = ct.simulate(ct.NominalMPC(problem), 5, 2, last_input=[2500, 6], recover=True)
    assert np.allclose(run.u[0], [[2000, 5], [1900, 4]])
