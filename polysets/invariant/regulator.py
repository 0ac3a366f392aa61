"""A plant about a steady state, in coordinates that suit it, with a set in which its plans end."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space

from polysets.errors import NoInvariantSetError, SolverError, TooLargeError
from polysets.invariant.plant import Plant
from polysets.kernels.arrays import Array, distinct_rows, nonzero, product, row_norms
from polysets.kernels.dynamics import riccati
from polysets.kernels.dynamics.loop import suited

# A row that the steady state touches is weighted as if it had this share of its size for room.
_LEAST_ROOM = 1e-3

# The weight of a state or input that no row bounds, in its own units.
_UNBOUNDED = 0.1

# A slow loop is followed in strides, about this many to its time constant.
_STRIDES = 16

# The ending set gives up this share of the loop's decay, to absorb what is left of a disturbance.
_RESERVE = 0.25

# Past this many rows, the ending set is sought again with a stronger gain.
_MAX_ROWS = 4000

# Each stronger gain weighs the states this many times more.
_STRONGER = 10.0
_MAX_GAINS = 6


class Ending(NamedTuple):
    """The set `|rows y| <= 1`. Under `v = K y`, each step shrinks it by the share `decay`."""

    K: Array
    rows: Array
    decay: float
    stride: float


class Regulator(NamedTuple):
    """`y+ = A y + B v`, where `y = to_y (x - center)` and `v` is the input less its steady value.

    `rows (y, v) <= room` are X, then U. `sizes` are the rooms, made positive for use as weights.
    `lift` maps (y, v) to (x, u) less `rest`, the steady state and input.
    """

    plant: Plant
    A: Array
    B: Array
    rows: Array
    room: Array
    sizes: Array
    to_y: Array
    lift: Array
    rest: Array
    free_inputs: Array
    ending: Ending
    longest_stride: float

    def push(self, directions: Array) -> Array:
        """The support of W about its middle, for rows over y."""
        pulled = directions @ self.to_y
        return self.plant.push(pulled) - pulled @ self.plant.drift

    def strided(self, stride: float) -> tuple[Array, Array]:
        """The plant whose step is `stride` times as long, and in the same direction."""
        return _strided(self.A, self.B, stride)


def regulator(plant: Plant, rest: Array) -> Regulator:
    """The middle model about the steady state and input `rest`."""
    n, (x, u) = plant.n, plant.units()
    (F, g), U = plant.X.inequalities(), plant.U.reduce()
    # A flat U leaves fewer inputs to choose.
    inputs = u[:, None] * (null_space(U.A_eq * u) if len(U.A_eq) else np.eye(plant.m))
    if not inputs.size:
        inputs = np.zeros((plant.m, 1))
    both, lift = block_diag(F, U.A).reshape(-1, n + plant.m), block_diag(np.diag(x), inputs)
    room, rows = np.maximum(np.append(g, U.b) - both @ rest, 0.0), both @ lift
    sizes = nonzero(np.maximum(room, _LEAST_ROOM * np.abs(rows).sum(axis=1)))
    A, B = plant.mean_model
    A, B = A * x / x[:, None], B @ inputs / x[:, None]
    weighted = rows / sizes[:, None]
    is_free = np.abs(weighted).max(axis=0, initial=0.0) < _UNBOUNDED
    is_free |= np.linalg.matrix_rank(weighted[:, ~is_free]) < (~is_free).sum() if len(g) else True
    weighted = np.vstack([weighted, _UNBOUNDED * np.eye(len(lift.T))[is_free]])

    cost = weighted.T @ weighted
    K = riccati.lqr(A, B, cost[:n, :n], cost[n:, n:])[0]
    loop = suited(A + B @ K)
    B, K = loop.columns(B), loop.rows(K)
    A = loop.A - B @ K
    rows, weighted, lift = (np.hstack([loop.rows(M[:, :n]), M[:, n:]]) for M in (rows, weighted, lift))
    time = 1 / (1 - loop.radius)
    longest = _longest_stride(A, time)
    ending = _ending(A, B, weighted, min(longest, time / _STRIDES), plant.is_certain)
    free = _UNBOUNDED * np.eye(B.shape[1])[is_free[n:]]
    return Regulator(
        plant, A, B, rows, room, sizes, loop.inverse / x, lift, rest, free, ending, longest
    )


def _strided(A: Array, B: Array, stride: float) -> tuple[Array, Array]:
    return (A, B) if stride == 1 else (stride * A - (stride - 1) * np.eye(len(A)), stride * B)


def _longest_stride(A: Array, time: float) -> float:
    """Straight strides spiral out of a ringing mode. This one does so slower than the loop decays."""
    change = np.linalg.eigvals(A) - 1
    ringing = change[np.abs(change.imag) > 2 * np.abs(change.real) - np.abs(change) ** 2 * 2]
    ringing = ringing[(np.abs(ringing + 1) > 0.5) & (ringing != 0)]
    limits = np.maximum(-ringing.real, 1 / time) / np.abs(ringing) ** 2
    return float(max(1.0, limits.min(initial=np.inf)))


def _ending(A: Array, B: Array, weighted: Array, stride: float, is_certain: bool) -> Ending:
    """A set within the weighted rows that an LQ gain shrinks, with few enough rows."""
    n, stride = len(A), 2.0 ** np.floor(np.log2(max(stride, 1.0)))
    on_state, on_input = weighted[:, :n], weighted[:, n:]
    for attempt in range(_MAX_GAINS):
        Q = _STRONGER ** (2 * attempt) * on_state.T @ on_state
        for length in sorted({stride, max(1.0, stride / 8), 1.0}, reverse=True):
            a, b = _strided(A, B, length)
            with suppress(NoInvariantSetError, SolverError):
                K = riccati.lqr(a, b, Q, on_input.T @ on_input)[0]
                closed = a + b @ K
                reserve = 0.0 if is_certain else _RESERVE * (1 - suited(closed).radius)
                rows = _closed_rows(closed / (1 - reserve), on_state + on_input @ K)
                if rows is not None:
                    return Ending(K, rows, reserve / length, length)
    raise TooLargeError(
        f"A mode of this plant settles so slowly, beside its others, that a set around its steady "
        f"state needs over {_MAX_ROWS} rows. Use a longer sampling time."
    )


def _closed_rows(A: Array, rows: Array) -> Array | None:
    """Rows of an invariant set within `|rows y| <= 1`, or None if they are too many.

    A successor is dropped once it is a sum of the rows so far whose weights add up to at most 1.
    """
    rows = rows[rows.any(axis=1)]
    largest = np.take_along_axis(rows, np.abs(rows).argmax(axis=1)[:, None], axis=1)
    rows = rows[np.argsort(-np.abs(largest[:, 0]), kind="stable")]
    largest = np.take_along_axis(rows, np.abs(rows).argmax(axis=1)[:, None], axis=1)
    rows = front = rows[distinct_rows(rows / largest)[0]]
    basis, triangle = np.linalg.qr(rows)
    while len(front) and len(rows) <= _MAX_ROWS:
        front = product(front, A)
        weights = np.linalg.solve(triangle.T, front.T).T @ basis.T
        front = front[np.abs(weights).sum(axis=1) > 1]
        rows = np.vstack([rows, front])
        if len(rows) > 1.1 * len(basis):
            basis, triangle = np.linalg.qr(rows)
    return None if len(front) else rows[row_norms(rows) > 0]
