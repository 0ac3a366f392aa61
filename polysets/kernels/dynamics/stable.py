"""Sums over the powers of a stable matrix."""

from collections.abc import Iterator

import numpy as np

from polysets.errors import NoInvariantSetError, NotConvergedError
from polysets.kernels.arrays import Array, product, row_norms

# Nearer to 1 than this, a spectral radius may be a marginal one plus rounding.
_STABILITY_MARGIN = 1e-9
_MAX_SQUARINGS = 60


def spectral_radius(A: Array) -> float:
    """The largest modulus of an eigenvalue."""
    return float(np.abs(np.linalg.eigvals(A)).max())


def require_stable(A: Array) -> float:
    """The spectral radius, if it is below 1."""
    radius = spectral_radius(A)
    if radius >= 1 - _STABILITY_MARGIN:
        kind = "unstable" if radius > 1 + 1e-6 else "only marginally stable"
        raise NoInvariantSetError(
            f"A is {kind}: its spectral radius is {radius:.6g}, and this set exists only below 1. "
            "Pass the closed loop A + B @ K of a discrete-time model, with a stabilising u = K x."
        )
    return radius


def fixed_point(A: Array, push: Array) -> Array:
    """The x with `x = A x + push`."""
    return np.linalg.solve(np.eye(len(A)) - A, push) if push.any() else np.zeros(len(A))


def series_box(A: Array, half_widths: Array) -> Array:
    """Half-widths of a box around the sum of `A^k` times this box. It is proven, but loose.

    The first 2m terms lie in the first m plus `A^m` times them. Once `|A^m|` contracts, the rest is
    a geometric series. No norm is involved, so units and long transients do not matter.
    """
    for power in _squares(A):
        size = np.abs(power)
        if spectral_radius(size) < 0.5:
            return np.asarray(np.abs(np.linalg.inv(np.eye(len(A)) - size)) @ half_widths)
        half_widths = half_widths + size @ half_widths
    raise _too_slow(A)


def lyapunov_factor(A: Array, factor: Array) -> Array:
    """`L` such that `S = L L'` solves `S = A S A' + factor factor'`, by Smith's doubling.

    Working on the factor keeps the solution semidefinite, and its thin directions accurate.
    """
    for power in _squares(A):
        more = product(power, factor)
        if (row_norms(more) <= 1e-17 * row_norms(factor)).all():
            return factor
        factor = joined(factor, more)
    raise _too_slow(A)


def joined(first: Array, second: Array) -> Array:
    """A factor, no wider than it is tall, of the sum of the two factors' squares."""
    both = np.hstack([first, second])
    return np.asarray(np.linalg.qr(both.T, mode="r")).T if both.shape[1] > len(both) else both


def powers_of(A: Array, count: int) -> Array:
    """`A^0, ..., A^(count - 1)`, stacked."""
    powers = np.empty((count, *A.shape))
    powers[:1] = np.eye(len(A))
    for k in range(1, count):
        powers[k] = powers[k - 1] @ A
    return powers


def _squares(A: Array) -> Iterator[Array]:
    for _ in range(_MAX_SQUARINGS):
        if np.abs(A).max() > 1e100:
            return
        yield A
        A = A @ A


def _too_slow(A: Array) -> NotConvergedError:
    return NotConvergedError(
        f"The powers of A do not shrink in floating point, although its spectral radius is "
        f"{spectral_radius(A):.12g}. Treat it as marginally stable, and choose a stronger gain."
    )
