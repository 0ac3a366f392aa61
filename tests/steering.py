"""Answers about steered plants found without polysets: HiGHS, with every state a variable."""

import itertools

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def _least(cost, A, b, A_eq=None, b_eq=None):
    for method, options in (("highs-ds", {**TIGHT, "presolve": False}), ("highs-ipm", {})):
        found = linprog(cost, A, b, A_eq, b_eq, (None, None), method, options=options)
        if found.status in (0, 2, 3):
            return found
    raise AssertionError(found.message)


def tree_support(models, target, U, X, pushes, steps, directions, *, measured=False):
    """Supports of the states that can reach `target`, with an input at each node of a tree.

    The tree branches on every model and every push. Sets are pairs (F, g). If `measured`, each
    push has an input of its own.
    """
    n, m = models[0][1].shape
    used, rows, equalities = n, [], []
    states = [0]
    for _ in range(steps):
        following = []
        for state in states:
            rows.append(([(state, X[0])], X[1]))
            for k, w in enumerate(pushes):
                if measured or not k:
                    u, used = used, used + m
                    rows.append(([(u, U[0])], U[1]))
                for A, B in models:
                    equalities.append(([(used, np.eye(n)), (state, -A), (u, -B)], w))
                    following.append(used)
                    used += n
        states = following
    rows += [([(state, target[0])], target[1]) for state in states]

    def stacked(parts):
        table = sparse.lil_array((sum(len(b) for _, b in parts), used))
        top = 0
        for terms, b in parts:
            for start, M in terms:
                table[top : top + len(b), start : start + M.shape[1]] = M
            top += len(b)
        return table.tocsr(), np.concatenate([b for _, b in parts])

    program, values = (*stacked(rows), *stacked(equalities)), []
    for direction in np.atleast_2d(directions):
        found = _least(-np.pad(direction, (0, used - n)), *program)
        values.append({2: -np.inf, 3: np.inf}[found.status] if found.status else -found.fun)
    return np.array(values)


def escape(models, S, U, pushes, states):
    """By what share of its size S must grow, for each state, to hold every successor of one input.

    `U` is a pair (F, g). Each model and push may have helper variables of its own.
    """
    G, h, A_eq, _ = S.lifted()
    assert not len(A_eq)
    n, m = models[0][1].shape
    # A point well inside, from which the size is measured.
    probes = np.vstack([np.eye(n), -np.eye(n)])
    middle = S.support_point(probes).mean(axis=0) if S.is_bounded else np.mean(states, axis=0)
    room = np.asarray(h - G[:, :n].astype(np.longdouble) @ middle, float)
    helpers = G[:, n:]
    if helpers.size:
        scale = np.abs(room) + np.linalg.norm(helpers, axis=1) + 1e-300
        rows = np.column_stack([helpers / scale[:, None], np.ones(len(h))])
        up = np.eye(rows.shape[1])[-1]
        room = (
            room - helpers @ _least(-up, np.vstack([rows, up]), np.append(room / scale, 1)).x[:-1]
        )
    room = np.maximum(room, 1e-6 * np.linalg.norm(helpers, axis=1)) + 1e-300
    on_x, helpers = G[:, :n] / room[:, None], sparse.csr_array(helpers / room[:, None])
    cases = list(itertools.product(models, pushes))
    on_u = np.vstack([on_x @ B for (_, B), _ in cases])
    units = 1 / np.abs(np.vstack([on_u, U[0] / np.abs(U[1]).max(initial=1.0)])).max(axis=0)

    def least(x, own):
        rows = sparse.vstack(
            [
                sparse.hstack([-np.ones((len(on_u), 1)), on_u * units, own]),
                sparse.csr_array(np.pad(U[0] * units, ((0, 0), (1, own.shape[1])))),
                -sparse.eye(1, 1 + m + own.shape[1]),
            ]
        )
        left = [1 - on_x @ (A @ x + w - middle) for (A, _), w in cases]
        offsets = np.concatenate([*left, U[1], [1.0]]).astype(float)
        return _least(np.eye(1, rows.shape[1])[0], rows, offsets).fun

    shares = []
    for x in np.asarray(states, np.longdouble):
        # Helpers that serve every case are quicker to find, and usually do.
        shares.append(least(x, sparse.vstack([helpers] * len(cases))))
        if shares[-1] > 1e-9 and len(cases) > 1 and helpers.shape[1]:
            shares[-1] = least(x, sparse.block_diag([helpers] * len(cases)))
    return np.array(shares)
