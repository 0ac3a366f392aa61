"""Polyhedra as projections: inequalities over x and, after it, as many helper variables as needed.

In this form every operation only stacks matrices, so none of them enumerates anything.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from polysets.kernels.arrays import Array, Generators, Halfspaces, product
from polysets.kernels.tolerances import FLAT


def of_generators(generators: Generators) -> Halfspaces:
    """x as a weighted sum of the points and rays."""
    points, rays = generators
    dim, count = points.shape[1], len(points) + len(rays)
    total = np.concatenate([np.zeros(dim), np.ones(len(points)), np.zeros(len(rays))])
    return Halfspaces(
        np.hstack([np.zeros((count, dim)), -np.eye(count)]),
        np.zeros(count),
        np.vstack([np.hstack([np.eye(dim), -points.T, -rays.T]), total]),
        np.append(np.zeros(dim), 1.0),
    )


def of_sum(maps: Sequence[Array], lifts: Sequence[Halfspaces], offset: Array) -> Halfspaces:
    """x = offset + the sum of `maps[i] x_i`, with each x_i in its own set."""
    dim = len(offset)
    A, b, A_eq, b_eq = _side_by_side(lifts)
    widths = [lift.A.shape[1] - M.shape[1] for M, lift in zip(maps, lifts, strict=True)]
    link = [np.pad(-M, ((0, 0), (0, width))) for M, width in zip(maps, widths, strict=True)]
    return Halfspaces(
        np.pad(A, ((0, 0), (dim, 0))),
        b,
        np.vstack([np.hstack([np.eye(dim), *link]), np.pad(A_eq, ((0, 0), (dim, 0)))]),
        np.concatenate([offset, b_eq]),
    )


def of_axes(lift: Halfspaces, M: Array, offset: Array) -> Halfspaces | None:
    """`M x + offset` with no new variable, if each row of M picks and scales an axis of its own."""
    rows, axes = np.nonzero(M)
    if not np.array_equal(rows, np.arange(len(M))) or len(np.unique(axes)) < len(axes):
        return None
    order = np.concatenate([axes, np.delete(np.arange(lift.A.shape[1]), axes)])
    inverse = np.diag(1 / M[rows, axes])
    picked = Halfspaces(lift.A[:, order], lift.b, lift.A_eq[:, order], lift.b_eq)
    return preimage(picked, inverse, -inverse @ offset)


def intersection(lifts: Sequence[Halfspaces], dim: int) -> Halfspaces:
    """One x shared by all the sets, each with its own helper variables."""
    helpers = _side_by_side([Halfspaces(A[:, dim:], b, E[:, dim:], f) for A, b, E, f in lifts])
    return Halfspaces(
        np.hstack([np.vstack([lift.A[:, :dim] for lift in lifts]), helpers.A]),
        helpers.b,
        np.hstack([np.vstack([lift.A_eq[:, :dim] for lift in lifts]), helpers.A_eq]),
        helpers.b_eq,
    )


def preimage(lift: Halfspaces, M: Array, offset: Array) -> Halfspaces:
    """Substitute `M u + offset` for x."""
    dim = len(M)

    def substitute(A: Array, b: Array) -> tuple[Array, Array]:
        shifted = product(np.column_stack([b, A[:, :dim]]), np.append(1.0, -offset))
        return np.hstack([product(A[:, :dim], M, FLAT), A[:, dim:]]), shifted

    return Halfspaces(*substitute(lift.A, lift.b), *substitute(lift.A_eq, lift.b_eq))


def convex_hull(lifts: Sequence[Halfspaces], dim: int) -> Halfspaces:
    """Balas's closed hull of nonempty sets: x is a sum of x_i in t_i times set i, sum(t) = 1."""
    cones = []
    for A, b, A_eq, b_eq in lifts:
        rows = np.insert(np.vstack([A, np.zeros(A.shape[1])]), dim, np.append(-b, -1.0), axis=1)
        equalities = np.insert(A_eq, dim, -b_eq, axis=1)
        cones.append(Halfspaces(rows, np.zeros(len(rows)), equalities, np.zeros(len(b_eq))))
    total = of_sum([np.eye(dim + 1)] * len(cones), cones, np.zeros(dim + 1))
    return preimage(total, np.eye(dim + 1, dim), np.eye(dim + 1)[dim])


def _side_by_side(lifts: Sequence[Halfspaces]) -> Halfspaces:
    A, b, A_eq, b_eq = zip(*lifts, strict=True)
    return Halfspaces(block_diag(*A), np.concatenate(b), block_diag(*A_eq), np.concatenate(b_eq))
