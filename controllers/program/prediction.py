"""A trajectory as affine maps of its start, its disturbances and one correction for each input.

The input is `v = K z + c`. The gain changes no answer, only its rounding: powers of `A + B K` stay
small where those of A would not.
"""

import numpy as np

import polysets as ps
from controllers.checks import Array
from controllers.program.exact import lengths_of, nonzero

# A mode may grow this much over the horizon before it needs feedback.
_GROWTH = 10.0

# Integrators grow as a power of the time, which costs digits past this many steps.
_LONG = 100

# The default gain looks this far ahead, or farther until it is good enough.
_LOOKS = (32, 128, 512)

# What has decayed this far is 0. Otherwise products reach subnormal numbers, which are slow.
_DECAYED = 1e-40

# Squares of larger numbers overflow.
_OVERFLOW = 1e150


def predicted(
    A: Array, B: Array, K: Array, start: Array, pushes: Array, first: int, steps: int
) -> tuple[Array, Array]:
    """The coefficients of the states and the inputs. The corrections are columns `first` and on."""
    n, m = B.shape
    z, v = np.zeros((steps + 1, n, first + steps * m)), np.zeros((steps, m, first + steps * m))
    z[0, :, : start.shape[1]], peaks = start, np.zeros(z.shape[2])
    with np.errstate(over="ignore", invalid="ignore"):
        for k in range(steps):
            used = first + (k + 1) * m
            v[k, :, :used] = K @ z[k, :, :used]
            v[k, :, used - m : used] = np.eye(m)
            after = A @ z[k, :, :used] + B @ v[k, :, :used]
            after[:, : pushes.shape[2]] += pushes[k]
            sizes = np.abs(after).max(axis=0)
            peaks[:used] = np.maximum(peaks[:used], sizes)
            z[k + 1, :, :used] = after * (sizes > _DECAYED * peaks[:used])
    if not peaks.max() < _OVERFLOW:
        raise ps.ArgumentError(
            f"The trajectory overflows within {steps} steps: A has a growing mode that no input "
            "reaches, or K does not stabilise it. Shorten the horizon, or check A, B and K."
        )
    return z, v


def calming_gain(A: Array, B: Array, steps: int) -> Array:
    """A gentle gain under which no mode grows much in these steps: 0, if that will do.

    It steers towards the origin with the least energy, over a receding horizon.
    """
    n, m = B.shape
    best, least = np.zeros((m, n)), _growth(A, steps)
    units = nonzero(lengths_of(B.T))
    B, P, done = B / units, np.eye(n), 0
    for look in _LOOKS:
        if least <= 1:
            break
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(look - done):
                if not np.abs(P).max() < _OVERFLOW:
                    break
                K = -np.linalg.lstsq(np.eye(m) + B.T @ P @ B, B.T @ P @ A, rcond=None)[0]
                P = K.T @ K + (A + B @ K).T @ P @ (A + B @ K)
        done, growth = look, _growth(A + B @ K, steps)
        # A mode that no input reaches keeps the growth as it is, and the others still need K.
        if growth <= least * (1 + 1 / _LONG) or growth <= 1:
            best, least = K / units[:, None], growth
    return best


def _growth(A: Array, steps: int) -> float:
    """The spectral radius, as a share of the most that these steps can bear."""
    allowed = _GROWTH ** (1 / max(steps, 1)) if steps <= _LONG else 1 - 1 / steps
    return float(np.abs(np.linalg.eigvals(A)).max() / allowed)
