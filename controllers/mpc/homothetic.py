"""Robust MPC for an uncertain plant, with a tube that shrinks and grows (Langson et al. 2004)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import polysets as ps
from controllers.checks import Array
from controllers.design.gains import cost_to_go
from controllers.design.terminal import gain_for
from controllers.errors import DesignError
from controllers.loop.controller import Controller
from controllers.loop.planner import Planner
from controllers.problem.limits import Advice
from controllers.problem.problem import Problem
from controllers.problem.regulator import Regulator
from controllers.program.program import Program

_OTHER_GAIN = "Pass a K that suits every model, narrow the models or W, or widen the constraints."


class HomotheticTubeMPC(Controller):
    """Plans `u = K x + c[k]`, and sets `center[k] + scale[k] * S` that hold every future state.

    Assume that at each step the plant is any convex combination of `models`, a list of `(A, B)`,
    and that every disturbance lies in the bounded set W. If `reset(x0)` succeeds, every later step
    is feasible, x stays in X from step 1 on and u in U, and c tends to 0. So the loop tends to
    that of `u = K x`, and x to its minimal invariant set if that loop is stable for all models.
    Every model rests at the operating point, so W must hold any drift that one has there.

    S is the maximal robust invariant set of that loop, and is also the `terminal_set`. The cost is
    `x' P x` plus `c[k]' (R + B' P B) c[k]` for each step. With the default K, the LQR gain of the
    problem's own A and B, that is the usual cost of the `plan`, which is predicted with those.

    >>> import controllers as ct, polysets as ps
    >>> box = ps.Polytope.from_bounds
    >>> problem = ct.Problem(1.1, 1, 1, 1, box(-9, 9), box(-1, 1), horizon=30)
    >>> mpc = ct.HomotheticTubeMPC(problem, box(-0.1, 0.1), models=[(1, 1), (1.2, 0.9)])
    >>> mpc.feasible_region().bounds()[1].round(1)
    array([4.])
    """

    W: ps.ConvexSet | None
    models: tuple[tuple[Array, Array], ...]

    def __init__(
        self,
        problem: Problem,
        W: ps.ConvexSet | None,
        *,
        models: Sequence[tuple[ArrayLike, ArrayLike]],
        K: ArrayLike | None = None,
    ) -> None:
        plant = Regulator(problem)
        self.W, self.models = W, _as_models(models, problem)
        W = plant.disturbance(ps.Polytope.from_vertices(np.zeros(problem.n)) if W is None else W)
        K = gain_for(plant, K)
        P, limits, n, N = cost_to_go(plant, K), plant.limits, plant.n, plant.horizon
        loops = [(A + B @ K, B) for A, B in (plant.model(*model) for model in self.models)]

        qp = Program()
        x = qp.parameter("x", n)
        z, v = qp.trajectory(plant.A, plant.B, x, N, K=K)
        c = v - z[:-1] @ K.T
        center = z + np.vstack([np.zeros(n), qp.variable((N, n))])
        scale = np.vstack([np.zeros(1), qp.variable((N, 1))])
        sections = np.hstack([center, scale])
        qp.minimize(x, P)
        qp.minimize(c, plant.R + plant.B.T @ P @ plant.B)
        qp.require(scale[1:] >= 0, name="the tube")

        S = _shape(plant, K, W, [A_K for A_K, _ in loops])
        F, g = S.inequalities()
        # Each model takes each section, and W, into the next section.
        rows = [np.c_[F @ A_K, S.support(F @ A_K), F @ B, -F, -g] for A_K, B in loops]
        successors = ps.Polytope(np.vstack(rows), np.tile(g - W.support(F), len(loops)))
        qp.require([sections[:-1], c, center[1:], scale[1:] - 1], successors, name="the tube")
        qp.require(sections[N], ps.Polytope(np.c_[F, g], g), name="the terminal set")

        # Over a section, a constraint reaches past its value at the centre by scale * spread.
        spreads = limits.split(S.support(limits.directions(K)))
        inputs, names = center[:-1] @ K.T + c, limits.names
        for e, within, spread, name in (
            ([sections[1:-1]], limits.X, spreads[0], names.X),
            ([inputs, scale[:-1]], limits.U, spreads[1], names.U),
            ([center[:-1], inputs, scale[:-1]], limits.joint, spreads[2], names.joint),
        ):
            faces, bounds = within.inequalities()
            qp.require(e, ps.Polytope(np.c_[faces, spread], bounds), name=name)
        super().__init__(Planner(plant, qp, x, z, v, K, S, P))


def _shape(plant: Regulator, K: Array, W: ps.ConvexSet, loops: list[Array]) -> ps.Polytope:
    """The maximal robust invariant set of the closed loops, or the reason why there is none."""
    limits = plant.limits
    limits.require_origin()
    for i, A_K in enumerate(loops):
        try:
            limits.tightened(ps.minimal_invariant_set(A_K, W), K, Advice(W))
        except ps.NoInvariantSetError:
            raise DesignError(f"K does not stabilise models[{i}]. {_OTHER_GAIN}") from None
    try:
        S = ps.maximal_invariant_set(loops, limits.under(K), W)
    except ps.NotConvergedError as error:
        raise DesignError(
            f"No invariant set was found: some sequence of models may be unstable. {_OTHER_GAIN}"
        ) from error
    if S.is_empty:
        raise DesignError(
            "Under K, some sequence of models and disturbances breaks a constraint from any state. "
            f"{_OTHER_GAIN}"
        )
    return S


def _as_models(models: Any, problem: Problem) -> tuple[tuple[Array, Array], ...]:
    try:
        pairs = [(A, B) for A, B in models]
    except (TypeError, ValueError):
        pairs = []
    if not pairs:
        raise ps.ArgumentError(f"models must be a list of pairs (A, B), not {models!r:.60}.")
    n, m, matrix = problem.n, problem.m, ps.arguments.as_matrix
    return tuple(
        (matrix(A, f"A of models[{i}]", n, n), matrix(B, f"B of models[{i}]", n, m))
        for i, (A, B) in enumerate(pairs)
    )
