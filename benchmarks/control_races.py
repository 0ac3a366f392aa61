"""The control step beside cvxpy and bare DAQP, and simulation beside its noise and its steps."""

from collections.abc import Callable
from functools import partial
from typing import Any

import daqp
import numpy as np
from cases import DCDC, PLANTS, box, plant_bounds
from scipy.linalg import block_diag
from timing import Race
from verdicts import same_values

import controllers as ct
import polysets as ps

Work = Callable[[], Any]

# The first steps of each closed loop, in all of which constraints are active.
STEPS = 8


def design(name: str, horizon: int | None = None) -> tuple[ct.StochasticTubeMPC, np.ndarray]:
    """A controller and its initial state. The benchmark plants get a small noise of our choice."""
    if name == "DC-DC":
        plant, X, U = DCDC, box(DCDC["x_max"]), box(DCDC["u_max"])
        noise, normals, x0 = ps.Noise(DCDC["mean"], DCDC["cov"]), ps.circle_normals(66), DCDC["x0"]
    else:
        plant = PLANTS[name]
        X, U = plant_bounds(plant, "x"), plant_bounds(plant, "u")
        noise, normals, x0 = ps.Noise(np.zeros(12), 1e-8 * np.eye(12)), None, np.eye(12)[2] * 2
    problem = ct.Problem(*(plant[key] for key in "ABQR"), X, U, horizon or plant["horizon"])
    mpc = ct.StochasticTubeMPC(problem, noise, state_risk=0.2, input_risk=0.2, normals=normals)
    return mpc, np.array(x0, dtype=float)


def nominal_states(name: str) -> tuple[ct.StochasticTubeMPC, np.ndarray]:
    mpc, x0 = design(name)
    return mpc, ct.simulate(mpc, x0, STEPS).x[0, :STEPS]


def our_steps(name: str) -> Work:
    mpc, states = nominal_states(name)
    mpc.reset(states[0])
    return lambda: [mpc.step(x) for x in states]


def cvxpy_steps(name: str) -> Work:
    import cvxpy as cp

    mpc, states = nominal_states(name)
    plant, N = mpc.problem, mpc.problem.horizon
    z, v, start = cp.Variable((N + 1, plant.n)), cp.Variable((N, plant.m)), cp.Parameter(plant.n)
    cost = cp.quad_form(z[N], cp.psd_wrap(mpc.terminal_cost))
    cost += cp.sum_squares(z[:N] @ np.sqrt(plant.Q)) + cp.sum_squares(v @ np.sqrt(plant.R))
    constraints = [
        z[0] == start,
        z[1:] == z[:N] @ plant.A.T + v @ plant.B.T,
        z[1:N] @ mpc.Z.A.T <= np.tile(mpc.Z.b, (N - 1, 1)),
        v @ mpc.V.A.T <= np.tile(mpc.V.b, (N, 1)),
        mpc.terminal_set.A @ z[N] <= mpc.terminal_set.b,
    ]
    program = cp.Problem(cp.Minimize(cost), constraints)

    def step(x: np.ndarray) -> np.ndarray:
        start.value = x
        program.solve(warm_start=True)
        return v.value[0].copy()

    step(states[0])
    return lambda: [step(x) for x in states]


def daqp_steps(name: str) -> Work:
    """The same QP, condensed by hand, with its bounds worked out beforehand and nothing checked."""
    mpc, states = nominal_states(name)
    plant, N, n, m = mpc.problem, mpc.problem.horizon, mpc.problem.n, mpc.problem.m
    variables = np.eye(n + N * m)
    z, v = [variables[:n]], []
    for k in range(N):
        v.append(mpc.K @ z[k] + variables[n + k * m : n + (k + 1) * m])
        z.append(plant.A @ z[k] + plant.B @ v[k])
    sets = [mpc.Z] * (N - 1) + [mpc.terminal_set] + [mpc.V] * N
    rows = block_diag(*(S.A for S in sets)) @ np.vstack(z[1:] + v)
    bounds = [np.concatenate([S.b for S in sets]) - rows[:, :n] @ x for x in states]
    H = block_diag(*[plant.R + plant.B.T @ mpc.terminal_cost @ plant.B] * N)
    model, G, f = daqp.Model(), np.ascontiguousarray(rows[:, n:]), np.zeros(N * m)
    model.setup(H, f, G, bounds[0])
    model.solve()
    feedback = states @ mpc.K.T

    def work() -> np.ndarray:
        corrections = []
        for upper in bounds:
            model.update(bupper=upper)
            corrections.append(model.solve()[0])
        return feedback + np.array(corrections)[:, :m]

    return work


def our_runs(runs: int) -> Work:
    mpc, x0 = design("DC-DC")
    return lambda: ct.simulate(mpc, x0, 26, runs=runs, disturbance=mpc.noise, seed=0).cost.size


def drawing(runs: int) -> Work:
    return lambda: len(np.random.default_rng(0).standard_normal((runs, 26, 2)))


def solving(kind: str) -> tuple[ct.Controller, np.ndarray, np.ndarray]:
    """A controller of the converter that solves a QP in each run, its start, and 10,000 noises."""
    paper, x0 = design("DC-DC")
    W = box([0.03, 0.03]) + DCDC["mean"]
    mpc = {"constraint tightening": ct.ConstraintTighteningMPC, "rigid tube": ct.TubeMPC}[kind]
    return mpc(paper.problem, W), x0, W.sample(10_000 * 26, seed=0).reshape(-1, 26, 2)


def runs_at_once(kind: str) -> Work:
    mpc, x0, w = solving(kind)
    return lambda: ct.simulate(mpc, x0, 26, runs=len(w), disturbance=w).x[:, -1]


def runs_in_a_loop(kind: str) -> Work:
    mpc, x0, w = solving(kind)
    A, B = mpc.problem.A, mpc.problem.B

    def run(pushes: np.ndarray) -> np.ndarray:
        mpc.reset(x := x0)
        for push in pushes:
            x = A.dot(x) + B.dot(mpc.step(x)) + push
        return x

    return lambda: np.array([run(pushes) for pushes in w])


RACES = [
    Race(
        f"Control step, {name}",
        peer,
        partial(our_steps, name),
        partial(theirs, name),
        # cvxpy's default solver for a QP stops at about this accuracy.
        partial(same_values, tolerance=1e-3 if peer == "cvxpy" else 1e-6),
        calls=STEPS,
    )
    for name, peer, theirs in [
        ("DC-DC", "cvxpy", cvxpy_steps),
        ("quadcopter", "cvxpy", cvxpy_steps),
        ("DC-DC", "bare DAQP", daqp_steps),
    ]
]
RACES += [
    Race(
        "10,000 closed loops, DC-DC",
        "drawing their noise",
        partial(our_runs, 10_000),
        partial(drawing, 10_000),
        same_values,
    )
]
RACES += [
    Race(
        f"10,000 closed loops, {kind}",
        "its step in a loop",
        partial(runs_at_once, kind),
        partial(runs_in_a_loop, kind),
        same_values,
    )
    for kind in ("constraint tightening", "rigid tube")
]
