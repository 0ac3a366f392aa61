"""Controllers built on Program: beside cvxpy, and as they grow."""

from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
from plants import box, masses, project, within
from timing import Growth, Race
from verdicts import same_values

import controllers as ct
import polysets as ps

Work = Callable[[], Any]

# One timed call takes the first steps of a closed loop from each of several starts.
STARTS, STEPS = 7, 3


@cache
def homothetic(name: str) -> tuple[ct.HomotheticTubeMPC, np.ndarray]:
    """The controller of a public project, and short runs from the edge of its feasible region."""
    case = project(name)
    if name == "uncertain":
        problem = ct.Problem(*(case[key] for key in "ABQR"), within(8, 8), within(4), 5)
        models = list(product(case["A_vertices"], case["B_vertices"]))
        mpc = ct.HomotheticTubeMPC(problem, within(0.1, 0.1), models=models, K=case["K"])
    else:
        problem = ct.Problem(*(case[key] for key in "ABQR"), within(6.5, np.inf), within(3), 10)
        W = ps.Polytope.from_vertices(case["disturbance"]["vertices"])
        mpc = ct.HomotheticTubeMPC(problem, W, models=[(problem.A, problem.B)])
    region, rays = mpc.feasible_region(), ps.circle_normals(STARTS)
    starts = [0.99 * region.preimage(ray[:, None]).support([1]) * ray for ray in rays]
    return mpc, np.vstack([ct.simulate(mpc, x0, STEPS).x[0, :STEPS] for x0 in starts])


def our_tube(name: str) -> Work:
    mpc, states = homothetic(name)
    mpc.reset(states[-1])
    return lambda: [mpc.step(x) for x in states]


def cvxpy_tube(name: str, solver: str) -> Work:
    import cvxpy as cp

    mpc, states = homothetic(name)
    p, K, S, N = mpc.problem, mpc.K, mpc.terminal_set, mpc.problem.horizon
    x, z = cp.Parameter(p.n), cp.Variable((N + 1, p.n))
    a, c = cp.Variable((N + 1, 1), nonneg=True), cp.Variable((N, p.m))
    rows = [z[0] == x, a[0] == 0, S.A @ z[N] + a[N] * S.b <= S.b]
    for A, B in mpc.models:
        step = z[:N] @ (A + B @ K).T + c @ B.T - z[1:]
        reach = a[:N] @ S.support(S.A @ (A + B @ K))[None] + np.tile(mpc.W.support(S.A), (N, 1))
        rows.append(step @ S.A.T + reach <= a[1:] @ S.b[None])
    rows.append(z[1:N] @ p.X.A.T + a[1:N] @ S.support(p.X.A)[None] <= np.tile(p.X.b, (N - 1, 1)))
    inputs = (z[:N] @ K.T + c) @ p.U.A.T + a[:N] @ S.support(p.U.A @ K)[None]
    rows.append(inputs <= np.tile(p.U.b, (N, 1)))
    program = cp.Problem(cp.Minimize(cp.sum_squares(c)), rows)

    def control(state: np.ndarray) -> np.ndarray:
        x.value = state
        program.solve(solver)
        return K @ state + c.value[0]

    control(states[-1])
    return lambda: [control(state) for state in states]


def filtered_steps(count: int) -> Work:
    case = project("safety_filter")
    X, W = within(2, 2, 0.18, 2), within(0.001, 0.01, 0.001, 0.01)
    guard = ct.SafetyFilter(ct.Problem(*(case[key] for key in "ABQR"), X, within(10), 20), W)
    A, B, pushes = guard.problem.A, guard.problem.B, W.sample(count, seed=0)

    def work() -> None:
        x = np.array(case["x0"])
        for w in pushes:
            x = A @ x + B @ guard.step(x, [10.0]) + w

    return work


def long_design(horizon: int) -> Work:
    problem = ct.Problem([[1, 1], [0, 1]], [0.5, 1], 1, 1, within(5000, 5), box(-1, 1), horizon)
    return lambda: ct.NominalMPC(problem)


def offset_free_design(states: int) -> Work:
    return partial(ct.OffsetFreeMPC, masses(states // 2), C=np.eye(states)[0])


RACES = [
    Race(
        f"Homothetic tube step, {title}",
        f"cvxpy with {solver}",
        partial(our_tube, name),
        partial(cvxpy_tube, name, solver),
        partial(same_values, tolerance=1e-3),
        calls=STARTS * STEPS,
    )
    # OSQP is the default of cvxpy. With 16 models it is too inexact to compare with.
    for name, title, solver in [
        ("homothetic", "car following", "OSQP"),
        ("homothetic", "car following", "CLARABEL"),
        ("uncertain", "16 models", "CLARABEL"),
    ]
]

GROWTH = [
    Growth("Safety filter, cart-pole", {"1,000 hostile steps": partial(filtered_steps, 1000)}),
    Growth(
        "Double integrator design",
        {f"{N:,} steps of horizon": partial(long_design, N) for N in (100, 1000)},
    ),
    Growth("Offset-free design", {f"{n} states": partial(offset_free_design, n) for n in (12, 30)}),
]
