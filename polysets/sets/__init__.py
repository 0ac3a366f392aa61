"""The set types, and the private bodies that define them."""

from functools import partial

from polysets.sets import algebra, approximation, dispatch, inclusion

dispatch.minkowski_sum = algebra.minkowski_sum
dispatch.difference = algebra.difference
dispatch.intersection = algebra.intersection
dispatch.preimage = algebra.preimage
dispatch.is_subset = inclusion.is_subset
dispatch.bounding_box = approximation.bounding_box
dispatch.outer_polytope = partial(approximation.polytope_near, outer=True)
dispatch.inner_polytope = partial(approximation.polytope_near, outer=False)
dispatch.outer_ellipsoid = approximation.outer_ellipsoid
dispatch.inner_ellipsoid = approximation.inner_ellipsoid
