"""Certificates of control invariance, and admissible inputs."""

import numpy as np
import pytest
from plants import box, masses, project, sampled, within
from steering import escape

import polysets as ps

A, B = sampled([[0, 1], [0, 0]], [0, 1], 0.5)
PUSHES = np.array([[0.06, 0.01], [-0.01, 0.05], [0.0, -0.02]])
W, U = ps.Polytope.from_vertices(PUSHES), box(-1, 0.6)


@pytest.mark.parametrize("units", [[1, 1], [1e-5, 1e4]])
def test_the_proof_keeps_every_vertex_and_a_larger_set_has_a_counterexample(units):
    T = np.diag(units)
    a, Bs, w = T @ A / units, [T @ B, 0.8 * T @ B], T @ W
    S = ps.maximal_control_invariant_set(a, Bs, T @ box([100, -2], [104, 3]), U, w)
    proof = ps.certify_control_invariance(a, Bs, S, U, w)
    assert proof.holds
    assert proof.counterexample is None
    assert U.contains(proof.inputs).all()
    for b in Bs:
        for push in PUSHES @ T:
            assert S.contains(S.vertices @ a.T + proof.inputs @ b.T + push).all()
    assert not ps.certify_control_invariance(a, Bs, S, U, -w)
    larger = (S + T @ within(0, 1e-5)).reduce()
    x = ps.certify_control_invariance(a, Bs, larger, U, w).counterexample
    assert x in larger
    assert escape([(a, b) for b in Bs], larger, U.inequalities(), PUSHES @ T, [x]) > 1e-8


def test_one_input_must_serve_every_model():
    assert ps.certify_control_invariance(2, -1, within(1), within(1))
    assert not ps.certify_control_invariance(2, [[[1]], [[-1]]], within(1), within(1))


def test_rays_need_inputs_of_their_own():
    S = box(-1, np.inf)
    assert ps.certify_control_invariance(2, 1, S, within(1))
    assert ps.certify_control_invariance(-0.5, 1, S, box(0, np.inf)).inputs[-1] >= 0.5 - 1e-9
    assert ps.certify_control_invariance(-1e-3, 1, S, within(1)).counterexample > 2000
    assert not ps.certify_control_invariance(A, B, within(1, np.inf), None, within(2, 0))


def test_flat_empty_and_whole_sets_get_a_verdict():
    line = ps.Polytope.from_vertices([[0, 0], [1, 1]])
    assert ps.certify_control_invariance(np.diag([1, 0.5]), [0, 1], line, box(0, 0.5))
    assert not ps.certify_control_invariance(np.diag([1, 0.5]), [0, 1], line, box(0, 0.49))
    assert ps.certify_control_invariance(A, B, ps.Polytope.empty(2), U)
    assert ps.certify_control_invariance(A, B, ps.Polytope.whole_space(2), U, W)
    assert not ps.certify_control_invariance(A, B, line, ps.Polytope.empty(1))


def test_a_box_of_too_many_vertices_is_judged_on_its_facets():
    a, b, S = np.diag([2] + [0.5] * 24), np.eye(25)[0], within(*[1] * 25)
    assert ps.certify_control_invariance(a, b, S, within(1))
    assert ps.certify_control_invariance(a, b, S, box(-0.9, 1)).counterexample[0] > 0.95


def test_admissible_inputs_of_a_listed_set():
    # -1 <= 1 + b u + w <= 1, for b in {1, 2} and w in [-0.1, 0.3].
    inputs = ps.admissible_inputs(2, [[[1]], [[2]]], within(1), None, 0.5, box(-0.1, 0.3))
    assert inputs == box(-0.95, -0.3)
    assert ps.admissible_inputs(2, 1, within(1), within(1), 1.001).is_empty
    assert ps.admissible_inputs(2, 1, within(1), within(1), 1).support([1]) == pytest.approx(-1)
    with pytest.raises(ps.ArgumentError, match="x must have 2 entries"):
        ps.admissible_inputs(A, B, within(1, 1), U, [1, 2, 3])


def test_admissible_inputs_of_a_projection_are_those_of_its_facets():
    S = ps.backward_reachable_set(A, B, within(0.5, 0.5), U, steps=6)
    for x in 0.98 * S.support_point([[1, 2], [-1, -2]]):
        exact = U & (S - W).preimage(B, A @ x)
        assert 0 < exact.volume() < U.volume()
        assert ps.admissible_inputs(A, B, S, U, x, W) == exact


def test_an_adversary_never_drives_a_cart_pole_out_of_its_inner_set():
    p, rng = project("safety_filter"), np.random.default_rng(0)
    a, b, X = np.array(p["A"]), np.array(p["B"]), within(*p["constraints"]["x_upper"])
    noise = ps.Ellipsoid(np.diag([1e-6, 1e-4, 1e-6, 1e-4]), [0, 0.005, 0, -0.005])
    S = ps.inner_control_invariant_set(a, b, X, within(10), noise)
    x = S.support_point([1, 1, 1, 1])
    for _ in range(25):
        u = ps.admissible_inputs(a, b, S, within(10), x, noise).support_point([1])
        x = a @ x + b @ u + noise.support_point(rng.normal(size=4))
        assert x in S


def test_a_w_of_many_vertices_leaves_inputs_at_the_boundary_of_the_inner_set():
    chain, noise = masses(4), box([-1e-3] * 8, [3e-3] * 8)
    S = ps.inner_control_invariant_set(chain.A, chain.B, chain.X, chain.U, noise, rtol=0.2)
    x = S.support_point(np.arange(8.0))
    u = ps.admissible_inputs(chain.A, chain.B, S, chain.U, x, noise).support_point([1, 1])
    corners = noise.support_point(np.random.default_rng(0).normal(size=(10, 8)))
    assert S.contains(chain.A @ x + chain.B @ u + corners).all()


@pytest.mark.parametrize("far", [1e3, 1e9, 1e20])
def test_a_distant_bound_does_not_excuse_a_crash_into_a_near_one(far):
    X = box([0, -2], [far, 2])
    assert ps.admissible_inputs(A, B, X, U, [0, -0.5]).is_empty
    assert not ps.admissible_inputs(A, B, X, U, [0, -0.15]).is_empty
    assert not ps.certify_control_invariance(A, B, X, U).holds
