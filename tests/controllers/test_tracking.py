import numpy as np
import pytest
from cases import box
from numpy.testing import assert_allclose

import controllers as ct
import polysets as ps


@pytest.fixture(scope="module")
def two_inputs():
    """A plant whose steady states fill a plane."""
    A, B = [[1, 1], [0, 1]], [[0, 0.5], [1, 0.5]]
    return ct.Problem(A, B, np.eye(2), np.eye(2), box([5, 5]), box([0.3, 0.3]), 4)


def settle(mpc, x, steps=250):
    for _ in range(steps):
        x = mpc.problem.A @ x + mpc.problem.B @ mpc.step(x)
    return x


def test_set_points_may_jump_at_every_step(two_inputs):
    W, rng, p = box([0.03, 0.03]), np.random.default_rng(0), two_inputs
    mpc, x = ct.TrackingTubeMPC(p, W, C=np.eye(2)), np.zeros(2)
    for k, w in enumerate(ct.vertex_sampler(W)(rng, 600)):
        if k < 100 or k % 50 == 0:
            mpc.set_point = rng.normal(size=2) * 10.0 ** rng.integers(0, 4)
        u = mpc.step(x)
        x = p.A @ x + p.B @ u + w
        assert np.abs(x).max() <= 5 + 1e-8 and np.abs(u).max() <= 0.3 + 1e-9


@pytest.mark.parametrize(("C", "set_point"), [([1, 0], [3]), (np.eye(2), [-2, 0.05])])
def test_an_admissible_set_point_is_reached(two_inputs, C, set_point):
    mpc = ct.TrackingTubeMPC(two_inputs, box([0.01, 0.01]), C=C)
    mpc.set_point = set_point
    assert_allclose(mpc.C @ settle(mpc, np.zeros(2)), set_point, atol=1e-6)


def test_an_unreachable_set_point_leads_to_the_nearest_admissible_one(two_inputs):
    mpc = ct.TrackingTubeMPC(two_inputs, box([0.01, 0.01]), C=np.eye(2))
    mpc.set_point = [9, 4]
    settle(mpc, np.zeros(2))
    # At rest u = (x[1], -2 x[1]), so the admissible states form a box, and the nearest is a corner.
    corner = 0.99 * np.array([mpc.Z.b[0], min(mpc.V.b[0], mpc.V.b[3] / 2)])
    assert_allclose(mpc.plan.steady_state, corner, atol=1e-6)


def test_the_steady_states_may_be_unbounded(mayne):
    mpc = ct.TrackingTubeMPC(mayne.problem, mayne.W, C=[1, 0])
    mpc.set_point = 200
    run = ct.simulate(mpc, mayne.x0, 150, runs=3, disturbance=ct.vertex_sampler(mayne.W), seed=0)
    assert not run.state_violation.any() and not run.input_violation.any()
    assert mpc.tube.contains(run.x[:, -1] - [200, 0]).all()


def test_the_constraints_may_exclude_the_origin():
    problem = ct.Problem(0.5, 1, 1, 1, ps.Polytope.from_bounds(2, 6), box([4]), 3)
    mpc = ct.TrackingTubeMPC(problem, box([0.1]), C=1)
    mpc.set_point = 3
    assert_allclose(settle(mpc, np.array([5.0])), [3], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "output", "value"), [("quadcopter", 2, 1), ("oscillating_masses", 0, 0.2)]
)
def test_benchmark_plants_follow_a_set_point(benchmark_problem, name, output, value):
    problem = benchmark_problem(name)
    mpc = ct.TrackingTubeMPC(problem, box([1e-4] * problem.n), C=np.eye(problem.n)[output])
    mpc.set_point = value
    run = ct.simulate(mpc, np.zeros(problem.n), 150)
    assert not run.state_violation.any() and not run.input_violation.any()
    assert abs(run.x[0, -1, output] - value) <= 1.001 * mpc.tube.bounds()[1][output]


def test_bad_tracking_data_are_refused(mayne):
    with pytest.raises(ct.DesignError, match="0 in every steady state"):
        ct.TrackingTubeMPC(mayne.problem, mayne.W, C=[0, 1])
    with pytest.raises(ps.ArgumentError, match="shrink"):
        ct.TrackingTubeMPC(mayne.problem, mayne.W, C=[1, 0], shrink=1)
    mpc = ct.TrackingTubeMPC(mayne.problem, mayne.W, C=[1, 0])
    mpc.set_point = 2
    with pytest.raises(ps.ArgumentError, match="NaN"):
        mpc.set_point = np.nan
    assert mpc.set_point == [2]


@pytest.mark.parametrize("far", [1e3, 1e6, 1e9])
def test_a_very_far_set_point_does_not_blur_the_constraints(two_inputs, far):
    mpc = ct.TrackingTubeMPC(two_inputs, box([0.01, 0.01]), C=[1, 0])
    mpc.set_point = far
    run = ct.simulate(mpc, [0, 0], 60, disturbance=ct.vertex_sampler(mpc.W), seed=0)
    assert not run.state_violation.any() and not run.input_violation.any()
    assert run.x[0, -1, 0] > 4.8


@pytest.mark.parametrize("unit", [1, 2000, 1e5])
@pytest.mark.parametrize("set_point", [1, 3, -3.5, 50])
def test_a_dear_input_is_used_where_the_set_point_needs_it(unit, set_point):
    # Each input can hold x at 2, and the second one costs `unit` squared times as much for that.
    problem = ct.Problem(0.5, [[1, 1 / unit]], 1, np.eye(2), box([10]), box([1, unit]), 5)
    mpc = ct.TrackingTubeMPC(problem, box([0.01]), C=1)
    mpc.set_point = set_point
    x = settle(mpc, np.zeros(1), 60)
    most = 0.99 * mpc.V.bounds()[1] / [1, unit]
    assert_allclose(x, min(set_point, 2 * most.sum()), atol=0.03)
    assert_allclose(mpc.plan.steady_state, min(set_point, 2 * most.sum()), atol=1e-5)
    if unit > 1:
        assert_allclose(abs(mpc.plan.inputs[-1, 0]), min(abs(set_point) / 2, most[0]), atol=1e-3)


def test_a_bound_of_1e20_is_as_good_as_none():
    def design(far):
        X = ps.Polytope.from_bounds([-far, -3], [5, 3])
        problem = ct.Problem([[1, 1], [0, 1]], [0.5, 1], np.eye(2), 1, X, box([1]), 8)
        mpc = ct.TrackingTubeMPC(problem, box([0.1, 0.1]), C=[1, 0])
        mpc.set_point = 9
        return mpc.terminal_set.support([0, 0, 1]), *ct.simulate(mpc, [-9, 0], 20).u.ravel()

    assert design(1e20)[0] > 4
    assert_allclose(design(1e20), design(np.inf), atol=1e-7)
