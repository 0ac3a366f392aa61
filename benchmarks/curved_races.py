"""Operations on curved sets beside cvxpy, and their growth."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from growth import series
from set_races import random_rows
from timing import Race

import polysets as ps

Work = Callable[[], Any]


def shapes(dim: int, rows: int) -> tuple[np.ndarray, ...]:
    """An ellipsoid and rows that cut each other, so that both bind, and 100 directions."""
    rng = np.random.default_rng(1)
    factor = np.linalg.qr(rng.normal(size=(dim, dim)))[0] * np.linspace(1.2, 3, dim)
    center, directions = 0.1 * rng.normal(size=dim), rng.normal(size=(100, dim))
    return factor, center, *random_rows(dim, rows), directions


def our_cut(dim: int, rows: int) -> Work:
    factor, center, A, b, directions = shapes(dim, rows)
    E, P = ps.Ellipsoid(factor @ factor.T, center), ps.Polytope(A, b)
    return lambda: (E & P).support(directions)


def cvxpy_cut(dim: int, rows: int) -> Work:
    """The problem is compiled before the clock starts."""
    import cvxpy as cp

    factor, center, A, b, directions = shapes(dim, rows)
    x, d = cp.Variable(dim), cp.Parameter(dim, value=directions[0])
    inside = [cp.norm(np.linalg.inv(factor) @ (x - center)) <= 1, A @ x <= b]
    problem = cp.Problem(cp.Maximize(d @ x), inside)
    problem.solve(solver="CLARABEL")

    def support(direction: np.ndarray) -> float:
        d.value = direction
        return float(problem.solve(solver="CLARABEL"))

    return lambda: np.array([support(direction) for direction in directions])


def agree(ours: np.ndarray, theirs: np.ndarray) -> str:
    return "" if np.allclose(ours, theirs, rtol=1e-6, atol=0) else "values differ"


def shrunk(other: str, dim: int) -> Work:
    factor, center, _, _, directions = shapes(dim, 1)
    E, small = ps.Ellipsoid(factor @ factor.T, center), 0.3 / dim * factor
    T = ps.Zonotope(small) if other == "zonotope" else ps.Ellipsoid(small.T @ small)
    return lambda: (E - T).support(directions)


def inscribed(dim: int) -> Work:
    P = ps.Polytope(*random_rows(dim, 10 * dim))
    return lambda: P.inner_ellipsoid().volume()


def as_constraints(terms: int) -> Work:
    import cvxpy as cp

    P, rng = ps.Polytope(*random_rows(12, 100)), np.random.default_rng(0)
    S = sum(rng.normal(size=(12, 12)) @ P for _ in range(terms))
    return lambda: len(ps.to_cvxpy(S, cp.Variable(12)))


RACES = [
    Race(
        "100 supports of `E & P`, 6-D, 30 rows",
        "cvxpy with parameters",
        partial(our_cut, 6, 30),
        partial(cvxpy_cut, 6, 30),
        agree,
    )
]

GROWTH = [
    series("100 supports of `E & P`, 30 rows", partial(our_cut, rows=30), [2, 12, 50], "states"),
    series("100 supports of `E & P`, 6-D", partial(our_cut, 6), [300, 3000], "rows"),
    series("100 supports of `E - E2`", partial(shrunk, "ellipsoid"), [2, 6, 20], "states"),
    series("100 supports of `E - Z`", partial(shrunk, "zonotope"), [2, 6, 10], "states"),
    series("`inner_ellipsoid`, 10 rows a state", inscribed, [2, 12, 50], "states"),
    series("`to_cvxpy` of a sum, 12-D", as_constraints, [10, 100], "terms"),
]
