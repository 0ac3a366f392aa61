"""The largest invariant ellipsoid, against closed forms, cvxpy and the plain recursion."""

import families
import numpy as np
import pytest
from cases import stable_matrix
from plants import box, lags, project, within
from scipy.optimize import minimize_scalar

import polysets as ps

TURN = np.array([[0.6, -0.8], [0.8, 0.6]])


def by_cvxpy(matrices, X, pushes=(), a=1.0):
    """The textbook program about the origin, with one multiplier `a` for all of the pushes."""
    cp = pytest.importorskip("cvxpy")
    F, g = X.inequalities()
    Q = cp.Variable((X.dim, X.dim), symmetric=True)
    rows = [cp.diag(F @ Q @ F.T) <= g**2]
    for A in matrices:
        rows += [Q - A @ Q @ A.T / a >> V / (1 - a) for V in pushes] or [Q >> A @ Q @ A.T]
    problem = cp.Problem(cp.Maximize(cp.log_det(Q)), rows)
    return problem.solve("CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9)


def log_det(E):
    return np.linalg.slogdet(E.shape)[1]


def assert_safe(matrices, E, X, W):
    """From states on the boundary, push each way that leads out fastest."""
    directions = np.random.default_rng(0).normal(size=(500, E.dim))
    x = E.support_point(directions)
    assert E <= X
    for A in matrices:
        for w in W.vertices[:16]:
            assert E.contains(x @ np.transpose(A) + w).all()
    assert ps.certify_invariance(matrices, E, W).holds


@pytest.mark.parametrize(("dim", "count"), [(1, 1), (2, 3), (3, 1), (4, 2), (5, 1), (6, 3)])
def test_with_no_disturbance_the_volume_is_cvxpy_s_in_any_units(dim, count):
    rng = np.random.default_rng(dim)
    A = stable_matrix(dim, rng)
    matrices = [A + 0.01 * k * rng.normal(size=A.shape) / dim for k in range(count)]
    X = ps.Polytope(rng.normal(size=(4 * dim, dim)), rng.uniform(1, 3, 4 * dim))
    units = 10.0 ** rng.uniform(-5, 5, dim)
    scaled = [A * units[:, None] / units for A in matrices]
    E = np.diag(1 / units) @ ps.maximal_invariant_ellipsoid(scaled, np.diag(units) @ X)
    assert log_det(E) == pytest.approx(by_cvxpy(matrices, X), abs=1e-6)
    assert_safe(matrices, E, X, within(*[0] * dim))


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_with_an_ellipsoid_for_W_the_volume_is_that_of_a_search_over_cvxpy():
    A, X, V = np.array([[0.5, 1], [-0.1, 0.3]]), box([-4, -1], [3, 2]), np.diag([0.04, 0.01])
    best = minimize_scalar(lambda a: -by_cvxpy([A], X, [V], a), bounds=(0.6, 0.9), method="bounded")
    assert 0.61 < best.x < 0.89
    E = ps.maximal_invariant_ellipsoid(A, X, ps.Ellipsoid(V))
    assert log_det(E) == pytest.approx(-best.fun, abs=1e-5)


def test_an_uncertain_plant_gets_no_less_than_with_one_multiplier_and_lies_in_the_maximal_set():
    plant = project("uncertain")
    K, W = np.array(plant["K"]), box([-0.05, -0.05], [0.05, 0.05])
    matrices = np.array(plant["A_vertices"]) + np.array(plant["B_vertices"]) @ K
    X = within(8, 8) & within(4).preimage(K)
    E = ps.maximal_invariant_ellipsoid(matrices, X, W)
    pushes = [np.outer(w, w) for w in W.vertices[:2]]
    assert log_det(E) >= max(by_cvxpy(matrices, X, pushes, a) for a in (0.9, 0.95)) - 1e-6
    assert_safe(matrices, E, X, W)
    table = ps.compare({"X": X, "ellipsoid": E})
    assert table.records[0]["contains"] == ["ellipsoid"]
    assert table.records[1]["volume"] == pytest.approx(np.pi * np.exp(log_det(E) / 2))


@pytest.mark.parametrize(("pole", "push"), [(1, 0), (0.5, 0), (0.5, 0.99), (0.9999, 1.9e-4)])
def test_under_a_turn_it_is_the_inscribed_disc(pole, push):
    X, W = box([-2, -3], [5, 2]), push * ps.Ellipsoid(np.eye(2))
    E = ps.maximal_invariant_ellipsoid(pole * TURN, X, W)
    assert E.shape == pytest.approx(4 * np.eye(2), abs=1e-5)


def test_a_room_in_kelvin_is_centred_where_the_heating_holds_it():
    A, rest = np.array([[0.95, 0.04], [0.01, 0.985]]), np.array([294.0, 290.0])
    X, W = box([292, 280], [297, 300]), within(0.01, 0.002) + (rest - A @ rest)
    E = ps.maximal_invariant_ellipsoid(A, X, W)
    assert E.center == pytest.approx(rest, rel=1e-12)
    assert E.bounds()[0][0] == pytest.approx(292, abs=1e-6)
    assert_safe([A], E, X, W)


def test_matrices_that_settle_at_different_states_and_a_skewed_W():
    matrices = [np.array([[0.5, 0.2], [0, 0.3]]), np.array([[0.2, 0], [-0.3, 0.6]])]
    W = ps.Polytope.from_vertices([[1, 1], [1.3, 1], [1, 0.8]])
    X = box([-2, -1], [6, 5])
    assert_safe(matrices, ps.maximal_invariant_ellipsoid(matrices, X, W), X, W)


def test_one_bound_on_the_output_of_five_lags_is_enough():
    A, e = lags(0.93, 0.95, 0.91, 0.93, 0.99)
    X, W = ps.Polytope([e], [1]), box(-1e-7 * e, 1e-7 * e)
    E = ps.maximal_invariant_ellipsoid(A, X, W)
    assert E.support(e) == pytest.approx(1)
    assert_safe([A], E, X, W)


def test_a_box_of_too_many_vertices_is_taken_by_its_edges():
    rng = np.random.default_rng(0)
    A, X, W = stable_matrix(7, rng, 0.6), within(*[1] * 7), box(-0.01 * rng.random(7), 0.02)
    assert_safe([A], ps.maximal_invariant_ellipsoid(A, X, W), X, W)


@pytest.mark.parametrize(("family", "seed"), families.cases(1))
def test_on_real_plants_it_is_safe_and_beats_the_smallest_one_blown_up(family, seed):
    A, plant, _ = families.closed_loop(family, seed + 1)
    X, W = box(-plant.x, 2 * plant.x), plant.B @ box(-plant.u, 2 * plant.u)
    (F, g), small = X.inequalities(), ps.invariant_ellipsoid(A, W)
    scale = 0.5 / (small.support(F) / g).max()
    small, W = scale * small, scale * W
    E = ps.maximal_invariant_ellipsoid(A, X, W)
    growth = ((g - F @ small.center) / (small.support(F) - F @ small.center)).min()
    assert E.volume() >= 0.9999 * growth ** len(A) * small.volume()
    assert_safe([A], E, X, W)


@pytest.mark.parametrize(("pole", "push"), [(0.5, 0.5), (0, 0.9), (-0.9, 1e-9)])
def test_a_scalar_loop_keeps_all_of_X_from_no_room_to_next_to_no_W(pole, push):
    E = ps.maximal_invariant_ellipsoid(pole, within(1), within(push))
    assert E.support([1]) == pytest.approx(1, abs=1e-6)


SHEAR = np.array([[0.5, 2], [0, 0.5]])


@pytest.mark.parametrize("dt", [1e-4, 1e-2, 0.3, 2, 10])
def test_no_needle_passes_for_the_ellipsoid_of_a_double_integrator(dt):
    with pytest.raises(ps.NoInvariantSetError, match="chain of integrators"):
        ps.maximal_invariant_ellipsoid([[1, dt], [0, 1]], within(1, 3))


@pytest.mark.parametrize(
    ("A", "X", "W", "error", "cause"),
    [
        ([SHEAR, SHEAR.T], within(1, 1), None, ps.NoInvariantSetError, "no common invariant"),
        ([SHEAR, SHEAR.T], within(9, 9), within(1, 1), ps.NoInvariantSetError, "no common"),
        ([SHEAR, 3 * SHEAR], within(1, 1), None, ps.NoInvariantSetError, r"A\[1\] is unstable"),
        (TURN, within(9, 9), within(1, 0), ps.NoInvariantSetError, "marginally stable, and W"),
        ([[1, 1], [0, 1]], within(1, 1), None, ps.NoInvariantSetError, "marginally stable"),
        (0.5, within(1), within(0.75), ps.NoInvariantSetError, r"no room.*needs 1\.5 times"),
        (0.5, within(1), within(1e6), ps.NoInvariantSetError, r"no room.*needs 2e\+06 times"),
        (0.5, box(1, 2), None, ps.NoInvariantSetError, r"settles at \[0\.\]"),
        (0.5, box(0, 2), None, ps.NoInvariantSetError, "not in the interior"),
        (0.5, ps.Polytope.empty(1), None, ps.ArgumentError, "X is empty"),
        (0.5, None, None, ps.ArgumentError, "never limits"),
        (SHEAR, within(np.inf, 1), None, ps.ArgumentError, r"never limits the direction \[1. 0.\]"),
        (0.5, within(1), box(0, np.inf), ps.ArgumentError, "W is unbounded"),
        (0.5 * np.eye(60), within(*[1] * 60), None, ps.TooLargeError, "60 states"),
    ],
)
def test_bad_input_names_its_cause(A, X, W, error, cause):
    with pytest.raises(error, match=cause):
        ps.maximal_invariant_ellipsoid(A, X, W)
