"""The listed control invariant set, and exact backward sets."""

import numpy as np
import pytest
from plants import box, project, sampled, within
from steering import escape, tree_support

import polysets as ps

CART = sampled([[0, 1], [0, 0]], [0, 1], 0.5)
WAYS = ps.circle_normals(7)
PUSHES = np.array([[0.06, 0.01], [-0.01, 0.05], [0.0, -0.02]])


def cruise_control():
    p = project("cruise_control")
    c = p["constraints"]
    X, U = box(c["x_lower"], [c["x_upper"][0], np.inf]), box(c["u_lower"], c["u_upper"])
    return p["A"], p["B"], X, U, ps.Polytope.from_vertices(p["disturbance"]["vertices"])


@pytest.mark.parametrize("pole", [1.03, 1.0001, -1.01, 10])
def test_an_unstable_pole_is_held_where_the_input_outweighs_it(pole):
    S = ps.maximal_control_invariant_set(pole, abs(pole) - 1, within(10), within(1))
    assert np.ravel(S.bounds()) == pytest.approx([-1, 1], rel=1e-9)


@pytest.mark.parametrize("max_steps", [None, 200])
def test_a_one_sided_disturbance_takes_from_its_own_side(max_steps):
    # 2 x - 1 + 0.3 <= x, and 2 x + 2 - 0.1 >= x.
    U, W = box(-1, 2), box(-0.1, 0.3)
    S = ps.maximal_control_invariant_set(2, 1, within(5), U, W, max_steps=max_steps)
    assert np.ravel(S.bounds()) == pytest.approx([-1.9, 0.7])
    # -2 x + 2 - 0.1 >= low, and -2 low - 1 + 0.3 <= x.
    S = ps.maximal_control_invariant_set(-2, 1, within(5), U, W, max_steps=max_steps)
    assert np.ravel(S.bounds()) == pytest.approx([-1.1, 1.5])


def test_slow_poles_converge_within_the_default_limit():
    A, B = np.diag([1.04, 1.09]), np.array([[0.04], [0.09]])
    S = ps.maximal_control_invariant_set(A, B, within(10, 10), within(1))
    # The states that can be kept are the sum of the segments A^-k B U.
    terms = WAYS @ (np.diag(A)[:, None] ** -np.arange(1.0, 2000) * B)
    assert S.support(WAYS) == pytest.approx(np.abs(terms).sum(axis=1), rel=1e-7)


def test_the_limit_of_an_integrator_that_no_input_reaches():
    S = ps.maximal_control_invariant_set([[1, 0.1], [0, 1]], [0.1, 0], within(1, 2), box(-1, 0.5))
    assert S == box([-1, -0.5], [1, 1])


def test_the_last_digit_of_an_integrator_leaves_its_set_whole():
    A, X = [[1 + 2e-16, 1e-18], [0, 0.5]], box([5, 1], [6, 2])
    assert ps.maximal_control_invariant_set(A, [0, 1], X, within(1)) == X
    assert ps.inner_control_invariant_set(A, np.eye(2), X, box([0, 0], [1, 1])) == X


def test_a_growing_spiral_that_no_input_reaches_must_start_at_rest():
    A = [[0.6, -0.9, 0], [0.9, 0.6, 0], [0, 0, 0.5]]
    assert ps.maximal_control_invariant_set(A, [0, 0, 1], within(1, 1, 1), None) == within(0, 0, 1)


def test_cruise_control_gives_its_published_set():
    published = project("cruise_control")["expected"]
    A, B, X, U, W = cruise_control()
    S = ps.maximal_control_invariant_set(A, B, X, U, W, measured=True, margin=0.05)
    assert S == ps.Polytope(published["A"], published["b"])
    for w in W.vertices:
        assert ps.certify_control_invariance(A, B, S, U, box(w, w))
    assert not ps.certify_control_invariance(A, B, S, U, W)


