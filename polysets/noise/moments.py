"""Disturbances known by their moments, or by their distribution."""

from __future__ import annotations

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri, ndtri

from polysets.arguments import as_count, as_risk, as_semidefinite, as_vector
from polysets.errors import ArgumentError
from polysets.kernels.arrays import Array, frozen, product
from polysets.kernels.curved.ellipsoids import factor_of, split_factor
from polysets.kernels.dynamics.loop import joined
from polysets.kernels.lazy import cached_property
from polysets.kernels.limits import require_size
from polysets.noise.algebra import RandomVector, as_loop, as_steps, require_finite
from polysets.noise.records import RecordedNoise
from polysets.noise.tables import as_table
from polysets.sets import interface
from polysets.sets.convex_set import Seed
from polysets.sets.ellipsoid import Ellipsoid

# A trajectory's factor is square, so it may have only this share of the size limit as rows.
_SHARE_OF_ROWS = 4e-3


class Noise(RandomVector):
    """A disturbance of which only the mean and the covariance are known.

    The covariance may be singular. Reachable sets and margins take draws at different steps to be
    uncorrelated. Invariant sets hold under any correlation.

    `M @ noise`, `a * noise` and `noise + vector` are noises too. `noise + other` is the sum of two
    independent ones, so `noise + noise` is not `2 * noise`.

    >>> import polysets as ps
    >>> ps.Noise([0, 0], [[1, 0], [0, 1]]).confidence_set(0.5).support([1, 0])
    2.0
    >>> ([[1], [2]] @ ps.Noise(0, 9) + ps.Noise([0, 0], [[1, 0], [0, 1]])).cov
    array([[10., 18.],
           [18., 37.]])
    """

    # The fewest samples behind any estimate that went into the moments.
    _samples: int | None = None

    def __init__(self, mean: ArrayLike, cov: ArrayLike) -> None:
        self._cov = as_semidefinite(cov, "cov")
        self._mean = as_vector(mean, "mean", len(self._cov))

    @classmethod
    def from_samples(cls, samples: ArrayLike | RecordedNoise) -> Self:
        """The sample mean and the unbiased sample covariance of rows, a data frame or records.

        These are estimates, and the `repr` says so. Every guarantee takes them as exact, so it is
        only as good as they are. `RecordedNoise` accounts for the error of a finite sample.

        >>> import polysets as ps
        >>> ps.Noise.from_samples([1, 2, 6])
        Noise(dim=1, estimated from 3 samples)
        """
        if isinstance(samples, RecordedNoise):
            samples = samples.records.reshape(-1, samples.dim)
        rows = as_table(samples, "samples", in_time=False)
        if len(rows) < 2:
            raise ArgumentError("A covariance needs at least 2 samples, and samples has 1 row.")
        # About the first row, a constant column has no spread at all, however large it is.
        offsets = rows - rows[0]
        middle = offsets.mean(axis=0)
        offsets -= middle
        root = joined(offsets[:0].T, offsets.T) / np.sqrt(len(rows) - 1)
        return cls._from_root(rows[0] + middle, root, len(rows))

    @classmethod
    def _from_root(cls, mean: Array, root: Array, samples: int | None) -> Self:
        made = object.__new__(cls)
        made._mean, made._root, made._cov, made._samples = mean, root, root @ root.T, samples
        return made

    @cached_property
    def _root(self) -> Array:
        """A factor of any width. It keeps thin directions that the covariance rounds away."""
        return factor_of(self._cov)

    @property
    def mean(self) -> Array:
        """The mean."""
        return frozen(self._mean)

    @property
    def cov(self) -> Array:
        """The covariance."""
        return frozen(self._cov)

    @property
    def dim(self) -> int:
        """The number of entries in one draw."""
        return len(self._mean)

    @cached_property
    def _factor(self) -> Array:
        solid = split_factor(self._root)[0]
        return solid if solid.shape != self._root.shape else self._root

    @property
    def factor(self) -> Array:
        """A matrix `L` with `L @ L.T == cov` and as many columns as the covariance has rank."""
        return self._factor.copy()

    def radius_squared(self, risk: float, *, per_face: bool = False) -> float:
        """How many variances away from the mean a bound must be, to fail with at most `risk`.

        That is `dim / risk` for the whole ellipsoid, by Chebyshev's inequality, or with `per_face`
        `(1 - risk) / risk` for one half-space, by Cantelli's. The count is `dim` even if the
        covariance is singular, because the error that it drives gains rank as it propagates.
        """
        risk = as_risk(risk)
        return (1 - risk) / risk if per_face else self.dim / risk

    def confidence_set(self, risk: float) -> Ellipsoid:
        """An ellipsoid that holds a draw with probability at least `1 - risk`."""
        size = self.radius_squared(risk)
        return interface.ellipsoid_of(np.sqrt(size) * self.factor, self._mean, size * self._cov)

    def sample(self, count: int, *, seed: Seed = None) -> Array:
        """`count` rows drawn from the Gaussian that has these moments."""
        factor = self.factor
        draws = np.random.default_rng(seed).normal(size=(as_count(count, "count"), factor.shape[1]))
        return np.asarray(self._mean + draws @ factor.T)

    def trajectory(self, A: ArrayLike, steps: int) -> Self:
        """The errors at steps 1 to `steps` of `e+ = A e + w`, from 0, stacked as one noise.

        Its `chance_difference` with a product of sets bounds the risk of a whole trajectory.
        Draws are uncorrelated in time. `A` need not be stable.

        >>> import polysets as ps
        >>> ps.Noise(0, 1).trajectory(2, 2).cov
        array([[1., 2.],
               [2., 5.]])
        """
        A, steps = as_loop(A, self), as_steps(steps, None, 1)
        require_size(steps * self.dim, "entries in one draw", share=_SHARE_OF_ROWS)
        rank = self._factor.shape[1]
        means, root = np.zeros((steps, self.dim)), np.zeros((steps, self.dim, steps, rank))
        mean, response = self._mean, self._factor
        with np.errstate(all="ignore"):
            for k in range(steps):
                means[k], root[np.arange(k, steps), :, np.arange(steps - k)] = mean, response
                mean, response = A @ mean + self._mean, A @ response
            require_finite(np.append(means, np.square(root).sum()), steps)
        return self._from_root(means.ravel(), root.reshape(means.size, -1), self._samples)

    def _mapped(self, M: Array, shift: Array) -> Self:
        mean = product(M, self._mean) + shift
        return self._from_root(mean, product(M, self._root), self._samples)

    def __add__(self, other: Noise | ArrayLike) -> Noise:
        if not isinstance(other, Noise):
            return self._shifted(other)
        if other.dim != self.dim:
            raise ArgumentError(
                f"Cannot add noises of dimensions {self.dim} and {other.dim}. "
                "Map one into the other's space with M @ noise."
            )
        is_gaussian = isinstance(self, GaussianNoise) and isinstance(other, GaussianNoise)
        samples = min(filter(None, (self._samples, other._samples)), default=None)
        return (GaussianNoise if is_gaussian else Noise)._from_root(
            self._mean + other._mean, joined(self._root, other._root), samples
        )

    def __sub__(self, other: Noise | ArrayLike) -> Noise:
        return self + -other if isinstance(other, Noise) else self._shifted(other, -1.0)

    def __repr__(self) -> str:
        origin = f", estimated from {self._samples} samples" if self._samples else ""
        return f"{type(self).__name__}(dim={self.dim}{origin})"


class GaussianNoise(Noise):
    """A disturbance whose draws are known to be jointly Gaussian, so with smaller sets."""

    def radius_squared(self, risk: float, *, per_face: bool = False) -> float:
        """The chi-square quantile with `dim` degrees, or the normal quantile squared for one face.

        For one face and a risk above one half it is 0: the bound stays at the mean.
        """
        risk = as_risk(risk)
        return float(min(ndtri(risk), 0.0) ** 2 if per_face else chdtri(self.dim, risk))
