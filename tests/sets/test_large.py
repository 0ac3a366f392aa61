"""Sets of very many rows or points, distant bounds, and sets that threads or workers share."""

import itertools
import math
import pickle
import sys
import types
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
from oracles import assert_same_points, lp_support
from plants import box, lags, trailers, within
from scipy.spatial import ConvexHull

import polysets as ps


def test_vertices_of_a_large_cloud():
    rng = np.random.default_rng(0)
    shell = rng.standard_normal((3000, 3))
    shell /= np.linalg.norm(shell, axis=1, keepdims=True)
    top = np.column_stack([np.sqrt(1 - 0.97**2) * ps.circle_normals(8), [0.97] * 8])
    corners = np.vstack([shell[shell[:, 2] < 0.95], top])
    cloud = ps.Polytope.from_vertices(np.vstack([rng.uniform(-0.4, 0.4, (800_000, 3)), corners]))
    assert np.array_equal(cloud.vertices, corners)


def test_a_polygon_with_all_its_rows_on_one_side_keeps_its_corners():
    angles = np.linspace(np.pi / 2, 3 * np.pi / 2, 10_000)
    half_disc = ps.Polytope(
        np.r_[np.c_[np.cos(angles), np.sin(angles)], [[1, 0]]], [1] * 10_000 + [0]
    )
    assert len(half_disc.vertices) == len(half_disc.reduce().b) == 10_001
    assert np.linalg.norm(half_disc.vertices, axis=1).max() < 1 + 2e-8


@pytest.mark.parametrize(("dim", "count"), [(3, 700), (4, 600), (6, 550)])
@pytest.mark.parametrize("symmetric", [False, True])
def test_almost_parallel_rows_along_a_curve(dim, count, symmetric):
    # Tangents of the unit ball are all facets, and the mean of two rows never is one.
    t = np.linspace(0, 2, count)[:, None]
    curve = np.cos(t * np.arange(dim) + np.arange(dim) ** 2)
    facets = np.vstack([curve, np.eye(dim)[1:]])
    facets /= np.linalg.norm(facets, axis=1, keepdims=True)
    means = (facets[1:] + facets[:-1]) / 2
    A = np.vstack(
        [facets, -facets[:: 1 if symmetric else 7], means, -means[: count * 2 * symmetric]]
    )
    A = np.vstack([A, -np.eye(dim)[: 0 if symmetric else 1]])
    needed = np.isclose(np.linalg.norm(A, axis=1), 1, rtol=0, atol=1e-12)
    M = np.random.default_rng(0).normal(size=(dim, dim))
    assert np.array_equal(ps.Polytope(A @ M, np.ones(len(A))).reduce().A, (A @ M)[needed])


@pytest.mark.parametrize("seed", range(20))
def test_a_sum_in_space_is_the_hull_of_all_pairs(seed):
    rng = np.random.default_rng(seed)
    first = rng.normal(size=(4 + 3 * seed, 3)) * [0.1, 1, 30] + [3, 0, 300]
    second = rng.exponential(size=(rng.integers(4, 40), 3)) * [0.3, 0.2, 10]
    # Parallel edges, and facets of more than three corners, are not in general position.
    second = [second, second, -first[:9] / 2, second.round(1)][seed % 4]
    pairs = (first[:, None] + second).reshape(-1, 3)
    total = ps.Polytope.from_vertices(first) + ps.Polytope.from_vertices(second)
    hull = ConvexHull(pairs, qhull_options="C-1e-10")
    assert_same_points(total.vertices, pairs[hull.vertices])
    assert_same_points(np.c_[total.A, -total.b], np.unique(hull.equations, axis=0), size=1)


@pytest.mark.parametrize("seed", range(25))
def test_a_distant_bound_changes_nothing_near_the_origin(seed):
    rng = np.random.default_rng(seed)
    dim, far = rng.integers(2, 6), 10.0 ** rng.choice([8, 12, 20, 30])
    axes, is_long = np.eye(dim), rng.permutation(dim) < rng.integers(1, dim)
    A = rng.normal(size=(3 * dim, dim))
    A[:, is_long] = np.abs(A[:, is_long]) * (rng.random((3 * dim, 1)) < 0.6)
    A = np.vstack([A, axes, -axes[~is_long]])
    b = (1 + rng.random(len(A))) * (rng.random(len(A)) > 0.3 * (seed % 2))
    P = ps.Polytope(np.vstack([-axes[is_long], A]), np.append([far] * is_long.sum(), b))
    directions = rng.normal(size=(4, dim))
    directions[:, is_long] = np.abs(directions[:, is_long])
    expected = lp_support(A, b, directions)
    assert P.support(directions) == pytest.approx(expected, abs=1e-7)
    assert P.reduce().support(directions) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("far", [1e9, 1e20])
def test_sums_and_projections_stay_sharp_beside_a_distant_bound(far):
    total = box([-far, -3], [5, 3]) + ps.Polytope.from_vertices([[0, 0], [1, 0], [0, 1]])
    assert ps.Polytope(total.A, total.b).support([[1, 1], [1, 0]]) == pytest.approx([9, 6], 1e-9)
    assert total.contains([[5.4, 3.4], [5.6, 3.6]]).tolist() == [True, False]
    # x + (the sum of seven shares in [0.1, 1]) <= 1, and |y| <= 2.
    lift = box([-far, -2] + [0.1] * 7, [9, 2] + [1] * 7) & ps.Polytope([[1, 0] + [1] * 7], [1])
    shadow = lift.project([0, 1])
    assert shadow.support_point([1, 1]) == pytest.approx([0.3, 2])
    assert shadow.contains([[0.299, 0], [0.301, 0], [-2 * far, 0]]).tolist() == [True, False, False]


