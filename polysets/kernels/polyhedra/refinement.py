"""The hull of a set known only by its support function, grown from the inside.

Each round asks for the support in the normal of every new facet, and adds the points that lie
beyond. The work follows the size of the answer, however many dimensions were projected away.
This is the convex hull method of Lassez and Lassez.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polysets.errors import NotConvergedError
from polysets.kernels.arrays import (
    Array,
    Generators,
    Halfspaces,
    Oracle,
    row_norms,
    signed_axes,
    unit_rows,
)
from polysets.kernels.limits import require_size, share_of_limit
from polysets.kernels.polyhedra.conversion import Description, describe
from polysets.kernels.polyhedra.hull import QUICK_DIM
from polysets.kernels.polyhedra.span import Span, find_span
from polysets.kernels.tolerances import FLAT, FLAT_HULL, ROUNDING

# A round about doubles the facets where it does not halve their gaps, so far fewer are needed.
_MAX_ROUNDS = 200

# Above four dimensions each of the many hulls is slow, so they get this share of the size limit.
_HIGH_SHARE = 0.2

# Given the present hull, how far beyond each of its facets the set may reach.
Allowance = Callable[[Description], Array]

# A point this far off a flat span is more than what was flattened.
_OFF_SPAN = 10 * FLAT_HULL

# The first directions in the plane, turned off the axes, along which edges often lie.
_FAN = 0.1 + np.arange(40) * np.pi / 20

# Normals that agree to this many decimals share one answer of the oracle.
_DECIMALS = 13

# A point within this many tolerances of a facet might be merged into it, and is not added.
_MERGED = 4


class Sandwich(NamedTuple):
    """A polytope inside the set, and the one around it that has the same facet normals."""

    inner: Description
    outer: Halfspaces


def spanning_generators(oracle: Oracle, magnitude: Array) -> tuple[Generators, Span]:
    """A few points and rays of a nonempty set that span its affine hull."""
    dim = len(magnitude)
    values, found = oracle(np.vstack([np.zeros(dim), signed_axes(dim)]))
    known = _extended(Generators.of(np.zeros((0, dim))), values, found)
    span = find_span(known, magnitude)
    # A round need not add a dimension: its points can show that an earlier, thin one was rounding.
    for _ in range(3 * dim):
        if span.dim == dim:
            break
        values, found = oracle(normals := np.vstack([span.normals, -span.normals]))
        larger = _extended(known, values, found)
        wider = find_span(larger, magnitude)
        heights = np.einsum("ij,ij->i", normals, found - span.center)[np.isfinite(values)]
        if wider.dim <= span.dim and (heights <= _OFF_SPAN).all():
            break
        known, span = larger, wider
    return known, span


def refine(oracle: Oracle, magnitude: Array, allowance: Allowance | None = None) -> Sandwich:
    """Grow the hull of a nonempty set until it is exact, or until it is within `allowance`."""
    known, span = spanning_generators(oracle, magnitude)
    if allowance is None and span.dim == 2:
        # Each round has a fixed cost, and a fan of directions saves the first two or three.
        fan = np.column_stack([np.cos(_FAN), np.sin(_FAN)]) @ span.to_round.T
        known = _extended(known, *oracle(fan))
    answers: dict[bytes, tuple[float, Array]] = {}
    added: set[bytes] = set()
    for _ in range(_MAX_ROUNDS):
        with share_of_limit(1.0 if span.dim <= QUICK_DIM else _HIGH_SHARE):
            inner = describe(known, magnitude)
            A, b, A_eq, b_eq = inner.halfspaces
            require_size(len(b), "facets")
        keys = [row.tobytes() for row in unit_rows(A * span.units).round(_DECIMALS) + 0.0]
        new = [k for k, key in enumerate(keys) if key not in answers]
        if new:
            for k, value, point in zip(new, *oracle(A[new]), strict=True):
                answers[keys[k]] = value - A[k] @ point, point
        # Rows with one key can differ in length, so only the point and its small gap carry over.
        found = np.array([answers[key][1] for key in keys]).reshape(A.shape)
        values = np.array([answers[key][0] for key in keys]) + np.einsum("ij,ij->i", A, found)
        limit = _MERGED * inner.span.tolerance * row_norms(A @ inner.span.from_round.T)
        limit += ROUNDING * (np.abs(A) @ magnitude)
        if allowance is not None:
            limit = np.maximum(limit, allowance(inner))
        beyond = np.isinf(values) | (np.einsum("ij,ij->i", A, found) - b > limit)
        beyond &= np.array([key not in added for key in keys], dtype=bool)
        added.update(keys[k] for k in np.flatnonzero(beyond))
        if not beyond.any():
            return Sandwich(inner, Halfspaces(A, np.maximum(b, values), A_eq, b_eq))
        known = _extended(inner.generators, values[beyond], found[beyond])
    raise NotConvergedError(
        f"The hull still grew after {_MAX_ROUNDS} rounds, with {len(b)} facets so far."
    )


def within_share(share: float) -> Allowance:
    """The allowance that keeps the outer polytope within `1 + share` times the inner one."""

    def allowance(inner: Description) -> Array:
        A, b, _, _ = inner.halfspaces
        return np.asarray(share * (b - A @ inner.span.center))

    return allowance


def within_distance(error: float) -> Allowance:
    """The allowance that puts both polytopes of a bounded set within `error` of it.

    If no facet moves out by more than a share s of its depth, the outer polytope lies in the inner
    one enlarged by 1 + s, so they differ by at most s times the inner one's radius.
    """

    def allowance(inner: Description) -> Array:
        radius = row_norms(inner.generators.points - inner.span.center).max()
        return within_share(error / max(radius, FLAT * error))(inner)

    return allowance


def _extended(known: Generators, values: Array, found: Array) -> Generators:
    is_ray = np.isinf(values)
    return Generators(
        np.vstack([known.points, found[~is_ray]]), np.vstack([known.rays, found[is_ray]])
    )
