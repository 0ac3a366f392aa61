"""Convex sets and invariant sets for control."""

from polysets import arguments
from polysets.errors import (
    ArgumentError,
    MissingExtraError,
    NoInvariantSetError,
    NotConvergedError,
    PolysetsError,
    SolverError,
    TooLargeError,
    UnsupportedError,
)
from polysets.invariant.checks.certificate import Certificate, certify_invariance
from polysets.invariant.checks.comparison import Comparison, compare
from polysets.invariant.checks.monte_carlo import (
    LevelEstimate,
    binomial_bounds,
    estimate_probability_level,
)
from polysets.invariant.gains.feedback import cost_to_go, lqr
from polysets.invariant.gains.tube_gain import tube_gain
from polysets.invariant.maximal.ellipsoid import maximal_invariant_ellipsoid
from polysets.invariant.maximal.polytope import maximal_invariant_set
from polysets.invariant.reach.margins import probabilistic_margins
from polysets.invariant.reach.sets import (
    probabilistic_reachable_sets,
    reachable_sets,
    stationary_confidence_set,
)
from polysets.invariant.safe.admissible import admissible_inputs
from polysets.invariant.safe.control_certificate import certify_control_invariance
from polysets.invariant.safe.controlled import backward_reachable_set, maximal_control_invariant_set
from polysets.invariant.safe.inner_backward import inner_backward_reachable_set
from polysets.invariant.safe.inner_control import inner_control_invariant_set
from polysets.invariant.tubes.ellipsoidal import (
    invariant_ellipsoid,
    lyapunov_level_set,
    probabilistic_invariant_ellipsoid,
)
from polysets.invariant.tubes.minimal import (
    inner_minimal_invariant_set,
    minimal_invariant_set,
    outer_minimal_invariant_set,
    outer_minimal_parameters,
)
from polysets.invariant.tubes.polytopes import (
    circle_normals,
    invariant_polytope,
    probabilistic_invariant_set,
)
from polysets.io import (
    FileFormatError,
    from_pytope,
    from_shapely,
    from_tulip,
    load,
    save,
    to_pytope,
    to_shapely,
    to_tulip,
)
from polysets.io.cvxpy_constraints import to_cvxpy
from polysets.kernels.limits import size_limit
from polysets.noise.chance import chance_difference
from polysets.noise.moments import GaussianNoise, Noise
from polysets.noise.records import RecordedNoise
from polysets.plotting import plot, plot_between
from polysets.sets.algebra import cartesian_product, convex_hull, hausdorff_distance
from polysets.sets.convex_set import ConvexSet
from polysets.sets.ellipsoid import Ellipsoid
from polysets.sets.implicit import ImplicitSet
from polysets.sets.polytope import Polytope
from polysets.sets.zonotope import Zonotope

__version__ = "0.2.0"

__all__ = [
    "ArgumentError",
    "Certificate",
    "Comparison",
    "ConvexSet",
    "Ellipsoid",
    "FileFormatError",
    "GaussianNoise",
    "ImplicitSet",
    "LevelEstimate",
    "MissingExtraError",
    "NoInvariantSetError",
    "Noise",
    "NotConvergedError",
    "PolysetsError",
    "Polytope",
    "RecordedNoise",
    "SolverError",
    "TooLargeError",
    "UnsupportedError",
    "Zonotope",
    "admissible_inputs",
    "arguments",
    "backward_reachable_set",
    "binomial_bounds",
    "cartesian_product",
    "certify_control_invariance",
    "certify_invariance",
    "chance_difference",
    "circle_normals",
    "compare",
    "convex_hull",
    "cost_to_go",
    "estimate_probability_level",
    "from_pytope",
    "from_shapely",
    "from_tulip",
    "hausdorff_distance",
    "inner_backward_reachable_set",
    "inner_control_invariant_set",
    "inner_minimal_invariant_set",
    "invariant_ellipsoid",
    "invariant_polytope",
    "load",
    "lqr",
    "lyapunov_level_set",
    "maximal_control_invariant_set",
    "maximal_invariant_ellipsoid",
    "maximal_invariant_set",
    "minimal_invariant_set",
    "outer_minimal_invariant_set",
    "outer_minimal_parameters",
    "plot",
    "plot_between",
    "probabilistic_invariant_ellipsoid",
    "probabilistic_invariant_set",
    "probabilistic_margins",
    "probabilistic_reachable_sets",
    "reachable_sets",
    "save",
    "size_limit",
    "stationary_confidence_set",
    "to_cvxpy",
    "to_pytope",
    "to_shapely",
    "to_tulip",
    "tube_gain",
]
