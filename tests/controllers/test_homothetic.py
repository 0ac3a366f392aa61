from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from plants import box, project, within

import controllers as ct
import polysets as ps


@pytest.fixture(scope="module")
def uncertain():
    case = project("uncertain")
    problem = ct.Problem(*(case[key] for key in "ABQR"), within(8, 8), within(4), 5)
    models = list(product(case["A_vertices"], case["B_vertices"]))
    return ct.HomotheticTubeMPC(problem, within(0.1, 0.1), models=models, K=case["K"])


def test_the_region_covers_nearly_all_of_the_maximal_control_invariant_set(uncertain):
    expected = project("uncertain")["expected"]
    assert_allclose(
        uncertain.terminal_set.volume(), expected["maximal_invariant_set_under_K"]["area"]
    )
    area = (uncertain.feasible_region() & uncertain.problem.X).volume()
    assert 0.97 <= area / expected["maximal_control_invariant_set"]["area"] <= 1 + 1e-8


def test_every_model_and_disturbance_keeps_the_constraints_and_a_plan(uncertain, near_edge):
    mpc, rng, corners = uncertain, np.random.default_rng(0), uncertain.W.vertices
    for _ in range(8):
        x = near_edge(mpc, rng)
        mpc.reset(x)
        for k in range(30):
            u = mpc.step(x)
            following = np.vstack([A @ x + B @ u + corners for A, B in mpc.models])
            assert np.abs(following).max() <= 8 + 1e-7 and abs(u[0]) <= 4 + 1e-7
            worst = np.abs(following).max(axis=1).argmax()
            x = following[worst if k < 15 else rng.integers(len(following))]
        assert_allclose(mpc.step(x), mpc.K @ x, atol=1e-8)


def test_one_car_follows_another_under_the_worst_disturbances():
    case = project("homothetic")
    W = ps.Polytope.from_vertices(case["disturbance"]["vertices"])
    problem = ct.Problem(*(case[key] for key in "ABQR"), within(6.5, np.inf), within(3), 10)
    mpc = ct.HomotheticTubeMPC(problem, W, models=[(case["A"], case["B"])])
    run = ct.simulate(mpc, case["x0"], 30, runs=30, disturbance=ct.vertex_sampler(W), seed=0)
    assert not (run.infeasible.any() or run.state_violation.any() or run.input_violation.any())
    assert (
        ps.minimal_invariant_set(problem.A + problem.B @ mpc.K, 1.01 * W)
        .contains(run.x[:, -1])
        .all()
    )


def test_with_an_exact_model_and_no_disturbance_it_is_the_nominal_controller():
    problem = ct.Problem([[1, 1], [0, 1]], [0.5, 1], 1, 1, box([-9, -3], [5, 2]), box(-1, 0.6), 7)
    mpc = ct.HomotheticTubeMPC(problem, None, models=[(problem.A, problem.B)])
    nominal = ct.NominalMPC(problem)
    for x in ([-8, 0], [3, 1], [0.1, 0]):
        assert_allclose(mpc.step(x), nominal.step(x), atol=1e-7)
        assert_allclose(mpc.plan.cost, nominal.plan.cost, rtol=1e-7)


@pytest.mark.parametrize(
    ("models", "error", "message"),
    [
        ([], ps.ArgumentError, "list of pairs"),
        ([1, 1], ps.ArgumentError, "list of pairs"),
        ([(1, 1), (1, [1, 2])], ps.ArgumentError, r"B of models\[1\]"),
        ([(1, 1), (1, -1)], ct.DesignError, r"stabilise models\[1\]"),
        ([(1, 1), (1, 0.01)], ct.DesignError, "no room"),
    ],
)
def test_bad_models_are_named(models, error, message):
    with pytest.raises(error, match=message):
        ct.HomotheticTubeMPC(
            ct.Problem(1, 1, 1, 1, within(5), within(1), 3), within(0.1), models=models
        )
