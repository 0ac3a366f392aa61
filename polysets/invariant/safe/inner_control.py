"""A control invariant set that is found with no listing, for many states."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from polysets.arguments import as_positive
from polysets.errors import (
    ArgumentError,
    NoInvariantSetError,
    PolysetsError,
    SolverError,
)
from polysets.invariant.maximal.polytope import maximal_invariant_set
from polysets.invariant.safe import gap
from polysets.invariant.safe.controlled import held
from polysets.invariant.safe.growth import Search, Trial
from polysets.invariant.safe.limit_sets import is_hopeless
from polysets.invariant.safe.plant import Plant
from polysets.invariant.safe.regulator import Regulator, regulator
from polysets.kernels.arrays import Array, Halfspaces
from polysets.kernels.dynamics import riccati
from polysets.kernels.limits import current_limit
from polysets.sets import interface
from polysets.sets.convex_set import ConvexSet
from polysets.sets.polytope import Polytope

# Margins for a listed set, as shares of `rtol` times the plant's units. Slow plants need the last.
_MARGINS = (1e-2, 1e-4)

# A bound that stands for none is put this many of the plant's units away.
_FAR = 1e5

# The set under one gain is given this many steps.
_LISTED_STEPS = 500

# Factors on the price of inputs, for gains that may suit all of a list of models.
_PRICES = (1.0, 0.1, 10.0)

# A safe set and its supports. With no set, only the outer bound has moved.
_Candidate = tuple[Polytope | None, Array]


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
    if plant.X.is_empty or plant.U.is_empty:
        return interface.with_gap(Polytope.empty(plant.n), 0.0)
    near, F, g = plant.near_and_far()
    if not len(g):
        return _grown(plant, rtol)
    # A huge bound is brought within reach of floating point, which errs on the safe side.
    loose = replace(plant, X=near)
    if is_hopeless(loose):
        return interface.with_gap(Polytope.empty(plant.n), 0.0)
    g = F @ _steady_state(loose)[: plant.n] + _FAR * np.abs(F) @ loose.units()[0]
    S = _grown(replace(plant, X=near & Polytope(F, g)), rtol)
    is_clear = not S.is_empty and (g - S.support(F) > _FAR / 2 * np.abs(F) @ loose.units()[0]).all()
    return S if is_clear or S.is_empty else interface.with_gap(S, np.inf)


def _grown(plant: Plant, rtol: float) -> Polytope:
    nothing = interface.with_gap(Polytope.empty(plant.n), 0.0)
    if is_hopeless(plant):
        return nothing
    if not len(plant.X.inequalities()[1]):
        return interface.with_gap(plant.X, 0.0)
    try:
        around = regulator(plant, _steady_state(plant))
    except NoInvariantSetError:
        if plant.n <= gap.LISTED_UP_TO and (largest := _listed_bound(plant)) and largest.is_empty:
            return nothing
        raise
    search = Search(around, rtol)
    stages = [_planned(search, around), _listed(search, around, rtol)]
    if len(plant.models) > 1 and plant.n <= 2 and around.ending.stride == 1:
        # Plans for many models are large, and polygons that settle in few steps are not.
        stages.reverse()
    found, inner, outer = None, np.full(search.outer.shape, -np.inf), search.outer
    for rival, reach in chain(*stages):
        if rival is None and gap.is_void(outer):
            return nothing
        lacking, rival_lacking = (gap.shortfalls(values, outer).max() for values in (inner, reach))
        if rival is not None and (found is None or rival_lacking < lacking):
            found, inner, lacking = rival, reach, rival_lacking
        if lacking <= rtol:
            break
    if found is None:
        raise _no_room(plant, search.best)
    return interface.with_gap(found, gap.gap_of(inner, outer))


def _planned(search: Search, around: Regulator) -> Iterator[_Candidate]:
    _, region, _, reach = search.best
    yield None if region is None else _as_set(around, region.system), reach


def _listed(search: Search, around: Regulator, rtol: float) -> Iterator[_Candidate]:
    """Listed sets, which need no linear response, bound on the mismatch or long strides."""
    plant = around.chart.plant
    if plant.n <= gap.LISTED_UP_TO and (largest := _listed_bound(plant)) is not None:
        np.minimum(search.outer, search.supports_of(largest), out=search.outer)
        yield None, np.full(search.outer.shape, -np.inf)
    for S in _listed_sets(around, rtol):
        yield S, search.supports_of(S)


def _steady_state(plant: Plant) -> Array:
    """A steady state and input of the middle model, as deep inside X and U as may be."""
    if plant.is_symmetric and not plant.drift.any():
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


def _quickly_held(plant: Plant, margins: Array | None) -> Polytope:
    return held(plant, margins, 1, current_limit())


def _listed_bound(plant: Plant) -> Polytope | None:
    """The maximal set, or the last of a few steps towards it."""
    try:
        with gap.little_listing():
            return _quickly_held(plant, None)
    except PolysetsError as error:
        return error.last if isinstance(error.last, Polytope) else None


def _listed_sets(around: Regulator, rtol: float) -> Iterator[Polytope]:
    """Nonempty control invariant sets that are quick to list."""
    plant = around.chart.plant
    searches = []
    if plant.n <= gap.LISTED_UP_TO:
        margins = [share * rtol * plant.units()[0] for share in _MARGINS]
        searches += [partial(_quickly_held, plant, margin) for margin in margins]
    if len(plant.models) > 1:
        searches += [partial(_under_one_gain, around, price) for price in _PRICES]
    for search in searches:
        with suppress(PolysetsError):
            with gap.little_listing():
                found = search()
            if not found.is_empty:
                yield found


def _under_one_gain(around: Regulator, price: float) -> Polytope:
    """The states that one LQ gain about the steady state keeps safe for every model."""
    chart, (on_y, on_v) = around.chart, around.weights
    plant, n = chart.plant, chart.plant.n
    K = riccati.lqr(chart.A, chart.B, on_y.T @ on_y, price**2 * on_v.T @ on_v)[0]
    K = chart.basis[n:, n:] @ K @ chart.to_y
    offset = chart.origin[n:] - K @ chart.origin[:n]
    pushes = Polytope.from_vertices([B @ offset for _, B in plant.models])
    return maximal_invariant_set(
        [A + B @ K for A, B in plant.models],
        plant.X & plant.U.preimage(K, offset),
        pushes if plant.W is None else pushes + plant.W,
        max_steps=_LISTED_STEPS,
    )


def _no_room(plant: Plant, trial: Trial) -> PolysetsError:
    causes = ["W"] * (plant.W is not None) + ["the spread of the models"] * (len(plant.models) > 1)
    if not causes or not np.isfinite(trial.crowding):
        return SolverError(
            "No plan for this plant kept enough digits to be trusted. Write it in other "
            "coordinates, such as its physical states, or change its sampling time."
        )
    cause = " with ".join(causes)
    return NoInvariantSetError(
        f"No safe set was found, because {cause} leaves no room: the best linear feedback found "
        f"takes {trial.crowding:.0%} of the way from a steady state to a row of X or U. Reduce "
        f"{' or '.join(causes)}, or widen X or U. maximal_control_invariant_set tries every "
        "feedback, if the states are few."
    )
