"""The plain shapes that a body can turn out to be, however it was written."""

from __future__ import annotations

import numpy as np

from polysets.kernels.arrays import Array, Generators, distinct_rows, signed_axes, snapped
from polysets.kernels.curved.ball_image import BallImage
from polysets.kernels.polyhedra.conversion import Description
from polysets.kernels.polyhedra.refinement import refine
from polysets.kernels.polyhedra.scaling import balanced_inverse
from polysets.kernels.tolerances import LEVEL
from polysets.sets import construction
from polysets.sets.body import Ball, Body, Polyhedron
from polysets.sets.combination import Term, terms_of
from polysets.sets.points import Points

# A matrix is inverted only up to this condition number, with its rows and columns balanced. Past
# it, the rounding of the inverse would show against the tolerance.
_INVERTIBLE = 1e6


def as_ball_image(body: Body) -> BallImage | None:
    """The body as an ellipsoid, if its terms are multiples of one."""
    terms, offset = terms_of(body)
    if not all(isinstance(base, Ball) for _, base in terms):
        return None
    return BallImage.of_sum(offset, [matrix for matrix, _ in terms])


def polytope_and_ellipsoid(body: Body) -> tuple[Body, Array] | None:
    """A polyhedron and the factor of an ellipsoid whose sum is the body, if there are such."""
    nothing = np.zeros((body.dim, 1))
    if isinstance(body, Polyhedron):
        return body, nothing
    terms, offset = terms_of(body)
    curved = [term for term in terms if not isinstance(term.base, Polyhedron)]
    flat = [term for term in terms if isinstance(term.base, Polyhedron)]
    rest = construction.combine(curved, 0 * offset)
    if (ball := as_ball_image(rest)) is not None:
        return construction.combine(flat, offset), ball.factor
    if rest.affine_dim > 1 or not rest.is_bounded:
        return None
    ends = Points(Generators.of(rest.maximize(signed_axes(body.dim))[1]))
    return construction.combine([*flat, Term(np.eye(body.dim), ends)], offset), nothing


def corners_of(body: Body) -> Array:
    """Distinct points of a nonempty polyhedron that include its vertices."""
    assert isinstance(body, Polyhedron)
    points = body.spanning.points
    return np.asarray(points[distinct_rows(points)[0]])


def rays_of(body: Body) -> Array:
    """Rays that span all directions along which a nonempty body runs on for ever."""
    return body.generators.rays if isinstance(body, Polyhedron) else _skeleton(body).generators.rays


def has_rays(body: Body, rays: Array) -> bool:
    """Whether a nonempty body runs on for ever along each ray."""
    if not len(rays) or body.is_bounded:
        return not len(rays)
    terms, offset = terms_of(body)
    opened = construction.combine([term for term in terms if not term.base.is_bounded], offset)
    rows = (opened if isinstance(opened, Polyhedron) else _skeleton(opened)).halfspaces
    A = rows.as_inequalities()[0]
    return bool((rays @ A.T <= LEVEL * np.abs(rays) @ np.abs(A).T).all())


def _skeleton(body: Body) -> Description:
    """A small polyhedron inside the body, with the same rays."""
    return refine(body.maximize, body.magnitude, lambda hull: np.inf + hull.halfspaces.b).inner


def inverse_of(matrix: Array, units: Array) -> Array | None:
    """The inverse, if it is accurate for vectors whose entries have about these sizes."""
    return balanced_inverse(matrix, units, _INVERTIBLE)


def without_common_terms(first: Body, second: Body) -> tuple[Body, Body]:
    """Cancel the bounded terms that both sums have, which changes no subset test or difference."""
    (mine, offset), (theirs, shift) = terms_of(first), terms_of(second)
    waiting: dict[bytes, list[Term]] = {}
    for term in theirs:
        waiting.setdefault((term.matrix + 0.0).tobytes(), []).append(term)
    left = []
    for term in mine:
        rivals = waiting.get((term.matrix + 0.0).tobytes(), [])
        twin = next((k for k, t in enumerate(rivals) if t.base.is_built_like(term.base)), None)
        if twin is None or not term.base.is_bounded:
            left.append(term)
        else:
            del rivals[twin]
    if len(left) == len(mine):
        return first, second
    rest = [term for terms in waiting.values() for term in terms]
    # The offsets may differ by the rounding of the sums that they were part of.
    gap = snapped(offset - shift, first.magnitude + second.magnitude)
    return construction.combine(left, shift + gap), construction.combine(rest, shift)
