"""Loops far from normal, gains, and design at scale."""

import itertools
import pickle

import numpy as np
import pytest
from oracles import assert_invariant, lp_support
from plants import box, lags, masses, project, sampled, within
from scipy.linalg import solve_discrete_are

import controllers as ct
import polysets as ps


def radius(A):
    return np.abs(np.linalg.eigvals(A)).max()


def test_three_lags_reach_their_steady_gain():
    A, e = lags(0.995, 0.99, 0.98)
    W = box(-1e-6 * e, 1e-6 * e)
    assert ps.minimal_invariant_set(A, W).support(e) == pytest.approx(1, abs=1e-7)
    assert not ps.maximal_invariant_set(A, within(2, 2, 2), W).is_empty
    assert 1 <= ps.invariant_polytope(A, W).support(e) <= 1.01


def test_the_ellipsoid_of_five_lags_is_invariant():
    A, e = lags(0.93, 0.95, 0.91, 0.93, 0.99)
    E = ps.invariant_ellipsoid(A, box(-e, e))
    assert E.contains(E.sample(5000, seed=0) @ A.T + e).all()


def test_the_margins_of_four_lags_are_those_of_the_recursion():
    A, e = lags(0.985, 0.99, 0.985, 0.965)
    noise, x, variance = ps.Noise(0 * e, np.outer(e, e)), e, 0.0
    for _ in range(6000):
        x, variance = A @ x, variance + x[0] ** 2
    last = ps.probabilistic_margins(A, noise, 0.1, [e])[-1, 0]
    settled = ps.stationary_confidence_set(A, noise, 0.1).support(e)
    assert [last, settled] == pytest.approx([np.sqrt(40 * variance)] * 2, rel=1e-6)


def test_the_cost_of_five_lags_is_that_of_the_recursion():
    A, e = lags(0.99, 0.98, 0.97, 0.96, 0.95)
    x, cost = e, 0.0
    for _ in range(6000):
        x, cost = A @ x, cost + x[0] ** 2
    assert ps.cost_to_go(A, np.outer(e, e))[0, 0] == pytest.approx(cost, rel=1e-6)
    problem = ct.Problem(A, 1e-7 * e, np.outer(e, e), 1, None, within(1), 5)
    assert ct.NominalQP(problem, terminal_set=None).solve(np.ones(5)).cost > 1


def test_lqr_with_an_input_delay():
    plant = [[0, 1, 0, 0], [0, -10, 9.81, 0], [0, 0, 0, 1], [0, -20, 39.24, 0]]
    A, B = sampled(plant, [0, 100, 0, 200], 0.01)
    A, B = np.block([[A, B], [np.zeros((1, 5))]]), np.eye(5)[:, 4:]
    K = ct.lqr(A, B, np.diag([1.44, 0, 1, 0, 0]), 1e-3)[0]
    assert radius(A + B @ K) == pytest.approx(0.97273, abs=1e-4)


def test_lqr_of_a_slowly_sampled_chain():
    A, B = sampled(np.eye(6, k=1), np.eye(6)[-1], 10)
    assert radius(A + B @ ct.lqr(A, B, np.eye(6), 1e-4)[0]) == pytest.approx(0.87, abs=0.01)


def test_lqr_with_free_inputs_and_a_cost_that_is_zero_on_a_plane():
    A, B, Q = (np.array(project("aircraft")[name]) for name in "ABQ")
    K, P = ps.lqr(A, B, Q, np.zeros((2, 2)))
    assert P == pytest.approx(solve_discrete_are(A, B, Q, np.zeros((2, 2))), abs=1e-6)
    assert radius(A + B @ K) == pytest.approx(0.99952, abs=1e-5)


@pytest.mark.parametrize(
    ("A", "B", "Q", "cause"),
    [
        (np.diag([1.2, 0.5]), [0, 1], np.eye(2), r"cannot be stabilised.* at 1\.2"),
        ([[1, 1], [0, 1]], [0, 1], np.diag([0, 1]), "Q gives no weight"),
        ([[0.6, 0.8], [-0.8, 0.6]], [0, 1e-10], np.diag([1, 0]), "Lower R"),
    ],
)
def test_lqr_blames_what_is_at_fault(A, B, Q, cause):
    with pytest.raises(ps.NoInvariantSetError, match=cause):
        ps.lqr(A, B, Q, 1)


def test_lqr_needs_no_weight_on_an_unstable_mode():
    # The least effort mirrors the pole in the unit circle.
    assert 2 + ps.lqr(2, 1, 0, 1)[0].item() == pytest.approx(0.5)


def test_the_margins_of_a_large_tube_need_no_rows():
    problem = masses(15)
    K = ps.lqr(problem.A, problem.B, problem.Q, problem.R)[0]
    A, noise = problem.A + problem.B @ K, ps.Noise(np.full(30, 1e-6), 1e-9 * np.eye(30))
    exact = ps.minimal_invariant_set(A, noise.confidence_set(0.1))
    with ps.size_limit(100):
        tube = pickle.loads(
            pickle.dumps(ps.probabilistic_invariant_set(A, noise, 0.1, directions=K))
        )
        taken = problem.U.b - (problem.U - K @ tube).b
        assert np.zeros(30) in tube and tube.bounds()[1].min() > 0
        with pytest.raises(ps.TooLargeError):
            tube.lifted()
    assert taken / exact.support(problem.U.A @ K) == pytest.approx(np.full(14, 1.005), abs=0.005)


