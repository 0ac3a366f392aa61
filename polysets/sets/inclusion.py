"""Whether one set lies in another, for every pair of types."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from polysets.errors import TooLargeError, UnsupportedError
from polysets.kernels.arrays import Array, nonzero, product, row_norms, signed_axes
from polysets.kernels.curved.ball_image import BallImage
from polysets.kernels.limits import share_of_limit
from polysets.kernels.polyhedra.conversion import Description
from polysets.kernels.polyhedra.refinement import refine, spanning_generators
from polysets.kernels.polyhedra.scaling import is_real_offset
from polysets.kernels.tolerances import LEVEL, PLAINLY, ROUNDING, TOLERANCE
from polysets.sets import conditions, construction
from polysets.sets.body import Ball, Body, Polyhedron
from polysets.sets.combination import terms_of
from polysets.sets.convex_set import ConvexSet
from polysets.sets.ellipsoid import Ellipsoid
from polysets.sets.hull import has_hull, pieces_of
from polysets.sets.points import Points, as_point
from polysets.sets.recognition import (
    as_ball_image,
    corners_of,
    has_rays,
    polytope_and_ellipsoid,
    without_common_terms,
)
from polysets.sets.section import Section

# The share of the size limit that the search for a polytope between two sets gets, by dimension.
_SEARCH_SHARE = {1: 1.0, 2: 0.3, 3: 0.03, 4: 0.03, 5: 0.3}

# Above the plane, a sum of more terms has so many facets that other tests go first.
_LONG_SUM = 10

# Rounding over a whole set never excuses more than this share of a row's own offset.
_SHARE_OF_OFFSET = 1e-7

# The directions tried per dimension, for one that tells two sets apart.
_PROBES = 20

# A local search asks for thousands of support points, so it is left out past this `Body.effort`.
_ASCENT_EFFORT = 1e5

# How many times a set may be replaced by a simpler one around it or inside it. Each is a branch.
_REPLACEMENTS = 3


def is_subset(S: ConvexSet, T: ConvexSet) -> bool:
    """Whether S lies in T, to within the tolerance of T's boundary."""
    if S.is_empty or T.is_empty:
        return S.is_empty
    if isinstance(S, Ellipsoid) and isinstance(T, Ellipsoid):
        return bool(T._ball.holds(S.center[None], S._factor)[0])
    verdict = _lies_in(S._body, T._body, _REPLACEMENTS)
    if verdict is None:
        raise UnsupportedError(
            f"There is no exact subset test for these two curved sets in {S.dim} dimensions, and "
            "no direction or polytope was found that tells them apart. Compare their support "
            "values, or test an outer_polytope or outer_ellipsoid of the smaller one."
        )
    return verdict


def _lies_in(inner: Body, outer: Body, replacements: int) -> bool | None:
    """The answer, or None if no test gives one. Only the sets as asked get the long search."""
    inner, outer = without_common_terms(inner, outer)
    if inner.is_built_like(outer):
        return True
    if isinstance(outer, Polyhedron) and (outer.has_cheap_rows and not _is_long_sum(outer)):
        # A cone program's value errs outward, at times by more than the tolerance.
        return _meets_rows(inner, outer) or _follows(inner, outer, replacements)
    if has_hull(inner):
        return _all(_lies_in(piece, outer, replacements) for piece in pieces_of(inner))
    if _follows(inner, outer, replacements):
        return True
    if (section := conditions.as_section(outer)) is not None:
        return _all(
            _lies_in(_moved(inner, matrix, added), base, replacements)
            for matrix, added, base in section.conditions
        )
    ball = as_ball_image(outer)
    if ball is not None and (small := as_ball_image(inner)) is not None:
        return bool(ball.holds(small.center[None], small.factor)[0])
    if _sticks_out(inner, outer):
        return False
    if ball is not None and _holds_box_around(ball, inner):
        return True
    if isinstance(inner, Polyhedron) and (
        isinstance(inner, Points) or not isinstance(outer, Polyhedron) or inner.dim <= 3
    ):
        points, rays = inner.spanning
        tester = outer if isinstance(outer, Polyhedron) else conditions.intersection([outer])
        return bool(tester.contains(points).all()) and has_rays(outer, rays)
    if isinstance(outer, Polyhedron):
        return _meets_rows(inner, outer)
    if ball is not None and (verdict := _lies_in_ellipsoid(inner, ball)) is not None:
        return verdict
    return _fits_a_polytope_between(inner, outer) if replacements == _REPLACEMENTS else None


def _lies_in_ellipsoid(inner: Body, ball: BallImage) -> bool | None:
    """Exact for a polytope plus an ellipsoid. Otherwise a bound or a point may settle it."""
    if not inner.is_bounded:
        return False
    if (parts := polytope_and_ellipsoid(inner)) is not None:
        with suppress(TooLargeError):
            return bool(ball.holds(corners_of(parts[0]), parts[1]).all())
    terms, offset = terms_of(inner)
    factors = [matrix for matrix, base in terms if isinstance(base, Ball)]
    if len(factors) == len(terms) and ball.surely_holds_sum(offset, factors):
        return True
    is_quick = inner.effort <= _ASCENT_EFFORT
    return False if is_quick and ball.is_escaped_by(inner.maximize) else None


def _all(verdicts: Iterable[bool | None]) -> bool | None:
    result: bool | None = True
    for verdict in verdicts:
        if verdict is False:
            return False
        result = result and verdict
    return result


def _follows(inner: Body, outer: Body, replacements: int) -> bool:
    claims = _stronger_claims(inner, outer) if replacements else ()
    return any(_is_proven(*claim, replacements - 1) for claim in claims)


