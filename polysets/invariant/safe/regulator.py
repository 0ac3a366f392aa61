"""A plant about a steady state, in coordinates that suit it, with a set in which its plans end."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from polysets.errors import NoInvariantSetError, SolverError, TooLargeError
from polysets.invariant.safe.chart import Chart
from polysets.invariant.safe.plant import Plant
from polysets.kernels.arrays import Array, Halfspaces, distinct_rows, nonzero, product, row_norms
from polysets.kernels.dynamics import riccati
from polysets.kernels.dynamics.stable import spectral_radius
from polysets.kernels.tolerances import TOLERANCE

# A row close to the steady state is weighted as if it had this share of its size for room.
_LEAST_ROOM = 1e-3

# The weight of a state or input that no row bounds, in its own units.
_UNBOUNDED = 0.1

# A slow loop is followed in strides, about this many to its time constant.
_STRIDES = 16

# A pole this small counts as no ringing one, whatever its angle.
_DIES_AT_ONCE = 0.3

# The ending set gives up this share of the loop's decay, to absorb what is left of a disturbance.
_RESERVE = 0.25

# Past this many rows, the ending set is sought again with a stronger gain.
_MAX_ROWS = 4000

# Each stronger gain weighs the states this many times more.
_STRONGER = 10.0
_MAX_GAINS = 6

# If a stride gives no ending set, one this many times shorter is tried before single steps.
_SHORTER = 8

# Old weights stay valid as rows are added, so they are renewed only at this growth of the rows.
_RENEWAL = 1.1


class Ending(NamedTuple):
    """The set `|rows y| <= 1`. Under `v = K y`, each step shrinks it by the share `decay`."""

    K: Array
    rows: Array
    decay: float
    stride: float


class Regulator(NamedTuple):
    """A chart about a steady state, on which `rows (y, v) <= room` are X and then U.

    `sizes` are the rooms, made positive for use as weights, and `free_inputs` weighs the inputs
    that no row bounds.
    """

    chart: Chart
    rows: Array
    room: Array
    sizes: Array
    free_inputs: Array
    ending: Ending
    longest_stride: float

    @property
    def constraints(self) -> tuple[Halfspaces, Halfspaces]:
        """X over y, and U over v."""
        on_y, on_v = np.hsplit(self.rows, [len(self.chart.A)])
        of_X = on_y.any(axis=1)
        return Halfspaces.of(on_y[of_X], self.room[of_X]), Halfspaces.of(
            on_v[~of_X], self.room[~of_X]
        )

    @property
    def weights(self) -> tuple[Array, Array]:
        """Factors of a cost on y and one on v, from the rows in their sizes."""
        on_y, on_v = np.hsplit(self.rows / self.sizes[:, None], [len(self.chart.A)])
        return on_y[on_y.any(axis=1)], np.vstack([on_v[on_v.any(axis=1)], self.free_inputs])


def regulator(plant: Plant, rest: Array) -> Regulator:
    """The middle model about the steady state and input `rest`."""
    n, chart = plant.n, Chart.in_units(plant, rest, *plant.units())
    (F, g), U = plant.X.inequalities(), plant.U.reduce()
    both = np.vstack([np.pad(F, ((0, 0), (0, plant.m))), np.pad(U.A, ((0, 0), (n, 0)))])
    room, rows = np.maximum(np.append(g, U.b) - both @ rest, 0.0), both @ chart.basis
    # No weight can make room at a row that the steady state touches, so that counts at its size.
    lengths = nonzero(np.abs(rows).sum(axis=1))
    sizes = np.where(room > TOLERANCE * lengths, np.maximum(room, _LEAST_ROOM * lengths), lengths)
    # Directions that the rows hardly see get a light weight of their own.
    weighted = rows / sizes[:, None]
    free = [_unseen(part) for part in np.hsplit(weighted, [n])]
    weighted = np.vstack([weighted, block_diag(*free).reshape(-1, len(rows.T))])
    cost = weighted.T @ weighted
    try:
        K = riccati.lqr(chart.A, chart.B, cost[:n, :n], cost[n:, n:])[0]
    except NoInvariantSetError as error:
        riccati.require_stabilizable(chart.A, chart.B)
        raise NoInvariantSetError(
            "The inputs would take a billion steps or more to move a state across X. Write inf for "
            "a bound that stands for none, or use a longer sampling time."
        ) from error
    before, chart = chart, chart.suited_to(K)
    change = block_diag(before.to_y @ chart.basis[:n, :n], np.eye(len(K)))
    time = 1 / (1 - spectral_radius(before.A + before.B @ K))
    longest = _longest_stride(chart.A, time)
    stride = min(longest, time / _STRIDES)
    ending = _ending(chart.A, chart.B, weighted @ change, stride, plant.is_certain)
    return Regulator(chart, rows @ change, room, sizes, free[1], ending, longest)


def _unseen(rows: Array) -> Array:
    """Rows of length `_UNBOUNDED` along the directions in which these rows are weaker than that."""
    values, vectors = np.linalg.eigh(rows.T @ rows)
    return np.asarray(_UNBOUNDED * vectors.T[values < _UNBOUNDED**2])


def strided(A: Array, B: Array, stride: float) -> tuple[Array, Array]:
    """The plant whose step goes the same way, `stride` times as far."""
    return (A, B) if stride == 1 else (stride * A - (stride - 1) * np.eye(len(A)), stride * B)


def _longest_stride(A: Array, time: float) -> float:
    """Straight strides spiral out of a ringing mode. This one does so slower than it is damped."""
    poles = np.linalg.eigvals(A)
    poles = poles[np.abs(poles) > _DIES_AT_ONCE]
    ringing = poles[np.abs(np.angle(poles)) > np.abs(np.log(np.abs(poles)))] - 1
    limits = np.maximum(-ringing.real, 1 / time) / np.abs(ringing) ** 2
    return float(max(1.0, limits.min(initial=np.inf)))


def _ending(A: Array, B: Array, weighted: Array, stride: float, is_certain: bool) -> Ending:
    """A set within the weighted rows that an LQ gain shrinks, with few enough rows."""
    n, stride = len(A), 2.0 ** np.floor(np.log2(max(stride, 1.0)))
    on_state, on_input = weighted[:, :n], weighted[:, n:]
    for attempt in range(_MAX_GAINS):
        Q = _STRONGER ** (2 * attempt) * on_state.T @ on_state
        for length in sorted({stride, max(1.0, stride / _SHORTER), 1.0}, reverse=True):
            a, b = strided(A, B, length)
            with suppress(NoInvariantSetError, SolverError):
                K = riccati.lqr(a, b, Q, on_input.T @ on_input)[0]
                closed = a + b @ K
                reserve = 0.0 if is_certain else _RESERVE * (1 - spectral_radius(closed))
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
        if len(rows) > _RENEWAL * len(basis):
            basis, triangle = np.linalg.qr(rows)
    return None if len(front) else rows[row_norms(rows) > 0]
