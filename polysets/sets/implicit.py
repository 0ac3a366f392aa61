"""Sets with no closed form, held as the sums that define them."""

import math

import numpy as np

from polysets.errors import NotConvergedError
from polysets.kernels.arrays import Array
from polysets.kernels.limits import require_size
from polysets.kernels.polyhedra.refinement import refine, within_share
from polysets.sets.body import Body, Polyhedron
from polysets.sets.combination import Combination, terms_of
from polysets.sets.convex_set import ConvexSet
from polysets.sets.inequalities import Inequalities

# The share by which `volume` may exceed the true one, in up to two dimensions and in more.
_AREA_ERROR, _VOLUME_ERROR = 1e-7, 2e-3


class ImplicitSet(ConvexSet):
    """A set known by its support function, such as a polytope plus an ellipsoid.

    Sums and `minimal_invariant_set` return these. Support values, membership, images, sums and
    plots work as for any set, and it can be subtracted from a polytope. For facets or vertices, ask
    for `outer_polytope` or `inner_polytope`. `volume` errs outward, by a share of at most 1e-7 in
    the plane and 2e-3 in space.

    >>> import polysets as ps
    >>> rounded = ps.Polytope.from_bounds([-1, -1], [1, 1]) + ps.Ellipsoid([[1, 0], [0, 1]])
    >>> rounded.contains([[1.7, 1.7], [1.8, 1.8]])
    array([ True, False])
    """

    def __init__(self) -> None:
        raise TypeError("An ImplicitSet is made by adding sets, or by minimal_invariant_set.")

    def _volume(self) -> float:
        error = _AREA_ERROR if self.dim <= 2 else _VOLUME_ERROR
        return _enlarged(self._body, (1 + error) ** (1 / self.dim) - 1).volume()

    def _sample(self, count: int, rng: np.random.Generator) -> Array:
        """Rejection from a polytope around the set, which is exactly uniform."""
        if self.affine_dim <= 3:
            around: ConvexSet | Inequalities = _enlarged(self._body, 0.02)
        else:
            around = min(self.outer_ellipsoid(), self.bounding_box(), key=ConvexSet.volume)
        kept, tried = np.zeros((0, self.dim)), 0
        while len(kept) < count:
            batch = count - len(kept) + 10
            if isinstance(around, ConvexSet):
                points = around.sample(batch, seed=rng)
            else:
                points = around.sample(batch, rng)
            kept, tried = np.vstack([kept, points[self._contains(points)]]), tried + batch
            if tried > 500 * (len(kept) + 1):
                raise NotConvergedError(
                    f"Only {len(kept)} of {tried} trial points fell in the set. "
                    "Sample its terms and add the samples, which is not uniform but stays inside."
                )
        return kept[:count]

    def __repr__(self) -> str:
        return f"ImplicitSet(dim={self.dim}, terms={len(terms_of(self._body)[0])})"


def _enlarged(body: Body, share: float) -> Inequalities:
    """A polytope around the body that is at most `1 + share` times as wide in any direction."""
    require_few_facets(body, share)
    return Inequalities(refine(body.maximize, body.magnitude, within_share(share)).outer)


def curved_part(body: Body) -> Body:
    """The terms that are not polyhedra."""
    terms, offset = terms_of(body)
    return Combination(
        [term for term in terms if not isinstance(term.base, Polyhedron)], 0 * offset
    )


def require_few_facets(body: Body, share: float) -> None:
    """Refuse at once an error, as a share of the radius, that a ball would need too many for."""
    dim = curved_part(body).affine_dim
    if dim > 1:
        # Each vertex covers a cap of angular radius sqrt(2 share), and has about (dim - 1)! facets.
        log_count = (dim - 1) / 2 * math.log(1 / (2 * min(share, 0.25))) + math.lgamma(dim + 1)
        count = 2 * math.exp(min(log_count, 600))
        require_size(count, "facets for that error", share=0.3 if dim <= 3 else 0.03)
