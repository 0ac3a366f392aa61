"""Intersections, differences, hulls and preimages of curved sets."""

import itertools
import math
import pickle
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from cases import box, rotation
from plants import lags

import polysets as ps

INF = np.inf


def ball(dim):
    return ps.Ellipsoid(np.eye(dim))


DISC = ball(2)
CYLINDER = DISC.preimage([[1, 0, 0], [0, 1, 0]])
OVAL = ps.Ellipsoid([[4, 1], [1, 1]], [1, 2])
UNLIKE = ps.Ellipsoid(np.diag([0.01, 0.02, 0.03, 0.04]))
MINIMAL = ps.minimal_invariant_set([[0.5, 0.2], [0, 0.3]], box([0.1, 0.1]))


def scene(dim, kind):
    """Round sets over y, and the same sets over x = D y + c: flat, badly scaled or thin."""
    rng = np.random.default_rng(dim)
    own = dim - 1 if kind == "flat" else dim
    units = 10.0 ** rng.uniform(-6, 6, dim) if kind == "scaled" else np.ones(dim)
    lengths = np.logspace(0, -4 if kind == "thin" else 0, own)
    turn = rotation(dim, rng)[:, :own] * lengths @ rotation(own, rng)
    s = SimpleNamespace(D=units[:, None] * turn, back=np.linalg.pinv(turn) / units, own=own)
    s.c = units * rng.normal(size=dim) * (300 if kind == "scaled" else 1)
    s.L, s.L2 = (rotation(own, rng) * rng.uniform(0.7, 1.5, own) for _ in range(2))
    s.F = (rotation(own, rng) * rng.uniform(0.05, 0.5, own))[:, : max(1, own - dim % 2)]
    s.c2, s.cF = 0.2 * rng.normal(size=(2, own)) / math.sqrt(own)
    s.A, s.b = rng.normal(size=(3 * own, own)), rng.uniform(0.2, 1.5, 3 * own)
    s.V = 0.15 * rng.normal(size=(own + 3, own)) / math.sqrt(own)
    s.G = 0.1 * rng.normal(size=(4, own)) / own
    s.E, s.E2 = s.D @ s.L @ ball(own) + s.c, s.D @ s.L2 @ ball(own) + (s.c + s.D @ s.c2)
    s.small = s.D @ s.F @ ball(s.F.shape[1]) + s.D @ s.cF
    s.P = ps.Polytope(s.A @ s.back, s.b + s.A @ s.back @ s.c)
    s.W, s.Z = ps.Polytope.from_vertices(s.V @ s.D.T), ps.Zonotope(s.G @ s.D.T)
    s.directions = rotation(own, rng)[:3]
    return s


def within(L, y, size=1):
    return cp.norm(np.linalg.inv(L) @ y) <= size


def by_s_lemma(s, y):
    (n, k), weight = s.F.shape, cp.Variable((1, 1))
    q = cp.reshape(np.linalg.inv(s.L) @ (y + s.cF), (n, 1), order="C")
    F, gap = np.linalg.solve(s.L, s.F), np.zeros((k, 1))
    rows = [[np.eye(n), q, F], [q.T, 1 - weight, gap.T], [F.T, gap, weight[0, 0] * np.eye(k)]]
    return [cp.bmat(rows) >> 0]


def by_terms(s, y):
    z, t = cp.Variable(s.own), cp.Variable(len(s.G))
    return [within(s.L, z), s.A @ z <= s.b, y == z + s.G.T @ t, cp.abs(t) <= 1]


def by_weights(s, y):
    z, t = cp.Variable(s.own), cp.Variable(len(s.V), nonneg=True)
    return [within(s.L, z, 1 - cp.sum(t)), y == z + 10 * s.V.T @ t, s.A @ y <= s.b]


SIGNS = np.array(list(itertools.product([-1, 1], repeat=4)))

