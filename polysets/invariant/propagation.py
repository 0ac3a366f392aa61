"""Pushing constraints back through the dynamics, until no new row cuts the set."""

import numpy as np

from polysets.errors import NotConvergedError
from polysets.invariant.progress import progress_bar
from polysets.kernels.arrays import (
    Array,
    Halfspaces,
    nonzero,
    product,
    row_norms,
    signed_axes,
    snapped,
)
from polysets.kernels.dynamics.stable import spectral_radius
from polysets.kernels.limits import require_size
from polysets.kernels.polyhedra.redundancy import facet_rows, irredundant
from polysets.kernels.polyhedra.region import Region
from polysets.sets.convex_set import ConvexSet

# Rows are dropped at this share of the usual tolerance, so the result passes later checks.
STRICT = 0.1

# In multiples of a set's own scale, this is as good as infinitely far.
FAR = 1e5


def maximal_facets(
    matrices: list[Array],
    G: Array,
    g: Array,
    W: ConvexSet | None,
    contraction: float,
    max_steps: int,
    progress: bool,
) -> Halfspaces | None:
    """The facets of the maximal set in `G x <= g`, or None if it is empty.

    Every row that cuts the set has its successors tested, so when none cuts, the set is invariant.
    """
    region = Region.of(Halfspaces.of(G, g))
    step, rows_when_pruned, largest = 0, len(g), np.zeros(G.shape[1])
    with progress_bar(progress, "Maximal invariant set") as advance:
        while region is not None and len(g):
            # Slow plants need thousands of steps, so each round takes more of them at once.
            stride = min(2 + step // 4, max_steps - step) if len(matrices) == 1 else 1
            chain = [_successors(matrices, G, g, W, contraction)]
            for _ in range(stride - 1):
                chain.append(_successors(matrices, *chain[-1], W, contraction))
            G, g = map(np.concatenate, zip(*chain, strict=True))
            cuts, largest = region.is_cut_by(G, g), np.maximum(largest, region.magnitude)
            step += stride
            if not cuts.any():
                break
            if step >= max_steps or (step > 2 * G.shape[1] and _recedes(region, G[cuts], g[cuts])):
                raise _not_converged(matrices, contraction, step, len(region.system.b))
            A, b = region.system.as_inequalities()
            A, b = np.vstack([A, G[cuts]]), np.concatenate([b, g[cuts]])
            require_size(len(b), "inequalities along the way", share=0.03)
            region = Region.of(Halfspaces.of(A, b))
            if region is not None and len(b) > 2 * rows_when_pruned + 500 * (len(matrices) == 1):
                region, cuts = _pruned(region, cuts)
                rows_when_pruned = len(region.system.b)
            last = cuts & (np.arange(len(g)) >= len(g) - len(chain[-1][1]))
            G, g = G[last], g[last]
            advance(stride, len(b))
    if region is None:
        return None
    facets = irredundant(region, facet_rows(region, STRICT))
    if (region.magnitude < 1e-3 * largest).any():
        # Early rows were judged at the tolerance of a far larger set, so judge them again.
        rows = facets.as_inequalities()
        return maximal_facets(matrices, *rows, W, contraction, max_steps, progress)
    return facets


def _recedes(region: Region, G: Array, g: Array) -> bool:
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
    near = Region.of(Halfspaces.of(np.vstack([A, axes]), np.append(b, FAR * np.tile(size, 2))))
    return near is not None and not near.is_cut_by(G, g).any()


def _successors(
    matrices: list[Array], G: Array, g: Array, W: ConvexSet | None, contraction: float
) -> tuple[Array, Array]:
    """What `G x+ <= contraction * g` asks of x, in unit rows."""
    g = contraction * g
    if W is not None:
        g = snapped(g - W._body.support(G), np.abs(g))
    rows = np.concatenate([product(G, M) for M in matrices])
    norms = nonzero(row_norms(rows))
    # A row that has decayed to nothing may keep any huge offset, so long as it stays finite.
    offsets = np.concatenate([g] * len(matrices))
    return rows / norms[:, None], offsets / np.maximum(norms, 1e-150 * np.abs(offsets))


def _pruned(region: Region, cuts: Array) -> tuple[Region, Array]:
    """Drop the rows that others imply, and with them the branches that they would start."""
    A, b, _, _ = region.system
    keep = np.ones(len(b), dtype=bool)
    keep[region.frame.rows] = False
    keep[facet_rows(region)] = True
    cuts = cuts.copy()
    cuts[cuts] = keep[len(b) - np.count_nonzero(cuts) :]
    return Region.of(Halfspaces.of(A[keep], b[keep])) or region, cuts


def _not_converged(
    matrices: list[Array], contraction: float, steps: int, rows: int
) -> NotConvergedError:
    radius = max(map(spectral_radius, matrices))
    if radius >= contraction * (1 - 1e-9):
        cause = f"A is not stable enough: at spectral radius {radius:.6g}, "
        cause += "the set may have no end of facets. Choose a stronger gain."
    else:
        cause = (
            "It may have no end of facets unless X is bounded, with the origin strictly inside. "
        )
        cause += "Bound X along every axis, or raise max_steps."
    return NotConvergedError(
        f"The maximal invariant set still shrank after {steps} steps, with {rows} rows. {cause}"
    )
