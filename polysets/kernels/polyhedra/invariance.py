"""Whether one step keeps a set of inequalities inside itself, by a multiplier for each row."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from polysets.errors import SolverError
from polysets.kernels.arrays import (
    Array,
    Halfspaces,
    nonzero,
    product,
    row_norms,
    signed_axes,
    unit_rows,
)
from polysets.kernels.dynamics.compensated import sharp_product
from polysets.kernels.dynamics.loop import suited
from polysets.kernels.dynamics.similarity import drift, sharp_chain, step_rounding
from polysets.kernels.lazy import cached_property
from polysets.kernels.polyhedra.region import Region
from polysets.kernels.solvers import lp
from polysets.kernels.tolerances import TOLERANCE

# Up to this many rows, each gets a linear program. Past it, only those do that no single other row
# proves, in batches that double from the second number to the first.
_FEW_ROWS, _FIRST_BATCH = 500, 8

# A set whose length is this many times its tilted width is examined in its own coordinates.
_THIN = 1e3

# Unit rows farther apart than this are not one row and its rounding.
_SAME_ROW = 1e-4


class RowVerdict(NamedTuple):
    """The least distance to a row, with the multipliers, or a row and a state that breaks it."""

    margin: float
    multipliers: sparse.csr_array | None
    row: int = 0
    state: Array | None = None


class RowProver:
    """Examines steps of the nonempty set `F x <= g`, as `x = origin + basis y` if it is thin."""

    def __init__(self, region: Region, A: Array) -> None:
        self._F, self._g = region.system.A, region.system.b
        self._lengths = nonzero(row_norms(self._F))
        self._region, self._origin, self._basis = _rounded(region, A)

    def examine(self, A: Array, push: Array, push_terms: Array) -> RowVerdict:
        """The verdict on `F A x + push <= g`. `push_terms` is the size of the numbers in `push`."""
        region, rounding = self._region, np.zeros(len(push))
        G, h, _, _ = region.system
        if self._basis is None:
            pulled = product(G, A)
        else:
            pulled = sharp_chain(self._F, A, self._basis)
            push = push + sharp_product(self._F, drift(A, self._origin)[:, None])[:, 0]
            magnitude = np.abs(self._origin) + np.abs(self._basis) @ region.magnitude
            rounding = step_rounding(self._F, A, magnitude, row_norms(G @ region.frame.basis))
        # The multipliers are only as good as their programs, whose errors grow with the whole set.
        blur = TOLERANCE * np.abs(G @ region.frame.basis) @ self._extent

        L = self._single_rows(pulled)
        slack = self._slack(L, pulled, h - push, slice(None))
        proved = -rounding - region.tolerance(G, np.abs(h) + np.abs(push) + L @ np.abs(h))
        is_open = (slack < proved) | (np.diff(L.indptr) == 0)
        L = sparse.csr_array(sparse.diags_array(1.0 * ~is_open) @ L)
        is_undecided = False
        for k in _batches(np.flatnonzero(is_open), slack / self._lengths):
            reach, states, found = region.multipliers(pulled[k])
            if np.isinf(reach).any():
                row = k[reach.argmax()]
                far = self._far_along(states[reach.argmax()], pulled[row], h[row] - push[row], row)
                return RowVerdict(-np.inf, None, int(row), far)
            found = _with_equalities(region, found, pulled[k])
            slack[k] = self._slack(found, pulled[k], h - push, k)
            moved = np.abs(pulled[k]) if self._basis is not None else np.abs(G[k]) @ np.abs(A)
            terms = np.abs(h[k]) + (moved * np.abs(states)).sum(axis=1) + push_terms[k]
            tolerance = region.tolerance(G[k], terms + found @ np.abs(h)) + rounding[k]
            excess = (pulled[k] * states).sum(axis=1) + push[k] - h[k]
            if (excess > tolerance).any():
                worst = (excess * (excess > tolerance) / self._lengths[k]).argmax()
                state = self._point(states[worst])
                return RowVerdict(self._least(slack, k), None, int(k[worst]), state)
            is_undecided |= bool((slack[k] < -tolerance - blur[k]).any())
            place = sparse.csr_array((np.ones(len(k)), (k, np.arange(len(k)))), (len(h), len(k)))
            L = L + place @ found
        margin = self._least(slack, np.arange(len(h)))
        if is_undecided:
            raise SolverError(
                "The set is too badly conditioned for either a proof or a counterexample: "
                f"its margin is about {margin:.3g}. Enlarge it slightly."
            )
        return RowVerdict(margin, sparse.csr_array(L))

    def _single_rows(self, pulled: Array) -> sparse.csr_array:
        """Multipliers for the pulled rows that are rows of the set, as most of a tube's are."""
        region, shape = self._region, (len(pulled), len(pulled))
        frame = region.frame
        if len(frame.h) <= _FEW_ROWS or not region.is_bounded or len(frame.equalities):
            return sparse.csr_array(shape)
        objectives = pulled @ frame.basis
        # Any near row will do, since its residual is charged. The nearest would be slow to find.
        gaps, twins = self._tree.query(unit_rows(objectives), eps=1, distance_upper_bound=_SAME_ROW)
        k = np.flatnonzero(np.isfinite(gaps))
        weights = row_norms(objectives[k]) / frame.norms[twins[k]]
        return sparse.csr_array((weights, (k, frame.rows[twins[k]])), shape)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._region.frame.G)

    @cached_property
    def _extent(self) -> Array:
        """How far the set reaches along each axis of its frame, leaving out where it has no end."""
        frame = self._region.frame
        if not len(frame.h):
            return np.zeros(frame.basis.shape[1])
        reach = lp.maximize(frame.G, frame.h, signed_axes(frame.G.shape[1])).values
        return np.asarray(np.where(np.isfinite(reach), reach, 0.0).reshape(2, -1).max(axis=0))

    def _slack(self, L: sparse.csr_array, pulled: Array, room: Array, k: Array | slice) -> Array:
        """What the multipliers leave of rows k, with their residual charged over the whole set."""
        (G, h, _, _), frame = self._region.system, self._region.frame
        residual = pulled - L @ G
        charge = residual @ frame.origin + np.abs(residual @ frame.basis) @ self._extent
        return np.asarray(room[k] - L @ h - charge)

    def _least(self, slack: Array, k: Array) -> float:
        k = k[self._F[k].any(axis=1)]
        return float((slack[k] / self._lengths[k]).min(initial=np.inf))

    def _far_along(self, ray: Array, pulled: Array, bound: float, row: int) -> Array:
        region = self._region
        origin = region.frame.origin
        room = abs(bound - pulled @ origin) + np.abs(region.system.A[row]) @ region.magnitude
        return self._point(origin + 2 * (room or self._lengths[row]) / (pulled @ ray) * ray)

    def _point(self, y: Array) -> Array:
        if self._basis is None:
            return y
        return np.asarray(self._origin + sharp_product(self._basis, y[:, None])[:, 0])


