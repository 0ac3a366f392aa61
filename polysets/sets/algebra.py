"""Operations on several sets: which type the result has, or why there is none."""

import numpy as np
from scipy.linalg import block_diag

from polysets.arguments import as_positive
from polysets.errors import ArgumentError, UnsupportedError
from polysets.kernels.arrays import Array
from polysets.kernels.polyhedra.planar import nearest_on_outline
from polysets.sets import construction
from polysets.sets.body import Body, Polyhedron
from polysets.sets.convex_set import ConvexSet
from polysets.sets.ellipsoid import Ellipsoid
from polysets.sets.implicit import ImplicitSet
from polysets.sets.inequalities import Inequalities
from polysets.sets.polytope import Polytope
from polysets.sets.zonotope import Zonotope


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
    return Polytope._from_body(_polyhedron(as_set(value, name, dim), f"{name} must be a polytope"))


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
    """`S - T`: exact for any T if S has facets, and for any S if T is a point."""
    if not isinstance(S._body, Polyhedron):
        if T.is_empty:
            return Polytope.whole_space(S.dim)
        if T.affine_dim == 0:
            return S._image(None, -T.support_point(np.zeros(S.dim)))
    minuend = _polyhedron(S, "A Pontryagin difference must start from a polytope")
    return Polytope._from_body(construction.difference(minuend, T._body))


def intersection(S: ConvexSet, T: ConvexSet) -> Polytope:
    """`S & T`, for polytopes and zonotopes."""
    bodies = [_polyhedron(part, "An intersection needs polytopes") for part in (S, T)]
    return Polytope._from_body(construction.intersection(bodies))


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


def convex_hull(*sets: ConvexSet) -> Polytope:
    """The smallest closed convex set around polytopes or zonotopes."""
    parts = _several(sets, same_dim=True)
    bodies = [_polyhedron(S, "A convex hull needs polytopes") for S in parts if not S.is_empty]
    if not bodies:
        return Polytope.empty(parts[0].dim)
    return Polytope._from_body(construction.convex_hull(bodies))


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
        error = (1e-6 if S.dim <= 2 else 1e-3) * (widths[np.isfinite(widths)].max(initial=0) or 1)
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


def _polyhedron(S: ConvexSet, need: str) -> Polyhedron:
    if not isinstance(S._body, Polyhedron):
        raise UnsupportedError(
            f"{need}, and this {type(S).__name__} has no facets. Replace it by its "
            "inner_polytope(error) or its outer_polytope(error), whichever errs on your safe side."
        )
    return S._body
