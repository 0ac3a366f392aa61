"""The discrete Riccati equation, by Newton's method from any gain that stabilises.

SciPy's solver usually gives that gain, and is often right already. It can also fail, or be far off
with no word, so its answer is only a start: each Newton step prices a gain by its Lyapunov equation
in suited coordinates, and the gain is returned when a step no longer improves it (Hewer 1971).
"""

import warnings
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.linalg import solve_discrete_are

from polysets.errors import NoInvariantSetError, PolysetsError, SolverError
from polysets.kernels.arrays import Array, nonzero, row_norms
from polysets.kernels.curved.ellipsoids import factor_of
from polysets.kernels.dynamics.compensated import sharp_product
from polysets.kernels.dynamics.loop import STABLE, Loop, eigenvalue_radius, suited
from polysets.kernels.dynamics.stable import summed_factor
from polysets.kernels.tolerances import FLAT, ROUNDING

# A Newton step that saves this share of the cost moves the gain by about its square root.
_SETTLED = 1e-20

# Rounding the gain can cost more than that. Below this share, steps end when they stop shrinking.
_NOISY = 1e-8

# Where the optimum is marginally stable, every step takes more than this share of the decay rate.
_CREEPING = 1e-3

# A rank test at a repeated eigenvalue is good to about this.
_RANK = 1e-6

# A repeated mode on the unit circle may be computed this far from it.
_BLUR = 1e-3

# Far from the optimum each Newton step only halves the gain.
_MAX_STEPS = 300


def lqr(A: Array, B: Array, Q: Array, R: Array) -> tuple[Array, Array]:
    """The stabilising gain of least cost for `u = K x`, and its cost matrix."""
    state, effort = factor_of(Q).T, factor_of(R).T
    is_stabilizable, is_marginal = False, False
    for K in _first_gains(A, B, Q, R):
        with suppress(SolverError):
            if not suited(A + B @ K).is_stable:
                continue
            is_stabilizable = True
            if (found := _newton(A, B, state, effort, K)) is not None:
                return found
            is_marginal = True
    if not is_stabilizable:
        require_stabilizable(A, B)
    is_singular = len(effort) < len(R)
    is_unseen = _unreached_mode(A.T, state.T, 1 - _BLUR, 1 + _BLUR) is not None
    if is_marginal and len(state) < len(Q) and (is_singular or is_unseen):
        raise NoInvariantSetError(
            "The Riccati equation has no stabilising solution: Q gives no weight to a mode on the "
            "unit circle. Add a weight on the states that this mode moves"
            + (", or on every input." if is_singular else ".")
        )
    if is_marginal:
        raise NoInvariantSetError(
            f"The optimal loop has a pole within {1 - STABLE:.0e} of the unit circle, which is as "
            "good as marginally stable. Lower R, or use a longer sampling time."
        )
    raise SolverError(
        "No gain was found whose closed loop stays stable when it is rounded. Write the plant in "
        "other coordinates, such as its physical states, or use a shorter sampling time."
    )


def require_stabilizable(A: Array, B: Array) -> None:
    """Refuse a mode that neither decays by itself nor is reached by an input."""
    if (mode := _unreached_mode(A, B, STABLE - _RANK, np.inf)) is not None:
        raise NoInvariantSetError(
            "The pair (A, B) cannot be stabilised: no input reaches the mode of A at "
            f"{mode if mode.imag else mode.real:.4g}. Add an input that does, or remove that "
            "mode from the model."
        )


def _unreached_mode(
    A: Array, B: Array, least: float, most: float, rank: float = _RANK
) -> complex | None:
    """A mode between these moduli that fails the Hautus test, in units that the inputs set."""
    x = _response(A, B / nonzero(row_norms(B.T)))
    A, B = A * x / x[:, None], B / x[:, None]
    inputs = B / nonzero(row_norms(B.T))
    modes = np.linalg.eigvals(A)
    modes = modes[(least <= np.abs(modes)) & (np.abs(modes) <= most)]
    pencils = [np.hstack([A - mode * np.eye(len(A)), inputs]) for mode in modes]
    reach = [np.linalg.svd(pencil, compute_uv=False)[-1] for pencil in pencils]
    return complex(modes[np.argmin(reach)]) if len(modes) and min(reach) < rank else None


