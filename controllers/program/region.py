"""The values of a parameter for which a program has a solution."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import polysets as ps
from controllers.program.columns import Columns
from controllers.program.exact import snapped
from controllers.program.parameters import require_names, value_of
from controllers.program.terms import Requirement, rooms, stacked


def feasible_region(
    columns: Columns, requirements: Sequence[Requirement], name: str, others: Mapping[str, Any]
) -> ps.Polytope:
    """The projection of the requirements on one parameter, with the others at these values."""
    symbols = {symbol.name: symbol for symbol in columns.of_kind("parameter")}
    if not isinstance(name, str) or name not in symbols:
        raise ps.ArgumentError(f"The region is that of one of {list(symbols)}, not of {name!r}.")
    wanted = symbols.pop(name)
    parts = sorted(requirements, key=lambda part: part.is_equality)
    rows, bounds = stacked(parts, np.arange(columns.width)), rooms(parts)

    read = {part.margin for part in parts} | set(others)
    needed = [s for s in symbols.values() if s.name in read or rows[:, s.place].any()]
    needed += [symbol for symbol in columns.of_kind("margin") if symbol.name in read]
    require_names(needed, others)
    owners = np.repeat([part.margin or "" for part in parts], [part.bounds.size for part in parts])
    moved = np.zeros(len(bounds))
    for symbol in needed:
        value = value_of(symbol, others[symbol.name])
        if symbol.kind == "margin":
            moved[owners == symbol.name] += value
        else:
            moved += rows[:, symbol.place] @ value
    bounds = snapped(bounds - moved, np.abs(bounds))

    variables = columns.indices("variable")
    rows = rows[:, np.r_[wanted.place, variables[np.count_nonzero(rows, axis=0)[variables] > 0]]]
    count = sum(part.bounds.size for part in parts if not part.is_equality)
    lifted = ps.Polytope(rows[:count], bounds[:count], rows[count:], bounds[count:])
    return lifted.project(range(wanted.size))
