"""What holds for every controller."""

import pickle

import numpy as np
import pytest
from cases import DCDC
from numpy.testing import assert_allclose

import controllers as ct
import polysets as ps

KINDS = [
    "nominal",
    "stochastic",
    "reachable",
    "indirect",
    "optimised",
    "propagated",
    "tightening",
    "tracking",
]


@pytest.fixture(params=KINDS)
def design(request, designs):
    return designs[request.param]


@pytest.fixture
def mpc(design, dcdc):
    return design(dcdc.problem, dcdc.noise, dcdc.W)


def test_a_pickled_controller_carries_on_where_it_was(mpc, dcdc):
    mpc.step(dcdc.x0)
    mpc.step([1.7, 2.8])
    twin = pickle.loads(pickle.dumps(mpc))
    assert twin.time == 2 and twin.plan.cost == mpc.plan.cost
    assert_allclose(twin.step([1.7, 2.5]), mpc.step([1.7, 2.5]), atol=1e-10)


def test_a_failed_call_changes_nothing(mpc, dcdc):
    mpc.step(dcdc.x0)
    twin, plan = pickle.loads(pickle.dumps(mpc)), mpc.plan
    for bad in ([np.nan, 0], np.array([0, np.nan]), np.array([np.inf, 0]), np.zeros(3), None):
        with pytest.raises(ps.ArgumentError):
            mpc.step(bad)
    with pytest.raises(ct.InfeasibleError, match=r"% wider.*at step"):
        mpc.reset([50, 50])
    assert mpc.time == 1 and mpc.plan is plan
    assert_allclose(mpc.step([1.7, 2.8]), twin.step([1.7, 2.8]), atol=1e-10)


def test_an_infeasible_step_leaves_the_controller_usable(mpc, dcdc):
    for far in (50, 1e6, 1e30):
        with pytest.raises(ct.InfeasibleError):
            mpc.step([far, far])
    assert mpc.time == 0 and not hasattr(mpc, "plan")
    assert mpc.step(dcdc.x0) in dcdc.problem.U


def test_the_feasible_region_is_where_reset_succeeds(mpc):
    for vertex in mpc.feasible_region().vertices:
        mpc.reset(vertex)
        with pytest.raises(ct.InfeasibleError):
            mpc.reset(1.0001 * vertex)


def test_arrays_are_not_shared_with_the_caller(mpc, dcdc):
    twin, x = pickle.loads(pickle.dumps(mpc)), dcdc.x0.copy()
    mpc.reset(x)
    x[:] = 0
    for state in (dcdc.x0, [1.7, 2.8]):
        u = mpc.step(state)
        assert_allclose(u, twin.step(state), atol=1e-10)
        u[:] = mpc.plan.states[:] = 99


def test_without_constraints_the_input_is_the_lqr_input(design, dcdc):
    problem = ct.Problem(*(DCDC[name] for name in "ABQR"), None, None, 5)
    mpc = design(problem, ps.Noise([0, 0], DCDC["cov"]), dcdc.W)
    u = mpc.step([300, -20])
    steady = mpc.plan.steady_state
    rest = np.linalg.lstsq(problem.B, steady - problem.A @ steady, rcond=None)[0]
    assert_allclose(u, rest + np.array(DCDC["K"]) @ ([300, -20] - steady), rtol=1e-8)
    assert not mpc.feasible_region().is_bounded


@pytest.mark.parametrize(
    ("states", "inputs", "cost"),
    [([1e-9, 1e-9], 1e-9, 1), ([1e9, 1e9], 1e9, 1e-12), ([1e-6, 1e6], 1e3, 1e12)],
)
def test_units_do_not_matter(design, mpc, dcdc, states, inputs, cost):
    p, D, inverse = dcdc.problem, np.diag(states), np.diag(1 / np.array(states))
    matrices = D @ p.A @ inverse, D @ p.B / inputs, cost * inverse @ p.Q @ inverse
    problem = ct.Problem(*matrices, cost * p.R / inputs**2, D @ p.X, inputs * p.U, p.horizon)
    noise = ps.Noise(D @ dcdc.noise.mean, D @ dcdc.noise.cov @ D)
    w = dcdc.W.sample(20, seed=0)
    run = ct.simulate(mpc, dcdc.x0, 20, disturbance=w)
    scaled = ct.simulate(design(problem, noise, D @ dcdc.W), D @ dcdc.x0, 20, disturbance=w @ D)
    assert_allclose(scaled.u / inputs, run.u, atol=1e-7)
    assert_allclose(scaled.cost / cost, run.cost, rtol=1e-7)
    assert_allclose(scaled.state_violation, run.state_violation)


def test_a_horizon_of_one_step_works(design, dcdc):
    p = dcdc.problem
    mpc = design(ct.Problem(p.A, p.B, p.Q, p.R, p.X, p.U, 1), dcdc.noise, dcdc.W)
    run = ct.simulate(mpc, [2.6, 0.5], 10)
    assert not run.state_violation[1:].any() and not run.input_violation.any()


def test_a_state_that_costs_nothing_is_still_constrained(design):
    X, U = ps.Polytope.from_bounds([-5, -1], [5, 1]), ps.Polytope.from_bounds(-2, 2)
    problem = ct.Problem(np.diag([1, 0.5]), [1, 1], np.diag([1, 0]), 0.1, X, U, 8)
    mpc = design(problem, ps.Noise([0, 0], 1e-6 * np.eye(2)), 0.002 * X)
    run = ct.simulate(mpc, [4, 0], 60)
    assert not run.state_violation.any() and run.x[0, :, 1].min() < -0.95


def test_a_subclass_keeps_attributes_of_its_own():
    class Preset(ct.NominalQP):
        def __init__(self, problem):
            super().__init__(problem, terminal_set=None)
            self.plant, self.limits, self.gain = "a tank", (0, 1), 2

    class Logging(ct.Controller):
        def __init__(self, problem):
            self.status = []
            super().__init__(Preset(problem))

        def step(self, x):
            self.status.append(self.time)
            return super().step(x)

    mpc = Logging(ct.Problem(1, 1, 1, 2, None, None, horizon=5))
    assert_allclose([mpc.step(8), mpc.step(4)], [[-4], [-2]])
    assert mpc.status == [0, 1]
