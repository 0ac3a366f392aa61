"""Monte Carlo simulation of any controller."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import polysets as ps
from controllers.checks import Array, as_bounded_set, as_noise
from controllers.errors import InfeasibleError
from controllers.mpc.controller import Controller
from controllers.problem.problem import Problem, as_problem
from controllers.simulation.batches import BLOCK, Batch, Outcome, Schedule
from controllers.simulation.run import Run
from controllers.simulation.samplers import Sampler, as_sampler, gaussian_sampler, set_sampler

# Trajectories of more bytes than this are not kept, so that large studies fit in memory.
_KEPT_BYTES = 100e6

# The size of the trajectories of one vectorised batch.
_BATCH_BYTES = 2e6


def simulate(
    mpc: Any,
    x0: ArrayLike,
    steps: int,
    *,
    runs: int = 1,
    disturbance: ps.Noise | ps.ConvexSet | Sampler | ArrayLike | None = None,
    seed: int | np.random.SeedSequence | np.random.Generator | None = None,
    z0: ArrayLike | None = None,
    problem: Problem | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Run:
    """Run `x+ = A x + B u + w` in closed loop from x0, `runs` times.

    Parameters
    ----------
    mpc
        Any object with `step(x) -> u`. Its `reset(x0)`, if it has one, starts each run. A
        `Controller` is copied, so it stays as it was. An `InfeasibleError` from `reset` is
        raised; one from `step` ends that run, and the result reports it.
    disturbance
        None for none; a `Noise`, drawn as Gaussian; a set, drawn uniformly; an array of shape
        (runs, steps, n), or (steps, n) for every run; or a sampler `(rng, count)` that returns
        `count` rows. Each call serves a few whole runs, one after another.
    seed
        One seed gives the same disturbances for any controller, and the same result on any
        number of workers.
    z0
        Passed on to `reset`.
    problem
        The true plant, cost and constraints. The default is `mpc.problem`.
    executor
        Spreads the runs, such as a `ProcessPoolExecutor` or Dask's `client.get_executor()`.
    progress
        Shows a progress bar.

    >>> import controllers as ct
    >>> mpc = ct.NominalMPC(ct.Problem(1, 1, 1, 2, None, None, horizon=5))
    >>> ct.simulate(mpc, [8], 3).x.ravel().round(6)
    array([8., 4., 2., 1.])
    """
    if not callable(getattr(mpc, "step", None)):
        raise ps.ArgumentError(f"mpc must have a method step(x), and {mpc!r:.60} has none.")
    if problem is None and not hasattr(mpc, "problem"):
        raise ps.ArgumentError("mpc has no attribute problem, so pass the plant as problem=.")
    problem = as_problem(mpc.problem if problem is None else problem)
    n, m = problem.n, problem.m
    if isinstance(mpc, Controller) and mpc.problem.B.shape != (n, m):
        raise ps.ArgumentError(f"{problem} does not have the sizes of the controller's plant.")
    if z0 is not None and not hasattr(mpc, "reset"):
        raise ps.ArgumentError("mpc has no method reset, so it cannot take z0.")
    if executor is not None and not hasattr(executor, "submit"):
        raise ps.ArgumentError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}."
        )
    x0 = ps.arguments.as_vector(x0, "x0", n)
    steps = ps.arguments.as_count(steps, "steps", 1)
    runs = ps.arguments.as_count(runs, "runs", 1)
    source = _as_source(disturbance, runs, steps, n)

    def share(first: int, count: int) -> Sampler | Array | None:
        return source[first : first + count] if isinstance(source, np.ndarray) else source

    options = {} if z0 is None else {"z0": z0}
    count = min(BLOCK, runs)
    model = Batch(problem, mpc, x0, options, steps, 0, count, share(0, count), _entropy(seed))
    run_bytes, size, nominal = 8 * (steps + 1) * (n + m), BLOCK, None
    if isinstance(mpc, Controller):
        model = replace(model, policy=deepcopy(mpc))
        nominal = _first_nominal(model)
        # The nominal run then serves all runs, and what is left is linear and vectorised.
        if mpc._plans_ahead and not np.isnan(nominal[1]).any():
            model = replace(model, policy=Schedule(*nominal, mpc.K))
            size *= max(1, int(_BATCH_BYTES / run_bytes / BLOCK))
    batches = [
        replace(model, first=first, runs=min(size, runs - first), disturbance=share(first, size))
        for first in range(0, runs, size)
    ]
    outcomes = _outcomes(batches, runs * run_bytes <= _KEPT_BYTES, executor)
    return Run(batches, list(_with_bar(outcomes, runs) if progress else outcomes), nominal)


def _as_source(disturbance: Any, runs: int, steps: int, n: int) -> Sampler | Array | None:
    if isinstance(disturbance, ps.Noise):
        return gaussian_sampler(as_noise(disturbance, n))
    if isinstance(disturbance, ps.ConvexSet):
        return set_sampler(as_bounded_set(disturbance, "disturbance", n))
    if disturbance is None:
        return None
    if callable(disturbance):
        return as_sampler(disturbance)
    w = ps.arguments.as_array(disturbance, "disturbance")
    if n == 1 and w.shape != (steps, 1) and w.shape in ((steps,), (runs, steps)):
        w = w[..., None]
    if w.shape not in ((runs, steps, n), (steps, n)):
        raise ps.ArgumentError(
            f"disturbance must have the shape (runs, steps, n) = {(runs, steps, n)}, "
            f"not {w.shape}. Set runs and steps to match it."
        )
    return np.broadcast_to(w, (runs, steps, n))


def _entropy(seed: Any) -> tuple[int, ...]:
    try:
        return tuple(np.random.default_rng(seed).integers(2**32, size=4).tolist())
    except (TypeError, ValueError):
        raise ps.ArgumentError(
            f"seed must be a whole number from 0 up, or a NumPy Generator, not {seed!r:.60}."
        ) from None


def _first_nominal(batch: Batch) -> tuple[Array, Array]:
    """The nominal states and inputs along the first run."""
    problem, mpc, x, w = batch.problem, deepcopy(batch.policy), batch.x0, batch.draw()[..., 0]
    z = np.full((batch.steps + 1, problem.n), np.nan)
    v = np.full((batch.steps, problem.m), np.nan)
    mpc.reset(x.copy(), **batch.reset_options)
    for k in range(batch.steps):
        try:
            u = ps.arguments.as_vector(mpc.step(x.copy()), "The controller's input", problem.m)
        except InfeasibleError:
            break
        z[k : k + 2], v[k] = mpc.plan.states[:2], mpc.plan.inputs[0]
        x = problem.A @ x + problem.B @ u + w[k]
    return z, v


def _outcomes(batches: Sequence[Batch], keep: bool, executor: Executor | None) -> Iterator[Outcome]:
    if executor is None:
        yield from (batch.run(keep, shared=False) for batch in batches)
        return
    futures = [executor.submit(batch.run, keep, True) for batch in batches]
    try:
        yield from (future.result() for future in futures)
    finally:
        for future in futures:
            future.cancel()


def _with_bar(outcomes: Iterator[Outcome], runs: int) -> Iterator[Outcome]:
    from tqdm.auto import tqdm

    with tqdm(total=runs, unit="run") as bar:
        for outcome in outcomes:
            bar.update(len(outcome.cost))
            yield outcome
