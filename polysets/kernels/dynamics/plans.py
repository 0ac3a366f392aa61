"""The states and inputs of a plan of many steps, as matrices over its first state and its choices.

Written through powers of A, an unstable plant loses every digit. Here each input is
`u_k = K_k x_k + L_k c_k`, with the gains of a finite-horizon LQ problem. They exist for any plant,
and make the weighted plan orthonormal in the choices c, so nothing grows that an input can hold.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polysets.kernels.arrays import Array, product


class Stage(NamedTuple):
    """One step `x+ = A x + B u`, at the cost `|on_state x|^2 + |on_input u|^2`."""

    A: Array
    B: Array
    on_state: Array
    on_input: Array


class Law(NamedTuple):
    """`u = K x + L c` for one step, which makes it `x+ = closed x + moved c`."""

    K: Array
    L: Array
    closed: Array
    moved: Array


def optimal_laws(stages: Sequence[Stage], on_last: Array) -> list[Law]:
    """Riccati's recursion on square roots. Each `on_input` must have full column rank."""
    root, laws = on_last, []
    for A, B, on_state, on_input in reversed(stages):
        n, m = B.shape
        table = np.zeros((len(on_input) + len(root) + len(on_state), m + n))
        table[: len(on_input), :m] = on_input
        table[len(on_input) :][: len(root)] = root @ np.hstack([B, A])
        table[len(on_input) + len(root) :, m:] = on_state
        # Reflections keep the digits of light rows only if the heavy ones come first.
        order = np.argsort(-np.abs(table).max(axis=1), kind="stable")
        triangle = np.asarray(np.linalg.qr(table[order], mode="r"))
        L = np.linalg.inv(triangle[:m, :m])
        K, root = -L @ triangle[:m, m:], triangle[m:, m:]
        closed = product(np.hstack([A, B]), np.vstack([np.eye(n), K]))
        laws.append(Law(K, L, closed, B @ L))
    return laws[::-1]


def condensed(laws: Sequence[Law], dim: int) -> tuple[list[Array], list[Array]]:
    """Each state, the last included, and each input, as a matrix over (x_0, c_0, c_1, ...)."""
    width = dim + sum(len(law.L) for law in laws)
    states, inputs, used = [np.eye(dim, width)], [], dim
    for K, L, closed, moved in laws:
        u, following = product(K, states[-1]), product(closed, states[-1])
        u[:, used : used + len(L)], following[:, used : used + len(L)] = L, moved
        inputs.append(u)
        states.append(following)
        used += len(L)
    return states, inputs


def coasting(laws: Sequence[Law], pushes: Sequence[Array]) -> tuple[list[Array], list[Array]]:
    """The states and inputs from 0 with no choice made, if `pushes[k]` is added at step k."""
    states, inputs = [np.zeros(len(pushes[0]))], []
    for law, push in zip(laws, pushes, strict=True):
        inputs.append(law.K @ states[-1])
        states.append(law.closed @ states[-1] + push)
    return states, inputs