def _is_proven(inner: Body, outer: Body, replacements: int) -> bool:
    with suppress(TooLargeError):
        return bool(_lies_in(inner, outer, replacements))
    return False


def _moved(body: Body, matrix: Array, added: Body) -> Body:
    return construction.minkowski_sum(construction.image(body, matrix, np.zeros(added.dim)), added)


def _stronger_claims(inner: Body, outer: Body) -> Iterator[tuple[Body, Body]]:
    """Simpler pairs that prove this one: a set around `inner`, or a set inside `outer`.

    Curved sets that touch, as `(E - T) + T` and E do, can be compared in no other way.
    """
    if has_hull(outer):
        with suppress(TooLargeError):
            yield from ((inner, piece) for piece in list(pieces_of(outer)))
    terms, offset = terms_of(inner)
    for k, (matrix, base) in enumerate(terms):
        if isinstance(base, Section):
            rest = construction.combine(terms[:k] + terms[k + 1 :], offset)
            yield from ((larger, outer) for larger in _around(matrix, base, rest))
            return


def _around(matrix: Array, section: Section, rest: Body) -> Iterator[Body]:
    """Sets around `matrix @ section + rest`, each from one condition alone."""
    nothing = np.zeros(rest.dim)
    pieces = ((M, T, base) for M, added, base in section.conditions for T in pieces_of(added))
    for M, added, base in pieces:
        if (C := _factored(matrix, M, section.magnitude)) is None:
            continue
        # Now `matrix @ section + taken` lies in `whole`.
        larger = base.original if isinstance(base, conditions.StandIn) else base
        taken, whole = (construction.image(body, C, nothing) for body in (added, larger))
        left, missing = without_common_terms(rest, taken)
        if as_point(missing) is None and _is_proven(left, missing, 0):
            yield whole
            continue
        point = missing.inner_point if missing.is_bounded else missing.maximize(nothing[None])[1][0]
        yield construction.image(construction.minkowski_sum(whole, left), np.eye(rest.dim), -point)


def _factored(matrix: Array, M: Array, units: Array) -> Array | None:
    """A C with `matrix = C M`, if there is one."""
    if np.array_equal(M, np.eye(len(M))):
        return matrix
    if np.array_equal(M, matrix):
        return np.eye(len(M))
    wanted, given = matrix * nonzero(units), M * nonzero(units)
    sizes = nonzero(row_norms(given))
    C = product(wanted, np.linalg.pinv(given / sizes[:, None])) / sizes
    return (
        C
        if (row_norms(C @ given - wanted) <= PLAINLY * ROUNDING * row_norms(wanted)).all()
        else None
    )


def _is_long_sum(body: Polyhedron) -> bool:
    return body.dim > 2 and len(terms_of(body)[0]) > _LONG_SUM


def _meets_rows(inner: Body, outer: Polyhedron) -> bool:
    rows = construction.as_rows(outer)
    A, b = rows.system.as_inequalities()
    if not len(b):
        return True
    reach = inner.support(A)
    if (reach <= b).all() or np.isinf(reach).any():
        return bool((reach <= b).all())
    terms = np.abs(b) + (np.abs(A) * np.abs(inner.maximize(A)[1])).sum(axis=1)
    # A row through the origin has no size of its own, so rounding over the whole set counts too.
    rounding = LEVEL * np.abs(A) @ inner.magnitude
    capped = np.minimum(rounding, _SHARE_OF_OFFSET * np.abs(b))
    rounding = np.where(is_real_offset(A, b), capped, rounding)
    if rows.is_bounded:
        # It must stay small beside a thin set, or it would reach far past the tips.
        whole = np.abs(b) + np.abs(A) @ inner.magnitude
        rounding = np.minimum(rounding, rows.region.tolerance(A, whole))
    return bool((reach - b <= rows.region.tolerance(A, terms) + rounding).all())


def _sticks_out(inner: Body, outer: Body) -> bool:
    """Whether one of a few directions already shows that `inner` reaches farther."""
    span = spanning_generators(outer.maximize, outer.magnitude)[1]
    probes = np.random.default_rng(0).normal(size=(_PROBES * span.dim, span.dim)) @ span.to_round.T
    directions = np.vstack([signed_axes(outer.dim), span.normals, -span.normals, probes])
    slack = PLAINLY * span.tolerance * row_norms(directions @ span.from_round.T)
    slack += LEVEL * np.abs(directions) @ (inner.magnitude + outer.magnitude)
    return bool((inner.support(directions) > outer.support(directions) + slack).any())


def _holds_box_around(ball: BallImage, body: Body) -> bool:
    """A quick sufficient test: the body's bounding box along the ellipsoid's own axes fits."""
    if len(ball.normals):
        return False
    axes = np.vstack([ball.to_ball.T, -ball.to_ball.T])
    reach = (body.support(axes) - axes @ ball.center).reshape(2, -1).max(axis=0)
    return bool(reach @ reach <= 1)


def _fits_a_polytope_between(inner: Body, outer: Body) -> bool | None:
    """Grow a polytope inside `outer`, only where `inner` still crosses it."""
    refuted = False

    def allowance(hull: Description) -> Array:
        nonlocal refuted
        A, b, _, _ = hull.halfspaces
        reach = inner.support(A)
        slack = PLAINLY * TOLERANCE * row_norms(A @ hull.span.from_round.T)
        crosses = reach > b + slack
        if crosses.any():
            refuted |= bool((reach[crosses] > outer.support(A[crosses]) + slack[crosses]).any())
        return np.where(crosses & (not refuted), 0.0, np.inf)

    if (share := _SEARCH_SHARE.get(max(outer.affine_dim, 1))) is not None:
        with suppress(TooLargeError), share_of_limit(share):
            refine(outer.maximize, outer.magnitude, allowance)
            return not refuted
    return None
