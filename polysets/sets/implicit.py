"""Sets with no closed form, held as the operations that define them."""

from __future__ import annotations

import math

import numpy as np

from polysets.errors import NotConvergedError
from polysets.kernels.arrays import Array
from polysets.kernels.curved.cone_region import ConeRegion
from polysets.kernels.curved.membership import round_axes, satisfies
from polysets.kernels.lazy import cached_property
from polysets.kernels.limits import require_size
from polysets.kernels.polyhedra.refinement import Sandwich, refine, within_share
from polysets.sets import conditions
from polysets.sets.body import Body, Polyhedron
from polysets.sets.combination import Combination, terms_of
from polysets.sets.convex_set import ConvexSet
from polysets.sets.hull import Hull
from polysets.sets.inequalities import Inequalities
from polysets.sets.recognition import rays_of
from polysets.sets.section import Section, region_of
from polysets.sets.zonotope import Zonotope

# The share by which `volume` may exceed the true one, in up to two dimensions and in more.
_AREA_ERROR, _VOLUME_ERROR = 1e-7, 2e-3

# In up to three dimensions, samples are drawn from a polytope that is wider by this share.
_SAMPLING_SHARE = 0.02

# Above, they come from a loose set, and this many planes per dimension screen out most misses.
_SCREENS = 40

# Sampling gives up past this many draws, or this many tests of membership, for each point found.
_MAX_DRAWS, _MAX_TESTS = 200_000, 500

# The share of the size limit for a polytope near a curved set: up to three dimensions, and above.
_FEW_DIMS_SHARE, _MANY_DIMS_SHARE = 0.3, 0.03

# A batch has this many more draws than points are missing, so the last few need no round each.
_SPARE_DRAWS = 10


class ImplicitSet(ConvexSet):
    """A curved set with no closed form, such as a polytope plus an ellipsoid, or cut by one.

    Sums, differences, intersections, hulls and preimages of curved sets return these, and so does
    `minimal_invariant_set`. Support values, membership, images, sums and plots work as for any
    set. For facets or vertices, ask for `outer_polytope` or `inner_polytope`. `volume` errs
    outward, by a share of at most 1e-7 in the plane and 2e-3 in space.

    >>> import polysets as ps
    >>> rounded = ps.Polytope.from_bounds([-1, -1], [1, 1]) + ps.Ellipsoid([[1, 0], [0, 1]])
    >>> rounded.contains([[1.7, 1.7], [1.8, 1.8]])
    array([ True, False])
    """

    def __init__(self) -> None:
        raise TypeError("An ImplicitSet is the result of an operation on sets, such as E + P.")

    @cached_property
    def _conditions(self) -> Section:
        return conditions.intersection([self._body])

    @cached_property
    def _region(self) -> ConeRegion | None:
        return region_of(self._body)

    def _contains(self, points: Array) -> Array:
        return self._conditions.contains(points)

    def _nearest(self, points: Array) -> Array:
        if self._region is None:
            return super()._nearest(points)
        return np.array([self._region.nearest(point) for point in points])

    def _volume(self) -> float:
        error = _AREA_ERROR if self.dim <= 2 else _VOLUME_ERROR
        return Inequalities(sandwich(self._body, (1 + error) ** (1 / self.dim) - 1).outer).volume()

    def _sample(self, count: int, rng: np.random.Generator) -> Array:
        """Rejection from a set around this one, which is exactly uniform."""
        body, screens = self._body, np.zeros((0, self.dim))
        if self.affine_dim <= 3:
            draw = Inequalities(sandwich(body, _SAMPLING_SHARE).outer).sample
        else:
            center, axes, normals = round_axes(body.maximize, body.magnitude)
            box, ellipsoid = Zonotope(axes, center), self.outer_ellipsoid()
            draw = min(box, ellipsoid, key=lambda S: (normals @ S).volume())._sample
            screens = np.random.default_rng(0).normal(size=(_SCREENS * len(axes), len(axes)))
            screens = screens @ normals
        limits = body.support(screens) if len(screens) else np.zeros(0)
        kept, drawn, tested = np.zeros((0, self.dim)), 0, 0
        while len(kept) < count:
            batch = (count - len(kept) + _SPARE_DRAWS) * min(1 + drawn // (tested + 1), _MAX_TESTS)
            points = draw(batch, rng)
            points = points[satisfies(screens, limits, points)]
            drawn, tested = drawn + batch, tested + len(points)
            kept = np.vstack([kept, points[self.contains(points)]])
            if drawn > _MAX_DRAWS * (len(kept) + 1) or tested > _MAX_TESTS * (len(kept) + 1):
                raise NotConvergedError(
                    f"Only {len(kept)} of {drawn} trial points fell in the set. Take averages of "
                    "its support points, which are not uniform but stay inside."
                )
        return kept[:count]

    def __repr__(self) -> str:
        body = self._body
        if isinstance(body, Section):
            return f"ImplicitSet(dim={self.dim}, conditions={len(body.conditions)})"
        if isinstance(body, Hull):
            return f"ImplicitSet(dim={self.dim}, parts={len(body.parts)})"
        return f"ImplicitSet(dim={self.dim}, terms={len(terms_of(body)[0])})"


def sandwich(body: Body, share: float) -> Sandwich:
    """Polytopes inside and around the body, one at most `1 + share` times as wide as the other."""
    require_few_facets(body, share)
    return refine(body.maximize, body.magnitude, within_share(share))


def curved_part(body: Body) -> Body:
    """The terms that are not polyhedra."""
    terms, offset = terms_of(body)
    return Combination(
        [term for term in terms if not isinstance(term.base, Polyhedron)], 0 * offset
    )


def require_few_facets(body: Body, share: float) -> None:
    """Refuse at once an error, as a share of the radius, that a ball would need too many for."""
    curved = curved_part(body)
    dim = curved.affine_dim - (0 if curved.is_bounded else np.linalg.matrix_rank(rays_of(curved)))
    if dim > 1:
        # Each vertex covers a cap of angular radius sqrt(2 share), and has about (dim - 1)! facets.
        log_count = (dim - 1) / 2 * math.log(1 / min(2 * share, 1 / 2)) + math.lgamma(dim + 1)
        count = 2 * math.exp(min(log_count, math.log(np.finfo(float).max / 4)))
        allowed = _FEW_DIMS_SHARE if dim <= 3 else _MANY_DIMS_SHARE
        require_size(count, "facets for that error", share=allowed)
