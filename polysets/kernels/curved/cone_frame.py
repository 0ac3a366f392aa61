"""Coordinates in which a set of second-order cones is solid and about round.

The frame of a polyhedron around the set settles units, equalities and lines. Within it, one cone
program decides whether the set is empty, has an interior, or lies where its constraints touch.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from polysets.kernels.arrays import Array, nonzero, product, row_norms, snapped, whitening
from polysets.kernels.curved.cone_lifts import ConeLift
from polysets.kernels.polyhedra.frame import barrier_length
from polysets.kernels.polyhedra.region import Region
from polysets.kernels.solvers.second_order import Layout, SecondOrderProgram
from polysets.kernels.tolerances import CANCELLED, STRICT, TOLERANCE

# The polyhedron leaves this much room about each cone, so that it never decides a tangency.
WIDENING = 2.0

# A point with this margin in every cone needs no search for a deeper one.
_WELL_INSIDE = 0.1

# Where curved boundaries touch, directions are known to half the digits. Less than this is zero.
_TOUCH = 1e-6

# Centring only conditions the programs, so it may stop early.
_CENTRING_STEPS = 30

# A centring step takes the best of these shares of the way to the boundary.
_STEP_SHARES = np.linspace(0.1, 0.9, 9)

# A squared Newton step below this is well inside the range where the barrier's shape fits the set.
_CENTRED = 0.25

# An entry of a move along touching boundaries that is below this share is the error of its zero.
_STRAY = _TOUCH / 100


class ConeFrame(NamedTuple):
    """The set is {origin + basis y : e - G y in the cones}, plus the lines of `around`.

    Here e is 1 at the head of each cone and 0 elsewhere. `around` is a polyhedron that holds the
    set and has the same rays.
    """

    origin: Array
    basis: Array
    G: Array
    sizes: Array
    around: Region


class _Cones(NamedTuple):
    """`h - G y` in the cones. `rounding` is the error of each cone's margin."""

    G: Array
    h: Array
    sizes: Array
    rounding: Array

    def only(self, kept: Array) -> _Cones:
        rows = np.repeat(kept, self.sizes)
        return _Cones(self.G[rows], self.h[rows], self.sizes[kept], self.rounding[kept])


def find_cone_frame(lift: ConeLift) -> ConeFrame | None:
    """The frame of the set, or None if it is empty."""
    relaxed, owners = lift.relaxation(WIDENING)
    around = Region.of(relaxed)
    if around is None:
        return None
    origin, basis = around.frame.origin, around.frame.basis
    varies = np.isin(np.arange(len(lift.sizes)), owners[around.frame.rows])
    cones = _varying(lift, origin, basis, varies)
    if cones is None:
        return None
    size = np.abs(origin) + row_norms(basis)
    for attempt in range(basis.shape[1] + len(lift.sizes) + 1):
        if not len(cones.sizes) or Layout(cones.sizes).margins(cones.h).min() > _WELL_INSIDE:
            break
        y, depth, multipliers = _deepest(cones)
        origin, cones = origin + basis @ y, cones._replace(h=cones.h - cones.G @ y)
        layout = Layout(cones.sizes)
        rounding = float(multipliers[layout.heads] @ cones.rounding)
        if layout.margins(cones.h).min() > rounding:
            break
        if not attempt and depth < -STRICT * TOLERANCE - rounding:
            return None
        cones, free = _touching(cones, multipliers)
        basis = snapped(basis @ free, row_norms(basis)[:, None], _STRAY)
    origin = snapped(origin, size, CANCELLED)
    if not len(cones.sizes):
        return ConeFrame(origin, basis[:, :0], cones.G[:, :0], cones.sizes, around)
    shift, shape, G = _centred(cones, 0 if around.frame.has_rays else _CENTRING_STEPS)
    # In a triangular basis, helper variables that share no cone stay apart, and G stays sparse.
    turn = np.linalg.qr((basis @ shape).T)[0]
    G = snapped(G @ turn, row_norms(G)[:, None])
    return ConeFrame(origin + basis @ shift, basis @ shape @ turn, G, cones.sizes, around)


