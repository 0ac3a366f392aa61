"""Certificates for lists of matrices, for ellipsoids, for needles and for tubes of many rows."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from cases import stable_matrix
from plants import box, lags, within

import polysets as ps
from polysets.kernels.arrays import Halfspaces
from polysets.kernels.polyhedra.region import Region
from polysets.sets import interface
from polysets.sets.inequalities import Unpruned

exact = np.vectorize(Fraction, otypes=[object])


def assert_refuted(A, S, W):
    verdict = ps.certify_invariance(A, S, W)
    assert not verdict.holds
    assert verdict.margin < 0
    x, w = verdict.counterexample
    matrix = A[verdict.model] if np.ndim(A) == 3 else A
    assert x in S
    assert w in W
    assert matrix @ x + w not in S
    return verdict


def test_a_list_is_proved_for_each_matrix_and_refuted_by_the_one_at_fault():
    S, W = box([-1, -2], [3, 1]), box([-0.1, 0], [0.2, 0.1])
    As = [np.array([[0.5, 0.1], [0, 0.3]]), np.array([[-0.2, 0], [0.1, -0.2]])]
    proof = ps.certify_invariance(As, S, W)
    F, g = S.inequalities()
    assert proof.model is None
    assert proof.margin == pytest.approx(1 - 0.3 - 0.4 - 0.1)
    for A, L in zip(As, proof.multipliers, strict=True):
        assert L.min() >= 0
        assert L @ F == pytest.approx(F @ A)
        assert (L @ g + W.support(F) <= g).all()
    assert assert_refuted([*As, np.diag([-0.31, 0])], S, W).model == 2


def test_a_list_of_unlike_sizes_and_a_set_with_no_certificate_are_refused():
    with pytest.raises(ps.ArgumentError, match=r"A\[1\]"):
        ps.certify_invariance([np.eye(2), np.eye(3)], within(1, 1))
    with pytest.raises(ps.UnsupportedError, match="or an ellipsoid"):
        ps.certify_invariance(np.eye(2), within(1, 1) + ps.Ellipsoid(np.eye(2)))


def disturbances(dim, rng):
    G = rng.normal(size=(dim, dim))
    return {
        "points": ps.Polytope.from_vertices(rng.normal(size=(dim + 2, dim))),
        "ellipsoid": ps.Ellipsoid(G @ G.T),
        "off centre": ps.Ellipsoid(G @ G.T, rng.normal(size=dim)),
        "sum": ps.Ellipsoid(G @ G.T) + box(-rng.random(dim), rng.random(dim)),
    }


@pytest.mark.parametrize("kind", ["points", "ellipsoid", "off centre", "sum"])
@pytest.mark.parametrize("dim", [1, 2])
def test_an_ellipsoid_s_verdict_turns_where_a_scan_of_directions_says(dim, kind):
    rng = np.random.default_rng(dim)
    M, W = rng.normal(size=(dim, dim)), disturbances(dim, rng)[kind]
    M *= 0.9 / np.linalg.norm(M, 2)
    d = ps.circle_normals(20_000) if dim == 2 else np.array([[1.0], [-1.0]])
    radius = (W.support(d) / (1 - np.linalg.norm(d @ M, axis=1))).max()
    T, center = rng.normal(size=(dim, dim)) * [[1e-3], [1e4]][:dim], rng.normal(size=dim)
    A = T @ M @ np.linalg.inv(T)
    W = T @ W + (center - A @ center)
    assert ps.certify_invariance(A, ps.Ellipsoid((1.0001 * radius) ** 2 * T @ T.T, center), W)
    assert_refuted(A, ps.Ellipsoid((0.9999 * radius) ** 2 * T @ T.T, center), W)


@pytest.mark.parametrize(("dim", "pole"), [(3, 0.5), (3, 0.9999), (15, 0.9999)])
def test_a_ball_under_a_turn_needs_the_radius_of_W_over_the_decay(dim, pole):
    rng = np.random.default_rng(dim)
    A, half = pole * np.linalg.qr(rng.normal(size=(dim, dim)))[0], rng.uniform(0.1, 1, dim)
    for W, size in (
        (ps.Ellipsoid(np.diag(half**2)), half.max()),
        (box(-half, half), np.linalg.norm(half)),
    ):
        ball = size / (1 - pole) * ps.Ellipsoid(np.eye(dim))
        assert ps.certify_invariance(A, 1.0001 * ball, W).margin == pytest.approx(1e-4 * size, 1e-2)
        assert_refuted(A, 0.9999 * ball, W)


@pytest.mark.parametrize("dim", [4, 15])
def test_the_toolkit_s_own_ellipsoids_are_proved(dim):
    rng = np.random.default_rng(dim)
    A = stable_matrix(dim, rng)
    for W in (box(-rng.random(dim), rng.random(dim)), disturbances(dim, rng)["off centre"]):
        E = ps.invariant_ellipsoid(A, W)
        assert ps.certify_invariance(A, E, W).holds
        assert_refuted(A, 0.1 * (E - E.center) + E.center, W)


def test_a_flat_ellipsoid_must_keep_its_plane():
    A, disc = np.array([[0.5, 0, 3], [0, 0.5, 1], [0, 0, -4]]), ps.Ellipsoid(np.diag([4, 4, 0]))
    assert ps.certify_invariance(A, disc, within(1, 0, 0)).holds
    assert_refuted(A, disc, within(1, 0.1, 0))
    assert_refuted(A, disc, box([0, 0, -1e-6], [0, 0, 0]))
    assert_refuted(A.T, disc, within(0, 0, 0))
    assert ps.certify_invariance(0.5, ps.Ellipsoid(0, 2), box(1, 1)).holds
    assert not ps.certify_invariance(0.5, ps.Ellipsoid(0, 2)).holds


def needle(poles):
    """Lags in companion form, and rows in which they are `z[k]+ = p[k] z[k] + z[k + 1]`."""
    A, e = lags(*poles)
    rows = np.array([np.poly(poles[:k]) for k in range(len(poles))], dtype=object)
    rows = np.array([np.pad(np.atleast_1d(r), (len(poles) - np.size(r), 0)) for r in rows])
    return A, e, rows, np.cumprod([1 / (1 - p) for p in poles[::-1]])[::-1]


@pytest.mark.parametrize("bits", [[7, 6, 5], [7, 7, 6, 6, 5], [10, 10, 9, 9]])
def test_the_needle_of_slow_lags_is_judged_by_its_width(bits):
    """Poles with few bits make every number exact, so this set is just invariant."""
    A, e, rows, reach = needle([1 - 2.0**-b for b in bits])
    F, W = np.vstack([rows, -rows]), box(-e, e)
    assert ps.certify_invariance(A, ps.Polytope(F, np.tile(reach, 2)), W).holds
    for k in range(len(bits)):
        g = np.tile(reach * np.where(np.arange(len(bits)) == k, 0.98, 1), 2)
        x, w = ps.certify_invariance(A, ps.Polytope(F, g), W).counterexample
        assert (exact(F) @ (exact(A) @ exact(x) + exact(w)) > g).any()
        assert (F @ x <= g * (1 + 1e-6)).all()


def test_the_ellipsoid_of_five_lags_is_proved_and_one_a_little_smaller_is_not():
    A, e = lags(0.93, 0.95, 0.91, 0.93, 0.99)
    E, W = ps.invariant_ellipsoid(A, box(-e, e)), box(-e, e)
    assert ps.certify_invariance(A, E, W).holds
    assert_refuted(A, 0.99 * E, W)


def chains(steps):
    """The axes' bounds pushed through a slow turn, as a tube is built, with no row pruned."""
    A = 0.99 * np.array([[np.cos(0.01), -np.sin(0.01)], [np.sin(0.01), np.cos(0.01)]])
    rows = np.array([np.linalg.matrix_power(A, k) for k in range(steps)]).reshape(-1, 2)
    F = np.vstack([rows, -rows, ps.circle_normals(8)])
    g = np.append(np.ones(2 * len(rows)), np.full(8, 50.0))
    return A, interface.unpruned(Halfspaces.of(F, g))


def test_a_tube_of_many_rows_is_neither_pruned_nor_solved_row_by_row(monkeypatch):
    A, S = chains(1000)
    solved, multipliers = [], Region.multipliers
    with monkeypatch.context() as patch:
        patch.setattr(Unpruned, "facets", property(lambda _: pytest.fail("pruned")))
        patch.setattr(Region, "multipliers", lambda *a: solved.append(len(a[1])) or multipliers(*a))
        proof = ps.certify_invariance(A, S)
        assert proof.holds
        assert sum(solved) <= 12
        assert_refuted(A, S, box([0, 0], [0, 0.05]))
        assert_refuted(1.02 * A, S, within(0, 0))
    (F, g), L = S.inequalities(), pickle.loads(pickle.dumps(proof)).multipliers
    assert L @ F == pytest.approx(F @ A, abs=1e-9)
    assert (L @ g <= g + 1e-9).all()
