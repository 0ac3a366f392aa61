import numpy as np
import pytest
from oracles import lp_support

import polysets as ps
from polysets.kernels.solvers import active_set, lp, simplex

RNG = np.random.default_rng(0)
A, B, DIRECTIONS = RNG.normal(size=(30, 4)), 1 + RNG.random(30), RNG.normal(size=(6, 4))


def lying_daqp(monkeypatch, distort):
    honest = active_set.daqp.solve

    def solve(*arguments, **settings):
        return distort(*honest(*arguments, **settings))

    monkeypatch.setattr(active_set.daqp, "solve", solve)
    for name in ("solve_primal", "solve_dual"):
        monkeypatch.setattr(simplex, name, active_set.solve_each)


LIES = {
    "inner point": lambda x, value, flag, info: (0.9 * x, value, 1, info),
    "outer point": lambda x, value, flag, info: (1.1 * x, value, 1, info),
    "multipliers": lambda x, value, flag, info: (x, value, 1, {"lam": 0.5 * info["lam"]}),
    "NaN": lambda x, value, flag, info: (x * np.nan, value, 1, info),
    "unbounded": lambda x, value, flag, info: (x, value, -3, info),
    "infeasible": lambda x, value, flag, info: (x, value, -1, info),
}


@pytest.mark.parametrize("lie", LIES)
def test_highs_takes_over_from_a_wrong_answer(monkeypatch, lie):
    lying_daqp(monkeypatch, LIES[lie])
    monkeypatch.setattr(lp, "_walk", lambda *_: None)
    P, expected = ps.Polytope(A, B), lp_support(A, B, DIRECTIONS)
    assert P.support(DIRECTIONS) == pytest.approx(expected)
    assert (P.support_point(DIRECTIONS) * DIRECTIONS).sum(axis=1) == pytest.approx(expected)


def test_a_third_solver_follows_and_three_failures_are_an_error_and_not_an_answer(monkeypatch):
    lying_daqp(monkeypatch, LIES["inner point"])
    monkeypatch.setattr(lp, "_run_highs", lambda *_: None)
    assert ps.Polytope(A, B).support(DIRECTIONS) == pytest.approx(lp_support(A, B, DIRECTIONS))
    monkeypatch.setattr(lp, "_walk", lambda *_: None)
    with pytest.raises(ps.SolverError):
        ps.Polytope(A, B).support(DIRECTIONS)


@pytest.mark.parametrize("length", [1e-200, 1e-7, 1e200])
def test_the_length_of_a_direction_does_not_matter(length):
    found = ps.Polytope(A, B).support(length * DIRECTIONS) / length
    assert found == pytest.approx(lp_support(A, B, DIRECTIONS))


def test_many_directions_that_share_vertices():
    directions = np.random.default_rng(1).normal(size=(3000, 4))
    found = ps.Polytope(A, B).support(directions)
    assert found[::100] == pytest.approx(lp_support(A, B, directions[::100]))


def test_redundancy_matches_one_program_per_row():
    others = [(np.delete(A, k, axis=0), np.delete(B, k)) for k in range(len(B))]
    needed = [lp_support(*others[k], A[k])[0] > B[k] for k in range(len(B))]
    assert np.array_equal(ps.Polytope(A, B).reduce().A, A[needed])


@pytest.mark.parametrize("dim", [2, 5])
def test_thousands_of_rows_that_only_touch_a_cube_are_dropped(dim):
    rows = np.vstack([np.random.default_rng(0).normal(size=(1500, dim)), np.eye(dim), -np.eye(dim)])
    reduced = ps.Polytope(rows, np.abs(rows).sum(axis=1)).reduce()
    assert np.array_equal(reduced.A, rows[1500:])


@pytest.mark.parametrize("is_open", [False, True])
@pytest.mark.parametrize(
    ("solve", "count", "dim"),
    [
        (simplex.solve_primal, 150, 45),
        (simplex.solve_dual, 300, 5),
        (active_set.solve_on_working_sets, 600, 9),
    ],
)
def test_each_solver_alone_agrees_with_highs(monkeypatch, solve, count, dim, is_open):
    rng = np.random.default_rng(dim)
    G, h, C = rng.normal(size=(count, dim)), 1 + rng.random(count), rng.normal(size=(4, dim))
    if is_open:
        G[:, 0], C[:, 0] = np.abs(G[:, 0]), [5, -5, 9, -1]
    G, C = (rows / np.linalg.norm(rows, axis=1, keepdims=True) for rows in (G, C))
    monkeypatch.setattr(lp, "_solvers_for", lambda *_: [solve])
    monkeypatch.setattr(lp, "_run_others", lambda *_: None)
    assert lp.maximize(G, h, C).values == pytest.approx(lp_support(G, h, C))
    offsets = h * [[1], [2], [3], [4]]
    assert lp.maximize(G, offsets, C).values == pytest.approx(lp_support(G, h, C) * [1, 2, 3, 4])
