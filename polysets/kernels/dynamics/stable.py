"""Sums over the powers of a stable matrix, taken in coordinates that suit it."""

import numpy as np

from polysets.errors import NoInvariantSetError, NotConvergedError, SolverError
from polysets.kernels.arrays import Array, nonzero, product, row_norms
from polysets.kernels.dynamics.compensated import refined
from polysets.kernels.dynamics.loop import MAX_SQUARINGS, Loop, joined, powers_of_two, suited
from polysets.kernels.dynamics.similarity import drift
from polysets.kernels.tolerances import EPS

# Past this, a spectral radius is called unstable in a message, and not marginal.
_PLAINLY_UNSTABLE = 1 + 1e-6

# Powers below this multiple of the accuracy asked for are left out of a rough sum.
_FADED = 1e-2

# Powers past this are on their way to overflow.
_OVERFLOWING = 1e100

# A term below this share of the sum cannot change its last digit.
_UNSEEN = EPS / 10

# Runs are found at least this many at a time, and more as they go on, to keep the loop short.
_FEWEST_RUNS = 9


def spectral_radius(A: Array) -> float:
    """The largest modulus of an eigenvalue, sharp even for a cluster of slow poles."""
    return suited(A).radius


def require_stable(A: Array) -> None:
    """Refuse a spectral radius that is not below 1."""
    stable_loop(A)


def stable_loop(A: Array, sizes: Array | None = None) -> Loop:
    """`suited(A, sizes)`, if all of `A` is stable."""
    loop = suited(A, sizes)
    whole = loop if len(loop.A) == len(A) else suited(A)
    if not (whole.is_stable and loop.is_stable):
        radius = max(whole.radius, loop.radius)
        kind = "unstable" if radius > _PLAINLY_UNSTABLE else "only marginally stable"
        raise NoInvariantSetError(
            f"A is {kind}: its spectral radius is {radius:.6g}, and this set exists only below 1. "
            "Pass the closed loop A + B @ K of a discrete-time model, with a stabilising u = K x."
        )
    return loop


def fixed_point(A: Array, push: Array, loop: Loop | None = None) -> Array:
    """The x with `x = A x + push`, for a stable `A`. `loop` is `suited(A, abs(push))`, if known."""
    if not push.any():
        return np.zeros(len(A))
    loop = loop or suited(A, np.abs(push))
    gain = np.linalg.inv(np.eye(len(loop.A)) - loop.A)
    units = powers_of_two(nonzero(row_norms(loop.basis)))[:, None]

    def correction(scaled: Array) -> Array:
        residual = drift(A, (scaled * units)[:, 0], push)[:, None]
        return np.asarray(loop.basis @ (gain @ loop.columns(residual)) / units)

    found = refined(np.zeros((len(A), 1)), correction)
    if found is None:
        raise SolverError(
            "The state at which this loop settles depends on the last digits of A. "
            "Write the plant in other coordinates, such as its physical states."
        )
    return np.asarray((found * units)[:, 0])


def lyapunov_factor(A: Array, factor: Array) -> Array:
    """`L` such that `S = L L'` solves `S = A S A' + factor factor'`, for a stable `A`."""
    loop = suited(A, row_norms(factor))
    return np.asarray(loop.basis @ summed_factor(loop.A, loop.columns(factor)))


def summed_factor(A: Array, factor: Array) -> Array:
    """`lyapunov_factor` for a matrix that is in suited coordinates already, by Smith's doubling.

    Working on the factor keeps the solution semidefinite, and its thin directions accurate. Each
    partial sum is a lower bound, and it ends when what is left cannot change a digit.
    """
    for _ in range(2 * MAX_SQUARINGS):
        more = product(A, factor)
        if (row_norms(more) <= _UNSEEN * row_norms(factor)).all():
            return factor
        if np.abs(A).max() > _OVERFLOWING:
            break
        factor, A = joined(factor, more), A @ A
    raise NotConvergedError(
        "The powers of A do not shrink in floating point. It is as good as marginally stable: "
        "pass a closed loop whose poles are farther inside the unit circle."
    )


def tail_factor(loop: Loop, factor: Array) -> Array:
    """`L` such that `|p L|` bounds the sum over k >= 0 of `|p loop.A^k factor|`, for any row p.

    That is the Cauchy-Schwarz inequality, with weights that decay more slowly than the loop.
    """
    decay = (3 + loop.radius) / 4
    return np.asarray(summed_factor(loop.A / decay, factor) / np.sqrt(1 - decay**2))


def powers_of(A: Array, count: int) -> Array:
    """`A^0, ..., A^(count - 1)`, stacked, by the plain recursion: it needs no good coordinates."""
    powers = np.empty((count, *A.shape))
    powers[:1] = np.eye(len(A))
    for k in range(1, count):
        powers[k] = A @ powers[k - 1]
    return powers


def held_powers(A: Array, share: float) -> Array:
    """Sums of runs of the powers of a stable `A`, stacked: the response to an input held that long.

    A run lasts while the powers turn by less than the root of `share`, so holding a disturbance
    loses about `share` of its effect. Their number does not grow with the sampling rate.
    """
    loop, identity = suited(A), np.eye(len(A))
    power, stride, run, found = identity, loop.A, identity, [np.zeros((0, *A.shape))]
    while (size := np.abs(power).max()) > _FADED * share:
        for _ in range(MAX_SQUARINGS):
            if np.abs(power @ (stride - identity)).max() > np.sqrt(share) * size:
                break
            run, stride = run + stride @ run, stride @ stride
        starts = pulled_rows(power, stride, _FEWEST_RUNS + 2 ** (len(found) // 2))
        found.append(starts[:-1] @ run)
        power = starts[-1]
    return np.asarray(loop.basis @ np.concatenate(found) @ loop.inverse)


def pulled_rows(rows: Array, A: Array, count: int) -> Array:
    """`rows A^k` for k below `count`, stacked, for a matrix that is in suited coordinates."""
    pulled = np.empty((count, *rows.shape))
    pulled[:1], done = rows, 1
    while done < count:
        more = min(done, count - done)
        found = pulled[:more].reshape(more * len(rows), len(A)) @ A
        pulled[done : done + more] = found.reshape(more, *rows.shape)
        A, done = A @ A, done + more
    return pulled
