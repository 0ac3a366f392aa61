"""A cart-pole's safe set, and a filter that keeps a reckless controller inside it.

The model and its bounds are those of safe-control-gym, github.com/utiasDSL/safe-control-gym
(examples/mpsc). The disturbance, the force limit and the reckless controller are ours.
"""

import matplotlib.pyplot as plt
import numpy as np

import controllers as ct
import polysets as ps

box = ps.Polytope.from_bounds
A = [
    [1, 0.066667, -0.001603, -0.000036],
    [0, 1, -0.048365, -0.001603],
    [0, 0, 1.035262, 0.067448],
    [0, 0, 1.064040, 1.035262],
]
B, dt = [0.002169, 0.065093, -0.003271, -0.098705], 1 / 15
bounds, w_max = np.array([2, 2, 0.18, 2]), np.array([0.001, 0.01, 0.001, 0.01])
X, U, W = box(-bounds, bounds), box(-10, 10), box(-w_max, w_max)
problem = ct.Problem(A, B, 1, 0.1, X, U, horizon=20)

safe = ps.inner_control_invariant_set(A, B, X, U, W, rtol=0.05)
guard = ct.SafetyFilter(problem, W)

# The reckless controller balances the pole, but swings the cart 3 m to either side.
x, log = np.zeros(4), []
for k, w in enumerate(W.sample(240, seed=0)):
    proposed = guard.K @ (x - [3 * np.sin(2 * np.pi * k * dt / 8), 0, 0, 0])
    u = guard.step(x, proposed)
    log.append([k * dt, *x, *proposed, *u])
    x = problem.A @ x + problem.B @ u + w
time, position, speed, angle, _, proposed, applied = np.transpose(log)

figure, axes = plt.subplot_mosaic("ab;ac", figsize=(9.5, 4.2), layout="constrained")
safe.project([0, 1]).plot(ax=axes["a"], label="safe at some angle and spin")
safe.slice([2, 3], [0, 0]).plot(ax=axes["a"], label="safe with the pole upright")
axes["a"].plot(position, speed, color="black", linewidth=1, label="filtered run")
axes["a"].set(xlabel="cart position (m)", ylabel="cart speed (m/s)")
axes["a"].legend(loc=(0.25, 0.27), fontsize="small")
axes["b"].plot(time, angle, color="black")
axes["b"].hlines([-0.18, 0.18], 0, time[-1], color="gray", linestyle="--")
axes["b"].set(ylabel="pole angle (rad)")
axes["c"].plot(time, proposed, label="proposed")
axes["c"].plot(time, applied, color="black", linewidth=1, label="applied")
axes["c"].set(xlabel="time (s)", ylabel="force (N)")
axes["c"].legend(ncols=2, fontsize="small")
figure.savefig("job_cart_pole.png", dpi=130)
