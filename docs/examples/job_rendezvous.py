"""From where can a spacecraft be sure to reach its target in 25 minutes, inside a cone of sight?

The plant and job are from https://github.com/merlresearch/pycvxset
(examples/ACC2025_code_snippets.ipynb). The state is two positions and two speeds, sampled at 30 s.
"""

import matplotlib.pyplot as plt
import numpy as np

import polysets as ps

box = ps.Polytope.from_bounds
A = [
    [1.0014, 0, 29.9953, 0.9225],
    [0, 1, -0.9225, 29.9811],
    [0, 0, 0.9995, 0.0615],
    [0, 0, -0.0615, 0.9981],
]
B = [[1.4999, 0.0308], [-0.0308, 1.4995], [0.1, 0.0031], [-0.0031, 0.0999]]
cone = ps.Polytope([[1, 1, 0, 0], [-1, 1, 0, 0]], [0, 0])
X = cone & box([-np.inf, -1000, -0.5, -0.5], [np.inf, np.inf, 0.5, 0.5])
U, target = box([-0.2, -0.2], 0.2), box([-200, -200, -0.1, -0.1], [200, 0, 0.1, 0.1])
W = ps.Ellipsoid(np.diag([0.01, 0.01, 1e-4, 1e-4]) ** 2)

S = ps.inner_backward_reachable_set(A, B, target, U, X=X, W=W, steps=50)
print(f"The set lacks at most {S.gap:.2%} of the exact one's width.")

positions = {
    "cone of sight": X.slice([2, 3], [0, 0]),
    "can reach it, at some speed": S.project([0, 1]),
    "can reach it, from rest": S.slice([2, 3], [0, 0]),
    "target": target.project([0, 1]),
}
figure, ax = plt.subplots(figsize=(8, 4.4), layout="constrained")
ps.plot(positions, ax).set(xlabel="radial position (m)", ylabel="along-track position (m)")
figure.savefig("job_rendezvous.png", dpi=90)
