"""Whether one step keeps an ellipsoid inside itself, judged in the ellipsoid's own coordinates."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from polysets.errors import MissingExtraError, TooLargeError, UnsupportedError
from polysets.kernels.arrays import Array, nonzero, row_norms, signed_axes
from polysets.kernels.curved.ellipsoids import enclose_sum
from polysets.kernels.curved.reach import ascend, bound_for_sum, farthest
from polysets.kernels.dynamics.compensated import sharp_product
from polysets.kernels.dynamics.similarity import drift, sharp_chain, step_rounding
from polysets.kernels.limits import size_limit
from polysets.kernels.tolerances import ROUNDING, TOLERANCE
from polysets.sets import interface
from polysets.sets.algebra import as_polytope
from polysets.sets.convex_set import ConvexSet
from polysets.sets.ellipsoid import Ellipsoid

# A check should come at once, so it lists no more vertices of W than this.
_MAX_VERTICES = 20_000

# An axis of a factor with unit rows that is shorter than this is rounding, and no width.
_NO_WIDTH = 1e-14


class Step(NamedTuple):
    """The worst step found, and a bound on the radius after any, where the boundary is at 1."""

    holds: bool
    radius: float
    state: Array
    disturbance: Array


class RoundView:
    """Coordinates in which the ellipsoid `center + factor u` is the unit ball.

    They are the u themselves, if the factor has full column rank.
    """

    def __init__(self, factor: Array, center: Array) -> None:
        self.center, self._factor = center, factor
        self._units = nonzero(row_norms(factor))
        axes, lengths, _ = np.linalg.svd(factor / self._units[:, None])
        rank = int(np.count_nonzero(lengths > _NO_WIDTH))
        self._normals = axes[:, rank:].T / self._units
        self._rows = (axes[:, :rank] / lengths[:rank]).T / self._units
        # For a thin ellipsoid those rows have few digits. This small matrix gives the rest.
        seen = sharp_product(self._rows, factor)
        self._mend = np.linalg.inv(
            seen if rank == factor.shape[1] else np.linalg.cholesky(seen @ seen.T)
        )
        semi_axes = np.linalg.svd(factor, compute_uv=False)
        self.shortest_axis = float(semi_axes[max(rank - 1, 0)])

    def columns(self, vectors: Array) -> Array:
        """Columns of offsets from the centre, in the ball's coordinates."""
        return np.asarray(self._mend @ sharp_product(self._rows, vectors))

    def loop(self, A: Array) -> Array:
        """What A makes of the u of a point, in the ball's coordinates."""
        return np.asarray(self._mend @ sharp_chain(self._rows, A, self._factor))

    def examine(self, A: Array, W: ConvexSet) -> Step:
        """The verdict, to the tolerance of a boundary and the rounding of one step."""
        shift = drift(A, self.center)
        if (step := self._leaves_the_span(A, W, shift)) is not None:
            return step
        if not len(self._rows):
            return Step(True, 0.0, self.center, interface.inner_point(W))
        M, rows = self.loop(A), self._mend @ self._rows
        magnitude = np.abs(self.center) + row_norms(self._factor)
        limit = 1 + TOLERANCE + step_rounding(rows, A, magnitude, 1.0).max()

        def worst_of(points: Array) -> Step:
            radii, u = farthest(M, self.columns((points + shift).T).T)
            k = radii.argmax()
            return Step(bool(radii[k] <= limit), float(radii[k]), self._point(u[k]), points[k])

        def maximize(directions: Array) -> tuple[Array, Array]:
            values, points = interface.maximize(W, directions @ rows)
            return values, self.columns((points + shift).T).T

        if (corners := few_vertices(W, _MAX_VERTICES)) is not None:
            return worst_of(corners)
        middle, factors = interface.ellipsoids_around(W)
        center = self.columns((middle + shift)[:, None])[:, 0]
        bound, hints = bound_for_sum(M, center, [self.columns(G) for G in factors])
        if bound > 1 and len(factors) > 1:
            # `invariant_ellipsoid` is tight for these weights, which no search would hit exactly.
            bound = min(bound, bound_for_sum(M, center, [self.columns(enclose_sum(factors))])[0])
        step = worst_of(interface.maximize(W, ascend(M, maximize, hints)[None] @ rows)[1])
        if not step.holds:
            return step
        if bound <= limit:
            return step._replace(radius=bound)
        return self._by_subset(M, interface.image(rows, W + shift), limit, step, bound)

    def _by_subset(self, M: Array, W: ConvexSet, limit: float, step: Step, bound: float) -> Step:
        """Where the bound and the search disagree, the general subset test can settle a proof."""
        ball = interface.ellipsoid_of(limit * np.eye(len(M)), np.zeros(len(M)))
        with suppress(UnsupportedError, TooLargeError):
            if interface.ellipsoid_of(M, np.zeros(len(M))) + W <= ball:
                return step
        raise UnsupportedError(
            f"There is neither a proof nor a counterexample for this W in {len(M)} dimensions: a "
            f"step takes the ellipsoid to between {step.radius:.9g} and {bound:.9g} times its "
            f"size. The test is exact for a polytope around W of up to {_MAX_VERTICES} vertices."
        )

    def _leaves_the_span(self, A: Array, W: ConvexSet, shift: Array) -> Step | None:
        """A step out of the plane of a flat ellipsoid, if there is one."""
        if not len(self._normals):
            return None
        normals = signed_axes(len(self._normals)) @ self._normals
        tilts = normals @ A @ self._factor
        pushes, points = interface.maximize(W, normals)
        heights = row_norms(tilts) + pushes + normals @ shift
        size = TOLERANCE * row_norms(self._factor) + ROUNDING * np.abs(self.center)
        terms = np.abs(A) @ (np.abs(self.center) + row_norms(self._factor)) + interface.magnitude(W)
        is_off = heights > np.abs(normals) @ (size + ROUNDING * terms)
        if not is_off.any():
            return None
        k = (heights * is_off / row_norms(normals)).argmax()
        u = tilts[k] / (np.linalg.norm(tilts[k]) or 1.0)
        return Step(False, np.inf, self._point(u), points[k])

    def _point(self, u: Array) -> Array:
        return np.asarray(self.center + sharp_product(self._factor, u[:, None])[:, 0])


def view_of(E: Ellipsoid) -> RoundView:
    """The coordinates of this ellipsoid."""
    return RoundView(interface.factor_of_ellipsoid(E), E.center)


def few_vertices(W: ConvexSet, most: float) -> Array | None:
    """The vertices of W, if it has any, and no more than `most`."""
    if interface.has_facets(W):
        with suppress(TooLargeError, MissingExtraError), size_limit(_MAX_VERTICES):
            corners = as_polytope(W, "W").vertices
            return corners if len(corners) <= most else None
    return None
