import numpy as np
import pytest
from cases import box
from numpy.testing import assert_allclose

import controllers as ct
import polysets as ps


@pytest.fixture
def integrator():
    """Inputs are so dear that the state stays as far out as its constraints let it."""
    return ct.Problem(1, 1, 1e-6, 1, box([10]), None, 4)


def test_sets_may_differ_by_step(integrator):
    Z = [box([bound]) for bound in (1, 5, 3, 2)]
    plan = ct.NominalQP(integrator, Z=Z, terminal_set=box([1.5])).solve([9])
    assert_allclose(plan.states.ravel(), [9, 5, 3, 2, 1.5])
    assert_allclose(plan.inputs.ravel(), [-4, -2, -1, -0.5])


def test_margins_move_with_time_and_the_last_one_stays(integrator):
    margins = np.outer([0, 4, 6, 7, 7.5], [1, 0])
    qp = ct.NominalQP(integrator, state_margins=margins, terminal_set=None, terminal_cost=0)
    for time, expected in [(0, [6, 4, 3]), (1, [4, 3, 2.5]), (1000, [2.5, 2.5, 2.5])]:
        assert_allclose(qp.solve([10], time=time).states[1:4, 0], expected, atol=1e-4)


def test_a_free_initial_state_goes_to_the_cheap_end_of_the_tube(integrator):
    qp = ct.NominalQP(integrator, terminal_set=None, tube=ps.Polytope.from_bounds(0.5, 2))
    assert_allclose([qp.solve([x]).states[0, 0] for x in (5, -5, 1)], [3, -5.5, 0], atol=1e-9)


def test_a_terminal_equality_and_a_flat_tube_are_met(dcdc):
    segment = ps.Polytope.from_vertices([[-0.1, -0.2], [0.1, 0.2]])
    qp = ct.NominalQP(dcdc.problem, terminal_set=ps.Polytope.from_vertices([0, 0]), tube=segment)
    states = qp.solve([1, 1]).states
    assert_allclose(states[[0, -1]], [[0.9, 0.8], [0, 0]], atol=1e-9)


def test_a_constraint_that_no_input_reaches_is_still_checked():
    problem = ct.Problem([[1, 1], [0, 1]], [0, 1], np.eye(2), 1, box([1, 9]), None, 5)
    mpc = ct.NominalMPC(problem)
    mpc.step([0.5, 0.5])
    with pytest.raises(ct.InfeasibleError, match=r"x\[0\] <= 1 at step 1"):
        mpc.step([0.5, 0.50001])


def test_a_huge_bound_does_not_loosen_the_others(dcdc):
    p = dcdc.problem
    inputs = [
        ct.NominalMPC(ct.Problem(p.A, p.B, p.Q, p.R, box([2, far]), p.U, 10)).step(dcdc.x0)
        for far in (1e15, np.inf)
    ]
    assert_allclose(*inputs, atol=1e-9)


def test_an_unstable_plant_with_a_long_horizon_stays_accurate(benchmark_problem, uncondensed):
    p = benchmark_problem("afti16", horizon=50)
    mpc, x = ct.NominalMPC(p), np.array([0, 0, 0, 10.0])
    mpc.step(x)
    z, v = mpc.plan.states, mpc.plan.inputs
    assert_allclose(z[1:], z[:-1] @ p.A.T + v @ p.B.T, atol=1e-10)
    assert_allclose([np.abs(v).max(), np.abs(z[:, 1]).max()], [25, 0.5], rtol=1e-9)
    Z, V = [(p.X.A, p.X.b)] * 50, [(p.U.A, p.U.b)] * 50
    _, expected, cost = uncondensed(p, x, Z, V, mpc.terminal_set, mpc.terminal_cost)
    assert_allclose(v, expected, atol=1e-6)
    assert_allclose(mpc.plan.cost, cost, rtol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"Z": [box([1])] * 2}, "list of 4 or 5"),
        ({"V": box([1, 1])}, "dimension 1"),
        ({"tube": ps.Polytope([[1]], [1])}, "unbounded"),
        ({"state_margins": np.zeros((3, 3))}, "state_margins must have shape"),
        ({"steady_states": ct.SteadyStates(1, 1, 1)}, "must satisfy"),
    ],
)
def test_bad_options_are_named(integrator, options, message):
    with pytest.raises(ps.ArgumentError, match=message):
        ct.NominalQP(integrator, terminal_set=None, **options)


def test_a_state_so_large_that_rounding_swamps_the_input_bound_is_refused():
    qp = ct.NominalQP(ct.Problem(0.9, 1, 1, 1, None, box([0.3]), 3), terminal_set=None)
    assert_allclose(qp.solve([1e5]).inputs, -0.3, rtol=1e-9)
    with pytest.raises(ps.SolverError, match="far larger"):
        qp.solve([1e14])
