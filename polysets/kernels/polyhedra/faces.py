"""Volume and centroid by recursion over faces, for polytopes whose triangulation is too large.

A face is the union of the pyramids from its first vertex to those of its facets that miss it. Each
face is measured once, so a 10-cube needs a thousand of them where it has millions of simplices.

Where vertices lie almost but not quite on facets, no tolerance gives consistent faces. The facets
are then nudged until each vertex is on exactly `dim` of them, and the faces need no tolerance.
"""

import math
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import ConvexHull, QhullError

from polysets.errors import SolverError
from polysets.kernels.arrays import Array, distinct_rows, row_norms
from polysets.kernels.limits import current_limit, require_size
from polysets.kernels.polyhedra import workload
from polysets.kernels.polyhedra.span import Span
from polysets.kernels.tolerances import TOLERANCE

# Each face costs far more than a simplex does.
_FACE_SHARE = 0.1

# A vertex is plainly on a facet within the first many tolerances, and plainly off past the second.
_ON, _OFF = 0.1, 1e4

# Shares of their offsets by which facets are nudged. A larger one follows if the check fails.
_NUDGES = TOLERANCE * 10.0 ** np.arange(-1, 4)

# The facets' areas times their normals must cancel to this share.
_CLOSED = 100 * TOLERANCE

# A vertex of a face is only a few numbers in a table, so there may be this many times the limit.
_PAIR_SHARE, _PAIRS = 10.0, "vertices of faces to measure it"


class _Face(NamedTuple):
    volume: float
    centroid: Array
    basis: Array


def measure_by_faces(span: Span, A: Array, b: Array) -> tuple[float, Array]:
    """The volume and centroid, in the span's coordinates, of its points' hull with these facets."""
    points, normals = span.points, A @ span.from_round.T
    lengths = row_norms(normals)
    G, h = normals / lengths[:, None], (b - A @ span.center) / lengths
    if len(points) * 2 ** (span.dim / 3) <= _FACE_SHARE * current_limit():
        gaps = np.abs(h[:, None] - G @ points.T) / span.tolerance
        if not ((gaps > _ON) & (gaps < _OFF)).any():
            return _by_touching(points, gaps <= _ON)
    # Nudging splits each vertex that lies on more than `dim` facets.
    vertices = max(len(points), workload.estimate(G / h[:, None], 0.0).simplices)
    require_size(vertices * math.comb(span.dim, span.dim // 2), _PAIRS, share=_PAIR_SHARE)
    noise = np.random.default_rng(0).uniform(-1, 1, len(h))
    for nudge in _NUDGES:
        with suppress(QhullError, np.linalg.LinAlgError):
            if (found := _of_simple(G / (h * (1 + nudge * noise))[:, None])) is not None:
                return found
    raise SolverError(
        "The set has too many almost parallel facets to be measured. "
        "Estimate its volume or centroid from the points of bounding_box().sample(count) in it."
    )


def _of_simple(polar: Array) -> tuple[float, Array] | None:
    """The measures of `polar y <= 1`, with `dim` rows at each vertex. None if the check fails.

    A face is known by the sum of its rows' random tags. Its volume is kept divided by that of its
    rows' parallelotope, so that a pyramid's height is the plain slack of its apex (Lasserre).
    """
    dim = polar.shape[1]
    hull = ConvexHull(polar)
    bases = hull.simplices
    if len(distinct_rows(hull.equations)[0]) < len(bases):
        # Qhull has merged vertices, so the nudge was too small.
        return None
    vertices = np.linalg.solve(polar[bases], np.ones((len(bases), dim, 1)))[..., 0]
    tags = np.random.default_rng(0).integers(2**63, size=len(polar), dtype=np.uint64)
    # One entry for each vertex of each face, in order of the faces.
    vertex, face = np.arange(len(bases)), np.zeros(len(bases), dtype=int)
    keys, first, levels = np.zeros(1, dtype=np.uint64), np.zeros(1, dtype=int), []
    for depth in range(dim):
        apex = vertex[first]
        # The whole is measured from the origin, so that every facet is there for the check.
        apexes = vertices[apex] if depth else np.zeros((1, dim))
        misses = (bases[vertex][:, :, None] != bases[apex[face]][:, None]).all(axis=2) | (not depth)
        entry, place = np.nonzero(misses)
        require_size(len(entry), _PAIRS, share=_PAIR_SHARE)
        parent, vertex, row = face[entry], vertex[entry], bases[vertex[entry], place]
        keys, side = np.unique(keys[parent] + tags[row], return_inverse=True)
        link = np.unique(parent * len(keys) + side, return_index=True)[1]
        heights = 1 - np.einsum("ij,ij->i", polar[row[link]], apexes[parent[link]])
        levels.append((apexes, parent[link], side[link], heights, row[link]))
        pairs = np.sort(side * len(bases) + vertex)
        face, vertex = np.divmod(pairs[np.append(True, pairs[1:] != pairs[:-1])], len(bases))
        first = np.searchsorted(face, np.arange(len(keys)))
    volumes = 1 / np.abs(np.linalg.det(polar[bases[vertex[first]]]))
    moments = volumes[:, None] * vertices[vertex[first]]
    for k, (apexes, parent, side, heights, rows) in enumerate(levels[::-1], start=1):
        areas = volumes[side, None] * polar[rows]
        pyramids = sparse.csr_array((heights / k, (parent, side)), (len(apexes), len(volumes)))
        volumes = pyramids @ volumes
        moments = (volumes[:, None] * apexes + k * (pyramids @ moments)) / (k + 1)
    is_closed = np.abs(areas.sum(axis=0)).max() <= _CLOSED * np.abs(areas).sum()
    return (float(volumes[0]), moments[0] / volumes[0]) if is_closed else None


def _by_touching(points: Array, touches: Array) -> tuple[float, Array]:
    """The measures of the points' hull, given which of them lie on each facet."""
    # A face is a Python integer with one bit for each of its vertices.
    facets = [
        int.from_bytes(np.packbits(row, bitorder="little").tobytes(), "little") for row in touches
    ]

    @cache
    def measure(face: int) -> _Face:
        require_size(measure.cache_info().currsize, "faces to measure it", share=_FACE_SHARE)
        first = face & -face
        apex = points[first.bit_length() - 1]
        if face == first:
            return _Face(1.0, apex, points[:0])
        sides: list[int] = []
        for part in sorted({face & facet for facet in facets} - {face}, key=int.bit_count)[::-1]:
            if not any(part & side == part for side in sides):
                sides.append(part)
        volume, moment, basis = 0.0, np.zeros(len(apex)), points[:0]
        for base in (measure(side) for side in sides if not side & first):
            rise = apex - base.centroid
            rise = rise - rise @ base.basis.T @ base.basis
            height, dim = float(np.sqrt(rise @ rise)), len(base.basis) + 1
            pyramid = base.volume * height / dim
            if pyramid > volume:
                basis = np.vstack([base.basis, rise / height])
            volume += pyramid
            moment += pyramid * (apex + dim * base.centroid) / (dim + 1)
        return _Face(volume, moment / volume, basis)

    whole = measure((1 << len(points)) - 1)
    return whole.volume, whole.centroid