# Each operation, the same set written by hand in cvxpy, and laws that it obeys.
OPERATIONS = {
    "E & P": (
        lambda s: s.E & s.P,
        lambda s, y: [within(s.L, y), s.A @ y <= s.b],
        lambda s, S: S <= s.E and S <= s.P and S == s.P & s.E,
    ),
    "E & E": (
        lambda s: s.E & s.E2,
        lambda s, y: [within(s.L, y), within(s.L2, y - s.c2)],
        lambda s, S: S <= s.E <= ps.convex_hull(s.E, s.E2) and S <= s.E2,
    ),
    "E - P": (
        lambda s: s.E - s.W,
        lambda s, y: [within(s.L, y + v) for v in s.V],
        lambda s, S: S + s.W <= s.E and (s.E + s.W) - s.W == s.E and not S + s.W <= S,
    ),
    "E - Z": (
        lambda s: s.E - s.Z,
        lambda s, y: [within(s.L, y + v) for v in SIGNS @ s.G],
        lambda s, S: S + s.Z <= s.E and S < s.E and S <= s.E - 0.5 * s.Z,
    ),
    "E - E": (lambda s: s.E - s.small, by_s_lemma, lambda s, S: S + s.small <= s.E),
    "(E & P) + Z": (lambda s: (s.E & s.P) + s.Z, by_terms, lambda s, S: S <= s.E + s.Z),
    "hull & P": (
        lambda s: ps.convex_hull(s.E, 10 * s.W + s.c) & s.P,
        by_weights,
        lambda s, S: (s.E & s.P) <= S <= s.P,
    ),
}
SCENES = [(1, "scaled"), (2, "flat"), (2, "thin"), (3, "scaled"), (4, "flat"), (5, "thin")]


@pytest.mark.parametrize(("dim", "kind"), [*SCENES, (6, "scaled"), (6, "flat")])
@pytest.mark.parametrize("name", OPERATIONS)
def test_an_operation_agrees_with_cvxpy_and_obeys_its_laws(name, dim, kind):
    s, (operation, by_hand, laws) = scene(dim, kind), OPERATIONS[name]
    S, y, d = operation(s), cp.Variable(s.own), cp.Parameter(s.own)
    problem, expected = cp.Problem(cp.Maximize(d @ y), by_hand(s, y)), []
    for d.value in s.directions:
        expected.append(problem.solve(solver="CLARABEL"))
    directions = s.directions @ s.back
    assert S.support(directions) - directions @ s.c == pytest.approx(expected, abs=1e-6)
    points = S.support_point(directions)
    assert ((points - s.c) * directions).sum(axis=1) == pytest.approx(expected, abs=1e-6)
    assert S.contains(points).all()
    assert not S.contains(points + 1e-6 * s.directions @ s.D.T).any()
    assert (S.affine_dim, S.is_bounded) == (s.own, True)
    assert laws(s, S)


@pytest.mark.parametrize(("dim", "kind"), [*SCENES, (6, "scaled")])
def test_multiples_and_slices_of_an_ellipsoid_are_ellipsoids(dim, kind):
    s = scene(dim, kind)
    directions, radii = s.directions @ s.back, np.linalg.norm(s.directions @ s.L, axis=1)
    for S, share in [(s.E - 0.3 * (s.E - s.c), 0.7), (s.E & s.E, 1), (s.E - (s.E - s.c), 0)]:
        assert type(S) is ps.Ellipsoid
        assert S.support(directions) - directions @ s.c == pytest.approx(share * radii, abs=1e-6)
    # In the ball's coordinates, a plane at height 0.6 cuts out a ball of radius 0.8.
    if s.own > 1:
        cut = s.E.preimage(s.D @ s.L[:, 1:], s.c + 0.6 * s.D @ s.L[:, 0])
        assert cut.shape == pytest.approx(0.64 * np.eye(s.own - 1), abs=1e-6)
        assert cut.center == pytest.approx(0, abs=1e-6)


def test_slices_of_an_ellipse_by_hand():
    assert np.ravel(OVAL.slice(0, 2).bounds()) == pytest.approx([1.5, 3])
    assert (OVAL.slice(0, 3).affine_dim, *OVAL.slice(0, 3).center) == pytest.approx((0, 2.5))
    assert OVAL.slice(0, 3.000001).is_empty
    assert OVAL.preimage([[0], [0]], [1, 2]) == ps.Polytope.whole_space(1)
    assert OVAL.preimage([[0], [0]], [9, 2]).is_empty
    assert OVAL.preimage([[0, 2], [1, 0]], [1, 0]).shape == pytest.approx(np.eye(2) / 2 + 0.5)
    circle = ball(3) & ps.Polytope(None, None, [[1, 1, 1]], [1])
    assert circle.shape == pytest.approx(2 / 3 * (np.eye(3) - 1 / 3))
    assert ps.Zonotope([[1, 1], [1, 0]]).slice(0, 0.5) == ps.Polytope.from_bounds(-0.5, 1)


