"""The closed form of one ball's preimage, cut by equalities: an ellipsoid plus lines."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from polysets.kernels.arrays import Array, product, row_norms, snapped
from polysets.kernels.curved.cone_frame import WIDENING
from polysets.kernels.curved.cone_lifts import ConeLift
from polysets.kernels.polyhedra.frame import find_frame
from polysets.kernels.tolerances import CANCELLED, TOLERANCE


class Quadric(NamedTuple):
    """{center + factor u + lines t : |u| <= 1}."""

    center: Array
    factor: Array
    lines: Array


def is_quadric(lift: ConeLift) -> bool:
    """Whether the only inequality is one norm with a constant bound."""
    return len(lift.sizes) == 1 and lift.sizes[0] > 1 and not lift.rows.A[0].any()


def quadric_of(lift: ConeLift, dim: int) -> Quadric | None:
    """The set of the first `dim` variables, or None if it is empty."""
    frame = find_frame(lift.relaxation(WIDENING)[0])
    if frame is None:
        return None
    A, b, radius = lift.rows.A[1:], lift.rows.b[1:], float(lift.rows.b[0])
    origin, basis, share = frame.origin, frame.basis, 0.0
    if radius > 0:
        turn, triangle = np.linalg.qr(product(A, basis) / radius)
        miss = (b - A @ origin) / radius
        rounding = CANCELLED * float((np.abs(b) + np.abs(A) @ np.abs(origin)).max()) / radius
        room = 1 - float(np.linalg.norm(miss - turn @ (turn.T @ miss)))
        if room < -TOLERANCE - rounding:
            return None
        if len(triangle):
            basis = solve_triangular(triangle, basis.T, trans="T").T
        size = np.abs(origin) + row_norms(basis)
        origin = snapped(origin + basis @ (turn.T @ miss), size, CANCELLED)
        share = np.sqrt(room * (2 - room)) if room > rounding else 0.0
    lines = frame.lines[:dim]
    return Quadric(origin[:dim], share * basis[:dim], lines[:, lines.any(axis=0)])
