"""Checked cone programs, solved by Clarabel.

Every program is `max c y` with `h - G y` in a product of cones. Its data and its answer should be
of size about 1, so callers first choose coordinates in which their sets are round.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Final, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from polysets.errors import SolverError
from polysets.kernels.arrays import Array

# An answer must meet its optimality conditions to this. An interior-point method keeps fewer digits
# than the simplex method does.
CONE_CHECK: Final = 1e-8

# If no attempt passes, the best one is taken when it meets this. Degenerate programs end there.
LOOSER_CONE_CHECK: Final = 1e-6

# Clarabel is asked for more than the check needs. What it calls a stall is often good enough.
_ACCURACY = dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel", "tol_infeas_rel"), 1e-10)
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"equilibrate_enable": False, "max_step_fraction": 0.9},
    {"static_regularization_constant": 1e-11, "max_step_fraction": 0.8},
    {"tol_feas": 1e-8, "tol_gap_abs": 1e-8, "tol_gap_rel": 1e-8, "max_step_fraction": 0.7},
)

# A guess only has to show which constraints hold with equality.
_ROUGH = dict.fromkeys(_ACCURACY, 1e-6) | dict.fromkeys(
    ("equilibrate_enable", "iterative_refinement_enable"), False
)

# Presolve and decomposition would change the rows, and so the multipliers that the check reads.
_ALWAYS = {"verbose": False, "presolve_enable": False, "chordal_decomposition_enable": False}

Kind: TypeAlias = Literal["zero", "nonnegative", "second_order", "semidefinite"]
Affine: TypeAlias = Callable[[Array], ArrayLike]


class Cone(NamedTuple):
    """A cone over `size` consecutive rows.

    A second-order cone is `|s[1:]| <= s[0]`. A semidefinite one has a matrix's lower triangle by
    rows, times sqrt(2) off the diagonal.
    """

    kind: Kind
    size: int


class ConeSolution(NamedTuple):
    """`value` is the larger of the primal and the dual one, so it errs upward.

    At +inf the point is an improving ray. At -inf the multipliers prove that there is no point.
    `error` is the most by which a condition of optimality is missed, against the size of the data.
    """

    value: float
    point: Array
    multipliers: Array
    error: float


class ConeSolver:
    """Maximises any number of objectives over the y with `h - G y` in the cones."""

    def __init__(self, G: Array, h: Array, cones: Sequence[Cone]) -> None:
        self._G, self._h, self._sparse = G, h, sparse.csc_matrix(G)
        self._cones = [cone for cone in cones if cone.size]
        self._no_curvature = sparse.csc_matrix((G.shape[1], G.shape[1]))

    def maximize(self, c: Array) -> ConeSolution:
        """The first answer that passes the check."""
        return first_checked(self.attempts(c))

    def attempts(self, c: Array) -> Iterator[ConeSolution]:
        """Clarabel's answers under one setting after another, each with its measured error."""
        for options in _ATTEMPTS:
            yield self._judged(c, *next(self._run(c[None], _ACCURACY | options)))

    def guesses(self, C: Array) -> tuple[Array, Array]:
        """Rough points and multipliers for rows of objectives. They are quick and unchecked."""
        points, multipliers, _ = zip(*self._run(C, _ROUGH), strict=True)
        return np.array(points), np.array(multipliers)

    def _run(self, C: Array, options: dict[str, Any]) -> Iterator[tuple[Array, Array, str]]:
        import clarabel

        makers = {
            "zero": clarabel.ZeroConeT,
            "nonnegative": clarabel.NonnegativeConeT,
            "second_order": clarabel.SecondOrderConeT,
            "semidefinite": lambda size: clarabel.PSDTriangleConeT(_order(size)),
        }
        cones = [makers[kind](size) for kind, size in self._cones]
        settings, solver = clarabel.DefaultSettings(), None
        for name, value in (_ALWAYS | options).items():
            setattr(settings, name, value)
        for c in C:
            try:
                if solver is None:
                    data = (self._no_curvature, -c, self._sparse, self._h, cones, settings)
                    solver = clarabel.DefaultSolver(*data)
                else:
                    solver.update(q=(-c).tolist())
                found = solver.solve()
            except BaseException as error:
                # A failed factorisation inside Clarabel arrives as a panic, which is no Exception.
                if type(error).__name__ != "PanicException":
                    raise
                solver = None
                yield np.nan * c, np.nan * self._h, "Panic"
            else:
                yield np.array(found.x), np.array(found.z), str(found.status)

    def _judged(self, c: Array, y: Array, z: Array, status: str) -> ConeSolution:
        """The answer with its error. Clarabel's status only says which proof to examine."""
        G, h = self._G, self._h
        if not (np.isfinite(y).all() and np.isfinite(z).all()):
            return ConeSolution(np.nan, y, z, np.inf)
        if "PrimalInfeasible" in status and h @ z < 0:
            value, z = -np.inf, z / -(h @ z)
            error = max(_largest(z @ G), self._outside(z, dual=True))
        elif "DualInfeasible" in status and c @ y > 0:
            # A ray proves nothing unless there is a point to start from.
            start = self.maximize(0 * c)
            if start.value == -np.inf:
                return start
            value, y = np.inf, y / (c @ y)
            error = max(start.error, self._outside(-G @ y))
        else:
            primal, dual = float(c @ y), float(h @ z)
            reach, weight = max(1.0, _largest(y)), max(1.0, _largest(c))
            value = max(primal, dual)
            error = max(
                self._outside(h - G @ y) / reach,
                max(_largest(z @ G - c), self._outside(z, dual=True)) / weight,
                abs(dual - primal) / max(weight, abs(primal)),
            )
        return ConeSolution(value, y, z, error)

    def _outside(self, rows: Array, *, dual: bool = False) -> float:
        """About how far the rows are from the cones, or from their duals."""
        worst, start = 0.0, 0
        for kind, size in self._cones:
            s, start = rows[start : start + size], start + size
            if kind == "zero":
                miss = 0.0 if dual else _largest(s)
            elif kind == "nonnegative":
                miss = -s.min()
            elif kind == "second_order":
                miss = math.sqrt(s[1:] @ s[1:]) - s[0]
            else:
                miss = -np.linalg.eigvalsh(_unpacked(s))[0]
            worst = max(worst, float(miss))
        return worst


