import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plants import box, project, within

import controllers as ct
import polysets as ps

CART = [[1, 1], [0, 1]], [0.5, 1]


@pytest.fixture(scope="module")
def cart_pole():
    case = project("safety_filter")
    c, w = case["constraints"], case["disturbance"]
    X, U = box(c["x_lower"], c["x_upper"]), box(c["u_lower"], c["u_upper"])
    problem = ct.Problem(*(case[key] for key in "ABQR"), X, U, case["horizon"])
    return ct.SafetyFilter(problem, box(w["lower"], w["upper"])), np.array(case["x0"])


@pytest.mark.parametrize("hostile", ["push", "topple", "random", "huge"])
def test_the_cart_pole_survives_a_hostile_input(cart_pole, hostile):
    (guard, x), rng = cart_pole, np.random.default_rng(0)
    p, corners, farthest = guard.problem, guard.W.vertices, 0.0
    guard.reset(x)
    for k in range(150):
        proposed = {
            "push": 10,
            "topple": -10 * np.sign(x[2]),
            "random": rng.uniform(-30, 30),
            "huge": 1e30 * (-1) ** (k // 50),
        }[hostile]
        u = guard.step(x, proposed)
        following = p.A @ x + p.B @ u + corners
        shares = (np.abs(following) / [2, 2, 0.18, 2]).max(axis=1)
        assert shares.max() <= 1 + 1e-7 and abs(u[0]) <= 10 + 1e-7 and guard.status == "optimal"
        x, farthest = following[shares.argmax()], max(farthest, shares.max())
    assert farthest > 0.95


def test_a_safe_input_passes_to_the_last_digit(cart_pole):
    guard, x = cart_pole[0], np.array([0.3, 0, 0.01, 0])
    for _ in range(40):
        proposed = guard.K @ x + 0.1
        assert_array_equal(guard.step(x, proposed), proposed)
        x = guard.problem.A @ x + guard.problem.B @ proposed


def test_the_change_is_the_least_that_still_lets_the_cart_brake():
    guard = ct.SafetyFilter(ct.Problem(*CART, 1, 1, box([-99, -9], [10, 9]), box(-1, 2), 12))
    # From speed 3 at position 2, an input u in [0, 0.5] and then full braking peak at 9.5 + 3.5 u.
    assert_allclose(guard.step([2, 3], 2), 1 / 7, atol=1e-8)
    assert_allclose(guard.step([2, 3], -5), -1, atol=1e-8)


def test_the_plant_may_rest_farther_from_the_origin_than_a_plan_reaches():
    guard = ct.SafetyFilter(ct.Problem(*CART, 1, 1, box([200, -2], [900, 2]), within(1), 6))
    assert_array_equal(guard.step([500, 0], 0.9), [0.9])
    assert_allclose(guard.feasible_region().slice([1], [0]).bounds(), [[199.5], [900.5]])


def test_the_nearest_input_is_euclidean():
    U = ps.Polytope([[1, 2], [-1, 0], [0, -1]], [1, 3, 3])
    guard = ct.SafetyFilter(ct.Problem(0.5, [[1, 1]], 1, [1, 50], None, U, 3))
    assert_allclose(guard.step([0], [2, 2]), [1, 0], atol=1e-8)


def test_an_unsafe_state_is_refused_or_recovered_from():
    guard = ct.SafetyFilter(ct.Problem(*CART, 1, 1, within(10, 3), within(1), 8), within(0.1, 0.1))
    x, statuses = np.array([9.5, 3]), []
    with pytest.raises(ct.InfeasibleError, match=r"x\[0\] <= "):
        guard.step(x, 1)
    with pytest.raises(ps.ArgumentError, match=r"proposed\[0\] is NaN"):
        guard.step([0, 0], [np.nan])
    assert guard.time == 0
    for _ in range(25):
        u = guard.step(x, 1, recover=True)
        assert abs(u[0]) <= 1
        x, statuses = guard.problem.A @ x + guard.problem.B @ u, [*statuses, guard.status]
    assert statuses[0] == "relaxed" and statuses[-10:] == ["optimal"] * 10 and 9 < x[0] <= 10


def test_a_disturbance_that_leaves_no_room_is_named():
    with pytest.raises(ct.DesignError, match="no room"):
        ct.SafetyFilter(ct.Problem(*CART, 1, 1, within(10, 3), within(1), 8), within(1, 2))


def test_simulating_a_filter_alone_says_how_to_propose():
    guard = ct.SafetyFilter(ct.Problem(1, 1, 1, 1, None, ps.Polytope.from_bounds(-1, 1), 3))
    with pytest.raises(ps.ArgumentError, match="needs more than the state"):
        ct.simulate(guard, 0, 3)
