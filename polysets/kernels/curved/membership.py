"""Membership in a set known only by its support function."""

import numpy as np

from polysets.kernels.arrays import Array, Oracle, blocks, row_norms, snapped, unit_rows
from polysets.kernels.curved.nearest import nearest_point
from polysets.kernels.polyhedra.refinement import refine, spanning_generators, within_share
from polysets.kernels.polyhedra.span import Span
from polysets.kernels.tolerances import FLAT, ROUNDING, TOLERANCE

# From this many points, in up to three dimensions, two polytopes settle most of them at once.
_WORTH_SANDWICH = 20


def contains_points(oracle: Oracle, magnitude: Array, points: Array) -> Array:
    """Which points lie in the nonempty set."""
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
        share = 0.1 / np.sqrt(len(points)) if span.dim == 3 else 1 / len(points)
        inner, outer = refine(round_oracle, np.ones(span.dim), within_share(share))
        inside &= satisfies(outer.A, outer.b + 2 * span.tolerance, y)
        doubtful = inside & ~satisfies(*inner.halfspaces.as_inequalities(), y)
    for k in np.flatnonzero(doubtful):
        nearest = nearest_point(round_oracle, y[k], span.points, span.tolerance)
        inside[k] = row_norms((nearest - y[k])[None])[0] <= span.tolerance
    return inside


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
