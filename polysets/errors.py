"""The errors that polysets raises."""

from __future__ import annotations

from typing import Any


class PolysetsError(Exception):
    """Base of every error that polysets raises.

    Where an iteration stopped short, `last` is its last set. Otherwise it is None.
    """

    last: Any = None

    def __init__(self, *args: object, last: object = None) -> None:
        super().__init__(*args)
        self.last = last


class ArgumentError(PolysetsError, ValueError):
    """An argument has the wrong shape or value."""


class UnsupportedError(PolysetsError, TypeError):
    """The operation has no exact result for these kinds of set. The message gives a way round."""


class NoInvariantSetError(PolysetsError, ValueError):
    """No invariant set of the requested kind exists for this matrix, disturbance or normals."""


class NotConvergedError(PolysetsError):
    """An iteration reached its limit. The message says how far it got."""


class TooLargeError(PolysetsError):
    """The answer would have more facets or vertices than `size_limit` allows."""


class SolverError(PolysetsError):
    """No solver gave an answer that passed its check."""


class MissingExtraError(PolysetsError, ImportError):
    """The work needs an optional package. The message names it."""
