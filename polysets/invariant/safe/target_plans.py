"""Plans of many steps into a target: exact ones, and ones that keep clear of what is uncertain."""

import numpy as np

from polysets.errors import TooLargeError
from polysets.invariant.safe.chart import Chart
from polysets.invariant.safe.foresight import Course, Foresight
from polysets.invariant.safe.plant import Plant, rows_of, weights_of
from polysets.kernels.arrays import Array, Halfspaces
from polysets.kernels.dynamics.plans import Law, Stage, optimal_laws
from polysets.kernels.limits import current_limit
from polysets.kernels.polyhedra import lifting
from polysets.sets import interface
from polysets.sets.polytope import Polytope

# An input that U leaves free still needs a price, for its gain to exist.
_FREE_INPUT = 1e-3

# A plan's rows are dense, so its variables get this share of the size limit.
_PLAN_SHARE = 5e-3


class TargetPlans:
    """The plans of one plant into one target, in a given number of steps. No set may be empty."""

    def __init__(self, plant: Plant, target: Polytope, steps: int) -> None:
        if steps * plant.m > (most := _PLAN_SHARE * current_limit()):
            raise TooLargeError(
                f"A plan of {steps} steps has {steps * plant.m} inputs, past the limit of "
                f"{most:.3g}. Take fewer, longer steps, or raise polysets.size_limit."
            )
        self.plant, self.steps, n = plant, steps, plant.n
        x, u = self.units = plant.units(target)
        origin = np.zeros(n + plant.m)
        if plant.U.affine_dim < plant.m:
            origin[n:] = plant.U.support_point(origin[n:])
        self._weights = weights_of(plant.X, x), weights_of(plant.U, u), weights_of(target, x)
        self.chart = Chart.in_units(plant, origin, x, u)
        self.chart = self.chart.suited_to(self.laws(self.chart.A, self.chart.B)[0].K)
        self._first, self._target = rows_of(plant.X), self.chart.on_states(rows_of(target))
        self._X = self.chart.on_states(self._first)
        U = rows_of(plant.U if plant.U.affine_dim == plant.m else plant.U.reduce())
        self._U = self.chart.on_inputs(U if U.A.shape[1] > plant.m else Halfspaces.of(U.A, U.b))

    def laws(self, A: Array, B: Array, price: float = 1.0, finish: float = 1.0) -> list[Law]:
        """LQ laws for a model on the chart, with these factors on the inputs and on the target."""
        n, basis = len(A), self.chart.basis
        on_state, on_input, on_last = self._weights
        on_input = np.vstack([on_input @ basis[n:, n:], _FREE_INPUT * np.eye(B.shape[1])])
        stage = Stage(A, B, on_state @ basis[:n, :n], price * on_input)
        return optimal_laws([stage] * self.steps, finish * on_last @ basis[:n, :n])

    def exact(self) -> Polytope:
        """The first states of the middle model's plans, with W at its middle."""
        A, B, drift = self.chart.model(*self.plant.mean_model)
        return self.as_set(self._course(self.laws(A, B), is_first_kept=False).rows(drift))

    def foresight(self, model: tuple[Array, Array]) -> Foresight:
        """Outer bounds from one model."""
        A, B, drift = self.chart.model(*model)
        course = self._course(self.laws(A, B), is_first_kept=True)
        return Foresight(self.chart, course, drift, is_averaged=False)

    def robust_rows(self, laws: list[Law]) -> Halfspaces:
        """Rows over y and a plan that holds whatever happens, when these laws answer it.

        Each row moves in by what earlier disturbances can add to it. The models' mismatch is one
        more disturbance, whose bound at each step is a variable of the plan.
        """
        chart, n, count = self.chart, self.plant.n, self.steps
        E, C, owner = self.plant.mismatch
        E, q = chart.to_y @ E, E.shape[1]
        course, drift = (
            self._course(laws, is_first_kept=True),
            chart.model(*self.plant.mean_model)[2],
        )
        X, U, target = (
            Halfspaces.of(*rows.as_inequalities()) for rows in (self._X, self._U, self._target)
        )
        course = course._replace(on_states=[X] * count + [target], on_inputs=U)
        G, h, _, _ = course.rows(drift)
        mismatch, offsets = course.joint_rows(C @ chart.basis, drift)
        mismatch = np.pad(mismatch, ((0, 0), (0, G.shape[1] - mismatch.shape[1])))
        G, h = np.vstack([G, mismatch]), np.append(h, -offsets - np.tile(C @ chart.origin, count))

        # The responses to the disturbances so far, and what they add to each kind of row.
        responses: Array = np.zeros((0, n, n))
        added: list[list[Array]] = [[], [], []]
        for k in range(count + 1):
            kinds = [course.on_states[k].A[:, :n]]
            if k < count:
                feedback = np.vstack([np.eye(n), laws[k].K])
                kinds += [U.A[:, : len(laws[k].K)] @ laws[k].K, C @ chart.basis @ feedback]
            for kind, rows in zip(added, kinds, strict=False):
                pulled = rows @ responses
                push = chart.push(pulled.reshape(-1, n)).reshape(k, len(rows)).sum(axis=0)
                spread = np.abs(pulled @ E).transpose(1, 0, 2).reshape(len(rows), k * q)
                kind.append(np.column_stack([push, np.pad(spread, ((0, 0), (0, (count - k) * q)))]))
            if k < count:
                added[2][k][np.arange(len(C)), 1 + k * q + owner] = -1.0
                responses = np.concatenate([laws[k].closed @ responses, np.eye(n)[None]])
        table = np.vstack([block for kind in added for block in kind])
        return Halfspaces.of(np.hstack([G, table[:, 1:]]), h - table[:, 0])

    def as_set(self, rows: Halfspaces) -> Polytope:
        """The states in X that these rows over y allow."""
        lift = lifting.intersection([self._first, self.chart.off_chart(rows)], self.plant.n)
        return interface.projection_of(lift, self.plant.n)

    def _course(self, laws: list[Law], *, is_first_kept: bool) -> Course:
        n = self.plant.n
        first = self._X if is_first_kept else Halfspaces.of(np.zeros((0, n)), np.zeros(0))
        on_states = [first, *[self._X] * (self.steps - 1), self._target]
        return Course(laws, [np.eye(n)] * self.steps, on_states, self._U)