def first_checked(answers: Iterable[ConeSolution], check: float = CONE_CHECK) -> ConeSolution:
    """The first answer that passes the check, or else the best if it passes the looser one."""
    failed = []
    for answer in answers:
        if answer.error <= check:
            return answer
        failed.append(answer)
    best = min(failed, key=lambda answer: answer.error)
    if best.error <= LOOSER_CONE_CHECK:
        return best
    raise SolverError(
        f"No answer to a cone program of {len(best.point)} variables passed its check: the best "
        f"was off by {best.error:.2g}. Its constraints leave almost no room, or differ greatly in "
        "size."
    )


class ConeProgram:
    """A cone program written as affine functions of one vector y of all the variables.

    A variable is an array of indices, so `y[Q]` is its value, in a constraint and in the answer.

    >>> program = ConeProgram()
    >>> Q = program.symmetric(2)
    >>> program.require("nonnegative", lambda y: [4, 9] - np.diag(y[Q]))
    >>> size = program.root_of_determinant(Q)
    >>> program.maximize(lambda y: y[size]).point[Q].round(4) + 0
    array([[4., 0.],
           [0., 9.]])
    """

    def __init__(self) -> None:
        self._count = 0
        self._blocks: list[tuple[Array, Array]] = []
        self._cones: list[Cone] = []

    def variable(self, *shape: int) -> Array:
        """The indices of a new number, vector or matrix."""
        start, self._count = self._count, self._count + math.prod(shape)
        return np.arange(start, self._count).reshape(shape)

    def symmetric(self, order: int) -> Array:
        """The indices of a new symmetric matrix."""
        indices, (i, j) = np.zeros((order, order), dtype=int), np.tril_indices(order)
        indices[i, j] = indices[j, i] = self.variable(len(i))
        return indices

    def require(self, kind: Kind, function: Affine) -> None:
        """Keep an affine function in a cone. It is evaluated at once.

        It gives any array for "zero" and "nonnegative", a symmetric matrix for "semidefinite",
        and otherwise one vector, or one row for each of several cones.
        """
        constant, slopes = self._coefficients(function)
        if kind == "semidefinite":
            constant, slopes = _packed(np.atleast_2d(constant)), _packed(np.atleast_3d(slopes))
        if not constant.size:
            return
        size = constant.shape[-1] if kind == "second_order" else constant.size
        self._cones += [Cone(kind, size)] * (constant.size // size)
        self._blocks.append((-slopes.reshape(self._count, -1).T, constant.ravel()))

    def root_of_determinant(self, Q: Array) -> Array:
        """A new variable that is at most the geometric mean of a symmetric one's eigenvalues.

        Beside semidefinite cones, Clarabel keeps more digits of this than of a logarithm.
        """
        factor, mean = self.symmetric(len(Q)), self.variable()
        pivots = np.diag(factor)

        def bordered(y: Array) -> Array:
            # With L triangular, this is semidefinite only if det(Q) >= prod(diag(L)).
            L = np.tril(y[factor])
            return np.block([[y[Q], L], [L.T, np.diag(y[pivots])]])

        self.require("semidefinite", bordered)
        # A binary tree, with each node at most the geometric mean of its two children.
        leaves = max(2, 1 << (len(Q) - 1).bit_length())
        nodes = np.r_[mean, self.variable(leaves - 2), pivots, np.full(leaves - len(Q), mean)]
        left, right, parent = nodes[1::2], nodes[2::2], nodes[: leaves - 1]
        self.require(
            "second_order", lambda y: np.c_[y[left] + y[right], y[left] - y[right], 2 * y[parent]]
        )
        return mean

    def maximize(self, objective: Affine, check: float = CONE_CHECK) -> ConeSolution:
        """The maximum of an affine function: the first answer with an error within `check`."""
        G = np.vstack([np.pad(G, ((0, 0), (0, self._count - G.shape[1]))) for G, _ in self._blocks])
        h = np.concatenate([h for _, h in self._blocks])
        constant, c = self._coefficients(objective)
        solution = first_checked(ConeSolver(G, h, self._cones).attempts(c.ravel()), check)
        return solution._replace(value=solution.value + constant.item())

    def _coefficients(self, function: Affine) -> tuple[Array, Array]:
        """The function's value at 0, and its change with each variable."""
        points = np.eye(self._count + 1, self._count, k=-1)
        values = np.array([function(y) for y in points], dtype=float)
        return values[0], values[1:] - values[0]


def _largest(values: Array) -> float:
    return float(np.abs(values).max(initial=0.0))


def _order(size: int) -> int:
    return math.isqrt(2 * size)


def _packed(matrices: Array) -> Array:
    i, j = np.tril_indices(matrices.shape[-1])
    return np.asarray(matrices[..., i, j] * np.where(i == j, 1.0, math.sqrt(2)))


def _unpacked(rows: Array) -> Array:
    order = _order(len(rows))
    matrix, (i, j) = np.zeros((order, order)), np.tril_indices(order)
    matrix[i, j] = matrix[j, i] = rows / np.where(i == j, 1.0, math.sqrt(2))
    return matrix
