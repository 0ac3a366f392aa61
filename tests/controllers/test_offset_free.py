import numpy as np
import pytest
from numpy.testing import assert_allclose
from plants import box, masses, project, within

import controllers as ct
import polysets as ps

CASE = project("building")
A, B, E = (np.array(M) for M in (CASE["A"], CASE["B"], CASE["disturbance"]["E"]))
X_OP, U_OP = (np.array(CASE["operating_point"][key]) for key in "xu")
KNOWN, BIAS = (E @ CASE["disturbance"][key] for key in ("known_constant", "unknown_bias_about"))
X, U = (box(*(CASE["constraints"][f"{s}_{end}"] for end in ("lower", "upper"))) for s in "xu")


@pytest.fixture(scope="module")
def building():
    problem = ct.Problem(A, B, CASE["Q"], CASE["R"], X, U, 30, operating_point=(X_OP, U_OP))
    return ct.OffsetFreeMPC(problem, C=np.eye(3))


def heat(mpc, x, steps, extra=None, *, told=False, recover=False):
    """The building in its own units, under its bias and a further load."""
    extra = np.zeros((steps, 3)) if extra is None else extra
    mpc.reset(x, recover=recover)
    states, statuses = [], []
    for k in range(steps):
        u = mpc.step(x, extra[k:] if told else None, recover=recover)
        assert (U.A @ u <= U.b + 1e-5).all()
        x = A @ x + B @ u + KNOWN + BIAS + extra[k]
        states.append(x)
        statuses.append(mpc.status)
    return np.array(states), statuses


@pytest.mark.parametrize("deviation", CASE["x0_deviation"])
def test_the_building_reaches_its_set_point_under_its_bias(building, deviation):
    states, _ = heat(building, X_OP + deviation, 700)
    assert X.contains(states[1:]).all()
    assert_allclose(states[-1], X_OP, atol=1e-6)
    assert_allclose(building.load, BIAS, atol=1e-10)


def test_a_forecast_takes_the_load_before_it_arrives(building):
    extra = np.outer(np.arange(700) >= 40, E @ [4000, 900, 300])
    blind, _ = heat(building, X_OP, 700, extra)
    told, _ = heat(building, X_OP, 700, extra, told=True)
    assert_allclose(building.load, BIAS, atol=1e-10)
    assert_allclose([blind[-1], told[-1]], [X_OP, X_OP], atol=1e-6)
    calm, _ = heat(building, X_OP, 700)
    assert np.abs(told - calm).max() < 1e-6 and np.abs(blind - calm).max() > 0.1


def test_the_building_recovers_from_outside_its_bounds(building):
    x0 = X_OP + np.array([3.5, 6, -2])
    with pytest.raises(ct.InfeasibleError):
        building.reset(x0)
    states, statuses = heat(building, x0, 600, recover=True)
    assert statuses[0] == "relaxed" and set(statuses[100:]) == {"optimal"}
    assert_allclose(states[-1], X_OP, atol=1e-5)


def test_the_building_needs_no_operating_point_if_its_load_is_forecast():
    mpc, x = ct.OffsetFreeMPC(ct.Problem(A, B, CASE["Q"], 1, X, U, 30), C=np.eye(3)), X_OP
    mpc.set_point = wanted = [24, -41, -18]
    for _ in range(700):
        x = A @ x + B @ mpc.step(x, KNOWN) + KNOWN + BIAS
    assert_allclose(x, wanted, atol=1e-6)


@pytest.mark.parametrize(("wanted", "reached"), [(3, 3), (1e6, 7), (-50, -3)])
def test_a_set_point_out_of_reach_gives_the_nearest_steady_output(wanted, reached):
    mpc, x = ct.OffsetFreeMPC(ct.Problem(0.9, 1, 1, 1, box(-3, 20), box(-1, 0.5), 4), C=1), 0.0
    mpc.set_point = wanted
    for _ in range(200):
        x = 0.9 * x + mpc.step(x) + 0.2
    assert_allclose(x, reached, rtol=2e-4)


def test_a_wrong_model_leaves_no_offset():
    problem = ct.Problem([[1, 0.1], [0, 0.9]], [0, 0.1], [10, 1], 0.1, None, within(5), 10)
    mpc, x = ct.OffsetFreeMPC(problem, C=[1, 0]), np.zeros(2)
    mpc.set_point = 2
    for _ in range(400):
        x = [[1, 0.12], [0.01, 0.95]] @ x + np.array([0, 0.15]) * mpc.step(x) + [0.01, -0.1]
    assert_allclose(x[0], 2, atol=1e-6)


def test_a_call_that_fails_leaves_the_estimate_alone():
    mpc = ct.OffsetFreeMPC(ct.Problem(0.9, 1, 1, 1, within(5), within(1), 4), C=1)
    x = 0.9 + mpc.step(1) + 0.25
    x = 0.9 * x + mpc.step(x) + 0.25
    for call, error in [
        (lambda: mpc.step(50), ct.InfeasibleError),
        (lambda: mpc.reset(50), ct.InfeasibleError),
        (lambda: mpc.step(x, [0, np.nan]), ps.ArgumentError),
        (lambda: mpc.step(x, np.zeros((4, 2))), ps.ArgumentError),
    ]:
        with pytest.raises(error):
            call()
    mpc.step(x)
    assert_allclose(mpc.load, 0.25)
    mpc.reset(0)
    assert mpc.load == 0


def test_the_aircraft_holds_a_pitch_whose_steady_input_is_near_a_bound():
    case = project("aircraft")
    X, U = within(np.inf, 0.5, np.inf, 100), within(25, 25)
    p = ct.Problem(case["A"], case["B"], case["Q"], 0, X, U, 10, rate=within(5, 5))
    mpc, x = ct.OffsetFreeMPC(p, C=case["C"]), np.zeros(4)
    mpc.set_point = [0, 10]
    for _ in range(80):
        x = p.A @ x + p.B @ (mpc.step(x) + np.array([0.2, -0.1]))
    assert_allclose(x[[1, 3]], [0, 10], atol=1e-5)


def test_a_long_chain_of_masses_holds_a_position_under_a_load():
    chain = masses(7)
    p = ct.Problem(chain.A, chain.B, chain.Q, chain.R, chain.X, chain.U, 10)
    mpc, x, peak = ct.OffsetFreeMPC(p, C=np.eye(14)[5]), np.zeros(14), 0.0
    mpc.set_point = 1.1
    for _ in range(250):
        u = mpc.step(x)
        x, peak = p.A @ x + p.B @ u + 0.01 * np.eye(14)[8], max(peak, *np.abs(u))
    assert_allclose([x[5], peak], [1.1, 0.5], rtol=1e-4)


def test_a_cart_that_cannot_reverse_comes_to_rest_on_a_slope():
    p = ct.Problem([[1, 1], [0, 1]], [0.5, 1], 1, 1, box([-9, 0], [9, 3]), within(1), 5)
    mpc, x = ct.OffsetFreeMPC(p, C=[1, 0]), np.zeros(2)
    mpc.set_point = 6
    for _ in range(40):
        x = p.A @ x + p.B @ (mpc.step(x) + 0.1)
        assert x[1] >= -1e-9
    # The plan trades a slight overshoot for effort, and this cart cannot take it back.
    assert 6 <= x[0] < 6.001 and abs(x[1]) < 1e-9


def test_a_flag_is_not_taken_for_a_forecast():
    with pytest.raises(ps.ArgumentError, match="recover= by name"):
        ct.OffsetFreeMPC(ct.Problem(0.5, 1, 1, 1, None, None, 3), C=1).step(0, True)
