"""Operations on several sets: which type the result has, or why there is none."""

from __future__ import annotations

from typing import overload

import numpy as np
from scipy.linalg import block_diag

from polysets.arguments import as_positive
from polysets.errors import ArgumentError, UnsupportedError
from polysets.kernels.arrays import Array, nonzero, product
from polysets.kernels.polyhedra.planar import nearest_on_outline
from polysets.sets import conditions, construction
from polysets.sets.body import Body, Polyhedron
from polysets.sets.convex_set import ConvexSet
from polysets.sets.ellipsoid import Ellipsoid
from polysets.sets.hull import Hull
from polysets.sets.implicit import ImplicitSet
from polysets.sets.inequalities import Inequalities
from polysets.sets.points import as_point
from polysets.sets.polytope import Polytope
from polysets.sets.recognition import as_ball_image, inverse_of, without_common_terms
from polysets.sets.section import Section
from polysets.sets.zonotope import Zonotope

# The default error of a Hausdorff distance, as a share of the width: in the plane, and above.
_PLANE_ERROR, _SPACE_ERROR = 1e-6, 1e-3


def as_set(value: object, name: str, dim: int | None = None) -> ConvexSet:
    """The value, if it is a set of this dimension."""
    if not isinstance(value, ConvexSet):
        raise ArgumentError(
            f"{name} must be a set, such as Polytope.from_bounds(lower, upper), "
            f"not {type(value).__name__}."
        )
    if dim is not None and value.dim != dim:
        raise ArgumentError(f"{name} must have dimension {dim}, not {value.dim}.")
    return value


def as_polytope(value: object, name: str, dim: int | None = None) -> Polytope:
    """The value as a `Polytope`, if it is a polytope or zonotope of this dimension."""
    S = as_set(value, name, dim)
    if not isinstance(S._body, Polyhedron):
        raise UnsupportedError(
            f"{name} must be a polytope, and this {type(S).__name__} has no facets. Replace it by "
            "its inner_polytope(error) or its outer_polytope(error), whichever errs on your safe "
            "side."
        )
    return Polytope._from_body(S._body)


def wrap(body: Body) -> ConvexSet:
    """The public set of a body."""
    return (Polytope if isinstance(body, Polyhedron) else ImplicitSet)._from_body(body)


def minkowski_sum(S: ConvexSet, T: ConvexSet) -> ConvexSet:
    """`S + T`: a zonotope or a polytope if both are, and otherwise an implicit set."""
    if isinstance(S, Zonotope) and isinstance(T, Zonotope):
        center = construction.added(S.center, T.center)
        return Zonotope(np.vstack([S.generators, T.generators]), center)
    body = construction.minkowski_sum(S._body, T._body)
    if not isinstance(body, Polyhedron) and body.is_empty:
        return Polytope.empty(S.dim)
    return wrap(body)


def difference(S: ConvexSet, T: ConvexSet) -> ConvexSet:
    """`S - T`: a polytope for any T if S has facets. For a curved S it may err inward."""
    if isinstance(S._body, Polyhedron):
        return Polytope._from_body(construction.difference(S._body, T._body))
    if T.is_empty:
        return Polytope.whole_space(S.dim)
    if S.is_empty or (S.is_bounded and not T.is_bounded):
        return Polytope.empty(S.dim)
    minuend, body = without_common_terms(S._body, T._body)
    if T.affine_dim == 0:
        return S._image(None, -T.support_point(np.zeros(S.dim)))
    if (point := as_point(body)) is not None:
        return _simplest(construction.image(minuend, np.eye(S.dim), -point))
    return _simplest(conditions.difference(minuend, body))


def intersection(S: ConvexSet, T: ConvexSet) -> ConvexSet:
    """`S & T`: a polytope if both have facets."""
    if isinstance(S._body, Polyhedron) and isinstance(T._body, Polyhedron):
        return Polytope._from_body(construction.intersection([S._body, T._body]))
    if S.is_empty or T.is_empty:
        return Polytope.empty(S.dim)
    for small, large in ((S, T), (T, S)):
        if _plainly_holds(large, small):
            return small
    return _simplest(conditions.intersection([S._body, T._body]))


def preimage(S: ConvexSet, M: Array, shift: Array) -> ConvexSet:
    """{u : M u + shift lies in S}."""
    if isinstance(S._body, Polyhedron):
        return Polytope._from_body(construction.preimage(S._body, M, shift))
    if S.is_empty:
        return Polytope.empty(M.shape[1])
    if not isinstance(S._body, Section):
        inverse = inverse_of(M.T, 1 / nonzero(S._body.magnitude))
        if inverse is not None:
            return S._image(inverse.T, -product(inverse.T, shift))
    return _simplest(conditions.preimage(S._body, M, shift))


def _plainly_holds(large: ConvexSet, small: ConvexSet) -> bool:
    """Whether formulas alone show that `small` lies in `large`."""
    if isinstance(small, Ellipsoid) and (
        isinstance(large, Ellipsoid) or isinstance(large._body, Inequalities)
    ):
        return small <= large
    body = large._body
    is_everything = isinstance(body, Inequalities) and not len(body.system.as_inequalities()[1])
    return is_everything or small._body.is_built_like(body)


