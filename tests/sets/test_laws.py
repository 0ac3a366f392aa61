"""The algebra's laws on seeded random polytopes, beside exact arithmetic and other libraries."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
import shapely
from cases import rotation
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import assert_same_points, lp_support

import polysets as ps

KINDS = ["generic", "lattice", "flat", "rows", "lattice rows", "point"]
SEEDED = pytest.mark.parametrize(("dim", "seed"), list(itertools.product(range(1, 6), range(6))))


def random_polytope(dim, rng, kind=None):
    """A bounded, nonempty polytope. Small whole numbers make the lattice kinds degenerate."""
    kind = kind or rng.choice(KINDS)
    if kind == "generic":
        return ps.Polytope.from_vertices(rng.normal(size=(dim + 4, dim)))
    if kind == "lattice":
        return ps.Polytope.from_vertices(rng.integers(-1, 2, (dim + 5, dim)))
    if kind == "flat":
        plane = rng.normal(size=(rng.integers(1, max(2, dim)), dim))
        return ps.Polytope.from_vertices(rng.normal(size=(5, len(plane))) @ plane + rng.random(dim))
    if kind == "point":
        return ps.Polytope.from_vertices(rng.normal(size=dim))
    if kind == "rows":
        extra, offsets = rng.normal(size=(3, dim)), rng.random(3)
    else:
        extra, offsets = rng.integers(-1, 2, (4, dim)), rng.integers(0, 3, 4)
    simplex = np.vstack([-np.eye(dim), np.ones(dim)])
    return ps.Polytope(np.vstack([simplex, extra]), np.concatenate([np.ones(dim + 1), offsets]))


def exact_conversion(rows, given_as):
    """cddlib's other description of whole-number rows, and which of its rows are linear."""
    cdd = pytest.importorskip("cdd", reason="needs the extra `exact`")
    if not hasattr(cdd, "Polyhedron") or hasattr(cdd, "matrix_from_array"):
        pytest.skip("this oracle is written for pycddlib 2")
    matrix = cdd.Matrix([[Fraction(int(x)) for x in row] for row in rows], number_type="fraction")
    matrix.rep_type = getattr(cdd.RepType, given_as)
    shape = cdd.Polyhedron(matrix)
    other = shape.get_generators() if given_as == "INEQUALITY" else shape.get_inequalities()
    table = np.array([other[k] for k in range(other.row_size)], dtype=float)
    return table.reshape(-1, rows.shape[1]), np.isin(np.arange(len(table)), list(other.lin_set))


@SEEDED
def test_a_sum_has_the_pairwise_sums_as_its_hull_and_cancels(dim, seed):
    rng = np.random.default_rng([dim, seed])
    P, Q = random_polytope(dim, rng), random_polytope(dim, rng)
    pairs = (P.vertices[:, None] + Q.vertices).reshape(-1, dim)
    total = P + Q
    assert_same_points(total.vertices, ps.Polytope.from_vertices(pairs).vertices)
    directions = rng.normal(size=(8, dim))
    expected = (directions @ pairs.T).max(axis=1)
    assert total.support(directions) == pytest.approx(expected, abs=1e-9)
    assert lp_support(*total.inequalities(), directions) == pytest.approx(expected, abs=1e-7)
    assert total - Q == P
    assert total == Q + P


@SEEDED
def test_a_difference_plus_what_was_subtracted_stays_inside(dim, seed):
    rng = np.random.default_rng([dim, seed, 1])
    P, Q = random_polytope(dim, rng, "generic"), 0.01 * random_polytope(dim, rng)
    shrunk = P - Q
    assert not shrunk.is_empty
    assert shrunk + Q <= P
    for corner in shrunk.vertices[:3]:
        assert P.contains(corner + Q.vertices).all()
        assert not P.contains(corner + 1e-3 * (corner - shrunk.centroid()) + Q.vertices).all()


@SEEDED
def test_an_image_is_the_hull_of_the_mapped_vertices(dim, seed):
    rng = np.random.default_rng([dim, seed, 2])
    P = random_polytope(dim, rng)
    M = rng.integers(-2, 3, (rng.integers(1, 6), dim))
    mapped = P.vertices @ M.T
    image, expected = M @ P, ps.Polytope.from_vertices(np.where(abs(mapped) < 1e-12, 0, mapped))
    assert image.affine_dim == np.linalg.matrix_rank(mapped - mapped[0], tol=1e-9)
    assert_same_points(image.vertices, expected.vertices)
    assert len(image.reduce().b) == len(expected.b)
    assert image.preimage(M) >= P


@SEEDED
def test_intersection_and_hull_bracket_their_operands(dim, seed):
    rng = np.random.default_rng([dim, seed, 3])
    P, Q = random_polytope(dim, rng), random_polytope(dim, rng)
    points = np.vstack([P.sample(20, seed=0), Q.sample(20, seed=1)])
    both, hull = P & Q, ps.convex_hull(P, Q)
    assert np.array_equal(both.contains(points), P.contains(points) & Q.contains(points))
    assert both <= P <= hull
    assert both <= Q <= hull
    corners = ps.Polytope.from_vertices(np.vstack([P.vertices, Q.vertices])).vertices
    assert_same_points(hull.vertices, corners)


