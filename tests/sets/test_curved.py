"""Ellipsoids, zonotopes and implicit sums."""

import itertools
import math

import numpy as np
import pytest
from cases import box, rotation
from scipy.stats import kstest

import polysets as ps

DISC, SQUARE = ps.Ellipsoid(np.eye(2)), box([1, 1])
SEGMENT = ps.Ellipsoid([[1, 1], [1, 1]], [2, 0])


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        ([[1, 0.5], [0, 1]], "not symmetric"),
        ([[1, 2], [2, 1]], "not positive semidefinite"),
        ([[1e-12, 0], [0, -1e-13]], "not positive semidefinite"),
        ([[0, 1], [1, 0]], "not positive semidefinite"),
        ([[1, 0, 0], [0, 1, 0]], "square"),
        ([[np.nan]], "NaN"),
    ],
)
def test_a_bad_shape_is_refused(shape, cause):
    with pytest.raises(ps.ArgumentError, match=cause):
        ps.Ellipsoid(shape)


def test_a_singular_ellipsoid_is_a_segment():
    assert (SEGMENT.affine_dim, SEGMENT.volume()) == (1, 0)
    assert ps.Polytope.from_vertices([[1, -1], [3, 1]]) == SEGMENT
    assert SEGMENT.contains([[3, 1], [3.01, 1.01], [2, 1e-6]]).tolist() == [True, False, False]
    assert SEGMENT.nearest_point([[9, 9], [1, 1]]) == pytest.approx(np.array([[3, 1], [2, 0]]))
    assert ([1, -1] @ SEGMENT).affine_dim == 0
    assert ps.Ellipsoid(np.zeros((2, 2)), [1, 2]).nearest_point([5, 5]) == pytest.approx([1, 2])


@pytest.mark.parametrize("units", [[1, 1, 1], [1e-9, 1, 1e9]])
def test_an_ellipsoid_is_the_image_of_a_ball_in_any_units(units):
    rng = np.random.default_rng(0)
    M = np.diag(units) @ rng.normal(size=(3, 3))
    E = ps.Ellipsoid(M @ M.T, units)
    sphere = rotation(3, rng)
    assert E.contains(units + 0.999999 * sphere @ M.T).all()
    assert not E.contains(units + 1.000001 * sphere @ M.T).any()
    assert E.volume() == pytest.approx(4 / 3 * math.pi * abs(np.linalg.det(M)))
    assert M @ ps.Ellipsoid(np.eye(3)) + units == E
    assert E.project([2, 0]).shape == pytest.approx(
        (M @ M.T)[np.ix_([2, 0], [2, 0])], rel=1e-12, abs=0
    )
    radii = np.linalg.norm((E.sample(2000, seed=0) - units) @ np.linalg.inv(M).T, axis=1)
    assert kstest(radii**3, "uniform").pvalue > 0.01


def test_the_nearest_point_undoes_a_step_along_the_normal():
    angles = np.linspace(0, 6, 13)
    boundary = np.column_stack([100 * np.cos(angles), np.sin(angles)])
    outside = boundary + 3 * boundary / [1e4, 1]
    assert ps.Ellipsoid(np.diag([1e4, 1])).nearest_point(outside) == pytest.approx(boundary)


@pytest.mark.parametrize("seed", range(5))
def test_ellipsoid_inclusion_flips_at_the_farthest_point(seed):
    rng = np.random.default_rng(seed)
    M, center = rng.normal(size=(2, 2)), rng.normal(size=2) * (seed > 0)
    radius = np.linalg.norm(center + ps.circle_normals(20_000) @ M.T, axis=1).max()
    skew = rng.normal(size=(2, 2))
    inner = skew @ ps.Ellipsoid(M @ M.T, center)
    assert inner <= skew @ (radius * (1 + 1e-6) * DISC)
    assert not inner <= skew @ (radius * (1 - 1e-6) * DISC)


def test_ellipsoids_against_polytopes():
    assert DISC < SQUARE < math.sqrt(2) * DISC
    assert not SQUARE <= 1.414 * DISC
    assert not ps.Polytope([1, 0], 0) <= DISC
    assert SQUARE - 0.25 * DISC == 0.75 * SQUARE
    assert ps.hausdorff_distance(DISC, SQUARE) == pytest.approx(math.sqrt(2) - 1, abs=1e-5)


@pytest.mark.parametrize("dim", [1, 2, 3, 6])
def test_the_smallest_ellipsoid_around_a_skewed_cube_is_the_skewed_ball(dim):
    rng = np.random.default_rng(dim)
    M = rng.normal(size=(dim + 1, dim))
    points = np.vstack([box(np.ones(dim)).vertices, rng.uniform(-1, 1, (50, dim))]) @ M.T + 1
    E = ps.Polytope.from_vertices(points).outer_ellipsoid()
    assert E.shape == pytest.approx(dim * M @ M.T, abs=1e-5)
    assert E.contains(points).all()


def test_the_smallest_ellipse_around_a_triangle_is_steiners():
    triangle = ps.Polytope.from_vertices([[0, 0], [4, 0], [1, 3]])
    assert triangle.outer_ellipsoid().volume() == pytest.approx(4 * math.pi / math.sqrt(27) * 6)


def test_the_outer_ellipsoid_of_a_sum():
    assert (DISC + 2 * DISC).outer_ellipsoid().shape == pytest.approx(9 * np.eye(2))
    crossed = ps.Ellipsoid(np.diag([1, 0])) + ps.Ellipsoid(np.diag([0, 4]))
    assert crossed.outer_ellipsoid().shape == pytest.approx(np.diag([2, 8]))
    mixed = SQUARE + SEGMENT + DISC
    assert mixed <= mixed.outer_ellipsoid()


