"""Every controller on the plant families, against HiGHS with the states as variables.

A plan is optimal if it is feasible and no feasible plan lies downhill from it along the gradient
of the cost. That, and the edge of the feasible region, are linear programs.
"""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from families import cases, draw
from numpy.testing import assert_allclose
from oracles import highs
from plants import KINDS

import controllers as ct
import polysets as ps

HORIZON, ACCURACY = 6, 1e-5


@cache
def setting(family, seed):
    """An off-centre W, and uneven bounds a few times wider than what it and the noise reach."""
    plant, rng = draw(family, seed)
    (n, m), K = plant.B.shape, plant.gain
    push = plant.B @ np.diag(plant.u)
    W = push @ ps.Polytope.from_bounds(-rng.uniform(0.5, 1, m), rng.uniform(0.5, 1, m))
    rows = np.vstack([np.eye(n), K])
    units = np.append(plant.x, plant.u)
    reach = ps.minimal_invariant_set(plant.A + plant.B @ K, W).support(np.vstack([rows, -rows]))
    reach = reach.reshape(2, -1).max(axis=0)
    reach = np.maximum(reach, 1e-3 * (reach / units).max() * units)
    low, high = reach * rng.uniform(2, 5, (2, n + m))
    X, U = ps.Polytope.from_bounds(-low[:n], high[:n]), ps.Polytope.from_bounds(-low[n:], high[n:])
    return SimpleNamespace(
        problem=ct.Problem(plant.A, plant.B, *plant.weights, X, U, HORIZON),
        W=W,
        noise=ps.Noise(0.1 * push[:, 0], 0.04 / (n * m) * push @ push.T),
        units=reach,
        ray=reach[:n] * rng.normal(size=n),
    )


class Stated:
    """The constraints `G y <= h` and `E y = 0` on y = (z, v, s, x), in the setting's units."""

    def __init__(self, mpc, kind, units):
        p, N = mpc.problem, HORIZON
        n, m = p.n, p.m
        M_z, M_v, _ = getattr(mpc, "steady_states", (np.zeros((n, 0)), np.zeros((m, 0)), None))
        s_units = 1 / np.abs(np.vstack([M_z, M_v]) / units[:, None]).max(axis=0)
        parts = [np.tile(units[:n], N + 1), np.tile(units[n:], N), s_units, units[:n]]
        self.units = np.concatenate(parts)
        z, v, s, x = np.split(np.diag(self.units), np.cumsum([len(part) for part in parts[:-1]]))
        self.z, self.v, self.s, self.x = z.reshape(N + 1, n, -1), v.reshape(N, m, -1), s, x
        self.M_z, self.M_v, z, v = M_z, M_v, self.z, self.v

        below = []
        for k in range(N):
            if kind == "tightening":
                bounds = mpc.state_sets[k].b, mpc.input_sets[k].b
            elif kind in ("reachable", "indirect"):
                tables = mpc.state_margins, mpc.input_margins
                bounds = [
                    S.b - t[min(k, len(t) - 1)] for S, t in zip((p.X, p.U), tables, strict=True)
                ]
            else:
                bounds = mpc.Z.b, mpc.V.b
            below += [(p.X.A @ z[k], bounds[0])] * (k > 0) + [(p.U.A @ v[k], bounds[1])]
        equal = [p.A @ z[k] + p.B @ v[k] - z[k + 1] for k in range(N)]
        inside = [(mpc.terminal_set, np.vstack([z[N] - M_z @ s, s]))]
        if kind in ("optimised", "tracking"):
            inside.append((mpc.tube, x - z[0]))
        else:
            equal.append(x - z[0])
        for S, point in inside:
            rows, bounds, flat_rows, flat_bounds = S.lifted()
            below += [(rows @ point, bounds)]
            below += [(sign * flat_rows @ point, sign * flat_bounds) for sign in (1, -1)]
        G, h = map(np.concatenate, zip(*below, strict=True))
        # A tube can be 1e-6 thin in these units, so HiGHS must meet each row relative to its bound.
        lengths = np.clip(np.abs(h), 1e-6 * np.abs(G).max(axis=1), np.abs(G).max(axis=1))
        self.G, self.h, E = G / lengths[:, None], h / lengths, np.vstack(equal)
        self.E = E / np.abs(E).max(axis=1, keepdims=True)

    def minimize(self, cost, rows, values):
        """By HiGHS, which is given only the rows that its answers have broken."""
        E, e = np.vstack([self.E, rows]), np.append(np.zeros(len(self.E)), values)
        used = np.arange(len(self.h)) < 400
        for _ in range(100):
            program = cost / np.abs(cost).max(), self.G[used], self.h[used], E, e, (-1e6, 1e6)
            y = highs(*program, tolerance=1e-9).x
            excess = np.where(used, 0, self.G @ y - self.h)
            if excess.max() <= 1e-9:
                return y
            used[np.argsort(excess)[-50:]] = True
        raise AssertionError("HiGHS did not finish")

    def farthest(self, ray, size):
        """The largest t with a plan from `t * ray`."""
        along = ray / size**2 / np.sum((ray / size) ** 2) @ self.x
        return along @ self.minimize(
            -along, (self.x - np.outer(ray, along)) / size[:, None], 0 * ray
        )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("family", "seed"), cases(1))
