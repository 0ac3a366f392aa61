"""The plants of public projects, in their own units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from plants import box, project, within
from scipy.stats import norm

import controllers as ct
import polysets as ps


@pytest.fixture(scope="module")
def following():
    """The gap is 10 m at rest and at least 6 m. The lead's throttle is within 0.5 of cruising."""
    p = project("car_following")
    lead = p["disturbance"]
    cruise = (lead["lower"][0] + lead["upper"][0]) / 2
    X, point = box([6, -np.inf], [np.inf, np.inf]), ([10, 0], cruise)
    problem = ct.Problem(
        p["A"], p["B"], p["Q"], p["R"], X, within(1), p["horizon"], operating_point=point
    )
    return ct.TubeMPC(problem, np.array(lead["E"]) @ within(0.5)), cruise


def test_a_car_keeps_its_distance_whatever_the_lead_does(following):
    mpc, _ = following
    brake, away = mpc.W.support_point([[-1, 0], [1, 0]])
    w = [[brake] * 80, [away] * 80, [away] * 25 + [brake] * 55]
    closing = 0.999 * mpc.feasible_region().slice([0], [9]).support(-1)
    for x0 in ([15, 0], [9, -closing]):
        run = ct.simulate(mpc, x0, 80, runs=3, disturbance=w)
        assert run.x[..., 0].min() >= 6 - 1e-8 and np.abs(run.u).max() <= 1 + 1e-8
    assert run.x[..., 0].min() < 7 and (mpc.tube.distance(run.x[:2, -1] - [10, 0]) < 0.1).all()


def test_a_car_with_drag_settles_behind_the_lead(following):
    mpc, cruise = following

    def car(x, u):
        # 100 kW move 1800 kg against air and rolling drag, behind a lead at 120 km/h.
        speed = 120 / 3.6 - x[1]
        drag = 176.58 + (cruise * 3000 - 176.58) * (speed * 3.6 / 120) ** 2
        gain = 0.1 * (1e5 * u[0] / speed - drag) / 1800
        return [x[0] + 0.1 * (x[1] - gain / 2), x[1] - gain]

    run = ct.simulate(mpc, [15, 0], 120, plant=car)
    assert not run.state_violation.any() and not run.input_violation.any()
    assert_allclose([*run.x[0, -1], *run.u[0, -1]], [10, 0, cruise], atol=1e-3)


def aircraft(**options):
    p = project("aircraft")
    X = within(np.inf, 0.5, np.inf, 100)
    return ct.Problem(p["A"], p["B"], p["Q"], 0, X, within(25, 25), 10, **options), p["C"]


@pytest.mark.parametrize("rate_weight", [None, 0.01])
def test_an_aircraft_with_free_inputs_pitches_up_within_its_rate_limits(rate_weight):
    problem, C = aircraft(rate=within(5, 5), rate_weight=rate_weight)
    mpc = ct.TrackingTubeMPC(problem, problem.B @ within(0.002, 0.002), C=C)
    mpc.set_point = [0, 10]
    run = ct.simulate(mpc, np.zeros(4), 90)
    changes = np.abs(np.diff(run.u[0], axis=0, prepend=0))
    assert 4.9 < changes.max() <= 5 + 1e-7 and not run.rate_violation.any()
    assert 0.49 < np.abs(run.x[0, :, 1]).max() <= 0.5 + 1e-8 and np.abs(run.u).max() <= 25 + 1e-7
    assert_allclose(mpc.C @ run.x[0, -1], [0, 10], atol=0.01)


def test_an_aircraft_with_free_inputs_and_no_limits_is_level_after_one_step():
    problem, C = aircraft()
    run = ct.simulate(ct.NominalMPC(problem), [0, 0.001, 0, 0.001], 2)
    assert_allclose(run.x[0, 1:] @ np.transpose(C), 0, atol=1e-9)


def test_a_car_steers_round_obstacles_that_appear_at_run_time():
    p = project("steering")
    A, B, N, risk = np.array(p["A"]), np.array(p["B"]), p["horizon"], p["constraints"]["risk"]
    (K, _), (_, P) = ct.lqr(A, B, *p["ancillary_weights"].values()), ct.lqr(A, B, p["Q"], p["R"])
    noise = ps.GaussianNoise(np.zeros(4), p["disturbance"]["gaussian_variance"] * B @ B.T)
    margins = ps.probabilistic_margins(
        A + B @ K, noise, risk, np.eye(4)[:1], per_face=True, steps=N
    )

    qp = ct.Program()
    z, v = qp.trajectory(A, B, qp.parameter("x", 4), N)
    qp.minimize(z[:-1], p["Q"]), qp.minimize(v, p["R"]), qp.minimize(z[-1], P)
    qp.require(v, within(0.4))
    qp.require(z[1:, 0] >= qp.parameter("right", N) + margins[1:, 0], soft=1e4)
    qp.require(z[1:, 0] <= qp.parameter("left", N) - margins[1:, 0], soft=1e4)

    right, left = np.full(220, -2.5), np.full(220, 2.5)
    right[40:71] = right[160:191] = left[93:124] = 0
    x, path = np.array(p["x0"]), []
    for k, w in enumerate(noise.sample(200, seed=0)):
        path.append(x[0])
        plan = qp.solve(x=x, right=right[k + 1 : k + 1 + N], left=left[k + 1 : k + 1 + N])
        assert abs(plan[v[0]][0]) <= 0.4 + 1e-9
        x = A @ x + B @ plan[v[0]] + w
    near = (right[:200] == 0) | (left[:200] == 0)
    assert np.mean(((path < right[:200]) | (path > left[:200]))[near]) <= 2 * risk
    assert_allclose(margins[1], norm.ppf(1 - risk) * 0.1**0.5 * B[0])
    assert np.mean(path[40:71]) > margins[1, 0] and np.mean(path[93:124]) < -margins[1, 0]
