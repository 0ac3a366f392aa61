"""Seeded random programs beside cvxpy, which keeps the states as variables and sees plain units."""

import os
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import controllers as ct
import polysets as ps

cp = pytest.importorskip("cvxpy")

KINDS = ["plain", "unstable", "singular", "linear", "soft", "equality", "helpers", "faint"]
SEEDS = range(3 * int(os.environ.get("POLYSETS_SWEEP", 1)))


def draw(kind, seed):
    rng = np.random.default_rng([KINDS.index(kind), seed])
    n, m, N = rng.integers(2, 5), rng.integers(1, 3), rng.integers(5, 12)
    A = rng.normal(size=(n, n))
    A *= (rng.uniform(2, 10) if kind == "unstable" else 1.05) / np.abs(np.linalg.eigvals(A)).max()
    d = SimpleNamespace(kind=kind, n=n, m=m, N=N, A=A, B=rng.normal(size=(n, m)), rng=rng)
    d.C = rng.normal(size=(1 if kind == "singular" else n, n)) * (kind != "linear")
    d.r = 0.0 if kind in ("singular", "linear") else rng.uniform(0.01, 1)
    d.c = rng.normal(size=m) * (kind == "linear" or seed % 3 == 2)
    d.low, d.high = -rng.uniform(1, 4, n), rng.uniform(1, 4, n)
    d.u_low, d.u_high = -rng.uniform(0.2, 1, m) * (seed % 4 != 3), rng.uniform(0.2, 1, m)
    d.generators, d.center = rng.normal(size=(n + 2, n)) / 4, rng.normal(size=n) / 10
    d.F, d.price = rng.normal(size=(6, n)), 10 ** rng.uniform(-1, 4, n)
    # The start may be moved a little, also along a state that costs next to nothing.
    d.play = rng.uniform(0.01, 0.1, n) * (kind == "faint")
    if kind == "faint":
        faint = 10 ** rng.uniform(-20, -4)
        d.C[:, 0], d.A[1:, 0], d.A[0, 0] = faint * d.C[:, 0], faint * d.A[1:, 0], 0.5
    d.reach = {"unstable": 0.03, "soft": 4}.get(kind, 1.2)
    return d


def ours(d, s, t, money):
    """The program with states in units of 1 / s, inputs of 1 / t, and a cost of 1 / money."""
    qp, box = ct.Program(), ps.Polytope.from_bounds
    x, w = qp.parameter("x", d.n), qp.parameter("w", (d.N, d.n))
    top = qp.parameter("top", d.m)
    if d.play.any():
        qp.require(moved := qp.variable(d.n), box(-s * d.play, 2 * s * d.play))
        x = x + moved
    z, v = qp.trajectory(s[:, None] * d.A / s, s[:, None] * d.B / t, x, d.N, disturbance=w)
    C = d.C / s
    qp.minimize(z, money * C.T @ C)
    qp.minimize(v, money * d.r / t**2)
    qp.minimize_linear((v @ (money * d.c / t)).sum())
    qp.require(v >= t * d.u_low, name="U")
    qp.require(v <= top, name="U")
    soft = money * d.price / s if d.kind == "soft" else None
    qp.require(z[1:], box(s * d.low, s * d.high), soft)
    if d.kind == "soft":
        qp.require(z[-1], ps.Polytope(d.F / s, np.ones(6)), soft)
    if d.kind == "equality":
        qp.require(z[-1] == s * d.center)
    if d.kind == "helpers":
        qp.require(z[-2:], ps.Zonotope(d.generators * s, d.center * s))
    return qp, z, v


