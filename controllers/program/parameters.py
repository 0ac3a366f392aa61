"""The values of parameters, checked and joined."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import polysets as ps
from controllers.checks import Array, as_state
from controllers.program.columns import Symbol


def joined_values(symbols: Sequence[Symbol], given: Mapping[str, Any]) -> Array:
    """One vector of the values of all these parameters."""
    require_names(symbols, given)
    parts = [value_of(symbol, given[symbol.name]) for symbol in symbols]
    return np.concatenate(parts) if parts else np.zeros(0)


def values_of_runs(symbols: Sequence[Symbol], given: Mapping[str, Any]) -> tuple[Array, Array]:
    """The parameters and a 1 as a column for each run, and the margins, which all runs share."""
    require_names(symbols, given)
    blocks, margins = {}, [np.zeros(0)]
    for symbol in symbols:
        name, shape = symbol.name, symbol.shape
        array = ps.arguments.as_array(given[name], f"parameter {name}")
        if symbol.kind == "margin":
            margins.append(value_of(symbol, array))
        elif array.shape[1:] == shape or (array.ndim == 1 and symbol.size == 1):
            blocks[name] = array.reshape(len(array), symbol.size).T
        else:
            blocks[name] = value_of(symbol, array)[:, None]
    counts = {name: block.shape[1] for name, block in blocks.items() if block.shape[1] != 1}
    if len(set(counts.values())) > 1:
        raise ps.ArgumentError(f"The parameters must have one number of runs, not {counts}.")
    runs = max(counts.values(), default=1)
    rows = [np.broadcast_to(block, (len(block), runs)) for block in blocks.values()]
    return np.vstack([*rows, np.ones(runs)]), np.concatenate(margins)


def value_of(symbol: Symbol, value: Any) -> Array:
    """The entries of one parameter."""
    name = f"parameter {symbol.name}"
    if len(symbol.shape) < 2:
        return as_state(value, name, symbol.size)
    return ps.arguments.as_matrix(value, name, *symbol.shape).ravel()


def require_names(symbols: Sequence[Symbol], given: Mapping[str, Any]) -> None:
    """Raise unless exactly these parameters are given."""
    names = [symbol.name for symbol in symbols]
    for name in given:
        if name not in names:
            raise ps.ArgumentError(f"There is no parameter {name} to give. The names are {names}.")
    for name in names:
        if name not in given:
            raise ps.ArgumentError(f"The parameter {name} is missing. Pass it as {name}=...")
