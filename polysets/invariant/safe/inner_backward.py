"""A set of states that can be steered into a target whatever happens, with nothing listed."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from polysets.arguments import as_count
from polysets.errors import NotConvergedError, SolverError, TooLargeError
from polysets.invariant.safe import gap
from polysets.invariant.safe.controlled import steered
from polysets.invariant.safe.plant import Plant, is_symmetric
from polysets.invariant.safe.target_plans import TargetPlans
from polysets.kernels.arrays import Array
from polysets.kernels.polyhedra.region import Region
from polysets.sets import interface
from polysets.sets.algebra import as_polytope
from polysets.sets.convex_set import ConvexSet
from polysets.sets.polytope import Polytope

# Other responses to a disturbance are tried until the gap is this small.
_CLOSE = 0.01

# Their factors on the price of the inputs and of the target, the likeliest first.
_RESPONSES = [
    (1, 1),
    (0.3, 1),
    (3, 1),
    (1, 10),
    (0.1, 1),
    (10, 10),
    (0.03, 1),
    (100, 100),
    (1e-3, 1),
]


def inner_backward_reachable_set(
    A: ArrayLike,
    B: ArrayLike,
    target: ConvexSet,
    U: ConvexSet | None,
    *,
    X: ConvexSet | None = None,
    W: ConvexSet | None = None,
    steps: int = 1,
) -> Polytope:
    """States that inputs in `U` can bring into `target` in exactly `steps` steps, despite `W`.

    It lies in `backward_reachable_set` of the same arguments, and is held as a projection, so many
    states and steps are no obstacle. `W` is any bounded set, and `A` and `B` may be lists of
    matrices. The result's `gap` is the largest share of the exact set's width that it may lack.
    It is empty with a gap of 0 if there is no such state, and with a gap of 1 if none was found.

    >>> import polysets as ps
    >>> unit = ps.Polytope.from_bounds(-1, 1)
    >>> S = ps.inner_backward_reachable_set(1, 1, unit, unit, W=0.1 * unit, steps=50)
    >>> round(S.support([1]), 6), S.gap < 0.01
    (46.0, True)
    """
    plant = Plant.of(A, B, X, U, W)
    target, steps = as_polytope(target, "target", plant.n), as_count(steps, "steps")
    if plant.is_certain or not steps or any(S.is_empty for S in (target, plant.X, plant.U)):
        return interface.with_gap(steered(plant, target, steps), 0.0)
    plans = TargetPlans(plant, target, steps)
    chart, n = plans.chart, plant.n
    is_even = plant.is_symmetric and is_symmetric(target)
    directions = gap.spread_of(np.diag(1 / plans.units[0])) @ chart.basis[:n, :n]
    bounds = [plans.foresight(model) for model in gap.some_of(plant.models)]
    outer = gap.outer_supports(bounds, directions, is_even)
    if gap.is_void(outer):
        return interface.with_gap(Polytope.empty(n), 0.0)

    best: tuple[float, Region | None, Array] = (np.inf, None, outer)
    watched = np.arange(len(directions))
    for price, finish in _RESPONSES:
        region = Region.of(plans.robust_rows(plans.laws(chart.A, chart.B, price, finish)))
        trial = gap.supports(region, directions[watched], is_even)
        if region is None or gap.shortfalls(trial, outer[watched]).max() >= best[0]:
            continue
        inner = trial if len(trial) == len(outer) else gap.supports(region, directions, is_even)
        lacking = gap.shortfalls(inner, outer)
        if lacking.max() < best[0]:
            best, watched = (lacking.max(), region, inner), np.argsort(-lacking)[:2]
        if best[0] <= _CLOSE:
            break
    if best[0] > _CLOSE and n <= gap.LISTED_UP_TO:
        with suppress(TooLargeError, SolverError, NotConvergedError), gap.little_listing():
            return interface.with_gap(steered(plant, target, steps).reduce(), 0.0)
    if best[1] is None:
        return interface.with_gap(Polytope.empty(n), 1.0)
    return interface.with_gap(plans.as_set(best[1].system), gap.gap_of(best[2], outer))
