"""Disturbances known by their moments, or by their distribution."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri, ndtri

from polysets.arguments import as_count, as_risk, as_semidefinite, as_vector
from polysets.kernels.arrays import Array, frozen
from polysets.kernels.curved.ellipsoids import factor_of
from polysets.sets.convex_set import Seed
from polysets.sets.ellipsoid import Ellipsoid


class Noise:
    """A disturbance of which only the mean and the covariance are known.

    Draws at different steps are uncorrelated. The covariance may be singular.

    >>> import polysets as ps
    >>> ps.Noise([0, 0], [[1, 0], [0, 1]]).confidence_set(0.5).support([1, 0])
    2.0
    """

    def __init__(self, mean: ArrayLike, cov: ArrayLike) -> None:
        self._cov = as_semidefinite(cov, "cov")
        self._mean = as_vector(mean, "mean", len(self._cov))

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

    @property
    def factor(self) -> Array:
        """A matrix `L` with `L @ L.T == cov` and as many columns as the covariance has rank."""
        return factor_of(self._cov)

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
        return Ellipsoid(self.radius_squared(risk) * self._cov, self._mean)

    def sample(self, count: int, *, seed: Seed = None) -> Array:
        """`count` rows drawn from the Gaussian that has these moments."""
        factor = self.factor
        draws = np.random.default_rng(seed).normal(size=(as_count(count, "count"), factor.shape[1]))
        return np.asarray(self._mean + draws @ factor.T)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(dim={self.dim})"


class GaussianNoise(Noise):
    """A disturbance known to be Gaussian and independent between steps, so with smaller sets."""

    def radius_squared(self, risk: float, *, per_face: bool = False) -> float:
        """The chi-square quantile with `dim` degrees, or the normal quantile squared for one face.

        For one face and a risk above one half it is 0: the bound stays at the mean.
        """
        risk = as_risk(risk)
        return float(min(ndtri(risk), 0.0) ** 2 if per_face else chdtri(self.dim, risk))
