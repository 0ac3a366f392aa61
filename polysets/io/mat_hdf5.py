"""The variables of a MATLAB file of version 7.3, which is HDF5, measured before they are read."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from polysets.io.mat_container import MAX_DEPTH, require_whole_reference
from polysets.io.mat_objects import Loaded, Node, imported, loaded
from polysets.io.reading import FileFormatError, has_room, require_room

_STORE = "#subsystem#"

# Deflate, shuffle and Fletcher's checksum. For any other filter, HDF5 looks for a plugin to run.
_BUILT_IN_FILTERS = (1, 2, 3)

# What each array costs beside its numbers. It bounds the time that many small ones take.
_BYTES_PER_ARRAY = 1000


def is_hdf5(head: bytes) -> bool:
    """Whether a file that starts like this is of version 7.3."""
    return head.startswith(b"MATLAB 7.3") or head[124:128] in (b"\0\2IM", b"\2\0MI")


def variables(file: Path, only: str | None) -> dict[str, Node]:
    """The file's variables, with `only` the one to read. Large arrays are left unread."""
    h5py = imported("h5py", "A MATLAB file of version 7.3")
    imported("matio", "A MATLAB file of version 7.3")
    unread: dict[str, Node] = {}
    wanted, total = [], 0.0
    try:
        with h5py.File(file, "r") as root:
            members = _members(root)
            if _STORE in members:
                name = "The store of objects"
                require_room(name, _measure(members[_STORE], name, {}, 0))
            names = [name for name in members if not name.startswith("#")]
            # Small variables come first, so that a log beside a set does not use up its room.
            sizes = {
                name: _measure(members[name], name, {}, 0) for name in names if only in (None, name)
            }
            for name in sorted(names, key=lambda name: sizes.get(name, math.inf)):
                total += sizes.get(name, math.inf)
                if has_room(total):
                    wanted.append(name)
                elif name == only or (only is None and not _is_array_of_numbers(members[name])):
                    require_room(name, total)
                else:
                    unread[name] = _Unread(name, getattr(members[name], "shape", ())[::-1], total)
    except FileFormatError:
        raise
    except Exception as error:
        raise FileFormatError(
            f"This version 7.3 file is damaged ({error!r:.200}). "
            "Copy it again, or save it again with save(..., '-v7')."
        ) from None
    found = unread | (loaded(file, wanted) if wanted else {})
    return {name: found[name] for name in names}


class _Unread(Loaded):
    """An array of numbers of which only the shape is known."""

    def __init__(self, name: str, shape: tuple[int, ...], cost: float) -> None:
        super().__init__(np.broadcast_to(0.0, shape), name)
        self._cost = cost

    @property
    def matrix(self) -> Any:
        """Never: it is past the limit."""
        require_room(self.name, self._cost)


def _is_array_of_numbers(item: Any) -> bool:
    return (
        hasattr(item, "dtype")
        and not item.dtype.hasobject
        and "MATLAB_object_decode" not in item.attrs
    ) or "MATLAB_sparse" in item.attrs


def _members(group: Any) -> dict[str, Any]:
    """A group's members. MATLAB writes no links, and one could lead to any other file."""
    for name in group:
        if type(group.get(name, getlink=True)).__name__ != "HardLink":
            raise FileFormatError(f"{name} is a link, which is not followed. Save the data itself.")
    return {name: group[name] for name in group}


def _measure(item: Any, name: str, known: dict[Any, float], depth: int) -> float:
    """The bytes that reading it would take, or some number past the limit."""
    if depth > MAX_DEPTH:
        raise FileFormatError(f"{name} is nested over {MAX_DEPTH} levels deep.")
    if item.id in known:
        return known[item.id]
    if hasattr(item, "dtype"):
        size, parts = _measure_array(item, name)
    else:
        size, parts = 0.0, list(_members(item).values())
    size += _BYTES_PER_ARRAY
    for part in parts:
        if not has_room(size):
            break
        size += _measure(part if hasattr(part, "id") else item.file[part], name, known, depth + 1)
    known[item.id] = size
    return size


def _measure_array(item: Any, name: str) -> tuple[float, list[Any]]:
    """The bytes of a dataset itself, and its references to others."""
    layout = item.id.get_create_plist()
    filters = (layout.get_filter(k)[0] for k in range(layout.get_nfilters()))
    if item.external or item.is_virtual or any(code not in _BUILT_IN_FILTERS for code in filters):
        raise FileFormatError(
            f"{name} needs another file or a plugin, and neither is opened. Save it with MATLAB."
        )
    count = max(math.prod(item.shape), math.prod(item.chunks or ()))
    size = float(count) * max(8, item.dtype.itemsize)
    if not has_room(size):
        return size, []
    if item.dtype.hasobject:
        return size, list(item[()].ravel())
    if item.attrs.get("MATLAB_empty", 0):
        # An empty array holds its shape in place of its numbers.
        size += 8 * math.prod(map(float, item[()].ravel()))
    elif item.dtype == np.uint32:
        require_whole_reference(item[()].ravel())
    return size, []
