"""Invariant sets beside ampyc and the paper's single LP."""

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from cases import DCDC, LITERATURE, box, lqr_gain, mass_chain, stable_matrix
from oracles import lp_support, series_support, single_lp_offsets
from timing import Race
from verdicts import Rows, same_invariant_set, same_values

import polysets as ps

Work = Callable[[], Any]


def chain(masses: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The closed loop, and the rows and offsets of its constraints."""
    A, B = mass_chain(masses)
    n, m = B.shape
    K = lqr_gain(A, B, np.eye(n), np.eye(m))
    return A + B @ K, np.vstack([np.eye(n), -np.eye(n), K, -K]), np.repeat([4, 0.5], [2 * n, 2 * m])


def our_maximal(masses: int) -> Work:
    A, F, g = chain(masses)
    X = ps.Polytope(F, g)
    return lambda: ps.maximal_invariant_set(A, X).inequalities()


def ampyc_maximal(masses: int) -> Work:
    from ampyc.utils.set_computation import Polytope, compute_mpi

    A, F, g = chain(masses)
    X = Polytope(F, g[:, None], lazy=True)

    def work() -> tuple[np.ndarray, np.ndarray]:
        found = compute_mpi(X, A)
        return found.A, found.b

    return work


def disturbed_loop(states: int) -> tuple[np.ndarray, np.ndarray]:
    """A closed loop, and the directions in which answers are compared."""
    plant = LITERATURE["mayne_2005"]
    A = plant["A"] + plant["B"] @ np.array(plant["K"]) if states == 2 else chain(states // 2)[0]
    return A, np.vstack([np.eye(states), -np.eye(states)])


def our_outer(states: int) -> Work:
    (A, directions), W = disturbed_loop(states), box([0.1] * states)

    def work() -> Any:
        S = ps.outer_minimal_invariant_set(A, W, 1e-3)
        return S.inequalities() if states == 2 else S.support(directions)

    return work


def ampyc_outer(states: int) -> Work:
    from ampyc.utils.set_computation import Polytope, eps_min_RPI

    A, directions = disturbed_loop(states)
    W = Polytope(directions, np.full((2 * states, 1), 0.1))
    plant = SimpleNamespace(A=A, B=np.zeros((states, 1)), W=W, n=states, m=1)
    K = np.zeros((1, states))

    def work() -> Rows:
        found = eps_min_RPI(plant, K, 1e-3, s_max=200)[0]
        return found.A, found.b

    return work


def both_near_the_exact_set(states: int, ours: Any, theirs: Any) -> str:
    A, directions = disturbed_loop(states)
    exact = series_support(A, box([0.1] * states), directions)
    for who, answer in (("ours", ours), ("peer", theirs)):
        is_rows = isinstance(answer, tuple)
        excess = (
            lp_support(answer[0], answer[1].ravel(), directions) if is_rows else answer
        ) - exact
        if excess.min() < -1e-7:
            return f"{who} wrong: {-excess.min():.2g} inside the exact set"
        if excess.max() > 1e-3:
            return f"{who} wrong: {excess.max():.2g} outside the exact set"
    return ""


def tube_problem(states: int, count: int) -> tuple[np.ndarray, ps.Noise, np.ndarray]:
    if states == 2:
        A = DCDC["A"] + DCDC["B"] @ np.array(DCDC["K"])
        return A, ps.Noise(DCDC["mean"], DCDC["cov"]), ps.circle_normals(count)
    rng = np.random.default_rng(0)
    A, rows = stable_matrix(states, rng, 0.5), rng.normal(size=(count // 2, states))
    return A, ps.Noise(np.zeros(states), np.eye(states)), np.vstack([rows, -rows])


def our_tube(states: int, count: int) -> Work:
    A, noise, normals = tube_problem(states, count)
    return lambda: ps.probabilistic_invariant_set(A, noise, 0.2, normals).b


def single_lp(states: int, count: int) -> Work:
    A, noise, normals = tube_problem(states, count)
    d = noise.confidence_set(0.2).support(normals)
    return lambda: single_lp_offsets(A, normals, d)


RACES = [
    Race(
        f"Maximal invariant set, {2 * k} states",
        "ampyc",
        partial(our_maximal, k),
        partial(ampyc_maximal, k),
        partial(same_invariant_set, chain(k)[0]),
    )
    for k in (2, 3, 4, 6)
]
RACES += [
    Race(
        f"Outer minimal set, {n} states, {what}",
        "ampyc",
        partial(our_outer, n),
        partial(ampyc_outer, n),
        partial(both_near_the_exact_set, n),
    )
    for n, what in [(2, "facets"), (4, "support values")]
]
RACES += [
    Race(
        f"PPI polytope, {n} states, {r} normals",
        "the single LP",
        partial(our_tube, n, r),
        partial(single_lp, n, r),
        same_values,
    )
    for n, r in [(2, 66), (2, 400), (6, 180)]
]
