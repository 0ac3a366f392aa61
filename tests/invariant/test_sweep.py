"""The sets of a closed loop over the plant families, against plain recursions and HiGHS."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from families import cases, closed_loop, draw
from oracles import lp_support
from plants import box
from recursions import LONG, box_support, pulled, solve

import polysets as ps

WRONG = 1e-5


@cache
def loop_of(family, seed):
    """A loop with a lopsided W, through the input or on every state, and its exact margins."""
    A, plant, rng = closed_loop(family, seed)
    n, K = len(A), plant.gain
    G = plant.B * plant.u if seed % 2 else np.diag(plant.x)
    lower, upper = -rng.uniform(0.1, 1, G.shape[1]), rng.uniform(0.1, 1, G.shape[1])
    F = np.vstack([np.diag(1 / plant.x), K / plant.u[:, None]])
    rows = pulled(F, A)
    F, rows = np.vstack([F, -F]), np.concatenate([rows, -rows], axis=1)
    gains = box_support(rows, G, lower, upper)
    center = solve(np.eye(n, dtype=LONG) - A, G @ (lower + upper).astype(LONG) / 2).astype(float)
    exact = gains.sum(axis=0).astype(float)
    W, reach = G @ box(lower, upper), exact - F @ center
    corners = np.where(rng.random((8, G.shape[1])) < 0.5, lower, upper) @ G.T
    taken = np.vstack([0 * exact, gains.cumsum(axis=0)[:-1]])
    return SimpleNamespace(**locals())


@pytest.fixture(params=cases(2), ids=lambda case: f"{case[0]}-{case[1]}", scope="module")
def loop(request):
    loop_of.cache_clear()
    return loop_of(*request.param)


def worst_case(loop, states):
    """The most that each row of F ever reads, from these states."""
    return np.max([(loop.rows @ x + loop.taken).max(axis=0) for x in states], axis=0)


def assert_steps_stay(loop, S, states):
    for w in loop.corners:
        assert S.contains((states.astype(LONG) @ loop.A.T + w).astype(float)).all()


def test_the_minimal_set_is_the_series(loop):
    excess = (ps.minimal_invariant_set(loop.A, loop.W).support(loop.F) - loop.exact) / loop.reach
    assert -1e-8 <= excess.min() <= excess.max() <= WRONG


def test_partial_sums_are_the_first_terms(loop):
    steps = min(60, len(loop.rows) - 1)
    for S in (
        ps.inner_minimal_invariant_set(loop.A, loop.W, steps),
        ps.reachable_sets(loop.A, loop.W, steps)[-1],
    ):
        expected = loop.taken[steps].astype(float)
        assert S.support(loop.F) == pytest.approx(expected, rel=WRONG, abs=1e-9 * expected.max())


def test_rakovics_set_is_within_its_error(loop):
    if len(loop.rows) > 20_000:
        pytest.skip("as many terms take seconds")
    axes = np.vstack([np.eye(len(loop.A)), -np.eye(len(loop.A))])
    is_axis = np.tile(np.arange(len(loop.F) // 2) < len(loop.A), 2)
    units = np.tile(loop.plant.x, 2)
    exact, reach = loop.exact[is_axis] * units, loop.reach[is_axis] * units
    error = 0.01 * reach.min()
    excess = ps.outer_minimal_invariant_set(loop.A, loop.W, error).support(axes) - exact
    assert (excess >= -1e-8 * reach).all() and excess.max() <= error


def test_the_tube_is_invariant_and_within_one_percent(loop):
    S = ps.invariant_polytope(loop.A, loop.W, directions=loop.F)
    margins = S.support(loop.F)
    excess = (margins - loop.exact) / loop.reach
    assert -1e-8 <= excess.min() <= excess.max() <= 0.01
    chosen = loop.rng.choice(len(loop.F), 2, replace=False)
    states = S.support_point(loop.F[chosen])
    reached = (states * loop.F[chosen]).sum(axis=1)
    assert (np.abs(reached - margins[chosen]) <= WRONG * loop.reach[chosen]).all()
    assert (worst_case(loop, states) <= margins + WRONG * loop.reach).all()
    assert_steps_stay(loop, S, states)


@pytest.mark.parametrize("robust", [False, True])
def test_the_maximal_set_is_the_states_that_stay(loop, robust):
    g = np.abs(loop.exact) + loop.reach * loop.rng.uniform(0.1, 2, len(loop.F))
    S = ps.maximal_invariant_set(loop.A, ps.Polytope(loop.F, g), loop.W if robust else None)
    center = loop.center * robust
    room = (g - loop.taken * robust - loop.rows @ center).astype(float)
    chosen = loop.rng.choice(len(loop.F), 3)
    aims = (
        loop.F[chosen]
        + loop.F[(chosen + 1) % len(g)] * (g[chosen] / g[(chosen + 1) % len(g)])[:, None] / 3
    )
    states = S.support_point(aims)
    # Each support point is on the true boundary.
    for x in states:
        assert ((loop.rows @ (x - center)) / room).max() == pytest.approx(1, abs=WRONG)
    if robust:
        assert_steps_stay(loop, S, states)
    if room.size <= 30_000:
        polar = (loop.rows / room[..., None]).reshape(-1, len(loop.A))
        to_round = np.linalg.inv(np.linalg.qr(polar.astype(float), mode="r"))
        polar, seen = (polar @ to_round).astype(float), (aims.astype(LONG) @ to_round).astype(float)
        expected = lp_support(polar, np.ones(len(polar)), seen)
        assert S.support(aims) - aims @ center == pytest.approx(expected, rel=WRONG)


def test_constraints_just_inside_the_minimal_set_leave_nothing(loop):
    g = loop.exact + loop.reach
    k = loop.rng.integers(len(g))
    g[k] = loop.exact[k] - WRONG * loop.reach[k]
    assert ps.maximal_invariant_set(loop.A, ps.Polytope(loop.F, g), loop.W).is_empty
    g[k] = loop.exact[k] + WRONG * loop.reach[k]
    assert loop.center in ps.maximal_invariant_set(loop.A, ps.Polytope(loop.F, g), loop.W)


def test_the_ellipsoid_keeps_every_trajectory(loop):
    E = ps.invariant_ellipsoid(loop.A, loop.W)
    margins = E.support(loop.F)
    states = np.vstack([E.support_point(loop.F[:3]), E.sample(3, seed=0)])
    assert (worst_case(loop, states) <= margins + WRONG * loop.reach).all()
    assert_steps_stay(loop, E, states)
    assert ps.certify_invariance(loop.A, E, loop.W).holds


def test_the_level_set_keeps_every_trajectory(loop):
    g = loop.rng.uniform(1, 2, len(loop.F))
    E = ps.lyapunov_level_set(loop.A, ps.Polytope(loop.F, g))
    assert (E.support(loop.F) / g).max() == pytest.approx(1, abs=WRONG)
    for x in E.support_point(loop.F[:4]):
        assert ((loop.rows @ x).max(axis=0) <= E.support(loop.F) * (1 + WRONG)).all()
    assert ps.certify_invariance(loop.A, E).holds


def test_confidence_sets_follow_the_moments(loop):
    mean, n = loop.G @ loop.upper, len(loop.A)
    noise = ps.Noise(mean, loop.G @ loop.G.T)
    means, variances = (loop.rows @ mean).cumsum(0), ((loop.rows @ loop.G) ** 2).sum(2).cumsum(0)
    deviations = np.sqrt(noise.radius_squared(0.1) * variances)
    steps = min(n + 40, len(means))
    for S, k in (
        (ps.stationary_confidence_set(loop.A, noise, 0.1), -1),
        (ps.probabilistic_reachable_sets(loop.A, noise, 0.1, steps)[-1], steps - 1),
    ):
        assert (np.abs(S.support(loop.F) - means[k] - deviations[k]) <= WRONG * deviations[k]).all()
    # The paper's tube is that of the noise's own ellipsoid.
    spread = np.sqrt(noise.radius_squared(0.1) * ((loop.rows @ loop.G) ** 2).sum(2)).sum(0)
    tube = ps.probabilistic_invariant_set(loop.A, noise, 0.1, directions=loop.F)
    excess = (tube.support(loop.F) - means[-1]) / spread - 1
    assert -1e-8 <= excess.min() <= excess.max() <= 0.01


@pytest.mark.parametrize(("family", "seed"), cases(3))
def test_no_gain_costs_less_than_lqrs(family, seed):
    plant, _ = draw(family, seed)
    (Q, R), A, B = plant.weights, plant.A.astype(LONG), plant.B.astype(LONG)
    K, P = ps.lqr(plant.A, plant.B, Q, R)
    rows = pulled(np.vstack([np.sqrt(Q), np.sqrt(R) @ K]), A + B @ K).reshape(-1, len(A))
    scale = np.sqrt(np.diag(P))
    assert np.abs((rows.T @ rows - P) / np.outer(scale, scale)).max() <= WRONG
    # The gain is optimal if no change of the first input alone lowers the cost, to first order.
    moved, following = rows @ B, rows @ (A + B @ K)
    slope = R @ K + moved.T @ following
    curvature = np.sqrt(np.diag(R + moved.T @ moved))
    assert np.abs(slope / np.outer(curvature, scale)).max() <= WRONG
