"""Keep a room above 20 °C with a risk of 5% an hour, on a year of recorded weather.

The weather is Greensboro's, from the Typical Meteorological Year 3 data of the US National
Renewable Energy Laboratory (Wilcox and Marion, 2008). The room is made up: its states are the
temperatures of the air, the inner walls and the outer wall. The forecast is a freezing day, and the
disturbances are the errors that yesterday's weather makes as a forecast of today's.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import cont2discrete

import controllers as ct
import polysets as ps

RISK, LOWEST, HOURS, FORECAST = 0.05, 20.0, 23, [0, 100]
flows = np.array([[-0.55, 0.35, 0.15], [0.06, -0.06, 0], [0.03, 0, -0.05]])
gains = np.array([[5, 0.05, 0.0006], [0, 0, 0.0001], [0, 0.02, 0]])  # per kW, °C and W/m² of sun
A, inputs, *_ = cont2discrete((flows, gains, np.eye(3), 0 * gains), 1)
B, G, Q, R = inputs[:, :1], inputs[:, 1:], np.diag([1, 0, 0]), 100
K = ps.lqr(A, B, Q, R)[0]
A_K, colder = A + B @ K, [-1, 0, 0]

# Windows of 23 hours start at every hour of the day. Every second one is kept for the trial.
weather = np.loadtxt(Path(__file__).parent / "weather/greensboro.csv", delimiter=",", skiprows=1)
year = G @ ps.RecordedNoise.from_log(weather[24:] - weather[:-24], HOURS)
recorded, trial = ps.RecordedNoise(year.records[::2]), ps.RecordedNoise(year.records[1::2])
moments, gaussian = ps.Noise.from_samples(recorded), ps.GaussianNoise.from_samples(recorded)


def heat(controller, noise, margin, **options):
    """The trial's closed loops, about the coolest steady state that leaves this margin."""
    air = LOWEST + 1.01 * margin
    unknown = np.column_stack([flows[:, 1:], gains[:, 0]])
    *walls, heating = np.linalg.solve(unknown, -air * flows[:, 0] - gains[:, 1:] @ FORECAST)
    X = ps.Polytope.from_bounds([LOWEST, -np.inf, -np.inf], np.inf)
    U, rest = ps.Polytope.from_bounds(0, 1.5), ([air, *walls], heating)
    problem = ct.Problem(A, B, Q, R, X, U, horizon=12, operating_point=rest)
    mpc = controller(problem, noise, state_risk=RISK, input_risk=0.1, K=K, **options)
    return margin, ct.simulate(mpc, rest[0], HOURS, runs=len(trial.records), disturbance=trial)


results = {}
for name, noise in {"records": recorded, "Gaussian": gaussian, "moments": moments}.items():
    margin = ps.probabilistic_margins(A_K, noise, RISK, colder, per_face=True).max()
    results[name] = heat(ct.ReachableSetMPC, noise, margin, per_face=True)
margin = ps.minimal_invariant_set(A_K, moments.confidence_set(RISK)).support(colder)
results["paper's tube"] = heat(ct.StochasticTubeMPC, moments, margin)

# Hindsight is the least margin that keeps every hour of the trial within the risk.
air = results["records"][1].x[:, :, 0]
hindsight = np.quantile(air[:, :1] - air, 1 - RISK, axis=0).max()
margins, runs = zip(*results.values(), strict=True)
panels = {
    "margin on the air temperature (K)": margins,
    "runs below 20 °C in the worst hour (%)": [100 * run.state_violation.max() for run in runs],
    "heating energy in 23 hours (kWh)": [run.u.sum(axis=1).mean() for run in runs],
}
figure, axes = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
for ax, (label, values) in zip(axes, panels.items(), strict=True):
    names = [f"{name}\n{value:.2f}" for name, value in zip(results, values, strict=True)]
    ax.bar(names, values, color=["C0", "C1", "C2", "C4"])
    ax.set(ylabel=label, xlabel="design")
axes[0].axhline(hindsight, color="black", linestyle="--", label=f"hindsight, {hindsight:.2f} K")
axes[1].axhline(100 * RISK, color="black", linestyle="--", label="allowed")
axes[0].legend()
axes[1].legend()
figure.suptitle("A room designed on half of a year's weather, and run on the other half")
figure.savefig("job_room.png", dpi=110)
