import numpy as np
import pytest

from polysets.errors import SolverError
from polysets.kernels.solvers.cone import Cone, ConeProgram, ConeSolver


def test_a_linear_function_over_a_ball_reaches_its_length():
    program = ConeProgram()
    x = program.variable(3)
    program.require("second_order", lambda y: np.r_[2, y[x] - [1, 0, 0]])
    found = program.maximize(lambda y: y[x] @ [1, -2, 2] + 10)
    assert found.value == pytest.approx(17, abs=1e-8)
    assert found.point == pytest.approx([5 / 3, -4 / 3, 4 / 3], abs=1e-6)


def test_a_semidefinite_program_finds_the_least_eigenvalue():
    M = np.random.default_rng(0).normal(size=(4, 4))
    program = ConeProgram()
    t = program.variable()
    program.require("semidefinite", lambda y: M + M.T - y[t] * np.eye(4))
    least = np.linalg.eigvalsh(M + M.T)[0]
    assert program.maximize(lambda y: y[t]).value == pytest.approx(least, abs=1e-8)


@pytest.mark.parametrize("order", [1, 2, 5])
def test_the_largest_determinant_at_a_weighted_trace_is_that_of_the_inverse_weight(order):
    root = np.random.default_rng(order).normal(size=(order, order + 2))
    weight, program = root @ root.T, ConeProgram()
    Q = program.symmetric(order)
    program.require("zero", lambda y: np.trace(weight @ y[Q]) - order)
    size = program.root_of_determinant(Q)
    found = program.maximize(lambda y: y[size])
    assert found.value == pytest.approx(np.linalg.det(weight) ** (-1 / order), abs=1e-7)
    assert found.point[Q] == pytest.approx(np.linalg.inv(weight), abs=1e-4)


def test_no_point_and_no_bound_come_with_their_proofs():
    G, cones = np.array([[0.0, 0], [-1, 0], [-1, 0]]), [Cone("second_order", 2), Cone("zero", 1)]
    h = np.array([1.0, 0, -3])
    empty = ConeSolver(G, h, cones).maximize(np.array([0.0, 1]))
    assert empty.value == -np.inf
    assert empty.multipliers @ G == pytest.approx(0, abs=1e-8) and empty.multipliers @ h < 0
    endless = ConeSolver(G, h / [1, 1, 6], cones).maximize(np.array([1.0, -2]))
    assert endless.value == np.inf and endless.point == pytest.approx([0, -0.5], abs=1e-7)


@pytest.mark.parametrize(
    ("status", "x", "z"),
    [
        ("Solved", [1.1], [1.1, -1.0]),
        ("Solved", [0.9], [1.0, -1.0]),
        ("Solved", [0.9], [0.9, -1.0]),
        ("Solved", [0.9], [0.9, -0.9]),
        ("PrimalInfeasible", [0.0], [-1.0, 0.0]),
        ("NumericalError", [np.nan], [1.0, -1.0]),
    ],
)
def test_a_wrong_answer_is_refused_whatever_the_solver_calls_it(monkeypatch, status, x, z):
    answer = type("Answer", (), {"status": status, "x": x, "z": z, "solve": lambda self: self})
    monkeypatch.setattr("clarabel.DefaultSolver", lambda *_: answer())
    interval = ConeSolver(np.array([[0.0], [-1]]), np.array([1.0, 0]), [Cone("second_order", 2)])
    with pytest.raises(SolverError, match="passed its check"):
        interval.maximize(np.ones(1))
