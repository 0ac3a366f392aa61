"""Dock a spacecraft within a line-of-sight cone, with a guaranteed chance for the whole flight.

The task is that of SReachTools (https://github.com/sreachtools/SReachTools,
examples/cwhSReachPoint.m). The thrusts are chosen in advance, so their bounds are hard.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import cont2discrete

import controllers as ct
import polysets as ps

# The Clohessy-Wiltshire equations for 300 kg, in km, km/s and kN. RATE is the orbit's, in rad/s.
RISK, STEPS, START, RATE = 0.14, 5, [-0.75, -0.75, 0, 0], 1.02513e-3
flows = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [3 * RATE**2, 0, 0, 2 * RATE], [0, 0, -2 * RATE, 0]])
A, B, *_ = cont2discrete((flows, np.eye(4, 2, -2) / 300, np.eye(4), np.zeros((4, 2))), 20)
noise = ps.GaussianNoise(np.zeros(4), np.diag([1e-4, 1e-4, 5e-8, 5e-8]))
box = ps.Polytope.from_bounds
cone = ps.Polytope([[1, 1, 0, 0], [-1, 1, 0, 0]], [0, 0])
cone &= box([-np.inf, -2, -0.5, -0.5], [np.inf, np.inf, 0.5, 0.5])
target = box([-0.1, -0.1, -0.01, -0.01], [0.1, 0, 0.01, 0.01])

flight = ps.cartesian_product(*[cone] * (STEPS - 1), target)
errors = noise.trajectory(A, STEPS)
qp = ct.Program()
z, v = qp.trajectory(A, B, START, STEPS)
qp.minimize(v)
qp.require(v, box([-0.1, -0.1], [0.1, 0.1]))
qp.require(z[1:], ps.chance_difference(flight, errors, RISK))
plan = qp.solve()[z]

flown = plan[1:].ravel() + errors.sample(100_000, seed=0)
docked = flight.contains(flown)
low, high = ps.binomial_bounds(docked.sum(), len(docked))
print(f"Guaranteed: {1 - RISK:.2f}. Sampled: between {low:.3f} and {high:.3f}.")

figure, ax = plt.subplots(figsize=(6.4, 5), layout="constrained")
cone.project([0, 1]).plot(ax, color="C0", alpha=0.15, label="line of sight")
target.project([0, 1]).plot(ax, color="C2", alpha=0.3, label="target")
for kept, color, label in [(True, "C0", "flights that dock"), (False, "C3", "flights that fail")]:
    points = flown[:500][docked[:500] == kept].reshape(-1, 4)
    ax.plot(points[:, 0], points[:, 1], ".", color=color, markersize=2, label=label)
ax.plot(plan[:, 0], plan[:, 1], "k.-", label="plan")
ax.set(xlim=(-0.9, 0.3), ylim=(-0.9, 0.1), xlabel="radial (km)", ylabel="along the orbit (km)")
ax.set_title(f"Chance of docking: {1 - RISK:.0%} guaranteed, {docked.mean():.1%} sampled")
ax.legend(loc="upper left")
figure.savefig("job_rendezvous_risk.png", dpi=110)