def test_a_cylinder_is_an_ordinary_set():
    assert (CYLINDER.is_bounded, CYLINDER.affine_dim, CYLINDER.volume()) == (False, 3, INF)
    assert CYLINDER.support([[3, 4, 0], [0, 0, -1], [1, 0, 1e-6]]).tolist() == [5, INF, INF]
    assert CYLINDER.contains([[0.6, 0.8, 1e9], [0.6, 0.8001, 0]]).tolist() == [True, False]
    assert CYLINDER.nearest_point([3, 4, 7]) == pytest.approx([0.6, 0.8, 7])
    assert CYLINDER.slice(2, 5).shape == pytest.approx(np.eye(2))
    assert CYLINDER - 0.5 * ball(3) == 0.5 * CYLINDER < CYLINDER == CYLINDER + np.eye(3)[2]
    assert CYLINDER - ps.Polytope.from_vertices([0, 0, 0], [[0, 0, 1]]) == CYLINDER
    assert (CYLINDER - ps.Polytope.from_vertices([0, 0, 0], [[0, 1e-3, 1]])).is_empty
    assert CYLINDER.inner_polytope(0.01) <= CYLINDER <= CYLINDER.outer_polytope(0.01)
    assert CYLINDER.outer_polytope(0.01) <= 1.01 * CYLINDER
    steinmetz = CYLINDER & DISC.preimage([[1, 0, 0], [0, 0, 1]])
    assert 0 <= steinmetz.volume() / (16 / 3) - 1 <= 2e-3


def test_a_cylinder_cut_at_a_slant_keeps_one_ray():
    S = CYLINDER & ps.Polytope([[1, 0, -1]], [0])
    assert S.support([[0, 0, -1], [0, 3, -4], [1, 0, 0], [0, 0, 1]]) == pytest.approx(
        [1, 5, 1, INF]
    )
    assert S.nearest_point([[0, 0, -5], [3, 0, 50]]).ravel() == pytest.approx([-1, 0, -1, 1, 0, 50])
    wider = S + box([1, 1, 1])
    assert wider.contains([[2, 0, 1e4], [2.001, 0, 1e4], [0, 0, -3]]).tolist() == [1, 0, 0]
    assert S.outer_polytope(0.05).rays.tolist() == [[0, 0, 1]]


@pytest.mark.parametrize("depth", [1e-3, 1e-6, 1e-9])
def test_a_shallow_cap_keeps_its_width(depth):
    cap = DISC & ps.Polytope([[-0.6, -0.8]], [depth - 1])
    assert cap.support([0.8, -0.6]) == pytest.approx(math.sqrt(depth * (2 - depth)), rel=1e-5)
    assert (DISC & ps.Polytope([[-0.6, -0.8]], [-1 - 10 * depth])).is_empty


@pytest.mark.parametrize(
    ("make", "point"),
    [
        (lambda: DISC & ps.Polytope([[-0.6, -0.8]], [-1]), [0.6, 0.8]),
        (lambda: DISC & (DISC + np.array([1.2, 1.6])), [0.6, 0.8]),
        (lambda: DISC - (box([0.6, 0.8]) + np.array([1, 2])), [-1, -2]),
        (lambda: DISC - ps.Ellipsoid(np.diag([1, 0.25]), [3, 0]), [-3, 0]),
    ],
)
def test_sets_that_only_touch_leave_one_point(make, point):
    S = make()
    assert S.affine_dim == 0
    assert np.array(S.bounds()) == pytest.approx(np.array([point, point]), abs=1e-7)
    assert point in S


def test_empty_and_unbounded_operands():
    nothing, everything = ps.Polytope.empty(2), ps.Polytope.whole_space(2)
    lens = DISC & box([2, 0.5])
    for S in (DISC, lens):
        assert (S & nothing).is_empty and (S - ps.Polytope([1, 0], 0)).is_empty
        assert (S - 2 * DISC).is_empty and (S - box([0.8, 0.7])).is_empty
        assert S - nothing == everything
        assert S & everything is S and ps.convex_hull(S, nothing) is S
    segment = ps.Ellipsoid([[1, 1], [1, 1]])
    assert (segment - 0.1 * DISC).is_empty
    assert segment - ps.Zonotope([[0.25, 0.25]]) == 0.75 * segment


