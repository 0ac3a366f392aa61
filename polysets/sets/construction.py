"""The body that results from an operation on bodies. Nothing here enumerates in many dimensions."""

from collections.abc import Sequence

import numpy as np

from polysets.kernels.arrays import Array, Generators, Halfspaces, product, snapped
from polysets.kernels.polyhedra import lifting
from polysets.kernels.tolerances import CANCELLED, FLAT, LEVEL, TOLERANCE
from polysets.sets.body import Body, Polyhedron
from polysets.sets.combination import Combination, Term, terms_of
from polysets.sets.inequalities import Box, Inequalities, Unpruned, from_bounds, from_rows
from polysets.sets.points import CHEAP_HULL_DIM, Points, as_point
from polysets.sets.polyhedral_sum import PolyhedralSum

# A difference of an offset and a support value has this many times the rounding of the offset, and
# this share of that of the set that was subtracted.
_OFFSET_ROUNDING, _SUPPORT_ROUNDING = 10, 0.1


def empty(dim: int) -> Inequalities:
    """The empty set."""
    return Inequalities(Halfspaces.empty(dim))


def whole_space(dim: int) -> Inequalities:
    """Every point."""
    return from_rows(Halfspaces.of(np.zeros((0, dim)), np.zeros(0)))


def combine(terms: Sequence[Term], offset: Array) -> Body:
    """`offset` plus the terms: a polyhedron if they all are."""
    if not terms:
        return Points(Generators.of(offset[None]))
    if all(isinstance(base, Polyhedron) for _, base in terms):
        return PolyhedralSum(terms, offset)
    return Combination(terms, offset)


def added(a: Array, b: Array) -> Array:
    """`a + b`, with entries that cancel set to zero."""
    return snapped(a + b, np.minimum(np.abs(a), np.abs(b)), CANCELLED)


def image(body: Body, M: Array, shift: Array) -> Body:
    """{M x + shift}."""
    if isinstance(body, Points):
        points, rays = body.given
        points = snapped(points @ M.T, np.abs(M) @ body.magnitude, CANCELLED)
        return Points(Generators(added(points, shift), product(rays, M.T, FLAT)))
    diagonal = np.diag(M)
    if (
        isinstance(body, Inequalities)
        and not isinstance(body, Unpruned)
        and M.shape == (body.dim, body.dim)
        and np.count_nonzero(M) == np.count_nonzero(diagonal) == body.dim
    ):
        # Scaling the offsets, not the rows, keeps the rows as they were given.
        factor = np.abs(diagonal).max()
        A, b, A_eq, b_eq = body.system
        scaled = Halfspaces(A, b * factor, A_eq, b_eq * factor)
        inverse = np.diag(factor / diagonal)
        return from_rows(lifting.preimage(scaled, inverse, -inverse @ shift))
    terms, offset = terms_of(body)
    mapped = [Term(product(M, matrix, CANCELLED), base) for matrix, base in terms]
    return combine(mapped, added(product(M, offset), shift))


def minkowski_sum(first: Body, second: Body) -> Body:
    """{x + y}."""
    if isinstance(first, Box) and isinstance(second, Box):
        return from_bounds(first.lower + second.lower, first.upper + second.upper)
    for body, other in ((first, second), (second, first)):
        if (point := as_point(other)) is not None:
            return image(body, np.eye(body.dim), point)
    (terms, offset), (more, shift) = terms_of(first), terms_of(second)
    return combine(terms + more, added(offset, shift))


def difference(minuend: Polyhedron, body: Body) -> Polyhedron:
    """{x : x + body lies in minuend}: the same rows, each moved in by a support value."""
    if body.is_empty:
        return whole_space(body.dim)
    if isinstance(minuend, PolyhedralSum) and (point := as_point(body)) is not None:
        return PolyhedralSum(minuend.terms, added(minuend.offset, -point))
    rows = as_rows(minuend)
    shrunk = _moved_in(rows, body)
    if isinstance(rows, Unpruned) and len(shrunk.system.b) == len(rows.system.b):
        return Unpruned(shrunk.system, rows)
    return shrunk


def _moved_in(rows: Inequalities, body: Body) -> Inequalities:
    A, b, A_eq, b_eq = rows.system
    reach, up, down = np.split(
        body.support(rows.system.as_inequalities()[0]), [len(b), len(b) + len(b_eq)]
    )
    if len(b_eq) and (up + down > LEVEL * (np.abs(A_eq) @ body.magnitude)).any():
        return empty(body.dim)
    if np.isinf(reach).any():
        return empty(body.dim)
    rounding = _OFFSET_ROUNDING * np.abs(b) + _SUPPORT_ROUNDING * np.abs(A) @ body.magnitude
    b, b_eq = (
        snapped(b - reach, rounding),
        snapped(b_eq - (up - down) / 2, _OFFSET_ROUNDING * np.abs(b_eq)),
    )
    shrunk = from_rows(Halfspaces(A, b, A_eq, b_eq))
    if (b >= 0).all() or not shrunk.is_empty:
        return shrunk
    # An exact fit, as in S - S, can miss by the tolerance of the facets. It is flat, not empty.
    slack = TOLERANCE * np.nan_to_num(np.abs(reach + body.support(-A)), posinf=0.0)
    relaxed = Inequalities(Halfspaces(A, b + slack, A_eq, b_eq))
    if relaxed.is_empty:
        return shrunk
    return from_rows(Halfspaces(A, np.maximum(b, A @ relaxed.region.frame.origin), A_eq, b_eq))


def as_rows(body: Polyhedron) -> Inequalities:
    """The same set as rows over x alone. Facets are listed only if it has no rows of its own."""
    if isinstance(body, Inequalities):
        return body
    return body.by_rows if isinstance(body, PolyhedralSum) else Inequalities(body.facets)


def projection_of(lift: Halfspaces, dim: int) -> Polyhedron:
    """The set of the first `dim` variables."""
    width = lift.A.shape[1]
    if width == dim:
        return from_rows(lift)
    return PolyhedralSum([Term(np.eye(dim, width), Inequalities(lift))], np.zeros(dim))


def _lift(body: Polyhedron) -> Halfspaces:
    return as_rows(body).system if body.has_cheap_rows else body.lifted()


def _made_of(bodies: Sequence[Polyhedron], lift: Halfspaces, dim: int) -> Polyhedron:
    """The projection of rows that came from these bodies. Unpruned rows stay so."""
    if lift.A.shape[1] == dim and any(
        body.has_cheap_rows and isinstance(as_rows(body), Unpruned) for body in bodies
    ):
        return Unpruned(lift)
    return projection_of(lift, dim)


def intersection(bodies: Sequence[Polyhedron]) -> Polyhedron:
    """The points in all of them."""
    dim = bodies[0].dim
    return _made_of(bodies, lifting.intersection([_lift(body) for body in bodies], dim), dim)


def preimage(body: Polyhedron, M: Array, shift: Array) -> Polyhedron:
    """{u : M u + shift lies in the body}."""
    return _made_of([body], lifting.preimage(_lift(body), M, shift), M.shape[1])


def convex_hull(bodies: Sequence[Polyhedron]) -> Polyhedron:
    """The smallest closed convex set around nonempty bodies."""
    dim = bodies[0].dim
    if dim > CHEAP_HULL_DIM and not all(isinstance(body, Points) for body in bodies):
        return projection_of(lifting.convex_hull([body.lifted() for body in bodies], dim), dim)
    parts = [body.spanning for body in bodies]
    return Points(Generators(*map(np.vstack, zip(*parts, strict=True))))
