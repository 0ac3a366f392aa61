"""What a user writes with Program, and what is said when it is wrong."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from plants import box, within

import controllers as ct
import polysets as ps

CART = [[1, 1], [0, 1]], [0.5, 1]
M, C = np.array([[1.0, 2, 3], [4, 5, 7]]), np.array([2.0, -1, 5])


@pytest.mark.parametrize(
    "formula",
    [
        lambda e, E: 3 - M @ e / 2 + e[1:],
        lambda e, E: C @ e - e @ (2 * C) + e.sum(),
        lambda e, E: E @ M.T - [1, 2],
        lambda e, E: M[:, :2] @ E + C * e,
        lambda e, E: (E @ C)[::-1] + E[:, 0] - np.sum(E, axis=1),
        lambda e, E: E[:, :1] * C + e[[2, 0, 0]] - E[..., ::-1],
        lambda e, E: np.hstack([e[0], 4, E[1], -e]),
        lambda e, E: np.vstack([e, E, C]),
        lambda e, E: np.concatenate([E, M], axis=1),
        lambda e, E: sum(E) * e.shape[0] + e[1] * C,
        lambda e, E: np.subtract(C, e) + np.negative(e) - np.divide(e, C) + np.matmul(e, M.T @ M),
    ],
)
def test_expressions_follow_numpy(formula):
    qp, values = ct.Program(), np.random.default_rng(0).normal(size=(3, 3))
    e, E = qp.parameter("e", 3), qp.variable((2, 3))
    qp.minimize(E - values[1:])
    found, expected = qp.solve(e=values[0])[formula(e, E)], formula(values[0], values[1:])
    assert np.shape(found) == np.shape(expected)
    assert_allclose(found, expected, atol=1e-12)


def test_a_column_is_a_vector_on_either_side_of_a_minus():
    qp = ct.Program()
    e = qp.variable(3)
    qp.minimize(e - C[:, None])
    assert_allclose(qp.solve()[2 * C[:, None] - e], C)


def test_fixed_margins_tighten_each_row_of_an_expression():
    qp = ct.Program()
    e = qp.variable((3, 1))
    qp.minimize(e - [[9], [-9], [9]])
    qp.require(e, ps.Polytope([[1], [-1]], [4, 2]), margin=[[1, 0], [0, 0.5], [3, 0]])
    assert_allclose(qp.solve()[e].ravel(), [3, -1.5, 1])


def test_a_high_price_is_exact_and_a_low_one_is_paid():
    for soft, expected in [(None, 1), (9, 1), (1e12, 1), (2, 4)]:
        qp = ct.Program()
        s = qp.variable()
        qp.minimize(s - 5)
        qp.require(s <= 1, soft=soft)
        solution = qp.solve()
        assert_allclose(solution[s], expected, rtol=1e-9)
        assert_allclose(solution.cost, 7 if soft == 2 else 16, rtol=1e-9)


def test_a_soft_equality_gives_way_on_either_side():
    qp = ct.Program()
    s = qp.variable(2)
    qp.minimize(s - [5, -5])
    qp.require(s == 1, soft=[2, 4])
    assert_allclose(qp.solve()[s], [4, -3])


def test_a_projection_enters_without_being_listed():
    rng = np.random.default_rng(0)
    S = rng.normal(size=(12, 60)) @ within(*[1] * 60) + ps.Zonotope(rng.normal(size=(9, 12)))
    qp, direction = ct.Program(), rng.normal(size=12)
    s = qp.variable(12)
    qp.minimize_linear(-direction @ s)
    qp.require(s, S)
    assert_allclose(-qp.solve().cost, S.support(direction), rtol=1e-9)


def test_several_steps_may_share_one_set():
    qp = ct.Program()
    z, v = qp.trajectory(1, 1, 0, 3)
    qp.minimize(v - 1)
    qp.require(z[1:], ps.Polytope([[1, 0, 1]], [1]))
    assert_allclose(qp.solve()[v].ravel(), [0, 0.5, 0.5], atol=1e-12)


def test_margins_and_bounds_change_between_solves():
    qp = ct.Program()
    z, v = qp.trajectory(1, 1, qp.parameter("x"), 3)
    qp.minimize(z - 10)
    qp.require(v <= qp.parameter("fastest"))
    qp.require(z[1:], box(-9, 5), margin="inward")
    inward = [[0, 0], [4, 0], [1, 0]]
    assert qp.parameters == {"x": (1,), "fastest": (1,), "inward": (3, 2)}
    assert_allclose(qp.solve(x=0, fastest=2, inward=inward)[z].ravel(), [0, 2, 1, 3])
    assert_allclose(qp.solve(x=0, fastest=1e20, inward=inward)[z].ravel(), [0, 5, 1, 4])
    many = qp.solve_many(x=np.linspace(-12, 0, 25), fastest=2, inward=inward)
    assert many.feasible.tolist() == [False] * 2 + [True] * 23
    assert_allclose(many[z[2, 0]][2:], np.minimum(np.linspace(-11, 0, 23) + 4, 1))
    assert qp.feasible_region("x", fastest=2, inward=inward) == box(-11, np.inf)


def test_the_feasible_region_heeds_equalities_and_not_soft_constraints():
    qp = ct.Program()
    z, v = qp.trajectory(2, 1, qp.parameter("x"), 2)
    qp.minimize(z - qp.parameter("wanted"))
    qp.require(v, box(-1, 3))
    qp.require(z[2] == 1)
    qp.require(z, within(0.1), soft=1)
    assert qp.feasible_region("x") == box(-2, 1)


def test_an_equality_that_no_variable_can_meet_is_a_condition_on_the_parameters():
    qp = ct.Program()
    z, v = qp.trajectory(*CART, qp.parameter("x", 2), 1)
    qp.require(z[1] == 0, name="at rest")
    qp.require(2 * z[1, 0] == 0)
    assert_allclose(qp.solve(x=[0.1, -0.2])[v], [[0.2]])
    with pytest.raises(ct.InfeasibleError, match="at rest at step 1"):
        qp.solve(x=[0.1, -0.2001])


def cart():
    qp = ct.Program()
    z, v = qp.trajectory(*CART, qp.parameter("x", 2), 4)
    qp.minimize(z)
    qp.require(v, within(1), name="the motor")
    qp.require(z[1:, 0] <= 3, name="the wall")
    qp.require(z[1:, 1] >= -7, name="the governor")
    return qp, z, v


def test_a_conflict_is_told_by_name():
    qp, z, _ = cart()
    with pytest.raises(ct.InfeasibleError, match=r"x = \[0\. 3\.\].*the wall") as caught:
        qp.solve(x=[0, 3])
    assert "the motor at step 0" in str(caught.value) and "governor" not in str(caught.value)
    qp.require(z[-1] == [-30, 0], name="the goal")
    with pytest.raises(ct.InfeasibleError, match=r"the motor.*the goal at step 4"):
        qp.solve(x=[0, 0])


def test_the_least_violation_keeps_what_it_is_told_to():
    qp, z, v = cart()
    relaxed = qp.relaxed(keep="the motor")
    solution = relaxed.solve(x=[0, 3])
    assert_allclose(solution[z[:, 0]], [0, 2.5, 4, 4.5, 4], atol=1e-5)
    assert solution.violated[0].startswith("the wall") and np.abs(solution[v]).max() < 1 + 1e-9
    assert_allclose(solution.cost, np.sum(solution[z] ** 2))
    inside = relaxed.solve(x=[0, 2])
    assert not inside.violated and inside.cost == pytest.approx(qp.solve(x=[0, 2]).cost)
    with pytest.raises(ct.InfeasibleError, match="the wall"):
        qp.relaxed(keep=["the motor", 2]).solve(x=[0, 3])


def test_violations_are_shared_in_proportion_and_equalities_give_way():
    qp = ct.Program()
    s, t = qp.variable(), qp.variable()
    qp.minimize([s, t - 7])
    qp.require(s <= 1)
    qp.require(s == 2)
    assert_allclose(qp.relaxed().solve()[[s, t]], [1.2, 7], atol=1e-6)


def other():
    return ct.Program().variable(2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda qp, x, s: x * s, r"in x>.* in slack>.* not affine"),
        (lambda qp, x, s: s @ s, "not affine"),
        (lambda qp, x, s: 1 / s, "slack.*not affine"),
        (lambda qp, x, s: s**2, "slack.*not affine"),
        (lambda qp, x, s: np.linalg.norm(s), "slack.*not affine"),
        (lambda qp, x, s: s + np.ones(3), r"\(2,\) in slack.*\(3,\)"),
        (lambda qp, x, s: np.eye(3) @ x, r"in x> does not fit the shape \(3, 3\)"),
        (lambda qp, x, s: np.array([np.nan, 1]) @ x, "in x>.*NaN"),
        (lambda qp, x, s: x + other(), "another Program"),
        (lambda qp, x, s: 0 <= s <= 1, "two requirements"),
        (lambda qp, x, s: s < 1, "no <"),
        (lambda qp, x, s: s <= -np.inf, "infinite"),
        (lambda qp, x, s: qp.minimize(s, [[1, 2], [2, 1]], name="fuel"), "not convex.*fuel"),
        (lambda qp, x, s: qp.minimize(s, -1), "not convex.*cost 2"),
        (lambda qp, x, s: qp.minimize(s, np.eye(3)), "cost 2, weight must have shape"),
        (lambda qp, x, s: qp.minimize(np.abs(x)), "in x> is not affine"),
        (lambda qp, x, s: qp.minimize(np.maximum(0, x)), "in x> is not affine"),
        (lambda qp, x, s: qp.minimize_linear(s), "cost 2 must be one number"),
        (lambda qp, x, s: qp.require(s, within(1, 1, 1), name="lane"), "lane has dimension 3"),
        (lambda qp, x, s: qp.require(s, ps.Ellipsoid(np.eye(2))), "inner_polytope"),
        (lambda qp, x, s: qp.require(s, ps.Zonotope(np.eye(2)), soft=-1), "price above 0"),
        (lambda qp, x, s: qp.require(s <= 1, soft=True), "not True"),
        (lambda qp, x, s: qp.require(s <= 1, within(1, 1)), "takes no set"),
        (lambda qp, x, s: qp.require(s), "needs a set"),
        (lambda qp, x, s: qp.require(np.ones(2) <= 2), "compares constants"),
        (lambda qp, x, s: qp.require(s, within(1, 1), margin="x"), "no other parameter"),
        (lambda qp, x, s: qp.parameter("x", 1), "no other parameter"),
        (lambda qp, x, s: qp.variable(1.5), "whole number"),
        (lambda qp, x, s: qp.trajectory(1, 1, x, 3), "start must have the 1 entries"),
        (lambda qp, x, s: qp.trajectory(*CART, x, 3, disturbance=np.ones((2, 2))), r"\(3, 2\)"),
        (lambda qp, x, s: qp.trajectory(np.diag([9, 1]), [0, 1], x, 400), "no input reaches"),
        (lambda qp, x, s: qp.solve(), "x is missing"),
        (lambda qp, x, s: qp.solve(x=[1, 2], y=0), "no parameter y"),
        (lambda qp, x, s: qp.solve(x=[1, np.nan]), r"parameter x\[1\] is NaN"),
        (lambda qp, x, s: qp.solve(x=[1, 2, 3]), "parameter x must have 2 entries"),
        (lambda qp, x, s: qp.solve_many(x=np.ones((5, 3))), "parameter x"),
        (lambda qp, x, s: qp.relaxed(keep=["U"]), "keep has 'U'"),
        (lambda qp, x, s: qp.feasible_region("s"), "not of 's'"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(call, message):
    qp = ct.Program()
    x, s = qp.parameter("x", 2), qp.variable(2, "slack")
    qp.minimize(s - x)
    before = repr(qp)
    with pytest.raises(ps.ArgumentError, match=message):
        call(qp, x, s)
    assert repr(qp) == before
    assert_allclose(qp.solve(x=[3, -4])[s], [3, -4])


def test_a_cost_with_no_minimum_is_named():
    qp = ct.Program()
    s = qp.variable(3)
    qp.minimize(s[0] - s[1])
    qp.minimize_linear(s[2], name="rent")
    qp.minimize_linear(-s[0], name="profit")
    qp.require(s >= [-np.inf, 0, 0])
    with pytest.raises(ps.ArgumentError, match="no minimum: profit can"):
        qp.solve()
    qp.require(s[1] <= 2)
    assert_allclose(qp.solve()[s], [2.5, 2, 0], atol=1e-9)


def test_an_old_solution_outlives_changes_to_its_program():
    qp, z, _ = cart()
    solution = qp.solve(x=[1, 0])
    later = qp.variable()
    qp.require(z[1, 0] == 1.25)
    assert solution[z[1, 0]] < 1 and qp.solve(x=[1, 0])[z[1, 0]] == pytest.approx(1.25)
    with pytest.raises(ps.ArgumentError, match="newer"):
        solution[later]


def test_a_program_that_is_too_large_is_refused():
    qp = ct.Program()
    with pytest.raises(ps.TooLargeError, match="10,000 variables"):
        qp.trajectory(*CART, [0, 0], 10_000)
    z, _ = qp.trajectory(*CART, [0, 0], 400)
    with pytest.raises(ps.TooLargeError, match="the ring"):
        qp.require(z, ps.Polytope(ps.circle_normals(1000), np.ones(1000)), name="the ring")