def test_differences_chain_and_pass_through_intersections():
    small, rows = 0.1 * OVAL, box([0.9, 0.5])
    assert (DISC & rows) - small == (DISC - small) & (rows - small)
    assert (DISC - 0.1 * rows) - small == DISC - (small + 0.1 * rows)
    assert (DISC + rows) - DISC == rows
    assert ((DISC + rows) - 0.5 * rows).support([3, 4]) == pytest.approx(5 + 0.5 * 4.7)
    tip = ps.Polytope.from_vertices([0.3, 0])
    assert DISC - ps.convex_hull(small, tip) == (DISC - small) & (DISC - tip)


def test_an_ellipsoid_in_a_difference_flips_at_the_shortest_axis_in_six_dimensions():
    M = np.random.default_rng(0).normal(size=(6, 6))
    S = M @ ball(6) - M @ np.diag([0.4, 0.3, 0.3, 0.2, 0.1, 0]) @ ball(6)
    assert 0.59999 * (M @ ball(6)) <= S
    assert not 0.60001 * (M @ ball(6)) <= S


def test_a_tube_in_kelvin_and_watts_leaves_its_margins():
    comfort = ps.Ellipsoid(np.diag([0.1**2, 1000**2]), [293.15, 5000])
    cut = comfort & ps.Polytope.from_bounds([293.09, 0], [INF, 5600])
    assert cut.support([1 / 0.1, 1 / 1000]) == pytest.approx(2931.5 + 5 + 0.8 + 0.6, abs=1e-9)
    tightened = comfort - ps.Zonotope([[0.06, 0]])
    assert np.ravel(tightened.bounds()) == pytest.approx([293.11, 4200, 293.19, 5800], abs=1e-7)


def test_a_needle_in_companion_form_stays_solid_when_it_is_shrunk():
    A, e = lags(0.9, 0.92, 0.94, 0.95, 0.96)
    W = ps.Polytope.from_vertices([-e, e])
    E = ps.invariant_ellipsoid(A, W)
    assert A @ E <= E - W
    assert (E - W).affine_dim == 5


def test_a_half_disc_has_its_textbook_measures():
    half = DISC & ps.Polytope([[1, 0]], [0])
    assert 0 <= half.volume() / (math.pi / 2) - 1 <= 1e-7
    assert half.sample(2000, seed=0)[:, 0].mean() == pytest.approx(-4 / (3 * math.pi), abs=0.02)
    assert half.distance([[3, 5], [-3, 4]]) == pytest.approx([5, 4])
    assert ps.hausdorff_distance(half, DISC, error=1e-3) == pytest.approx(1, abs=1e-3)
    inner, outer = half.inner_polytope(1e-3), half.outer_polytope(1e-3)
    assert inner <= half <= outer <= half + 1e-3 * DISC
    assert half <= half.outer_ellipsoid()
    assert pickle.loads(pickle.dumps(half)).support([3, 4]) == pytest.approx(4)


def test_samples_of_a_thin_half_ball_are_uniform_in_six_dimensions():
    M = rotation(6, np.random.default_rng(0)) * np.logspace(0, -5, 6)
    S = M @ (ball(6) & ps.Polytope(np.eye(6)[:1], [0]))
    u = np.linalg.solve(M, S.sample(1000, seed=0).T).T
    assert u[:, 0].max() <= 0
    assert (np.linalg.norm(u, axis=1) ** 6).mean() == pytest.approx(0.5, abs=0.03)


def test_the_hull_of_two_discs_is_a_stadium():
    stadium = ps.convex_hull(DISC, DISC + np.array([3, 0]))
    assert stadium.support([[3, 4], [-3, 4]]).tolist() == pytest.approx([14, 5])
    points = np.random.default_rng(0).uniform([-1.5, -1.5], [4.5, 1.5], (300, 2))
    gaps = np.linalg.norm(points - np.clip(points, 0, [3, 0]), axis=1)
    assert np.array_equal(stadium.contains(points), gaps <= 1)
    assert 0 <= stadium.volume() / (6 + math.pi) - 1 <= 1e-7
    assert ps.convex_hull(DISC, 2 * DISC).shape.tolist() == [[4, 0], [0, 4]]
    assert ps.convex_hull(DISC, MINIMAL + np.array([3, 0])).contains([2, 0])