@pytest.mark.parametrize("cut", [1e-8, 1e-6, 1e-5])
def test_the_measures_of_a_box_whose_facets_almost_meet_a_vertex(cut):
    # A row shaves one facet at a tiny angle, and another cuts off a corner of side 1/2.
    dim, turn = 8, np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0]
    shaving = np.eye(dim)[0] + cut * np.eye(dim)[1]
    P = box(0, [1] * dim) & ps.Polytope([shaving, -np.ones(dim)], [1 + cut / 2, -0.5])
    P = ps.Polytope(P.A @ turn, P.b)
    corner = 0.5**dim / math.factorial(dim)
    assert P.volume() == pytest.approx(1 - cut / 8 - corner, abs=2e-9)
    assert turn[3] @ P.centroid() == pytest.approx(0.5 + corner * (0.5 - 0.5 / 9), abs=2e-9)


def test_the_volume_of_a_safe_set_in_seven_dimensions():
    A, B, X = trailers(3)
    S = ps.maximal_control_invariant_set(A, B, X, ps.Polytope.whole_space(1))
    assert S.volume() == pytest.approx(9.25, abs=0.18)  # Sampling gives 9.25 +- 0.06.


def test_pycddlib_built_without_gmp_is_a_missing_extra():
    standalone = types.ModuleType("cdd")
    standalone.Matrix = standalone.matrix_from_array = standalone.RepType = object
    with (
        mock.patch.dict(sys.modules, {"cdd": standalone, "cdd.gmp": None}),
        pytest.raises(ps.MissingExtraError, match="without GMP"),
    ):
        ps.Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1]).enumerate(engine="exact")


def fresh_sets():
    rng = np.random.default_rng(0)
    P = ps.Polytope(rng.normal(size=(30, 3)), 1 + rng.random(30))
    points = ps.Polytope.from_vertices(rng.normal(size=(9, 3)))
    wide = ps.Polytope(rng.normal(size=(24, 7)), np.ones(24))
    return [P, points, P + points, wide.project([0, 1, 2]), within(1, 2, 3) & P]


QUESTIONS = [
    lambda S: S.support([[1, 2, 3], [-1, 0, 2]]),
    lambda S: S.contains([[0, 0, 0.1], [9, 0, 0]]),
    lambda S: S.nearest_point([9, 8, 7]),
    lambda S: S.vertices,
    lambda S: S.reduce().b,
    lambda S: S.volume(),
    lambda S: S.chebyshev_ball()[1],
]


def test_threads_share_sets():
    expected = [ask(S) for S, ask in itertools.product(fresh_sets(), QUESTIONS)]
    with ThreadPoolExecutor(4) as pool:
        jobs = [pool.submit(ask, S) for S, ask in itertools.product(fresh_sets(), QUESTIONS)]
        assert all(np.array_equal(job.result(), x) for job, x in zip(jobs, expected, strict=True))


def test_read_only_arrays_as_joblib_hands_them():
    for S in fresh_sets():
        S.bounds()
        buffers = []
        data = pickle.dumps(S, protocol=5, buffer_callback=buffers.append)
        copy = pickle.loads(data, buffers=[bytes(buffer.raw()) for buffer in buffers])
        assert all(np.allclose(ask(copy), ask(S)) for ask in QUESTIONS)


@pytest.mark.parametrize("count", [10, 25, 40])
def test_offsets_that_are_almost_zero_do_not_hide_an_axis(count):
    specks = ps.Polytope([[-1, 0, 0]] * count, 6e-16 * 2.0 ** np.arange(count))
    direction, inf = [0.04, -0.3, 0], np.inf
    assert (specks & box([-inf, -1.1, 0], [inf, 0.5, 1])).support(direction) == inf
    for top in (1, inf):
        P = specks & box([-inf, -1.1, 0], [1.3, 0.5, top]) & ps.Polytope([[1, 1, 0]], [0.7])
        assert P.support(direction) == pytest.approx(0.04 * 1.3 + 0.3 * 1.1)


def test_the_facets_of_a_thin_tube_are_still_invariant():
    A, e = lags(0.995, 0.99, 0.98)
    W = box(-e, e)
    tube = ps.invariant_polytope(A, W)
    assert ps.certify_invariance(A, ps.Polytope(tube.A, tube.b), W).holds


@pytest.mark.parametrize("seed", range(6))
def test_a_sum_in_watts_and_kelvin_keeps_its_facets(seed):
    rng = np.random.default_rng(seed)
    units = np.array([1e7, 1e6, 1, 1e-3])
    lower, upper = -1e-6 * rng.random(4) * (seed % 2), 0.1 + rng.random(4)
    points, directions = 0.1 * rng.normal(size=(6, 4)), rng.normal(size=(30, 4))
    total = box(lower * units, upper * units) + ps.Polytope.from_vertices(points * units)
    expected = np.maximum(directions * lower, directions * upper).sum(axis=1)
    expected += (directions @ points.T).max(axis=1)
    assert ps.Polytope(total.A, total.b).support(directions / units) == pytest.approx(expected)
