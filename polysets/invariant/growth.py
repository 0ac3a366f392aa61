"""The search for a shape of plan whose safe set comes close to an outer bound."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from polysets.errors import SolverError
from polysets.invariant import gap
from polysets.invariant.foresight import Course, Foresight
from polysets.invariant.regulator import Regulator
from polysets.invariant.safe_plans import SafePlans, Shape
from polysets.kernels.arrays import Array
from polysets.kernels.dynamics.plans import Stage, optimal_laws
from polysets.kernels.dynamics.stable import spectral_radius
from polysets.kernels.limits import current_limit
from polysets.kernels.polyhedra.region import Region

_FIRST_NODES, _GROWTH = 8, 1.5

# A plan may have this share of the size limit as variables, and this many as entries in its rows.
_VARIABLES, _ENTRIES = 4e-4, 6.0

# Longer strides are tried once a plan has this many nodes. One that lacks a ray grows this far.
_LONG = 48

# A step of the search that closes less than this share of the gap has gained nothing.
_GAIN = 0.05

# The search ends after this many steps in a row with no gain, or this many in all.
_PATIENCE, _MAX_ROUNDS = 2, 60

# Shapes are compared along this many of the directions that lack most.
_WATCHED = 3

# Those are chosen anew at most this often.
_MAX_WATCHES = 8


class Trial(NamedTuple):
    """The safe set of one shape, and its supports so far, which are NaN where not yet known.

    `crowding` is the largest share of a row's room that the uncertainty takes.
    """

    shape: Shape
    region: Region | None
    crowding: float
    supports: Array


class Search:
    """Grows plans, and tightens the outer bound along with them."""

    def __init__(self, regulator: Regulator, rtol: float) -> None:
        self._regulator, self._plans, self._rtol = regulator, SafePlans(regulator), rtol
        chart, n = regulator.chart, len(regulator.chart.A)
        self.is_even = chart.plant.is_symmetric and not chart.origin.any()
        metrics = [np.diag(1 / chart.plant.units()[0]) @ chart.basis[:n, :n]]
        if n <= gap.LISTED_UP_TO:
            metrics.append(np.linalg.qr(regulator.ending.rows, mode="r"))
        self.directions = gap.spread_of(*metrics)
        self.outer = np.full((len(self.directions), 2), np.inf)
        self._everything = np.arange(len(self.directions))
        self._bounds: dict[tuple[int, float], tuple[list[Foresight], Array]] = {}
        self._seen: set[Shape] = set()

    def best(self) -> Trial:
        """The first plan within `rtol`, or else the best one found, with all its supports."""
        trial = self._trial(Shape(_FIRST_NODES, self._regulator.ending.stride, 0))
        watched = np.zeros(0, dtype=int)
        for _ in range(_MAX_WATCHES):
            lacking = self._lack(trial, self._everything)
            worst = np.argsort(-lacking, kind="stable")[:_WATCHED]
            if trial.region is None:
                worst = self._everything[-_WATCHED:]
            if self._is_done(trial, self._everything) or np.isin(worst[0], watched):
                return trial
            watched = worst
            trial = self._improved(trial, watched)
        self._lack(trial, self._everything)
        return trial

    def _improved(self, best: Trial, watched: Array) -> Trial:
        """Go from shape to shape until these directions are done, or nothing gains any more."""
        trial, idle = best, 0
        for _ in range(_MAX_ROUNDS):
            if self._is_done(best, watched) or idle > _PATIENCE:
                break
            before, following = self._score(best, watched), None
            for shapes in (self._larger(trial.shape), self._repriced(trial.shape)):
                rivals = [self._trial(shape) for shape in shapes if shape not in self._seen]
                if not rivals:
                    continue
                rival = min(rivals, key=lambda rival: self._score(rival, watched, alone=True))
                following, after = following or rival, self._score(rival, watched)
                is_enough = self._lack(rival, watched).max() <= self._rtol
                if is_enough or before - after > _GAIN * min(before, abs(1 - before)):
                    following = best = rival
                    break
            if following is None:
                break
            trial, idle = following, 0 if following is best else idle + 1
        return best

    def _is_done(self, trial: Trial, places: Array) -> bool:
        if self._lack(trial, places).max() > self._rtol:
            return gap.is_void(self.outer)
        lacks_a_ray = (np.isposinf(self.outer) & np.isfinite(trial.supports)).any()
        return trial.shape.nodes >= _LONG or not lacks_a_ray or self._is_full(trial.shape)

    def _larger(self, shape: Shape) -> Iterator[Shape]:
        nodes, stride, _ = shape
        if not self._is_full(shape):
            yield shape._replace(nodes=min(round(_GROWTH * nodes), self._most_nodes))
        if stride > 1 and _GROWTH * nodes <= self._most_nodes:
            more = min(2 * nodes, self._most_nodes)
            yield shape._replace(nodes=more, stride=max(1.0, stride * nodes / more))
        is_long = stride > 1 or nodes >= min(_LONG, self._most_nodes)
        if is_long and 2 * stride <= self._regulator.longest_stride:
            yield shape._replace(stride=2 * stride)

    def _repriced(self, shape: Shape) -> Iterator[Shape]:
        if not self._regulator.chart.plant.is_certain:
            yield from (shape._replace(price=shape.price + step) for step in (-1, 1))

    @cached_property
    def _most_nodes(self) -> int:
        choices, rows = self._plans.choices, self._plans.rows_per_node
        most = min(
            _VARIABLES * current_limit(), np.sqrt(_ENTRIES * current_limit() * choices / rows)
        )
        return max(_FIRST_NODES, int(most / choices))

    def _is_full(self, shape: Shape) -> bool:
        return shape.nodes >= self._most_nodes

    def _trial(self, shape: Shape) -> Trial:
        """A shape whose numbers defeat the solvers counts as one with no set."""
        self._seen.add(shape)
        region, crowding = None, np.inf
        with suppress(SolverError):
            if (response := self._plans.response(shape)) is not None:
                crowding = float(response.shares.max())
                region = Region.of(self._plans.rows(response))
        return Trial(shape, region, crowding, np.full(self.outer.shape, np.nan))

    def _score(self, trial: Trial, places: Array, *, alone: bool = False) -> float:
        """Less is better. A shape may be judged `alone`, by the outer bound of its own length."""
        lacking = self._lack(trial, places)
        if trial.region is None:
            return 1 + trial.crowding
        if alone:
            lacking = gap.shortfalls(trial.supports[places], self._bound(trial.shape, places))
        return float(lacking.mean())

    def _lack(self, trial: Trial, places: Array) -> Array:
        """The shortfalls along these directions. The outer bound is tightened where they matter."""
        if len(new := places[np.isnan(trial.supports[places, 0])]):
            trial.supports[new] = gap.supports(trial.region, self.directions[new], self.is_even)
        inner = trial.supports[places]
        is_open = gap.shortfalls(inner, self.outer[places]) > self._rtol
        is_open |= (np.isposinf(self.outer[places]) & ~np.isposinf(inner)).any(axis=1)
        self._bound(trial.shape, places[is_open])
        return gap.shortfalls(inner, self.outer[places])

    def _bound(self, shape: Shape, places: Array) -> Array:
        """The outer bound from plans of this length."""
        if not len(places):
            return self.outer[places]
        if shape[:2] not in self._bounds:
            models = gap.some_of(self._regulator.chart.plant.models)
            strides = self._plans.strides(shape)
            plans = [staying(self._regulator, model, strides) for model in models]
            self._bounds[shape[:2]] = plans, np.full(self.outer.shape, np.nan)
        plans, known = self._bounds[shape[:2]]
        if len(new := places[np.isnan(known[places, 0])]):
            known[new] = gap.outer_supports(plans, self.directions[new], self.is_even)
            self.outer[new] = np.minimum(self.outer[new], known[new])
        return np.asarray(known[places])


def staying(regulator: Regulator, model: tuple[Array, Array], strides: Array) -> Foresight:
    """Plans that only stay in X and U, for about as long as these strides last.

    Averages of a trajectory, with weights that fall geometrically, stay in X and U as well, and
    obey the implicit step `z+ = z + h ((A - I) z+ + B v)`. That stands in for a long stride. The
    averages exist if X is bounded, or if U is and the weights fall faster than the plant grows.
    """
    chart, plant = regulator.chart, regulator.chart.plant
    A, B, drift = chart.model(*model)
    identity = np.eye(len(A))
    if plant.X.is_bounded or plant.U.is_bounded:
        strides = np.minimum(strides, 0.5 / max(spectral_radius(A) - 1, np.finfo(float).eps))
    else:
        strides = np.ones(len(strides))
    X, U = regulator.constraints
    on_state, on_input = regulator.weights
    stages, entries = [], []
    for h in strides:
        entry = h * np.linalg.inv(identity - h * (A - identity)) if h > 1 else identity
        a, root = entry / h if h > 1 else A, max(h, 1.0) ** 0.5
        stages.append(Stage(a, entry @ B, root * on_state, root * on_input))
        entries.append(entry)
    course = Course(optimal_laws(stages, on_state), entries, [X] * (len(strides) + 1), U)
    return Foresight(chart, course, drift, is_averaged=bool(strides.max() > 1))