def test_results_enter_sums_images_differences_and_series():
    lens, M = DISC & box([2, 0.6]), np.array([[1, 2], [0, 1], [3, 0]])
    assert (M @ lens).support([0, 1, 0]) == pytest.approx(0.6)
    assert (M @ lens).contains([[2, 0.6, 2.4], [2, 0.6, 2.5]]).tolist() == [True, False]
    assert (M[:2] @ lens + OVAL).support([1, 0]) == pytest.approx(0.8 + 1.2 + 3)
    assert box([3, 3]) - lens == box([2, 2.4])
    assert ps.minimal_invariant_set(np.eye(2) / 2, lens).support([1, 1]) == pytest.approx(2.8)
    assert M[:2] @ lens.preimage(M[:2]) == lens


@pytest.mark.parametrize("dim", [2, 3])
def test_results_are_drawn(dim):
    import matplotlib.pyplot as plt

    cut = ball(dim) & ps.Polytope(np.eye(dim)[:1], [0.5])
    tube = ball(dim - 1).preimage(np.eye(dim)[1:])
    ax = ps.plot([cut, tube, ps.convex_hull(cut, box([0.8] * dim))])
    assert len(ax.patches if dim == 2 else ax.collections) >= 3
    plt.close(ax.figure)


@pytest.mark.parametrize(
    ("operation", "error", "cause"),
    [
        (lambda: DISC & MINIMAL, ps.UnsupportedError, "infinite sum.*outer_minimal"),
        (lambda: ball(4) - (ball(4) / 4 + UNLIKE), ps.UnsupportedError, "err inward"),
        (lambda: ball(30) - box([0.01] * 30), ps.TooLargeError, "vertices.*outer_ellipsoid"),
        (lambda: DISC & ball(3), ps.ArgumentError, "dimensions 2 and 3"),
        (lambda: DISC.preimage(np.eye(3)), ps.ArgumentError, r"M must have shape \(2, any\)"),
        (lambda: DISC.preimage(np.zeros((2, 0))), ps.ArgumentError, "one column"),
        (lambda: DISC.slice([0, 1], [0, 0]), ps.ArgumentError, "leave an axis free"),
        (lambda: DISC.slice(0, np.nan), ps.ArgumentError, "NaN"),
        (lambda: CYLINDER.sample(1), ps.ArgumentError, "bounded"),
        (lambda: CYLINDER.outer_ellipsoid(), ps.ArgumentError, "bounded"),
        (lambda: CYLINDER.support_point([0, 0, 1]), ps.ArgumentError, "unbounded"),
    ],
)
def test_bad_input_is_refused_with_its_cause(operation, error, cause):
    with pytest.raises(error, match=cause):
        operation()


def test_thousands_of_rows_cut_as_the_circle_that_they_surround():
    lens = (DISC + np.array([1.2, 0])) & ps.Polytope(ps.circle_normals(4000), np.ones(4000))
    assert lens.support([[0, 1], [1, 0], [-1, 0]]) == pytest.approx([0.8, 1, -0.2], abs=1e-6)


@pytest.mark.parametrize(("dim", "share"), [(2, 1e-6), (3, 2e-3)])
def test_a_difference_with_no_exact_form_errs_inward_by_its_stated_share(dim, share, tmp_path):
    # The sum reaches 0.3 + 0.2 along the first axis, and is no wider along any other.
    flat, axis = np.diag([0.3, 0.1, 0.2][:dim]) @ ball(dim), np.eye(dim)[0]
    center, T = np.array([300.0, -20, 7])[:dim], flat + 0.2 * ball(dim)
    E = 2 * ball(dim) + center
    D = E - T
    assert 1.5 - 2 * share <= D.support(axis) - 300 <= 1.5 + 1e-9
    assert D + T <= E
    assert D - box([0.1] * dim) + T + box([0.1] * dim) <= E
    assert (E + box([1] * dim)) - flat + flat <= E + box([1] * dim)
    assert (E - 4.01 * T).is_empty
    ps.save(D, tmp_path / "difference.json")
    assert ps.load(tmp_path / "difference.json").support(axis) == pytest.approx(D.support(axis))


def test_a_disc_can_lose_a_cut_disc_and_an_infinite_sum():
    half = 0.5 * DISC & ps.Polytope([[1, 0]], [0])
    assert (DISC - half).support([[1, 0], [-1, 0]]) == pytest.approx([0.75**0.5, 0.5], abs=3e-6)
    series = ps.minimal_invariant_set(np.eye(2) / 2, 0.1 * DISC)
    assert (DISC - series).support([0.6, 0.8]) == pytest.approx(0.8, abs=3e-6)
    assert DISC - MINIMAL + MINIMAL <= DISC
