"""Time and memory as the work grows, and on the benchmark plants."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from cases import PLANTS, box, lqr_gain, stable_matrix
from control_races import design, our_runs
from invariant_races import our_tube
from set_races import our_reduce, random_rows
from timing import Growth

import controllers as ct
import polysets as ps

Work = Callable[[], Any]


def closed_loop(plant: str | int) -> tuple[np.ndarray, np.ndarray]:
    """The LQR loop of a benchmark plant or of a random one, and the directions of its margins."""
    if isinstance(plant, str):
        A, B, Q, R = (np.array(PLANTS[plant][key]) for key in "ABQR")
    else:
        rng, inputs = np.random.default_rng(0), max(1, plant // 4)
        A, B = stable_matrix(plant, rng, 1.0), rng.normal(size=(plant, inputs))
        Q, R = np.eye(plant), np.eye(inputs)
    K = lqr_gain(A, B, Q, R)
    rows = np.vstack([np.eye(len(A)), K])
    return A + B @ K, np.vstack([rows, -rows])


def certified_polytope(plant: str | int) -> Work:
    A, directions = closed_loop(plant)
    W = box([0.01] * len(A))

    def work() -> None:
        S = ps.invariant_polytope(A, W, directions=directions)
        if not ps.certify_invariance(A, S, W).holds:
            raise AssertionError("not invariant")

    return work


def exact_margins(states: int) -> Work:
    A, directions = closed_loop(states)
    W = ps.Ellipsoid(np.eye(states))
    return lambda: ps.minimal_invariant_set(A, W).support(directions)


def lazy_tightening() -> Work:
    A, b = random_rows(12, 100)
    P, Q, X = ps.Polytope(A, b), ps.Polytope(-A, b), box([1e3] * 4)
    K = np.random.default_rng(1).normal(size=(4, 12))
    return lambda: (X - K @ (P + Q)).b


def designing(horizon: int) -> Work:
    return lambda: design("quadcopter", horizon)


def closed_loop_steps(horizon: int) -> Work:
    mpc, x0 = design("quadcopter", horizon)
    return lambda: ct.simulate(mpc, x0, 20).cost


def series(name: str, side: Callable[[Any], Work], sizes: list[Any], unit: str) -> Growth:
    labels = [size if isinstance(size, str) else f"{size:,} {unit}" for size in sizes]
    return Growth(name, {label: partial(side, x) for label, x in zip(labels, sizes, strict=True)})


GROWTH = [
    series("PPI polytope, DC-DC", partial(our_tube, 2), [100, 1000, 10_000], "normals"),
    series("Redundancy removal, 4-D", partial(our_reduce, 4), [100, 1000, 10_000], "rows"),
    series("Chosen normals, certified", certified_polytope, [*PLANTS, 3, 30], "random states"),
    series("Exact margins", exact_margins, [10, 100], "states"),
    Growth("`X - K @ (P + Q)`, 12-D", {"100 rows each": lazy_tightening}),
    series("Quadcopter design", designing, [10, 100], "steps of horizon"),
    series("Quadcopter, 20 control steps", closed_loop_steps, [10, 100], "steps of horizon"),
    series("Simulation, DC-DC", our_runs, [10_000, 100_000, 1_000_000], "runs"),
]
