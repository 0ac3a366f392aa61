"""What every set can do.

Operations that involve several set types live in modules built on this one, and are reached
through `dispatch`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NoReturn, Self, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from polysets.arguments import as_array, as_count, as_matrix, as_positive, as_rows, as_vector
from polysets.errors import ArgumentError, UnsupportedError
from polysets.kernels.arrays import Array, row_norms, signed_axes
from polysets.kernels.curved.nearest import nearest_point
from polysets.kernels.polyhedra.scaling import without_turning_error
from polysets.plotting import plot, thumbnail
from polysets.sets import construction, dispatch
from polysets.sets.body import Body

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from polysets.sets.ellipsoid import Ellipsoid
    from polysets.sets.polytope import Polytope
    from polysets.sets.zonotope import Zonotope

Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None

# Up to this `Body.effort`, the hundred support values of a thumbnail take no noticeable time.
_QUICK_EFFORT = 1e6


class ConvexSet:
    """A closed convex set: the base of `Polytope`, `Ellipsoid`, `Zonotope` and `ImplicitSet`.

    Sets are immutable. Points and directions are rows.

    ========== ==========================================================
    `S + T`    Minkowski sum, or translation by a vector
    `S - T`    Pontryagin difference, or translation by minus a vector
    `M @ S`    linear image; `a * S`, `S / a` and `-S` scale about 0
    `S & T`    intersection
    `S <= T`   subset test; `==`, `<`, `>=` and `>` are geometric too
    `x in S`   membership of one point
    ========== ==========================================================
    """

    _body: Body

    # NumPy then leaves `M @ S` and `v + S` to the set.
    __array_ufunc__ = None

    @classmethod
    def _from_body(cls, body: Body) -> Self:
        made = object.__new__(cls)
        made._body = body
        return made

    @property
    def dim(self) -> int:
        """The dimension of the space that the set lies in."""
        return self._body.dim

    @property
    def is_empty(self) -> bool:
        """Whether the set has no point."""
        return self._body.is_empty

    @property
    def is_bounded(self) -> bool:
        """Whether the set fits in a box. The empty set does."""
        return self._body.is_bounded

    @property
    def affine_dim(self) -> int:
        """The set's own dimension: 0 for a point, 1 for a segment, and -1 if it is empty."""
        return -1 if self.is_empty else self._body.affine_dim

    def support(self, directions: ArrayLike) -> Any:
        """The largest `d @ x` over the set: a float for one direction d, an array for rows.

        It is +inf where the set is unbounded, and -inf for the empty set.

        >>> import polysets as ps
        >>> ps.Polytope.from_bounds([-1, -2], [1, 2]).support([[1, 0], [1, 1]])
        array([1., 3.])
        """
        rows, single = as_rows(directions, "directions", self.dim)
        if self.is_empty or not len(rows):
            values = np.full(len(rows), -np.inf)
        else:
            values = self._body.support(rows) + 0.0
        return float(values[0]) if single else values

    def support_point(self, directions: ArrayLike) -> Array:
        """A point of the set that is farthest in each direction. There must be one."""
        rows, single = as_rows(directions, "directions", self.dim)
        self._require("A support point")
        values, points = self._body.maximize(rows)
        if np.isinf(values).any():
            raise ArgumentError(
                f"The set is unbounded in the direction {rows[values.argmax()]}, so no point is "
                "farthest. Intersect it with a box first."
            )
        return points[0] if single else points

    def contains(self, points: ArrayLike) -> Any:
        """Whether points lie in the set or on its boundary: a bool for one, an array for rows."""
        rows, single = as_rows(points, "points", self.dim)
        if self.is_empty or not len(rows):
            inside = np.zeros(len(rows), dtype=bool)
        else:
            inside = self._contains(rows)
        return bool(inside[0]) if single else inside

    def nearest_point(self, points: ArrayLike) -> Array:
        """The point of the set nearest to each given one, in the Euclidean norm."""
        rows, single = as_rows(points, "points", self.dim)
        self._require("A nearest point")
        nearest, outside = rows.copy(), ~self.contains(rows)
        if outside.any():
            nearest[outside] = self._nearest(rows[outside])
        return nearest[0] if single else nearest

    def distance(self, points: ArrayLike) -> Any:
        """The Euclidean distance of each point from the set: 0 inside, inf if the set is empty."""
        rows, single = as_rows(points, "points", self.dim)
        if self.is_empty:
            distances = np.full(len(rows), np.inf)
        else:
            distances = row_norms(self.nearest_point(rows) - rows)
        return float(distances[0]) if single else distances

    def bounds(self) -> tuple[Array, Array]:
        """The least and the largest value of each coordinate."""
        reach = self.support(signed_axes(self.dim))
        return 0.0 - reach[self.dim :], reach[: self.dim]

    def bounding_box(self) -> Polytope:
        """The smallest box around the set."""
        return dispatch.bounding_box(self)

    def project(self, axes: int | Sequence[int]) -> Self:
        """The shadow of the set on the axes to keep, counted from 0, in the order given."""
        return self._image(np.eye(self.dim)[self._axes(axes)], None)

    def preimage(self, M: ArrayLike, offset: ArrayLike | None = None) -> Any:
        """The set {u : M u + offset lies in this one}. `M` need not be square or invertible.

        That of an ellipsoid is an `Ellipsoid` if it is bounded, and otherwise a cylinder.

        >>> import polysets as ps
        >>> ps.Ellipsoid([[4]]).preimage([[1, 1]]).support([[1, 1], [1, 0]])
        array([ 2., inf])
        """
        matrix = as_matrix(M, "M", rows=self.dim)
        if not matrix.size:
            raise ArgumentError("M must have at least one column.")
        shift = np.zeros(self.dim) if offset is None else as_vector(offset, "offset", self.dim)
        return dispatch.preimage(self, matrix, shift)

    def slice(self, axes: int | Sequence[int], values: ArrayLike) -> Any:
        """The section where these axes have these values, in the space of the other axes."""
        fixed = self._axes(axes)
        if len(fixed) == self.dim:
            raise ArgumentError("A slice must leave an axis free. To test a point, use contains.")
        shift = np.zeros(self.dim)
        shift[fixed] = as_vector(values, "values", len(fixed))
        return self.preimage(np.delete(np.eye(self.dim), fixed, axis=1), shift)

    def volume(self) -> float:
        """The volume in the whole space: 0 for a flat set, inf for a solid unbounded one."""
        if self.affine_dim < self.dim:
            return 0.0
        return self._volume() if self.is_bounded else np.inf

    def sample(self, count: int, *, seed: Seed = None) -> Array:
        """`count` rows drawn uniformly from a bounded set, or along it if it is flat."""
        count = as_count(count, "count")
        self._require("Uniform sampling", bounded=True)
        return self._sample(count, np.random.default_rng(seed))

    def outer_polytope(self, error: float) -> Polytope:
        """A polytope around the set, no point of which is farther than `error` from it."""
        return dispatch.outer_polytope(self, as_positive(error, "error"))

    def inner_polytope(self, error: float) -> Polytope:
        """A polytope inside the set, from which no point of the set is farther than `error`."""
        return dispatch.inner_polytope(self, as_positive(error, "error"))

    def outer_ellipsoid(self) -> Ellipsoid:
        """An ellipsoid around the set: the smallest one for a polytope, whose vertices it lists.

        For a sum it is the smallest of the classic family `sum(Q_i / p_i)` around the terms.
        """
        self._require("An outer ellipsoid", bounded=True)
        return dispatch.outer_ellipsoid(self)

    def inner_ellipsoid(self) -> Ellipsoid:
        """An ellipsoid inside the set: the largest one for a polytope, whose facets it lists.

        A flat set gives a flat ellipsoid. For a curved set it is the largest in a polytope close
        inside, and `docs/sets.md` says how close.

        >>> import polysets as ps
        >>> ps.Polytope.from_bounds([0, 0], [4, 2]).inner_ellipsoid().shape.round(9) + 0
        array([[4., 0.],
               [0., 1.]])
        """
        self._require("An inner ellipsoid", bounded=True)
        return dispatch.inner_ellipsoid(self)

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the set and return the axes. The keywords are those of `polysets.plot`."""
        return plot(self, ax, **style)

    def __add__(self, other: ConvexSet | ArrayLike) -> Any:
        if isinstance(other, ConvexSet):
            return dispatch.minkowski_sum(self, self._same_space(other, "add"))
        return NotImplemented if _is_no_array(other) else self._image(None, self._shift(other))

    def __radd__(self, other: ArrayLike) -> Self:
        return self._image(None, self._shift(other))

    def __sub__(self, other: ConvexSet | ArrayLike) -> Any:
        if isinstance(other, ConvexSet):
            return dispatch.difference(self, self._same_space(other, "subtract"))
        return NotImplemented if _is_no_array(other) else self._image(None, -self._shift(other))

    def __rsub__(self, other: ArrayLike) -> Self:
        return self._image(-np.eye(self.dim), self._shift(other))

    def __rmatmul__(self, M: ArrayLike) -> Self:
        matrix = as_matrix(M, "The matrix in M @ S", columns=self.dim)
        if not len(matrix):
            raise ArgumentError("The matrix in M @ S must have at least one row.")
        return self._image(without_turning_error(matrix), None)

    def __matmul__(self, M: object) -> NoReturn:
        raise UnsupportedError("The matrix goes on the left: M @ S. See also S.preimage(M).")

    def __mul__(self, factor: float) -> Self:
        if isinstance(factor, ConvexSet) or np.size(factor) != 1:
            raise ArgumentError(
                "* scales a set by one number. Use M @ S for a matrix, "
                "and cartesian_product for two sets."
            )
        return self._image(as_vector(factor, "The factor")[0] * np.eye(self.dim), None)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Self:
        number = float(as_vector(divisor, "The divisor", 1)[0])
        if not number:
            raise ArgumentError("The divisor must not be 0.")
        return self * (1 / number)

    def __neg__(self) -> Self:
        return self * -1.0

    @overload
    def __and__(self: Polytope | Zonotope, other: Polytope | Zonotope) -> Polytope: ...  # type: ignore[misc]

    @overload
    def __and__(self, other: ConvexSet) -> ConvexSet: ...

    def __and__(self, other: ConvexSet) -> ConvexSet:
        if not isinstance(other, ConvexSet):
            return NotImplemented
        other = self._same_space(other, "intersect")
        return dispatch.intersection(self, other)

    def __le__(self, other: ConvexSet) -> bool:
        if not isinstance(other, ConvexSet):
            return NotImplemented
        return dispatch.is_subset(self, self._same_space(other, "compare"))

    def __lt__(self, other: ConvexSet) -> bool:
        if not isinstance(other, ConvexSet):
            return NotImplemented
        return self <= other and not other <= self

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ConvexSet):
            return NotImplemented
        return self.dim == other.dim and self <= other and other <= self

    def __deepcopy__(self, _: object) -> Self:
        """A set never changes, so a copy of whatever holds it can share it."""
        return self

    def __contains__(self, point: ArrayLike) -> bool:
        return bool(self.contains(as_vector(point, "The point", self.dim)))

    def _repr_svg_(self) -> str | None:
        return thumbnail(self) if self.dim == 2 and self._body.effort <= _QUICK_EFFORT else None

    def _image(self, M: Array | None, shift: Array | None) -> Self:
        """{M x + shift}, of the same type. None stands for the identity and for zero."""
        M = np.eye(self.dim) if M is None else M
        return self._mapped(M, np.zeros(len(M)) if shift is None else shift)

    def _mapped(self, M: Array, shift: Array) -> Self:
        return self._from_body(construction.image(self._body, M, shift))

    def _contains(self, points: Array) -> Array:
        return self._body.contains(points)

    def _nearest(self, points: Array) -> Array:
        start = self._body.maximize(np.zeros((1, self.dim)))[1]
        return np.array([nearest_point(self._body.maximize, point, start) for point in points])

    def _volume(self) -> float:
        raise NotImplementedError

    def _sample(self, count: int, rng: np.random.Generator) -> Array:
        raise NotImplementedError

    def _require(self, what: str, *, bounded: bool = False) -> None:
        if self.is_empty:
            raise ArgumentError(f"{what} needs a set with a point in it, and this one is empty.")
        if bounded and not self.is_bounded:
            raise ArgumentError(f"{what} needs a bounded set. Intersect this one with a box first.")

    def _shift(self, vector: ArrayLike) -> Array:
        # The built-in sum() starts from the number 0.
        if not as_array(vector, "The translation").ndim and not np.any(vector):
            return np.zeros(self.dim)
        return as_vector(vector, "The translation", self.dim)

    def _same_space(self, other: ConvexSet, verb: str) -> ConvexSet:
        if other.dim != self.dim:
            raise ArgumentError(
                f"Cannot {verb} sets of dimensions {self.dim} and {other.dim}. "
                "Map one into the other's space with M @ S."
            )
        return other

    def _axes(self, axes: int | Sequence[int]) -> Array:
        chosen = np.atleast_1d(axes)
        if (
            chosen.dtype.kind not in "iu"
            or chosen.ndim != 1
            or not len(chosen)
            or not -self.dim <= chosen.min() <= chosen.max() < self.dim
            or len(np.unique(chosen % self.dim)) < len(chosen)
        ):
            raise ArgumentError(
                f"axes must be distinct whole numbers from 0 to {self.dim - 1}, not {axes!r}."
            )
        return np.asarray(chosen % self.dim)


def _is_no_array(value: object) -> bool:
    """Whether it asks, by NumPy's protocol, to handle operators itself, as a noise does."""
    return getattr(value, "__array_ufunc__", True) is None
