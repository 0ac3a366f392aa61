"""A plant with inputs and constraints, as the functions for safe sets take it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from polysets.errors import ArgumentError
from polysets.invariant.inputs import as_disturbance, as_models
from polysets.kernels.arrays import Array, Halfspaces, distinct_rows, nonzero, snapped
from polysets.kernels.lazy import cached_property
from polysets.kernels.polyhedra import lifting
from polysets.kernels.polyhedra.region import Region
from polysets.kernels.tolerances import LAST_DIGIT, TOLERANCE
from polysets.sets import interface
from polysets.sets.algebra import as_polytope
from polysets.sets.convex_set import ConvexSet
from polysets.sets.polytope import Polytope

# A bound from this size on stands for none, and says nothing of the units.
_NO_BOUND = 1e15

# Nor does one at which a variable would move a state by this many times its size in one step.
_LOOSE = 100.0

# With more rows than this, testing a set for symmetry costs more than it can save.
_MAX_PROBES = 200

# Symmetry is tried in this many random directions too. A lopsided set seldom passes even one.
_RANDOM_PROBES = 8


@dataclass(frozen=True, eq=False)
class Plant:
    """`x+ = A x + B u + w`, with `(A, B)` anywhere in the hull of `models`."""

    models: list[tuple[Array, Array]]
    X: Polytope
    U: Polytope
    W: ConvexSet | None

    @classmethod
    def of(
        cls,
        A: ArrayLike,
        B: ArrayLike,
        X: ConvexSet | None,
        U: ConvexSet | None,
        W: ConvexSet | None,
        name: str = "X",
    ) -> "Plant":
        """Check the arguments. `name` is what the caller calls the set of states."""
        models = as_models(A, B)
        n, m = models[0][1].shape
        if not m:
            raise ArgumentError("B must have a column for at least one input.")
        distinct = distinct_rows(np.array([np.hstack(model).ravel() for model in models]))[0]
        return cls(
            [models[k] for k in distinct],
            Polytope.whole_space(n) if X is None else as_polytope(X, name, n),
            Polytope.whole_space(m) if U is None else as_polytope(U, "U", m),
            None if W is None else as_disturbance(W, n),
        )

    @property
    def n(self) -> int:
        """The number of states."""
        return self.X.dim

    @property
    def m(self) -> int:
        """The number of inputs."""
        return self.U.dim

    @property
    def is_certain(self) -> bool:
        """Whether the state and the input decide the next state."""
        return len(self.models) == 1 and self.W is None

    @cached_property
    def mean_model(self) -> tuple[Array, Array]:
        """The middle of the models."""
        A, B = (np.mean(matrices, axis=0) for matrices in zip(*self.models, strict=True))
        return A, B

    @cached_property
    def drift(self) -> Array:
        """The middle of W."""
        return np.zeros(self.n) if self.W is None else interface.inner_point(self.W)

    def push(self, directions: Array) -> Array:
        """The support of W."""
        if self.W is None or not len(directions):
            return np.zeros(len(directions))
        return interface.support(self.W, directions)

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether X, U and W are their own mirror images. This only saves work."""
        return all(is_symmetric(S) for S in (self.X, self.U, self.W) if S is not None)

    @cached_property
    def mismatch(self) -> tuple[Array, Array, Array]:
        """How the models differ from their middle, as `E, C, owner`.

        Each model adds `E d` to the next state, where `d[j]` lies between the least and the largest
        of the `C[i] (x, u)` whose `owner[i]` is j. `C` holds the negative of each of its rows.
        """
        x, u = self.units()
        sizes, middle = np.concatenate([x, u]), np.hstack(self.mean_model)
        changes = np.array([np.hstack(model) - middle for model in self.models])
        scaled = np.hstack(list(changes * sizes / x[:, None]))
        vectors, spread, _ = np.linalg.svd(scaled, full_matrices=False)
        basis = vectors[:, spread > LAST_DIGIT * spread[0]]
        if basis.shape[1] == np.count_nonzero(scaled.any(axis=1)):
            basis = np.eye(self.n)[:, scaled.any(axis=1)]
        rows = (basis.T / x @ changes).reshape(-1, len(sizes))
        owner = np.tile(np.arange(basis.shape[1]), 2 * len(changes))
        table = np.column_stack([np.vstack([rows, -rows]), owner])
        table = table[distinct_rows(table)[0]]
        table = table[table[:, :-1].any(axis=1)]
        return basis * x[:, None], table[:, :-1], table[:, -1].astype(int)

    def near_and_far(self) -> tuple[Polytope, Array, Array]:
        """X without the huge bounds that stand for none, and the rows and offsets of those."""
        F, g = self.X.inequalities()
        is_far = g > _NO_BOUND * np.abs(F).max(axis=1)
        is_far &= F.any(axis=1) & (not is_far.all() or bool(half_widths(self.U).any()))
        near = Polytope(F[~is_far], g[~is_far]) if is_far.any() else self.X
        return near, F[is_far], g[is_far]

    def steady_states(self, A: Array, B: Array, w: Array) -> Region | None:
        """The admissible (x, u) with `x = A x + B u + w`, and after them any helper variables."""
        n, both = self.n, np.eye(self.n + self.m)
        parts = [
            lifting.preimage(interface.lift_of(S), pick, np.zeros(S.dim))
            for S, pick in ((self.X, both[:n]), (self.U, both[n:]))
        ]
        # The last digits of an integrator must not pin it to the origin.
        size = np.abs(self.X.bounds()).max(axis=0)
        size = np.where(size < _NO_BOUND, size, 0.0)
        change = snapped(np.eye(n) - A, np.outer(size, 1 / nonzero(size)) * (size > 0), LAST_DIGIT)
        rest = Halfspaces(both[:0], np.zeros(0), np.hstack([change, -B]), w)
        return Region.of(lifting.intersection([*parts, rest], len(both)))

    def units(self, target: Polytope | None = None) -> tuple[Array, Array]:
        """A size for each state and each input: half its range, or else what the dynamics give."""
        sizes = np.concatenate([half_widths(self.X), half_widths(self.U)])
        if target is not None:
            sizes[: self.n] = np.where(sizes[: self.n] > 0, sizes[: self.n], half_widths(target))
        A, B = self.mean_model
        change = np.hstack([A - np.eye(self.n), B])
        for _ in sizes:
            units = _spread(change, sizes)
            is_loose = (np.abs(change) * sizes > _LOOSE * units[: self.n, None]).any(axis=0)
            if not is_loose.any():
                break
            sizes = np.where(is_loose, 0.0, sizes)
        return units[: self.n], units[self.n :]


