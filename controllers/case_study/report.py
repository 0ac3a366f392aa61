"""The case study's tables, as text."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

import controllers as ct
from controllers.case_study.study import RISK, STEPS, X0, Entry, converter
from controllers.checks import Array

# A constraint counts as active while its risk is at least this share of its largest.
_ACTIVE = 0.5


def design_table(mpc: ct.StochasticTubeMPC, run: ct.Run) -> str:
    """The paper's controller, and how often it broke a constraint."""
    X, U = mpc.problem.X, mpc.problem.U
    names = ["+x[0]", "+x[1]", "-x[0]", "-x[1]", "+u", "-u"]
    margins = zip(names, np.append(X.b - mpc.Z.b, U.b - mpc.V.b), strict=True)
    states = _worst(run.state_violation, run.state_violation_bounds(), 1)
    inputs = _worst(run.input_violation, run.input_violation_bounds(), 0)
    rows = {
        "K": mpc.K.round(4).tolist(),
        "P": mpc.terminal_cost.round(4).tolist(),
        "Tube": f"{len(mpc.tube.b)} normals, area {mpc.tube.volume():.4f}",
        "Margins": ", ".join(f"{name} {margin:.4f}" for name, margin in margins),
        "Terminal set": f"{len(mpc.terminal_set.b)} facets, area {mpc.terminal_set.volume():.4f}",
        "State violation": f"{states}, allowed {RISK:.0%}",
        "Input violation": f"{inputs}, allowed {RISK:.0%}",
        "Steps 1 to 9": f"{run.state_violation[1:10].mean():.2%} mean state violation; "
        "the paper reports 2%",
    }
    title = f"DC-DC converter: {run.runs} runs of {STEPS} steps from {X0}, Gaussian noise\n"
    return "\n".join([title, *(f"{name:17}{value}" for name, value in rows.items())])


def comparison_table(entries: Sequence[Entry]) -> str:
    """All controllers side by side."""
    lines = [
        f"{'Controller':31}{'Margin':>7}{'State violation':>23}{'Mean cost':>16}"
        f"{'Area':>7}{'Runs':>9}{'Infeasible':>12}"
    ]
    for name, mpc, margin, run in entries:
        violation = _worst(run.state_violation, run.state_violation_bounds(), 1)
        lines.append(
            f"{name:31}{margin:7.3f}{violation:>23}{_mean(run.cost):>16}"
            f"{mpc.feasible_region().volume():7.1f}{run.runs:9}{run.infeasible.sum():12}"
        )
    notes = (
        "\nViolation: at the worst step, with that step's 95% confidence interval.\n"
        "Margin: the largest on x[0] <= 2. Cost: with its standard error.\n"
        "Allocated: the joint guarantee, with the risk shared among the faces. Its margin is\n"
        "the least that a plan keeps.\n"
        "Area: that of the feasible region.\n"
        "The robust controllers assume a box of 3 standard deviations, which the noise can leave."
    )
    return "\n".join([*lines, notes])


def allocation_table(entries: Sequence[Entry]) -> str:
    """The controllers that share their risk: their exact risk on x[0] <= 2 where it is largest."""
    lines = []
    for name, mpc, _, run in entries:
        if name.endswith("allocated") and run.nominal_x is not None:
            problem, noise = converter()
            errors = noise.trajectory(problem.A + problem.B @ mpc.K, STEPS)
            room = problem.X.b[0] - run.nominal_x[1:, 0] - errors.mean[:: problem.n]
            exact = ndtr(-room / np.sqrt(np.diag(errors.cov)[:: problem.n]))
            active = np.flatnonzero(exact > _ACTIVE * exact.max()) + 1
            lines.append(
                f"{name:31}steps {active[0]} to {active[-1]}: {exact[active - 1].mean():.3%} "
                f"exactly, {run.state_violation[active].mean():.2%} sampled"
            )
    return "\n".join(["Mean violation while x[0] <= 2 is active", *lines])


def _worst(share: Array, bounds: tuple[Array, Array], first: int) -> str:
    k = first + int(share[first:].argmax())
    return f"{share[k]:.2%} [{100 * bounds[0][k]:.2f}, {100 * bounds[1][k]:.2f}]"


def _mean(costs: Array) -> str:
    if len(costs) == 1 or np.isinf(costs).any():
        return f"{costs.mean():.1f}"
    return f"{costs.mean():.1f} +- {costs.std(ddof=1) / len(costs) ** 0.5:.2f}"
