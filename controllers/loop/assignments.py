"""A warning for an assignment that a finished design would ignore."""

from __future__ import annotations

import warnings
from functools import cache, cached_property
from inspect import get_annotations

# What users try to change on a controller, in lower case and without underscores.
_DATA = {*"abckpqruvwxz", "dt", "horizon", "noise", "rate", "risk", "staterisk", "inputrisk"}
_TARGETS = {"setpoint", "reference", "ref", "target", "xref"}


class Designed:
    """An object whose constructor does all the design. It annotates the attributes it shows."""

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_") and (warning := self._warning(name)):
            warnings.warn(warning, stacklevel=2)
        super().__setattr__(name, value)

    def _warning(self, name: str) -> str | None:
        kind: type = type(self)
        is_lazy = _is_ours(kind) and isinstance(getattr(kind, name, None), cached_property)
        if is_lazy or name in _shown(kind):
            fixed = f"this {kind.__name__} was designed when it was made. Make a new one."
            is_set = is_lazy or name in vars(self)
            return f"Assigning to {name} changes nothing: {fixed}" if is_set else None
        if not _is_ours(kind) or hasattr(kind, name) or not hasattr(self, "problem"):
            return None
        if (plain := name.lower().replace("_", "")) in _DATA:
            way_out = "Make a new one from the new data."
        elif plain not in _TARGETS:
            return None
        elif hasattr(kind, "set_point"):
            way_out = "Assign to set_point."
        else:
            way_out = "TrackingTubeMPC and OffsetFreeMPC follow a set_point."
        return f"A {kind.__name__} does not read {name}, so nothing changes. {way_out}"


def _is_ours(kind: type) -> bool:
    """Whether the class is this package's. A user's subclass may read whatever it likes."""
    return kind.__module__.partition(".")[0] == __name__.partition(".")[0]


@cache
def _shown(kind: type) -> frozenset[str]:
    return frozenset(
        name for base in kind.__mro__ if _is_ours(base) for name in get_annotations(base)
    )
