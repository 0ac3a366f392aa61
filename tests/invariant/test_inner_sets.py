"""Inner control invariant and backward sets."""

import pickle

import numpy as np
import pytest
from plants import box, masses, project, sampled, trailers, within
from steering import escape, tree_support

import polysets as ps

CART = sampled([[0, 1], [0, 0]], [0, 1], 0.5)
PUSHES = np.array([[0.03, 0.01], [-0.01, 0.05], [0.0, -0.02]])


def assert_kept(models, S, U, pushes, count=4):
    ways = np.random.default_rng(0).normal(size=(count, S.dim))
    states = S.support_point(ways[np.isfinite(S.support(ways))])
    rows = (np.zeros((0, models[0][1].shape[1])), np.zeros(0)) if U is None else U.inequalities()
    assert len(states)
    assert escape(models, S, rows, pushes, states).max() <= 1e-8


def cart_pole():
    p = project("safety_filter")
    return np.array(p["A"]), np.array(p["B"]), within(*p["constraints"]["x_upper"]), within(10)


@pytest.mark.parametrize(("n", "seed"), [(2, 0), (2, 1), (2, 2), (3, 0), (3, 2)])
def test_in_few_dimensions_it_lies_in_the_listed_set_and_close_to_it(n, seed):
    rng = np.random.default_rng([n, seed])
    A, B = rng.normal(size=(n, n)), rng.normal(size=(n, 1))
    A *= (0.95, 1.1, 1.4)[seed] / np.abs(np.linalg.eigvals(A)).max()
    X, U = box(-rng.uniform(0.5, 1, n), rng.uniform(0.5, 1, n)), box(-0.6, 1)
    pushes = 0.004 * (rng.normal(size=(3, n)) + 1)
    W = ps.Polytope.from_vertices(pushes)
    S = ps.inner_control_invariant_set(A, B, X, U, W)
    listed, ways = ps.maximal_control_invariant_set(A, B, X, U, W), rng.normal(size=(20, n))
    lacking = listed.support(ways) - S.support(ways)
    assert S.gap <= 0.01
    assert (lacking >= -1e-8).all()
    assert (lacking <= 0.01 * (listed.support(ways) + listed.support(-ways))).all()
    assert_kept([(A, B)], S, U, pushes)


@pytest.mark.parametrize("gains", [[1], [0.9, 1.1]])
def test_a_cart_pole_is_kept_against_a_lopsided_disturbance(gains):
    A, B, X, U = cart_pole()
    pushes = np.array([[1, 10, 1, 10], [-1, 10, 0, -4], [0, -2, 1, 10]]) * 1e-3
    W, Bs = ps.Polytope.from_vertices(pushes), [gain * B for gain in gains]
    S = ps.inner_control_invariant_set(A, Bs, X, U, W, rtol=0.05)
    assert S.gap <= 0.05
    assert S <= X
    assert_kept([(A, B) for B in Bs], S, U, pushes)


def test_a_chain_of_twelve_states_is_as_wide_as_plans_that_need_not_end():
    chain, way = masses(6), np.random.default_rng(0).normal(size=12)
    S = ps.inner_control_invariant_set(chain.A, chain.B, chain.X, chain.U)
    sets = [P.inequalities() for P in (chain.X, chain.U, chain.X)]
    outer = tree_support([(chain.A, chain.B)], *sets, np.zeros((1, 12)), 50, way)[0]
    assert 0.99 * outer <= S.support(way) <= outer * (1 + 1e-8)


def test_trailers_may_end_at_any_speed_with_any_input():
    A, B, X = trailers(4)
    S = ps.inner_control_invariant_set(A, B, X, None)
    assert S.gap <= 0.01
    assert S.contains([[0] * 4 + [speed] * 5 for speed in (0, 10)]).all()
    assert_kept([(A, B)], S, None, np.zeros((1, 9)))


def test_a_cart_sampled_at_10_khz_brakes_from_almost_the_full_speed():
    A, B = sampled([[0, 1], [0, 0]], [0, 1], 1e-4)
    pushes = np.array([[0, 1e-5], [0, -2e-6]])
    W = ps.Polytope.from_vertices(pushes)
    S = ps.inner_control_invariant_set(A, B, within(5, 5), within(1), W, rtol=0.05)
    # Braking by 0.9 takes the 10 from wall to wall.
    assert 0.95 * 18**0.5 <= S.support([0, 1]) <= 18**0.5 * (1 + 1e-4)
    assert_kept([(A, B)], S, within(1), pushes)