def _batches(pending: Array, slack: Array) -> Iterator[Array]:
    """The rows in growing batches, so that a large set is refuted after few programs.

    Those of least slack come first. A redundant row can look worse than it is, so rows drawn from
    all over take turns with them.
    """
    size = _FEW_ROWS if len(slack) <= _FEW_ROWS else _FIRST_BATCH
    by_slack = np.argsort(np.argsort(slack[pending], kind="stable"))
    by_chance = np.random.default_rng(0).permutation(len(pending))
    pending = pending[np.argsort(np.minimum(by_slack, by_chance), kind="stable")]
    while len(pending):
        yield np.sort(pending[:size])
        pending, size = pending[size:], min(2 * size, _FEW_ROWS)


def _rounded(region: Region, A: Array) -> tuple[Region, Array, Array | None]:
    """The same rows over coordinates in which a thin set is round, with their origin and basis.

    The sets of a loop far from normal are needles. Plain products lose their width, and the
    thinnest look flat until the loop's own coordinates show that they are not.
    """
    (F, g, _, _), frame, basis = region.system, region.frame, None
    if len(frame.equalities):
        with suppress(SolverError):
            loop = suited(A)
            basis = loop.basis if loop.is_stable and loop.mixes_axes else None
    elif region.is_bounded and region.corner is None:
        basis = frame.basis if np.linalg.cond(unit_rows(frame.basis)) > _THIN else None
    if basis is not None:
        h = sharp_product(np.column_stack([g, -F]), np.append(1.0, frame.origin)[:, None])[:, 0]
        own = Region.of(Halfspaces.of(sharp_product(F, basis), h))
        if own is not None and len(own.frame.equalities) < max(1, len(frame.equalities)):
            return own, frame.origin, basis
    return region, np.zeros(len(A)), None


def _with_equalities(region: Region, L: sparse.csr_array, pulled: Array) -> sparse.csr_array:
    """Add multipliers on the rows that make a flat set flat."""
    if not len(region.frame.equalities):
        return L
    F, g, _, _ = region.system
    terms = np.abs(g) + np.abs(F) @ region.magnitude
    is_tight = g - F @ region.frame.origin <= TOLERANCE * terms
    is_tight[region.frame.rows] = False
    tight = np.union1d(np.flatnonzero(is_tight & F.any(axis=1)), region.frame.equalities)
    units = nonzero(region.magnitude)
    norms = row_norms(F[tight] * units)
    rows = F[tight] * units / norms[:, None]
    extra = sparse.lil_array(L.shape)
    for k, residual in enumerate((pulled - L @ F) * units):
        size = np.abs(residual).max()
        if size:
            extra[k, tight] = size * lp.cone_weights(rows, residual / size) / norms
    return sparse.csr_array(L + extra)
