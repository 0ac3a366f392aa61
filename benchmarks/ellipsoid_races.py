"""Invariant ellipsoids beside cvxpy, tube gains beside a direct search, and how they grow."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from cases import PLANTS, box, plant_bounds
from growth import series
from invariant_races import chain
from plants import masses
from scipy.optimize import minimize
from timing import Race

import polysets as ps

Work = Callable[[], Any]

CART = np.array([[1.0, 1], [0, 1]]), np.array([[0.5], [1]]), box([0.3, 0.3])


def our_ellipsoid(states: int, push: float = 0.0) -> Work:
    A, F, g = chain(states // 2)
    X, W = ps.Polytope(F, g), box([push] * states)
    return lambda: np.linalg.slogdet(ps.maximal_invariant_ellipsoid(A, X, W).shape)[1]


def cvxpy_ellipsoid(states: int) -> Work:
    import cvxpy as cp

    A, F, g = chain(states // 2)

    def work() -> Any:
        Q = cp.Variable((states, states), symmetric=True)
        rows = [Q >> A @ Q @ A.T, cp.diag(F @ Q @ F.T) <= g**2]
        return cp.Problem(cp.Maximize(cp.log_det(Q)), rows).solve("CLARABEL")

    return work


def same_volume(ours: float, theirs: float) -> str:
    return "" if abs(ours - theirs) < 1e-4 else f"log det {ours:.6f} against {theirs:.6f}"


def cart_share(K: np.ndarray) -> float:
    A, B, W = CART
    if np.abs(np.linalg.eigvals(A + B @ K)).max() > 0.999:
        return np.inf
    rows = np.vstack([np.diag([1 / 10, 1 / 2]), K])
    return float(ps.minimal_invariant_set(A + B @ K, W).support(rows).max())


def our_gain() -> Work:
    return lambda: cart_share(ps.tube_gain(*CART, box([10, 2]), box([1])))


def searched_gain() -> Work:
    start = ps.lqr(*CART[:2], np.diag([1 / 100, 1 / 4]), 1)[0][0]
    return lambda: minimize(lambda k: cart_share(k[None]), start, method="Nelder-Mead").fun


def no_larger_share(ours: float, theirs: float) -> str:
    return "" if ours <= min(0.42, 1.01 * theirs) else f"share {ours:.4f} against {theirs:.4f}"


def gain_of(plant: str | int) -> Work:
    if isinstance(plant, str):
        A, B = (np.array(PLANTS[plant][key]) for key in "AB")
        X, U = (plant_bounds(PLANTS[plant], letter) for letter in "xu")
    else:
        problem = masses(plant // 2)
        A, B, X, U = problem.A, problem.B, problem.X, problem.U
    return lambda: ps.tube_gain(A, B, box([1e-3] * len(A)), X, U)


def certified_ellipsoid(states: int) -> Work:
    A, W = chain(states // 2)[0], box([0.01] * states)
    E = ps.invariant_ellipsoid(A, W)
    return lambda: ps.certify_invariance(A, E, W).margin


def saved_and_loaded(rows: int) -> Work:
    P = ps.Polytope(np.random.default_rng(0).normal(size=(rows, 6)), np.ones(rows))

    def work() -> None:
        with tempfile.TemporaryDirectory() as folder:
            ps.save(P, path := Path(folder, "set.ine"))
            ps.load(path)

    return work


RACES = [
    Race(
        f"Maximal invariant ellipsoid, {states} states",
        "cvxpy",
        partial(our_ellipsoid, states),
        partial(cvxpy_ellipsoid, states),
        same_volume,
    )
    for states in (4, 12)
]
RACES += [
    Race("Tube gain, double integrator", "Nelder-Mead", our_gain, searched_gain, no_larger_share)
]

GROWTH = [
    series("Maximal ellipsoid, box W", partial(our_ellipsoid, push=1e-3), [4, 12, 20], "states"),
    series("Certificate of an ellipsoid, box W", certified_ellipsoid, [4, 12, 30], "states"),
    series("Tube gain", gain_of, ["quadcopter", 6, 30], "states of masses"),
    series("Saving and loading `.ine`, 6-D", saved_and_loaded, [100, 10_000], "rows"),
]
