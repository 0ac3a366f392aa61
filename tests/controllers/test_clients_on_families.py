"""The filter, the homothetic tube and offset-free tracking on the plants that engineers bring."""

import numpy as np
import pytest
from families import cases, draw
from plants import box

import controllers as ct
import polysets as ps


def setting(family, seed):
    """A problem with lopsided bounds, and an off-centre W whose tube takes a fifth of them."""
    plant, rng = draw(family, seed)
    (n, m), K = plant.B.shape, plant.gain
    sizes = np.append(plant.x, plant.u)
    low, high = -sizes * rng.uniform(0.5, 1, n + m), sizes * rng.uniform(1, 2, n + m)
    ends = np.outer([-0.3, 1], plant.B @ (plant.u * rng.normal(size=m)))
    rows = np.vstack([np.eye(n), K]) / sizes[:, None]
    tube = ps.minimal_invariant_set(plant.A + plant.B @ K, ps.Polytope.from_vertices(ends))
    ends /= 10 * tube.support(np.vstack([rows, -rows])).max()
    X, U = box(low[:n], high[:n]), box(low[n:], high[n:])
    return ct.Problem(plant.A, plant.B, *plant.weights, X, U, 6), ends, low, high, rng


@pytest.mark.parametrize(("family", "seed"), cases(1))
@pytest.mark.parametrize("kind", ["filter", "homothetic", "offset-free"])
def test_the_constraints_hold_and_a_plan_remains(kind, family, seed):
    p, ends, low, high, rng = setting(family, seed)
    W, x, extra = ps.Polytope.from_vertices(ends), np.zeros(p.n), []
    if kind == "filter":
        mpc, extra = ct.SafetyFilter(p, W), [3 * high[p.n :]]
    elif kind == "homothetic":
        mpc = ct.HomotheticTubeMPC(p, W, models=[(p.A, p.B)])
        ray = rng.normal(size=p.n) * high[: p.n]
        x = 0.99 * mpc.feasible_region().preimage(ray[:, None]).support([1]) * ray
    else:
        steady = np.linalg.solve(np.eye(p.n) - p.A - p.B @ ct.lqr(p.A, p.B, p.Q, p.R)[0], p.B[:, 0])
        i = np.argmax(np.abs(steady) / high[: p.n])
        mpc = ct.OffsetFreeMPC(p, C=np.eye(p.n)[i])
    for k in range(25):
        if kind == "offset-free" and k == 1:
            mpc.set_point = 3 * high[i]
        u = mpc.step(x, *extra)
        x = p.A @ x + p.B @ u + ends[1 if kind == "offset-free" else rng.integers(2)]
        assert (np.maximum(np.append(x, u) / low, np.append(x, u) / high) <= 1 + 1e-6).all()
