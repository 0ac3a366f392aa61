"""A step of each controller of the first release, beside that release."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from release_races import FIRST_RELEASE, use_first_release
from timing import Race

# The converter's closed loop. Its first steps meet constraints, and the later ones do not.
STEPS = 26


def steps(kind: str, is_released: bool) -> Callable[[], Any]:
    if is_released:
        use_first_release()
    from cases import DCDC, box

    import controllers as ct
    import polysets as ps

    X, U, W = box(DCDC["x_max"]), box(DCDC["u_max"]), box([0.03, 0.03])
    problem = ct.Problem(*(DCDC[key] for key in "ABQR"), X, U, DCDC["horizon"])
    noise, risks = ps.Noise(DCDC["mean"], DCDC["cov"]), {"state_risk": 0.2, "input_risk": 0.2}
    arguments, options = {
        "NominalMPC": ((), {}),
        "StochasticTubeMPC": ((noise,), risks),
        "ReachableSetMPC": ((noise,), risks),
        "TrackingTubeMPC": ((W,), {"C": [0, 1]}),
    }.get(kind, ((W,), {}))
    mpc = getattr(ct, kind)(problem, *arguments, **options)
    states = list(ct.simulate(mpc, DCDC["x0"], STEPS).x[0, :STEPS])
    mpc.reset(states[0])
    return lambda: [mpc.step(x) for x in states]


def same_inputs(ours: Any, theirs: Any) -> str:
    """Two tubes that are each within 1% of the least one need not be the same."""
    return "" if np.allclose(ours, theirs, atol=0.01 * np.abs(ours).max()) else "inputs differ"


KINDS = ["NominalMPC", "TubeMPC", "ConstraintTighteningMPC", "TrackingTubeMPC"]
KINDS += ["StochasticTubeMPC", "ReachableSetMPC"]

RACES = [
    Race(
        f"Step of {kind}, DC-DC",
        FIRST_RELEASE,
        partial(steps, kind, False),
        partial(steps, kind, True),
        same_inputs,
        calls=STEPS,
    )
    for kind in KINDS
]