def test_the_known_margins_of_a_tube_are_those_of_its_rows():
    A = np.array([[0.7, 0.4, 0], [-0.3, 0.6, 0.2], [0.1, 0, 0.8]])
    W, F = box([-1, 0.2, -0.1], [2, 0.5, 0.3]), np.array([[1, -2, 0.5], [0, 3, 1]])
    S = ps.invariant_polytope(A, W, directions=F)
    asked = np.vstack([np.eye(3), -2 * np.eye(3), 3 * F, -F, F + 1e-6])
    assert S.support(asked) == pytest.approx(lp_support(S.A, S.b, asked), rel=1e-8)
    points = 8 * np.random.default_rng(0).normal(size=(300, 3))
    assert np.array_equal(S.contains(points), (points @ S.A.T <= S.b).all(axis=1))


def test_a_polygon_needs_no_more_facets_at_10_khz():
    def facets(dt):
        A, B = sampled([[0, 1], [0, 0]], [0, 1], dt)
        return len(ps.invariant_polytope(A + B @ ps.lqr(A, B, np.eye(2), 1)[0], within(1, 1)).b)

    assert facets(1e-4) <= 3 * facets(1e-2)


@pytest.mark.parametrize("a", [0.3, 0.9, 0.999])
def test_constraints_that_touch_the_minimal_set_are_kept(a):
    X = box([-1, -2], [3, 1])
    S = ps.maximal_invariant_set(a * np.eye(2), X, (1 - a) * X)
    assert S.support(X.A) == pytest.approx(X.b, rel=1e-9)


@pytest.mark.parametrize("zero", [0, 0.1 + 0.2 - 0.3])
def test_a_bound_through_the_origin_is_kept(zero):
    A, X = np.array([[0.5, 0], [0.3, 0.6]]), box([zero, 0], [2, 1])
    S = ps.maximal_invariant_set(A, X)
    assert S.support(-np.eye(2)) == pytest.approx([0, 0])


@pytest.mark.parametrize("a", [0.01, 0.5, 0.9])
def test_a_tank_that_only_fills_may_be_empty(a):
    A, W = np.array([[a, 0], [0.3, 0.95]]), box([0, -0.001], [0.003, 0.004])
    X, aim = box([0, -1], [1.3, 0.5]), np.array([[0.04, -0.3]])
    S = ps.maximal_invariant_set(A, X, W)
    assert [0, 0] in S
    rows = np.vstack([X.A @ np.linalg.matrix_power(A, k) for k in range(200)])
    taken = W.support(rows).reshape(200, -1)
    offsets = X.b - taken.cumsum(axis=0) + taken
    assert S.support(aim) == pytest.approx(lp_support(rows, offsets.ravel(), aim))


@pytest.mark.parametrize("shift", [0, 300, 1e4])
def test_a_tracking_set_moves_with_its_operating_point(shift):
    A = np.array([[0.6, 0.7, -0.3], [-0.5, 0.6, 0.9], [0, 0, 1]])
    X, D = box([-1, -2, -0.3], [1.5, 1, 0.4]), np.random.default_rng(0).normal(size=(12, 3))
    rows = np.vstack([X.A @ np.linalg.matrix_power(A, k) for k in range(150)])
    S = ps.maximal_invariant_set(A, X + np.full(3, shift))
    expected = lp_support(rows, np.tile(X.b, 150), D)
    assert S.support(D) - shift * D.sum(axis=1) == pytest.approx(expected, abs=1e-6)


def test_a_tracking_loop_gets_the_steps_that_its_slow_mode_needs():
    # x follows a constant r, and y lags behind x. Its peak comes after 13,863 steps.
    A = np.array([[1 - 5e-5, 0, 5e-5], [1e-4, 1 - 1e-4, 0], [0, 0, 1]])
    S = ps.maximal_invariant_set(A, box([-np.inf, -1, -0.1], [np.inf, 1, 0.1]))
    assert [1.99, 0, 0] in S and [2.01, 0, 0] not in S


def test_bounds_that_converge_on_a_half_line_do_not_recede():
    S = ps.maximal_invariant_set(1.1, box(0.1, np.inf), within(0.05))
    assert S.support(-1) == pytest.approx(-0.05 / 0.1)


def test_bounds_of_1e20_stand_for_none_with_a_list():
    rng = np.random.default_rng(0)
    A, E = rng.normal(size=(2, 4, 4))
    matrices = [0.8 * A / radius(A) + sign * 0.02 * E for sign in (-1, 1)]
    S, T = (ps.maximal_invariant_set(matrices, within(1, *[far] * 3)) for far in (1e20, np.inf))
    assert S.support(E) == pytest.approx(T.support(E))


