"""The largest ellipsoid inside a set."""

import math

import cvxpy as cp
import numpy as np
import pytest
from cases import box, rotation

import polysets as ps


@pytest.mark.parametrize("extra", [0, 2], ids=["solid", "flat"])
@pytest.mark.parametrize("dim", range(1, 7))
def test_a_skewed_simplex_holds_the_skewed_ball_in_any_units(dim, extra):
    rng = np.random.default_rng(dim)
    units = 10.0 ** rng.uniform(-6, 6, dim + extra)
    corners = rng.normal(size=(dim + 1, dim + extra)) + 300
    P = ps.Polytope.from_vertices(corners * units)
    E, offsets = P.inner_ellipsoid(), corners - corners.mean(axis=0)
    shape = offsets.T @ offsets / (dim * (dim + 1))
    assert E.shape / np.outer(units, units) == pytest.approx(shape, abs=1e-8)
    assert E.center / units == pytest.approx(corners.mean(axis=0), abs=1e-8)
    assert E.affine_dim == dim
    assert E <= P


@pytest.mark.parametrize("dim", range(2, 7))
def test_the_volume_is_that_of_the_log_det_program(dim):
    rng = np.random.default_rng(dim)
    A, b = rng.normal(size=(30 * dim, dim)), rng.uniform(1, 2, 30 * dim)
    L, center = cp.Variable((dim, dim), PSD=True), cp.Variable(dim)
    problem = cp.Problem(cp.Maximize(cp.log_det(L)), [cp.norm(A @ L, axis=1) + A @ center <= b])
    E = ps.Polytope(A, b).inner_ellipsoid()
    best = problem.solve(solver="CLARABEL")
    assert np.linalg.slogdet(E.shape)[1] / 2 == pytest.approx(best, abs=1e-6)
    assert (E.support(A) <= b + 1e-12).all()


def test_walls_that_only_touch_or_repeat_change_nothing():
    M = rotation(2, np.random.default_rng(0)) * [1, 1e-4]
    A = np.vstack([np.eye(2), -np.eye(2), np.eye(2), [[0.6, 0.8]]])
    E = ps.Polytope(A @ np.linalg.inv(M), np.ones(7)).inner_ellipsoid()
    assert (np.linalg.inv(M) @ E).shape == pytest.approx(np.eye(2), abs=1e-6)


def test_boxes_points_zonotopes_and_ellipsoids():
    flat = ps.Polytope.from_bounds([0, 5, -1], [4, 5, 0]).inner_ellipsoid()
    assert (np.diag(flat.shape).tolist(), flat.center.tolist()) == ([4, 0, 0.25], [2, 5, -0.5])
    point = ps.Polytope.from_vertices([1, 2]).inner_ellipsoid()
    assert (point.affine_dim, point.center.tolist()) == (0, [1, 2])
    G = np.array([[1, 2], [0, 3]])
    assert ps.Zonotope(G, [1, 0]).inner_ellipsoid().shape == pytest.approx(G.T @ G)
    assert flat.inner_ellipsoid() is flat
    assert (flat + flat).inner_ellipsoid() == 2 * flat


def test_curved_sets():
    disc = ps.Ellipsoid(np.eye(2))
    half = disc & ps.Polytope([[1, 0]], [0])
    E = half.inner_ellipsoid()
    assert E <= half
    assert E.volume() == pytest.approx(2 * math.pi / math.sqrt(27), rel=2e-5)
    rounded = box([1, 1]) + disc
    assert rounded.inner_ellipsoid().shape == pytest.approx(4 * np.eye(2), abs=1e-4)


@pytest.mark.parametrize(
    ("S", "cause"), [(ps.Polytope.empty(2), "is empty"), (box([1, np.inf]), "needs a bounded set")]
)
def test_an_empty_or_unbounded_set_is_refused(S, cause):
    with pytest.raises(ps.ArgumentError, match=cause):
        S.inner_ellipsoid()
