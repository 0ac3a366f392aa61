"""Tracking under an unknown load (Pannocchia and Rawlings 2003; Limon et al. 2008)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

import polysets as ps
from controllers.checks import Array, as_state
from controllers.design.gains import cost_to_go
from controllers.design.stages import require_limits
from controllers.design.steady import Targets, steady_maps
from controllers.design.terminal import gain_for
from controllers.loop.planner import Planner
from controllers.loop.set_point import Tracker
from controllers.problem.limits import Limits
from controllers.problem.problem import Problem
from controllers.problem.regulator import Regulator
from controllers.program.expression import Expression
from controllers.program.program import Program

# A steady state keeps this share of each constraint free, so that the plan can always move on.
_FREE = 1e-4

# Past this many states, the largest terminal set takes too long to find, and a smaller one serves.
_MOST_EXACT = 12


class _Estimate(NamedTuple):
    """The unknown load, the number of steps behind it, and the last step's forecast."""

    load: Array
    samples: int
    known: Array


class OffsetFreeMPC(Tracker):
    """Steers the output `C x` to `set_point`, with no steady error under an unknown constant load.

    The plant is taken to be `x+ = A x + B u + w + load`, where w is the `forecast`. Each step
    moves the estimate `load` towards what the last step left unexplained, by the share
    `adaptation`. The first steps after a reset are averaged, so a constant load is known after one.

    Assume an exact model, a constant load, and a forecast that comes true and is constant from
    the horizon's last step on. If the second step is feasible, then so is every later one whatever
    the set points, the constraints hold, and the output tends to the admissible steady output that
    is nearest to `set_point`. With a wrong model or a changing load the constraints have no margin,
    so pass `recover=True`. A loop that then comes to rest with no constraint active has no offset.
    A plant that cannot move back, such as a cart with `speed >= 0`, keeps any overshoot.

    Nearest is in the norm of `offset_cost`, as in `TrackingTubeMPC`. `terminal_set` holds the last
    state's distance from `plan.steady_state`, and then that steady state and its input less the
    operating point. Past 12 states it holds only the distance, and is scaled to the room left.

    >>> import controllers as ct, polysets as ps
    >>> problem = ct.Problem(0.9, 1, 1, 1, None, ps.Polytope.from_bounds(-1, 1), horizon=5)
    >>> mpc, x = ct.OffsetFreeMPC(problem, C=1), 0.0
    >>> mpc.set_point = 2
    >>> for _ in range(30):
    ...     x = 0.9 * x + mpc.step(x) - 0.3
    >>> x.round(6), mpc.load.round(6)
    (array([2.]), array([-0.3]))
    """

    adaptation: float

    def __init__(
        self,
        problem: Problem,
        *,
        C: ArrayLike,
        adaptation: float = 0.3,
        offset_cost: ArrayLike | None = None,
    ) -> None:
        plant = Regulator(problem)
        self.C, C = ps.arguments.as_matrix(C, "C", columns=problem.n), plant.outputs(C)
        self.adaptation = self._share = ps.arguments.as_positive(adaptation, "adaptation")
        if self.adaptation > 1:
            raise ps.ArgumentError(f"adaptation must lie in (0, 1], not {adaptation:g}.")
        K = gain_for(plant, None)
        A_K, P, limits = plant.A + plant.B @ K, cost_to_go(plant, K), plant.limits
        n, m, N = plant.n, plant.m, plant.horizon

        # The state and input at rest are M s + L load, where L leaves the outputs alone if it can.
        M_z, M_v = steady_maps(plant, P)
        targets = Targets(plant, P, C, M_z, M_v, ps.Polytope.whole_space(m), offset_cost)
        M = np.vstack([M_z, M_v])
        drift = np.linalg.solve(np.eye(n) - A_K, plant.E)
        undone = np.transpose([targets.for_output(output) for output in (C @ drift).T])
        self._M, self._L = M, np.vstack([drift, K @ drift]) - M @ undone

        qp = Program()
        x, target = qp.parameter("x", n), qp.parameter("target", m)
        loads, s = qp.parameter("loads", (N, problem.n)), qp.variable(m)
        rests = M @ s + loads @ self._L.T
        # Measured from the last steady state, the plant is left with the changes of the load.
        rest, changes = rests[-1], (loads - loads[-1]) @ plant.E.T
        dz, dv = qp.trajectory(plant.A, plant.B, x - rest[:n], N, disturbance=changes, K=K)
        z, v = dz + rest[:n], dv + rest[n:]
        qp.minimize(np.hstack([z[:-1], v]) - rests, plant.weight)
        qp.minimize(dz[-1], P)
        qp.minimize(s - target, targets.weight)
        require_limits(qp, z, v, limits)
        S = _require_ending(qp, dz[-1], rest, M, A_K, K, limits)

        planner = Planner(plant, qp, x, z, v, K, S, P, steady_state=rest[:n])
        super().__init__(planner, targets)
        self._estimate = self._unknown = _Estimate(np.zeros(problem.n), 0, np.zeros(problem.n))

    @property
    def load(self) -> Array:
        """The estimate of what is added to the state at each step, besides the forecast."""
        return self._estimate.load.copy()

    def reset(
        self,
        x0: ArrayLike,
        last_input: ArrayLike | None = None,
        *,
        z0: ArrayLike | None = None,
        recover: bool = False,
    ) -> None:
        """Start again at time 0 and forget the load. See `Controller.reset`."""
        before, self._estimate = self._estimate, self._unknown
        try:
            super().reset(x0, last_input, z0=z0, recover=recover)
        except BaseException:
            self._estimate = before
            raise

    def step(
        self, x: ArrayLike, forecast: ArrayLike | None = None, *, recover: bool = False
    ) -> Array:
        """The input for the measured state x, one sampling time after the last step.

        `forecast` has the known disturbance w of this step and of those after it as rows, in the
        units of the state. Its last row serves all later steps, so one vector is a constant.
        """
        plant, now, before = self._plant, self._now, self._estimate
        x, known = as_state(x, "x", self._n), self._as_forecast(forecast)
        load, count = before.load, before.samples
        if now.state is not None and now.input is not None:
            expected = (plant.A @ now.state + plant.B @ now.input)[: self._n] + before.known
            count += 1
            load = load + max(self._share, 1 / count) * (x - plant.x_op - expected - load)
        self._estimate = _Estimate(load, count, known[0])
        try:
            return self._step(x, recover, np.append(self._target, known + load))
        except BaseException:
            self._estimate = before
            raise

    def _as_forecast(self, forecast: ArrayLike | None) -> Array:
        steps = self._plant.horizon
        if forecast is None:
            return np.zeros((steps, self._n))
        if isinstance(forecast, bool):
            raise ps.ArgumentError("The second argument is the forecast. Pass recover= by name.")
        rows = ps.arguments.as_rows(forecast, "forecast", self._n)[0]
        if not len(rows):
            raise ps.ArgumentError("forecast must have a row for this step at least, or be None.")
        return rows[np.minimum(np.arange(steps), len(rows) - 1)]

    def _parameters(self, time: int) -> Array:
        return np.append(self._target, np.tile(self._estimate.load, self._plant.horizon))

    def _rest(self, x: Array) -> tuple[Array, Array]:
        rest = self._M @ self._target + self._L @ (self._estimate.load + self._estimate.known)
        return rest[: self._plant.n], rest[self._plant.n :]


