"""The limit on how many facets or vertices one enumeration may produce."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

from polysets.errors import ArgumentError, TooLargeError

_LIMIT = ContextVar("size_limit", default=1e6)


@contextmanager
def size_limit(count: float) -> Iterator[None]:
    """Allow enumerations of up to `count` facets, vertices or simplices inside a `with` block.

    The default is one million.

    >>> import polysets as ps
    >>> with ps.size_limit(100):
    ...     ps.Polytope.from_bounds([0] * 8, [1] * 8).vertices
    Traceback (most recent call last):
    polysets.errors.TooLargeError: This needs about 256 vertices, past the limit of 100. ...
    """
    if not count >= 1:
        raise ArgumentError(f"count must be at least 1, not {count}.")
    token = _LIMIT.set(float(count))
    try:
        yield
    finally:
        _LIMIT.reset(token)


def share_of_limit(share: float) -> AbstractContextManager[None]:
    """Lower the limit inside a `with` block, for work that costs more or has an alternative."""
    return size_limit(max(1.0, share * current_limit()))


def current_limit() -> float:
    """The limit in force."""
    return _LIMIT.get()


def require_size(count: float, what: str, *, share: float = 1.0) -> None:
    """Refuse `count` items past the limit. Items that cost more get a `share` of it."""
    limit = share * current_limit()
    if count > limit:
        shown = float(min(count, sys.float_info.max))
        raise TooLargeError(
            f"This needs about {shown:.3g} {what}, past the limit of {limit:.3g}. "
            "Raise the limit with polysets.size_limit. If you only need support values, "
            "membership or a plot of a set that you have, those list none of its facets."
        )
