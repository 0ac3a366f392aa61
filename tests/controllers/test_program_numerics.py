"""Programs on which a solver can go wrong, and solvers that do."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import daqp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from plants import box, lags, sampled, within
from scipy.optimize import linprog

import controllers as ct
import polysets as ps
from controllers.program import careful, quick

CART = [[1, 1], [0, 1]], [0.5, 1]


def regulator(A, B, steps, X, U, Q=1, R=1):
    qp = ct.Program()
    z, v = qp.trajectory(A, B, qp.parameter("x", len(np.atleast_2d(A))), steps)
    qp.minimize(z, Q)
    qp.minimize(v, R)
    qp.require(z[1:], X)
    qp.require(v, U)
    return qp, z, v


@pytest.mark.parametrize(
    ("A", "B", "steps", "x"),
    [
        (10, 1, 200, [0.1]),
        (np.diag([10, -3, 0.5]) + np.eye(3, k=1), [0, 0, 1], 60, [1, -2, 3]),
        (np.diag([4, 0.5]), [[1e-7], [1e5]], 50, [1e-7, 3e5]),
        (*sampled(np.eye(4, k=1), [0, 0, 0, 1], 1), 250, [1, 0, 0, 0]),
        (*sampled(np.eye(4, k=1), [0, 0, 0, 1], 1e-4), 150, [1, 1, -1, 1]),
        (lags(0.99, 0.98, 0.97)[0], [1e-6, 0, 0], 120, [1, 1, 1]),
    ],
)
def test_long_plans_agree_with_the_riccati_recursion(A, B, steps, x):
    A = np.atleast_2d(A).astype(np.longdouble)
    B, P, gains = np.reshape(B, (-1, 1)), np.eye(len(A)), []
    for _ in range(steps):
        gains.append(K := -(B.T @ P @ A) / (1 + B.T @ P @ B))
        P = np.eye(len(A)) + K.T @ K + (A + B @ K).T @ P @ (A + B @ K)
    qp, _, v = regulator(A.astype(float), B, steps, None, None)
    solution, inputs = qp.solve(x=x), []
    for K in reversed(gains):
        inputs.append(K @ x)
        x = A @ x + B @ inputs[-1]
    assert_allclose(solution[v], np.array(inputs, float), atol=1e-7 * np.abs(inputs).max())


def test_no_input_weight_on_a_plant_whose_inverse_is_unstable():
    # The output x[0] - 3 x[1] could be held at 0 by inputs that triple at each step.
    A, B, C = [[0.5, 0], [1, 0]], [1, 0], np.array([1, -3])
    qp, z, v = regulator(A, B, 40, None, within(1), np.outer(C, C), 0)
    solution = qp.solve(x=[3, 1])
    # Otherwise the least is that of the all-pass factor: 8 times the square of the zero's state.
    assert_allclose(solution.cost, 8 * 3**2, rtol=1e-8)
    assert np.abs(solution[v]).max() <= 1 + 1e-9 and np.abs(solution[z]).max() < 4


def test_a_bound_of_1e20_loosens_nothing_and_a_bound_of_rounding_tightens_nothing():
    plans = []
    for far, zero in [(np.inf, 0), (1e20, 1e-17), (1e9, -1e-17)]:
        qp, _, v = regulator(*CART, 12, box([-far, -2], [far, far]), box(-1, zero))
        qp.require(v <= far)
        plans.append(qp.solve(x=[60, 0])[v])
    assert_allclose(plans[1:], [plans[0]] * 2, atol=1e-9)
    assert_allclose(plans[0][:3].ravel(), [-1, -1, 0], atol=1e-9)


@pytest.mark.parametrize("far", [1e3, 1e6, 1e9, 1e12])
def test_a_far_target_keeps_the_constraints(far):
    qp = ct.Program()
    z, v = qp.trajectory(*CART, [0, 0], 10)
    qp.minimize(z[:, 0] - qp.parameter("target"))
    qp.minimize(v, 0.1)
    qp.require(v, within(0.3))
    qp.require(z[:, 1] <= 1)
    assert_allclose(qp.solve(target=far)[v].ravel(), [0.3] * 3 + [0.1] + [0] * 6, atol=1e-9)


@pytest.mark.parametrize("noise", [1e-6, 1e-9, 1e-13, 1e-17, 1e-40])
def test_a_cost_that_is_only_rounding_frees_no_constraint(noise):
    qp = ct.Program()
    s = qp.variable(2)
    qp.minimize([s[0] - 3, noise * (s[1] - 1)])
    qp.require(s, box([-9, -0.5], [9, 0.25]))
    qp.require(s[0] + s[1] <= 1)
    assert_allclose(qp.solve()[s], [1.5, -0.5], atol=1e-9)


def test_the_only_feasible_plan_is_found():
    qp, z, v = regulator(*CART, 6, within(99, 99), within(0.1))
    qp.require(z[-1, 1] <= 0)
    assert_allclose(qp.solve(x=[0, 6 * 0.1 + 1e-12])[v], -0.1, atol=1e-7)
    with pytest.raises(ct.InfeasibleError):
        qp.solve(x=[0, 0.60001])


def test_of_very_many_rows_none_is_missed():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(20_000, 4))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    S, qp = ps.Polytope(rows, np.ones(len(rows))), ct.Program()
    s, wanted = qp.variable(4), qp.parameter("wanted", 4)
    qp.minimize(s - wanted)
    qp.require(s, S)
    qp.require(s[0] >= qp.parameter("least"))
    for point in rng.normal(size=(30, 4)) * np.geomspace(0.3, 1e8, 30)[:, None]:
        found = qp.solve(wanted=point, least=-9)[s]
        assert (rows @ found).max() <= 1 + 1e-9
        # The nearest point is one from which the way to the wanted one is a normal.
        normal = (point - found) / max(np.linalg.norm(point - found), 1)
        touched = rows[rows @ found > 1 - 1e-8]
        farthest = linprog(-normal, touched, np.ones(len(touched)), bounds=(-2, 2))
        assert -farthest.fun <= normal @ found + 1e-7
    with pytest.raises(ct.InfeasibleError, match="constraint 1"):
        qp.solve(wanted=np.zeros(4), least=1.1)


def test_threads_and_copies_give_the_same_plans():
    qp, z, v = regulator(*CART, 30, within(50, 5), within(1), R=0)
    qp.require(z[-1], ps.Zonotope([[1, 0], [0, 1], [1, 1]]), soft=10)
    states = np.random.default_rng(1).uniform([-30, -2], [30, 2], (80, 2))
    costs, buffers = [qp.solve(x=x).cost for x in states], []
    with ThreadPoolExecutor(4) as pool:
        assert_allclose(list(pool.map(lambda x: qp.solve(x=x).cost, states)), costs)
    data = pickle.dumps(qp, protocol=5, buffer_callback=buffers.append)
    read_only = pickle.loads(data, buffers=[bytes(buffer.raw()) for buffer in buffers])
    for twin in (read_only, copy.deepcopy(qp)):
        assert_allclose(twin.solve(x=states[0])[v], qp.solve(x=states[0])[v], atol=1e-7)
        assert_allclose(twin.solve_many(x=states).cost, costs)
        twin.minimize(v)
    assert_allclose(qp.solve(x=states[0]).cost, costs[0])


@pytest.mark.parametrize("factor", [0.5, 1.5, np.nan])
@pytest.mark.parametrize("R", [1, 0])
def test_a_wrong_answer_from_a_solver_is_never_returned(monkeypatch, factor, R):
    expected = regulator(*CART, 8, within(20, 2), within(1), [1, 0], R)[0].solve(x=[9, 1]).cost

    class Wrong(daqp.Model):
        def solve(self):
            y, value, _, info = super().solve()
            return factor * y, value, 1, {"lam": factor * info["lam"]}

    monkeypatch.setattr(daqp, "Model", Wrong)
    qp = regulator(*CART, 8, within(20, 2), within(1), [1, 0], R)[0]
    assert_allclose(qp.solve(x=[9, 1]).cost, expected, rtol=1e-9)
    monkeypatch.setattr(careful, "descend", lambda face, d, g, x: (x, np.zeros(len(d))))
    with pytest.raises(ps.SolverError):
        qp.solve(x=[9, 1])


@pytest.mark.parametrize("left", ["least squares", "HiGHS"])
def test_the_later_solvers_agree_with_the_first(monkeypatch, left):
    qp, z, _ = regulator(*CART, 8, within(20, 2), box(-1, 0.6), [1, 0], 0)
    qp.require(z[-1], ps.Zonotope([[1, 0], [0, 1], [1, 1]]))
    qp.require(z[1:, 0] >= -3, soft=50)
    states = [[9, 1], [-6, -1], [0.1, 0]]
    expected = [qp.solve(x=x).cost for x in states]
    monkeypatch.setattr(quick._Workspace, "solve", lambda self, d: None)
    if left == "HiGHS":
        monkeypatch.setattr(careful.Instance, "_by_least_squares", lambda self, rows: (None, rows))
    assert_allclose([qp.solve(x=x).cost for x in states], expected, rtol=1e-8)


def test_one_run_with_a_huge_bound_loosens_no_other():
    qp, rng = ct.Program(), np.random.default_rng(0)
    s = qp.variable(2)
    qp.minimize(s - 3)
    qp.require(s <= qp.parameter("most", 2))
    qp.require(s >= -1)
    most = rng.choice([1e20, 1, 2, 3.5, -2, 1e-12], (200, 2))
    most[0] = 1e20
    many = qp.solve_many(most=most)
    expected = np.where((most > -1).all(axis=1)[:, None], np.minimum(most, 3), np.nan)
    assert_allclose(many[s], expected, atol=1e-14)
