"""Safe sets: their time, and their width against an outer bound.

`widths` prints the table of both. Run by itself, this file needs the root and `tests` on the path.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from plants import box, masses, project, sampled, trailers, within
from timing import Growth, measure

import polysets as ps

Work = Callable[[], Any]


def cart_pole(*gains: float) -> Work:
    p = project("safety_filter")
    X, W = within(*p["constraints"]["x_upper"]), within(*p["disturbance"]["upper"])
    Bs = [gain * np.array(p["B"]) for gain in gains]
    return lambda: ps.inner_control_invariant_set(p["A"], Bs, X, within(10), W).gap


def truck(count: int) -> Work:
    A, B, X = trailers(count)
    return lambda: ps.inner_control_invariant_set(A, B, X, None).gap


def chain(states: int, noise: float = 0.0) -> Work:
    p, W = masses(states // 2), within(*[noise] * states) if noise else None
    return lambda: ps.inner_control_invariant_set(p.A, p.B, p.X, p.U, W).gap


def cart(rate: float) -> tuple[Any, ...]:
    return *sampled([[0, 1], [0, 0]], [0, 1], 1 / rate), within(5, 5), within(1)


def inner_cart(rate: float) -> Work:
    plant = cart(rate)
    return lambda: ps.inner_control_invariant_set(*plant).gap


def listed_cart(rate: float) -> Work:
    plant = cart(rate)
    return lambda: len(ps.maximal_control_invariant_set(*plant).b)


def rendezvous(steps: int) -> Work:
    p = project("rendezvous")
    c, W = p["constraints"], ps.Ellipsoid(np.diag(p["disturbance"]["ellipsoid_semi_axes"]) ** 2)
    target, X = box(c["target_lower"], c["target_upper"]), ps.Polytope(c["F"], c["g"])
    plant = p["A"], p["B"], target, within(0.2, 0.2)
    return lambda: ps.inner_backward_reachable_set(*plant, X=X, W=W, steps=steps).gap


def certified_cart(rate: float) -> Work:
    A, B, X, U = cart(rate)
    S = ps.maximal_control_invariant_set(A, B, X, U)
    return lambda: ps.certify_control_invariance(A, B, S, U).holds


def inputs_of_chain(states: int) -> Work:
    p = masses(states // 2)
    S = ps.inner_control_invariant_set(p.A, p.B, p.X, p.U)
    x = 0.9 * S.support_point(np.arange(states))
    return lambda: ps.admissible_inputs(p.A, p.B, S, p.U, x).bounds()


WIDTHS = {
    "Cart-pole with W": partial(cart_pole, 1.0),
    "Cart-pole with W and a gain of 0.9 to 1.1": partial(cart_pole, 0.9, 1.1),
    "Four trailers, 9 states": partial(truck, 4),
    "Mass chain, 12 states": partial(chain, 12),
    "Mass chain, 12 states, with W": partial(chain, 12, 1e-3),
    "Mass chain, 30 states": partial(chain, 30),
    "Mass chain, 30 states, with W": partial(chain, 30, 1e-3),
    "Double integrator at 10 kHz": partial(inner_cart, 1e4),
    "Rendezvous with W, 50 steps backward": partial(rendezvous, 50),
}

GROWTH = [
    Growth(name, {f"{size} {unit}": partial(side, size) for size in sizes})
    for name, side, sizes, unit in [
        ("Listed safe set, double integrator", listed_cart, [20, 80], "Hz"),
        ("Certificate of that safe set", certified_cart, [20, 80], "Hz"),
        ("Inner backward safe set, rendezvous", rendezvous, [25, 100], "steps"),
        ("Admissible inputs of an inner safe set", inputs_of_chain, [4, 12], "states"),
    ]
]


def widths(word: str = "", timeout: float = 120) -> None:
    """Print the inner sets whose name has this word."""
    print("| Inner set | Least width against the outer bound | Time |\n| --- | --- | --- |")
    for name, side in WIDTHS.items():
        if word.lower() in name.lower():
            result = measure(side, timeout)
            cells = result.failure, "-"
            if not result.failure:
                cells = f"{1 - result.answer:.2%}", f"{result.seconds:.2g} s"
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    widths()
