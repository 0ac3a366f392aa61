"""Facets, vertices and volume of a sum of centred segments, which are the rows of `G`."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from polysets.kernels.arrays import (
    Array,
    Generators,
    distinct_rows,
    nonzero,
    row_norms,
    snapped,
    unit_rows,
)
from polysets.kernels.limits import require_size
from polysets.kernels.polyhedra.conversion import extreme_generators
from polysets.kernels.polyhedra.span import find_span
from polysets.kernels.tolerances import TOLERANCE

# For estimates: generators this short are left out, those that agree to so many decimals are one,
# and so many random choices of them are tried.
_NEGLIGIBLE, _ROUGH_DECIMALS, _TRIALS = 1e-6, 4, 64

# For facets: directions that agree to so many decimals are one. Generators span a plane only far
# above the tolerance at which one lies in it.
_DECIMALS, _SPANS, _IN_PLANE = 10, 100 * TOLERANCE, 10 * TOLERANCE

# Each vertex costs linear programs, so vertices get this share of the size limit.
_VERTEX_SHARE = 0.03

# The signs of a vertex are the bits of one integer.
_BITS = 62

# Counts are cut off here, short of overflow, and choices are made so many at a time.
_COUNTLESS, _BATCH = 10**200, 10_000


def volume(G: Array) -> float:
    """Each choice of `dim` generators spans one tile."""
    count, dim = G.shape
    tiles = (np.abs(np.linalg.det(G[rows])).sum() for rows in _choices(count, dim, "determinants"))
    return float(2.0**dim * sum(tiles))


def refuse_many_facets(G: Array, rank: int) -> None:
    """There are two facets for each choice of `rank - 1` directions in general position."""
    if rank <= 2:
        return
    edges = _directions(G, _NEGLIGIBLE, _ROUGH_DECIMALS)[0]
    rank = min(rank, edges.shape[1])
    if len(edges) > rank:
        picks = np.random.default_rng(0).random((_TRIALS, len(edges))).argsort(axis=1)[:, :rank]
        general = np.linalg.svd(edges[picks], compute_uv=False)[:, rank - 1] > _NEGLIGIBLE
        require_size(2 * _count(len(edges), rank - 1) * general.mean(), "facets")


def facet_normals(G: Array) -> Array | None:
    """The unit normals of each hyperplane that the generators span, or None if the set is flat."""
    edges, to_round = _directions(G, TOLERANCE, _DECIMALS)
    count, dim = edges.shape
    if dim < G.shape[1]:
        return None
    normals, patterns = [], []
    for rows in _choices(count, dim - 1, "choices of generators"):
        _, spread, axes = np.linalg.svd(edges[rows])
        normals.append(axes[spread[:, -1] > _SPANS, -1])
        patterns.append(np.packbits(np.abs(normals[-1] @ edges.T) < _IN_PLANE, axis=1))
    found = np.vstack(normals)[np.unique(np.vstack(patterns), axis=0, return_index=True)[1]]
    found = unit_rows(snapped(found @ to_round.T, row_norms(to_round)))
    return np.vstack([found, 0.0 - found])


def vertices(G: Array) -> Array:
    """Those of the facets in general position. Otherwise add one segment at a time, and prune."""
    edges, to_round = _directions(G, _NEGLIGIBLE, _ROUGH_DECIMALS) if G.any() else (G[:0], G)
    count, rank = edges.shape
    most = 2 * sum(_count(count - 1, k) for k in range(rank)) if count else 1
    require_size(most, "vertices", share=_VERTEX_SHARE)
    is_plain = rank > 1 and len(G) == count <= _BITS
    if is_plain and (signs := _signs(unit_rows(G @ to_round))) is not None:
        return np.asarray(signs @ G)
    points = np.zeros((1, G.shape[1]))
    for segment in G[np.argsort(-row_norms(G))]:
        both = np.vstack([points + segment, points - segment])
        points = extreme_generators(Generators.of(both)).points
    return points


def _signs(edges: Array) -> Array | None:
    """The sign of each unit generator at each vertex, or None if they are not in general position.

    A facet's normal fixes the signs of all but the generators that span it, which take any.
    """
    count, dim = edges.shape
    codes, free = [], np.array(list(itertools.product((0, 1), repeat=dim - 1)))
    for rows in _choices(count, dim - 1, "choices of generators"):
        _, spread, axes = np.linalg.svd(edges[rows])
        heights = axes[:, -1] @ edges.T
        is_clear = np.abs(heights) * spread[:, -1:] > TOLERANCE
        if (is_clear.sum(axis=1) != count - dim + 1).any():
            return None
        fixed = (is_clear & (heights > 0)) @ 2 ** np.arange(count)
        codes.append(np.unique(fixed[:, None] + 2**rows @ free.T))
    found = np.concatenate(codes)
    found = np.union1d(found, 2**count - 1 - found)
    return np.asarray(2.0 * (found[:, None] >> np.arange(count) & 1) - 1)


def _directions(G: Array, shortest: float, decimals: int) -> tuple[Array, Array]:
    """The distinct unit directions of the generators in round coordinates, and the map to those."""
    to_round = find_span(Generators.of(np.vstack([G, -G]))).to_round
    edges = G @ to_round
    edges = unit_rows(edges[row_norms(edges) > shortest])
    edges *= nonzero(np.sign(edges @ np.cos(np.arange(edges.shape[1]))))[:, None]
    return edges[distinct_rows(edges.round(decimals))[0]], to_round


def _count(count: int, size: int) -> float:
    return float(min(math.comb(count, size), _COUNTLESS))


def _choices(count: int, size: int, what: str) -> Iterator[Array]:
    """Batches of rows of `size` indices."""
    require_size(_count(count, size), what)
    choices = itertools.combinations(range(count), size)
    while batch := list(itertools.islice(choices, _BATCH)):
        yield np.array(batch)
