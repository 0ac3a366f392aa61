"""The exact sets of states that an input can steer or hold: x+ = A x + B u + w."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from polysets.arguments import as_count, as_vector
from polysets.errors import ArgumentError, NotConvergedError, SolverError, TooLargeError
from polysets.invariant.progress import progress_bar
from polysets.invariant.safe.limit_sets import is_hopeless, limit_rows, recedes
from polysets.invariant.safe.plant import Plant
from polysets.invariant.safe.predecessors import Lister, one_step
from polysets.invariant.safe.target_plans import TargetPlans
from polysets.kernels.arrays import Array, Halfspaces, largest_products
from polysets.kernels.limits import current_limit
from polysets.kernels.polyhedra import lifting
from polysets.kernels.polyhedra.redundancy import facet_rows, irredundant
from polysets.kernels.polyhedra.region import Region
from polysets.kernels.tolerances import FLAT, TINY
from polysets.sets import interface
from polysets.sets.algebra import as_polytope
from polysets.sets.convex_set import ConvexSet
from polysets.sets.polytope import Polytope

# With no `max_steps`, this many steps are taken. More follow while the work so far is within the
# size limit.
_LEAST_STEPS = 500

# The work of a step, of each edge of a bounded polygon, and of each facet of any other set.
_STEP_COST, _EDGE_COST, _FACET_COST = 100, 0.05, 30

# Rows are dropped at this share of the usual tolerance, below that at which they count as cuts.
_STRICT = 0.05

# A cut of this share of the tolerance is none, so that the result passes later checks.
_NO_CUT = 0.1

# Dropped rows can keep the cuts as deep as this for ever. It must do after this many tests.
_BLURRED, _BLURRED_TESTS = 0.6, 8

# Past this many rows and up to this dimension, the vertices point out a row that cuts.
_FEW_ROWS, _VERTICES_ARE_CHEAP = 12, 3

# With no margin, a step too many does no harm. Tests for the end are spaced at one part in this.
_TEST_SHARE = 32

_WAY_OUT = "inner_control_invariant_set gives a set that is invariant, and lists nothing."


def backward_reachable_set(
    A: ArrayLike,
    B: ArrayLike,
    target: ConvexSet,
    U: ConvexSet | None,
    *,
    X: ConvexSet | None = None,
    W: ConvexSet | None = None,
    steps: int = 1,
) -> Polytope:
    """The states that inputs in `U` can bring into `target` in exactly `steps` steps.

    Every state before the last must lie in `X`. `A` and `B` may be lists of matrices, for a plant
    anywhere in their hull at each step. With lists or `W`, each input may depend on the state just
    reached, and facets are listed at every step but the last: where they are too many, use
    `inner_backward_reachable_set`. Otherwise nothing is listed until it is read.

    >>> import polysets as ps
    >>> unit = ps.Polytope.from_bounds(-1, 1)
    >>> ps.backward_reachable_set(1, 1, unit, unit, steps=3) == 4 * unit
    True
    """
    plant = Plant.of(A, B, X, U, W)
    return steered(plant, as_polytope(target, "target", plant.n), as_count(steps, "steps"))


def steered(plant: Plant, target: Polytope, steps: int) -> Polytope:
    """`backward_reachable_set` for checked arguments."""
    if not steps:
        return target
    if target.is_empty or plant.X.is_empty or plant.U.is_empty:
        return Polytope.empty(plant.n)
    if plant.is_certain:
        return TargetPlans(plant, target, steps).exact()
    lister, reached, done = Lister(plant), target, 0
    try:
        while done < steps and not reached.is_empty:
            aim = Polytope(*reached.inequalities()) if plant.W is None else reached - plant.W
            done += 1
            if lister.is_planar:
                reached = Polytope(*lister.rows(aim)).reduce()
            else:
                reached = interface.projection_of(one_step(plant, aim), plant.n)
    except (TooLargeError, SolverError, NotConvergedError) as error:
        raise type(error)(
            f"The backward set could not be listed after {done} of {steps} steps. {_cause(error)} "
            "inner_backward_reachable_set gives a set inside it, and lists nothing.",
            last=reached,
        ) from error
    return reached


def maximal_control_invariant_set(
    A: ArrayLike,
    B: ArrayLike,
    X: ConvexSet | None,
    U: ConvexSet | None,
    W: ConvexSet | None = None,
    *,
    measured: bool = False,
    margin: ArrayLike | None = None,
    max_steps: int | None = None,
    progress: bool = False,
) -> Polytope:
    """The states from which inputs in `U` can keep `x+ = A x + B u + w` in `X` for ever.

    Each step lists the states that can stay one step longer, until that cuts nothing off. `A` and
    `B` may be lists of matrices, for a plant anywhere in their hull at each step. If `measured`,
    the input may depend on the present w, and `W` must be a polytope.

    Where the set is reached only in the limit, the result is invariant only to the tolerance. A
    `margin`, one half-width or one for each axis, makes each step aim that far inside. That ends
    sooner, with a smaller set that is truly invariant (Rungger and Tabuada 2017).

    After `max_steps`, by default 500 and then as many as the size limit allows, it raises
    `NotConvergedError`. The error's `last` is the set of the last step, which is not invariant.

    >>> import polysets as ps
    >>> unit = ps.Polytope.from_bounds(-1, 1)
    >>> ps.maximal_control_invariant_set(1.03, 0.03, 10 * unit, unit) == unit
    True
    """
    plant = Plant.of(A, B, X, U, W)
    if not isinstance(measured, bool | np.bool_):
        raise ArgumentError(f"measured must be True or False, not {measured!r:.60}.")
    margins = None if margin is None else _as_margins(margin, plant.n)
    steps, work = _LEAST_STEPS, current_limit()
    if max_steps is not None:
        steps, work = as_count(max_steps, "max_steps", 1), 0.0
    solve = partial(held, margins=margins, steps=steps, most_work=work, measured=bool(measured))
    # A huge bound makes needles of the sets. It can wait, if no ray grows to meet it.
    near, F, g = plant.near_and_far()
    if len(g):
        with suppress(NotConvergedError, SolverError):
            S = solve(replace(plant, X=near), progress=progress)
            if S.is_empty or all(_is_shrunk(A, S.rays) for A, _ in plant.models):
                cuts = S.support(F) > g
                return S & Polytope(F[cuts], g[cuts])
    return solve(plant, progress=progress)


def _is_shrunk(A: Array, rays: Array) -> bool:
    """Whether A maps each of these unit rows to a multiple of itself from 0 to 1."""
    images = rays @ A.T
    poles = np.clip((images * rays).sum(axis=1, keepdims=True), 0.0, 1.0)
    return bool((np.abs(images - poles * rays) <= FLAT * np.abs(rays) @ np.abs(A).T).all())


def held(
    plant: Plant,
    margins: Array | None,
    steps: int,
    most_work: float,
    *,
    measured: bool = False,
    progress: bool = False,
) -> Polytope:
    """`maximal_control_invariant_set`, for this many steps and then up to this much work."""
    nothing = Polytope.empty(plant.n)
    if is_hopeless(plant):
        return nothing
    # A caller who counts the steps gets the states that can stay that long, with no shortcut.
    within = plant
    if most_work or steps > _LEAST_STEPS:
        within = replace(plant, X=plant.X & Polytope(*limit_rows(plant)))
    if within.X.is_empty:
        return nothing
    lister, box = Lister(within), None
    if margins is not None:
        box = Polytope.from_bounds(-margins, margins)
    kept, step, work, blurred = within.X.reduce(), 0, 0.0, 0
    with progress_bar(progress, "Maximal control invariant set") as advance:
        while step < steps or work < most_work:
            try:
                aim = kept if box is None else kept - box
                parts = [lister.rows(target) for target in _targets(aim, plant.W, measured)]
                smaller = _listed(parts, lister)
                if smaller is None:
                    return nothing
                step += 1
                is_due = box is not None or step % (1 + step // _TEST_SHARE) == 0
                cut = _deepest_cut(aim, smaller) if is_due or step == steps else np.inf
                blurred += cut <= _BLURRED
                if cut <= (_NO_CUT if blurred < _BLURRED_TESTS else _BLURRED):
                    return kept if box is None else smaller
                is_bounded = smaller.is_bounded
                is_leaving = not is_bounded and step.bit_count() == 1 and recedes(plant, smaller)
                # A margin alone can push the sets away, and they may yet end with an answer.
                if is_leaving and (box is None or _ends_empty(plant, measured, step)):
                    return nothing
            except (TooLargeError, SolverError) as error:
                raise type(error)(
                    f"The maximal control invariant set could not be listed after {step} steps. "
                    f"{_cause(error)} {_last_words(kept)}",
                    last=kept,
                ) from error
            kept = smaller
            work += _STEP_COST + len(kept.b) * (
                _EDGE_COST if lister.is_planar and is_bounded else _FACET_COST
            )
            advance(1, len(kept.b))
    advice = "Raise max_steps" + (", or give a margin." if box is None else " or the margin.")
    if not kept.is_bounded:
        advice = "An unbounded set may have no end of facets: bound X along every axis."
    raise NotConvergedError(
        f"The maximal control invariant set still shrank after {step} steps. {advice} "
        f"{_last_words(kept)}",
        last=kept,
    )


def _ends_empty(plant: Plant, measured: bool, steps: int) -> bool:
    """Whether this many steps with no margin show that there is no set."""
    try:
        return held(plant, None, steps, 0.0, measured=measured).is_empty
    except (NotConvergedError, TooLargeError):
        return False


def _as_margins(margin: ArrayLike, dim: int) -> Array:
    margins = as_vector(margin, "margin", None if np.ndim(margin) == 0 else dim)
    if (margins < 0).any():
        raise ArgumentError(f"margin must be half-widths of at least 0, not {margins.min():g}.")
    return np.broadcast_to(margins, dim)


def _targets(aim: Polytope, W: ConvexSet | None, measured: bool) -> Iterator[Polytope]:
    """The sets that `A x + B u` must reach, each with an input of its own."""
    if W is None or aim.is_empty:
        yield aim
    elif measured:
        yield from (aim - w for w in as_polytope(W, "A measured W").vertices)
    else:
        yield aim - W


def _listed(parts: list[Halfspaces], lister: Lister) -> Polytope | None:
    """The intersection with one row for each facet, or None if it is empty."""
    system = parts[0] if len(parts) == 1 else lifting.intersection(parts, lister.plant.n)
    if len(parts) > 1 or lister.is_planar:
        if (region := Region.of(system)) is None:
            return None
        system = irredundant(region, facet_rows(region, _STRICT))
        return Polytope(*system)
    return None if (listed := Polytope(*system)).is_empty else listed


def _deepest_cut(S: Polytope, by: Polytope) -> float:
    """How many times the tolerance a row of `by` cuts off S. Past 1, any such row will do."""
    region = Region.of(Halfspaces(S.A, S.b, S.A_eq, S.b_eq))
    F, g = by.inequalities()
    if region is None or not len(g):
        return 0.0

    def depth(F: Array, g: Array) -> float:
        values, points = region.maximize(F)
        if len(S.b) and region.is_bounded:
            # A program's value errs outward, which could make a row of S seem to cut S for ever.
            own = largest_products(F, S.A)[1]
            values = np.minimum(values, S.b[own] + np.abs(F - S.A[own]) @ np.abs(S.bounds()).max(0))
        tolerance = region.tolerance(F, np.abs(g) + np.abs(F * points).sum(axis=1))
        return float(np.max((values - g) / np.maximum(tolerance, TINY)))

    if len(g) > _FEW_ROWS and S.dim <= _VERTICES_ARE_CHEAP and region.is_bounded:
        likely = [(largest_products(F, S.vertices)[0] - g).argmax()]
        if (cut := depth(F[likely], g[likely])) > 1:
            return cut
    return depth(F, g)


def _cause(error: Exception) -> str:
    """The first sentence of a message: the rest advises the callers of other functions."""
    return str(error).split(". ")[0].rstrip(".") + "."


def _last_words(kept: Polytope) -> str:
    return f"The last set, error.last, has {len(kept.b)} facets and is not invariant. {_WAY_OUT}"
