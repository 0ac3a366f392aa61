"""Objects and version 7.3 files, as mat-io reads them.

mat-io believes the sizes in a file, so callers check those first. It is asked for raw properties,
so no class is looked up and nothing is converted or run.
"""

from __future__ import annotations

import importlib
import math
import warnings
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Any, Protocol, cast

import numpy as np
from scipy import sparse

from polysets.errors import MissingExtraError
from polysets.io.reading import (
    FileFormatError,
    damaged,
    require_real_matrix,
    require_room,
)
from polysets.kernels.arrays import Array
from polysets.kernels.lazy import cached_property


class Node(Protocol):
    """A variable of a MATLAB file, or a part of one. `name` is its whole path."""

    name: str
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        """The number of entries."""

    @property
    def is_struct(self) -> bool:
        """Whether it is a struct, or an array of them."""

    @property
    def is_numeric(self) -> bool:
        """Whether it is a full or sparse array of numbers."""

    @property
    def classname(self) -> str | None:
        """The class of an object, or of an array of them."""

    @property
    def fields(self) -> Mapping[str, Node]:
        """The fields or properties, of the first entry if there are several."""

    @property
    def matrix(self) -> Array:
        """The real numbers, as floats in two dimensions."""

    def item(self, index: int) -> Node | None:
        """An entry of an array of cells, structs or objects, counted from 0 down the columns."""


def imported(module: str, need: str) -> Any:
    """A module that the extra `matlab` brings."""
    try:
        with warnings.catch_warnings(action="ignore"), _pandas_as_it_was():
            return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{need} needs the extra matlab: pip install 'polysets[matlab]' ({error}). Or export "
            "the matrices in MATLAB: A = P.A; b = P.b; Ae = P.Ae; be = P.be; "
            "save('P.mat', 'A', 'b', 'Ae', 'be', '-v7')"
        ) from error


def _pandas_as_it_was() -> AbstractContextManager[Any]:
    """Importing mat-io sets this option for the whole process, which changes a user's tables."""
    pandas, option = importlib.import_module("pandas"), "future.infer_string"
    with suppress(KeyError):
        return cast(
            AbstractContextManager[Any], pandas.option_context(option, pandas.get_option(option))
        )
    return nullcontext()


def loaded(file: Path, names: list[str]) -> dict[str, Node]:
    """These variables of the file."""
    matio = imported("matio", "A MATLAB object")
    try:
        # It warns of every part that it does not know. One that a set needs is missed later.
        with warnings.catch_warnings(action="ignore"):
            found = matio.load_from_mat(
                str(file), variable_names=list(names), raw_data=True, spmatrix=False
            )
        return {name: Loaded(found[name], name) for name in names}
    except Exception as error:
        raise FileFormatError(
            f"The file is damaged, or holds a type that mat-io does not know ({error!r:.200}). "
            "Save the set on its own."
        ) from None


class Loaded:
    """A value that mat-io has read, as a `Node`."""

    def __init__(self, value: Any, name: str) -> None:
        self._value, self.name = value, name
        self.classname: str | None = getattr(value, "classname", None)
        self._properties = getattr(value, "properties", None)
        # In place of its properties, an array of no objects has its shape.
        own = self._properties if isinstance(self._properties, tuple) else (1, 1)
        self.shape = tuple(int(length) for length in getattr(value, "shape", own))
        self.size = math.prod(self.shape)
        self._dtype = getattr(value, "dtype", np.dtype(str))
        self.is_struct = self.classname is None and bool(self._dtype.names)
        self.is_numeric = self._dtype.kind in "biufc"

    @cached_property
    def fields(self) -> dict[str, Node]:
        """The fields or properties, of the first entry if there are several."""
        values = self._properties if isinstance(self._properties, dict) else {}
        if self._dtype.names and self.size:
            values = {name: self._value.flat[0][name] for name in self._dtype.names}
        return {name: Loaded(value, f"{self.name}.{name}") for name, value in values.items()}

    @property
    def matrix(self) -> Array:
        """The real numbers, as floats in two dimensions."""
        require_real_matrix(self.name, self.shape, is_real=self._dtype.kind in "biuf")
        require_room(self.name, 8 * self.size)
        values = self._value
        if sparse.issparse(values):
            try:
                values.check_format()
            except ValueError as error:
                raise damaged(f"the sparse matrix {self.name} is not whole ({error})") from None
            values = values.toarray()
        with np.errstate(invalid="ignore"):
            return np.array(values, dtype=float)

    def item(self, index: int) -> Node | None:
        """An entry of an array of cells, structs or objects, counted from 0 down the columns."""
        if self._properties is not None:
            return self
        if not self._dtype.hasobject:
            return None
        place = np.unravel_index(index, self.shape, order="F")
        if self._dtype.names:
            one = self._value[tuple(slice(k, k + 1) for k in place)]
            return Loaded(one, f"{self.name}({index + 1})")
        brackets = "()" if self.classname else "{}"
        return Loaded(self._value[place], f"{self.name}{brackets[0]}{index + 1}{brackets[1]}")