def test_a_building_is_kept_in_its_own_degrees_and_watts():
    p = project("building")
    c, load = p["constraints"], np.array([[3900 + 800, -400, 100], [3900 - 200, 0, -50]])
    A, B, pushes = np.array(p["A"]), np.array(p["B"]), load @ p["disturbance"]["E"]
    X, U = box(c["x_lower"], c["x_upper"]), box(c["u_lower"], c["u_upper"])
    S = ps.inner_control_invariant_set(A, B, X, U, ps.Polytope.from_vertices(pushes), rtol=0.1)
    assert p["operating_point"]["x"] in S
    assert_kept([(A, B)], S, U, pushes)


def test_an_unbounded_x_keeps_its_steady_states_and_the_gap_shows_a_missing_ray():
    S = ps.inner_control_invariant_set(*CART, box([3, -2], [np.inf, 2]), box(-1, 0.5))
    assert S.gap <= 0.01
    assert S.contains([[1e6, 2], [7.1, -2], [6.9, -2]]).tolist() == [True, True, False]
    S = ps.inner_control_invariant_set(*CART, box([3, -np.inf], np.inf), box(-1, 0.5))
    assert S.gap == np.inf
    assert_kept([CART], S, box(-1, 0.5), np.zeros((1, 2)), count=8)


def test_inputs_that_are_tied_together_stay_so():
    A, B = CART[0], np.hstack([CART[1], [[1], [0]]])
    U = ps.Polytope([[1, 0], [-1, 0]], [1, 1], [[1, -10]], [0.1])
    S = ps.inner_control_invariant_set(A, B, within(2, 2), U, ps.Polytope.from_vertices(PUSHES))
    assert_kept([(A, B)], S, U, PUSHES)


def test_a_stable_mode_that_no_input_reaches_keeps_its_width():
    A = np.array([[1, 0.5, 0.05, 0], [0, 1, 0, 0.05], [0, 0, 0.5, -0.7], [0, 0, 0.7, 0.5]])
    B, pushes = np.eye(4)[:, [1]], np.array([[0, 0, 0.05, 0], [0, 0, -0.01, 0.02]])
    W = ps.Polytope.from_vertices(pushes)
    S = ps.inner_control_invariant_set(A, B, within(2, 2, 1, 1), within(1), W)
    assert S.gap <= 0.01
    assert S.support([0, 0, 1, 0]) == pytest.approx(1)
    assert_kept([(A, B)], S, within(1), pushes)


def test_the_uncertain_plant_comes_close_to_its_published_area():
    p = project("uncertain")
    As, Bs = np.repeat(p["A_vertices"], 4, axis=0), np.array(p["B_vertices"] * 4)
    W = within(0.1, 0.1)
    S = ps.inner_control_invariant_set(As, Bs, within(8, 8), within(4), W)
    assert 0.99 * 229.748022 <= S.volume() <= 229.748022
    assert_kept(list(zip(As, Bs, strict=True)), S, within(4), W.vertices)


def test_a_large_w_gives_a_safe_set_whose_gap_shows_it():
    A, B, X, U = cart_pole()
    pushes = np.array([[0.004, 0.04, 0.004, 0.04], [-0.004, -0.03, -0.002, 0.02]])
    S = ps.inner_control_invariant_set(A, B, X, U, ps.Polytope.from_vertices(pushes), rtol=0.01)
    assert 0.01 < S.gap < 1
    assert_kept([(A, B)], S, U, pushes)


@pytest.mark.parametrize(
    "plant",
    [
        (0.5, 1, box(5, 6), within(1)),
        (*CART, within(1, 1), within(1), within(0.1, 0.6)),
        (*cart_pole(), within(0, 0, 0.2, 0)),
        (np.diag([1.1, 0.5]), [0, 1], within(1, 1), within(1), within(0.01, 0.01)),
        (*CART, within(1, 1), ps.Polytope.empty(1)),
    ],
)
def test_it_is_empty_where_no_state_is_safe(plant):
    S = ps.inner_control_invariant_set(*plant)
    assert (S.is_empty, S.gap) == (True, 0)


def test_errors_name_their_cause():
    with pytest.raises(ps.NoInvariantSetError, match=r"cannot be stabilised.*1\.1"):
        ps.inner_control_invariant_set(np.diag([1.1, 0.5]), [0, 1], within(1, 1), within(1))
    with pytest.raises(ps.NoInvariantSetError, match="no steady state"):
        ps.inner_control_invariant_set(2, 1, box(5, np.inf), within(1))
    with pytest.raises(ps.NoInvariantSetError, match="W leaves no room"):
        ps.inner_control_invariant_set(*cart_pole(), within(0, 0, 0.08, 0))
    with pytest.raises(ps.ArgumentError, match="below 1"):
        ps.inner_control_invariant_set(*cart_pole(), rtol=5)