def test_a_polygon_that_rings_is_not_traced_ever_finer():
    A, B = sampled([[0, 1], [-400, -2]], [0, 1], 1e-3)
    S = ps.invariant_polytope(A, B @ box(-1, 2))
    assert len(S.b) < 400
    assert_invariant(A, S, B @ box(-1, 2), rows=8)


def test_a_stopped_iteration_hands_over_its_last_set():
    with pytest.raises(ps.NotConvergedError, match="not invariant") as caught:
        ps.maximal_invariant_set([[1, 1], [0, 1]], within(1, 1), max_steps=11)
    assert caught.value.last.support([0, 1]) == pytest.approx(2 / 10)


def uncertain_loops():
    plant = project("uncertain")
    pairs = itertools.product(plant["A_vertices"], plant["B_vertices"])
    return [A + np.array(B) @ plant["K"] for A, B in pairs]


def assert_within_one_percent(S, reached):
    excess = (S.support(np.vstack([np.eye(S.dim), -np.eye(S.dim)])) - reached).reshape(2, -1)
    shares = excess / reached.reshape(2, -1).mean(axis=0)
    assert 0 <= shares.min() <= shares.max() <= 0.01


@pytest.mark.parametrize("shift", [0, 3])
def test_a_tube_for_sixteen_models_is_invariant_and_close(shift):
    matrices, W = np.array(uncertain_loops()), box([shift - 0.1, -0.05], [shift + 0.2, 0.1])
    S = ps.invariant_polytope(matrices, W)
    for M in matrices[::5]:
        assert_invariant(M, S, W, rows=8)
    # The farthest states that any sequence reaches, followed along a fan of directions.
    points = np.linalg.solve(np.eye(2) - matrices[0], W.vertices[0])[None]
    fan = ps.circle_normals(160)
    for _ in range(400):
        moved = (points @ matrices.transpose(0, 2, 1)).reshape(-1, 2)
        points = moved[(fan @ moved.T).argmax(axis=1)] + W.support_point(fan)
    assert_within_one_percent(S, np.append(points.max(axis=0), -points.min(axis=0)))


@pytest.mark.parametrize("dim", [1, 2, 3, 4])
def test_a_tube_for_two_models_is_close_to_their_worst_sequence(dim):
    rng = np.random.default_rng(dim)
    matrices = [0.45 * np.linalg.qr(rng.normal(size=(dim, dim)))[0] + 0.01 * k for k in range(2)]
    W = box(-rng.random(dim), rng.random(dim))
    S = ps.invariant_polytope(matrices, W)
    for M in matrices:
        assert_invariant(M, S, W, rows=10)
    rows, reached = np.vstack([np.eye(dim), -np.eye(dim)]), np.zeros(2 * dim)
    for _ in range(14):
        reached = np.tile(reached + W.support(rows), 2)
        rows = np.vstack([rows @ M for M in matrices])
    assert_within_one_percent(S, reached.reshape(-1, 2 * dim).max(axis=0))


@pytest.mark.parametrize("shift", [0, 2])
def test_given_normals_for_a_list_are_the_limit_of_plain_steps(shift):
    matrices = [np.array([[0.6, 0.3], [-0.2, 0.4]]), np.array([[0.5, -0.2], [0.4, 0.3]])]
    W, P = box([-0.1, -0.3], [0.2, 0.1]) + np.array([shift, 0]), ps.circle_normals(7)
    q = P @ np.linalg.solve(np.eye(2) - matrices[0], W.vertices[0]) + 1e-3
    for _ in range(70):
        vertices = ps.Polytope(P, q).vertices
        q = np.max([P @ M @ vertices.T for M in matrices], axis=(0, 2)) + W.support(P)
    assert ps.invariant_polytope(matrices, W, P).b == pytest.approx(q, abs=1e-7)


def test_stable_matrices_whose_switching_is_not_have_no_tube():
    matrices = [np.array([[0.5, 2], [0, 0.5]]), np.array([[0.5, 0], [2, 0.5]])]
    with pytest.raises(ps.NoInvariantSetError, match=r"A\[0\] @ A\[1\] has spectral radius 4.48"):
        ps.invariant_polytope(matrices, within(1, 1))
    with pytest.raises(ps.NoInvariantSetError, match="normals"):
        ps.invariant_polytope(matrices, within(1, 1), ps.circle_normals(12))


def test_an_integrator_behind_slow_lags_stays_within_the_bounds_that_it_rests_on():
    A, _ = lags(1, 0.99, 0.98, 0.97)
    S = ps.maximal_invariant_set(A, box([-1] * 4, [2] * 4))
    aims = np.vstack([np.diff(np.eye(4), k, axis=0) for k in (1, 2)])
    aims = np.vstack([aims, -aims, np.random.default_rng(0).normal(size=(40, 4))])
    x = S.support_point(aims).astype(np.longdouble)
    for _ in range(4000):
        x = x @ A.T
        assert -1 - 1e-5 <= x.min() and x.max() <= 2 + 1e-5
