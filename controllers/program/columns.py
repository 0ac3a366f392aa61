"""The parameters and variables of a program, each a range of columns. Column 0 is the constant."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from math import prod
from typing import Literal, NamedTuple
from uuid import uuid4

import numpy as np

import polysets as ps
from controllers.checks import Array

# The matrices are dense. At these sizes they take a gigabyte or two, and seconds to factor.
MOST_VARIABLES = 4_000
MOST_ENTRIES = 100_000_000


class Symbol(NamedTuple):
    """A parameter or a variable. A margin is a parameter that has no columns."""

    name: str
    kind: Literal["variable", "parameter", "margin"]
    shape: tuple[int, ...]
    start: int

    @property
    def size(self) -> int:
        """The number of entries."""
        return prod(self.shape)

    @property
    def place(self) -> slice:
        """Its columns."""
        return slice(self.start, self.start + self.size)


@dataclass(frozen=True)
class Columns:
    """The symbols so far. `owner` tells one program's expressions from another's."""

    symbols: tuple[Symbol, ...] = ()
    width: int = 1
    variables: int = 0
    owner: int = field(default_factory=lambda: uuid4().int)

    def extended(self, symbol: Symbol) -> Columns:
        """These columns and one more symbol, which starts at `width`."""
        return replace(
            self,
            symbols=(*self.symbols, symbol),
            width=self.width + (symbol.kind != "margin") * symbol.size,
            variables=self.variables + (symbol.kind == "variable") * symbol.size,
        )

    def of_kind(self, *kinds: str) -> list[Symbol]:
        """The symbols of the first kind, then those of the next."""
        return [symbol for kind in kinds for symbol in self.symbols if symbol.kind == kind]

    def indices(self, kind: str) -> Array:
        """The columns of all variables, or of all parameters."""
        ranges = [np.arange(s.start, s.start + s.size) for s in self.of_kind(kind)]
        return np.concatenate([np.zeros(0, dtype=int), *ranges])

    def require_room(self, rows: int, name: str) -> None:
        """Refuse a matrix of this many rows, before it is made, if it would be too large."""
        if self.variables > MOST_VARIABLES:
            found = f"{self.variables:,} variables, and the limit is {MOST_VARIABLES:,}"
        elif rows * self.width > MOST_ENTRIES:
            found = (
                f"{rows:,} rows over {self.width - 1:,} variables and parameters, and the limit "
                f"is {MOST_ENTRIES:,} entries"
            )
        else:
            return
        raise ps.TooLargeError(
            f"With {name} the program would have {found}. Shorten the horizon, or sample the "
            "plant more slowly."
        )


def padded(coefficients: Array, width: int) -> Array:
    """The coefficients with zeros for the columns that were added since."""
    if coefficients.shape[-1] == width:
        return coefficients
    wider = np.zeros((*coefficients.shape[:-1], width))
    wider[..., : coefficients.shape[-1]] = coefficients
    return wider
