"""A warning for an assignment that a finished design would ignore."""

from __future__ import annotations

import warnings
from functools import cache
from inspect import get_annotations

# What users try to change on a controller, in lower case and without underscores.
_DATA = frozenset(
    [
        "a",
        "b",
        "c",
        "k",
        "p",
        "q",
        "r",
        "u",
        "v",
        "w",
        "x",
        "z",
        "dt",
        "horizon",
        "noise",
        "rate",
        "risk",
        "staterisk",
        "inputrisk",
    ]
)
_TARGETS = frozenset(["setpoint", "reference", "ref", "target", "xref"])


class Designed:
    """An object whose constructor does all the design. It annotates the attributes it shows."""

    def __setattr__(self, name: str, value: object) -> None:
        kind = type(self)
        if name in vars(self) and name in _shown(kind):
            warnings.warn(
                f"Assigning to {name} changes nothing: this {kind.__name__} was designed when it "
                "was made. Make a new one.",
                stacklevel=2,
            )
        elif _is_ours(kind) and name not in _shown(kind) and not hasattr(kind, name):
            plain = "" if name.startswith("_") else name.lower().replace("_", "")
            if plain in _DATA | _TARGETS and hasattr(self, "problem"):
                if plain in _DATA:
                    way_out = "Make a new one from the new data."
                elif hasattr(kind, "set_point"):
                    way_out = "Assign to set_point."
                else:
                    way_out = "TrackingTubeMPC and OffsetFreeMPC follow a set_point."
                warnings.warn(
                    f"A {kind.__name__} does not read {name}, so nothing changes. {way_out}",
                    stacklevel=2,
                )
        super().__setattr__(name, value)


def _is_ours(kind: type) -> bool:
    """Whether the class is this package's. A user's subclass may read whatever it likes."""
    return kind.__module__.partition(".")[0] == __name__.partition(".")[0]


@cache
def _shown(kind: type) -> frozenset[str]:
    names = (name for base in kind.__mro__ if _is_ours(base) for name in get_annotations(base))
    return frozenset(name for name in names if not name.startswith("_"))
