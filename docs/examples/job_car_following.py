"""A car at 120 km/h follows a lead that brakes and speeds up, until a third car cuts in.

The model is that of the EPFL car project, github.com/TomasAnderegg/Model-Predictive-Control.
The rate limit and the manoeuvres are ours.
"""

import numpy as np

import controllers as ct
import polysets as ps

box = ps.Polytope.from_bounds
A, B = [[1, 0.09988], [0, 0.99756]], np.array([[-0.008327], [-0.16646]])
problem = ct.Problem(
    A,
    B,
    Q=1,
    R=1,
    X=box([6, -np.inf], [np.inf, np.inf]),
    U=box(-1, 1),
    horizon=40,
    operating_point=([10, 0], 0.2018),
    rate=box(-0.4, 0.4),
    names=["gap (m)", "gap's rate (m/s)", "throttle"],
    dt=0.1,
)
# The lead's throttle stays within 0.4 of ours at rest.
mpc = ct.TubeMPC(problem, W=-B @ box(-0.4, 0.4))

w = np.outer(np.repeat([0, -0.4, 0.4, 0, 0], 80), -B)
w[280] = [-5, -1]  # The cut-in lies far outside W.
run = ct.simulate(mpc, [15, 0], len(w), disturbance=w, recover=True)

panels = ct.plot_time_series(run)
panels[0].set_title(f"No guarantee for {run.recoveries[0] * problem.dt:.1f} s after the cut-in")
panels[0].figure.savefig("job_car_following.png", dpi=130)
