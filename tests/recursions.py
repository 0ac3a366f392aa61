"""Plain recursions in extended precision, for the sweeps to compare with."""

import numpy as np

LONG = np.longdouble


def pulled(F, A):
    """`F A^k` for every k until they vanish, one step at a time."""
    A, rows = A.astype(LONG), [np.asarray(F, LONG)[None]]
    peak, is_slow = (
        np.abs(rows[0]).max(axis=(0, 1)),
        np.abs(np.linalg.eigvals(A.astype(float))).max() > 0.998,
    )
    stride = A
    while True:
        for _ in range(256 if len(rows) == 1 or not is_slow else 8):
            rows.append(rows[-1] @ stride)
            peak = np.maximum(peak, np.abs(rows[-1]).max(axis=(0, 1)))
        if (np.abs(rows[-1][-1]) <= 1e-10 * peak).all():
            return np.concatenate(rows)
        if is_slow and len(rows[-1]) == 1:
            # A plant that is sampled fast is close to the identity, so its powers are harmless.
            rows, stride = [np.concatenate(rows[:256])], np.linalg.matrix_power(A, 256)
            rows.append(rows[0] @ stride)


def box_support(rows, G, lower, upper):
    """The support of `G @ [lower, upper]`."""
    along = rows @ G
    return np.maximum(along * lower, along * upper).sum(axis=-1)


def solve(M, b):
    """Gaussian elimination, refined in extended precision."""
    x = np.zeros(b.shape, LONG)
    for _ in range(8):
        x += np.linalg.solve(M.astype(float), (b - M @ x).astype(float))
    return x
