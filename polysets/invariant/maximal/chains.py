"""The maximal invariant set of one matrix: each row f starts a chain f A, f A^2, and so on.

The rows so far are invariant once the next row of every chain is implied by them. So only that row
is tested, first by a bound that needs no linear program, and the rows between are kept unpruned.
"""

import math
from contextlib import suppress

import numpy as np

from polysets.errors import SolverError
from polysets.invariant.maximal.propagation import (
    not_converged,
    recedes,
    settles_outside,
    unit_system,
)
from polysets.invariant.progress import progress_bar
from polysets.kernels.arrays import (
    Array,
    Halfspaces,
    distinct_rows,
    nonzero,
    product,
    row_norms,
    snapped,
)
from polysets.kernels.dynamics.loop import Loop, suited
from polysets.kernels.dynamics.slabs import opposites, slab_bound
from polysets.kernels.dynamics.stable import fixed_point, pulled_rows
from polysets.kernels.limits import current_limit, require_size
from polysets.kernels.polyhedra.region import Region
from polysets.kernels.tolerances import ROUNDING, STRICT
from polysets.sets import interface
from polysets.sets.convex_set import ConvexSet

# The limit on steps, unless a slow loop needs more: then it is this many of its time constants.
USUAL_STEPS, _TIME_CONSTANTS = 10_000, 60

# Nearer to 1 than this, an eigenvalue of a marginal loop may be a repeated 1 plus rounding.
_DECAYING = 1 - 1e-6

# An offset that falls to rounding from over this share of its first size has cancelled exactly.
_SUDDEN = 1e-3

# The first round takes this many steps, and each later one adds this share of the steps so far.
_FIRST_STEPS, _GROWTH = 8, 0.4

# The cheap bound keeps more rows than exact tests would. So one is made at this many rows, and
# again when they have grown by this factor or by this number.
_FIRST_TEST, _TEST_FACTOR, _TEST_STRIDE = 1000, 8, 20_000

# That pays while the number of chains times the squared states is below this.
_AFFORDABLE = 5000

# Up to this many rows, those that the cheap bound implies are dropped at the end.
_WORTH_THINNING = 1000

# The rows of an unstable loop are rescaled before they grow by this factor.
_MAX_GROWTH = 1e50

# Rows of more states than this count for more than one towards the size limit.
_USUAL_DIM = 30


def maximal_rows(
    A: Array, G: Array, g: Array, W: ConvexSet | None, max_steps: int | None, progress: bool
) -> Halfspaces | None:
    """Rows of the maximal set in `G x <= g`, many of them redundant, or None if it is empty."""
    chains = _Chains(A, G, g, W)
    max_steps = max_steps or _step_limit(chains.loop, len(g))
    with progress_bar(progress, "Maximal invariant set") as advance:
        while len(chains.g) and not chains.is_empty:
            count = max(_FIRST_STEPS, int(_GROWTH * chains.step))
            count = chains.extend(min(count, max_steps - chains.step))
            advance(count, chains.size)
            if not chains.is_empty:
                chains.test(is_last=chains.step >= max_steps)
    return None if chains.is_empty else chains.rows()


def _step_limit(loop: Loop, chains: int) -> int:
    """Enough steps for the slowest mode that decays."""
    if loop.is_stable:
        return max(USUAL_STEPS, int(_TIME_CONSTANTS / (1 - loop.radius)))
    moduli = np.abs(np.linalg.eigvals(loop.A))
    slowest = moduli[moduli < _DECAYING].max(initial=0.0)
    # These chains may never end, so they stop short of the size limit.
    affordable = current_limit() * min(1, _USUAL_DIM / len(moduli)) / max(chains, 1)
    return max(USUAL_STEPS, int(min(_TIME_CONSTANTS / (1 - slowest), affordable)))


