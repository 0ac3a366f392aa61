"""The case study's figures. They are drawn without pyplot, so they need no display."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import controllers as ct
import polysets as ps
from controllers.case_study.study import RISK, STEPS, X0, Entry


def write_figures(
    mpc: ct.StochasticTubeMPC, entries: Sequence[Entry], seed: int, folder: Path
) -> list[Path]:
    """Draw the paper's two figures, the tube and the violation rates, and return their paths."""
    run = ct.simulate(mpc, X0, STEPS, runs=1000, disturbance=mpc.noise, seed=seed)
    figures = {
        "phase_plane": _phase_plane(mpc, run),
        "nominal": _nominal(run),
        "tube": _tube(mpc, run),
        "violation": _violation(entries),
    }
    paths = [folder / f"{name}.png" for name in figures]
    for figure, path in zip(figures.values(), paths, strict=True):
        figure.savefig(path, dpi=130)
    return paths


def _figure() -> Figure:
    return Figure(figsize=(6.8, 4.6), layout="constrained")


def _phase_plane(mpc: ct.StochasticTubeMPC, run: ct.Run) -> Figure:
    figure = _figure()
    ax = ct.plot_phase_plane(run, figure.subplots(), mpc=mpc)
    ax.annotate("$x_0$", X0, xytext=(5, 3), textcoords="offset points")
    ax.set_title("DC-DC converter under stochastic tube MPC: eight closed loops")
    return figure


def _nominal(run: ct.Run) -> Figure:
    assert run.nominal_x is not None and run.nominal_u is not None
    figure = _figure()
    top, bottom = figure.subplots(2, sharex=True)
    top.plot(run.nominal_x, ".-", label=["z[0]", "z[1]"])
    top.set(ylabel="nominal state", title="The nominal closed loop")
    top.legend()
    bottom.stairs(run.nominal_u[:, 0], baseline=None, color="C2", linewidth=1.5)
    bottom.set(xlabel="step", ylabel="nominal input v")
    return figure


def _tube(mpc: ct.StochasticTubeMPC, run: ct.Run) -> Figure:
    assert run.nominal_x is not None
    figure = _figure()
    ax = figure.subplots()
    A_K = mpc.problem.A + mpc.problem.B @ mpc.K
    mpc.tube.plot(ax, color="C0", alpha=0.2, label="tube")
    stationary = ps.stationary_confidence_set(A_K, mpc.noise, RISK)
    stationary.plot(ax, color="C1", fill=False, label="confidence set of the stationary error")
    mpc.noise.confidence_set(RISK).plot(ax, color="C2", fill=False, label="that of one disturbance")
    errors = np.transpose(run.x[:, -1] - run.nominal_x[-1])
    ax.plot(*errors, ".", color="black", markersize=1.5, label=f"errors at step {STEPS}")
    ax.set(xlabel="x[0] - z[0]", ylabel="x[1] - z[1]", title=f"The tube at risk {RISK:g}")
    ax.legend(loc="upper left")
    return figure


def _violation(entries: Sequence[Entry]) -> Figure:
    figure = _figure()
    ax = figure.subplots()
    shown = [e for e in entries if e.name.endswith(("paper)", "joint", "allocated"))]
    for entry in shown:
        ct.plot_violation(
            entry.run, ax, label=entry.name, risk=RISK if entry is shown[-1] else None
        )
    ax.legend(loc="center right")
    ax.set_title("How much of the allowed joint risk each controller uses")
    return figure
