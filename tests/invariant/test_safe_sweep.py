"""Every function for safe sets over the plant families, against programs over all the states."""

import numpy as np
import pytest
from families import cases, draw
from steering import escape, tree_support

import polysets as ps

# No answer may be wrong by more than this share of the plant's units.
WRONG = 1e-5

# HiGHS cannot vouch for less than this share of a set's size.
UNSAFE = 1e-7


class Job:
    """A plant with lopsided constraints and an off-centre W. Oracles see it in its own units."""

    def __init__(self, family, seed):
        (A, B, x, u), self.rng = draw(family, seed)
        self.A, self.B, self.x, self.u, self.n = A, B, x, u, len(A)
        self.X, self.U = self.box(x), self.box(u)
        self.target = 0.5 * self.box(x)
        push = (
            B @ (u * self.rng.uniform(0.5, 1, len(u))) / max(1, *np.abs(np.linalg.eigvals(A))) ** 2
        )
        self.pushes = np.array([0.02 * push, -0.005 * A @ push])
        self.W = ps.Polytope.from_vertices(self.pushes)
        self.models = [(A, B), (A, B * 1.02)]
        self.directions = np.vstack([np.eye(self.n)[0], self.rng.normal(size=(2, self.n))])

    def box(self, sizes):
        low, high = sizes * self.rng.uniform(0.5, 1, (2, len(sizes)))
        return ps.Polytope.from_bounds(-low, high)

    def reach(self, S):
        return S.support(self.directions / self.x)

    def tree(self, target, steps, models, pushes):
        x, u = self.x, self.u
        models = [(A * x / x[:, None], B * u / x[:, None]) for A, B in models]
        sets = [
            (np.sign(S.A), S.b / (np.abs(S.A) @ size))
            for S, size in ((target, x), (self.U, u), (self.X, x))
        ]
        return tree_support(models, *sets, pushes / x, steps, self.directions)

    def escape(self, S, models, pushes, states):
        return escape(models, S, self.U.inequalities(), pushes, states)


@pytest.mark.parametrize(("family", "seed"), cases(1))
def test_backward_sets_match_the_tree_of_all_futures(family, seed):
    job = Job(family, seed)
    A, B, target, U, X, W = job.A, job.B, job.target, job.U, job.X, job.W
    steps = int(job.rng.integers(5, 40))
    exact = job.tree(target, steps, job.models[:1], np.zeros((1, job.n)))
    S = ps.backward_reachable_set(A, B, target, U, X=X, steps=steps)
    assert job.reach(S) == pytest.approx(exact, abs=WRONG)

    Bs = [B for _, B in job.models]
    exact = job.tree(target, 3, job.models, job.pushes)
    inner = ps.inner_backward_reachable_set(A, Bs, target, U, X=X, W=W, steps=3)
    assert (job.reach(inner) <= exact + UNSAFE).all()
    if not inner.is_empty:
        low, high = inner.bounds()
        width = (high - low)[0] / job.x[0] / (1 - inner.gap)
        assert exact[0] - job.reach(inner)[0] <= inner.gap * width + WRONG
    if job.n <= 3:
        S = ps.backward_reachable_set(A, Bs, target, U, X=X, W=W, steps=3)
        assert job.reach(S) == pytest.approx(exact, abs=WRONG)


@pytest.mark.parametrize(("family", "seed"), cases(1))
def test_inner_sets_can_be_kept_from_their_extreme_states(family, seed):
    job = Job(family, seed)
    models, pushes, W = job.models[:1], job.pushes, job.W
    if (kind := (seed + len(family)) % 3) == 0:
        pushes, W = np.zeros((1, job.n)), None
    elif kind == 1:
        models = job.models
    Bs = [B for _, B in models]
    S = ps.inner_control_invariant_set(job.A, Bs, job.X, job.U, W, rtol=0.2)
    states = S.support_point(job.directions / job.x)
    assert (job.escape(S, models, pushes, states) <= UNSAFE).all()
    assert (job.reach(S) <= job.tree(job.X, 30, models[:1], pushes[:1]) + WRONG).all()
    for x in states[2:]:
        u = ps.admissible_inputs(job.A, Bs, S, job.U, x, W).support_point(np.ones(len(job.u)))
        fixed = np.vstack([np.eye(len(u)), -np.eye(len(u))]), np.concatenate([u, -u])
        assert u in job.U
        assert escape(models, S, fixed, pushes, [x]) <= WRONG


@pytest.mark.parametrize(("family", "seed"), [c for c in cases(1) if len(draw(*c)[0].A) <= 8])
def test_listed_sets_match_the_tree_and_get_the_right_verdict(family, seed):
    job = Job(family, seed)
    A, B, X, U, W, models = job.A, job.B, job.X, job.U, job.W, job.models[:1]
    steps = 4 if job.n <= 4 else 1
    try:
        S, is_maximal = ps.maximal_control_invariant_set(A, B, X, U, W, max_steps=steps), True
    except ps.NotConvergedError as error:
        S, is_maximal = error.last, False
    assert job.reach(S) == pytest.approx(job.tree(X, steps, models, job.pushes), abs=WRONG)
    verdict = ps.certify_control_invariance(A, B, S, U, W)
    assert verdict.holds or not is_maximal
    if verdict.holds:
        assert (job.escape(S, models, job.pushes, S.vertices[:20]) <= UNSAFE).all()
    else:
        assert verdict.counterexample in S
        assert job.escape(S, models, job.pushes, [verdict.counterexample]) > 0
