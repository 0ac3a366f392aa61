"""Sets as cvxpy constraints. The sets' own support values, found with no cvxpy, are the oracle."""

import sys

import cvxpy as cp
import numpy as np
import pytest
from cases import box, stable_matrix

import polysets as ps

INF = np.inf


def finite_sets():
    rng = np.random.default_rng(0)
    P = ps.Polytope(rng.normal(size=(20, 3)), rng.random(20) + 0.5)
    V = ps.Polytope.from_vertices(0.1 * rng.normal(size=(30, 3)))
    Z = ps.Zonotope(0.05 * rng.normal(size=(7, 3)), [0.1, 0, 0])
    E = ps.Ellipsoid([[2, 1, 0], [1, 2, 0], [0, 0, 0.5]], [0.1, 0.2, 0])
    flat = ps.Ellipsoid([[0.1, 0.1, 0], [0.1, 0.1, 0], [0, 0, 0.2]], [0, 0.1, 0])
    return {
        "rows": ps.Polytope(P.A, P.b, [[1, 2, 3]], [0.1]),
        "open box": ps.Polytope.from_bounds([-1, -INF, 2], [3, 4, 2]),
        "points": V,
        "cone": ps.Polytope.from_vertices([[1, 2, 3]], [[-1, 0, 0], [-1, -1, 0]]),
        "empty": ps.Polytope.empty(3),
        "empty sum": ps.Polytope.empty(3) + P,
        "zonotope": Z,
        "sum": P + stable_matrix(3, rng) @ V + Z,
        "projection": P.project([2, 0]),
        "terminal set": ps.maximal_invariant_set(stable_matrix(3, rng), P),
        "ellipsoid": E,
        "flat ellipsoid": flat,
        "point": ps.Ellipsoid(np.zeros((2, 2)), [1, 2]),
        "interval": ps.Ellipsoid(4, 1),
        "curved sum": E + flat + V,
        "cut": E & P,
        "minus points": E - V,
        "minus ellipsoid": E - flat,
        "sum minus points": (E + P) - ps.Zonotope([[0.1, 0.2, 0]]),
        "hull": ps.convex_hull(flat, 3 * V, (E & P) + np.array([1, 0, 0]), box([0.1, 0.1, 2])),
        "cylinder": E.preimage([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0]]),
    }


SETS = finite_sets()


@pytest.mark.parametrize("name", SETS)
def test_the_constraints_have_the_support_of_the_set_and_list_nothing(name):
    S = SETS[name]
    x, d = cp.Variable(S.dim), cp.Parameter(S.dim)
    with ps.size_limit(3):
        problem = cp.Problem(cp.Maximize(d @ x), ps.to_cvxpy(S, x))
    for d.value in np.array([[1, 0.5, -2, 0], [-1, -0.3, 0.2, 1]])[:, : S.dim]:
        assert problem.solve(solver="CLARABEL") == pytest.approx(S.support(d.value), abs=1e-6)
    assert problem.is_qp() or not isinstance(S, ps.Polytope | ps.Zonotope)


@pytest.mark.parametrize("name", ["sum", "hull", "minus ellipsoid"])
def test_each_row_of_a_matrix_is_a_point_of_its_own(name):
    directions, x = np.random.default_rng(0).normal(size=(4, 3)), cp.Variable((4, 3))
    goal = cp.Maximize(cp.sum(cp.multiply(directions, 2 * x + 1)))
    best = cp.Problem(goal, ps.to_cvxpy(SETS[name], 2 * x + 1)).solve(solver="CLARABEL")
    assert best == pytest.approx(SETS[name].support(directions).sum(), abs=1e-6)


def test_a_badly_scaled_sum_keeps_its_thin_axis():
    units, y = np.array([1e-7, 1e6]), cp.Variable(2)
    S = np.diag(units) @ (ps.Ellipsoid(np.eye(2), [300, 0]) + box([1, 2]))
    problem = cp.Problem(cp.Maximize(3 * y[0] + 4 * y[1]), ps.to_cvxpy(S, cp.multiply(units, y)))
    assert problem.solve(solver="CLARABEL") == pytest.approx(900 + 5 + 11, abs=1e-5)


def test_scalars_columns_and_the_whole_space():
    for x in (cp.Variable(), cp.Variable(3)):
        problem = cp.Problem(cp.Maximize(cp.min(x)), ps.to_cvxpy(box([2]), x))
        assert problem.solve() == pytest.approx(2)
    x = cp.Variable((2, 1))
    assert cp.Problem(cp.Maximize(x[1, 0]), ps.to_cvxpy(box([1, 3]), x)).solve() == pytest.approx(3)
    assert ps.to_cvxpy(ps.Polytope.whole_space(2), x) == []


@pytest.mark.parametrize(
    ("S", "x", "error", "cause"),
    [
        (box([1, 1]), np.zeros(2), ps.ArgumentError, "cvxpy expression"),
        (box([1, 1]), cp.Variable(3), ps.ArgumentError, r"2 entries.*\(3,\)"),
        (box([1, 1]), cp.Variable((2, 5)), ps.ArgumentError, r"x\.T"),
        (box([1, 1]), cp.square(cp.Variable(2)), ps.ArgumentError, "affine"),
        (cp.Variable(2), box([1, 1]), ps.ArgumentError, "must be a set"),
        (ps.minimal_invariant_set(0.5, box([1])), cp.Variable(), ps.UnsupportedError, "infinite"),
    ],
)
def test_bad_input_is_refused_with_its_cause(S, x, error, cause):
    with pytest.raises(error, match=cause):
        ps.to_cvxpy(S, x)


def test_without_cvxpy_the_error_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(ps.MissingExtraError, match="pip install cvxpy"):
        ps.to_cvxpy(box([1]), None)
