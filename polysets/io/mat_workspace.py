"""Finding the wanted set among the variables of a MATLAB file."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from pathlib import Path

from polysets.io import mat_container, mat_format, mat_hdf5, mat_objects
from polysets.io.mat_format import Scope, holds_a_set
from polysets.io.mat_objects import Loaded, Node
from polysets.io.reading import FileFormatError, require_room
from polysets.sets.polytope import Polytope

_POLYHEDRON = "Polyhedron"

# One step of a path as MATLAB writes it: a field, or an index from 1 in either kind of bracket.
_STEP = re.compile(r"\.([^.(){}]+)|\((\d{1,18})\)|\{(\d{1,18})\}")

# An error lists no more names than this.
_MAX_LISTED = 50


def read(file: Path, variable: str | None) -> Polytope:
    """The set that `variable` names, or else the file's only one."""
    steps = None if variable is None else _steps(variable)
    only = None if steps is None else str(steps[0])
    with file.open("rb") as stream:
        is_hdf5 = mat_hdf5.is_hdf5(stream.read(128))
    scope: Scope
    if is_hdf5:
        scope = mat_hdf5.variables(file, only)
        holders = [name for name, item in scope.items() if any(_objects(item))]
    else:
        data = file.read_bytes()
        scope = own = mat_container.variables(data)
        holders = _holders_of_objects(own, only) if mat_container.has_objects(data) else []

    is_loose = steps is None and holds_a_set(scope)
    # Loose matrices have no name to choose them by, so objects do not count against them.
    if is_loose and not any(map(_is_struct_of_a_set, scope.values())):
        try:
            P = mat_format.of_matrices(scope)
        except FileFormatError:
            if not holders:
                raise
            is_loose = False
        else:
            if holders:
                warnings.warn(
                    f"{file} is read from its loose matrices. It also has Polyhedron objects in "
                    f"{_listed(holders)}: choose one with variable=.",
                    stacklevel=3,
                )
            return P
    if holders and not is_hdf5:
        mat_container.object_store(data).audit()
        scope = {**scope, **mat_objects.loaded(file, holders)}
    return _polytope(_only_set(scope, is_loose) if steps is None else _followed(scope, steps))


def _holders_of_objects(scope: dict[str, mat_container.Variable], only: str | None) -> list[str]:
    """The variables that mat-io must read: those with a Polyhedron, or the one object asked for."""
    holders, total = [], 0
    for name, item in scope.items():
        if only not in (None, name) or item.is_numeric:
            continue
        try:
            size, classes = item.audit()
        except FileFormatError:
            # A cell or a text that is too large to look into must not hide the sets beside it.
            if name == only or item.is_struct or item.classname:
                raise
            continue
        if _POLYHEDRON in classes or (classes and name == only):
            holders.append(name)
            require_room(name, total := total + size)
    return holders


def _steps(variable: str) -> list[str | int]:
    path = "." + variable.replace(" ", "")
    if _STEP.sub("", path) or not _STEP.match(path):
        raise FileFormatError(
            f"{variable!r:.60} names no variable. Write it as in MATLAB, such as 'Xf', "
            "'parameters.S', 'P(2)' or 'sets{2}'."
        )
    return [name or int(first or second) for name, first, second in _STEP.findall(path)]


def _followed(scope: Scope, steps: list[str | int]) -> Node:
    first = str(steps[0])
    if first not in scope:
        raise FileFormatError(
            f"{first} must be a struct or a Polyhedron in the file, "
            f"but the variables are: {_listed(list(scope))}."
        )
    item = scope[first]
    for step in steps[1:]:
        if isinstance(step, int):
            if not 1 <= step <= item.size or (entry := item.item(step - 1)) is None:
                raise FileFormatError(
                    f"{item.name} has no cell, struct or object number {step}. Its size is "
                    f"{item.shape}, and MATLAB counts from 1."
                )
            item = entry
        elif item.size > 1 and (item.is_struct or item.classname):
            raise FileFormatError(
                f"{item.name} is an array of {item.size}. Choose one, as in {item.name}(1).{step}."
            )
        elif step not in item.fields:
            raise FileFormatError(
                f"{item.name} has no field {step}. Its fields are: {_listed(list(item.fields))}."
            )
        else:
            item = item.fields[step]
    return item


def _only_set(scope: Scope, is_loose: bool) -> Node:
    sets = [item for item in scope.values() if _is_struct_of_a_set(item)]
    sets += [found for item in scope.values() for found in _objects(item)]
    sets = sets or [found for item in scope.values() for found in _inner_structs(item)]
    if len(sets) + is_loose > 1:
        raise _several(sets, is_loose)
    if sets:
        return sets[0]
    for item in scope.values():
        if item.classname is not None:
            return item
    raise FileFormatError(
        "A set is a Polyhedron, or A and b, or H, or V, "
        f"but the variables are: {_listed(list(scope))}."
    )


def _polytope(item: Node) -> Polytope:
    if item.classname not in (None, _POLYHEDRON):
        inner = [found.name for field in item.fields.values() for found in _objects(field)]
        raise FileFormatError(
            f"{item.name} is an object of class {item.classname}, not an MPT3 Polyhedron. "
            + (f"It holds {_listed(inner)}." if inner else "Save its matrices as A and b.")
        )
    if item.classname is None and not _is_struct_of_a_set(item):
        inner_sets = [*_objects(item)] or [*_inner_structs(item)]
        if len(inner_sets) == 1:
            return _polytope(inner_sets[0])
        if inner_sets:
            raise _several(inner_sets, False)
        raise FileFormatError(
            f"{item.name} must be a struct with A and b, H or V, or a Polyhedron."
        )
    if item.size != 1:
        raise FileFormatError(
            f"{item.name} is an array of {item.size} sets."
            + f" Choose one, as in load(path, variable='{item.name}(1)')." * bool(item.size)
        )
    return mat_format.of_polyhedron(item) if item.classname else mat_format.of_matrices(item.fields)


def _is_struct_of_a_set(item: Node) -> bool:
    return item.is_struct and holds_a_set(item.fields)


def _objects(item: Node) -> Iterator[Node]:
    """The Polyhedron objects in it, through structs and cells but not through other objects."""
    if item.classname == _POLYHEDRON:
        yield item
    elif isinstance(item, Loaded) and item.classname is None and not item.is_numeric:
        is_one = item.is_struct and item.size == 1
        for part in item.fields.values() if is_one else map(item.item, range(item.size)):
            if part is None:
                break
            yield from _objects(part)


def _inner_structs(item: Node, depth: int = 0) -> Iterator[Node]:
    """The structs of a set's matrices that are fields of this struct, at any depth."""
    if item.is_struct and item.size == 1 and depth < mat_container.MAX_DEPTH:
        for field in item.fields.values():
            yield from [field] if _is_struct_of_a_set(field) else _inner_structs(field, depth + 1)


def _several(sets: list[Node], is_loose: bool) -> FileFormatError:
    names = [item.name if item.size < 2 else f"{item.name}(1) to ({item.size})" for item in sets]
    example = sets[0].name + "(1)" * (sets[0].size > 1)
    return FileFormatError(
        f"It holds several sets: {_listed(names + ['loose matrices'] * is_loose)}. "
        f"Choose one, as in load(path, variable={example!r})."
    )


def _listed(names: list[str]) -> str:
    more = len(names) - _MAX_LISTED
    return (", ".join(names[:_MAX_LISTED]) or "none") + f" and {more} more" * (more > 0)
