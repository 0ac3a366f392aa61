"""Volume and centroid by recursion over faces, for polytopes whose triangulation is too large.

A face is the union of the pyramids from its first vertex to those of its facets that miss it. Each
face is measured once, so a 10-cube needs a thousand of them where it has millions of simplices.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from polysets.kernels.arrays import Array, row_norms
from polysets.kernels.limits import require_size
from polysets.kernels.polyhedra.span import Span

# Each face costs far more than a simplex does.
_FACE_SHARE = 0.1


class _Face(NamedTuple):
    volume: float
    centroid: Array
    basis: Array


def measure_by_faces(span: Span, A: Array, b: Array) -> tuple[float, Array]:
    """The volume and centroid, in the span's coordinates, of its points' hull with these facets."""
    points = span.points
    require_size(len(points) * 2 ** (span.dim / 3), "faces to measure it", share=_FACE_SHARE)
    normals = A @ span.from_round.T
    touches = (
        normals @ points.T
        >= (b - A @ span.center - 10 * span.tolerance * row_norms(normals))[:, None]
    )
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
        volume, moment, basis = 0.0, np.zeros(span.dim), points[:0]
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