@pytest.mark.parametrize(("dim", "error"), [(1, 1e-9), (2, 1e-5), (3, 1e-2), (4, 0.2)])
def test_polytopes_near_a_ball_keep_their_error(dim, error):
    ball = ps.Ellipsoid(np.eye(dim))
    outer, inner = ball.outer_polytope(error), ball.inner_polytope(error)
    assert (outer.b / np.linalg.norm(outer.A, axis=1)).min() >= 1 - 1e-12
    assert np.linalg.norm(outer.vertices, axis=1).max() <= 1 + error
    assert np.linalg.norm(inner.vertices, axis=1).max() <= 1 + 1e-12
    assert (inner.b / np.linalg.norm(inner.A, axis=1)).min() >= 1 - error


@pytest.mark.parametrize(("dim", "count"), [(2, 500), (3, 200), (8, 30)])
def test_a_rounded_box_holds_the_points_within_its_radius(dim, count):
    rng = np.random.default_rng(dim)
    rounded = box(np.ones(dim)) + 0.5 * ps.Ellipsoid(np.eye(dim))
    points = rng.uniform(-1.6, 1.6, (count, dim))
    nearest = np.clip(points, -1, 1)
    gaps = np.linalg.norm(points - nearest, axis=1)
    assert np.array_equal(rounded.contains(points), gaps <= 0.5)
    assert rounded.distance(points[:10]) == pytest.approx(np.maximum(gaps[:10] - 0.5, 0), abs=1e-9)
    corner = np.full(dim, 1 + 0.5 / math.sqrt(dim))
    assert rounded.contains([corner, corner * (1 + 1e-7)]).tolist() == [True, False]


def test_a_rounded_square_has_steiners_area_and_uniform_samples():
    rounded = SQUARE + DISC
    assert 0 <= rounded.volume() / (12 + math.pi) - 1 <= 1e-7
    share = SQUARE.contains(rounded.sample(4000, seed=0)).mean()
    assert share == pytest.approx(4 / (12 + math.pi), abs=0.025)


def test_implicit_sets_compare():
    assert SQUARE + DISC == DISC + SQUARE
    assert DISC + DISC == 2 * DISC
    assert 2 * DISC < SQUARE + DISC < 2 * SQUARE
    assert SQUARE + DISC <= (1 + math.sqrt(2)) * DISC
    assert not SQUARE + DISC <= 2.414 * DISC
    assert 0.5 * SQUARE + DISC < SQUARE + DISC
    half_plane = ps.Polytope([0, 1], 0)
    assert half_plane + DISC == ps.Polytope([0, 1], 1)
    assert (half_plane + DISC).outer_polytope(1e-3).support([0, 1]) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("dim", [1, 2, 3, 4, 5])
def test_a_zonotope_is_the_hull_of_its_signed_sums(dim):
    rng = np.random.default_rng(dim)
    G, center, M = rng.normal(size=(dim + 2, dim)), rng.normal(size=dim), rng.normal(size=(2, dim))
    corners = center + np.array(list(itertools.product([-1, 1], repeat=len(G)))) @ G
    Z, hull = ps.Zonotope(G, center), ps.Polytope.from_vertices(corners)
    assert hull == Z
    assert len(Z.to_polytope().b) == 2 * math.comb(len(G), dim - 1)
    assert Z.volume() == pytest.approx(hull.volume())
    assert isinstance(M @ (Z + Z), ps.Zonotope)
    assert M @ (Z + Z) == M @ (2 * hull)
    assert hull.contains(Z.sample(20, seed=0)).all()


def test_order_reduction_errs_outward_and_keeps_the_bounding_box():
    rng = np.random.default_rng(0)
    Z, directions = ps.Zonotope(rng.normal(size=(200, 6))), rng.normal(size=(500, 6))
    reduced = Z.reduce_order(2.5)
    assert len(reduced.generators) == 15
    assert (reduced.support(directions) >= np.abs(directions @ Z.generators.T).sum(axis=1)).all()
    assert reduced.bounds()[1] == pytest.approx(np.abs(Z.generators).sum(axis=0))


def test_a_point_on_an_endless_face_of_a_rounded_polyhedron_is_inside():
    rng = np.random.default_rng(97)
    A, L = rng.normal(size=(5, 4)), rng.normal(size=(4, 4))
    A[:, 0] = np.abs(A[:, 0])
    S = ps.Polytope(A, rng.uniform(0.5, 2, 5)) + L @ ps.Ellipsoid(np.eye(4))
    points = S.support_point(A)
    assert S.contains(points).all()
    assert not S.contains(points + 1e-6 * A).any()


@pytest.mark.parametrize(("dim", "count"), [(4, 30), (6, 14), (5, 3)])
def test_a_zonotope_in_general_position_has_the_vertices_that_theory_counts(dim, count):
    rng = np.random.default_rng(count)
    units = 10.0 ** rng.uniform(-4, 4, dim)
    G, directions = rng.normal(size=(count, dim)) * units, rng.normal(size=(200, dim)) / units
    vertices = ps.Zonotope(G).to_polytope().vertices
    assert len(vertices) == 2 * sum(math.comb(count - 1, k) for k in range(dim))
    assert (directions @ vertices.T).max(axis=1) == pytest.approx(abs(directions @ G.T).sum(axis=1))


def test_three_generators_in_one_plane_give_a_hexagon_times_a_square():
    Z = ps.Zonotope(np.vstack([np.eye(4), [1, 2, 0, 0]]))
    assert len(Z.to_polytope().vertices) == 6 * 4
