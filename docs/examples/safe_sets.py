"""Inner, listed and outer safe sets of a cart between two walls, with weak brakes."""

import matplotlib.pyplot as plt
import numpy as np

import polysets as ps

box = ps.Polytope.from_bounds
A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])
X, U, W = box([-5, -5], [5, 5]), box(-0.8, 1.2), box([0, -0.03], [0, 0.03])

sets = {
    "X": X,
    "outer: can stay 20 steps": ps.backward_reachable_set(A, B, X, U, X=X, W=W, steps=20),
    "listed: the maximal set": ps.maximal_control_invariant_set(A, B, X, U, W),
}
inner = ps.inner_control_invariant_set(A, B, X, U, W, rtol=0.9)
sets[f"inner: stopped early, at a gap of {inner.gap:.0%}"] = inner

figure, ax = plt.subplots(figsize=(8, 4.2), layout="constrained")
ps.plot(sets, ax).set(xlabel="position (m)", ylabel="speed (m/s)")
ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
figure.savefig("safe_sets.png", dpi=90)
