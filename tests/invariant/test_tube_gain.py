"""The gain of least share, against closed forms, a grid, and LQR by SciPy."""

import families
import numpy as np
import pytest
from plants import box, within
from scipy.linalg import solve_discrete_are

import polysets as ps

A, B = np.array([[1.0, 1], [0, 1]]), np.array([[0.5], [1]])


def share(A, B, W, X, U, K, steps=3000):
    """The largest share, by the plain recursion."""
    (F, g), (G, h) = X.inequalities(), U.inequalities()
    rows, closed = [np.vstack([F, G @ K]) / np.append(g, h)[:, None]], A + B @ K
    for _ in range(steps):
        rows.append(rows[-1] @ closed)
    assert np.abs(rows[-1]).max() < 1e-6 * np.abs(rows[0]).max()
    return W.support(np.vstack(rows)).reshape(steps + 1, -1).sum(axis=0).max()


def test_the_double_integrator_gives_up_two_fifths_of_its_input():
    """To hold a constant push of 0.3 on the velocity takes 0.3, so no gain can do with less."""
    sets = within(0.3, 0.3), within(10, 2), within(1)
    assert 0.3 < share(A, B, *sets, ps.tube_gain(A, B, *sets)) < 0.405


@pytest.mark.parametrize("W", [within(0.1), ps.Ellipsoid(0.01), ps.Zonotope([[0.04], [0.06]])])
def test_a_scalar_gain_balances_the_state_against_the_input(W):
    """The shares are w / (x (1 - a - k)) and |k| w / (u (1 - a - k)), which meet at |k| = u / x."""
    K = ps.tube_gain(0.9, 1, W, box(-2, 7), box(-3, 0.8))
    assert K[0, 0] == pytest.approx(-0.4, rel=5e-3)


def test_a_skewed_W_off_centre_gets_a_gain_no_worse_than_any_of_a_grid():
    W = ps.Polytope.from_vertices([[0.1, 0.2], [-0.05, 0], [0.2, -0.02]])
    sets = W, ps.Polytope([[1, 0], [-1, 1], [-1, -3]], [1.5, 1, 2]), box(-0.6, 0.2)
    grid = [-np.array([[p, d]]) for p in np.linspace(0.1, 0.9, 9) for d in np.linspace(0.7, 1.5, 9)]
    best = min(share(A, B, *sets, K, 300) for K in grid)
    assert share(A, B, *sets, ps.tube_gain(A, B, *sets)) <= best


def test_units_change_the_gain_only_by_those_units():
    x, u = np.array([1e-4, 1e3]), 1e5
    W, X, U = box([-0.1, -0.2], [0.2, 0.1]), box([-3, -2], [2, 1]), box(-1, 2)
    T = np.diag(x)
    K = ps.tube_gain(A * x[:, None] / x, T @ B / u, T @ W, T @ X, u * U) * x / u
    plain = share(A, B, W, X, U, ps.tube_gain(A, B, W, X, U))
    assert share(A, B, W, X, U, K) == pytest.approx(plain, rel=2e-3)


@pytest.mark.parametrize(("family", "seed"), families.cases(1))
def test_on_real_plants_it_is_no_worse_than_lqr_with_weights_from_the_bounds(family, seed):
    plant, _ = families.draw(family, seed + 2)
    (A, B, x, u), K = plant, plant.gain
    W, X, U = box(-x, 2 * x), box(-x, x), box(-u, u)
    steps = 100 + int(100 / (1 - np.abs(np.linalg.eigvals(A + B @ K)).max()))
    W = W * (0.99 / share(A, B, W, X, U, K, steps))
    assert share(A, B, W, X, U, ps.tube_gain(A, B, W, X, U), steps) <= 0.99


@pytest.mark.parametrize("far", [np.inf, 1e20])
def test_a_state_with_no_bound_is_still_stabilised(far):
    sets = within(0.1, 0.1), within(far, 2), within(1)
    K, P = ps.tube_gain(A, B, *sets), solve_discrete_are(A, B, np.diag([1e-3, 1 / 4]), 1)
    assert np.abs(np.linalg.eigvals(A + B @ K)).max() < 0.999
    assert share(A, B, *sets, K) <= share(A, B, *sets, -(B.T @ P @ A) / (1 + B.T @ P @ B))


def test_with_no_bound_on_the_input_the_gain_is_deadbeat_and_with_none_on_the_state_it_is_zero():
    assert ps.tube_gain(3, 2, within(1), within(2), None)[0, 0] == pytest.approx(-1.5, abs=1e-4)
    assert ps.tube_gain(0.5, 2, within(1), None, within(1))[0, 0] == pytest.approx(0, abs=1e-6)


def test_with_no_disturbance_the_gain_stabilises():
    K = ps.tube_gain(A, B, within(0, 0), within(1, 1), within(1))
    assert np.abs(np.linalg.eigvals(A + B @ K)).max() < 0.9


@pytest.mark.parametrize(
    ("plant", "W", "X", "U", "error", "cause"),
    [
        (
            (2, 1),
            within(1),
            within(9),
            box(-1.5, 9),
            ps.NoInvariantSetError,
            r"133.*u\[0\] >= -1.5",
        ),
        ((1, 1), box(0, 3), within(2), None, ps.NoInvariantSetError, r"alone takes 150.*<= 2"),
        ((2, 0), within(1), within(9), within(1), ps.NoInvariantSetError, "cannot be stabilised"),
        ((1, 1), within(1), box(290, 300), within(1), ps.ArgumentError, "X - x_op"),
        ((1, 1), within(1), within(9), box(0, 1), ps.ArgumentError, "U must hold the origin"),
        ((1, 1), within(1), ps.Polytope.empty(1), None, ps.ArgumentError, "X is empty"),
        ((1, 1), box(0, np.inf), within(9), None, ps.ArgumentError, "W is unbounded"),
        ((1, 1), within(1), None, None, ps.ArgumentError, "no constraint"),
    ],
)
def test_bad_input_names_its_cause(plant, W, X, U, error, cause):
    with pytest.raises(error, match=cause):
        ps.tube_gain(*plant, W, X, U)
