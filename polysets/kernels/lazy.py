"""A `cached_property` that threads can share.

Python 3.11's holds one lock for all objects of a class. Threads then wait for each other's sets,
and two properties that call each other across objects can deadlock. Without a lock, two threads may
both compute a value, and get the same one.
"""

import functools
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property
else:

    class cached_property(functools.cached_property):
        """The standard one, less its lock."""

        def __get__(self, instance: object, owner: type | None = None) -> object:
            if instance is None:
                return self
            return vars(instance).setdefault(self.attrname, self.func(instance))


__all__ = ["cached_property"]