def _require_ending(
    qp: Program, error: Expression, rest: Expression, M: Array, A_K: Array, K: Array, limits: Limits
) -> ps.Polytope:
    """Require that K keeps the limits from this error about a state and input at rest, along M."""
    rows, bounds, directions = limits.rows, limits.bounds, limits.directions(K)
    widths = np.maximum(bounds + ps.Polytope(rows, bounds).support(-rows), 0.0)
    room, name = np.minimum(limits.sizes, widths / 2), "a steady state under the estimated load"
    # A constraint such as speed >= 0 can hold every steady state on its edge.
    is_edge = (bounds == 0) & ~(rows @ M).any(axis=1)
    inner = ps.Polytope(rows, bounds - _FREE * room * ~is_edge)
    qp.require(rest, inner, name=name)
    if len(A_K) <= _MOST_EXACT:
        allowed = ps.Polytope(np.hstack([directions, rows]), bounds)
        allowed &= inner.preimage(np.eye(allowed.dim)[len(A_K) :])
        S = ps.maximal_invariant_set(block_diag(A_K, np.eye(rest.size)), allowed)
        qp.require([error, rest], S, name="the terminal set")
        return S
    # Any multiple of an invariant set is invariant, so one shape serves all steady states.
    S, scale = ps.maximal_invariant_set(A_K, ps.Polytope(directions, room)), qp.variable()
    F, g, *_ = S.lifted()
    qp.require([error, scale - 1], ps.Polytope(np.c_[F, -g], g), name="the terminal set")
    qp.require([rest, scale], ps.Polytope(np.c_[rows, room], bounds), name=name)
    qp.require(scale >= 0, name="the terminal set")
    return S