def _newton(
    A: Array, B: Array, state: Array, effort: Array, K: Array
) -> tuple[Array, Array] | None:
    """The optimum for the cost `|state x|^2 + |effort u|^2`, or None if it is marginally stable."""
    saved_before, rate_before, units = np.inf, None, _response(A, B / nonzero(row_norms(B.T)))
    for _ in range(_MAX_STEPS):
        whole = suited(A + B @ K)
        if not whole.is_stable:
            return None
        step, root, saved = _improvement(A, B, state, effort, K)
        rate = 1 - whole.radius
        is_steady = rate_before is not None and rate >= (1 - _CREEPING) * rate_before
        # Where the least cost is zero, savings are shares of rounding, and only the step tells.
        is_rounding = row_norms(step * units) <= ROUNDING * row_norms(K * units)
        is_settled = saved <= _SETTLED or is_rounding.all()
        is_stalled = saved_before / 2 <= saved <= _NOISY
        if (is_settled and rate > _CREEPING) or (is_steady and (is_settled or is_stalled)):
            return K, root @ root.T
        K, saved_before, rate_before = K + step, saved, rate
    raise SolverError("Newton's method for the Riccati equation did not settle.")


def _improvement(
    A: Array, B: Array, state: Array, effort: Array, K: Array
) -> tuple[Array, Array, float]:
    """The step to the greedy gain, a factor of K's cost, and the share that the step saves."""
    closed = A + B @ K
    stage = np.vstack([state, effort @ K])
    seen: Loop = suited(closed.T, row_norms(stage.T))
    if not len(seen.A):
        return np.zeros(K.shape), np.zeros((len(A), 0)), 0.0
    loop = seen.transposed
    root = summed_factor(seen.A, loop.rows(stage).T)
    # In the coordinates y, an input's share of the cost is a least-squares residual.
    moves = np.vstack([effort, root.T @ loop.columns(B)])
    costs = np.vstack([effort @ loop.rows(K), root.T @ loop.A])
    units = nonzero(row_norms(moves.T))
    step = -np.linalg.lstsq(moves / units, costs, rcond=FLAT)[0] / units[:, None]
    # Savings add up over the loop's life, so they are measured against the cost of one step.
    saved = ((moves @ step) ** 2).sum() / nonzero((root**2).sum()) / (1 - loop.radius)
    return sharp_product(step, loop.inverse), seen.basis @ root, float(saved)


def _first_gains(A: Array, B: Array, Q: Array, R: Array) -> Iterator[Array]:
    """Gains that may stabilise, the cheapest and likeliest first."""
    n, m = B.shape
    seen = _response(A.T, factor_of(Q), fill=0.0)
    u = 1 / nonzero(np.sqrt(np.diag(R)))
    moved = _response(A, B * u)
    natural = np.where(seen > 0, 1 / nonzero(seen), moved)
    for x, v, weights in [
        (natural, u, None),
        (np.ones(n), np.ones(m), None),
        (moved, u, (np.eye(n), np.eye(m))),
    ]:
        a, b = A * x / x[:, None], B * v / x[:, None]
        q, r = weights or (Q * np.outer(x, x), R * np.outer(v, v))
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                P = solve_discrete_are(a, b, q, r)
                K = -np.linalg.solve(r + b.T @ P @ b, b.T @ P @ a) * v[:, None] / x
        except (np.linalg.LinAlgError, ValueError):
            continue
        if np.isfinite(K).all():
            yield K
    # The last way is slow to fail, so it is not tried on a mode that is plainly out of reach.
    if _unreached_mode(A, B, STABLE, np.inf, ROUNDING / 100) is not None:
        return
    with suppress(PolysetsError):
        yield (
            _by_discounting(A * moved / moved[:, None], B * u / moved[:, None]) * u[:, None] / moved
        )


def _by_discounting(A: Array, B: Array) -> Array:
    """Any gain stabilises `A / discount` if that is large. Improve it while the discount falls."""
    n, m = B.shape
    K, radius = np.zeros((m, n)), suited(A).radius
    discount = 2 * max(radius, 1.0)
    for _ in range(_MAX_STEPS):
        if radius < STABLE or discount - radius < 1 - STABLE:
            break
        K = K + _improvement(A / discount, B / discount, np.eye(n), _RANK * np.eye(m), K)[0]
        radius = suited(A + B @ K).radius
        discount = min(discount, max(1.0, (radius + discount) / 2))
    return K


def _response(A: Array, B: Array, fill: float = 1.0) -> Array:
    """How far the inputs move each state in about n steps, with `fill` where they do not."""
    A, moved = A / max(eigenvalue_radius(A), 1.0), B @ B.T
    for _ in range(len(A).bit_length()):
        moved, A = moved + A @ moved @ A.T, A @ A
    reach = np.diag(moved)
    return np.where(reach > 0, np.sqrt(np.abs(reach)), fill)