def _simplest(body: Body) -> ConvexSet:
    """The set of a body, as a polytope or an ellipsoid where it has turned out to be one."""
    if body.is_empty:
        return Polytope.empty(body.dim)
    closed = (body.closed_form if isinstance(body, Section) else None) or body
    if (point := as_point(closed)) is not None:
        return Ellipsoid._from_factor(np.zeros((body.dim, 1)), point)
    if (ball := as_ball_image(closed)) is not None:
        return Ellipsoid._from_factor(ball.factor, ball.center)
    # A difference keeps its conditions, because they prove `(S - T) + T <= S`.
    is_difference = any(as_point(added) is None for _, added, _ in conditions.conditions_of(body))
    return wrap(closed if isinstance(closed, Polyhedron) and not is_difference else body)


def cartesian_product(*sets: ConvexSet) -> ConvexSet:
    """The set of the points of all the sets, joined end to end.

    >>> import polysets as ps
    >>> side = ps.Polytope.from_bounds(0, 2)
    >>> ps.cartesian_product(side, side, side).volume()
    8.0
    """
    parts = _several(sets, same_dim=False)
    zonotopes = [S for S in parts if isinstance(S, Zonotope)]
    if len(zonotopes) == len(parts):
        generators = block_diag(*(Z.generators for Z in zonotopes))
        return Zonotope(generators, np.concatenate([Z.center for Z in zonotopes]))
    dims = [S.dim for S in parts]
    picks: list[Array] = np.split(np.eye(sum(dims)), np.cumsum(dims)[:-1])
    bodies = [S._body for S in parts if isinstance(S._body, Polyhedron)]
    if len(bodies) == len(parts) and all(
        isinstance(body, Inequalities) or body.has_cheap_rows for body in bodies
    ):
        cylinders = [
            construction.preimage(body, pick, np.zeros(body.dim))
            for body, pick in zip(bodies, picks, strict=True)
        ]
        return Polytope._from_body(construction.intersection(cylinders))
    embedded = [S._image(pick.T, None) for S, pick in zip(parts, picks, strict=True)]
    total: ConvexSet = sum(embedded[1:], start=embedded[0])
    return total


@overload
def convex_hull(*sets: Polytope | Zonotope) -> Polytope: ...


@overload
def convex_hull(*sets: ConvexSet) -> ConvexSet: ...


def convex_hull(*sets: ConvexSet) -> ConvexSet:
    """The smallest closed convex set around the sets: a `Polytope` unless one of them is curved.

    >>> import polysets as ps
    >>> drop = ps.convex_hull(ps.Ellipsoid([[1, 0], [0, 1]]), ps.Polytope.from_vertices([0, 3]))
    >>> drop.support([[0, 1], [1, 0]])
    array([3., 1.])
    """
    given = _several(sets, same_dim=True)
    parts = [S for S in given if not S.is_empty]
    if not parts:
        return Polytope.empty(given[0].dim)
    flat = [S._body for S in parts if isinstance(S._body, Polyhedron)]
    if len(flat) == len(parts):
        return Polytope._from_body(construction.convex_hull(flat))
    for large in parts:
        if all(_plainly_holds(large, small) for small in parts):
            return large
    nested = (S._body.parts if isinstance(S._body, Hull) else [S._body] for S in parts)
    return wrap(Hull([body for bodies in nested for body in bodies]))


def hausdorff_distance(S: ConvexSet, T: ConvexSet, *, error: float | None = None) -> float:
    """The farthest that a point of either set is from the other set. This lists vertices.

    It is exact for polytopes and zonotopes. With a curved set it errs upward by at most `error`,
    by default a share of that set's width: 1e-6 in the plane, and 1e-3 above.
    """
    _several((S, T), same_dim=True)
    if error is not None:
        error = as_positive(error, "error")
    if S.is_empty or T.is_empty:
        return 0.0 if S.is_empty and T.is_empty else np.inf
    return max(_farthest(S, T, error), _farthest(T, S, error))


def _farthest(S: ConvexSet, T: ConvexSet, error: float | None) -> float:
    if error is None:
        widths = np.subtract(*S.bounds()[::-1])
        share = _PLANE_ERROR if S.dim <= 2 else _SPACE_ERROR
        error = share * (widths[np.isfinite(widths)].max(initial=0) or 1)
    if S._body.is_built_like(T._body):
        return 0.0
    around = S.outer_polytope(error / 2)
    if len(around.rays):
        start = T.support_point(np.zeros(T.dim))
        if not Polytope.from_vertices(start, around.rays) <= T:
            return np.inf
    corners = around.vertices
    if isinstance(T, Ellipsoid):
        return float(T.distance(corners).max())
    if T.dim == 2 and T.is_bounded:
        inside = T.inner_polytope(error / 2)
        corners = corners[~inside.contains(corners)]
        gaps = nearest_on_outline(inside.vertices, corners) - corners
        return float(np.linalg.norm(gaps, axis=1).max(initial=0.0))
    # Each nearest point found bounds every corner's distance, so few corners need their own.
    bound, farthest = np.full(len(corners), np.inf), 0.0
    while bound.max() > farthest:
        k = int(bound.argmax())
        nearest = T.nearest_point(corners[k])
        bound = np.minimum(bound, np.linalg.norm(corners - nearest, axis=1))
        farthest = max(farthest, float(bound[k]))
    return farthest


def _several(sets: tuple[ConvexSet, ...], *, same_dim: bool) -> list[ConvexSet]:
    if not sets:
        raise ArgumentError("Give at least one set.")
    dim = as_set(sets[0], "Set 0").dim if same_dim else None
    return [as_set(S, f"Set {k}", dim) for k, S in enumerate(sets)]
