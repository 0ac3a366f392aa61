"""Answers found without polysets, for the tests to compare with."""

import itertools

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def highs(*program, tolerance):
    """`linprog`, by the first of HiGHS's methods that comes to a verdict."""
    options = {f"{side}_feasibility_tolerance": tolerance for side in ("primal", "dual")}
    for method, presolve in itertools.product(["highs", "highs-ipm"], [True, False]):
        found = linprog(*program, method=method, options={**options, "presolve": presolve})
        if found.status in (0, 2, 3):
            return found
    raise AssertionError(found.message)


def lp_support(A, b, directions):
    """Support values of a nonempty {A x <= b} by HiGHS."""
    values = []
    for direction in np.atleast_2d(directions):
        length = np.linalg.norm(direction) or 1.0
        found = highs(-direction / length, A, b, None, None, (None, None), tolerance=1e-10)
        values.append(-found.fun * length if found.status == 0 else np.inf)
    return np.array(values)


def assert_same_points(found, expected, tolerance=1e-7, size=None):
    """The same rows in any order, to a share of the set's size along each axis."""
    found, expected = np.asarray(found, dtype=float), np.asarray(expected, dtype=float)
    assert len(found) == len(expected)
    if not len(expected):
        return
    if size is None:
        size = np.ptp(expected, axis=0).max() or np.abs(expected).max() or 1.0
    gaps = (np.abs(found[:, None] - expected) / size).max(axis=2)
    assert gaps.min(axis=0).max() <= tolerance
    assert gaps.min(axis=1).max() <= tolerance


def assert_invariant(A, S, W=None, *, contraction=1.0, rows=40):
    """Check `A S + W <= contraction * S` with HiGHS, on up to `rows` evenly spread rows."""
    F, g = S.inequalities()
    lengths = np.linalg.norm(F, axis=1)
    F, g = F / lengths[:, None], g / lengths
    size = np.abs(g).max()
    chosen = slice(None, None, -(-len(g) // rows))
    reach = size * lp_support(F, g / size, F[chosen] @ A)
    if W is not None:
        reach += W.support(F[chosen])
    assert (reach <= contraction * g[chosen] + 1e-8 * size).all()


def series_support(A, W, directions):
    """The minimal invariant set's support, summed term by term until the terms vanish."""
    pulled = [np.asarray(directions, dtype=float)]
    while np.abs(pulled[-1]).max() > 1e-14:
        pulled.append(pulled[-1] @ A)
    return W.support(np.vstack(pulled)).reshape(len(pulled), -1).sum(axis=0)


def single_lp_offsets(A, P, d):
    """The offsets by the one LP of Wang, Hoang and Gros, or None if it is unbounded.

    Maximise the sum of c over c and one point per row, with `c_i <= p_i A xi_i` and every `xi_i` in
    `{P x <= c + d}`.
    """
    r, n = P.shape
    reached = sparse.hstack(
        [sparse.eye(r), -sparse.block_diag([sparse.coo_matrix(row) for row in P @ A])]
    )
    inside = sparse.hstack(
        [
            -sparse.vstack([sparse.eye(r)] * r),
            sparse.kron(sparse.eye(r), sparse.coo_matrix(P), format="coo"),
        ]
    )
    found = linprog(
        np.concatenate([-np.ones(r), np.zeros(r * n)]),
        sparse.vstack([reached, inside]),
        np.concatenate([np.zeros(r), np.tile(d, r)]),
        bounds=(None, None),
    )
    return found.x[:r] + d if found.status == 0 else None
