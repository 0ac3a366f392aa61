"""The nominal problem of a tube MPC, as a preset of `Program`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

import polysets as ps
from controllers.checks import (
    Array,
    as_bounded_set,
    as_constraint,
    as_definite,
    as_instance,
    as_state,
)
from controllers.design.gains import cost_to_go
from controllers.design.margins import MovingMargins, mean_errors
from controllers.design.stages import anywhere_in
from controllers.design.steady import SteadyStates
from controllers.design.terminal import gain_for
from controllers.loop.assignments import Designed
from controllers.loop.plan import Plan
from controllers.loop.planner import Planner
from controllers.problem.problem import Problem
from controllers.problem.regulator import Regulator
from controllers.program.program import Program

# A given steady state may drift by this share of the terms of its own equation.
_AT_REST = 1e-9


class NominalQP(Designed):
    """The least cost over `z+ = A z + B v`, with `z[k] in Z`, `v[k] in V` and a terminal set.

    With the horizon N, V binds at steps 0 to N - 1, Z at steps 1 to N - 1, and `terminal_set` at
    step N. The builder solves the problem that it is given: whether that problem stays feasible
    or is stable depends on the sets and the cost. Every answer is checked, and meets each
    constraint to 1e-9 of its bound, or to 1e-7 at the very edge of the feasible region.

    Sets and states are in the plant's own units. The problem's joint constraints and rate limits
    bind z and v as they are, with no margin.

    Parameters
    ----------
    Z, V
        A polytope, or a list of N or N + 1 of which item k binds at prediction step k. The
        defaults are the problem's X and U.
    terminal_set
        The set for `z[N]`, which should lie in Z. None is no constraint.
    terminal_cost
        P of `z[N]' P z[N]`. The default is the cost of `v = K z` for ever.
    K
        A stabilising gain, by default the LQR's. It is the feedback on `x - z`.
    state_margins, input_margins
        Tightening that moves with time. Row t moves the rows of Z, or V, inward at the absolute
        time t = `time` + k. The last row serves all later times.
    tube
        Frees the initial state: `z[0]` may be any point with `state - z[0]` in this polytope.
    noise_mean
        Puts the cost on the mean trajectory predicted from the measured state, under
        `u = v + K (x - z)` and a disturbance of this mean. The constraints stay on z and v.
    steady_states
        Lets the QP choose a steady state s, from which the cost is then measured. The terminal
        set then holds `(z[N] - steady_states.states @ s, s)`.

    >>> import controllers as ct, polysets as ps
    >>> problem = ct.Problem(1, 1, 1, 1, None, ps.Polytope.from_bounds(-1, 1), horizon=3)
    >>> qp = ct.NominalQP(problem, terminal_set=ps.Polytope.from_bounds(-1, 1))
    >>> qp.solve([4]).states.ravel().round(6)
    array([4., 3., 2., 1.])
    """

    problem: Problem
    K: Array
    terminal_set: ps.Polytope
    terminal_cost: Array

    def __init__(
        self,
        problem: Problem,
        *,
        terminal_set: ps.Polytope | None,
        Z: ps.Polytope | Sequence[ps.Polytope] | None = None,
        V: ps.Polytope | Sequence[ps.Polytope] | None = None,
        terminal_cost: ArrayLike | None = None,
        K: ArrayLike | None = None,
        state_margins: ArrayLike | None = None,
        input_margins: ArrayLike | None = None,
        tube: ps.Polytope | None = None,
        noise_mean: ArrayLike | None = None,
        steady_states: SteadyStates | None = None,
    ) -> None:
        plant = Regulator(problem)
        n, m, N = problem.n, problem.m, problem.horizon
        K, P = gain_for(plant, K), plant.quadratic(terminal_cost)
        P = cost_to_go(plant, K) if P is None else P
        steady = _as_steady_states(steady_states, problem)
        M_z, M_v = np.vstack(steady[:2])[: plant.n], steady.inputs
        count = len(steady.weight)
        Z_f = as_constraint(terminal_set, "terminal_set", n + count)
        states = _as_sets(problem.X if Z is None else Z, "Z", n, N)
        inputs = _as_sets(problem.U if V is None else V, "V", m, N)
        state_table = _as_margins(state_margins, "state_margins", states[1:] or states)
        input_table = _as_margins(input_margins, "input_margins", inputs)

        qp = Program()
        x, start = qp.parameter("x", plant.n), qp.parameter("z", plant.n)
        s = qp.variable(count) if count else np.zeros(0)
        if tube is not None:
            tube = as_constraint(as_bounded_set(tube, "tube", n), "tube", n)
            start = start - plant.E @ anywhere_in(tube, qp)
        dz, dv = qp.trajectory(plant.A, plant.B, start - M_z @ s, N, K=K)
        z, v = dz + M_z @ s, dv + M_v @ s
        if count:
            qp.minimize(s - qp.parameter("target", count), steady.weight)
            qp.require(np.hstack([dz[N] @ plant.E, s]), Z_f, name="the terminal set")
        else:
            qp.require(z[N] @ plant.E + plant.x_op, Z_f, name="the terminal set")
        if noise_mean is not None:
            mean = plant.E @ ps.arguments.as_vector(noise_mean, "noise_mean", n)
            e = mean_errors(plant.A + plant.B @ K, x - z[0], mean, N)
            dz, dv = dz + e, dv + e[:-1] @ K.T
        qp.minimize(np.hstack([dz[:-1], dv]), plant.weight)
        qp.minimize(dz[N], P)
        for steps, S in _stretches(states, 1):
            X, name = (limits := plant.limits_of(S, problem.U)).X, limits.names.X
            qp.require(
                z[steps], X, name=name, margin=f"Z{steps.start}" if state_table.size else None
            )
        for steps, S in _stretches(inputs, 0):
            U, name = (limits := plant.limits_of(states[-1], S)).U, limits.names.U
            qp.require(
                v[steps], U, name=name, margin=f"V{steps.start}" if input_table.size else None
            )
        qp.require(np.hstack([z[:-1], v]), limits.joint, name=limits.names.joint)

        moves = state_table.size or input_table.size
        self._planner = planner = Planner(
            *(plant, qp, x, z, v, K, None, P),
            limits=limits,
            margins=MovingMargins(N, state_table, input_table) if moves else None,
            steady_state=M_z @ s if count else None,
            feedback=noise_mean is not None,
        )
        self.terminal_set = planner.terminal_set = Z_f
        self.problem, self.K, self.terminal_cost = problem, planner.K, planner.terminal_cost
        self._count = count

    def solve(
        self,
        state: ArrayLike,
        *,
        time: int = 0,
        measured: ArrayLike | None = None,
        target: ArrayLike | None = None,
        last_input: ArrayLike | None = None,
    ) -> Plan:
        """The optimal plan from `state`, or an `InfeasibleError` that names the conflict.

        `time` selects the margins. `measured`, by default `state`, is where the mean trajectory
        of `noise_mean` starts. `target`, by default 0, is the steady state wanted. Rates count
        from `last_input`, by default the operating input.
        """
        planner, time = self._planner, ps.arguments.as_count(time, "time")
        plant, n = planner.plant, planner.problem.n
        last = plant.last_input(last_input)
        z = plant.state(as_state(state, "state", n), last)
        x = z if measured is None else plant.state(as_state(measured, "measured", n), last)
        values = planner.schedule(time)
        if target is not None:
            wanted = ps.arguments.as_vector(target, "target", self._count)
            values = wanted if values is None else np.append(wanted, values[self._count :])
        return Plan(planner, planner.decide(x, z, values)[1])

    def feasible_region(self, *, time: int = 0, last_input: ArrayLike | None = None) -> ps.Polytope:
        """The states from which there is a plan. Its facets are found only when they are read."""
        planner, plant = self._planner, self._planner.plant
        values = planner.schedule(ps.arguments.as_count(time, "time"))
        return planner.region(values, plant.last_input(last_input), np.zeros(plant.n))


def as_planner(qp: object) -> Planner:
    """The planner of a `NominalQP`, or one of this package's controllers as it is."""
    if isinstance(qp, Planner):
        return qp
    return as_instance(qp, "qp", NominalQP, "NominalQP(problem, terminal_set=...)")._planner