def rows_of(S: Polytope) -> Halfspaces:
    """The set's own rows if they are cheap, and otherwise rows with helper variables."""
    lift = interface.lift_of(S)
    if lift.A.shape[1] > S.dim and interface.has_cheap_rows(S):
        return Halfspaces(S.A, S.b, S.A_eq, S.b_eq)
    return lift


def half_widths(S: ConvexSet) -> Array:
    """Half the range of each coordinate of a nonempty set, and 0 where it has no end."""
    low, high = S.bounds()
    return np.where(high - low < _NO_BOUND, (high - low) / 2, 0.0)


def is_symmetric(S: ConvexSet) -> bool:
    """Whether a nonempty set reaches as far back as forth, along its axes and a few other ways."""
    probes = np.vstack(
        [np.eye(S.dim), np.random.default_rng(0).normal(size=(_RANDOM_PROBES, S.dim))]
    )
    probes = probes / nonzero(half_widths(S))
    if isinstance(S, Polytope):
        rows = interface.lift_of(S).A[:, : S.dim]
        if len(rows) > _MAX_PROBES:
            return False
        probes = np.vstack([probes, rows])
    return np.allclose(S.support(probes), S.support(-probes), rtol=TOLERANCE, atol=0.0)


def weights_of(S: Polytope, units: Array) -> Array:
    """A factor of a cost that is about 1 on the set's boundary, and sees only what it bounds."""
    A, _, A_eq, _ = interface.lift_of(S)
    rows, own = np.vstack([A, A_eq])[:, : S.dim], half_widths(S)
    rows = rows / nonzero(np.abs(rows) @ np.where(own > 0, own, units))[:, None]
    return np.asarray(np.linalg.qr(rows, mode="r")) if len(rows) > S.dim else rows


def _spread(change: Array, sizes: Array) -> Array:
    """Fill in the sizes that are 0, so that linked variables move each other at one rate."""
    n = len(change)
    links = np.abs(change) * (1 - np.eye(*change.shape))
    if not sizes.any():
        sizes = np.eye(len(sizes))[-1]
    known = (links * sizes)[sizes[:n] > 0] / sizes[:n][sizes[:n] > 0, None]
    rate = max(known.max(initial=0.0), np.abs(np.linalg.eigvals(change[:, :n])).max())
    rate = min(rate or links.max() or 1.0, 1.0)
    for _ in sizes:
        driven = np.append((links * sizes).max(axis=1) / rate, np.zeros(len(sizes) - n))
        grip = (links[sizes[:n] > 0] / sizes[:n][sizes[:n] > 0, None]).max(axis=0, initial=0.0)
        sizes = np.where(sizes > 0, sizes, np.where(grip > 0, rate / nonzero(grip), driven))
    return nonzero(sizes)
