"""Many objectives over one product of second-order cones, solved to rounding.

Clarabel's points keep about half the digits of its values, which is too few for hulls and
membership. So Newton's method on the conditions of optimality finishes each answer. It also carries
an answer over to nearby objectives, which then need no solver. Every answer is checked.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from polysets.errors import SolverError
from polysets.kernels.arrays import Array, blocks, largest_products, signed_axes
from polysets.kernels.lazy import cached_property
from polysets.kernels.solvers.active_set import FAR
from polysets.kernels.solvers.cone import CONE_CHECK, Cone, ConeSolution, ConeSolver, first_checked
from polysets.kernels.tolerances import CANCELLED, ROUNDING

# An answer of Newton's method with a larger error has not converged, and Clarabel is asked in full.
_SHARP = 10 * ROUNDING

# Newton's method doubles the digits at each step. Where a constraint touches the answer without
# holding it back, it only halves the error, and needs the second count.
_QUICK_STEPS, _PATIENT_STEPS = 6, 30

# Keeps the steps finite where points or multipliers are not unique.
_DAMPING = 1e-10

# A row whose multiplier is below this share of its slack is left out of Newton's equations.
_IDLE = 1e-4

# With more unknowns, Newton's dense equations cost far more than Clarabel's sparse ones.
_MAX_UNKNOWNS = 400

# An answer is tried on the objectives within this cosine, once this many have been solved.
_NEARBY, _FIRST_BATCH = 0.95, 24

# With more plain rows per variable, a working set for each objective beats one large program.
_MANY_ROWS, _MAX_ROUNDS = 500, 60

# Newton's method stops at this residual, which is all rounding.
_CONVERGED = ROUNDING / 50

# Batches grow by the first factor while carrying answers over pays, and otherwise by the second.
_SLOWLY, _QUICKLY = 2, 8


class Layout:
    """Consecutive cones `|s[1:]| <= s[0]` of these sizes. One of size 1 is a plain inequality."""

    def __init__(self, sizes: Array) -> None:
        self.sizes = sizes
        self.heads = np.cumsum(sizes) - sizes
        self.owner = np.repeat(np.arange(len(sizes)), sizes)
        self.is_tail = np.arange(len(self.owner)) != self.heads[self.owner]

    def sums(self, s: Array) -> Array:
        """The sum over each cone, along the last axis."""
        return np.add.reduceat(s, self.heads, axis=-1)

    def radii(self, s: Array) -> Array:
        """`|s[1:]|` for each cone."""
        return np.asarray(np.sqrt(self.sums(s * s * self.is_tail)))

    def margins(self, s: Array) -> Array:
        """`s[0] - |s[1:]|` for each cone."""
        return np.asarray(s[..., self.heads] - self.radii(s))

    def arrows(self, s: Array) -> Array:
        """For each row s, the matrix that takes z to `(s z, s[0] z[1:] + z[0] s[1:])` by cones."""
        every, tails = np.arange(len(self.owner)), np.flatnonzero(self.is_tail)
        heads = self.heads[self.owner]
        matrices = np.zeros((len(s), len(every), len(every)))
        matrices[:, every, every] = s[:, heads]
        matrices[:, heads[tails], tails] = matrices[:, tails, heads[tails]] = s[:, tails]
        return matrices


class Optima(NamedTuple):
    """One row per objective. The values include their errors, so they err upward."""

    values: Array
    points: Array
    multipliers: Array
    errors: Array


class SecondOrderProgram:
    """`max c y` with `h - G y` in the cones. It must be feasible, bounded and of size about 1."""

    def __init__(self, G: Array, h: Array, sizes: Array) -> None:
        # The plain inequalities go first, so that Clarabel sees them as one cone.
        self._order = np.argsort(np.repeat(sizes > 1, sizes), kind="stable")
        self._G, self._h = G[self._order], h[self._order]
        self._plain, self._curved = int(np.count_nonzero(sizes == 1)), sizes[sizes > 1]
        self._layout = self._layout_with(self._plain)

    @cached_property
    def _solver(self) -> ConeSolver:
        cones = [Cone("second_order", int(size)) for size in self._curved]
        return ConeSolver(self._G, self._h, [Cone("nonnegative", self._plain), *cones])

    def maximize(self, C: Array) -> Optima:
        """The checked answers for rows of unit objectives."""
        y, z = np.zeros(C.shape), np.zeros((len(C), len(self._h)))
        errors, tried = np.full(len(C), np.inf), np.full(len(C), _NEARBY)
        # Neighbours in the list are often neighbours in direction, so the first picks are spread.
        pending = np.random.default_rng(0).permutation(len(C))
        count = _FIRST_BATCH if len(C) > 2 * _FIRST_BATCH else len(C)
        while len(pending):
            new, pending = pending[:count], pending[count:]
            y[new], z[new], errors[new] = self._solved(C[new])
            cosines, nearest = largest_products(C[pending], C[new])
            closer = cosines > tried[pending]
            k, source = pending[closer], new[nearest[closer]]
            y[k], z[k], errors[k] = self._sharpened(C[k], y[source], z[source], _QUICK_STEPS)
            tried[k], shared = cosines[closer], np.count_nonzero(errors[k] <= _SHARP)
            pending = pending[errors[pending] > _SHARP]
            count *= _SLOWLY if shared > count else _QUICKLY
        values = np.maximum(z @ self._h, np.einsum("ij,ij->i", C, y))
        # What the multipliers miss, each variable and each cone can turn into a gain.
        slacks = (self._h - y @ self._G.T)[:, self._layout.heads]
        values += (np.abs(z @ self._G - C) * (1 + np.abs(y))).sum(axis=1)
        values += (np.maximum(-self._layout.margins(z), 0.0) * (1 + np.abs(slacks))).sum(axis=1)
        return Optima(values, y, z[:, np.argsort(self._order)], errors)

    def _solved(self, C: Array) -> tuple[Array, Array, Array]:
        y, z, errors = np.zeros(C.shape), np.zeros((len(C), len(self._h))), np.full(len(C), np.inf)
        enough = _SHARP
        if self._plain > _MANY_ROWS * (C.shape[1] + 1):
            for i, c in enumerate(C):
                with suppress(SolverError):
                    y[i], z[i] = self._from_few_rows(c)
            errors = self._errors(C, y, z)
            enough = CONE_CHECK
        elif C.shape[1] + self._curved.sum() <= _MAX_UNKNOWNS:
            y, z, errors = self._sharpened(C, *self._solver.guesses(C), _QUICK_STEPS)
        for k in np.flatnonzero(errors > enough):
            _, y[k], z[k], errors[k] = first_checked(self._attempts(C[k]))
        return y, z, errors

    def _from_few_rows(self, c: Array) -> tuple[Array, Array]:
        """A point and multipliers from a working set, which takes in the rows that are crossed."""
        G, h, dim = self._G[: self._plain], self._h[: self._plain], len(c)
        rows, curved = np.argsort(-G @ c)[:dim], np.arange(self._plain, len(self._h))
        for _ in range(_MAX_ROUNDS):
            kept = np.concatenate([rows, curved])
            # A box keeps the working set bounded. An answer that rests on it fails the check.
            y, z = SecondOrderProgram(
                np.vstack([self._G[kept], signed_axes(dim) / FAR]),
                np.append(self._h[kept], np.ones(2 * dim)),
                np.concatenate([np.ones_like(rows), self._curved, np.ones(2 * dim, dtype=int)]),
            ).maximize(c[None])[1:3]
            excess = G @ y[0] - h
            excess[rows] = 0.0
            worst = np.argpartition(-excess, dim)[:dim]
            if excess.max() <= _SHARP:
                break
            rows = np.append(rows, worst[excess[worst] > 0])
        return y[0], np.bincount(kept, z[0, : len(kept)], len(self._h))

    def _attempts(self, c: Array) -> Iterator[ConeSolution]:
        for _, point, multipliers, _ in self._solver.attempts(c):
            y, z, errors = self._sharpened(c[None], point[None], multipliers[None], _PATIENT_STEPS)
            yield ConeSolution(float(c @ y[0]), y[0], z[0], float(errors[0]))

    def _sharpened(self, C: Array, y: Array, z: Array, steps: int) -> tuple[Array, Array, Array]:
        """The best answers that Newton's method meets from these, and their errors."""
        y, z = np.nan_to_num(y), np.nan_to_num(z)
        with np.errstate(all="ignore"):
            errors = self._errors(C, y, z)
            plain = slice(self._plain)
            pull = z[:, plain] - _IDLE * (self._h[plain] - y @ self._G[plain].T)
            count = int(np.count_nonzero(pull > 0, axis=1).max(initial=0))
            rest = np.tile(np.arange(self._plain, len(self._h)), (len(C), 1))
            rows = np.hstack([np.argsort(-pull, axis=1)[:, :count], rest])
            unknowns = C.shape[1] + rows.shape[1]
            if unknowns <= _MAX_UNKNOWNS and rows.size:
                for part in blocks(len(C), unknowns**2):
                    best = y[part], z[part], errors[part]
                    self._newton(C[part], rows[part], self._layout_with(count), steps, *best)
        return y, z, errors

    def _newton(
        self,
        C: Array,
        rows: Array,
        layout: Layout,
        steps: int,
        best_y: Array,
        best_z: Array,
        errors: Array,
    ) -> None:
        """Solve `z G = c` and `s o z = 0` on these rows, and overwrite the answers that improve."""
        live, dim = np.arange(len(C)), C.shape[1]
        G, h, y, z = self._G[rows], self._h[rows], best_y, np.take_along_axis(best_z, rows, axis=1)
        for _ in range(steps):
            by_slack = layout.arrows(h - np.einsum("kij,kj->ki", G, y))
            misses = np.hstack(
                [np.einsum("ki,kij->kj", z, G) - C[live], np.einsum("kij,kj->ki", by_slack, z)]
            )
            size = np.abs(misses).max(axis=1)
            going = np.isfinite(size) & (size > _CONVERGED)
            if not going.all():
                live, G, h, y, z, by_slack, misses = (
                    array[going] for array in (live, G, h, y, z, by_slack, misses)
                )
            if not len(live):
                return
            slopes = np.tile(_DAMPING * np.eye(misses.shape[1]), (len(live), 1, 1))
            slopes[:, :dim, dim:] = G.transpose(0, 2, 1)
            slopes[:, dim:, :dim] = -layout.arrows(z) @ G
            slopes[:, dim:, dim:] += by_slack
            try:
                step = np.linalg.solve(slopes, misses[:, :, None])[:, :, 0]
            except np.linalg.LinAlgError:
                return
            y, z = y - step[:, :dim], z - step[:, dim:]
            whole = np.zeros((len(live), len(self._h)))
            np.put_along_axis(whole, rows[live], z, axis=1)
            found = self._errors(C[live], y, whole)
            better = found <= np.maximum(errors[live], CANCELLED)
            k = live[better]
            best_y[k], best_z[k], errors[k] = y[better], whole[better], found[better]

    def _errors(self, C: Array, y: Array, z: Array) -> Array:
        """How far each answer is from feasible, from having multipliers, and from no gap."""
        reach = np.maximum(1.0, np.abs(y).max(axis=1))
        misses = (
            -self._layout.margins(self._h - y @ self._G.T).min(axis=1) / reach,
            -self._layout.margins(z).min(axis=1),
            np.abs(z @ self._G - C).max(axis=1),
            np.abs(z @ self._h - np.einsum("ij,ij->i", C, y)) / reach,
        )
        worst = np.max(misses, axis=0)
        return np.where(np.isnan(worst), np.inf, worst)

    def _layout_with(self, plain: int) -> Layout:
        return Layout(np.concatenate([np.ones(plain, dtype=int), self._curved]))
