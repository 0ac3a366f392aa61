"""What the iteration for a control invariant set would only creep towards, found directly."""

from collections.abc import Iterator

import numpy as np

from polysets.invariant.plant import Plant
from polysets.kernels.arrays import Array, Halfspaces, product, signed_axes, snapped
from polysets.kernels.polyhedra.region import Region
from polysets.kernels.tolerances import FLAT, ROUNDING, TOLERANCE
from polysets.sets import interface
from polysets.sets.polytope import Polytope

# A row of X that a set misses by this share of the numbers compared is plainly clear of it.
_CLEAR = 1e-6


def unstable_limits(plant: Plant) -> tuple[Array, Array]:
    """Rows that hold on every control invariant set in X, one pair for each real unstable mode.

    With `f A = pole f`, the value `f x` runs away once it is past what the inputs can pull back.
    A negative pole is taken two steps at a time.
    """
    rows, offsets = [np.zeros((0, plant.n))], [np.zeros(0)]
    for A, B in plant.models:
        for pole, f in _real_modes(A.T):
            F = np.array([f, -f])
            if abs(pole) <= 1 + _CLEAR or (np.abs(f @ A - pole * f) > _rounding(f, A)).any():
                continue
            pull = plant.U.support(-product(F, B)) - plant.push(F)
            if pole < 0:
                pull = (pull[::-1] * -pole + pull) / (1 - pole)
            is_bounded = np.isfinite(pull) & np.isfinite(plant.X.support(F))
            rows.append(F[is_bounded])
            offsets.append(pull[is_bounded] / (abs(pole) - 1))
    return np.vstack(rows), np.concatenate(offsets)


def has_no_rest(plant: Plant) -> bool:
    """Whether some model, under some constant disturbance, has no steady state in X and U.

    A bounded convex set that can be kept holds one for each, by Kakutani's theorem.
    """
    pushes = plant.drift[None]
    if plant.W is not None:
        pushes = np.unique(interface.maximize(plant.W, signed_axes(plant.n))[1], axis=0)
    return any(plant.steady_states(A, B, w) is None for A, B in plant.models for w in pushes)


def recedes(plant: Plant, outer: Polytope) -> bool:
    """Whether a set that holds the maximal one has left X's boundary in a way that has no end.

    Let r be a ray of X that every model maps to `pole * r`, with the pole in [0, 1] and the help of
    inputs that U leaves free. A control invariant set stays so when it is moved back along r. The
    maximal one therefore touches a row of X that r leads away from, or else it is empty.
    """
    F, g = plant.X.inequalities()
    reach = outer.support(F)
    is_clear = g - reach > _CLEAR * (np.abs(g) + np.abs(F) @ interface.magnitude(outer))
    if not is_clear.any():
        return False
    n, m, G = plant.n, plant.m, plant.U.inequalities()[0]
    of_state, of_input = np.pad(F, ((0, 0), (0, m))), np.pad(G, ((0, 0), (n, 0)))
    rays = np.vstack([of_state[is_clear], of_state[is_clear].sum(axis=0)])
    offsets = np.append(np.zeros(len(rays) - 1), -1.0)
    poles = {pole for pole, _ in _real_modes(plant.models[0][0]) if 0 <= pole < 1 - TOLERANCE}
    for pole in [1.0, *sorted(poles)]:
        modes = [np.hstack([snapped(A - pole * np.eye(n), pole), B]) for A, B in plant.models]
        level = np.vstack([*modes, of_state[~is_clear], of_input])
        if Region.of(Halfspaces(rays, offsets, level, np.zeros(len(level)))) is not None:
            return True
    return False


def _real_modes(A: Array) -> Iterator[tuple[float, Array]]:
    """The real eigenvalues with their eigenvectors."""
    poles, vectors = np.linalg.eig(A)
    for k in np.flatnonzero(poles.imag == 0):
        yield float(poles[k].real), snapped(vectors[:, k].real, 1.0, ROUNDING / 100)


def _rounding(f: Array, A: Array) -> Array:
    """How far `f A` may be from a multiple of f, entry by entry."""
    return np.asarray(FLAT / 100 * np.abs(f) @ np.abs(A))
