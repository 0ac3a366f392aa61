"""Robust tube MPC for changing set points (Limon, Alvarado, Alamo and Camacho 2010)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, qr

import polysets as ps
from controllers.checks import Array, as_bounded_set, as_definite
from controllers.errors import DesignError
from controllers.mpc.controller import Controller
from controllers.mpc.gains import cost_to_go, natural_units, stabilizing_gain
from controllers.mpc.room import GENTLER, STRONGER, constraint_directions, tightened
from controllers.problem.problem import Problem, as_problem
from controllers.qp.builder import NominalQP
from controllers.qp.prediction import SteadyStates

# By default an offset costs at least this many times the effort of removing it.
_OFFSET_FACTOR = 100.0

# Steady states with one output are told apart by this share of the least offset weight.
_TIE_BREAK = 1e-6

# A number this small against the terms that gave it is zero.
_ROUNDING = 1e-13

# An output direction with less than this share of the largest steady gain cannot be moved.
_RANK = 1e-7


class TrackingTubeMPC(Controller):
    """A rigid tube MPC that steers the output `C x` to `set_point`, which may change at any time.

    Assume an exact model and every disturbance in the bounded set W. If `reset(x0)` succeeds, every
    later step is feasible whatever the set points, and x stays in X from step 1 on and u in U.
    While the set point is constant and (A, Q) is detectable, the nominal state tends to the
    admissible steady state whose output is nearest to it, and x to the `tube` around that state.

    A steady state is admissible if it lies in `Z` and `V`, drawn in by the factor `shrink` towards
    the origin, or towards a central steady state if they exclude the origin. A factor below 1
    gives the terminal set finitely many facets. Nearest is in the norm of `offset_cost`, by default
    a multiple of the identity. Where several steady states give one output, a small weight prefers
    the cheapest. `plan.steady_state` is the one aimed at. The terminal set holds `(z - z_s, s)`,
    where `z_s = steady_states.states @ s`.

    >>> import controllers as ct, polysets as ps
    >>> box = ps.Polytope.from_bounds
    >>> problem = ct.Problem(1, 1, 1, 1, box(-5, 5), box(-1, 1), horizon=3)
    >>> mpc = ct.TrackingTubeMPC(problem, box(-0.1, 0.1), C=1)
    >>> mpc.set_point = 20
    >>> round(float(ct.simulate(mpc, [0], 30).x[0, -1, 0]), 1)
    4.8
    """

    def __init__(
        self,
        problem: Problem,
        W: ps.ConvexSet,
        *,
        C: ArrayLike,
        K: ArrayLike | None = None,
        offset_cost: ArrayLike | None = None,
        shrink: float = 0.99,
    ) -> None:
        self.W = W = as_bounded_set(W, "W", as_problem(problem).n)
        self.C = C = ps.arguments.as_matrix(C, "C", columns=problem.n)
        if not 0 < (shrink := float(ps.arguments.as_vector(shrink, "shrink", 1)[0])) < 1:
            raise ps.ArgumentError(f"shrink must lie strictly between 0 and 1, not {shrink:g}.")
        K = stabilizing_gain(problem, K)
        A_K, n, m = problem.A + problem.B @ K, problem.n, problem.m

        directions = np.vstack([constraint_directions(problem, K), C, -C])
        self.tube = tube = ps.invariant_polytope(A_K, W, directions=directions)
        self.Z: ps.Polytope = problem.X - tube
        self.V: ps.Polytope = problem.U - K @ tube

        M_z, M_v = _steady_states(problem)
        admissible = self.Z.preimage(M_z) & self.V.preimage(M_v)
        if admissible.affine_dim < m:
            if np.zeros(n) in problem.X and np.zeros(m) in problem.U:
                tightened(problem.X, "x", tube, STRONGER)
                tightened(problem.U, "u", K @ tube, GENTLER)
            raise DesignError(
                "No steady state lies inside both X and U once the tube is taken off them. "
                "Shrink W, or widen the constraints around an operating point."
            )
        inside = (admissible.inequalities()[1] > 0).all()
        center = np.zeros(m) if inside else admissible.chebyshev_ball()[0]
        admissible = shrink * (admissible - center) + center

        # In the coordinates (z - M_z s, s), the first part decays and the second stays.
        allowed = (
            self.Z.preimage(np.hstack([np.eye(n), M_z]))
            & self.V.preimage(np.hstack([K, M_v]))
            & admissible.preimage(np.eye(m, n + m, n))
        )
        Z_f = ps.maximal_invariant_set(block_diag(A_K, np.eye(m)), allowed)

        effort = M_z.T @ cost_to_go(problem, K) @ M_z + M_v.T @ problem.R @ M_v
        self.offset_cost, weight, self._to_target = _offset_terms(C, M_z, effort, offset_cost)
        self.steady_states = steady = SteadyStates(M_z, M_v, weight)
        super().__init__(
            NominalQP(
                problem, Z=self.Z, V=self.V, terminal_set=Z_f, K=K, tube=tube, steady_states=steady
            )
        )
        self.set_point = np.zeros(len(C))

    @property
    def set_point(self) -> Array:
        """The output wanted, at first 0. Assign to it between steps; `reset` leaves it alone."""
        return self._set_point

    @set_point.setter
    def set_point(self, value: ArrayLike) -> None:
        self._set_point = ps.arguments.as_vector(value, "set_point", len(self.C))
        self._tail = np.append(self._to_target @ self._set_point, 1.0)


def _steady_states(problem: Problem) -> tuple[Array, Array]:
    """The maps from s to all steady states and inputs, where s is m of their own entries.

    Entries such as speeds come out as exactly 0, so that rounding bounds no free direction.
    """
    n, m = problem.n, problem.m
    units = np.concatenate(natural_units(problem.A, problem.B, problem.Q, problem.R))
    drift = np.hstack([problem.A - np.eye(n), problem.B]) * units / units[:n, None]
    solved, free = np.split(qr(drift, mode="r", pivoting=True)[1], [n])
    basis = np.zeros((n + m, m))
    basis[free], basis[solved] = np.eye(m), -np.linalg.solve(drift[:, solved], drift[:, free])
    basis[np.abs(basis) < _ROUNDING * np.abs(basis).max(axis=0)] = 0.0
    basis *= units[:, None] / units[free]
    return basis[:n], basis[n:]


def _offset_terms(
    C: Array, M_z: Array, effort: Array, offset_cost: ArrayLike | None
) -> tuple[Array, Array, Array]:
    """The offset cost of outputs, the same as a weight on s, and the map from set point to s."""
    T = np.eye(len(C)) if offset_cost is None else as_definite(offset_cost, "offset_cost", len(C))
    outputs = C @ M_z
    outputs[np.abs(outputs) < _ROUNDING * (np.abs(C) @ np.abs(M_z))] = 0.0
    if not outputs.any():
        raise DesignError(
            "C x is 0 in every steady state, so it cannot follow a set point. "
            "Choose outputs that can rest at other values, such as positions."
        )
    # With the effort as the norm of s, nothing below depends on the units of states and inputs.
    L, root = np.linalg.cholesky(effort), np.linalg.cholesky(T).T
    left, gains, right = np.linalg.svd(root @ outputs @ np.linalg.inv(L).T)
    rank = int(np.sum(gains > _RANK * gains[0]))
    factor = _OFFSET_FACTOR / gains[rank - 1] ** 2 if offset_cost is None else 1.0
    weights = np.full(len(effort), _TIE_BREAK * gains[rank - 1] ** 2)
    weights[:rank] = gains[:rank] ** 2
    basis = L @ right.T
    to_target = np.linalg.solve(L.T, right[:rank].T / gains[:rank]) @ left[:, :rank].T @ root
    return factor * T, factor * (basis * weights) @ basis.T, to_target
