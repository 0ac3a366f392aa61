"""Coordinates in which the powers of a closed loop do not grow.

Lags in companion form, a single-input gain on many states and a delay all give matrices whose
powers grow by many orders before they decay. Squaring such a matrix loses every digit, and even its
eigenvalues are blurred. In the coordinates of its Gramian it is a contraction, and products are
harmless. The change of coordinates is made in twice the precision, so it adds no error of its own.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import matrix_balance, solve_triangular

from polysets.errors import SolverError
from polysets.kernels.arrays import Array, row_norms
from polysets.kernels.dynamics.compensated import refined, sharp_product

# Nearer to 1 than this, a spectral radius may be a marginal one plus rounding.
STABLE = 1 - 1e-9

# Powers whose entries stay below this can be squared at a loss of under 1e-11.
_GROWTH = 16.0

# A Gramian is summed only while the powers stay below this, so that it keeps a few digits.
_TRUSTED_GROWTH = 1e3

# Within this condition number of a Gramian's factor, scaling the axes does as well as mixing them.
_NEARLY_DIAGONAL = 4.0

# This many squarings span the decay of any loop that is `STABLE`.
MAX_SQUARINGS = 45

# Each change of coordinates takes out a factor of about `_TRUSTED_GROWTH`.
_MAX_CHANGES = 40

# New coordinates confirm a radius if they move it by less than this share of its excess.
_CONFIRMED = 0.01


class Loop(NamedTuple):
    """`x+ = A x` as `y+ = self.A y`, where `x = basis y` and `y = inverse x`.

    Axes that were left out have zero rows in `basis`, and zero columns in `inverse`.
    """

    A: Array
    basis: Array
    inverse: Array
    radius: float

    @property
    def is_stable(self) -> bool:
        """Whether the powers decay. If not, the coordinates promise nothing."""
        return self.radius < STABLE

    @property
    def mixes_axes(self) -> bool:
        """Whether the coordinates are more than a choice of units."""
        return bool(np.count_nonzero(self.basis) > len(self.A))

    @property
    def transposed(self) -> "Loop":
        """The same coordinates, for the transpose of the matrix."""
        return Loop(self.A.T, self.inverse.T, self.basis.T, self.radius)

    def rows(self, F: Array) -> Array:
        """Rows over x as rows over y."""
        return sharp_product(F, self.basis) if self.mixes_axes else F @ self.basis

    def columns(self, X: Array) -> Array:
        """Columns of x as columns of y."""
        return sharp_product(self.inverse, X) if self.mixes_axes else self.inverse @ X


def suited(A: Array, sizes: Array | None = None) -> Loop:
    """Coordinates that suit `A`.

    Given the `sizes` of an input along each axis, they suit its response too, and the axes that it
    never reaches are left out.
    """
    units = _balanced_units(A) if sizes is None else _reached_units(A, sizes)
    kept = np.flatnonzero(units)
    units = powers_of_two(units[kept])
    pick = np.eye(len(A))[kept]
    if not len(kept):
        return Loop(np.zeros((0, 0)), pick.T, pick, 0.0)
    own, basis, inverse, radius = _contracted(A[kept][:, kept] * units / units[:, None])
    return Loop(own, (pick.T * units) @ basis, (inverse / units) @ pick, radius)


def eigenvalue_radius(A: Array) -> float:
    """The largest modulus of an eigenvalue, as computed in the given coordinates."""
    return float(np.abs(np.linalg.eigvals(A)).max())


def joined(first: Array, second: Array) -> Array:
    """A factor, no wider than it is tall, of the sum of the two factors' squares."""
    both = np.hstack([first, second])
    return np.asarray(np.linalg.qr(both.T, mode="r")).T if both.shape[1] > len(both) else both


def _balanced_units(A: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.asarray(matrix_balance(A, permute=False, separate=True)[1][0])


def _reached_units(A: Array, sizes: Array) -> Array:
    """About how far the input moves each axis in a few steps, if nothing cancels."""
    spread = np.abs(A) / max(1.0, eigenvalue_radius(np.abs(A)))
    for _ in range(len(A)):
        before, sizes = sizes, np.maximum(sizes, spread @ sizes)
        if (sizes <= 2 * before).all():
            break
    return sizes


def powers_of_two(values: Array) -> Array:
    """Units that scale without rounding."""
    return np.asarray(np.exp2(np.round(np.log2(values))))


def _contracted(A: Array) -> Loop:
    """Change to the coordinates of a Gramian over more and more steps, until no power grows."""
    identity = np.eye(len(A))
    loop, before = Loop(A, identity, identity, eigenvalue_radius(A)), np.inf
    for _ in range(_MAX_CHANGES):
        # A radius past 1 can be the blur of bad coordinates, unless better ones confirm it.
        if not loop.is_stable and abs(loop.radius - before) <= _CONFIRMED * (loop.radius - STABLE):
            return loop
        squares = _squares(loop.A)
        if np.abs(squares).max() <= _GROWTH:
            return loop
        factor = identity
        for power in squares:
            factor = joined(factor, power @ factor)
        lengths = row_norms(factor)
        if np.linalg.cond(factor / lengths[:, None]) <= _NEARLY_DIAGONAL:
            scales = powers_of_two(lengths)
            factor = factor if scales.min() == scales.max() else np.diag(scales)
        if (changed := _changed(A, loop.basis @ factor)) is None:
            break
        loop, before = changed, loop.radius
    if not loop.is_stable:
        return loop
    raise SolverError(
        f"The powers of this matrix grow by a factor of over {np.linalg.cond(loop.basis):.0e} "
        "before they decay, so its last digits decide the answer. Write the plant in other "
        "coordinates, such as its physical states or one state for each lag."
    )


def _squares(A: Array) -> list[Array]:
    """A, A^2, A^4 and so on, until they have decayed or have grown too far."""
    squares = [A]
    while len(squares) < MAX_SQUARINGS and 0.5 / len(A) < np.abs(A).max() < _TRUSTED_GROWTH:
        squares.append(A := A @ A)
    return squares


def _changed(A: Array, basis: Array) -> Loop | None:
    """The loop in a lower triangular basis, right to its last digits, or None if it cannot be."""
    identity, size = np.eye(len(A)), len(A)
    left, known = np.hstack([A, identity, -basis]), np.zeros((2 * size, 2 * size))
    known[:size, :size], known[size:, size:] = basis, identity

    def correction(both: Array) -> Array:
        residual = sharp_product(left, np.vstack([known, both]))
        return np.asarray(solve_triangular(basis, residual, lower=True, check_finite=False))

    if np.count_nonzero(basis) == size:
        scales = np.diag(basis)
        both: Array | None = np.hstack([A * scales, identity]) / scales[:, None]
    else:
        with np.errstate(all="ignore"):
            start = solve_triangular(basis, np.hstack([A @ basis, identity]), lower=True)
            both = refined(start, correction)
    if both is None:
        return None
    own, inverse = np.hsplit(both, 2)
    return Loop(own, basis, inverse, eigenvalue_radius(own))
