"""Sets of states that an input can steer or hold: x+ = A x + B u + w."""

import numpy as np
from numpy.typing import ArrayLike

from polysets.arguments import as_count, as_matrix, as_square
from polysets.errors import NotConvergedError
from polysets.invariant.inputs import as_disturbance
from polysets.invariant.progress import progress_bar
from polysets.kernels.arrays import Array, Halfspaces, product
from polysets.kernels.polyhedra.elimination import eliminate
from polysets.kernels.polyhedra.region import Region
from polysets.sets import construction
from polysets.sets.algebra import as_polytope
from polysets.sets.convex_set import ConvexSet
from polysets.sets.polytope import Polytope


def backward_reachable_set(
    A: ArrayLike,
    B: ArrayLike,
    target: ConvexSet,
    U: ConvexSet,
    *,
    X: ConvexSet | None = None,
    W: ConvexSet | None = None,
    steps: int = 1,
) -> Polytope:
    """The states that inputs in `U` can bring into `target` in exactly `steps` steps.

    Every state before the last must lie in `X`. With `W`, each input may depend on the state just
    reached, and facets are listed at every step but the last. Without it nothing is listed until
    it is read. For a system with no input, the one-step set is `(target - W).preimage(A)`.

    >>> import polysets as ps
    >>> unit = ps.Polytope.from_bounds(-1, 1)
    >>> ps.backward_reachable_set(1, 1, unit, unit, steps=3) == 4 * unit
    True
    """
    A, B, U = _as_plant(A, B, U)
    reached = as_polytope(target, "target", len(A))
    X = Polytope.whole_space(len(A)) if X is None else as_polytope(X, "X", len(A))
    steps = as_count(steps, "steps")
    W = None if W is None else as_disturbance(W, len(A))
    for stride in [steps] if W is None else [1] * steps:
        plans = _plans(A, B, reached if W is None else reached - W, U, X, stride)
        reached = Polytope._from_body(construction.projection_of(plans, len(A)))
    return reached


def maximal_control_invariant_set(
    A: ArrayLike,
    B: ArrayLike,
    X: ConvexSet,
    U: ConvexSet,
    W: ConvexSet | None = None,
    *,
    max_steps: int = 500,
    progress: bool = False,
) -> Polytope:
    """The states from which inputs in `U` can keep `x+ = A x + B u + w` in `X` for ever.

    Each step keeps the states that can stay one step longer, until that cuts nothing off. Where the
    set is reached only in the limit, as for an unstable plant, the result is outside it by about
    the tolerance. After `max_steps` it raises `NotConvergedError`.
    """
    A, B, U = _as_plant(A, B, U)
    X = as_polytope(X, "X", len(A))
    W = None if W is None else as_disturbance(W, len(A))
    max_steps, kept = as_count(max_steps, "max_steps", 1), X.reduce()
    with progress_bar(progress, "Maximal control invariant set") as advance:
        for _ in range(max_steps):
            region = Region.of(kept._body.halfspaces)
            if region is None:
                return Polytope.empty(len(A))
            # Elimination keeps the old facets to the last digit, which a hull of points would not.
            plans = _plans(A, B, kept if W is None else kept - W, U, X, 1)
            smaller = Polytope(*eliminate(plans, len(A)))
            if not region.is_cut_by(*smaller.inequalities()).any():
                return kept
            kept = smaller
            advance(1, len(kept.b))
    raise NotConvergedError(
        f"The maximal control invariant set still shrank after {max_steps} steps, with "
        f"{len(kept.b)} facets. Raise max_steps, or take backward_reachable_set of a smaller "
        "invariant set, which is control invariant after any number of steps."
    )


def _as_plant(A: ArrayLike, B: ArrayLike, U: ConvexSet) -> tuple[Array, Array, Polytope]:
    A = as_square(A, "A")
    B = as_matrix(B, "B", rows=len(A))
    return A, B, as_polytope(U, "U", B.shape[1])


def _plans(
    A: Array, B: Array, target: Polytope, U: Polytope, X: Polytope, steps: int
) -> Halfspaces:
    """Inequalities over the admissible (x, u_0, ..., u_(steps - 1))."""
    n, m = B.shape
    variables = np.eye(n + steps * m)
    state, parts = variables[:n], []
    for k in range(steps):
        u = variables[n + k * m : n + (k + 1) * m]
        parts += [X.preimage(state), U.preimage(u)]
        state = product(np.hstack([A, B]), np.vstack([state, u]))
    parts.append(target.preimage(state))
    return construction.intersection([part._body for part in parts]).lifted()
