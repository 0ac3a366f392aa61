"""Proof that a set is invariant, or a state and a disturbance that leave it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from polysets.errors import UnsupportedError
from polysets.invariant.checks.ellipsoid_step import view_of
from polysets.invariant.inputs import as_disturbance, as_matrices
from polysets.kernels.arrays import Array, Halfspaces
from polysets.kernels.lazy import cached_property
from polysets.kernels.polyhedra.invariance import RowProver
from polysets.kernels.polyhedra.region import Region
from polysets.sets import interface
from polysets.sets.algebra import as_polytope, as_set
from polysets.sets.convex_set import ConvexSet
from polysets.sets.ellipsoid import Ellipsoid
from polysets.sets.polytope import Polytope


class Counterexample(NamedTuple):
    """A state in the set and a disturbance in W for which `A @ state + disturbance` is outside."""

    state: Array
    disturbance: Array


@dataclass(frozen=True, eq=False)
class Certificate:
    """The verdict of `certify_invariance`. It is true if the set is invariant.

    `margin` is the least distance from `A S + W` to a row of S, and negative where it crosses one.
    For an ellipsoid it is the share of the radius that is left, times the shortest semi-axis.
    A tight set has a margin of 0 up to rounding, of either sign. `model` is the place, in a list
    of matrices, of the one that the counterexample is for.
    """

    holds: bool
    margin: float
    counterexample: Counterexample | None
    model: int | None = None
    _proof: sparse.csr_array | Callable[[], sparse.csr_array | None] | None = field(
        default=None, repr=False
    )

    @cached_property
    def sparse_multipliers(self) -> sparse.csr_array | None:
        """`multipliers` as a sparse array. For a list of matrices, their blocks are stacked."""
        return self._proof() if callable(self._proof) else self._proof

    @property
    def multipliers(self) -> Array | None:
        """If a polytope is invariant, the proof L. For several matrices, `L[i]` is that of `A[i]`.

        With `F, g = S.inequalities()`: `L >= 0`, `L @ F == F @ A` and `L @ g + W.support(F) <= g`.
        """
        if self.sparse_multipliers is None:
            return None
        L = np.asarray(self.sparse_multipliers.toarray())
        return L if len(L) == L.shape[1] else L.reshape(-1, L.shape[1], L.shape[1])

    def __bool__(self) -> bool:
        return self.holds


def certify_invariance(A: ArrayLike, S: ConvexSet, W: ConvexSet | None = None) -> Certificate:
    """Prove that `A S + W` lies in `S`, or find a state and a disturbance that leave it.

    `S` is a polytope, zonotope or ellipsoid. `A` may be a list of matrices: the plant is then
    anywhere in their hull at each step. A polytope's verdict is read from multipliers by matrix
    products, with their residual charged over the whole set. The tolerance is 1e-9 of the set's
    width, plus the rounding of one step. The empty set is invariant, with no multipliers.

    >>> import polysets as ps
    >>> unit = ps.Polytope.from_bounds(-1, 1)
    >>> ps.certify_invariance(0.5, 2 * unit, unit).holds
    True
    >>> ps.certify_invariance(0.5, unit, unit).counterexample
    Counterexample(state=array([1.]), disturbance=array([1.]))
    >>> ps.certify_invariance([[[0.5]], [[-0.6]]], ps.Ellipsoid(4), unit).model
    1
    """
    matrices = as_matrices(A)
    dim = len(matrices[0])
    S = as_set(S, "S", dim)
    W = Polytope.from_vertices(np.zeros(dim)) if W is None else as_disturbance(W, dim)
    if isinstance(S, Ellipsoid):
        return _of_ellipsoid(matrices, S, W)
    if not interface.has_facets(S):
        raise UnsupportedError(
            f"S must be a polytope, a zonotope or an ellipsoid, not an {type(S).__name__}. "
            "Certify its outer_polytope or inner_polytope."
        )
    P = as_polytope(S, "S")
    if not interface.is_unpruned(P):
        return _of_rows(matrices, *P.inequalities(), W)
    # The verdict needs no pruning. The multipliers are those of the facets, so they wait.
    verdict = _of_rows(matrices, *interface.lift_of(P).as_inequalities(), W)
    if verdict.sparse_multipliers is None:
        return verdict
    return Certificate(True, verdict.margin, None, None, partial(_on_facets, matrices, P, W))


def _of_ellipsoid(matrices: list[Array], E: Ellipsoid, W: ConvexSet) -> Certificate:
    view, radius = view_of(E), 0.0
    for model, A in enumerate(matrices):
        step = view.examine(A, W)
        if not step.holds:
            margin = (1 - step.radius) * (view.shortest_axis or 1.0)
            return Certificate(False, margin, Counterexample(step.state, step.disturbance), model)
        radius = max(radius, step.radius)
    return Certificate(True, (1 - radius) * view.shortest_axis, None)


def _of_rows(matrices: list[Array], F: Array, g: Array, W: ConvexSet) -> Certificate:
    region = Region.of(Halfspaces.of(F, g))
    if region is None or not len(g):
        proof = None if region is None else sparse.csr_array((0, 0))
        return Certificate(True, np.inf, None, None, proof)
    prover, (push, disturbances) = RowProver(region, matrices[0]), interface.maximize(W, F)
    push_terms, verdicts = np.abs(F * disturbances).sum(axis=1), []
    for model, A in enumerate(matrices):
        verdict = prover.examine(A, push, push_terms)
        if verdict.state is not None:
            found = Counterexample(verdict.state, disturbances[verdict.row])
            return Certificate(False, verdict.margin, found, model)
        verdicts.append(verdict)
    proof = sparse.csr_array(sparse.vstack([verdict.multipliers for verdict in verdicts]))
    return Certificate(True, min(verdict.margin for verdict in verdicts), None, None, proof)


def _on_facets(matrices: list[Array], P: Polytope, W: ConvexSet) -> sparse.csr_array | None:
    return _of_rows(matrices, *P.inequalities(), W).sparse_multipliers
