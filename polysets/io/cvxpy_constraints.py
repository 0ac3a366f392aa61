"""Sets as constraints in the user's own cvxpy problem."""

from __future__ import annotations

from typing import Any

import numpy as np

from polysets.errors import ArgumentError, MissingExtraError
from polysets.kernels.arrays import Array, Halfspaces, nonzero
from polysets.kernels.curved.cone_lifts import ConeLift
from polysets.kernels.solvers.second_order import Layout
from polysets.sets.algebra import as_set
from polysets.sets.body import Body, Polyhedron
from polysets.sets.combination import Combination
from polysets.sets.convex_set import ConvexSet
from polysets.sets.hull import Hull
from polysets.sets.inequalities import Box
from polysets.sets.points import Points
from polysets.sets.recognition import as_ball_image
from polysets.sets.section import Section, lift_of


def to_cvxpy(S: ConvexSet, x: Any) -> list[Any]:
    """A list of cvxpy constraints that hold just when the affine expression x lies in the set.

    `x` is a vector, or a matrix with one point in each row. No facet or vertex is listed: sums,
    projections and hulls bring helper variables of their own. The constraints are linear for a
    polytope or zonotope, and otherwise include second-order cones.

    >>> import cvxpy as cp
    >>> import polysets as ps
    >>> x = cp.Variable(2)
    >>> S = ps.Ellipsoid([[25, 0], [0, 25]]) & ps.Polytope([[-1, 0]], [-3])
    >>> print(f"{cp.Problem(cp.Maximize(x[1]), ps.to_cvxpy(S, x)).solve():.4f}")
    4.0000
    """
    as_set(S, "The first argument of to_cvxpy")
    try:
        import cvxpy as cp
    except ImportError:
        raise MissingExtraError("to_cvxpy needs cvxpy: pip install cvxpy.") from None
    if not isinstance(x, cp.Expression):
        raise ArgumentError(
            f"x must be a cvxpy expression, such as cvxpy.Variable({S.dim}), not "
            f"{type(x).__name__}. To test numbers, use S.contains(x)."
        )
    if not x.is_affine() or x.is_complex():
        raise ArgumentError("x must be real and affine, or the constraint would not be convex.")
    is_one = x.size == S.dim and (x.ndim < 2 or x.shape == (S.dim, 1))
    if not (is_one or x.shape[1:] == (S.dim,) or (x.ndim == 1 and S.dim == 1)):
        raise ArgumentError(
            f"x must be one vector of {S.dim} entries or rows of {S.dim}, but its shape is "
            f"{x.shape}. If its columns are the points, pass x.T."
        )
    rows = cp.reshape(x, (x.size // S.dim, S.dim), order="C")
    writer, ones = _Writer(cp, rows.shape[0]), np.ones((rows.shape[0], 1))
    writer.require(S._body, rows, ones)
    return writer.constraints


class _Writer:
    """Collects constraints that put each row of x in a body, scaled by that row's weight.

    The weights are 1, except inside a hull.
    """

    def __init__(self, cp: Any, count: int) -> None:
        self._cp, self._count = cp, count
        self.constraints: list[Any] = []

    def require(self, body: Body, x: Any, weights: Any) -> None:
        if (ball := as_ball_image(body)) is not None:
            origin = np.zeros((1, body.dim))
            self._cones(ball.minus(origin, origin.T), x, weights)
        elif isinstance(body, Box):
            for sign, bound in ((1, body.upper), (-1, body.lower)):
                if len(axes := np.flatnonzero(np.isfinite(bound))):
                    self.constraints.append(sign * (x[:, axes] - weights @ bound[None, axes]) <= 0)
        elif isinstance(body, Points):
            points, rays = body.given
            shares = self._shares(len(points), weights)
            beyond = self._variable(len(rays), nonneg=True) @ rays if len(rays) else 0
            self._equal(x, shares @ points + beyond, body)
        elif isinstance(body, Combination) and not body.is_empty:
            images = [self._member(base, weights) @ matrix.T for matrix, base in body.terms]
            self._equal(x, sum(images, start=weights @ body.offset[None]), body)
        elif isinstance(body, Hull):
            shares = self._shares(len(body.parts), weights)
            members = [
                self._member(part, shares[:, k : k + 1]) for k, part in enumerate(body.parts)
            ]
            self._equal(x, sum(members), body)
        elif isinstance(body, Section):
            for matrix, room in body.differences:
                if room.is_ellipsoid_minus_set:
                    self._cones(room.lift, x @ matrix.T, weights)
                else:
                    for corner in room.corners:
                        self.require(room.base, x @ matrix.T + weights @ corner[None], weights)
        elif isinstance(body, Combination):
            self._cones(ConeLift.of(Halfspaces.empty(body.dim)), x, weights)
        else:
            lift = ConeLift.of(body.lifted()) if isinstance(body, Polyhedron) else lift_of(body)
            self._cones(lift, x, weights)

    def _variable(self, width: int, *, nonneg: bool = False) -> Any:
        return self._cp.Variable((self._count, width), nonneg=nonneg)

    def _shares(self, count: int, weights: Any) -> Any:
        shares = self._variable(count, nonneg=True)
        self.constraints.append(shares @ np.ones((count, 1)) == weights)
        return shares

    def _member(self, body: Body, weights: Any) -> Any:
        """New points in the body. Solvers' tolerances are absolute, so its size is their unit."""
        points = self._cp.multiply(self._variable(body.dim), self._units(body))
        self.require(body, points, weights)
        return points

    def _equal(self, x: Any, y: Any, body: Body) -> None:
        self.constraints.append(self._cp.multiply(x - y, 1 / self._units(body)) == 0)

    def _units(self, body: Body) -> Array:
        return np.tile(nonzero(body.magnitude), (self._count, 1))

    def _cones(self, lift: ConeLift, x: Any, weights: Any) -> None:
        A, b, A_eq, b_eq = lift.rows
        if helpers := A.shape[1] - x.shape[1]:
            x = self._cp.hstack([x, self._variable(helpers)])
        if len(b_eq):
            self.constraints.append(x @ A_eq.T == weights @ b_eq[None])
        heads = Layout(lift.sizes).heads
        if len(plain := heads[lift.sizes == 1]):
            self.constraints.append(x @ A[plain].T <= weights @ b[None, plain])
        for head, size in zip(heads[lift.sizes > 1], lift.sizes[lift.sizes > 1], strict=True):
            s = weights @ b[None, head : head + size] - x @ A[head : head + size].T
            self.constraints.append(self._cp.norm(s[:, 1:], 2, axis=1) <= s[:, 0])
