"""Scalar plants with lopsided data, whose every margin and set is known by hand."""

import numpy as np
from numpy.testing import assert_allclose
from plants import box

import controllers as ct
import polysets as ps

# Under K = -0.5 the error obeys e+ = e / 2 + w, so it reaches [-0.2, 0.6], and K e [-0.3, 0.1].
PROBLEM = ct.Problem(1, 1, 1, 1, box(-9, 7), box(-1, 2), 3)
W, TIGHT = box(-0.1, 0.3), [[1], [-1]]


def ends(*sets):
    return [np.ravel(S.bounds()) for S in sets]


def test_a_rigid_tube():
    mpc = ct.TubeMPC(PROBLEM, W, K=-0.5, normals=TIGHT, terminal_gain=-0.25)
    expected = [[-0.2, 0.6], [-8.8, 6.4], [-0.7, 1.9], [-7.6, 2.8]]
    assert_allclose(ends(mpc.tube, mpc.Z, mpc.V, mpc.terminal_set), expected)
    assert_allclose(mpc.terminal_cost, (1 + 0.25**2) / (1 - 0.75**2))
    assert_allclose(ends(mpc.feasible_region()), [[-8.8 - 1.9 - 0.2, 2.8 + 2.1 + 0.6]])


def test_constraint_tightening():
    mpc = ct.ConstraintTighteningMPC(PROBLEM, W, K=-0.5)
    reached = np.outer([0, 1, 1.5, 1.75], [-0.1, 0.3])
    assert_allclose(ends(*mpc.state_sets), [-9, 7] - reached)
    assert_allclose(ends(*mpc.input_sets), [-1, 2] + reached[:, ::-1] / 2)
    assert_allclose(ends(mpc.terminal_set), [[-4, 2] - reached[3]])
    # From the top, each step falls by all that is left of U.
    assert_allclose(mpc.feasible_region().support(1), 1.475 + 1 + 0.85 + 0.775)


def test_a_terminal_set_leaves_room_for_the_side_that_the_disturbance_pushes_to():
    # -x / 2 + 0.3 <= 2 from x = -3.4 up, and three steps reach [-0.275, 0.425].
    mpc = ct.ConstraintTighteningMPC(ct.Problem(1, 1, 1, 1, box(-9, 2), None, 3), W, K=-1.5)
    assert_allclose(ends(mpc.terminal_set), [[-3.4 + 0.275, 2 - 0.425]])


def test_a_joint_constraint_is_tightened_step_by_step():
    # In x + 3 u the error counts -1 / 2 times. Inputs are so dear that the plan keeps to the bound.
    problem = ct.Problem(1, 1, 1, 1e4, None, None, 14, joint=ps.Polytope([[1, 3]], [3]))
    mpc = ct.ConstraintTighteningMPC(problem, W, K=-0.5)
    mpc.reset(300)
    assert_allclose(mpc.plan.states[:3] + 3 * mpc.plan.inputs[:3], [[3], [2.95], [2.925]])
    assert_allclose(ends(ct.NominalMPC(problem, terminal_gain=-0.5).terminal_set), [[-6, np.inf]])


def test_reachable_sets_take_each_risk_for_its_own_constraints():
    mpc = ct.ReachableSetMPC(PROBLEM, ps.Noise(0.1, 0.01), state_risk=0.04, input_risk=0.25, K=-0.5)
    means, deviations = np.array([[0], [0.1], [0.15]]), 0.1 * np.sqrt([[0], [1], [1.25]])
    assert_allclose(mpc.state_margins[:3], PROBLEM.X.A.T * means + 5 * deviations)
    assert_allclose(mpc.input_margins[:3], (-PROBLEM.U.A.T * means + 2 * deviations) / 2)
    limit = 0.1 / np.sqrt(0.75)
    assert_allclose(mpc.terminal_set.support(1), 2 * (1 - 0.1 - limit), rtol=1e-6)
    mpc.reset(3.7)
    assert_allclose(mpc.plan.inputs[:2, 0], [-1, -0.85])


def test_a_stochastic_tube():
    noise = ps.Noise(0.1, 0.01)
    mpc = ct.StochasticTubeMPC(
        PROBLEM, noise, state_risk=0.04, input_risk=0.25, K=-0.5, normals=TIGHT
    )
    expected = [[-0.8, 1.2], [-0.2, 0.6], [-8.2, 5.8], [-0.7, 1.9], [-3.8, 1.4]]
    assert_allclose(ends(mpc.tube, mpc.input_tube, mpc.Z, mpc.V, mpc.terminal_set), expected)


def test_the_terminal_set_of_tracking_keeps_the_input_that_holds_the_steady_state():
    # At rest v = z / 2, and near it v = z_s / 2 - (z - z_s) / 4.
    problem = ct.Problem(0.5, 1, 1, 1, box(-30, 20), box(-1, 2), 3)
    mpc = ct.TrackingTubeMPC(problem, box(0, 0), C=1, K=-0.25, shrink=0.9)
    per_state = 1 / mpc.steady_states.states[0, 0]
    for z_s, low, high in [(0, -8, 4), (3, -2, 10), (-1, -10, 2)]:
        assert_allclose(ends(mpc.terminal_set.slice([1], [z_s * per_state])), [[low, high]])
    assert_allclose(np.divide(ends(mpc.terminal_set.project([1])), per_state), [[-1.8, 3.6]])


def test_the_terminal_set_of_tracking_keeps_joint_constraints():
    # z + 2 v <= 4 is 2 z_s + (z - z_s) / 2 <= 4.
    problem = ct.Problem(0.5, 1, 1, 1, box(-30, 20), None, 3, joint=ps.Polytope([[1, 2]], [4]))
    mpc = ct.TrackingTubeMPC(problem, box(0, 0), C=1, K=-0.25, shrink=0.9)
    per_state = 1 / mpc.steady_states.states[0, 0]
    assert_allclose(ends(mpc.terminal_set.slice([1], [per_state])), [[-31, 4]])
    assert_allclose(mpc.terminal_set.support([0, 1]) / per_state, 1.8)
