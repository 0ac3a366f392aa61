"""Whether one set lies in another, for every pair of types."""

import numpy as np

from polysets.errors import TooLargeError, UnsupportedError
from polysets.kernels.arrays import Array, nonzero, row_norms, signed_axes
from polysets.kernels.limits import share_of_limit
from polysets.kernels.polyhedra.conversion import Description
from polysets.kernels.polyhedra.refinement import refine, spanning_generators
from polysets.kernels.polyhedra.scaling import is_real_offset
from polysets.kernels.tolerances import FLAT, ROUNDING, TOLERANCE
from polysets.sets import construction
from polysets.sets.body import Ball, Body, Polyhedron
from polysets.sets.combination import Combination, Term, terms_of
from polysets.sets.convex_set import ConvexSet
from polysets.sets.ellipsoid import Ellipsoid
from polysets.sets.inequalities import Inequalities
from polysets.sets.points import Points

# The share of the size limit that the search for a polytope between two sets gets, by dimension.
_SEARCH_SHARE = {1: 1.0, 2: 0.3, 3: 0.03, 4: 0.03, 5: 0.3}


def is_subset(S: ConvexSet, T: ConvexSet) -> bool:
    """Whether S lies in T, to within the tolerance of T's boundary."""
    if S.is_empty or T.is_empty:
        return S.is_empty
    if isinstance(S, Ellipsoid) and isinstance(T, Ellipsoid):
        return T._holds(S)
    return _lies_in(*_without_common_terms(S._body, T._body))


def _lies_in(inner: Body, outer: Body) -> bool:
    if inner.is_built_like(outer):
        return True
    if isinstance(outer, Polyhedron) and (outer.has_cheap_rows and not _is_long_sum(outer)):
        return _meets_rows(inner, outer)
    if _sticks_out(inner, outer):
        return False
    ellipsoid = _as_ellipsoid(outer)
    if ellipsoid is not None and ellipsoid._holds_box_around(inner):
        return True
    if isinstance(inner, Polyhedron) and (
        isinstance(inner, Points) or not isinstance(outer, Polyhedron) or inner.dim <= 3
    ):
        points, rays = inner.given if isinstance(inner, Points) else inner.generators
        inside = outer.contains(points) if ellipsoid is None else ellipsoid.contains(points)
        return bool(inside.all()) and _has_rays(outer, rays)
    if isinstance(outer, Polyhedron):
        return _meets_rows(inner, outer)
    if ellipsoid is not None and (small := _as_ellipsoid(inner)) is not None:
        return ellipsoid._holds(small)
    return _fits_a_polytope_between(inner, outer)


def _is_long_sum(body: Polyhedron) -> bool:
    return body.dim > 2 and len(terms_of(body)[0]) > 10


def _meets_rows(inner: Body, outer: Polyhedron) -> bool:
    rows = outer if isinstance(outer, Inequalities) else Inequalities(outer.halfspaces)
    A, b = rows.system.as_inequalities()
    if not len(b):
        return True
    reach = inner.support(A)
    if (reach <= b).all() or np.isinf(reach).any():
        return bool((reach <= b).all())
    terms = np.abs(b) + (np.abs(A) * np.abs(inner.maximize(A)[1])).sum(axis=1)
    # A row through the origin has no size of its own, so rounding over the whole set counts too.
    rounding = 10 * FLAT * np.abs(A) @ inner.magnitude
    rounding = np.where(is_real_offset(A, b), np.minimum(rounding, 1e-7 * np.abs(b)), rounding)
    if rows.is_bounded:
        # It must stay small beside a thin set, or it would reach far past the tips.
        whole = np.abs(b) + np.abs(A) @ inner.magnitude
        rounding = np.minimum(rounding, rows.region.tolerance(A, whole))
    return bool((reach - b <= rows.region.tolerance(A, terms) + rounding).all())


