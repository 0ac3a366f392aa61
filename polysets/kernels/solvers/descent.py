"""Local minimisation of a function with kinks, which is infinite outside its domain.

This is BFGS with a weak Wolfe line search (Lewis and Overton 2013). SciPy's asks for the strong
Wolfe conditions, which no step meets at a kink, so it stops at the first one.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from polysets.kernels.arrays import Array

# A step must gain this share of what its slope promises, and end where the slope is this much less.
_ENOUGH_GAIN, _FLATTER = 1e-4, 0.9
_MAX_TRIALS = 25

# The search ends when this many steps together gain less than the caller's tolerance.
_PATIENCE = 10


def descend(
    function: Callable[[Array], tuple[float, Array]], x: Array, tolerance: float, calls: int
) -> Array:
    """A point no worse than `x`, after at most about `calls` values with their gradients."""
    value, gradient = function(x)
    inverse, history = np.eye(len(x)) / (np.linalg.norm(gradient) or 1.0), [value]
    while calls > 0 and np.isfinite(value):
        direction = -inverse @ gradient
        slope, low, high, length = gradient @ direction, 0.0, np.inf, 1.0
        if not slope < 0:
            break
        for _ in range(_MAX_TRIALS):
            calls -= 1
            tried, turned = function(x + length * direction)
            if not tried <= value + _ENOUGH_GAIN * length * slope:
                high = length
            elif turned @ direction < _FLATTER * slope:
                low = length
            else:
                break
            length = 2 * low if np.isinf(high) else (low + high) / 2
        else:
            return np.asarray(x + low * direction)
        step, change = length * direction, turned - gradient
        x, value, gradient = x + step, tried, turned
        pulled, curvature = inverse @ change, step @ change
        half = step * (1 + change @ pulled / curvature) / 2 - pulled
        inverse += (np.outer(half, step) + np.outer(step, half)) / curvature
        history.append(value)
        if len(history) > _PATIENCE and history[-_PATIENCE - 1] - value < tolerance:
            break
    return x
