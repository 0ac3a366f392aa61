"""Constraints that several controllers put on the stages of their plans."""

from __future__ import annotations

from typing import Any

import numpy as np

import polysets as ps
from controllers.checks import Array
from controllers.errors import DesignError
from controllers.problem.limits import Limits
from controllers.program.expression import Expression, Operand
from controllers.program.program import Program

# A set whose rows have this many entries is pruned in about 50 ms, and every step gains by it.
_WORTH_PRUNING = 20_000


def require_limits(
    qp: Program,
    z: Expression,
    v: Expression,
    limits: Limits,
    margins: Array | None = None,
    *,
    moving: bool = False,
) -> None:
    """X from step 1, and U and `joint` from step 0, all short of the last state.

    Row k of `margins` tightens step k. With `moving`, each set gets a parameter for that.
    """
    stages: list[Operand] = [z[1:-1], v, [z[:-1], v]]
    moves: list[Any] = [f"margins of {key}" if moving else None for key in ("X", "U", "joint")]
    if margins is not None:
        of_X, of_U, of_joint = limits.split(margins[: len(v)])
        moves = [of_X[1:], of_U, of_joint]
    for e, S, name, margin in zip(stages, limits, limits.names, moves, strict=True):
        qp.require(e, S, name=name, margin=margin)


def growing_margins(A: Array, W: ps.ConvexSet, directions: Array, steps: int) -> Array:
    """How far k disturbances reach along each direction, as row k, from 0 to `steps`."""
    pulled = [directions]
    for _ in range(steps - 1):
        pulled.append(pulled[-1] @ A)
    each = W.support(np.vstack(pulled)).reshape(steps, len(directions))
    return np.vstack([np.zeros(len(directions)), np.cumsum(each, axis=0)])


def robust_ending(invariant: ps.Polytope, reached: ps.ConvexSet) -> ps.Polytope:
    """The last nominal states that stay in an invariant set with every error in `reached`."""
    ending: ps.Polytope = invariant - reached
    if ending.is_empty:
        raise DesignError(
            "No terminal set keeps the constraints under every disturbance: W lies so far off "
            "centre that the first steps leave them. Widen the constraints, or move W's mean "
            "into the operating_point."
        )
    return ending


def anywhere_in(tube: ps.Polytope, qp: Program) -> Expression:
    """An error that the program chooses within the tube, and near its middle if no cost decides."""
    low, high = tube.bounds()
    across = np.diag((high - low) / 2)[:, high > low]
    error: Expression = (low + high) / 2 + across @ qp.variable(across.shape[1])
    qp.require(error, lean(tube), name="the tube")
    return error


def lean(S: ps.Polytope) -> ps.Polytope:
    """The set without its redundant rows, if they are quick to find."""
    rows = S.lifted()[0]
    return S.reduce() if rows.size <= _WORTH_PRUNING and rows.shape[1] == S.dim else S
