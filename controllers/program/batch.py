"""One program at many parameter values.

On one set of active rows, the optimum and its multipliers are affine in the parameters. So one
run's QP gives a law, and a matrix product finds all the other runs for which it passes the test of
optimality. A proof of infeasibility is affine too, and is shared in the same way.
"""

import numpy as np

from controllers.checks import Array
from controllers.program.careful import WIDEST, NoSolutionError
from controllers.program.compiled import Compiled, ConflictError
from controllers.program.descent import Face
from controllers.program.exact import lengths_of, snapped
from controllers.program.quick import FEASIBLE

# A law costs about as much as this many QPs. While laws serve fewer, they are tried less often.
_WORTH = 8

# Where the cost is flat, rows this close to active hold the optimum in place with no multiplier.
_TOUCHING = 1e-5

# A slope, and a coefficient of a law, below these shares of their terms are rounding.
_LEVEL, _ROUNDING = 1e-11, 1e-13

# A shared proof of infeasibility must hold with this factor to spare.
_SPARE = 10.0

# The tests are applied this many rows at a time, those that fail most often first.
_ROWS_AT_ONCE = 16
_SAMPLE = 32


def solve_all(compiled: Compiled, q: Array, margins: Array, rows: Array) -> tuple[Array, Array]:
    """`rows @ x` at the optimum for each column of q, or NaN; and which of them are feasible."""
    values, feasible = np.full((len(rows), q.shape[1]), np.nan), np.ones(q.shape[1], dtype=bool)
    D = compiled.D.copy()
    D[: len(margins), -1] -= margins * compiled.shifts
    pending, left, wait, patience = np.arange(q.shape[1]), q, 0, 1
    while len(pending):
        run, law, tests = pending[0], None, None
        p, active = np.append(q[:-1, run], margins), [pending[:0]]
        pending, left = pending[1:], left[:, 1:]
        is_shared = wait <= 0 and len(pending) >= _WORTH
        try:
            x = compiled.absolute(compiled.solve(p, active))[0]
            values[:, run] = rows @ x
            if is_shared:
                law, tests = _law(compiled, D, p, x, active[-1])
        except ConflictError as error:
            feasible[run] = False
            if is_shared and isinstance(proof := error.__cause__, NoSolutionError):
                tests = -(proof.blame @ D)[None]
                tests[0, -1] -= _SPARE * WIDEST * proof.blame @ compiled.instance(p).sizes(None)
        wait -= 1
        if tests is None:
            continue
        passed = _passing(tests, left)
        if len(passed):
            if law is None:
                feasible[pending[passed]] = False
            else:
                values[:, pending[passed]] = (rows @ law) @ left.take(passed, axis=1)
            is_left = np.ones(len(pending), dtype=bool)
            is_left[passed] = False
            pending, left = pending[is_left], left.compress(is_left, axis=1)
        wait, patience = (0, 1) if len(passed) >= _WORTH else (patience // 2, patience + 1)
    return values, feasible


def _law(compiled: Compiled, D: Array, p: Array, x: Array, active: Array) -> tuple[Array, Array]:
    """The map from q to x on these active rows, and rows over q that are >= 0 where it is right."""
    quick, G, g = compiled.quick, compiled.quick.G, compiled.g
    if quick.flat:
        instance = compiled.instance(p)
        is_touching = (instance.d - G @ x < _TOUCHING * instance.sizes(x)) & (quick.lengths > 0)
        is_touching[active] = False
        active = np.append(active, np.flatnonzero(is_touching))
    face = Face(G, quick.lengths, compiled.h, active)
    law = face.onto(np.zeros_like(g), D)
    step, slope = face.step(law, g)
    law = face.onto(law + step, D)
    # Tolerances must not come from this run, whose parameters may dwarf the others'. So what is 0
    # but for rounding is made exactly 0, and only a row's own bound gives it room.
    held, terms = np.array(face.rows, dtype=int), lengths_of(law.T) + lengths_of(g.T)
    bare = quick.lengths * (quick.bounds == 0)
    slack = snapped(D - G @ law, np.outer(bare, lengths_of(law.T)), _ROUNDING)
    slack[held] *= quick.bounds[held, None] > 0
    weights = snapped(face.weights(law, g), terms, _ROUNDING)
    # The slope along a flat face does not depend on q.
    is_level = np.linalg.norm(slope) <= _LEVEL * np.linalg.norm(g[compiled.h == 0])
    tests = np.vstack([slack, -slack[held], weights, np.zeros(len(terms))])
    room = FEASIBLE * quick.bounds
    tests[:, -1] += np.r_[room, room[held], np.zeros(len(held)), is_level - 1.0]
    return law, tests


def _passing(tests: Array, q: Array) -> Array:
    """The columns of q at which every test is >= 0."""
    low, high = q.min(axis=1), q.max(axis=1)
    tests = tests[~(np.maximum(tests, 0) @ low + np.minimum(tests, 0) @ high >= 0)]
    passed = np.arange(q.shape[1])
    while len(tests) and len(passed):
        if len(tests) > _ROWS_AT_ONCE:
            sample = q[:, :: max(1, len(passed) // _SAMPLE)]
            tests = tests[np.argsort(-(tests @ sample < 0).sum(axis=1), kind="stable")]
        count = max(_ROWS_AT_ONCE, len(tests) // 4)
        holds = (tests[:count] @ q).min(axis=0) >= 0
        tests = tests[count:]
        if not holds.all():
            passed, q = passed[holds], q.compress(holds, axis=1)
    return passed
