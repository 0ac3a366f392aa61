"""Proof that a polytope is invariant, or a state and a disturbance that leave it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from polysets.arguments import as_square
from polysets.errors import SolverError
from polysets.invariant.inputs import as_disturbance
from polysets.kernels.arrays import Array, Halfspaces, nonzero, product, row_norms, signed_axes
from polysets.kernels.polyhedra.frame import Frame
from polysets.kernels.polyhedra.region import Region
from polysets.kernels.solvers import lp
from polysets.kernels.tolerances import FLAT, TOLERANCE
from polysets.sets.algebra import as_polytope
from polysets.sets.convex_set import ConvexSet
from polysets.sets.polytope import Polytope


class Counterexample(NamedTuple):
    """A state in the set and a disturbance in W for which `A @ state + disturbance` is outside."""

    state: Array
    disturbance: Array


@dataclass(frozen=True, eq=False)
class Certificate:
    """The verdict of `certify_invariance`. It is true if the set is invariant.

    `margin` is the least distance from `A S + W` to a row of S, and negative where it crosses one.
    A tight set has a margin of 0 up to rounding, of either sign.
    """

    holds: bool
    margin: float
    counterexample: Counterexample | None
    sparse_multipliers: sparse.csr_array | None = field(repr=False)

    @property
    def multipliers(self) -> Array | None:
        """If the set is invariant, the proof L, as a dense array.

        With `F, g = S.inequalities()`: `L >= 0`, `L @ F == F @ A` and `L @ g + W.support(F) <= g`.
        """
        if self.sparse_multipliers is None:
            return None
        return np.asarray(self.sparse_multipliers.toarray())

    def __bool__(self) -> bool:
        return self.holds


def certify_invariance(A: ArrayLike, S: ConvexSet, W: ConvexSet | None = None) -> Certificate:
    """Prove that `A S + W` lies in the polytope `S`, or find a state and disturbance that leave it.

    The verdict is read from the multipliers by matrix products, with their rounding residual
    charged over the whole set, and to the same tolerance as `contains`. The empty set is invariant,
    with no multipliers.

    >>> import polysets as ps
    >>> unit = ps.Polytope.from_bounds(-1, 1)
    >>> ps.certify_invariance(0.5, 2 * unit, unit).holds
    True
    >>> ps.certify_invariance(0.5, unit, unit).counterexample
    Counterexample(state=array([1.]), disturbance=array([1.]))
    """
    A = as_square(A, "A")
    F, g = as_polytope(S, "S", len(A)).inequalities()
    W = Polytope.from_vertices(np.zeros(len(A))) if W is None else as_disturbance(W, len(A))
    region = Region.of(Halfspaces.of(F, g))
    if region is None or not len(g):
        return Certificate(True, np.inf, None, None if region is None else sparse.csr_array((0, 0)))
    pulled = product(F, A)
    reach, states, L = region.multipliers(pulled)
    push, disturbances = W._body.maximize(F)
    lengths = nonzero(row_norms(F))
    if np.isinf(reach).any():
        k = int(reach.argmax())
        origin, ray = region.frame.origin, states[k]
        room = abs(g[k] - push[k] - pulled[k] @ origin) + np.abs(F[k]) @ region.magnitude
        state = origin + 2 * (room or lengths[k]) / (pulled[k] @ ray) * ray
        return Certificate(False, -np.inf, Counterexample(state, disturbances[k]), None)

    L = _with_equalities(region, L, pulled)
    frame, residual = region.frame, pulled - L @ F
    extent = _frame_extent(frame)
    slack = g - (L @ g + residual @ frame.origin + np.abs(residual @ frame.basis) @ extent + push)
    margin = float((slack / lengths)[F.any(axis=1)].min(initial=np.inf))
    following = states @ A.T + disturbances
    terms = np.abs(g) + (np.abs(F) * (np.abs(states) @ np.abs(A).T + np.abs(disturbances))).sum(1)
    tolerance = region.tolerance(F, terms + L @ np.abs(g))
    excess = (F * following).sum(axis=1) - g
    if (excess > tolerance).any():
        k = int((excess * (excess > tolerance) / lengths).argmax())
        return Certificate(False, margin, Counterexample(states[k], disturbances[k]), None)
    # The multipliers are only as good as their programs, whose errors grow with the whole set.
    if (slack < -tolerance - TOLERANCE * np.abs(F @ frame.basis) @ extent).any():
        raise SolverError(
            "The set is too badly conditioned for either a proof or a counterexample: "
            f"its margin is about {margin:.3g}. Enlarge it slightly."
        )
    return Certificate(True, margin, None, L)


def _with_equalities(region: Region, L: sparse.csr_array, pulled: Array) -> sparse.csr_array:
    """Add multipliers on the rows that make a flat set flat."""
    if not len(region.frame.equalities):
        return L
    F, g, _, _ = region.system
    is_tight = g - F @ region.frame.origin <= 100 * FLAT * (
        np.abs(g) + np.abs(F) @ region.magnitude
    )
    is_tight[region.frame.rows] = False
    tight = np.union1d(np.flatnonzero(is_tight & F.any(axis=1)), region.frame.equalities)
    units = nonzero(region.magnitude)
    norms = row_norms(F[tight] * units)
    rows = F[tight] * units / norms[:, None]
    extra = sparse.lil_array(L.shape)
    for k, residual in enumerate((pulled - L @ F) * units):
        size = np.abs(residual).max()
        if size:
            extra[k, tight] = size * lp.cone_weights(rows, residual / size) / norms
    return sparse.csr_array(L + extra)


def _frame_extent(frame: Frame) -> Array:
    """How far the set reaches along each axis of its frame, leaving out where it has no end."""
    if not len(frame.h):
        return np.zeros(0)
    reach = lp.maximize(frame.G, frame.h, signed_axes(frame.G.shape[1])).values
    return np.asarray(np.where(np.isfinite(reach), reach, 0.0).reshape(2, -1).max(axis=0))