@pytest.mark.parametrize(
    ("plant", "margin"),
    [
        (cruise_control(), None),
        (cruise_control(), [0.01, 0.05]),
        ((1, 1, box(0, np.inf), within(1), box(-1.1, 0)), None),
        ((0.999, 1, box(10, np.inf), within(0.001)), None),
        ((*CART, box([0, -np.inf], np.inf), box(-2, -1)), None),
        ((0.99999, 1, box(5, 6), within(1e-5)), None),
    ],
)
def test_a_set_that_recedes_for_ever_is_empty(plant, margin):
    assert ps.maximal_control_invariant_set(*plant, margin=margin).is_empty


def test_a_drift_that_no_row_sees_leaves_the_set_whole():
    # Two bodies warm for ever, and their difference settles between 0.2 and 0.55.
    X, W = ps.Polytope([[1, -1], [-1, 1]], [5, 4]), box([0.2, 0.1], [0.21, 0.12])
    assert (
        ps.maximal_control_invariant_set([[0.9, 0.1], [0.3, 0.7]], [0.1, 0], X, box(0, 1), W) == X
    )


@pytest.mark.parametrize("areas", [(1, 3), (0.7, 1.9), (2.3, 0.9)])
def test_a_conserved_volume_does_not_drift(areas):
    # Two tanks trade water. They stay above 0 if they hold enough for the widest swing of W.
    flow = np.array([1, -1]) / areas
    A, W = np.eye(2) - 0.1 * np.outer(flow, [1, -1]), ps.Polytope.from_vertices([-0.1 * flow, flow])
    S = ps.maximal_control_invariant_set(A, flow, box([0, 0], np.inf), within(2), W)
    assert -S.support(-np.array(areas)) == pytest.approx(1.1)


def test_states_that_are_safe_only_in_motion_are_kept():
    X = box(5, np.inf)
    assert ps.maximal_control_invariant_set(2, 1, X, within(1)) == X
    assert ps.maximal_control_invariant_set(1, 1, X, box(1, 2)) == X


def test_the_uncertain_plant_has_its_published_facets_and_area():
    p = project("uncertain")
    As, Bs = np.repeat(p["A_vertices"], 4, axis=0), p["B_vertices"] * 4
    S = ps.maximal_control_invariant_set(As, Bs, within(8, 8), within(4), within(0.1, 0.1))
    expected = p["expected"]["maximal_control_invariant_set"]
    assert (len(S.b), S.volume()) == (expected["facets"], pytest.approx(expected["area"]))


def test_a_margin_gives_a_set_that_is_truly_invariant():
    A, B = np.array([[1.1, 0.4], [-0.4, 1.1]]), np.array([[0.0], [1]])
    U, W, margin = box(-1, 0.7), ps.Polytope.from_vertices(PUSHES), np.array([1e-3, 2e-3])
    S = ps.maximal_control_invariant_set(A, B, within(9, 9), U, W, margin=margin)
    assert escape([(A, B)], S, U.inequalities(), PUSHES, S.vertices).max() <= 0
    assert ps.maximal_control_invariant_set(A, B, within(9, 9), U, W + within(*margin)) <= S


@pytest.mark.parametrize("measured", [False, True])
def test_the_last_set_holds_the_states_that_can_stay_that_long(measured):
    X, U, W = box([-9, -3], [7, 4]), box(-1, 0.6), ps.Polytope.from_vertices(PUSHES)
    with pytest.raises(ps.NotConvergedError, match=r"not invariant.*inner_control") as caught:
        ps.maximal_control_invariant_set(*CART, X, U, W, measured=measured, max_steps=3)
    sets = [S.inequalities() for S in (X, U, X)]
    exact = tree_support([CART], *sets, PUSHES, 3, WAYS, measured=measured)
    assert caught.value.last.support(WAYS) == pytest.approx(exact)


