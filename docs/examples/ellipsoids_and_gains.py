"""The largest invariant ellipsoid of an uncertain plant, and the tubes of two gains.

The uncertain plant is that of github.com/monimoyb/RMPC_MixedUncertainty.
"""

import matplotlib.pyplot as plt
import numpy as np

import polysets as ps

box = ps.Polytope.from_bounds
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")

As = [np.array([[1, a], [b, 1]]) for a in (0.05, 0.25) for b in (0, 0.2)]
Bs = [np.array([[a], [b]]) for a, b in [(0.1, 1.2), (0.1, 1), (0.2, 1.1), (0, 1.1)]]
K = np.array([[-0.452, -0.418]])
loops = [A + B @ K for A in As for B in Bs]
X, W = box([-8, -8], [8, 8]) & box(-4, 4).preimage(K), box([-0.1, -0.1], [0.1, 0.1])
sets = {
    "constraints": X,
    "maximal invariant set": ps.maximal_invariant_set(loops, X, W),
    "maximal invariant ellipsoid": ps.maximal_invariant_ellipsoid(loops, X, W),
}
ps.compare(sets).plot(left).set(xlabel="x[0]", ylabel="x[1]", title="16 closed loops")

A, B = np.array([[1, 1], [0, 1]]), np.array([[0.5], [1]])
X, U, W = box([-10, -2], [10, 2]), box(-1, 1), box([-0.3, -0.3], [0.3, 0.3])
gains = {
    "LQR, R = 0.01": ps.lqr(A, B, np.eye(2), 0.01)[0],
    "tube_gain": ps.tube_gain(A, B, W, X, U),
}
sets = {"constraints": ps.cartesian_product(X.project(1), U)}
for name, K in gains.items():
    sets[name] = np.vstack([[0, 1], K]) @ ps.minimal_invariant_set(A + B @ K, W)
ps.plot(sets, right).set(xlabel="speed (m/s)", ylabel="input (m/s²)", title="Tubes of two gains")
left.legend(loc="lower left")
right.legend(loc="upper right")
figure.savefig("ellipsoids_and_gains.png", dpi=90)
