"""The inputs that keep one state inside a set."""

from __future__ import annotations

import itertools
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from polysets.arguments import as_vector
from polysets.errors import SolverError, TooLargeError
from polysets.invariant.safe.plant import Plant, rows_of
from polysets.kernels.arrays import Array, Halfspaces, row_norms
from polysets.kernels.dynamics.similarity import step_rounding
from polysets.kernels.limits import size_limit
from polysets.kernels.polyhedra import lifting
from polysets.kernels.polyhedra.region import Region
from polysets.kernels.tolerances import ROUNDING, TOLERANCE
from polysets.sets import interface
from polysets.sets.algebra import as_polytope
from polysets.sets.convex_set import ConvexSet
from polysets.sets.polytope import Polytope

# A projection is asked about each pair of a model and a vertex of W, up to this many pairs and this
# many helper variables in all.
_MOST_CASES, _MOST_HELPERS = 64, 600

# Where no input is left, rows give way by these multiples of the tolerance of `contains`. The last
# allows for a state that is itself that far out, and for its growth in one step.
_GIVE = (0.1, 10.0)

# For that tolerance, the set counts as at most this many times the size of the state.
_NEAR = 1e3


def admissible_inputs(
    A: ArrayLike,
    B: ArrayLike,
    S: ConvexSet,
    U: ConvexSet | None,
    x: ArrayLike,
    W: ConvexSet | None = None,
) -> Polytope:
    """The inputs in `U` for which `A x + B u + w` lies in `S`, whatever w in `W` does.

    `A` and `B` may be lists of matrices. The result is empty if there is no such input.

    A set that is held as a projection is not listed. The answer is then exact for up to 64 pairs of
    a model and a vertex of `W`. For a curved `W`, more pairs or a very large set, it is a part of
    the exact one, which is never empty inside `inner_control_invariant_set` of the same plant.

    >>> import polysets as ps
    >>> unit = ps.Polytope.from_bounds(-1, 1)
    >>> ps.admissible_inputs(2, 1, unit, unit, 0.5, 0.25 * unit).bounds()
    (array([-1.]), array([-0.25]))
    """
    plant = Plant.of(A, B, as_polytope(S, "S"), U, W, "S")
    x = as_vector(x, "x", plant.n)
    if plant.X.is_empty or plant.U.is_empty:
        return Polytope.empty(plant.m)
    lift = rows_of(plant.X)
    cases = _cases(plant, lift)
    if cases is None and len(lift.b_eq):
        # Helpers that x fixes cannot be chosen before the next state is known.
        lift = Halfspaces.of(*plant.X.inequalities())
    with suppress(SolverError):
        if not (inputs := _into(plant, lift, x, cases)).is_empty:
            return inputs
    # From the very boundary only one input may do, which rounding can hide.
    F, g = lift.as_inequalities()
    tolerance = _tolerance(plant, F, g, x)
    for share in _GIVE:
        with suppress(SolverError):
            inputs = _into(plant, Halfspaces.of(F, g + share * tolerance), x, cases)
            if not inputs.is_empty:
                return inputs
    return Polytope.empty(plant.m)


def _tolerance(plant: Plant, F: Array, g: Array, x: Array) -> Array:
    """How far the next state may miss each row. A distant bound must not blur a near one."""
    region = Region.of(Halfspaces.of(F, g))
    assert region is not None
    (A, _), (on_x, on_helpers) = plant.mean_model, np.hsplit(np.abs(F), [plant.n])
    size, helpers = np.split(region.magnitude, [plant.n])
    near = np.minimum(size, _NEAR * (np.abs(x) + np.abs(A) @ np.abs(x) + size.min()))
    local = TOLERANCE * on_x @ near + ROUNDING * (np.abs(g) + on_helpers @ helpers)
    whole = region.tolerance(F, np.abs(g) + np.abs(F) @ region.magnitude)
    blur = step_rounding(on_x, A, near, row_norms(F @ region.frame.basis))
    return np.asarray(np.minimum(whole, local) + blur)


def _cases(plant: Plant, lift: Halfspaces) -> Array | None:
    """The vertices of W, if each with each model can have helper variables of its own."""
    helpers = lift.A.shape[1] - plant.n
    if plant.W is None:
        pushes = np.zeros((1, plant.n))
    elif not helpers or not interface.has_facets(plant.W):
        return None
    else:
        try:
            with size_limit(_MOST_CASES * plant.n):
                pushes = as_polytope(plant.W, "W").vertices
        except TooLargeError:
            return None
    count = len(pushes) * len(plant.models)
    # The answers for a single input are intervals, and need not share one program.
    is_small = count <= _MOST_CASES and (plant.m == 1 or count * helpers <= _MOST_HELPERS)
    return pushes if helpers and (count == 1 or is_small) else None


def _into(plant: Plant, lift: Halfspaces, x: Array, pushes: Array | None) -> Polytope:
    """The inputs for these pushes, or with None for all of W and one choice of the helpers."""
    inputs = plant.U
    if pushes is not None:
        for (A, B), w in itertools.product(plant.models, pushes):
            inputs &= _projected(lifting.preimage(lift, B, A @ x + w), plant.m)
            if plant.m == 1 and inputs.is_empty:
                break
        return inputs
    F, g = lift.as_inequalities()
    eroded = Halfspaces.of(F, g - plant.push(F[:, : plant.n]))
    parts = [lifting.preimage(eroded, B, A @ x) for A, B in plant.models]
    rows = Halfspaces(*(np.concatenate(column) for column in zip(*parts, strict=True)))
    return inputs & _projected(rows, plant.m)


def _projected(rows: Halfspaces, dim: int) -> Polytope:
    """The set of the first variables. An interval is listed at once, by its two ends."""
    S = interface.projection_of(rows, dim)
    if dim > 1 or rows.A.shape[1] == 1:
        return S
    return Polytope.empty(1) if S.is_empty else Polytope.from_bounds(*np.sort(S.bounds(), axis=0))
