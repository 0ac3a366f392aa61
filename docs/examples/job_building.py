"""A warm zone and two cold ones hold their temperatures under a heat load that nobody measures.

The model is that of the ETH building project, github.com/yuliangzhong/MPC_project. The delivery,
whose heat load is known in advance, is ours.
"""

import matplotlib.pyplot as plt
import numpy as np

import controllers as ct
import polysets as ps

box = ps.Polytope.from_bounds
A = np.array(
    [
        [0.9948214, 3.214e-4, 5.714e-4],
        [3.4615e-3, 0.986, 0.0105385],
        [0.0184615, 0.0316154, 0.9499231],
    ]
)
B = 1e-6 * np.array([[11.429, -0.714, -0.714], [15.385, 123.077, 7.692], [46.154, 69.231, 415.385]])
per_watt = 1e-6 * np.array([14.286, 153.846, 461.538])
x_op, u_op = np.array([25, -42, -18.5]), np.array([8237, -4911, -241])
X, U = box([22, -45, -19], [27, -39, -17]), box([0, -7500, -1500], [15000, 0, 0])
problem = ct.Problem(A, B, 5e6, 1, X, U, horizon=30, operating_point=(x_op, u_op))

steps = 360
bias = per_watt * [1700, -850, 300]
delivery = np.outer(np.isin(np.arange(steps), range(220, 260)), per_watt * [-4000, 2500, 600])
nominal, steady = ct.NominalMPC(problem), ct.OffsetFreeMPC(problem, C=np.eye(3))
controllers = {
    "nominal MPC": (nominal, lambda x, k: nominal.step(x, recover=True)),
    "offset-free": (steady, lambda x, k: steady.step(x, recover=True)),
    "offset-free, with a forecast": (
        steady,
        lambda x, k: steady.step(x, delivery[k:], recover=True),
    ),
}

figure, axes = plt.subplots(3, sharex=True, figsize=(7.5, 6), layout="constrained")
for label, (mpc, step) in controllers.items():
    states = [x_op + np.array([-2.25, 1.75, 0.75])]
    mpc.reset(states[0])
    for k in range(steps):
        x = states[-1]
        states.append(x_op + A @ (x - x_op) + B @ (step(x, k) - u_op) + bias + delivery[k])
    for ax, temperature in zip(axes, np.transpose(states), strict=True):
        ax.plot(temperature, label=label)
for ax, name, wanted in zip(axes, ["zone 1", "zone 2", "zone 3"], x_op, strict=True):
    ax.axhline(wanted, color="gray", linestyle="--", linewidth=1)
    ax.axvspan(220, 260, color="gray", alpha=0.15)
    ax.set(ylabel=f"{name} (°C)")
axes[0].set(title="An unknown constant load, and a delivery (shaded)")
axes[0].legend(loc="lower right", fontsize="small")
axes[2].set(xlabel="time (steps)")
figure.savefig("job_building.png", dpi=130)
