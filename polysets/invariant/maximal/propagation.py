"""Pushing constraints back through a list of matrices, until no new row cuts the set."""

from contextlib import suppress

import numpy as np

from polysets.errors import NoInvariantSetError, NotConvergedError
from polysets.kernels.arrays import (
    Array,
    Halfspaces,
    nonzero,
    product,
    row_norms,
    signed_axes,
    snapped,
)
from polysets.kernels.dynamics.loop import STABLE
from polysets.kernels.limits import require_size
from polysets.kernels.polyhedra.redundancy import facet_rows
from polysets.kernels.polyhedra.region import Region
from polysets.kernels.polyhedra.scaling import is_real_offset
from polysets.kernels.tolerances import STRICT, TOLERANCE
from polysets.sets import interface
from polysets.sets.convex_set import ConvexSet

# In multiples of a set's own scale, this is as good as infinitely far.
FAR = 1e5

# A row that has decayed to nothing keeps an offset of at most this, which is still finite.
_FARTHEST = 1e150

# Each row of a tree costs a linear program over all the others, so it gets this share of the limit.
_TREE_SHARE = 0.03


class Tree:
    """The set so far, and in `G x <= g` its newest rows, whose successors are yet to be tested.

    Each descends from the given row `root`. Lowering that row's offset by 1 lowers its own by
    `stretch`. Every row that cuts the set has its successors tested, so when `g` runs empty the set
    is invariant. `region` is None if it is empty.
    """

    def __init__(self, matrices: list[Array], G: Array, g: Array, W: ConvexSet | None) -> None:
        self.matrices, self.W, self.G, self.g = matrices, W, G, g
        self.root, self.stretch = np.arange(len(g)), np.ones(len(g))
        self.region = Region.of(Halfspaces.of(G, g))
        self._rows_when_pruned = len(g)

    def branch(self) -> None:
        """Replace the newest rows by what they ask of the state one step earlier."""
        g, count = self.g, len(self.matrices)
        if self.W is not None:
            g = snapped(g - interface.support(self.W, self.G), np.abs(g))
        rows = np.concatenate([product(self.G, M) for M in self.matrices])
        self.G, self.g = unit_system(rows, np.tile(g, count))
        self.root = np.tile(self.root, count)
        self.stretch = unit_system(rows, np.tile(self.stretch, count))[1]
        assert self.region is not None
        self._keep(self.region.is_cut_by(self.G, self.g))

    def cut(self) -> None:
        """Add the newest rows to the set. Those that others imply start no branch."""
        assert self.region is not None
        A, b = self.region.system.as_inequalities()
        A, b = np.vstack([A, self.G]), np.concatenate([b, self.g])
        require_size(len(b), "inequalities along the way", share=_TREE_SHARE)
        self.region = region = Region.of(Halfspaces.of(A, b))
        if region is not None and len(b) > 2 * self._rows_when_pruned:
            keep = np.ones(len(b), dtype=bool)
            keep[region.frame.rows] = False
            keep[facet_rows(region, STRICT)] = True
            self._keep(keep[len(b) - len(self.g) :])
            self.region = Region.of(Halfspaces.of(A[keep], b[keep])) or region
            self._rows_when_pruned = len(self.region.system.b)

    def _keep(self, which: Array) -> None:
        self.G, self.g = self.G[which], self.g[which]
        self.root, self.stretch = self.root[which], self.stretch[which]


def unit_system(G: Array, g: Array) -> tuple[Array, Array]:
    """The same inequalities, with rows of length 1."""
    norms = nonzero(row_norms(G))
    return G / norms[:, None], g / np.maximum(norms, np.abs(g) / _FARTHEST)


def settles_outside(A: Array, G: Array, g: Array, W: ConvexSet | None) -> bool:
    """Whether the minimal set of a stable `A`, which every invariant set holds, crosses a row.

    An iteration would find that only slowly, or creep away along a ray for ever.
    """
    if W is None or not len(g):
        return bool(((g < 0) & is_real_offset(G, g)).any())
    with suppress(NotConvergedError, NoInvariantSetError):
        minimal = interface.series(A, W)
        excess = interface.support(minimal, G) - g
        return bool((excess > TOLERANCE / STRICT * np.abs(G) @ interface.magnitude(minimal)).any())
    return False


def recedes(region: Region, G: Array, g: Array) -> bool:
    """Whether these rows cut an unbounded set only far out along its rays.

    Rows that settle on a direction keep doing so, ever farther out. Rounding would end that
    sequence with a set that is not invariant.
    """
    frame = region.frame
    if not frame.has_rays:
        return False
    A, b = region.system.as_inequalities()
    axes = signed_axes(A.shape[1])
    size = region.magnitude + np.abs(frame.lines).sum(axis=1)
    values, points = region.maximize(G)
    if (np.isfinite(values) & (np.abs(points) <= FAR * size).all(axis=1)).any():
        return False
    near = Region.of(Halfspaces.of(np.vstack([A, axes]), np.append(b, FAR * np.tile(size, 2))))
    return near is not None and not near.is_cut_by(G, g).any()


def not_converged(radius: float, steps: int, rows: Halfspaces) -> NotConvergedError:
    """The error of an iteration that stopped at these rows."""
    if radius >= STABLE:
        cause = (
            f"A is not stable enough: its spectral radius, over any contraction, is {radius:.6g}, "
            "so the set may have no end of facets. Choose a stronger gain. If a constant reference "
            "is part of the state, bound it so that its steady states are strictly inside X."
        )
    else:
        cause = (
            "It may have no end of facets unless X is bounded, with the minimal set strictly "
            "inside. Bound X along every axis, or widen it. If you set max_steps, raise it."
        )
    return NotConvergedError(
        f"The maximal invariant set still shrank after {steps} steps, with {len(rows.b)} rows. "
        f"{cause} The error's `last` is the set so far, which is not invariant.",
        last=interface.unpruned(rows),
    )