def test_inner_sets_are_saved_and_pickled_as_polytopes(tmp_path):
    A, B, X, U = cart_pole()
    W, ways = within(*[1e-3] * 4), np.random.default_rng(0).normal(size=(3, 4))
    for S in (
        ps.inner_control_invariant_set(A, B, X, U, W),
        ps.inner_backward_reachable_set(A, B, 0.5 * X, U, X=X, W=W, steps=8),
    ):
        ps.save(S, tmp_path / "S.json")
        loaded, copied = ps.load(tmp_path / "S.json"), pickle.loads(pickle.dumps(S))
        assert '"version": 1' in (tmp_path / "S.json").read_text()
        assert type(S) is type(loaded) is ps.Polytope
        assert loaded.support(ways) == pytest.approx(S.support(ways))
        assert copied.support(ways) == pytest.approx(S.support(ways))
        assert (copied.gap, loaded.gap, (2 * S).gap) == (S.gap, None, None)


@pytest.mark.parametrize("gains", [[1], [0.8, 1.1]])
def test_an_inner_backward_set_lies_in_that_of_the_tree_and_within_its_gap(gains):
    A, B, X, U = cart_pole()
    models, target = [(A, gain * B) for gain in gains], box([-1, -1, -0.05, -0.3], [1, 1, 0.1, 0.5])
    pushes = np.array([[0.01, 0.05, 0.004, 0.05], [0, -0.01, -0.001, 0.02]])
    W, ways = ps.Polytope.from_vertices(pushes), np.vstack([np.eye(4), -np.eye(4)])
    S = ps.inner_backward_reachable_set(A, [B for _, B in models], target, U, X=X, W=W, steps=3)
    exact = tree_support(models, *(P.inequalities() for P in (target, U, X)), pushes, 3, ways)
    assert (S.support(ways) <= exact + 1e-8).all()
    widths = [reach.reshape(2, 4).sum(axis=0) for reach in (S.support(ways), exact)]
    assert (widths[0] >= (1 - S.gap) * widths[1] - 1e-8).all()
    assert S.gap < 0.2


def test_the_rendezvous_set_of_50_steps_is_within_a_percent_and_one_step_leads_to_that_of_49():
    p = project("rendezvous")
    c, semi_axes = p["constraints"], np.array(p["disturbance"]["ellipsoid_semi_axes"])
    target, X = box(c["target_lower"], c["target_upper"]), ps.Polytope(c["F"], c["g"])
    A, B, U, W = p["A"], p["B"], within(0.2, 0.2), ps.Ellipsoid(np.diag(semi_axes**2))
    S, next_ = (
        ps.inner_backward_reachable_set(A, B, target, U, X=X, W=W, steps=k) for k in (50, 49)
    )
    assert S.gap <= 0.01
    states = S.support_point([[1, 0, 0, 0], [0, -1, 0, 0]])
    models, pushes = [(np.array(A), np.array(B))], np.array([semi_axes, -semi_axes]) / 2
    assert escape(models, next_, U.inequalities(), pushes, states).max() <= 1e-8


def test_an_inner_backward_set_of_a_one_sided_w_and_of_one_too_large():
    S = ps.inner_backward_reachable_set(1, 1, within(1), within(1), W=box(-0.1, 0.3), steps=40)
    assert np.ravel(S.bounds()) == pytest.approx([-1 - 40 * 0.9, 1 + 40 * 0.7], rel=0.01)
    S = ps.inner_backward_reachable_set(1, 1, within(1), within(1), W=within(1.1), steps=40)
    assert (S.is_empty, S.gap) == (True, 0)


@pytest.mark.parametrize("speed", [1e6, 1e12])
def test_a_bound_that_the_plant_cannot_come_near_changes_nothing(speed):
    # Four steps of full braking stop a speed of 2 within 2 m, the width of X.
    S = ps.inner_control_invariant_set(*CART, box([-1, -speed], [1, speed]), within(1))
    assert S.support([0, 1]) == pytest.approx(2, rel=0.01)
    assert S.gap <= 0.01
    assert_kept([CART], S, within(1), np.zeros((1, 2)))


def test_a_track_too_long_to_cross_names_the_bound():
    with pytest.raises(ps.NoInvariantSetError, match="Write inf"):
        ps.inner_control_invariant_set(*CART, box([0, -2], [1e13, 2]), within(1))