def test_too_many_facets_leave_the_last_set_and_name_the_inner_one():
    A, B = sampled(np.eye(4, k=1), np.eye(4)[3], 0.1)
    X, W = within(5, 5, 5, 5), within(*[1e-3] * 4)
    with ps.size_limit(3000), pytest.raises(ps.TooLargeError, match="inner_control") as caught:
        ps.maximal_control_invariant_set(A, B, X, within(1))
    assert caught.value.last < X
    with ps.size_limit(100), pytest.raises(ps.TooLargeError, match="inner_backward"):
        ps.backward_reachable_set(A, B, X, within(1), X=X, W=W, steps=20)


def test_none_is_no_constraint():
    A, B = [[1, 1], [0, 1]], [0, 1]
    S = ps.maximal_control_invariant_set(A, B, within(1, 1), None)
    assert S == within(1, 1) & within(1).preimage([[1, 1]])
    assert ps.backward_reachable_set(A, B, within(1, 1), None) == within(1).preimage([[1, 1]])


def test_a_bound_of_1e20_is_as_good_as_none_unless_the_plant_grows_to_it():
    S = ps.maximal_control_invariant_set(*CART, box([-1e20, -2], [5, 2]), within(1))
    assert S.slice(1, 2).support([1]) == pytest.approx(3)
    assert ps.maximal_control_invariant_set(2, 1, within(1e20), within(1)) == within(1)


@pytest.mark.parametrize("models", [[CART], [CART, (CART[0] * [1, 1.1], CART[1] * 0.8)]])
def test_a_backward_set_is_that_of_the_tree_of_all_futures(models):
    target, U, X = box([-1, -0.5], [0.6, 0.9]), box(-1, 0.6), box([-2, -1], [3, 2])
    W = ps.Polytope.from_vertices(PUSHES)
    S = ps.backward_reachable_set(*zip(*models, strict=True), target, U, X=X, W=W, steps=3)
    exact = tree_support(models, *(P.inequalities() for P in (target, U, X)), PUSHES, 3, WAYS)
    assert S.support(WAYS) == pytest.approx(exact)


def test_long_plans_of_unstable_plants_keep_their_digits():
    S = ps.backward_reachable_set(10, 1, within(0.1), within(1), X=within(5), steps=20)
    assert S.support([1]) == pytest.approx(1 / 9, abs=1e-9)
    # x[0] - x[1] falls by u at each step, so it starts at 0.2 + steps at most, with x[1] = -1.
    for steps, X in ((35, within(1000, 5)), (36, None), (200, None)):
        A, target = [[1, 1], [0, 2]], within(0.1, 0.1)
        S = ps.backward_reachable_set(A, [0, 1], target, within(1), X=X, steps=steps)
        assert S.support([1, 0]) == pytest.approx(steps - 0.8, abs=1e-7)


def test_long_plans_of_stable_plants_keep_their_reach():
    S = ps.backward_reachable_set(0.5, 1, within(1), box(-1, 2), steps=25)
    assert np.ravel(S.bounds()) == pytest.approx([4 - 5 * 2**25, 3 * 2**25 - 2])


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"margin": -0.1}, ps.ArgumentError, "at least 0"),
        ({"margin": [1, 2, 3]}, ps.ArgumentError, "2 entries"),
        ({"measured": "yes"}, ps.ArgumentError, "True or False"),
        ({"measured": True, "W": ps.Ellipsoid(np.eye(2) / 1e4)}, ps.UnsupportedError, "measured W"),
        ({"A": [CART[0]] * 2, "B": [CART[1]] * 3}, ps.ArgumentError, "A lists 2 .* B lists 3"),
    ],
)
def test_bad_arguments_are_named(options, error, words):
    plant = {"A": CART[0], "B": CART[1], "X": within(1, 1), "U": within(1)}
    with pytest.raises(error, match=words):
        ps.maximal_control_invariant_set(**plant | options)


def test_a_long_track_ends_once_full_braking_has_stopped_the_cart():
    A, B, X = [[1, 0.1], [0, 1]], [0.005, 0.1], box([0, -2], [1000, 2])
    S = ps.maximal_control_invariant_set(A, B, X, within(1), max_steps=25)
    assert S.slice([1], [-2]).bounds()[0] == pytest.approx(2)
