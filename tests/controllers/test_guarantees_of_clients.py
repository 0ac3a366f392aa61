"""The filter, the homothetic tube and offset-free tracking, with each option of `Problem`."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from plants import box

import controllers as ct
import polysets as ps

A, B = np.array([[1, 0.5], [0, 1.02]]), np.array([[0.125], [0.5]])
MODELS = [(A + np.diag([0, 0.02]), 0.95 * B), (A - np.diag([0.01, 0]), 1.1 * B)]
W = box([-0.01, -0.04], [0.05, 0.01])
OPTIONS = {
    "none": {},
    "operating_point": {"operating_point": ([290, -7], [1500])},
    "joint": {"joint": ([[0, 1, 1.5], [0.2, 0, -1]], [1.5, 1.2])},
    "rate": {"rate": box(-0.5, 0.7)},
    "rate_weight": {"rate_weight": 3},
}
OPTIONS["all"] = {key: value for option in OPTIONS.values() for key, value in option.items()}


def problem_with(option):
    options = dict(OPTIONS[option])
    x, u = map(np.array, options.get("operating_point", ([0, 0], [0])))
    if "joint" in options:
        options["joint"] = ps.Polytope(*options["joint"]) + np.append(x, u)
    X, U = box([-6, -1.5], [3, 2]) + x, box(-1, 1.4) + u
    return ct.Problem(A, B, [1, 0.1], 0.5, X, U, 5, **options)


def excess(problem, x, u, last, following):
    """By how much a step breaks its worst constraint."""
    checks = [(problem.X, following), (problem.U, u), (problem.joint, np.append(x, u))]
    checks.append((problem.rate, u - last))
    return max((S.A @ point - S.b).max() for S, point in checks if S is not None)


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("kind", ["filter", "homothetic"])
def test_extreme_disturbances_break_nothing(kind, option):
    p, rng = problem_with(option), np.random.default_rng(1)
    (x_op, u_op), nearest = p.operating_point, -np.inf
    is_filter = kind == "filter"
    mpc = ct.SafetyFilter(p, W) if is_filter else ct.HomotheticTubeMPC(p, W, models=MODELS)
    region = mpc.feasible_region()
    for corner, ray in zip(W.vertices, [[1, 0.3], [-1, -0.2], [-1, 0.5], [0.5, -1]], strict=True):
        ray = np.array(ray, dtype=float)
        x, last = x_op + 0.9999 * region.preimage(ray[:, None], x_op).support([1]) * ray, u_op
        mpc.reset(x)
        for k in range(25):
            u = mpc.step(x, u_op + 9 * ray[0]) if is_filter else mpc.step(x)
            A_k, B_k = (A, B) if is_filter else MODELS[rng.integers(2)]
            w = corner if k < 15 else rng.choice(W.vertices)
            following = x_op + A_k @ (x - x_op) + B_k @ (u - u_op) + w
            nearest = max(nearest, excess(p, x, u, last, following))
            x, last = following, u
    assert abs(nearest) < 1e-6


@pytest.mark.parametrize("option", OPTIONS)
def test_changing_set_points_under_a_load_break_nothing(option):
    p, load = problem_with(option), np.array([0.02, -0.1])
    (x_op, u_op), nearest = p.operating_point, -np.inf
    mpc, x, last = ct.OffsetFreeMPC(p, C=[1, 0]), x_op, u_op
    for wanted in [0, -1e4, 100, -2]:
        mpc.set_point = x_op[0] + wanted
        mpc = pickle.loads(pickle.dumps(mpc))
        for _ in range(70):
            u = mpc.step(x)
            following = x_op + A @ (x - x_op) + B @ (u - u_op) + load
            nearest = max(nearest, excess(p, x, u, last, following))
            x, last = following, u
    assert abs(nearest) < 1e-6
    assert_allclose(x[0], x_op[0] - 2, atol=1e-6)
