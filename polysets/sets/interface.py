"""What algorithms outside `sets` may ask of a set, beyond its public methods.

Arguments are trusted: they are arrays of the right shape, and the sets are not empty.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from polysets.errors import TooLargeError
from polysets.kernels.arrays import Array, Generators, Halfspaces
from polysets.kernels.limits import share_of_limit
from polysets.sets import construction
from polysets.sets.algebra import wrap
from polysets.sets.body import Ball, Polyhedron
from polysets.sets.combination import Term, terms_of
from polysets.sets.convex_set import ConvexSet
from polysets.sets.ellipsoid import Ellipsoid
from polysets.sets.implicit import ImplicitSet
from polysets.sets.inequalities import Box, Unpruned
from polysets.sets.points import Points
from polysets.sets.polytope import Polytope
from polysets.sets.series import Series
from polysets.sets.tube import Known, Tube

# A set's smallest ellipsoid may list this share of the size limit. Past it, a box will do.
_ENCLOSING_SHARE = 0.05


def support(S: ConvexSet, directions: Array) -> Array:
    """Support values of rows of directions, with no check of the arguments."""
    return S._body.support(directions)


def maximize(S: ConvexSet, directions: Array) -> tuple[Array, Array]:
    """Support values and points. Where a value is infinite, the point is a ray."""
    return S._body.maximize(directions)


def inner_point(S: ConvexSet) -> Array:
    """A point in the relative interior of a bounded set: the centre, if it is symmetric."""
    return S._body.inner_point


def magnitude(S: ConvexSet) -> Array:
    """The size of the numbers behind each coordinate, which sets its rounding error."""
    return S._body.magnitude


def has_facets(S: ConvexSet) -> bool:
    """Whether the set is a polytope or a zonotope."""
    return isinstance(S._body, Polyhedron)


def has_cheap_rows(S: ConvexSet) -> bool:
    """Whether the set has facets that are cheaper to list than to work around."""
    return isinstance(S._body, Polyhedron) and S._body.has_cheap_rows


def lift_of(P: Polytope) -> Halfspaces:
    """Rows over x and, after it, helper variables, whose projection is the set."""
    return P._body.lifted()


def projection_of(lift: Halfspaces, dim: int) -> Polytope:
    """The set of the first `dim` variables. Nothing is listed until it is read."""
    return Polytope._from_body(construction.projection_of(lift, dim))


def with_gap(P: Polytope, gap: float) -> Polytope:
    """The same set, as an inner bound that shows this `gap`."""
    inner = Polytope._from_body(P._body)
    inner._gap = gap
    return inner


def unpruned(system: Halfspaces) -> Polytope:
    """The set of these rows, which shows only its facets and finds them when they are read."""
    return Polytope._from_body(Unpruned(system))


def is_unpruned(S: ConvexSet) -> bool:
    """Whether `lift_of` gives rows over x alone, which reading `A` would have to prune."""
    return isinstance(S._body, Unpruned)


def given_points(S: ConvexSet) -> Generators | None:
    """The points and rays that the set was made from, if it was."""
    return S._body.given if isinstance(S._body, Points) else None


def count_facets(S: ConvexSet) -> int:
    """The number of irredundant inequalities of a set that has facets, listed now."""
    assert isinstance(S._body, Polyhedron)
    return len(S._body.facets.b)


def quick_outer_ellipsoid(S: ConvexSet) -> Ellipsoid | None:
    """`outer_ellipsoid`, unless that would list many vertices."""
    with suppress(TooLargeError), share_of_limit(_ENCLOSING_SHARE):
        return S.outer_ellipsoid()
    return None


def ellipsoids_around(S: ConvexSet) -> tuple[Array, list[Array]]:
    """A centre, and factors of ellipsoids whose sum about it holds the bounded set.

    The sum is the set itself for boxes, zonotopes, ellipsoids and their sums.
    """
    terms, center = terms_of(S._body)
    factors = []
    for matrix, base in terms:
        if isinstance(base, Ball):
            factors.append(matrix)
            continue
        term = wrap(base) if isinstance(base, Box) else wrap(base)._image(matrix, None)
        if not isinstance(base, Box):
            if (around := quick_outer_ellipsoid(term)) is not None:
                center, factors = center + around.center, [*factors, around._factor]
                continue
            matrix = np.eye(S.dim)
        low, high = term.bounds()
        center = center + matrix @ (low + high) / 2
        factors += list((matrix * (high - low) / 2).T[:, :, None])
    return center, [factor for factor in factors if factor.any()]


def tube(
    make_rows: Callable[[], Halfspaces], A: Array, W: ConvexSet, center: Array, *reach: Array
) -> Polytope:
    """`unpruned` rows that are made when first needed. The rest is what a `Known` holds."""
    return Polytope._from_body(Tube(make_rows, Known(A, W._body, center, *reach)))


def factor_of_ellipsoid(E: Ellipsoid) -> Array:
    """The L of {center + L u : |u| <= 1}."""
    return E._factor


def ellipsoid_of(factor: Array, center: Array, shape: Array | None = None) -> Ellipsoid:
    """{center + factor u : |u| <= 1}. A factor keeps twice the digits that a shape does."""
    return Ellipsoid._from_factor(factor, center, shape)


def image(M: Array, S: ConvexSet) -> ConvexSet:
    """`M @ S`, for a computed matrix whose small entries are no rounding errors."""
    return S._image(M, None)


def sum_of_images(matrices: Array, S: ConvexSet, shift: Array) -> ConvexSet:
    """`shift` plus the sum of `M @ S` over a stack of matrices."""
    terms, offset = terms_of(S._body)
    images = [Term(M, base) for matrix, base in terms for M in matrices @ matrix]
    return wrap(construction.combine(images, matrices.sum(axis=0) @ offset + shift))


def series(A: Array, W: ConvexSet) -> ImplicitSet:
    """`W + A W + A^2 W + ...`, for a bounded W."""
    return ImplicitSet._from_body(Series(A, W._body))
