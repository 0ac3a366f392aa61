"""What the iteration for a control invariant set would only creep towards, found directly."""

from collections.abc import Iterator

import numpy as np

from polysets.invariant.safe.plant import Plant
from polysets.kernels.arrays import (
    Array,
    Halfspaces,
    nonzero,
    product,
    signed_axes,
    snapped,
    unit_rows,
)
from polysets.kernels.polyhedra.region import Region
from polysets.kernels.tolerances import FLAT, LAST_DIGIT, ROUNDING, TOLERANCE
from polysets.sets import interface
from polysets.sets.polytope import Polytope

# Numbers that differ by this share of their size plainly differ.
_CLEAR = 1e-6

# After this many squarings of A, only the mode that grows most is left of a row.
_SQUARINGS = 50


def limit_rows(plant: Plant) -> tuple[Array, Array]:
    """Rows that hold on every control invariant set in X, from the modes that do not decay."""
    found = [(np.zeros((0, plant.n)), np.zeros(0))]
    for A, B in plant.models:
        for pole, f in _modes(A.T):
            if abs(pole) > 1 + _CLEAR and _is_mode(f, A, pole):
                found.append(_unstable_rows(plant, B, pole, f))
        if plant.X.is_bounded:
            found += _one_way_rows(plant, A, B)
    rows, offsets = (np.concatenate(column) for column in zip(*found, strict=True))
    return rows[np.isfinite(offsets)], offsets[np.isfinite(offsets)]


def _unstable_rows(plant: Plant, B: Array, pole: complex, f: Array) -> tuple[Array, Array]:
    """With `f A = pole f`, the value `f x` runs away once it is past what inputs can pull back.

    A negative pole is taken two steps at a time. A complex one counts only if nothing moves it.
    """
    F = np.array([f.real, -f.real, f.imag, -f.imag][: 4 if pole.imag else 2])
    moves, pushes = plant.U.support(-product(F, B)), plant.push(F)
    pull, is_bounded = moves - pushes, np.isfinite(plant.X.support(F))
    if pole.imag and (moves.any() or pushes.any() or not is_bounded.all()):
        return F[:0], pull[:0]
    if not pole.imag and pole.real < 0:
        pull = (pull[::-1] * abs(pole) + pull) / (1 + abs(pole))
    return F[is_bounded], pull[is_bounded] / (abs(pole) - 1)


def _one_way_rows(plant: Plant, A: Array, B: Array) -> Iterator[tuple[Array, Array]]:
    """With `f A = f`, a value `f x` that W can keep from falling is at most its steady values.

    That is because the averages of a bounded trajectory tend to steady states.
    """
    for pole, mode in _modes(A.T):
        if abs(pole - 1) > _CLEAR or not _is_mode(mode.real, A, 1.0):
            continue
        for f in (mode.real[None], -mode.real[None]):
            if plant.U.support(-product(f, B))[0] <= plant.push(f)[0]:
                w = plant.drift if plant.W is None else interface.maximize(plant.W, f)[1][0]
                if (region := plant.steady_states(A, B, w)) is not None:
                    padding = ((0, 0), (0, region.system.A.shape[1] - plant.n))
                    yield f, region.maximize(np.pad(f, padding))[0]


def is_hopeless(plant: Plant) -> bool:
    """Whether it is plain, with no iteration, that no state can be kept."""
    if plant.X.is_empty or plant.U.is_empty:
        return True
    return _has_no_rest(plant) if plant.X.is_bounded else _drifts_out(plant)


def _drifts_out(plant: Plant) -> bool:
    """Whether some row of X comes to follow an integrator that W drives out despite every input."""
    if not plant.U.is_bounded:
        return False
    rows, of_input = plant.X.inequalities()[0], interface.magnitude(plant.U)
    of_push = 0.0 if plant.W is None else interface.magnitude(plant.W)
    for A, B in plant.models:
        power = A
        for _ in range(_SQUARINGS):
            power = power @ power
            power = power / nonzero(np.abs(power).max())
        # Rounding must not show a row a mode that it is blind to, nor move a conserved quantity.
        F = snapped(unit_rows(product(rows, power, _CLEAR)), 1.0, FLAT)
        drift = plant.push(F) - plant.U.support(-product(F, B))
        is_driven = drift > _CLEAR * np.abs(F) @ (np.abs(B) @ of_input + of_push)
        if any(_is_mode(f, A, 1.0) for f in F[is_driven]):
            return True
    return False


def _has_no_rest(plant: Plant) -> bool:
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
    real = [pole.real for pole, _ in _modes(plant.models[0][0]) if not pole.imag]
    poles = {pole for pole in real if 0 <= pole < 1 - TOLERANCE}
    for pole in [1.0, *sorted(poles)]:
        modes = [np.hstack([snapped(A - pole * np.eye(n), pole), B]) for A, B in plant.models]
        level = np.vstack([*modes, of_state[~is_clear], of_input])
        if Region.of(Halfspaces(rays, offsets, level, np.zeros(len(level)))) is not None:
            return True
    return False


def _modes(A: Array) -> Iterator[tuple[complex, Array]]:
    """The eigenvalues with their eigenvectors, and one of each conjugate pair."""
    poles, vectors = np.linalg.eig(A)
    for k in np.flatnonzero(poles.imag >= 0):
        yield complex(poles[k]), snapped(vectors[:, k], 1.0, LAST_DIGIT)


def _is_mode(f: Array, A: Array, pole: complex) -> bool:
    """Whether `f A = pole f`, to the rounding of each entry."""
    return bool(f.any() and (np.abs(f @ A - pole * f) <= ROUNDING * np.abs(f) @ np.abs(A)).all())