def test_plans_are_optimal_and_closed_loops_safe(designs, family, seed, kind):
    case = setting(family, seed)
    p, size = case.problem, case.units[: case.problem.n]
    if kind == "tracking":
        mpc = ct.TrackingTubeMPC(p, case.W, C=np.diag(1 / size))
    else:
        mpc = designs[kind](p, case.noise, case.W)
    stated = Stated(mpc, kind, case.units)

    edge = stated.farthest(case.ray, size) * case.ray
    with pytest.raises(ct.InfeasibleError):
        mpc.reset((1 + 10 * ACCURACY) * edge)
    mpc.reset((1 - ACCURACY) * edge)
    mpc.reset(x0 := 0.95 * edge)

    z, v = mpc.plan.states, mpc.plan.inputs
    s = np.zeros(0)
    if kind == "tracking":
        moves = np.vstack([stated.M_z, stated.M_v])[: p.n] / size[:, None]
        s = np.linalg.lstsq(moves, mpc.plan.steady_state / size, rcond=None)[0]
    y = np.concatenate([z.ravel(), v.ravel(), s, x0]) / stated.units
    assert (stated.G @ y <= stated.h + 1e-7).all() and np.abs(stated.E @ y).max() < 1e-7

    errors = np.zeros((HORIZON + 1, p.n))
    for k in range(HORIZON * (kind == "indirect")):
        errors[k + 1] = (p.A + p.B @ mpc.K) @ errors[k] + case.noise.mean
    terms = [(stated.z[k] - stated.M_z @ stated.s, errors[k], p.Q) for k in range(HORIZON)]
    terms += [(stated.v[k] - stated.M_v @ stated.s, mpc.K @ errors[k], p.R) for k in range(HORIZON)]
    terms += [(stated.z[-1] - stated.M_z @ stated.s, errors[-1], mpc.terminal_cost)]
    if kind == "tracking":
        terms += [(stated.s, 0, mpc.steady_states.weight)]
    cost = sum((M @ y + c) @ weight @ (M @ y + c) for M, c, weight in terms)
    slope = 2 * sum((M @ y + c) @ weight @ M for M, c, weight in terms)
    scale = max(cost, x0 @ p.Q @ x0)
    assert_allclose(mpc.plan.cost, cost, atol=ACCURACY * scale)
    if cost > ACCURACY * scale:
        best = stated.minimize(slope, stated.x / size[:, None], x0 / size)
        assert slope @ (y - best) <= ACCURACY * scale

    if kind in KINDS[4:]:
        corners = case.W.support_point([case.ray / size**2, -case.ray / size**2])
        w = corners[[[0] * 12, [1] * 12, [0, 1] * 6]]
    else:
        w = np.zeros((3, 12, p.n))
    run = ct.simulate(mpc, (1 - ACCURACY) * edge, 12, runs=3, disturbance=w)
    assert not run.infeasible.any()
    if kind == "nominal" or kind in KINDS[4:]:
        assert (run.x[:, 1:] @ p.X.A.T <= (1 + 1e-7) * p.X.b).all()
        assert (run.u @ p.U.A.T <= (1 + 1e-7) * p.U.b).all()
