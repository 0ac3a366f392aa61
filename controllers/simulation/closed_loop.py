"""Monte Carlo simulation of any controller."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from copy import deepcopy
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import polysets as ps
from controllers.checks import Array, as_bounded_set, as_noise
from controllers.loop.controller import Controller, Fleet, borrowed
from controllers.problem.problem import Problem, as_problem
from controllers.simulation.batches import BLOCK, Batch, Outcome
from controllers.simulation.copies import can_be_copied
from controllers.simulation.run import Run
from controllers.simulation.samplers import (
    Sampler,
    as_sampler,
    gaussian_sampler,
    replayed,
    set_sampler,
)

# Trajectories of more bytes than this are not kept, so that large studies fit in memory.
_KEPT_BYTES = 100e6

# The size of the trajectories of one vectorised batch. Runs that solve QPs share the work, so
# they gain from a larger one.
_BATCH_BYTES, _SHARED_BYTES = 2e6, 8e6

# In a QP with more variables, few runs share an active set. Smaller batches then lose nothing, and
# give an executor more to spread.
_SMALL_QP = 20


def simulate(
    mpc: Any,
    x0: ArrayLike,
    steps: int,
    *,
    runs: int = 1,
    disturbance: ps.Noise | ps.RecordedNoise | ps.ConvexSet | Sampler | ArrayLike | None = None,
    seed: int | np.random.SeedSequence | np.random.Generator | None = None,
    z0: ArrayLike | None = None,
    last_input: ArrayLike | None = None,
    problem: Problem | None = None,
    plant: Callable[[Array, Array], ArrayLike] | None = None,
    recover: bool = False,
    executor: Executor | None = None,
    progress: bool = False,
) -> Run:
    """Run the plant in closed loop from x0, `runs` times.

    Parameters
    ----------
    mpc
        Any object with `step(x) -> u`. Its `reset(x0)`, if it has one, starts each run. A
        `Controller` is copied, so it stays as it was. An `InfeasibleError` from `reset` is
        raised; one from `step` ends that run, and the result reports it.
    disturbance
        None for none; a `Noise`, drawn as Gaussian; a `RecordedNoise`, one record for each run; a
        set, drawn uniformly; an array of shape (runs, steps, n), or (steps, n) for every run; or a
        sampler `(rng, count)` that returns `count` rows, for a few whole runs one after another.
    seed
        One seed gives the same disturbances for any controller, and the same result on any
        number of workers.
    z0, last_input
        Passed on to `reset`.
    problem
        The true plant, cost and constraints. The default is `mpc.problem`.
    plant
        A function `(x, u)` that gives the next state in place of the linear model, in the plant's
        own units. The disturbance is added to it.
    recover
        Passed on to `step`, and to a `reset` that takes it, so that no run ends early.
    executor
        Spreads the runs, such as a `ProcessPoolExecutor` or Dask's `client.get_executor()`. An
        `mpc` that holds functions cannot be copied for the workers, and runs in this thread.
    progress
        Shows a progress bar.

    >>> import controllers as ct
    >>> mpc = ct.NominalMPC(ct.Problem(1, 1, 1, 2, None, None, horizon=5))
    >>> ct.simulate(mpc, [8], 3).x.ravel().round(6)
    array([8., 4., 2., 1.])
    """
    if not callable(getattr(mpc, "step", None)):
        raise ps.ArgumentError(f"mpc must have a method step(x), and {mpc!r:.60} has none.")
    if not _takes(mpc.step, None):
        raise ps.ArgumentError(
            "mpc.step needs more than the state. Pass an object whose step(x) supplies the rest, "
            "such as SimpleNamespace(problem=problem, reset=guard.reset, "
            "step=lambda x: guard.step(x, policy(x))) for a SafetyFilter."
        )
    if problem is None and not hasattr(mpc, "problem"):
        raise ps.ArgumentError("mpc has no attribute problem, so pass the plant as problem=.")
    problem = as_problem(mpc.problem if problem is None else problem)
    n, m = problem.n, problem.m
    if isinstance(mpc, Controller) and mpc.problem.B.shape != (n, m):
        raise ps.ArgumentError(f"{problem} does not have the sizes of the controller's plant.")
    if executor is not None and not hasattr(executor, "submit"):
        raise ps.ArgumentError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}."
        )
    if plant is not None and not (callable(plant) and _takes(plant, None, None)):
        raise ps.ArgumentError(
            f"plant must be a function (x, u) that gives the next state, not {plant!r:.60}. "
            "For another linear model, pass a Problem as problem=."
        )
    if recover and not _takes(mpc.step, None, recover=True):
        raise ps.ArgumentError("mpc.step takes no argument recover, so leave recover=True out.")
    x0 = ps.arguments.as_vector(x0, "x0", n)
    steps = ps.arguments.as_count(steps, "steps", 1)
    runs = ps.arguments.as_count(runs, "runs", 1)
    source, entropy = _as_source(disturbance, runs, steps, n), _entropy(seed)
    options = _reset_options(mpc, z0, last_input, recover, m)

    is_own = isinstance(mpc, Controller)
    copied = (is_own or executor is not None) and can_be_copied(mpc)
    if copied:
        # Trajectories that are too large to keep are simulated again from this copy.
        mpc = deepcopy(mpc)
    together = runs > 1 and plant is None and is_own and Fleet.can_follow(mpc)
    run_bytes, size, schedule = 8 * (steps + 1) * (n + m), BLOCK, None
    if together:
        with borrowed(mpc):
            mpc.reset(x0.copy(), **options)
            schedule = Fleet(mpc, recover).schedule(steps)
        shared = _SHARED_BYTES / max(1.0, mpc.problem.horizon * m / _SMALL_QP) ** 2
        size *= max(1, int((_BATCH_BYTES if schedule else shared) / (run_bytes * BLOCK)))
    batches = [
        Batch(
            problem=problem,
            plant=plant,
            mpc=mpc,
            copied=copied,
            together=together,
            schedule=schedule,
            x0=x0,
            reset_options=options,
            recover=bool(recover),
            steps=steps,
            first=first,
            runs=min(size, runs - first),
            disturbance=source[first : first + size] if isinstance(source, np.ndarray) else source,
            entropy=entropy,
        )
        for first in range(0, runs, size)
    ]
    outcomes = _outcomes(batches, runs * run_bytes <= _KEPT_BYTES, executor if copied else None)
    return Run(batches, list(_with_bar(outcomes, runs) if progress else outcomes))


def _takes(function: Callable[..., object], *arguments: object, **options: object) -> bool:
    try:
        signature(function).bind(*arguments, **options)
    except TypeError:
        return False
    except ValueError:
        pass  # Some built-in functions have no signature to check.
    return True


def _reset_options(
    mpc: Any, z0: ArrayLike | None, last_input: ArrayLike | None, recover: bool, m: int
) -> dict[str, Any]:
    options: dict[str, Any] = {} if z0 is None else {"z0": z0}
    if last_input is not None:
        options["last_input"] = ps.arguments.as_vector(last_input, "last_input", m)
    for name in options:
        if not (hasattr(mpc, "reset") and _takes(mpc.reset, None, **{name: None})):
            raise ps.ArgumentError(f"mpc has no method reset that takes {name}. Leave {name} out.")
    if recover and hasattr(mpc, "reset") and _takes(mpc.reset, None, recover=True):
        options["recover"] = True
    return options


def _as_source(disturbance: Any, runs: int, steps: int, n: int) -> Sampler | Array | None:
    if isinstance(disturbance, ps.RecordedNoise):
        return replayed(disturbance, runs, steps, n)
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


def _outcomes(batches: Sequence[Batch], keep: bool, executor: Executor | None) -> Iterator[Outcome]:
    if executor is None:
        yield from (batch.run(keep) for batch in batches)
        return
    futures = [executor.submit(batch.run, keep) for batch in batches]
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