class _Chains:
    """The rows so far, and in `G x <= g` the next row of each chain that has not ended.

    Offsets are measured from the centre: where a stable loop settles if w stays at W's inner point.
    """

    def __init__(self, A: Array, G: Array, g: Array, W: ConvexSet | None) -> None:
        self.A, self.W, self.given = A, W, (G, g)
        self.loop = suited(A.T).transposed
        self.push = np.zeros(len(A))
        if W is not None and self.loop.is_stable:
            self.push = interface.inner_point(W)
        self.center = fixed_point(A, self.push)
        self.rounding = np.abs(g) + np.abs(G) @ np.abs(self.center)
        self.G, self.g = G, snapped(g - G @ self.center, self.rounding)
        self.partner = opposites(G)
        self.kept: list[tuple[Array, Array]] = []
        self.slabs: list[tuple[Array, Array, Array]] = []
        self.step, self.size, self.next_test, self.is_empty = 0, 0, _FIRST_TEST, False

    def extend(self, count: int) -> int:
        """Keep up to `count` more rows of each chain, and say how many."""
        if self.loop.radius > 1:
            count = min(count, max(1, int(math.log(_MAX_GROWTH, self.loop.radius))))
            lengths = nonzero(row_norms(self.G))
            self.G = self.G / lengths[:, None]
            self.g, self.rounding = self.g / lengths, self.rounding / lengths
        dim, self.size = len(self.A), self.size + count * len(self.g)
        require_size(self.size, "inequalities along the way", share=min(1, _USUAL_DIM / dim))
        pulled = self._pulled(count + 1)
        rows, offsets = pulled[:-1].reshape(-1, dim), np.tile(self.g, (count + 1, 1))
        if self.W is not None:
            taken = interface.support(self.W, rows) - rows @ self.push
            offsets[1:] -= taken.reshape(count, -1).cumsum(axis=0)
        if not self.step:
            # Where the minimal set touches a row, its offsets decay into their own rounding. This
            # slack ends the chain before then. An offset that cancels in one step is an exact zero.
            offsets[1:] += ROUNDING * self.rounding * (self.W is not None)
        was_large = offsets[:-1] >= _SUDDEN * self.rounding
        offsets[1:] = snapped(offsets[1:], 2 * self.rounding * was_large)
        self.kept.append((rows, offsets[:-1].ravel()))
        first = np.flatnonzero(self.partner > np.arange(len(self.g)))
        second = self.partner[first]
        stretch = row_norms(self.G[first]) / nonzero(row_norms(self.G[second]))
        below, above = offsets[:-1, second] * stretch, offsets[:-1, first]
        self.slabs.append((pulled[:-1, first].reshape(-1, dim), below.ravel(), above.ravel()))
        self.G, self.g, self.step = pulled[-1], offsets[-1], self.step + count
        # Every invariant set of a stable loop holds the centre.
        self.is_empty = self.loop.is_stable and bool((offsets < 0).any())
        return count

    def test(self, *, is_last: bool) -> None:
        """End the chains whose next row is plainly implied, or all if none cuts the set."""
        bound = self._bound(self.G)
        is_open = ~(bound <= self.g) & (self.G.any(axis=1) | (self.g < 0))
        G, g = self.G[is_open], self.g[is_open]
        if len(g) and (is_last or self._needs_exact_test(bound[is_open], g)):
            is_open[is_open] = self._test_exactly(G, g, is_last)
        elif self.size >= self.next_test and 0 < len(g) * len(self.A) ** 2 <= _AFFORDABLE:
            self.next_test = min(_TEST_FACTOR * self.size, self.size + _TEST_STRIDE)
            with suppress(SolverError):
                is_open[is_open] = self._test_exactly(G, g, is_last)
        # The two sides of a slab go on together.
        is_open |= (self.partner >= 0) & is_open[self.partner]
        place = np.append(np.cumsum(is_open) - 1, -1)
        self.G, self.g, self.rounding = self.G[is_open], self.g[is_open], self.rounding[is_open]
        self.partner = place[self.partner[is_open]]

    def rows(self) -> Halfspaces:
        """The given rows, and the others at length 1."""
        if not self.kept:
            return Halfspaces.of(*self.given)
        G, g = map(np.concatenate, zip(*self.kept, strict=True))
        is_needed = G.any(axis=1) | (g < 0)
        if len(g) <= _WORTH_THINNING:
            is_needed &= ~(self._bound(G) <= g)
        count = len(self.given[1])
        later = unit_system(G[count:], g[count:] + G[count:] @ self.center)
        G, g = map(np.concatenate, zip(self.given, later, strict=True))
        # A state that no other drives repeats its own bound at every step. The tightest will do.
        bounds = np.flatnonzero(is_needed & (np.count_nonzero(G, axis=1) == 1))
        bounds = bounds[np.argsort(g[bounds], kind="stable")]
        is_needed[np.delete(bounds, distinct_rows(G[bounds])[0])] = False
        return Halfspaces.of(G[is_needed], g[is_needed])

    def _pulled(self, count: int) -> Array:
        """The next rows. Those that cancel to zero do so within n steps, and must do so exactly."""
        plain = max(1, min(count, len(self.A) + 1 - self.step)) if self.loop.is_stable else count
        pulled = np.empty((count, *self.G.shape))
        pulled[0] = self.G
        for k in range(1, plain):
            pulled[k] = product(pulled[k - 1], self.A)
        if plain < count:
            loop = self.loop
            later = pulled_rows(loop.rows(pulled[plain - 1]), loop.A, count - plain + 1)[1:]
            pulled[plain:] = (later.reshape(-1, len(loop.A)) @ loop.inverse).reshape(later.shape)
        return pulled

    def _bound(self, directions: Array) -> Array:
        rows, below, above = map(np.concatenate, zip(*self.slabs, strict=True))
        return slab_bound(rows, below, above, directions)

    def _needs_exact_test(self, bound: Array, g: Array) -> bool:
        """Whether the cheap bound may never end the chains that have these bounds and offsets."""
        # In n steps the rows see all that they ever will. Until then the set may be a needle.
        if self.step < len(self.A):
            return False
        is_overdue = (1 - self.loop.radius) * self.step > _TIME_CONSTANTS / 3
        return bool(not self.loop.is_stable or is_overdue or np.isinf(bound).any() or g.min() <= 0)

    def _test_exactly(self, G: Array, g: Array, is_last: bool) -> Array:
        """Which of these next rows must be followed further."""
        kept = map(np.concatenate, zip(*self.kept, strict=True))
        region = Region.of(Halfspaces.of(*unit_system(*kept)))
        if region is None:
            self.is_empty = True
            return np.zeros(len(g), dtype=bool)
        G, g = unit_system(G, g)
        values, points = region.maximize(G)
        terms = np.abs(g) + (np.abs(G) * np.abs(points)).sum(axis=1)
        # The loop turns a slack across a thin set into a far larger one along it.
        tolerance = region.tolerance(G, terms, sharp=True)
        cuts, touches = values - g > STRICT * tolerance, values - g > -tolerance
        is_endless = cuts.any() and (
            is_last or (self.step > 2 * len(self.A) and recedes(region, G[cuts], g[cuts]))
        )
        # Cuts within the tolerance add up over a slow loop's life, and may leave no set at all.
        if self.loop.is_stable and (is_endless or (touches.any() and not cuts.any())):
            self.is_empty = settles_outside(self.A, *self.given, self.W)
        if is_endless and not self.is_empty:
            raise not_converged(self.loop.radius, self.step, self.rows())
        # A row that is level with the set is judged again at the tolerance of the final set.
        return np.asarray(cuts.any() & touches)
