"""A control invariant set that is found with no listing, for many states."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from polysets.arguments import as_positive
from polysets.errors import (
    ArgumentError,
    NoInvariantSetError,
    NotConvergedError,
    SolverError,
    TooLargeError,
)
from polysets.invariant import gap
from polysets.invariant.controlled import held
from polysets.invariant.growth import Search, Trial
from polysets.invariant.limit_sets import has_no_rest
from polysets.invariant.plant import Plant, half_widths
from polysets.invariant.regulator import Regulator, regulator
from polysets.kernels.arrays import Array, Halfspaces
from polysets.sets import interface
from polysets.sets.convex_set import ConvexSet
from polysets.sets.polytope import Polytope

# Margins for a listed set, as shares of `rtol` times the plant's units. Slow plants need the last.
_MARGINS = (1e-2, 1e-4)

# A listed set is given this many steps.
_LISTED_STEPS = 500


def inner_control_invariant_set(
    A: ArrayLike,
    B: ArrayLike,
    X: ConvexSet | None,
    U: ConvexSet | None,
    W: ConvexSet | None = None,
    *,
    rtol: float = 0.01,
) -> Polytope:
    """A large set in `X` in which inputs in `U` can keep `x+ = A x + B u + w` for ever.

    It holds the states that have a plan to a steady state, and lists no facets, so it suits many
    states. `A` and `B` may be lists of matrices, for a plant anywhere in their hull at each step.

    The plans grow until the set's width is within `rtol` of an outer bound's, along the axes and a
    fixed spread of other directions. The set is invariant whether or not they get there: its `gap`
    is the largest share of the width that it may lack. An empty result proves that no state is
    safe. If no set is found and there is no such proof, it raises `NoInvariantSetError`.

    >>> import polysets as ps
    >>> unit = ps.Polytope.from_bounds(-1, 1)
    >>> S = ps.inner_control_invariant_set(2, 1, 5 * unit, unit, 0.25 * unit)
    >>> round(S.support([1]), 2), S.gap <= 0.01
    (0.75, True)
    """
    plant, rtol = Plant.of(A, B, X, U, W), as_positive(rtol, "rtol")
    if rtol >= 1:
        raise ArgumentError(f"rtol is a share of the width, so it must be below 1, not {rtol:g}.")
    nothing = interface.with_gap(Polytope.empty(plant.n), 0.0)
    if plant.X.is_empty or plant.U.is_empty or (plant.X.is_bounded and has_no_rest(plant)):
        return nothing
    around = regulator(plant, _steady_state(plant))
    # In few dimensions, a closer fit along the spread covers the directions in between.
    search = Search(around, rtol / 2 if 1 < plant.n <= gap.LISTED_UP_TO else rtol)
    trial = search.best()
    if trial.region is None and gap.is_void(search.outer):
        return nothing
    found = None
    if trial.region is not None:
        found = interface.with_gap(
            _as_set(around, trial.region.system), gap.gap_of(trial.supports, search.outer)
        )
    is_short = gap.shortfalls(trial.supports, search.outer).max() > rtol
    if is_short and plant.n <= gap.LISTED_UP_TO and not plant.is_certain:
        found = _listed(around, search, trial, rtol) or found
    if found is None:
        raise _no_room(plant, trial)
    return found


def _steady_state(plant: Plant) -> Array:
    """A steady state and input of the middle model, as deep inside X and U as may be."""
    if plant.is_symmetric:
        return np.zeros(plant.n + plant.m)
    region = plant.steady_states(*plant.mean_model, plant.drift)
    if region is None:
        raise NoInvariantSetError(
            "X and U hold no steady state"
            + (" under the middle of W" if plant.drift.any() else "")
            + ", and this set is built around one. Widen them, or use "
            "maximal_control_invariant_set, which also finds states that are safe only in motion."
        )
    return region.frame.origin[: plant.n + plant.m]


def _as_set(around: Regulator, rows: Halfspaces) -> Polytope:
    """The plans' first states. The first rows are X's, which go in as they were given."""
    G, h, _, _ = around.chart.off_chart(rows)
    F, g = around.chart.plant.X.inequalities()
    G[: len(g)], h[: len(g)] = np.pad(F, ((0, 0), (0, G.shape[1] - F.shape[1]))), g
    return interface.projection_of(Halfspaces.of(G, h), F.shape[1])


def _listed(around: Regulator, search: Search, trial: Trial, rtol: float) -> Polytope | None:
    """The listed set with a small margin, if it is quickly found and larger than the plans' set."""
    chart = around.chart
    plant, directions = chart.plant, gap.both_ways(search.directions @ chart.to_y, False)

    def supports(S: Polytope) -> Array:
        return gap.as_pairs(S.support(directions) - directions @ chart.origin[: plant.n], False)

    with suppress(TooLargeError, SolverError), gap.little_listing():
        try:
            largest = held(plant, False, None, _LISTED_STEPS, False)
        except NotConvergedError as error:
            largest = error.last
        if largest.is_empty:
            return interface.with_gap(largest, 0.0)
        search.outer = np.minimum(search.outer, supports(largest))
    return None


def _no_room(plant: Plant, trial: Trial) -> NoInvariantSetError:
    causes = ["W"] * (plant.W is not None) + ["the spread of the models"] * (len(plant.models) > 1)
    if not causes or not np.isfinite(trial.crowding):
        return NoInvariantSetError("No plan")
    return NoInvariantSetError(
        f"No safe set was found: {' and '.join(causes)} leaves no room. The best feedback found "
        f"needs {trial.crowding:.3g} times the room between a steady state and a row of X or U."
    )
