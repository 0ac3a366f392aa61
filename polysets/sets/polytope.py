"""Polytopes: sets with finitely many facets, bounded or not."""

from __future__ import annotations

from typing import Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from polysets.arguments import as_array, as_count, as_matrix, as_vector
from polysets.errors import ArgumentError
from polysets.kernels.arrays import Array, Generators, Halfspaces, frozen, row_norms
from polysets.kernels.polyhedra.hull import Engine
from polysets.sets import construction
from polysets.sets.body import Polyhedron
from polysets.sets.convex_set import ConvexSet
from polysets.sets.inequalities import Enumerated, Inequalities, finite_rows, from_bounds, from_rows
from polysets.sets.points import Points


class Polytope(ConvexSet):
    """The set {x : A x <= b, A_eq x = b_eq}. It may be empty, flat or unbounded.

    A row whose `b` is +inf is dropped. Sums, images and projections are polytopes too: they find
    their facets or vertices when those are first read, and keep them.

    >>> import polysets as ps
    >>> triangle = ps.Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1])
    >>> square = ps.Polytope.from_bounds([0, 0], [1, 1])
    >>> len((triangle + square).vertices), round((triangle + square).volume(), 9)
    (5, 3.5)
    >>> (triangle + square) - square == triangle
    True
    """

    _body: Polyhedron
    _gap: float | None = None

    def __init__(
        self,
        A: ArrayLike | None,
        b: ArrayLike | None,
        A_eq: ArrayLike | None = None,
        b_eq: ArrayLike | None = None,
    ) -> None:
        rows = _system(A, b, "A", "b", infinite=True)
        equalities = _system(A_eq, b_eq, "A_eq", "b_eq")
        dims = {part[0].shape[1] for part in (rows, equalities) if part is not None}
        if len(dims) != 1 or 0 in dims:
            raise ArgumentError(
                f"A and A_eq must have one number of columns, at least 1, not {sorted(dims)}. "
                "For no constraint at all, use Polytope.whole_space(dim)."
            )
        none = np.zeros((0, dims.pop())), np.zeros(0)
        self._body = from_rows(finite_rows(Halfspaces(*(rows or none), *(equalities or none))))

    @classmethod
    def from_bounds(cls, lower: ArrayLike, upper: ArrayLike) -> Self:
        """The box `lower <= x <= upper`. Bounds may be infinite, and one number serves all axes.

        The rows are the finite upper bounds, then the finite lower ones.
        """
        low = as_vector(lower, "lower", infinite=True)
        high = as_vector(upper, "upper", infinite=True)
        scalar = np.ndim(lower) == 0 or np.ndim(upper) == 0
        if not (len(low) and len(high)) or (len(low) != len(high) and not scalar):
            raise ArgumentError(
                f"lower and upper must have one entry per axis, not {len(low)} and {len(high)}."
            )
        return cls._from_body(from_bounds(*np.broadcast_arrays(low, high)))

    @classmethod
    def from_vertices(cls, points: ArrayLike, rays: ArrayLike | None = None) -> Self:
        """The convex hull of the rows of `points`, plus the cone of the rows of `rays`.

        Points need not be extreme. Give a line as two opposite rays. A flat list is one point.
        """
        corners = as_matrix(points, "points")
        dim = corners.shape[1]
        if not dim:
            raise ArgumentError(
                "points has no columns. For the empty set, use Polytope.empty(dim)."
            )
        directions = as_matrix([] if rays is None else rays, "rays", columns=dim)
        if len(corners):
            return cls._from_body(Points(Generators(corners, directions)))
        if len(directions):
            raise ArgumentError("rays need a point to start from. For a cone, give its apex.")
        return cls.empty(dim)

    @classmethod
    def empty(cls, dim: int) -> Self:
        """The empty set in `dim` dimensions."""
        return cls._from_body(construction.empty(as_count(dim, "dim", 1)))

    @classmethod
    def whole_space(cls, dim: int) -> Self:
        """Every point in `dim` dimensions."""
        return cls._from_body(construction.whole_space(as_count(dim, "dim", 1)))

    @property
    def A(self) -> Array:
        """The inequalities' rows: as given, or else the irredundant facets, enumerated now."""
        return frozen(self._body.halfspaces.A)

    @property
    def b(self) -> Array:
        """The inequalities' offsets."""
        return frozen(self._body.halfspaces.b)

    @property
    def A_eq(self) -> Array:
        """The equalities' rows. `reduce` moves hidden equalities here."""
        return frozen(self._body.halfspaces.A_eq)

    @property
    def b_eq(self) -> Array:
        """The equalities' offsets."""
        return frozen(self._body.halfspaces.b_eq)

    def inequalities(self) -> tuple[Array, Array]:
        """The whole set as `A x <= b`, with each equality as two opposite rows at the end."""
        A, b = self._body.halfspaces.as_inequalities()
        return frozen(A), frozen(b)

    def lifted(self) -> tuple[Array, Array, Array, Array]:
        """`A, b, A_eq, b_eq` over x and, after it, helper variables, whose projection is the set.

        Nothing is listed or pruned, so this is how a sum, projection or tube enters an
        optimisation problem. There are `A.shape[1] - dim` helper variables, often none.
        """
        A, b, A_eq, b_eq = (frozen(part) for part in self._body.lifted())
        return A, b, A_eq, b_eq

    @property
    def vertices(self) -> Array:
        """The extreme points, enumerated now, and counter-clockwise for a bounded polygon.

        A set that holds a line has none, and lists those of a section across the lines.
        """
        return frozen(self._body.generators.points)

    @property
    def rays(self) -> Array:
        """The extreme rays at unit length, with each line as two opposite rays."""
        return frozen(np.zeros((0, self.dim)) if self.is_bounded else self._body.generators.rays)

    @property
    def gap(self) -> float | None:
        """For an inner safe or backward set, the largest share of the true width that it may lack.

        It is None for every other set, also for one that is derived from it or loaded from a file.
        """
        return self._gap

    def reduce(self) -> Self:
        """The same set with one row per facet, and its affine hull in `A_eq`."""
        return self._from_body(from_rows(self._body.facets))

    def enumerate(self, *, engine: Engine = "auto") -> Self:
        """The same set with both its facets and its vertices listed, by the chosen engine.

        "auto", which reading `A` or `vertices` uses, turns to exact arithmetic only where Qhull
        would stall or fails. "qhull" never does. "exact" needs the extra `exact`, has no size
        limit, and takes every float literally: almost coplanar points give many facets.
        """
        if engine not in get_args(Engine):
            raise ArgumentError(f"engine must be one of {get_args(Engine)}, not {engine!r}.")
        if self.is_empty:
            return self.empty(self.dim)
        return self._from_body(Enumerated(*self._body.enumerate(engine)))

    def preimage(self, M: ArrayLike, offset: ArrayLike | None = None) -> Self:
        """The set {u : M u + offset lies in this one}. `M` need not be square or invertible."""
        matrix = as_matrix(M, "M", rows=self.dim)
        shift = np.zeros(self.dim) if offset is None else as_vector(offset, "offset", self.dim)
        return self._from_body(construction.preimage(self._body, matrix, shift))

    def chebyshev_ball(self) -> tuple[Array, float]:
        """The centre and radius of the largest ball inside.

        A flat set gives radius 0 and a point of its relative interior. A set that holds balls of
        any size gives inf and an interior point.
        """
        self._require("A Chebyshev ball")
        by_rows = construction.as_rows(self._body)
        system, inner = by_rows.system, by_rows.region.frame
        if len(inner.equalities):
            return inner.origin.copy(), 0.0
        # About a point well inside, the program is no harder than the set itself.
        A, up = system.A, np.eye(self.dim + 1)[-1:]
        rows = np.vstack([np.column_stack([A, row_norms(A)]), -up])
        program = Inequalities(Halfspaces.of(rows, np.append(system.b - A @ inner.origin, 0.0)))
        radius, point = (answer[0] for answer in program.maximize(up))
        return inner.origin + np.isfinite(radius) * point[:-1], float(radius)

    def centroid(self) -> Array:
        """The centre of mass of a bounded set, along the set itself if it is flat."""
        self._require("A centroid", bounded=True)
        return self._body.centroid()

    def _volume(self) -> float:
        return self._body.volume()

    def _sample(self, count: int, rng: np.random.Generator) -> Array:
        return self._body.sample(count, rng)

    def __repr__(self) -> str:
        body = self._body
        if isinstance(body, Inequalities):
            counts = {"inequalities": len(body.system.b), "equalities": len(body.system.b_eq)}
        elif isinstance(body, Points):
            counts = {"points": len(body.given.points), "rays": len(body.given.rays)}
        else:
            counts = {"terms": len(body.definition) // 2}
        listed = "".join(f", {name}={count}" for name, count in counts.items() if count)
        return f"Polytope(dim={self.dim}{listed})"


def _system(
    A: ArrayLike | None, b: ArrayLike | None, name: str, offsets: str, *, infinite: bool = False
) -> tuple[Array, Array] | None:
    """Checked rows and offsets, or None if neither is given."""
    if A is None and b is None:
        return None
    if A is None or b is None:
        raise ArgumentError(f"{name} and {offsets} go together: give both or neither.")
    rows, values = as_array(A, name), as_vector(b, offsets, infinite=infinite)
    if not len(values) and rows.shape in ((0,), (0, 0), (1, 0)):
        return None
    if rows.ndim == 2 and len(rows) != len(values):
        raise ArgumentError(
            f"{offsets} must have one entry per row of {name}, but {name} has shape {rows.shape} "
            f"and {offsets} has {len(values)} entries."
        )
    return (rows if rows.ndim == 2 else as_matrix(rows, name, rows=len(values))), values
