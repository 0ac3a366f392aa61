"""The minimal robust invariant set, and the classic approximations of it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from polysets.arguments import as_count, as_positive
from polysets.errors import NotConvergedError
from polysets.invariant.inputs import as_system
from polysets.kernels.arrays import Array, signed_axes
from polysets.kernels.dynamics.stable import (
    fixed_point,
    powers_of,
    pulled_rows,
    require_stable,
    stable_loop,
)
from polysets.sets import interface
from polysets.sets.algebra import as_polytope
from polysets.sets.convex_set import ConvexSet
from polysets.sets.implicit import ImplicitSet
from polysets.sets.polytope import Polytope

# Rakovic's conditions are tested for this many terms at a time.
_BLOCK = 64

# W is used where it stands if the origin is inside each facet by this share of the centre's depth.
_INSIDE = 1e-6


class OuterParameters(NamedTuple):
    """`A^s W` lies in `alpha W`, so the first `s` terms over `1 - alpha` hold the minimal set."""

    s: int
    alpha: float


def minimal_invariant_set(A: ArrayLike, W: ConvexSet) -> ImplicitSet:
    """The exact minimal robust invariant set `W + A W + A^2 W + ...` of a stable `A`.

    It is held implicitly. Support values err outward, by at most 1e-9 of the set's reach.

    >>> import polysets as ps
    >>> round(ps.minimal_invariant_set(0.9, ps.Polytope.from_bounds(-1, 1)).support(1), 8)
    10.0
    """
    return interface.series(*as_system(A, W))


def outer_minimal_invariant_set(
    A: ArrayLike, W: ConvexSet, error: float, *, max_steps: int = 100_000
) -> Polytope:
    """An invariant polytope around the minimal set, within `error` of it in the maximum norm.

    The method of Rakovic, Kerrigan, Kouramas and Mayne (2005), whose `s` and `alpha` come from
    `outer_minimal_parameters`. The result is held as a sum, so its support values are quick in any
    dimension, while its facets are many above three.

    The method needs a solid polytope around the origin. Any other `W` is centred, and replaced by a
    solid polytope around it at the cost of half the error.
    """
    A, W = as_system(A, W)
    (s, alpha), centred, push = _rakovic(A, W, error, max_steps)
    powers = powers_of(A, s) / (1 - alpha)
    return as_polytope(interface.sum_of_images(powers, centred, fixed_point(A, push)), "W", len(A))


def outer_minimal_parameters(
    A: ArrayLike, W: ConvexSet, error: float, *, max_steps: int = 100_000
) -> OuterParameters:
    """The `s` and `alpha` that `outer_minimal_invariant_set` uses for the same arguments."""
    return _rakovic(*as_system(A, W), error, max_steps)[0]


def inner_minimal_invariant_set(A: ArrayLike, W: ConvexSet, steps: int) -> ConvexSet:
    """The first `steps` terms of the minimal set. They lie inside it, and are not invariant.

    If `W` misses the origin, the other terms are replaced by a point of theirs.
    """
    A, W = as_system(A, W)
    require_stable(A)
    powers = powers_of(A, as_count(steps, "steps") + 1)
    rest = np.zeros(len(A))
    if rest not in W:
        rest = powers[-1] @ fixed_point(A, interface.inner_point(W))
    return interface.sum_of_images(powers[:-1], W, rest)


def _rakovic(
    A: Array, W: ConvexSet, error: float, max_steps: int
) -> tuple[OuterParameters, Polytope, Array]:
    """The parameters, the centred polytope that they are for, and where its centre was."""
    error, max_steps = as_positive(error, "error"), as_count(max_steps, "max_steps", 1)
    require_stable(A)
    centred, inside, push, widening = _solid_polytope(A, W, error)
    F, g, W = inside.A, inside.b, W - push
    error = error / 2 if widening else error
    loop, widths = stable_loop(A.T).transposed, np.zeros(2 * len(A))
    rows = loop.rows(np.vstack([F, signed_axes(len(A))]))
    for start in range(0, max_steps, _BLOCK):
        block = pulled_rows(rows, loop.A, _BLOCK + 1)
        pulled = block.reshape(-1, len(A)) @ loop.inverse
        reach = interface.support(W, pulled) + widening * np.abs(pulled).sum(axis=1)
        reach = reach.reshape(_BLOCK + 1, -1)
        alphas = (reach[1:, : len(g)] / g).max(axis=1)
        sums = widths + np.cumsum(reach[:-1, len(g) :], axis=0)
        enough = (alphas <= error / (error + sums.max(axis=1)))[: max_steps - start]
        if enough.any():
            k = int(enough.argmax())
            return OuterParameters(start + k + 1, float(alphas[k])), centred, push
        rows, widths = block[-1], sums[-1]
    raise NotConvergedError(
        f"After {max_steps} terms alpha is {alphas[len(enough) - 1]:.3g}, and this error needs "
        f"{error / (error + widths.max()):.3g}. Raise error or max_steps."
    )


def _solid_polytope(
    A: Array, W: ConvexSet, error: float
) -> tuple[Polytope, Polytope, Array, float]:
    """A polytope around `W - push`, a solid one inside that, `push`, and a widening.

    The polytope lies within the widening of `W - push`, in the maximum norm.
    """
    dim, push = len(A), interface.inner_point(W)
    has_rows = interface.has_cheap_rows(W) and W.affine_dim == dim
    # On the edge of flat, a set of full dimension can still have an equality among its rows.
    if has_rows and not len((solid := as_polytope(W, "W", dim)).b_eq):
        needed = solid.A.any(axis=1)
        solid = solid if needed.all() else Polytope(solid.A[needed], solid.b[needed])
        if (solid.b > _INSIDE * (solid.b - solid.A @ push)).all():
            return solid, solid, np.zeros(dim), 0.0
        return solid - push, solid - push, push, 0.0
    cube = Polytope.from_bounds(-np.ones(dim), np.ones(dim))
    # Widening W by a cube widens the minimal set by at most this multiple of it.
    gain = interface.support(interface.series(A, cube), np.eye(dim)).max()
    widening = error / (2 * gain)
    if interface.has_facets(W):
        return (W - push) + widening * cube, widening * cube, push, widening
    extremes = interface.maximize(W, signed_axes(dim))[1] - push
    if np.linalg.svd(extremes, compute_uv=False).min() > widening:
        around = (W - push).outer_polytope(widening)
        if not len(around.b_eq):
            return around, around, push, widening
    # The facets of a thin set are ill-conditioned. Half of this cube makes up for using points.
    inside = (W - push).inner_polytope(widening / 2)
    return inside + widening * cube, widening / 2 * cube, push, widening
