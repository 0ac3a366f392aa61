"""Membership in a set known only by its support function, and a box that fits it."""

from collections.abc import Callable

import numpy as np

from polysets.kernels.arrays import Array, Generators, Oracle, blocks, row_norms, snapped, unit_rows
from polysets.kernels.curved.nearest import nearest_point
from polysets.kernels.polyhedra.refinement import refine, spanning_generators, within_share
from polysets.kernels.polyhedra.span import Span, find_span
from polysets.kernels.tolerances import FLAT, ROUNDING, TOLERANCE

# From this many points, in up to three dimensions, two polytopes settle most of them at once.
_WORTH_SANDWICH = 20

# In space, their gap is this over the root of the number of points, which balances the two costs.
_SPACE_GAP = 0.1

# Each round of support points finds better axes. A few suffice even for a needle.
_ROUNDINGS = 3

# Given points of a set's affine hull and its span, which of them lie in the set.
Decider = Callable[[Array, Span], Array]


def contains_points(
    oracle: Oracle, magnitude: Array, points: Array, decide: Decider | None = None
) -> Array:
    """Which points lie in the nonempty set. `decide` replaces the search, for those in doubt."""
    _, span = spanning_generators(oracle, magnitude)
    if not magnitude.any():
        # A cone at the origin has no scale, so only each point's direction counts.
        points = unit_rows(points / span.units) * span.units
    offsets = points - span.center
    allowed = TOLERANCE * np.abs(span.normals) @ (span.units * span.from_round.any(axis=0))
    allowed = allowed + ROUNDING * (np.abs(points) + magnitude) @ np.abs(span.normals).T
    inside: Array = (np.abs(offsets @ span.normals.T) <= allowed).all(axis=1)
    if not span.dim:
        return inside
    y, round_oracle = offsets @ span.to_round, _in_span(oracle, span)
    doubtful = inside.copy()
    if span.dim <= 3 and len(points) >= _WORTH_SANDWICH:
        share = _SPACE_GAP / np.sqrt(len(points)) if span.dim == 3 else 1 / len(points)
        inner, outer = refine(round_oracle, np.ones(span.dim), within_share(share))
        inside &= satisfies(outer.A, outer.b + 2 * span.tolerance, y)
        doubtful = inside & ~satisfies(*inner.halfspaces.as_inequalities(), y)
    if decide is not None:
        inside[doubtful] = decide(points[doubtful], span)
        return inside
    for k in np.flatnonzero(doubtful):
        nearest = nearest_point(round_oracle, y[k], span.points, span.tolerance)
        inside[k] = row_norms((nearest - y[k])[None])[0] <= span.tolerance
    return inside


def round_axes(oracle: Oracle, magnitude: Array) -> tuple[Array, Array, Array]:
    """A skewed box around a bounded set, along axes in which the set is about round.

    It is `center + t @ axes` for `|t| <= 1`, and `t = normals @ (x - center)`.
    """
    known, span = spanning_generators(oracle, magnitude)
    points = known.points
    for _ in range(_ROUNDINGS):
        normals = span.to_round.T
        if not span.dim:
            return span.center, span.from_round, normals
        values, found = oracle(np.vstack([normals, -normals]))
        up, down = values.reshape(2, -1)
        middle, half = (up - down) / 2 - normals @ span.center, (up + down)[:, None] / 2
        box = span.center + middle @ span.from_round, half * span.from_round, normals / half
        points = np.vstack([points, found])
        span = find_span(Generators.of(points), magnitude)
    return box


def satisfies(A: Array, b: Array, points: Array) -> Array:
    """Which points meet `A x <= b` exactly."""
    if not len(b):
        return np.ones(len(points), dtype=bool)
    met = np.empty(len(points), dtype=bool)
    for block in blocks(len(points), len(b)):
        met[block] = (b[:, None] >= A @ points[block].T).all(axis=0)
    return met


def _in_span(oracle: Oracle, span: Span) -> Oracle:
    def round_oracle(directions: Array) -> tuple[Array, Array]:
        size = np.outer(row_norms(directions), row_norms(span.to_round))
        pulled = snapped(directions @ span.to_round.T, size, FLAT)
        values, found = oracle(pulled)
        found = found - np.isfinite(values)[:, None] * span.center
        return values - pulled @ span.center, found @ span.to_round

    return round_oracle