def theirs(d):
    x, w, top = cp.Parameter(d.n), cp.Parameter((d.N, d.n)), cp.Parameter(d.m)
    z, v = cp.Variable((d.N + 1, d.n)), cp.Variable((d.N, d.m))
    cost = cp.sum_squares(z @ d.C.T) + d.r * cp.sum_squares(v) + cp.sum(v @ d.c)
    rows = [z[0] >= x - d.play, z[0] <= x + 2 * d.play] if d.play.any() else [z[0] == x]
    rows += [z[1:] == z[:-1] @ d.A.T + v @ d.B.T + w]
    for k in range(d.N):
        rows += [v[k] >= d.u_low, v[k] <= top]
        if d.kind == "soft":
            cost += d.price @ (cp.pos(z[k + 1] - d.high) + cp.pos(d.low - z[k + 1]))
        else:
            rows += [z[k + 1] >= d.low, z[k + 1] <= d.high]
    if d.kind == "soft":
        inside = cp.Variable(d.n)
        cost, rows = cost + d.price @ cp.abs(z[-1] - inside), [*rows, d.F @ inside <= 1]
    if d.kind == "equality":
        rows.append(z[-1] == d.center)
    for k in (-2, -1) if d.kind == "helpers" else ():
        shares = cp.Variable(d.n + 2)
        rows += [z[k] == d.center + shares @ d.generators, cp.abs(shares) <= 1]
    program = cp.Problem(cp.Minimize(cost), rows)

    def solve(*values):
        x.value, w.value, top.value = values
        program.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        return program.value, v.value

    return solve


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", KINDS)
def test_random_programs_agree_with_cvxpy_in_any_units(kind, seed):
    d = draw(kind, seed)
    rng, expected = d.rng, theirs(d)
    scaled = 10 ** rng.uniform(-6, 6, d.n), 10 ** rng.uniform(-6, 6, d.m), 10 ** rng.uniform(-9, 9)
    units = [(np.ones(d.n), np.ones(d.m), 1.0), scaled]
    programs = [ours(d, *unit) for unit in units]
    for size in (0.01, 0.3, 1, 1, 30):
        x, w = size * d.reach * rng.normal(size=d.n), d.reach * rng.normal(size=(d.N, d.n)) / 50
        top = d.u_high * rng.uniform(0.5, 1)
        cost, inputs = expected(x, w, top)
        for (s, t, money), (qp, z, v) in zip(units, programs, strict=True):
            if cost == np.inf:
                with pytest.raises(ct.InfeasibleError):
                    qp.solve(x=s * x, w=s * w, top=t * top)
                # A plant that runs away leaves violations beside which U is rounding.
                if kind != "unstable":
                    least = qp.relaxed(keep="U").solve(x=s * x, w=s * w, top=t * top)
                    plan = least[v] / t
                    assert least.violated and (plan <= top + 1e-7).all()
                    assert (plan >= d.u_low - 1e-7).all()
                continue
            solution = qp.solve(x=s * x, w=s * w, top=t * top)
            states, plan = solution[z] / s, solution[v] / t
            assert_allclose(solution.cost / money, cost, rtol=1e-6, atol=1e-7)
            assert_allclose(states[1:], states[:-1] @ d.A.T + plan @ d.B.T + w, atol=1e-9)
            assert (plan <= top + 1e-8).all() and (plan >= d.u_low - 1e-8).all()
            assert (np.abs(states[0] - x - d.play / 2) <= 1.5 * d.play + 1e-8).all()
            if kind != "soft":
                assert (states[1:] <= d.high + 1e-8).all() and (states[1:] >= d.low - 1e-8).all()
            if d.r:
                assert_allclose(plan, inputs, atol=1e-3)


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 3])
@pytest.mark.parametrize("kind", KINDS)
def test_many_runs_at_once_agree_with_each_alone(kind, seed):
    d = draw(kind, seed)
    qp, _, v = ours(d, np.ones(d.n), np.ones(d.m), 1.0)
    centres = d.reach * d.rng.normal(size=(4, d.n)) * [[0.1], [0.5], [1], [5]]
    X = np.repeat(centres, 15, axis=0) * (1 + 0.1 * d.rng.normal(size=(60, d.n)))
    fixed = {"w": np.zeros((d.N, d.n)), "top": d.u_high}
    many = qp.solve_many(x=X, **fixed)
    for x, feasible, cost, plan in zip(X, many.feasible, many.cost, many[v], strict=True):
        try:
            alone = qp.solve(x=x, **fixed)
        except ct.InfeasibleError:
            assert not feasible and np.isnan(plan).all() and np.isnan(cost)
            continue
        assert_allclose(cost, alone.cost, rtol=1e-7, atol=1e-8)
        if d.r:
            assert_allclose(plan, alone[v], atol=1e-6)