def _varying(lift: ConeLift, origin: Array, basis: Array, varies: Array) -> _Cones | None:
    """The cones that vary, in the polyhedron's frame. None if one of the others cannot hold."""
    (A, b, _, _), layout = lift.rows, Layout(lift.sizes)
    if not len(b):
        return _Cones(A @ basis, b, lift.sizes, b)
    h = b - A @ origin
    rounding = CANCELLED * layout.sums(np.abs(b) + np.abs(A) @ np.abs(origin))
    allowed = TOLERANCE * (np.abs(h[layout.heads]) + layout.sums(np.abs(A) @ row_norms(basis)))
    if (~varies & (lift.sizes > 1) & (layout.margins(h) < -allowed - rounding)).any():
        return None
    scale = np.where(varies, h[layout.heads], 1.0)
    G = product(A, basis) / scale[layout.owner, None]
    return _Cones(G, h / scale[layout.owner], lift.sizes, rounding / scale).only(varies)


def _deepest(cones: _Cones) -> tuple[Array, float, Array]:
    """The point whose least margin is largest, an upper bound on that margin, and multipliers."""
    up = np.eye(cones.G.shape[1] + 1)[-1:]
    G = np.vstack([np.column_stack([cones.G, ~Layout(cones.sizes).is_tail]), up])
    found = SecondOrderProgram(G, np.append(cones.h, 1.0), np.append(cones.sizes, 1)).maximize(up)
    return found.points[0, :-1], float(found.values[0]), found.multipliers[0, :-1]


def _touching(cones: _Cones, multipliers: Array) -> tuple[_Cones, Array]:
    """The cones that are left when the set has no interior, and a basis of the moves left.

    Every point then has `z s = 0` in each cone. That pins s to 0 if the multiplier z is inside its
    cone, and to one ray if z is on the boundary. This is facial reduction (Borwein and Wolkowicz).
    """
    layout = Layout(cones.sizes)
    weights = multipliers[layout.heads]
    lengths = np.sqrt(layout.sums((cones.G**2).sum(axis=1)))
    G, h, kept, pinned = cones.G.copy(), cones.h.copy(), np.ones(len(cones.h), dtype=bool), []
    sizes = cones.sizes.copy()
    for j in np.flatnonzero(weights > _TOUCH * weights.max()):
        rows = layout.heads[j] + np.arange(sizes[j])
        ray = np.append(weights[j], -multipliers[rows[1:]])
        is_on_boundary = np.linalg.norm(ray[1:]) > (1 - _TOUCH) * weights[j]
        ray *= is_on_boundary / np.linalg.norm(ray)
        pinned.append((G[rows] - np.outer(ray, ray @ G[rows])) / nonzero(lengths[j]))
        G[rows[0]], h[rows[0]], kept[rows[1:]], sizes[j] = ray @ G[rows], ray @ h[rows], False, 1
    _, spread, axes = np.linalg.svd(np.linalg.qr(np.vstack(pinned), mode="r"))
    free = axes[np.count_nonzero(spread > _TOUCH) :].T
    left = _Cones(G[kept] @ free, h[kept], sizes, cones.rounding)
    return left.only(np.sqrt(Layout(sizes).sums((left.G**2).sum(axis=1))) > _TOUCH * lengths), free


def _centred(cones: _Cones, steps: int) -> tuple[Array, Array, Array]:
    """Newton's method on the barrier, from y = 0: a centre, the barrier's shape, and G there."""
    layout, G, h = Layout(cones.sizes), cones.G, cones.h
    center, shape = np.zeros(G.shape[1]), np.eye(G.shape[1])
    for count in range(steps + 1):
        G = _boosted(G, h, layout)
        inverse = whitening(G)
        G, shape = G @ inverse, shape @ inverse
        step = -G[layout.heads].sum(axis=0)
        if count == steps or step @ step < _CENTRED:
            break
        moves = G @ step
        rates = moves[layout.heads] + np.outer([1, -1], layout.radii(moves))
        length = barrier_length(step, rates, _STEP_SHARES)
        center, h = center + length * (shape @ step), ~layout.is_tail - length * moves
    largest = row_norms(G).max()
    return center, shape / largest, G / largest


def _boosted(G: Array, h: Array, layout: Layout) -> Array:
    """G after the map of each cone onto itself that takes its part of h to (1, 0, ..., 0)."""
    margins = layout.margins(h)
    size = np.sqrt(margins * (2 * h[layout.heads] - margins))[layout.owner]
    w, G = h / size, G.T / size
    heads = layout.sums(G * np.where(layout.is_tail, -w, w))
    shear = (G[:, layout.heads] + heads) / (1 + w[layout.heads])
    return np.where(layout.is_tail, G - w * shear[:, layout.owner], heads[:, layout.owner]).T
