"""The README's picture, drawn by its own code."""

from pathlib import Path

import matplotlib.pyplot as plt

readme = (Path(__file__).resolve().parents[2] / "README.md").read_text()
exec(readme.split("```python\n")[1].split("```")[0])
titles = ["1. Invariant sets", "2. PPI against mRPI", "3. Tube MPC"]
for ax, title in zip(plt.gcf().axes, titles, strict=True):
    ax.set(title=title, xlabel="position (m)", ylabel="speed (m/s)")
plt.gcf().axes[0].get_legend().set_loc("upper right")
plt.tight_layout()
plt.savefig("readme.png", dpi=100)
