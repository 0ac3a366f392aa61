"""The one place where a set's methods reach upward.

`S + T` is a method of the base class, yet the type of its result depends on every class that is
built on that base. So `convex_set.py` calls these slots, and `sets/__init__.py` fills them when the
package is imported. No other file may import this one.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from polysets.kernels.arrays import Array
    from polysets.sets.convex_set import ConvexSet
    from polysets.sets.ellipsoid import Ellipsoid
    from polysets.sets.polytope import Polytope

minkowski_sum: Callable[[ConvexSet, ConvexSet], ConvexSet]
difference: Callable[[ConvexSet, ConvexSet], ConvexSet]
intersection: Callable[[ConvexSet, ConvexSet], ConvexSet]
preimage: Callable[[ConvexSet, Array, Array], ConvexSet]
is_subset: Callable[[ConvexSet, ConvexSet], bool]
bounding_box: Callable[[ConvexSet], Polytope]
outer_polytope: Callable[[ConvexSet, float], Polytope]
inner_polytope: Callable[[ConvexSet, float], Polytope]
outer_ellipsoid: Callable[[ConvexSet], Ellipsoid]
inner_ellipsoid: Callable[[ConvexSet], Ellipsoid]
