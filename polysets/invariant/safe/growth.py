"""The search for a shape of plan whose safe set comes close to an outer bound."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from polysets.errors import SolverError
from polysets.invariant.safe import gap
from polysets.invariant.safe.foresight import Course, Foresight
from polysets.invariant.safe.limit_sets import limit_rows
from polysets.invariant.safe.regulator import Regulator
from polysets.invariant.safe.safe_plans import SafePlans, Shape
from polysets.kernels.arrays import Array
from polysets.kernels.dynamics.plans import Stage, optimal_laws
from polysets.kernels.dynamics.stable import spectral_radius
from polysets.kernels.lazy import cached_property
from polysets.kernels.limits import current_limit
from polysets.kernels.polyhedra.region import Region
from polysets.kernels.tolerances import EPS
from polysets.sets.convex_set import ConvexSet
from polysets.sets.polytope import Polytope

_FIRST_NODES, _GROWTH = 8, 1.5

# A plan may have this share of the size limit as variables, and this many as entries in its rows.
_VARIABLES, _ENTRIES = 4e-4, 6.0

# Longer strides are tried once a plan has this many nodes. One that lacks a ray grows this far.
_LONG = 48

# A step of the search that closes less than this share of the gap has gained nothing.
_GAIN = 0.05

# A move that leaves less than this share of the gap needs no rival.
_PLAIN_GAIN = 0.7

# Where it is cheap, the search aims at this share of `rtol`.
_CLOSER = 0.25

# While plans are short or give no set, this many steps in a row may gain nothing. The second number
# limits the steps in all.
_PATIENCE, _MAX_ROUNDS = 2, 60

# Uncertainty that takes this many times a row's room gets no such patience.
_HOPELESS = 1.5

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
        self._is_even = chart.plant.is_symmetric and not chart.origin.any()
        metrics = [np.diag(1 / chart.plant.units()[0]) @ chart.basis[:n, :n]]
        if n <= gap.LISTED_UP_TO:
            metrics.append(np.asarray(np.linalg.qr(regulator.ending.rows, mode="r")))
        self.directions = gap.spread_of(*metrics)
        self.outer = self.supports_of(chart.plant.X & Polytope(*limit_rows(chart.plant)))
        self._everything = np.arange(len(self.directions))
        self._bounds: dict[tuple[int, float], tuple[list[Foresight], Array]] = {}
        self._seen: set[Shape] = set()
        self._last_move = "longer"

    @cached_property
    def best(self) -> Trial:
        """The first plan within `rtol`, or else the best one found, with all its supports."""
        trial = self._trial(Shape(_FIRST_NODES, self._regulator.ending.stride, 0))
        watched, order = np.zeros(0, dtype=int), self._everything[::-1]
        for _ in range(_MAX_WATCHES):
            # While plans can still gain, a few directions that fall short are all that is needed.
            was_stuck = len(watched) and not self._is_done(trial, watched)
            for count in range(2 * _WATCHED, len(order) + 2 * _WATCHED, 2 * _WATCHED):
                lacking = self._lack(trial, order[:count])
                if not was_stuck and lacking.max() > self._aim(trial.shape):
                    break
            worst = order[np.argsort(-lacking, kind="stable")[:_WATCHED]]
            if self._is_done(trial, order[:count]) or (was_stuck and worst[0] in watched):
                break
            watched = worst
            trial = self._improved(trial, watched)
        self._lack(trial, self._everything)
        return trial

    def supports_of(self, S: ConvexSet) -> Array:
        """The supports of any set of states, in the form of a trial's."""
        chart = self._regulator.chart
        rows = gap.both_ways(self.directions @ chart.to_y, False)
        return gap.as_pairs(S.support(rows) - rows @ chart.origin[: S.dim], False)

    def _improved(self, best: Trial, watched: Array) -> Trial:
        """Go from shape to shape until these directions are done, or nothing gains any more."""
        trial, idle = best, 0
        for _ in range(_MAX_ROUNDS):
            is_hopeful = trial.shape.nodes < _LONG or best.region is None
            patience = _PATIENCE if is_hopeful and not _HOPELESS < best.crowding < np.inf else 0
            if self._is_done(best, watched) or idle > patience:
                break
            before, following = self._score(best, watched), None
            for moves in (self._larger(trial.shape), self._repriced(trial.shape)):
                if (rival := self._best_move(trial, dict(moves), watched)) is None:
                    continue
                following, after = following or rival, self._score(rival, watched)
                is_gain = before - after > _GAIN * min(before, abs(1 - before))
                if is_gain or self._lack(rival, watched).max() <= self._aim(rival.shape):
                    following = best = rival
                    break
            if following is None:
                break
            trial, idle = following, 0 if following is best else idle + 1
        return best

    def _best_move(self, trial: Trial, moves: dict[str, Shape], watched: Array) -> Trial | None:
        """The best new shape. The last kind of move goes first, and is taken if it gains much."""
        rivals, before = [], self._score(trial, watched, alone=True)
        for kind in sorted(moves, key=lambda kind: kind != self._last_move):
            if moves[kind] not in self._seen:
                rival = self._trial(moves[kind])
                rivals.append((self._score(rival, watched, alone=True), kind, rival))
                if rivals[-1][0] < min(before, 1.0) * _PLAIN_GAIN:
                    break
        if not rivals:
            return None
        _, self._last_move, rival = min(rivals, key=lambda rival: rival[0])
        return rival

    def _aim(self, shape: Shape) -> float:
        """In few dimensions, short plans aim closer, which covers the directions in between."""
        is_cheap = self.directions.shape[1] <= gap.LISTED_UP_TO and shape.nodes < _LONG
        return self._rtol * (_CLOSER if is_cheap else 1.0)

    def _is_done(self, trial: Trial, places: Array) -> bool:
        if self._lack(trial, places).max() > self._aim(trial.shape):
            return gap.is_void(self.outer)
        lacks_a_ray = (np.isposinf(self.outer) & np.isfinite(trial.supports)).any()
        return not lacks_a_ray or trial.shape.nodes >= min(_LONG, self._most_nodes)

    def _larger(self, shape: Shape) -> Iterator[tuple[str, Shape]]:
        nodes, stride, _ = shape
        if nodes < self._most_nodes:
            yield "longer", shape._replace(nodes=min(round(_GROWTH * nodes), self._most_nodes))
        if stride > 1 and _GROWTH * nodes <= self._most_nodes:
            more = min(2 * nodes, self._most_nodes)
            yield "finer", shape._replace(nodes=more, stride=max(1.0, stride * nodes / more))
        is_long = stride > 1 or nodes >= min(_LONG, self._most_nodes)
        if is_long and 2 * stride <= self._regulator.longest_stride:
            yield "coarser", shape._replace(stride=2 * stride)

    def _repriced(self, shape: Shape) -> Iterator[tuple[str, Shape]]:
        if not self._regulator.chart.plant.is_certain:
            yield "cheaper", shape._replace(price=shape.price - 1)
            yield "dearer", shape._replace(price=shape.price + 1)

    @cached_property
    def _most_nodes(self) -> int:
        choices, rows = self._plans.choices, self._plans.rows_per_node
        most = min(
            _VARIABLES * current_limit(), np.sqrt(_ENTRIES * current_limit() * choices / rows)
        )
        return max(_FIRST_NODES, int(most / choices))

    def _trial(self, shape: Shape) -> Trial:
        """A shape whose numbers defeat the solvers counts as one with no set."""
        self._seen.add(shape)
        region, crowding = None, np.inf
        with suppress(SolverError):
            if (response := self._plans.response(shape)) is not None:
                crowding = response.crowding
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
            trial.supports[new] = gap.supports(trial.region, self.directions[new], self._is_even)
        inner = trial.supports[places]
        is_open = gap.shortfalls(inner, self.outer[places]) > self._aim(trial.shape)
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
            known[new] = gap.outer_supports(plans, self.directions[new], self._is_even)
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
        strides = np.minimum(strides, 0.5 / max(spectral_radius(A) - 1, EPS))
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
