"""Pictures of a simulation. Each function returns the Matplotlib axes that it drew on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

import polysets as ps
from controllers.checks import Array, as_instance
from controllers.simulation.run import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More steps than this are drawn as a plain line, since their dots would merge.
_MOST_DOTS = 60


def plot_phase_plane(
    run: Run,
    ax: Axes | None = None,
    *,
    mpc: Any = None,
    axes: Sequence[int] = (0, 1),
    runs: int = 8,
) -> Axes:
    """Two states of the first `runs` runs, with X and the nominal states of the first run.

    Given the controller, it adds its Z, and its tube around each nominal state.
    """
    n, names = _as_run(run).problem.n, run.problem.names
    if n < 2:
        raise ps.ArgumentError("A phase plane needs two states. Use plot_time_series.")
    if np.size(axes) != 2:
        raise ps.ArgumentError(f"axes must be two states, such as (0, 1), not {axes!r}.")
    X, (i, j) = run.problem.X.project(axes), axes
    shown = run.x[: ps.arguments.as_count(runs, "runs", 1)]
    ax = ax or _new_axes(1)[0]
    if run.nominal_x is not None:
        z = run.nominal_x[np.isfinite(run.nominal_x).all(axis=1)][:, [i, j]]
        if hasattr(mpc, "tube"):
            _draw_tubes(ax, mpc.tube.project(axes).vertices, z)
        ax.plot(*z.T, "o", color="C3", markersize=2.5, zorder=3, label="nominal state")
    for k, x in enumerate(shown):
        ax.plot(x[:, i], x[:, j], color="C0", lw=0.7, label=None if k else "closed loop")
    # The view is the trajectories': the constraints may lie far away, or be unbounded.
    ax.margins(0.12)
    view = ax.get_xlim(), ax.get_ylim()
    X.plot(ax, fill=False, color="black", label="X")
    if hasattr(mpc, "Z"):
        mpc.Z.plot(ax, axes=axes, fill=False, color="black", linestyle="--", label="Z")
    ax.set(xlim=view[0], ylim=view[1], xlabel=names[i], ylabel=names[j])
    ax.legend()
    return ax


def plot_time_series(
    run: Run, axs: Sequence[Axes] | None = None, *, band: float = 0.9
) -> list[Axes]:
    """Each state and then each input: the median, the central `band` of runs, and nearby bounds.

    Runs that became infeasible are left out from then on, and the title counts them.
    """
    problem = _as_run(run).problem
    tail = (1 - ps.arguments.as_risk(band, "band")) / 2
    count = problem.n + problem.m
    panels = _new_axes(count) if axs is None else list(np.ravel(np.array(axs, dtype=object)))
    if len(panels) != count:
        raise ps.ArgumentError(f"axs must be {count} axes, one for each state and each input.")
    series = [*run.x.transpose(2, 0, 1), *run.u.transpose(2, 0, 1)]
    limits = np.hstack([problem.X.bounds(), problem.U.bounds()]).T
    for ax, name, values, bounds in zip(panels, problem.names, series, limits, strict=True):
        steps = np.flatnonzero(np.isfinite(values).any(axis=0))
        if len(steps):
            low, median, high = np.nanquantile(values[:, steps], [tail, 0.5, 1 - tail], axis=0)
            times = steps * (problem.dt or 1)
            if run.runs > 1:
                label = f"{100 * band:g}% of runs"
                ax.fill_between(times, low, high, alpha=0.3, lw=0, label=label)
            ax.plot(times, median, _line_style(steps), color="C0", lw=1, label="median")
            reach = high.max() - low.min()
            for bound in bounds[(low.min() - reach <= bounds) & (bounds <= high.max() + reach)]:
                ax.axhline(bound, color="black", lw=1)
        ax.set_ylabel(name)
    if run.infeasible.any():
        panels[0].set_title(f"{run.infeasible.sum()} of {run.runs} runs became infeasible")
    if run.runs > 1:
        panels[0].legend()
    _label_time(panels[-1], problem.dt)
    return panels


def plot_violation(
    run: Run,
    ax: Axes | None = None,
    *,
    risk: float | None = None,
    inputs: bool = False,
    confidence: float = 0.95,
    label: str = "measured",
) -> Axes:
    """The share of runs outside X from step 1 on, with its confidence band and the allowed `risk`.

    With `inputs`, it is the share outside U, from step 0 on.
    """
    share: Array = _as_run(run).input_violation if inputs else run.state_violation
    interval = run.input_violation_bounds if inputs else run.state_violation_bounds
    low, high = interval(confidence=confidence)
    risk = None if risk is None else ps.arguments.as_risk(risk)
    steps = np.arange(0 if inputs else 1, len(share))
    ax = ax or _new_axes(1)[0]
    times = steps * (run.problem.dt or 1)
    (line,) = ax.plot(times, 100 * share[steps], _line_style(steps), label=label)
    ax.fill_between(times, 100 * low[steps], 100 * high[steps], fc=line.get_color(), alpha=0.25)
    if risk is not None:
        ax.axhline(100 * risk, color="black", linestyle="--", lw=1, label="allowed risk")
    ax.set_ylabel(f"runs outside {'U' if inputs else 'X'} (%)")
    _label_time(ax, run.problem.dt)
    ax.legend()
    return ax


def _as_run(run: object) -> Run:
    return as_instance(run, "run", Run, "simulate(mpc, x0, steps)")


def _new_axes(count: int) -> list[Axes]:
    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=(6.4, max(4.8, 1.3 * count)), layout="constrained")
    return list(figure.subplots(count, sharex=True, squeeze=False).ravel())


def _draw_tubes(ax: Axes, corners: Array, centres: Array) -> None:
    """All tubes as one shape, so that its shade is the same however many of them overlap."""
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    outline = np.vstack([corners, corners[:1]])
    union = Path.make_compound_path(*(Path(outline + centre, closed=True) for centre in centres))
    ax.add_patch(PathPatch(union, facecolor="C0", alpha=0.2, lw=0, label="tube"))


def _line_style(steps: Array) -> str:
    return ".-" if len(steps) <= _MOST_DOTS else "-"


def _label_time(ax: Axes, dt: float | None) -> None:
    ax.set_xlabel("step" if dt is None else "time (s)")
    ax.locator_params(axis="x", integer=dt is None)
