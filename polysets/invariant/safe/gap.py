"""How much of an outer bound's width an inner set lacks, along a fixed spread of directions."""

from contextlib import AbstractContextManager, suppress

import numpy as np

from polysets.errors import SolverError
from polysets.invariant.safe.foresight import Foresight
from polysets.kernels.arrays import Array, unit_rows
from polysets.kernels.limits import share_of_limit
from polysets.kernels.polyhedra.region import Region

# The directions besides the axes. A plane or a space can be covered well, at little cost.
_SPREAD = {1: 0, 2: 14, 3: 21}
_SPREAD_ABOVE = 8

# Outer bounds are found for this many of the models at most, spread over their list.
_MODELS_TRIED = 4

# Up to this many states, a listed set is tried where plans fall short, within this share of the
# size limit.
LISTED_UP_TO, _LISTING_SHARE = 3, 0.05

# In the plant's units, a width below this is that of a flat set, and mere rounding.
_BLUR = 1e-9

# Outer bounds that cross by this share are no rounding: the set is empty.
_CROSSED = 100 * _BLUR


def spread_of(*metrics: Array) -> Array:
    """The axes and further directions, shared among square matrices that make the set round."""
    dim = len(metrics[0])
    count = _SPREAD.get(dim, _SPREAD_ABOVE)
    spread = unit_rows(np.random.default_rng(0).normal(size=(count, dim)))
    if dim == 2:
        angles = (np.arange(count) + 0.5) * np.pi / count
        spread = np.column_stack([np.cos(angles), np.sin(angles)])
    turns = [spread[k :: len(metrics)] @ metric for k, metric in enumerate(metrics)]
    return np.vstack([metrics[0], *turns])


def both_ways(directions: Array, is_symmetric: bool) -> Array:
    """The directions whose supports give the widths along these."""
    return directions if is_symmetric else np.vstack([directions, -directions])


def as_pairs(values: Array, is_symmetric: bool) -> Array:
    """The supports of `both_ways`, as one row (forth, back) for each direction."""
    return np.column_stack([values, values]) if is_symmetric else values.reshape(2, -1).T


def supports(region: Region | None, directions: Array, is_symmetric: bool) -> Array:
    """`as_pairs` for the projection of a region on its first variables."""
    if region is None:
        return np.full((len(directions), 2), -np.inf)
    rows = both_ways(directions, is_symmetric)
    rows = np.pad(rows, ((0, 0), (0, region.system.A.shape[1] - rows.shape[1])))
    return as_pairs(region.maximize(rows)[0], is_symmetric)


def outer_supports(plans: list[Foresight], directions: Array, is_symmetric: bool) -> Array:
    """`as_pairs` for the least of these outer bounds. One that no solver can find is left out."""
    rows = both_ways(directions, is_symmetric)
    least = np.full(len(rows), np.inf)
    for plan in plans:
        with suppress(SolverError):
            least = np.minimum(least, plan.reach(rows))
    return as_pairs(least, is_symmetric)


def shortfalls(inner: Array, outer: Array) -> Array:
    """The share of the outer width that is lacking, where the outer bound is finite.

    If that has an end on one side only, the width is the inner set's, or else 2 units.
    """
    if np.isneginf(inner).any():
        return np.ones(len(inner))
    is_finite = np.isfinite(outer) & np.isfinite(inner)
    lacking = np.subtract(outer, inner, out=np.zeros(inner.shape), where=is_finite).sum(axis=1)
    widths = np.where(is_finite, outer, inner).sum(axis=1)
    widths = np.where(np.isfinite(widths), widths, 2.0)
    return np.asarray(np.clip(lacking / np.maximum(widths, _BLUR), 0.0, 1.0))


def gap_of(inner: Array, outer: Array) -> float:
    """The largest shortfall, and inf if only the inner set has an end in some direction."""
    if (np.isposinf(outer) & ~np.isposinf(inner)).any():
        return np.inf
    return float(shortfalls(inner, outer).max())


def is_void(outer: Array) -> bool:
    """Whether these outer bounds contradict each other, so that the set is empty."""
    if np.isneginf(outer).any():
        return True
    finite = outer[np.isfinite(outer).all(axis=1)]
    return bool((finite.sum(axis=1) < -_CROSSED * (1 + np.abs(finite).sum(axis=1))).any())


def some_of(models: list[tuple[Array, Array]]) -> list[tuple[Array, Array]]:
    """The models that outer bounds are found for."""
    picks = np.linspace(0, len(models) - 1, min(len(models), _MODELS_TRIED))
    return [models[round(k)] for k in picks]


def little_listing() -> AbstractContextManager[None]:
    """The size limit for a listed set that is only worth a try."""
    return share_of_limit(_LISTING_SHARE)
