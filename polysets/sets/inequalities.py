"""Bodies given by inequalities."""

import numpy as np

from polysets.kernels.arrays import (
    Array,
    Generators,
    Halfspaces,
    blocks,
    nonzero,
    row_norms,
    signed_axes,
)
from polysets.kernels.curved.membership import satisfies
from polysets.kernels.lazy import cached_property
from polysets.kernels.limits import require_size
from polysets.kernels.polyhedra.conversion import describe_exactly, to_generators
from polysets.kernels.polyhedra.hull import Engine
from polysets.kernels.polyhedra.measure import hit_and_run
from polysets.kernels.polyhedra.redundancy import facet_rows, irredundant
from polysets.kernels.polyhedra.region import Region
from polysets.kernels.tolerances import ROUNDING, TOLERANCE
from polysets.sets.body import Polyhedron

# Above this dimension a triangulation is too large to sample from, and random walks take over.
_MAX_TRIANGULATED = 5


class Inequalities(Polyhedron):
    """{x : A x <= b, A_eq x = b_eq}."""

    def __init__(self, system: Halfspaces) -> None:
        self._system: Halfspaces | None = system
        self.dim = system.A.shape[1]

    @property
    def system(self) -> Halfspaces:
        """The rows as given."""
        assert self._system is not None
        return self._system

    @cached_property
    def _region(self) -> Region | None:
        return Region.of(self.system)

    @property
    def region(self) -> Region:
        """The linear programs of a nonempty set."""
        assert self._region is not None
        return self._region

    @property
    def definition(self) -> tuple[Array, ...]:
        """The four arrays."""
        return self.system

    @property
    def is_empty(self) -> bool:
        """Whether the rows contradict each other."""
        return self._region is None

    @cached_property
    def is_bounded(self) -> bool:
        """Read from the frame."""
        return self.is_empty or self.region.is_bounded

    @cached_property
    def affine_dim(self) -> int:
        """Read from the frame."""
        return self.dim - len(self.region.frame.equalities)

    @property
    def magnitude(self) -> Array:
        """Read from the frame."""
        return self.region.magnitude

    @property
    def halfspaces(self) -> Halfspaces:
        """The rows as given."""
        return self.system

    @property
    def has_cheap_rows(self) -> bool:
        """The rows are at hand."""
        return True

    @cached_property
    def needed(self) -> Array:
        """The indices of the inequalities that are facets of a nonempty set."""
        return facet_rows(self.region)

    @cached_property
    def facets(self) -> Halfspaces:
        """The given rows that are needed."""
        if self.is_empty:
            return Halfspaces.empty(self.dim)
        return irredundant(self.region, self.needed)

    @cached_property
    def generators(self) -> Generators:
        """Enumerated through the polar set."""
        if self.is_empty:
            return Generators.of(np.zeros((0, self.dim)))
        return to_generators(self.region)

    def enumerate(self, engine: Engine) -> tuple[Halfspaces, Generators]:
        """Both descriptions by this engine."""
        if engine == "exact":
            return describe_exactly(self.system)
        return self.facets, to_generators(self.region, engine)

    def lifted(self) -> Halfspaces:
        """No helper variable is needed."""
        return self.system

    def maximize(self, directions: Array) -> tuple[Array, Array]:
        """One linear program per direction."""
        return self.region.maximize(directions)

    def contains(self, points: Array) -> Array:
        """Test the rows, and look closer only at points that fail by little."""
        A, b = self.system.as_inequalities()
        inside = satisfies(A, b, points)
        outside = np.flatnonzero(~inside)
        for block in blocks(len(outside), len(b)):
            x = points[outside[block]]
            tolerance = self.region.tolerance(A, np.abs(b) + np.abs(x) @ np.abs(A).T)
            inside[outside[block]] = (x @ A.T - b <= tolerance).all(axis=1)
        return inside

    @cached_property
    def _parallelotope(self) -> tuple[Array, Array] | None:
        """A corner and the edges from it, as rows, if a bounded set is a skewed box."""
        frame = self.region.frame
        G, h = frame.G, frame.h
        if not 0 < len(h) == 2 * G.shape[1]:
            return None
        partner = (G @ G.T).argmin(axis=1)
        first = np.flatnonzero(partner > np.arange(len(h)))
        if len(first) != G.shape[1] or row_norms(G + G[partner]).max() > ROUNDING:
            return None
        inverse = np.linalg.inv(G[first]).T @ frame.basis.T
        edges = (h[first] + h[partner[first]])[:, None] * inverse
        return frame.origin - h[partner[first]] @ inverse, edges

    def volume(self) -> float:
        """A determinant for a skewed box, and a triangulation otherwise."""
        if self._parallelotope is None:
            return super().volume()
        return abs(float(np.linalg.det(self._parallelotope[1])))

    def centroid(self) -> Array:
        """The middle of a skewed box, and from a triangulation otherwise."""
        if self._parallelotope is None:
            return super().centroid()
        corner, edges = self._parallelotope
        return np.asarray(corner + edges.sum(axis=0) / 2)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Exactly uniform for skewed boxes, simplices and few dimensions, or else by walks."""
        frame = self.region.frame
        if self._parallelotope is not None:
            corner, edges = self._parallelotope
            return np.asarray(corner + rng.random((count, len(edges))) @ edges)
        if self.affine_dim <= _MAX_TRIANGULATED or len(frame.h) == self.affine_dim + 1:
            return super().sample(count, rng)
        return hit_and_run(self.region, count, rng)


class Box(Inequalities):
    """Inequalities that each bound one axis, with `lower <= upper`. Most answers are formulas."""

    def __init__(self, lower: Array, upper: Array, system: Halfspaces | None = None) -> None:
        self.lower, self.upper, self.dim = lower, upper, len(lower)
        self._system = system
        # A point of the box that stands in for each infinite bound.
        anchor = np.where(np.isfinite(upper), upper, np.where(np.isfinite(lower), lower, 0.0))
        self._low, self._high = np.where(np.isfinite(lower), lower, anchor), anchor

    @property
    def system(self) -> Halfspaces:
        """The rows as given. A zonotope's cube has none, and may be too wide to keep them."""
        return self._system or _rows_of_bounds(self.lower, self.upper)

    @property
    def definition(self) -> tuple[Array, ...]:
        """The bounds."""
        return self.lower, self.upper

    @cached_property
    def affine_dim(self) -> int:
        """The number of axes with room between their bounds."""
        return int(np.count_nonzero(self.lower < self.upper))

    @property
    def is_empty(self) -> bool:
        """Never."""
        return False

    @cached_property
    def is_bounded(self) -> bool:
        """Whether every bound is finite."""
        return bool(np.isfinite(self.upper - self.lower).all())

    @property
    def magnitude(self) -> Array:
        """The larger finite bound of each axis."""
        return np.asarray(np.maximum(np.abs(self._low), np.abs(self._high)))

    @cached_property
    def generators(self) -> Generators:
        """Every choice of one finite bound per axis, in Gray order: a polygon's own order."""
        free = np.flatnonzero(self._low < self._high)
        require_size(2.0 ** min(len(free), np.finfo(float).maxexp - 1), "vertices")
        index = np.arange(2 ** len(free))
        bits = ((index ^ (index >> 1))[:, None] >> np.arange(len(free))) & 1
        points = np.tile(self._low, (len(index), 1))
        points[:, free] = np.where(bits, self._high[free], self._low[free])
        is_open = np.isinf(np.concatenate([self.upper, self.lower]))
        return Generators(points, signed_axes(self.dim)[is_open])

    def maximize(self, directions: Array) -> tuple[Array, Array]:
        """The corner that each direction points to."""
        points = np.where(directions < 0, self._low, self._high)
        values = np.einsum("ij,ij->i", directions, points)
        if not self.is_bounded:
            escapes = directions * np.isinf(np.where(directions < 0, self.lower, self.upper))
            k = np.flatnonzero(escapes.any(axis=1))
            axis = np.abs(escapes[k]).argmax(axis=1)
            values[k] = np.inf
            points[k] = np.eye(self.dim)[axis] * np.sign(escapes[k, axis])[:, None]
        return values, points

    def support(self, directions: Array) -> Array:
        """Two matrix products if the box is bounded."""
        if not self.is_bounded:
            return self.maximize(directions)[0]
        up = np.maximum(directions, 0.0)
        return np.asarray(up @ self.upper + (directions - up) @ self.lower)

    def volume(self) -> float:
        """The product of the sides."""
        return float(np.prod(self.upper - self.lower))

    def centroid(self) -> Array:
        """The middle."""
        return self.inner_point.copy()

    @cached_property
    def inner_point(self) -> Array:
        """The middle."""
        return np.asarray((self._low + self._high) / 2)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Each axis on its own."""
        return rng.uniform(self.lower, self.upper, (count, self.dim))


def from_rows(system: Halfspaces) -> Inequalities:
    """The body of these rows: a `Box` where they make one."""
    A, b = system.as_inequalities()
    if np.count_nonzero(A) > len(A) or (np.count_nonzero(A, axis=1) != 1).any():
        return Inequalities(system)
    slopes = A.sum(axis=1)
    cuts = (b / nonzero(slopes))[:, None] + 0.0
    upper = np.where(A > 0, cuts, np.inf).min(axis=0, initial=np.inf)
    lower = np.where(A < 0, cuts, -np.inf).max(axis=0, initial=-np.inf)
    # Bounds that almost meet are left to the frame, which knows rounding from a real gap.
    close = (upper != lower) & ~(upper - lower >= TOLERANCE * np.abs(upper))
    return Inequalities(system) if close.any() else Box(lower, upper, system)


def from_bounds(lower: Array, upper: Array) -> Inequalities:
    """The body of a box: the finite upper bounds, then the finite lower ones."""
    return from_rows(_rows_of_bounds(lower, upper))


def _rows_of_bounds(lower: Array, upper: Array) -> Halfspaces:
    return finite_rows(Halfspaces.of(signed_axes(len(lower)), np.concatenate([upper, 0.0 - lower])))


def finite_rows(system: Halfspaces) -> Halfspaces:
    """Drop the rows whose offset is +inf. An offset of -inf empties the set."""
    A, b, A_eq, b_eq = system
    if np.isfinite(b).all():
        return system
    if (b == -np.inf).any():
        return Halfspaces.empty(A.shape[1])
    return Halfspaces(A[b < np.inf], b[b < np.inf], A_eq, b_eq)


class Enumerated(Inequalities):
    """Irredundant rows that come with their vertices and rays."""

    def __init__(self, system: Halfspaces, generators: Generators) -> None:
        super().__init__(system)
        self.facets, self.generators = system, generators


class Unpruned(Inequalities):
    """Rows that an algorithm made, many of them redundant. The set shows only its facets.

    An image or a Pontryagin difference has a row for each row of its `source`, and shows the
    same ones.
    """

    source: "Unpruned | None" = None

    def __init__(self, system: Halfspaces, source: "Unpruned | None" = None) -> None:
        super().__init__(system)
        self.source = source and (source.source or source)

    @cached_property
    def halfspaces(self) -> Halfspaces:
        """The facets, found now."""
        first = self.source
        if first is None or first.is_empty or first.affine_dim < self.dim:
            return self.facets
        A, b, A_eq, b_eq = self.system
        return Halfspaces(A[first.needed], b[first.needed], A_eq, b_eq)