@SEEDED
def test_volume_is_additive_and_scales_with_the_determinant(dim, seed):
    rng = np.random.default_rng([dim, seed, 4])
    P = random_polytope(dim, rng, KINDS[seed % 2 * 3 + seed // 3])
    normal = rng.normal(size=dim)
    level = normal @ P.centroid()
    halves = [P & ps.Polytope(sign * normal, sign * level) for sign in (1, -1)]
    assert sum(half.volume() for half in halves) == pytest.approx(P.volume(), rel=1e-8)
    if P.volume():
        moment = sum(half.volume() * half.centroid() for half in halves)
        assert moment / P.volume() == pytest.approx(P.centroid(), abs=1e-8)
    M = rng.normal(size=(dim, dim))
    mapped = ps.Polytope.from_vertices(P.vertices @ M.T)
    assert mapped.volume() == pytest.approx(abs(np.linalg.det(M)) * P.volume(), rel=1e-8)


def check_rows_against_exact(dim, rng):
    count = rng.integers(1, 3 * dim + 3)
    A, b = rng.integers(-1, 2, (count, dim)), rng.integers(-1, 3, count)
    # The last row keeps cddlib from taking a cone for a set with no vertex.
    rows = np.vstack([np.column_stack([b, -A]), np.eye(dim + 1)[:1]])
    table, is_line = exact_conversion(rows, "INEQUALITY")
    points, rays = table[table[:, 0] == 1, 1:], table[(table[:, 0] == 0) & ~is_line, 1:]
    lines = table[is_line, 1:]
    M = rotation(dim, rng) * 10.0 ** rng.integers(-6, 7)
    shift = M @ rng.normal(size=dim) * rng.integers(2)
    moved = A @ np.linalg.inv(M)
    P = ps.Polytope(moved, b + moved @ shift)
    assert P.is_empty == (not len(points))
    if P.is_empty:
        return
    across = np.eye(dim) - np.linalg.pinv(lines) @ lines if len(lines) else np.eye(dim)
    assert_same_points((P.vertices - shift) @ np.linalg.inv(M).T @ across, points @ across, size=1)
    assert len(P.rays) == len(rays) + 2 * len(lines)
    assert P.affine_dim == np.linalg.matrix_rank(np.vstack([points - points[0], rays, lines]))
    again = ps.Polytope.from_vertices(P.vertices, P.rays)
    assert len(again.b) == len(P.reduce().b)
    assert again == P


def check_points_against_exact(dim, rng):
    points = rng.integers(-1, 2, (rng.integers(1, 3 * dim + 3), dim))
    rays = rng.integers(-1, 2, (rng.integers(dim + 1) * rng.integers(2), dim))
    first = np.concatenate([np.ones(len(points)), np.zeros(len(rays))])
    rows = np.column_stack([first, np.vstack([points, rays])])
    table, is_equality = exact_conversion(rows, "GENERATOR")
    touches = (np.abs(table @ rows[: len(points)].T) < 1e-9).any(axis=1)
    M = rotation(dim, rng) * 10.0 ** rng.integers(-6, 7)
    shift = rng.normal(size=dim) * rng.integers(2)
    P = ps.Polytope.from_vertices((points + shift) @ M.T, rays @ M.T)
    assert len(P.b_eq) == is_equality.sum()
    assert len(P.b) == (touches & ~is_equality).sum()
    trials = rng.integers(-2, 3, (40, dim)) / 2
    levels = table[:, 0] + trials @ table[:, 1:].T
    inside = (np.where(is_equality, -np.abs(levels), levels) > -1e-9).all(axis=1)
    assert np.array_equal(P.contains((trials + shift) @ M.T), inside)


@SEEDED
def test_degenerate_rows_give_the_vertices_of_exact_arithmetic(dim, seed):
    rng = np.random.default_rng([dim, seed, 5])
    for _ in range(4):
        check_rows_against_exact(dim, rng)


@SEEDED
def test_degenerate_points_give_the_facets_of_exact_arithmetic(dim, seed):
    rng = np.random.default_rng([dim, seed, 6])
    for _ in range(4):
        check_points_against_exact(dim, rng)


grid_points = st.lists(st.tuples(st.integers(-4, 4), st.integers(-4, 4)), min_size=1, max_size=8)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(grid_points, grid_points)
def test_plane_geometry_agrees_with_shapely(first, second):
    P, Q = ps.Polytope.from_vertices(first), ps.Polytope.from_vertices(second)
    p, q = shapely.MultiPoint(first).convex_hull, shapely.MultiPoint(second).convex_hull
    assert P.volume() == pytest.approx(p.area)
    assert P.centroid() == pytest.approx(p.centroid.coords[0], abs=1e-9)
    assert (P & Q).is_empty == (not p.intersects(q))
    assert (P & Q).volume() == pytest.approx(p.intersection(q).area, abs=1e-9)
    assert (P <= Q) == q.covers(p)
    assert P.distance(second) == pytest.approx(p.distance(shapely.points(second)), abs=1e-9)
    farthest = max(
        p.distance(shapely.points(second)).max(), q.distance(shapely.points(first)).max()
    )
    assert ps.hausdorff_distance(P, Q) == pytest.approx(farthest, abs=1e-9)


@pytest.mark.parametrize("dim", [2, 3])
def test_sums_agree_with_pytope(dim):
    pytope = pytest.importorskip("pytope")
    rng = np.random.default_rng(dim)
    first, second = rng.normal(size=(2, 7, dim))
    theirs = pytope.Polytope(first) + pytope.Polytope(second)
    theirs.minimize_V_rep()
    ours = ps.Polytope.from_vertices(first) + ps.Polytope.from_vertices(second)
    assert_same_points(ours.vertices, theirs.V)
