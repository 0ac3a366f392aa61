"""Operations on ellipsoids, and the ellipsoids on either side of a polytope."""

import matplotlib.pyplot as plt

import polysets as ps

E = ps.Ellipsoid([[2.2, 0.7], [0.7, 1.2]])
P = ps.Polytope.from_vertices([[-0.8, -1.6], [1.9, -0.9], [1.2, 0.6], [-0.5, 0.9]])
T = ps.Polytope.from_vertices([[-0.5, -0.3], [0.5, -0.3], [0, 0.5]])
strip = ps.Ellipsoid(0.36).preimage([[1, -1]])
panels = [
    ({"E & P": E & P}, {"E": E, "P": P}),
    ({"E - T": E - T}, {"E": E, "(E - T) + T": (E - T) + T}),
    ({"hull of E and P": ps.convex_hull(E, P)}, {"E": E, "P": P}),
    ({"E & preimage": E & strip}, {"E": E, "preimage": strip}),
    ({"P": P}, {"inner": P.inner_ellipsoid(), "outer": P.outer_ellipsoid()}),
]

figure, row = plt.subplots(1, 5, figsize=(13, 3.2), layout="constrained")
for ax, (result, operands) in zip(row, panels, strict=True):
    ps.plot(result, ax)
    ps.plot(operands, ax, fill=False)
    ax.set(xlim=(-2.2, 2.2), ylim=(-2, 2.9), aspect=1, xlabel="x[0]", ylabel="x[1]")
    ax.legend(loc="upper left", fontsize=9)
figure.savefig("sets_curved.png", dpi=80)
