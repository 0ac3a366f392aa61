"""Seeded families of the plants that engineers bring.

Set POLYSETS_SWEEP to a whole number to draw that many times more of each.
"""

import os
from typing import NamedTuple

import numpy as np
from plants import sampled

import polysets as ps

SWEEP = int(os.environ.get("POLYSETS_SWEEP", "1"))


class Plant(NamedTuple):
    """`x+ = A x + B u`. `x` and `u` are the sizes that count as 1 in each state and input."""

    A: np.ndarray
    B: np.ndarray
    x: np.ndarray
    u: np.ndarray

    @property
    def weights(self):
        return np.diag(self.x**-2.0), np.diag(self.u**-2.0)

    @property
    def gain(self):
        return ps.lqr(self.A, self.B, *self.weights)[0]


def _plant(A, B):
    B = np.reshape(B, (len(A), -1))
    return Plant(np.array(A, float), np.array(B, float), np.ones(len(A)), np.ones(B.shape[1]))


def _slow_poles(rng):
    """Two to five poles, each slow or one of a ringing pair."""
    poles, order = [], rng.integers(2, 6)
    while len(poles) < order:
        radius = 1 - 10 ** rng.uniform(-2, -0.7)
        if order - len(poles) > 1 and rng.random() < 0.4:
            poles += list(radius * np.exp(np.array([1j, -1j]) * rng.uniform(0.02, 1)))
        else:
            poles.append(radius)
    return np.poly(poles).real


def controller_form(rng):
    """As `tf2ss` writes it, with a steady gain of 1 to every state."""
    coefficients = _slow_poles(rng)
    A = np.eye(len(coefficients) - 1, k=-1)
    A[0] = -coefficients[1:]
    return _plant(A, coefficients.sum() * np.eye(len(A))[0])


def observer_form(rng):
    """The transpose, with a steady gain of 1 to the first state."""
    A, B, _, _ = controller_form(rng)
    return _plant(A.T, B[::-1])


def single_input(rng):
    """Up to 20 states behind one input, so that the LQR loop is far from normal."""
    n = rng.integers(3, 21)
    A = rng.standard_normal((n, n))
    return _plant(
        A * rng.uniform(0.9, 1.15) / np.abs(np.linalg.eigvals(A)).max(), rng.normal(size=n)
    )


def sampling(rng):
    """A cart, a motor, a cart-pole or a room, sampled at anything from 10 kHz to 10 s."""
    A, B, slowest = [
        ([[0, 1], [0, 0]], [0, 1], 10),
        ([[0, 1, 0], [0, -2, 5], [0, -1, -8]], [0, 0, 6], 10),
        (
            [[0, 1, 0, 0], [0, -0.18, 2.67, 0], [0, 0, 0, 1], [0, -0.45, 31.2, 0]],
            [0, 1.82, 0, 4.55],
            0.2,
        ),
        ([[-1.1, 1], [0.3, -0.35]], [0.8, 0], 10),
    ][rng.integers(4)]
    return _plant(*sampled(A, B, 10 ** rng.uniform(-4, np.log10(slowest))))


def delayed(rng):
    """A small plant whose input acts one to six steps late."""
    n, late = rng.integers(1, 4), rng.integers(1, 7)
    A, B = sampled(rng.normal(size=(n, n)), rng.normal(size=n), 10 ** rng.uniform(-1.5, -0.5))
    whole = np.eye(n + late, k=1)
    whole[:n] = np.hstack([A, B, np.zeros((n, late - 1))])
    return _plant(whole, np.eye(n + late)[-1])


def unstable(rng):
    """One to four states, with a pole of up to 10."""
    n = rng.integers(1, 5)
    poles = np.append(10 ** rng.uniform(0.01, 1), rng.uniform(-1, 1.2, n - 1))
    T = np.linalg.qr(rng.normal(size=(n, n)))[0]
    return _plant(
        T @ (np.diag(poles) + np.triu(rng.normal(size=(n, n)), 1)) @ T.T, rng.normal(size=n)
    )


def unlike_units(rng):
    """Two inputs, with every state and input in a unit of its own, up to 1e8 apart."""
    n = rng.integers(2, 6)
    A, B = sampled(rng.normal(size=(n, n)), rng.normal(size=(n, 2)), 0.2)
    x, u = 10 ** rng.uniform(-4, 4, n), 10 ** rng.uniform(-4, 4, 2)
    return Plant(A * x[:, None] / x, B * x[:, None] / u, x, u)


FAMILIES = [controller_form, observer_form, single_input, sampling, delayed, unstable, unlike_units]


def cases(count):
    """`count` pairs (family, seed) of each family, for `pytest.mark.parametrize`."""
    return [(family.__name__, seed) for family in FAMILIES for seed in range(count * SWEEP)]


def draw(family, seed):
    """The plant, and its generator for further data."""
    index = [known.__name__ for known in FAMILIES].index(family)
    rng = np.random.default_rng([index, seed])
    return FAMILIES[index](rng), rng


def closed_loop(family, seed):
    """A stable matrix, with the plant and generator: canonical forms as given, others under LQR."""
    plant, rng = draw(family, seed)
    return (plant.A if family.endswith("_form") else plant.A + plant.B @ plant.gain), plant, rng
