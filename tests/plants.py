"""Plants as engineers bring them."""

import json
from pathlib import Path

import numpy as np
from scipy.linalg import expm

import controllers as ct
import polysets as ps

box = ps.Polytope.from_bounds

# The keys of the controllers' fixture `designs`. The last four are robust.
KINDS = ["nominal", "stochastic", "reachable", "indirect"]
KINDS += ["optimised", "propagated", "tightening", "tracking"]


def project(name):
    """The plant and job of a public project, with its source."""
    return json.loads((Path(__file__).parent / "data" / "projects.json").read_text())[name]


def within(*half_widths):
    return box(-np.array(half_widths, float), half_widths)


def lags(*poles):
    """Lags in series, as `scipy.signal.tf2ss` writes them, and the input vector e.

    The impulse response is positive, so for W = [-e, e] the minimal set reaches 1 / prod(1 - p).
    """
    A = np.eye(len(poles), k=-1)
    A[0] = -np.poly(poles)[1:]
    return A, np.eye(len(poles))[0]


def sampled(A, B, dt):
    A, B = np.array(A, float), np.reshape(B, (len(A), -1))
    n, m = B.shape
    M = expm(dt * np.block([[A, B], [np.zeros((m, n + m))]]))
    return M[:n, :n], M[:n, n:]


def with_rate_as_input(A, B):
    n, m = B.shape
    return np.block([[A, B], [np.zeros((m, n)), np.eye(m)]]), np.vstack([B, np.eye(m)])


def masses(count):
    """A chain of masses between two walls, with a force on every second one."""
    springs = np.eye(count, k=1) + np.eye(count, k=-1) - 2 * np.eye(count)
    A = np.block([[0 * springs, np.eye(count)], [springs, 0 * springs]])
    A, B = sampled(A, np.eye(2 * count)[:, count : 2 * count - count % 2 : 2], 0.5)
    n, m = B.shape
    return ct.Problem(A, B, np.eye(n), np.eye(m), within(*[4] * n), within(*[0.5] * m), 20)


def trailers(count):
    D = np.eye(count, count + 1) - np.eye(count, count + 1, 1)
    M = np.diag([1 / 500] + [1 / 1000] * count)
    A = np.block([[np.zeros((count, count)), D], [-4500 * M @ D.T, -4600 * M @ D.T @ D]])
    X = box([-0.5] * count + [0] * (count + 1), [0.5] * count + [10] * (count + 1))
    return np.eye(len(A)) + 0.4 * A, 0.4 * np.eye(len(A))[:, [count]], X