def _sticks_out(inner: Body, outer: Body) -> bool:
    """Whether one of a few directions already shows that `inner` reaches farther."""
    span = spanning_generators(outer.maximize, outer.magnitude)[1]
    probes = np.random.default_rng(0).normal(size=(20 * span.dim, span.dim)) @ span.to_round.T
    directions = np.vstack([signed_axes(outer.dim), span.normals, -span.normals, probes])
    slack = 10 * span.tolerance * row_norms(directions @ span.from_round.T)
    slack += 10 * FLAT * np.abs(directions) @ (inner.magnitude + outer.magnitude)
    return bool((inner.support(directions) > outer.support(directions) + slack).any())


def _has_rays(body: Body, rays: Array) -> bool:
    """Whether the body runs on for ever along each ray. Only polyhedral terms can."""
    if not len(rays) or body.is_bounded:
        return not len(rays)
    terms, offset = terms_of(body)
    open_part = construction.combine([term for term in terms if not term.base.is_bounded], offset)
    assert isinstance(open_part, Polyhedron)
    A = open_part.halfspaces.as_inequalities()[0]
    return bool((rays @ A.T <= 10 * FLAT * np.abs(rays) @ np.abs(A).T).all())


def _as_ellipsoid(body: Body) -> Ellipsoid | None:
    """The body as an ellipsoid, if its terms are multiples of one."""
    terms, offset = terms_of(body)
    if not all(isinstance(base, Ball) for _, base in terms):
        return None
    factors = sorted((matrix for matrix, _ in terms), key=lambda M: -float(np.abs(M).max()))
    units = nonzero(row_norms(factors[0]))[:, None]
    shapes = [(M / units) @ (M / units).T for M in factors]
    ratios = np.array([np.trace(shape) for shape in shapes]) / (np.trace(shapes[0]) or 1.0)
    for shape, ratio in zip(shapes, ratios, strict=True):
        if np.abs(shape - ratio * shapes[0]).max() > ROUNDING * ratio:
            return None
    return Ellipsoid._from_factor(np.sqrt(ratios).sum() * factors[0], offset)


def _without_common_terms(inner: Body, outer: Body) -> tuple[Body, Body]:
    """Cancel bounded terms that both sums have: A + C lies in B + C just when A lies in B."""
    if not isinstance(inner, Combination) and not isinstance(outer, Combination):
        return inner, outer
    (mine, offset), (theirs, shift) = terms_of(inner), terms_of(outer)
    waiting: dict[bytes, list[Term]] = {}
    for term in theirs:
        waiting.setdefault(term.matrix.tobytes(), []).append(term)
    left = []
    for term in mine:
        rivals = waiting.get(term.matrix.tobytes(), []) if term.base.is_bounded else []
        twin = next((k for k, t in enumerate(rivals) if t.base.is_built_like(term.base)), None)
        if twin is None:
            left.append(term)
        else:
            del rivals[twin]
    if len(left) == len(mine):
        return inner, outer
    rest = [term for terms in waiting.values() for term in terms]
    # The offsets may differ by the rounding of the sums that they were part of.
    gap = offset - shift
    gap = gap * (np.abs(gap) > ROUNDING * (inner.magnitude + outer.magnitude))
    return construction.combine(left, shift + gap), construction.combine(rest, shift)


def _fits_a_polytope_between(inner: Body, outer: Body) -> bool:
    """Grow a polytope inside `outer`, only where `inner` still crosses it."""
    refuted = False

    def allowance(hull: Description) -> Array:
        nonlocal refuted
        A, b, _, _ = hull.halfspaces
        reach = inner.support(A)
        slack = 10 * TOLERANCE * row_norms(A @ hull.span.from_round.T)
        crosses = reach > b + slack
        if crosses.any():
            refuted |= bool((reach[crosses] > outer.support(A[crosses]) + slack[crosses]).any())
        return np.where(crosses & (not refuted), 0.0, np.inf)

    share = _SEARCH_SHARE.get(max(outer.affine_dim, 1))
    try:
        if share is not None:
            with share_of_limit(share):
                refine(outer.maximize, outer.magnitude, allowance)
            return not refuted
    except TooLargeError:
        pass
    raise UnsupportedError(
        f"There is no exact subset test for these two curved sets in {outer.dim} dimensions, and "
        "no direction or polytope was found that tells them apart. Compare their support values, "
        "or test an outer_polytope or outer_ellipsoid of the smaller one."
    )
