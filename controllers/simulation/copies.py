"""Whether a copy of a controller is independent of the original.

A copy shares its functions with the original, along with all that they refer to. So the copy of a
wrapper such as `step=lambda x: mpc.step(x)` would reset one controller and step another.
"""

from __future__ import annotations

import gc
from inspect import getclosurevars
from types import BuiltinFunctionType, FunctionType, MethodType, ModuleType

import numpy as np

import polysets as ps

# Values that hold no controller, and so need not be searched.
_LEAVES = (type, ModuleType, BuiltinFunctionType, np.ndarray, np.ufunc, ps.ConvexSet, ps.Noise)


def can_be_copied(mpc: object) -> bool:
    """Whether it holds no function, and its methods reach no controller outside it."""
    seen, waiting = set(), [mpc]
    while waiting:
        part = waiting.pop()
        if id(part) in seen or isinstance(part, _LEAVES):
            continue
        seen.add(id(part))
        if isinstance(part, MethodType):
            waiting.append(part.__self__)
        elif isinstance(part, FunctionType):
            if not part.__module__.startswith(("controllers.", "polysets.", "numpy", "scipy")):
                return False
        elif _reaches_outside(type(part)):
            return False
        else:
            waiting += gc.get_referents(part)
    return True


def _reaches_outside(kind: type) -> bool:
    for name in ("step", "reset"):
        if isinstance(method := getattr(kind, name, None), FunctionType):
            outer = getclosurevars(method)
            for value in (*outer.nonlocals.values(), *outer.globals.values()):
                if hasattr(value, "step") and not isinstance(value, type | ModuleType):
                    return True
    return False
