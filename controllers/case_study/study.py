"""The converter's data, its controllers and their closed loops."""

from typing import Any, NamedTuple

import numpy as np

import controllers as ct
import polysets as ps

X0, STEPS, RISK = (2.6, 3.2), 26, 0.2


class Entry(NamedTuple):
    """One controller, its largest margin on the upper bound of x[0], and its closed loops."""

    name: str
    mpc: ct.Controller
    margin: float
    run: ct.Run


def converter() -> tuple[ct.Problem, ps.Noise]:
    """The problem and the noise. The paper prints the off-diagonal of A ten times too large."""
    problem = ct.Problem(
        A=[[1, 0.0075], [-0.143, 0.996]],
        B=[4.798, 0.115],
        Q=np.diag([1, 10]),
        R=1,
        X=ps.Polytope.from_bounds([-2, -3], [2, 3]),
        U=ps.Polytope.from_bounds(-0.4, 0.4),
        horizon=10,
    )
    return problem, ps.Noise([0.005, 0.005], 1e-4 * np.eye(2))


def run_study(runs: int, seed: int) -> list[Entry]:
    """Every controller under the same Gaussian disturbances, with the paper's first."""
    problem, noise = converter()
    gaussian = ps.GaussianNoise(noise.mean, noise.cov)
    deviation = np.sqrt(np.diag(noise.cov))
    W = ps.Polytope.from_bounds(noise.mean - 3 * deviation, noise.mean + 3 * deviation)
    entries = []

    def add(name: str, mpc: ct.Controller, margin: float) -> None:
        run = ct.simulate(mpc, X0, STEPS, runs=runs, disturbance=noise, seed=seed)
        entries.append(Entry(name, mpc, margin, run))

    paper = ct.StochasticTubeMPC(
        problem, noise, state_risk=RISK, input_risk=RISK, normals=ps.circle_normals(66)
    )
    add("Stochastic tube (the paper)", paper, paper.tube.support([1, 0]))

    for name, known, options in [
        ("moments, joint", noise, ()),
        ("moments, allocated", noise, ("allocate",)),
        ("moments, per face", noise, ("per_face",)),
        ("Gaussian, joint", gaussian, ()),
        ("Gaussian, allocated", gaussian, ("allocate",)),
        ("Gaussian, per face", gaussian, ("per_face",)),
        ("the same, indirect", gaussian, ("per_face", "indirect_feedback")),
    ]:
        flags: dict[str, Any] = dict.fromkeys(options, True)
        mpc = ct.ReachableSetMPC(problem, known, state_risk=RISK, input_risk=RISK, **flags)
        add(f"Reachable: {name}", mpc, mpc.state_margins[:, 0].max())

    for name, propagate in [("propagated", True), ("optimised", False)]:
        rigid = ct.TubeMPC(problem, W, propagate=propagate)
        add(f"Rigid tube, {name}", rigid, rigid.tube.support([1, 0]))
    tracking = ct.TrackingTubeMPC(problem, W, C=[0, 1])
    add("Tracking tube, set point 0", tracking, tracking.tube.support([1, 0]))
    tightening = ct.ConstraintTighteningMPC(problem, W)
    add("Constraint tightening", tightening, problem.X.b[0] - tightening.state_sets[-1].b[0])
    add("Nominal", ct.NominalMPC(problem), 0.0)
    return entries
