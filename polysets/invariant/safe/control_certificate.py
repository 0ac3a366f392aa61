"""Proof that inputs can keep a polytope, or a state of it that they cannot keep."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from polysets.errors import SolverError, TooLargeError
from polysets.invariant.safe.plant import Plant
from polysets.invariant.safe.predecessors import Lister
from polysets.kernels.arrays import Array, Halfspaces, blocks, nonzero, product, row_norms
from polysets.kernels.dynamics.similarity import step_rounding
from polysets.kernels.limits import share_of_limit
from polysets.kernels.polyhedra.region import Region
from polysets.kernels.solvers import lp
from polysets.kernels.tolerances import LEVEL
from polysets.sets.algebra import as_polytope
from polysets.sets.convex_set import ConvexSet
from polysets.sets.polytope import Polytope

# Vertices may take this share of the size limit. Past it, facets are tried first.
_VERTEX_SHARE = 0.05

# A program finds an input to 1e-10 of what it had to correct, so a second one finishes the job.
_PASSES = 2

# A row with no terms at all is met exactly.
_TINY = 1e-300

# A counterexample on a ray is sought at this many distances, each this many times the last.
_FAR_TRIES, _FARTHER = 25, 4.0

# Vertices are tested in blocks this much smaller than usual, so a counterexample ends it early.
_EARLY = 50


@dataclass(frozen=True, eq=False)
class ControlCertificate:
    """The verdict of `certify_control_invariance`. It is true if the set can be kept.

    If not, `counterexample` is a state of the set for which every input can fail. If so, `inputs`
    is the proof: one row for each of `S.vertices`, and then one for each of `S.rays`. A state that
    is a weighted sum of those is kept by the same sum of the inputs. For a set of too many vertices
    the proof was made on its facets, and `inputs` is None.
    """

    holds: bool
    counterexample: Array | None
    inputs: Array | None = field(default=None, repr=False)

    def __bool__(self) -> bool:
        return self.holds


def certify_control_invariance(
    A: ArrayLike, B: ArrayLike, S: ConvexSet, U: ConvexSet | None, W: ConvexSet | None = None
) -> ControlCertificate:
    """Prove that inputs in `U` can keep `x+ = A x + B u + w` in `S`, or find a state they cannot.

    `S` is any polytope, whose facets this lists. `A` and `B` may be lists of matrices. The verdict
    is to the same tolerance as `contains`, and the empty set is invariant.

    >>> import polysets as ps
    >>> unit = ps.Polytope.from_bounds(-1, 1)
    >>> ps.certify_control_invariance(2, 1, unit, unit).holds
    True
    >>> ps.certify_control_invariance(2, 1, ps.Polytope.from_bounds(-1, 2), unit).counterexample
    array([2.])
    """
    plant = Plant.of(A, B, as_polytope(S, "S"), U, W, "S")
    if plant.X.is_empty:
        return ControlCertificate(True, None, np.zeros((0, plant.m)))
    if plant.U.is_empty:
        return ControlCertificate(False, plant.X.support_point(np.zeros(plant.n)))
    region = Region.of(Halfspaces.of(*plant.X.inequalities()))
    assert region is not None
    try:
        with share_of_limit(_VERTEX_SHARE):
            vertices = plant.X.vertices
    except TooLargeError:
        with suppress(TooLargeError):
            return _by_facets(plant, region)
        vertices = plant.X.vertices
    return _by_vertices(plant, region, vertices, plant.X.rays)


class _Step:
    """The search for inputs that bring states into a region, or directions into its rays."""

    def __init__(self, plant: Plant, region: Region, *, for_rays: bool) -> None:
        self._plant, self._region, self._for_rays = plant, region, for_rays
        F, g = region.system.A, region.system.b
        G, h = plant.U.inequalities()
        count = len(plant.models)
        self._F = np.tile(F, (count, 1))
        self._on_x = np.vstack([product(F, A) for A, _ in plant.models])
        self._on_u = np.vstack([product(F, B) for _, B in plant.models])
        self._room = np.tile(g - plant.push(F), count) * (not for_rays)
        self._G, self._h = G, h * (not for_rays)
        self._start = plant.U.support_point(np.zeros(plant.m)) * (not for_rays)
        widths = row_norms(F @ region.frame.basis)
        near = region if region.corner is None else region.corner.region
        blurs = [step_rounding(F, A, near.magnitude, widths) for A, _ in plant.models]
        self._blur = np.concatenate(blurs)
        self._units = nonzero(region.magnitude)
        self._g = np.tile(np.abs(g), count) * (not for_rays)

    def inputs(self, states: Array) -> tuple[Array, Array]:
        """For each state the best input, and how many times the tolerance it misses by."""
        inputs = np.tile(self._start, (len(states), 1))
        if not len(self._room):
            return inputs, np.zeros(len(states))
        for _ in range(_PASSES):
            excess, tolerance = self._excess(states, inputs)
            for k in np.flatnonzero((excess > tolerance / 2).any(axis=1)):
                inputs[k] += self._correction(inputs[k], excess[k], tolerance[k])
        excess, tolerance = self._excess(states, inputs)
        return inputs, (excess / tolerance).max(axis=1)

    def _excess(self, states: Array, inputs: Array) -> tuple[Array, Array]:
        excess = states @ self._on_x.T + inputs @ self._on_u.T - self._room
        terms = (
            self._g + np.abs(states) @ np.abs(self._on_x).T + np.abs(inputs) @ np.abs(self._on_u).T
        )
        if self._for_rays:
            size = np.abs(states / self._units).max(axis=1, initial=0.0)
            return excess, LEVEL * (terms + np.outer(size, np.abs(self._F) @ self._units)) + _TINY
        return excess, self._region.tolerance(self._F, terms) + self._blur + _TINY

    def _correction(self, u: Array, excess: Array, tolerance: Array) -> Array:
        """The change of input that makes the largest excess, in tolerances, least."""
        worst = (excess / tolerance).max()
        rows, slack = self._on_u / tolerance[:, None] / worst, 1 - excess / tolerance / worst
        units = 1 / nonzero(np.abs(rows).max(axis=0))
        table = np.block(
            [
                [rows * units, np.ones((len(rows), 1))],
                [self._G * units, np.zeros((len(self._G), 1))],
                [np.zeros(len(units)), 1.0],
            ]
        )
        offsets = np.concatenate([slack, np.maximum(self._h - self._G @ u, 0.0), [2.0]])
        norms = nonzero(row_norms(table))
        found = lp.maximize(table / norms[:, None], offsets / norms, table[-1:])
        return np.asarray(found.points[0, :-1] * units)


def _by_vertices(plant: Plant, region: Region, vertices: Array, rays: Array) -> ControlCertificate:
    proof = []
    step = _Step(plant, region, for_rays=False)
    for block in blocks(len(vertices), _EARLY * len(region.system.b) * len(plant.models)):
        inputs, misses = step.inputs(vertices[block])
        if misses.max() > 1:
            return ControlCertificate(False, vertices[block][misses.argmax()].copy())
        proof.append(inputs)
    along, misses = _Step(plant, region, for_rays=True).inputs(rays)
    if (misses <= 1).all():
        return ControlCertificate(True, None, np.vstack([*proof, along]))
    # Far enough along a ray that cannot be kept, the inputs run out.
    ray = rays[misses.argmax()]
    reach = (nonzero(region.magnitude)[ray != 0] / np.abs(ray[ray != 0])).min()
    states = vertices[0] + reach * _FARTHER ** np.arange(_FAR_TRIES)[:, None] * ray
    for state in states:
        if step.inputs(state[None])[1][0] > 1:
            return ControlCertificate(False, state)
    raise SolverError(
        "A ray of S leaves it by too little for either a proof or a counterexample. "
        "Intersect S with a box."
    )


def _by_facets(plant: Plant, region: Region) -> ControlCertificate:
    """List the states that can be kept one step, and see whether that leaves any out."""
    aim = plant.X if plant.W is None else plant.X - plant.W
    F, g = Lister(replace(plant, X=Polytope.whole_space(plant.n))).rows(aim).as_inequalities()
    reach, states = region.maximize(F)
    if np.isinf(reach).any():
        k = int(reach.argmax())
        room = abs(g[k] - F[k] @ region.frame.origin) + np.abs(F[k]) @ nonzero(region.magnitude)
        return ControlCertificate(
            False, region.frame.origin + 2 * room / (F[k] @ states[k]) * states[k]
        )
    states = states[reach > g]
    misses = _Step(plant, region, for_rays=False).inputs(states)[1]
    if (misses > 1).any():
        return ControlCertificate(False, states[misses.argmax()])
    return ControlCertificate(True, None)
