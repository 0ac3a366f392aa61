"""The jobs of `slow_cases.py`, beside the first release as this clone's history holds it."""

import importlib
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

from timing import Race
from verdicts import same_values

FIRST_RELEASE = "400a800"


@cache
def use_first_release() -> tempfile.TemporaryDirectory[str]:
    """Put its packages first on the path of this process, which has not imported ours yet."""
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.run(
        ["git", "archive", FIRST_RELEASE, "polysets", "controllers"],
        cwd=Path(__file__).parent.parent,
        capture_output=True,
    )
    if archive.returncode or "polysets" in sys.modules:
        raise ImportError(FIRST_RELEASE)
    subprocess.run(["tar", "-xf", "-", "-C", folder.name], input=archive.stdout, check=True)
    sys.path.insert(0, folder.name)
    return folder


def job(is_released: bool, name: str, *arguments: float) -> Callable[[], Any]:
    if is_released:
        use_first_release()
    return partial(getattr(importlib.import_module("slow_cases"), name), *arguments)


def race(title: str, *call: Any) -> Race:
    # Two tubes that are each within 1% of the least one need not be the same.
    verdict = partial(same_values, tolerance=0.02)
    return Race(
        title, FIRST_RELEASE, partial(job, False, *call), partial(job, True, *call), verdict
    )


RACES = [
    race("Stochastic design and a step, 30 states", "stochastic_design", 30, 1e-9, 0.1),
    race("Stochastic design and a step, 100 states", "stochastic_design", 100, 1e-10, 0.01),
    race("Rigid tube design and a step, cart-pole at 500 Hz", "cart_pole"),
    race("Invariant polygon at 10 kHz", "planar_tube"),
    race("A feasible region cut by X, horizon 45", "feasible_region"),
    race("Tracking design and 20 steps to a far set point", "far_set_point"),
    race("Reducing a published set of 3,323 rows", "published_set"),
    race("Drawing a slice of a 50-step backward set", "drawn_slice"),
]
