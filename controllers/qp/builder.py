"""The nominal problem of a tube MPC, set up once and solved at every step."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

import polysets as ps
from controllers.checks import Array, as_bounded_set, as_constraint, as_definite, as_state
from controllers.errors import InfeasibleError
from controllers.mpc.gains import cost_to_go, stabilizing_gain
from controllers.problem.problem import Problem, as_problem
from controllers.qp.constraints import Constraints
from controllers.qp.plan import Plan
from controllers.qp.prediction import Prediction, SteadyStates
from controllers.qp.solver import NearestPoint, NoSolutionError


class NominalQP:
    """The least cost over `z+ = A z + B v`, with `z[k] in Z`, `v[k] in V` and a terminal set.

    With the horizon N, V binds at steps 0 to N - 1, Z at steps 1 to N - 1, and `terminal_set` at
    step N. The builder solves the problem that it is given: whether that problem stays feasible
    or is stable depends on the sets and the cost. Every answer is checked, and meets each
    constraint to 1e-9 of its bound, or to 1e-7 at the very edge of the feasible region.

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
        self.problem = problem = as_problem(problem)
        n, m, N = problem.n, problem.m, problem.horizon
        self.K = stabilizing_gain(problem, K)
        if terminal_cost is None:
            self.terminal_cost = cost_to_go(problem, self.K)
        else:
            self.terminal_cost = ps.arguments.as_semidefinite(terminal_cost, "terminal_cost", n)
        steady = _as_steady_states(steady_states, problem)
        self.terminal_set = as_constraint(terminal_set, "terminal_set", n + len(steady.weight))
        if tube is not None:
            tube = as_constraint(as_bounded_set(tube, "tube", n), "tube", n)
        mean = None if noise_mean is None else ps.arguments.as_vector(noise_mean, "noise_mean", n)
        states = _as_sets(problem.X if Z is None else Z, "Z", n, N)
        inputs = _as_sets(problem.U if V is None else V, "V", m, N)

        self._prediction = Prediction(problem, self.K, self.terminal_cost, tube, steady, mean)
        self._constraints = Constraints(
            self._prediction,
            states,
            inputs,
            self.terminal_set,
            tube,
            _as_margins(state_margins, "state_margins", states[1:] or states),
            _as_margins(input_margins, "input_margins", inputs),
        )
        self._reads_measurement = mean is not None
        self._no_target = np.append(np.zeros(len(steady.weight)), 1.0)
        self._scale()

    def solve(
        self,
        state: ArrayLike,
        *,
        time: int = 0,
        measured: ArrayLike | None = None,
        target: ArrayLike | None = None,
    ) -> Plan:
        """The optimal plan from `state`, or an `InfeasibleError` that names the conflict.

        `time` selects the margins. `measured`, by default `state`, is where the mean trajectory
        of `noise_mean` starts. `target`, by default 0, is the steady state wanted.
        """
        n, tail = self.problem.n, self._no_target
        z = as_state(state, "state", n)
        x = z if measured is None else as_state(measured, "measured", n)
        if target is not None:
            tail = np.append(ps.arguments.as_vector(target, "target", len(tail) - 1), 1.0)
        return self._solve(z, x, tail, ps.arguments.as_count(time, "time"))[0]

    def feasible_region(self, *, time: int = 0) -> ps.Polytope:
        """The states from which there is a plan. Its facets are found only when they are read."""
        n, count, constraints = self.problem.n, self._prediction.variables, self._constraints
        time = ps.arguments.as_count(time, "time")
        rows = constraints.rows
        bounds = -rows[:, -1] - constraints.margins(time)
        lifted = ps.Polytope(np.hstack([rows[:, count : count + n], rows[:, :count]]), bounds)
        return lifted.project(range(n))

    def _scale(self) -> None:
        """Make the cost a distance, each constraint's size 1, and the nearest one 1 away."""
        count, constraints = self._prediction.variables, self._constraints
        basis, optimum = self._prediction.whitening()
        lengths = np.linalg.norm(constraints.rows[:, :count] @ basis, axis=1)
        sizes = constraints.sizes
        usable = (lengths > 0) & (sizes > 0) & ~constraints.of_tube
        unit = (sizes[usable] / lengths[usable]).min() if usable.any() else 1.0
        sizes = np.where(sizes > 0, sizes, unit * lengths)
        self._sizes = np.where(sizes > 0, sizes, 1.0)
        rows, self._optimum = constraints.rows / self._sizes[:, None], optimum / unit
        self._solver = NearestPoint(rows[:, :count] @ basis * unit)

        # The quick solver measures y from the unconstrained optimum. The careful one does not,
        # because a far optimum would leave its rounding in the answer.
        self._change = block_diag(basis * unit, np.eye(optimum.shape[1]))
        self._bounds = -rows[:, count:]
        self._quick_change = self._change.copy()
        self._quick_change[:count, count:] = basis @ optimum
        self._quick_bounds = -rows @ self._quick_change[:, count:]
        self._quick_outcome = self._prediction.outcome @ self._quick_change

    def _solve(self, z: Array, x: Array, tail: Array, time: int) -> tuple[Plan, Array]:
        """For checked arguments: the plan, and the input to apply joined to the next state z[1]."""
        parameters = np.concatenate((z, x, tail))
        bounds = self._quick_bounds.dot(parameters)
        if self._constraints.moves:
            bounds -= self._constraints.margins(time) / self._sizes
        y = self._solver.quickly(bounds)
        if y is None:
            return self._solve_with_care(parameters, time)
        point = np.concatenate((y, parameters))
        return Plan(self._prediction, self._quick_change, point), self._quick_outcome.dot(point)

    def _solve_with_care(self, parameters: Array, time: int) -> tuple[Plan, Array]:
        bounds = self._bounds @ parameters - self._constraints.margins(time) / self._sizes
        try:
            y = self._solver.with_care(bounds, self._optimum @ parameters)
        except NoSolutionError as conflict:
            names = list(dict.fromkeys(self._constraints.name(i, time) for i in conflict.rows))
            more = f", and {len(names) - 3} more" if len(names) > 3 else ""
            raise InfeasibleError(
                f"The problem is infeasible from the state {parameters[: self.problem.n]}: its "
                f"constraints would have to be {100 * conflict.widening:.3g}% wider. In conflict, "
                f"after tightening: {', '.join(names[:3])}{more}. Start inside feasible_region(), "
                "lengthen the horizon, or widen the constraints."
            ) from None
        point = np.concatenate((y, parameters))
        outcome = self._prediction.outcome @ (self._change @ point)
        return Plan(self._prediction, self._change, point), outcome


def _as_sets(value: object, name: str, dim: int, N: int) -> list[ps.Polytope]:
    if not isinstance(value, Sequence):
        return [as_constraint(value, name, dim)] * N
    if len(value) not in (N, N + 1):
        raise ps.ArgumentError(
            f"{name} must be one polytope, or a list of {N} or {N + 1} whose item k is for "
            f"prediction step k, but it has {len(value)} items."
        )
    return [as_constraint(S, f"{name}[{k}]", dim) for k, S in enumerate(value[:N])]


def _as_margins(value: ArrayLike | None, name: str, sets: list[ps.Polytope]) -> Array | None:
    if value is None:
        return None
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
    if (drift > 1e-9 * terms).any():
        raise ps.ArgumentError(
            "steady_states must satisfy A @ states + B @ inputs == states, but it misses by "
            f"{drift.max():.3g}. Give the entries that should be 0 as exactly 0."
        )
    return SteadyStates(z, v, as_definite(value[2], "steady_states.weight", z.shape[1]))
