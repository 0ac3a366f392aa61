"""Set operations beside tulip's polytope, pytope and SciPy."""

import subprocess
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from cases import mass_chain
from scipy.optimize import linprog
from timing import Growth, Race
from verdicts import Rows, same_set, same_values

import polysets as ps

Work = Callable[[], Any]


def random_rows(dim: int, count: int) -> Rows:
    rng = np.random.default_rng(0)
    A = rng.normal(size=(count, dim))
    return A / np.linalg.norm(A, axis=1, keepdims=True), 1 + rng.random(count)


def tulip_set(dim: int, count: int) -> Any:
    import polytope

    if polytope.solvers.default_solver != "glpk":
        raise ImportError("tulip's fastest solver, GLPK, is not installed")
    return polytope.Polytope(*random_rows(dim, count))


def rows_of(P: Any) -> Rows:
    return P.A, P.b


def our_reduce(dim: int, count: int) -> Work:
    P = ps.Polytope(*random_rows(dim, count))
    return lambda: rows_of(P.reduce())


def tulip_reduce(dim: int, count: int) -> Work:
    import polytope

    P = tulip_set(dim, count)
    return lambda: rows_of(polytope.reduce(P))


def same_facets(ours: Rows, theirs: Rows) -> str:
    counts = len(ours[0]), len(theirs[0])
    return same_set(ours, theirs) if counts[0] == counts[1] else f"facets differ: {counts}"


def our_support(dim: int, count: int) -> Work:
    P, directions = ps.Polytope(*random_rows(dim, count)), directions_in(dim)
    return lambda: P.support(directions)


def linprog_support(dim: int, count: int) -> Work:
    (A, b), directions = random_rows(dim, count), directions_in(dim)
    return lambda: [-linprog(-d, A, b, bounds=(None, None)).fun for d in directions]


def directions_in(dim: int) -> np.ndarray:
    return np.random.default_rng(1).normal(size=(200, dim))


def our_projection(dim: int) -> Work:
    P = ps.Polytope(*random_rows(dim, 60))
    return lambda: rows_of(P.project([0, 1]))


def tulip_projection(dim: int) -> Work:
    import polytope

    P = tulip_set(dim, 60)
    return lambda: rows_of(polytope.projection(P, [1, 2]))


def vertex_sets(dim: int, count: int) -> list[np.ndarray]:
    """Two sets of points on ellipsoids, so that every point is a vertex."""
    rng = np.random.default_rng(0)
    if dim == 2:
        angles = 2 * np.pi * (np.arange(count) + 0.5 * rng.random((2, count))) / count
        points = np.stack([np.cos(angles), np.sin(angles)], axis=2)
    else:
        points = rng.normal(size=(2, count, dim))
        points /= np.linalg.norm(points, axis=2, keepdims=True)
    return [points[0], points[1] * np.linspace(1, 2, dim)]


def our_sum(dim: int, count: int) -> Work:
    P, Q = map(ps.Polytope.from_vertices, vertex_sets(dim, count))
    return lambda: rows_of(P + Q)


def pytope_sum(dim: int, count: int) -> Work:
    import pytope

    P, Q = map(pytope.Polytope, vertex_sets(dim, count))
    return lambda: rows_of(P + Q)


def projected_plans(masses: int, steps: int) -> ps.Polytope:
    """The states of a chain of masses that can stay within their bounds for so many steps."""
    A, B = mass_chain(masses)
    n, m = B.shape
    variables = np.eye(n + steps * m)
    state, rows = variables[:n], []
    for u in variables[n:].reshape(steps, m, -1):
        rows += [state / 4, u / 0.5]
        state = A @ state + B @ u
    G = np.vstack(rows)
    return ps.Polytope(np.vstack([G, -G]), np.ones(2 * len(G))).project(range(n))


def cut_and_ask(steps: int) -> Work:
    S, directions = projected_plans(6, steps), directions_in(11)[:5]

    def work() -> Any:
        section = (S & ps.Polytope.from_bounds(-3, [3] * 12)).slice(0, 1)
        return section.contains(section.support_point(directions))

    return work


def reduce_along_a_curve(count: int) -> Work:
    """Rows as a finely sampled plant gives them: each is almost parallel to the next."""
    t = np.linspace(0, 6, count // 2)[:, None]
    G = np.exp(-t * [0.1, 0.1, 0.3, 0.3]) * np.cos(t * [1, 1, 3, 3] + [0, 1, 0, 1])
    P = ps.Polytope(np.vstack([G, -G]), np.ones(2 * len(G)))
    return lambda: rows_of(P.reduce())


def importing(modules: str) -> Work:
    return lambda: (
        subprocess.run([sys.executable, "-c", f"import {modules}"], check=True).returncode
    )


SCIPY_PARTS = ["linalg", "optimize", "sparse.csgraph", "sparse.linalg", "spatial", "special"]
SIZES = [(4, 100), (8, 200), (12, 500)]
RACES = [
    Race(
        f"Redundancy removal, {n}-D, {m} rows",
        "tulip",
        partial(our_reduce, n, m),
        partial(tulip_reduce, n, m),
        same_facets,
    )
    for n, m in SIZES
]
RACES += [
    Race(
        f"200 support values, {n}-D, {m} rows",
        "a linprog loop",
        partial(our_support, n, m),
        partial(linprog_support, n, m),
        same_values,
    )
    for n, m in SIZES
]
RACES += [
    Race(
        f"Projection onto a plane, {n}-D, 60 rows",
        "tulip",
        partial(our_projection, n),
        partial(tulip_projection, n),
        same_set,
    )
    for n in (6, 8)
]
RACES += [
    Race(
        f"Facets of a sum, {n}-D, {m} vertices each",
        "pytope",
        partial(our_sum, n, m),
        partial(pytope_sum, n, m),
        same_set,
    )
    for n, m in [(2, 64), (2, 1000), (3, 50), (4, 30)]
]
RACES += [
    Race(
        "import polysets",
        "its parts of NumPy and SciPy",
        partial(importing, "polysets"),
        partial(importing, f"numpy, scipy.{', scipy.'.join(SCIPY_PARTS)}"),
        lambda ours, theirs: "",
    )
]

GROWTH = [
    Growth(
        "A projection in 12-D: cut, sliced, five support points and their membership",
        {f"{3 * steps} helper variables": partial(cut_and_ask, steps) for steps in (10, 30, 100)},
    ),
    Growth(
        "Redundancy removal along a curve, 4-D",
        {f"{count:,} rows": partial(reduce_along_a_curve, count) for count in (200, 2000, 10_000)},
    ),
]