def _as_sets(value: object, name: str, dim: int, N: int) -> list[ps.Polytope]:
    if not isinstance(value, Sequence):
        return [as_constraint(value, name, dim)] * N
    if len(value) not in (N, N + 1):
        raise ps.ArgumentError(
            f"{name} must be one polytope, or a list of {N} or {N + 1} whose item k is for "
            f"prediction step k, but it has {len(value)} items."
        )
    return [as_constraint(S, f"{name}[{k}]", dim) for k, S in enumerate(value[:N])]


def _stretches(sets: list[ps.Polytope], first: int) -> Iterator[tuple[slice, ps.Polytope]]:
    """From step `first` on, each range of steps that share one set, and that set."""
    for _, group in groupby(range(first, len(sets)), key=lambda k: id(sets[k])):
        steps = list(group)
        yield slice(steps[0], steps[-1] + 1), sets[steps[0]]


def _as_margins(value: ArrayLike | None, name: str, sets: list[ps.Polytope]) -> Array:
    if value is None:
        return np.zeros((1, 0))
    counts = {len(S.inequalities()[1]) for S in sets}
    if len(counts) > 1:
        raise ps.ArgumentError(f"{name} needs sets with one number of rows, not {sorted(counts)}.")
    margins = ps.arguments.as_matrix(value, name, columns=counts.pop())
    if not len(margins):
        raise ps.ArgumentError(f"{name} must have a row for time 0 at least.")
    return margins


def _as_steady_states(value: SteadyStates | None, problem: Problem) -> SteadyStates:
    if value is None:
        return SteadyStates(np.zeros((problem.n, 0)), np.zeros((problem.m, 0)), np.zeros((0, 0)))
    z = ps.arguments.as_matrix(value[0], "steady_states.states", rows=problem.n)
    v = ps.arguments.as_matrix(value[1], "steady_states.inputs", problem.m, z.shape[1])
    drift = np.abs(problem.A @ z + problem.B @ v - z)
    terms = np.abs(problem.A) @ np.abs(z) + np.abs(problem.B) @ np.abs(v) + np.abs(z)
    if (drift > _AT_REST * terms).any():
        raise ps.ArgumentError(
            "steady_states must satisfy A @ states + B @ inputs == states, but it misses by "
            f"{drift.max():.3g}. Give the entries that should be 0 as exactly 0."
        )
    return SteadyStates(z, v, as_definite(value[2], "steady_states.weight", z.shape[1]))
