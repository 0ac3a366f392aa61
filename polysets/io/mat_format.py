"""Polytopes in MATLAB files, under the names that MPT3's `Polyhedron` gives its matrices."""

from __future__ import annotations

import io
from collections.abc import Mapping

import numpy as np

from polysets.arguments import as_array, as_vector
from polysets.errors import ArgumentError
from polysets.io.mat_objects import Node
from polysets.io.reading import FileFormatError, has_room
from polysets.kernels.arrays import Array, largest_products
from polysets.sets import interface
from polysets.sets.polytope import Polytope

Scope = Mapping[str, Node]

# Rows and their offsets, or rows with the offsets as their last column. linprog's names and our
# own are read too, because skipping them would drop constraints without a word.
_INEQUALITIES = (("A", "b"), ("H",))
_EQUALITIES = (("Ae", "be"), ("Aeq", "beq"), ("A_eq", "b_eq"), ("He",))
_FORMS = (*_INEQUALITIES, *_EQUALITIES, ("V",), ("lb",), ("ub",))

# MPT3 works to an absolute tolerance of 1e-8, so its vertices fit its rows no better than this.
_VERTEX_MISMATCH = 1e-6


def write(P: Polytope) -> bytes:
    """The file's bytes."""
    from scipy.io import savemat

    if (given := interface.given_points(P)) is not None:
        matrices = {"V": given.points, "R": given.rays}
    else:
        # No rows at all would be the empty set to MPT3.
        A, b = (P.A, P.b) if len(P.b) + len(P.b_eq) else (np.zeros((1, P.dim)), np.ones(1))
        matrices = {"A": A, "b": b[:, None], "Ae": P.A_eq, "be": P.b_eq[:, None]}
    stream = io.BytesIO()
    savemat(stream, matrices)
    return stream.getvalue()


def holds_a_set(scope: Scope) -> bool:
    """Whether these variables or fields have the names of a set's matrices."""
    return any(all(name in scope and _is_plain(scope[name]) for name in names) for names in _FORMS)


def of_matrices(scope: Scope) -> Polytope:
    """The polytope of a file's variables, or of a struct's fields."""
    try:
        return _polytope({name: item for name, item in scope.items() if _is_plain(item)})
    except FileFormatError:
        raise
    except ArgumentError as error:
        raise FileFormatError(str(error)) from None


def of_polyhedron(item: Node) -> Polytope:
    """The polytope of an MPT3 object, which may have filled its rows, its points or both."""
    own = {name: item.fields.get(f"{name}_int") for name in ("H", "He", "V", "R")}
    scope = {name: field for name, field in own.items() if field is not None}
    if not scope:
        raise FileFormatError(f"{item.name} has none of the properties of MPT3's Polyhedron.")
    # A set of points may note its affine hull in He, which then is not all of the set.
    has_points = _is_filled(scope, "V") or _is_filled(scope, "R")
    says_rows = _is_filled(item.fields, "hasHRep") and item.fields["hasHRep"].matrix.any()
    has_rows = _is_filled(scope, "H") or (_is_filled(scope, "He") and (says_rows or not has_points))
    unused = ("V", "R") if has_rows else ("H", "He") if has_points else ()
    return of_matrices({name: field for name, field in scope.items() if name not in unused})


def _is_plain(item: Node) -> bool:
    return not item.is_struct and item.classname is None


def _polytope(scope: Scope) -> Polytope:
    _refuse_separate_offsets(scope)
    rows, equalities = _system(scope, _INEQUALITIES), _system(scope, _EQUALITIES)
    bounds = {name: _vector(scope[name]) for name in ("lb", "ub") if _is_filled(scope, name)}
    points, rays = (
        as_array(scope[name].matrix, scope[name].name) if _is_filled(scope, name) else None
        for name in ("V", "R")
    )
    if rows is None and equalities is None and not bounds:
        if points is None and rays is not None:
            points = np.zeros((1, rays.shape[1]))
        return _without_rows(scope) if points is None else Polytope.from_vertices(points, rays)
    blocks = [] if rows is None else [rows]
    for name, bound in bounds.items():
        sign = 1.0 if name == "ub" else -1.0
        if not has_room(len(bound) ** 2):
            raise FileFormatError(f"{name} has {len(bound)} entries, too many for rows of bounds.")
        blocks.append(sign * np.column_stack([np.eye(len(bound)), bound]) + 0.0)
    dims = sorted({M.shape[1] - 1 for M in (*blocks, equalities) if M is not None})
    if len(dims) > 1:
        raise FileFormatError(f"The constraints are for different numbers of axes: {dims}.")
    none = np.zeros((0, dims[0] + 1))
    H, He = np.vstack([none, *blocks]), none if equalities is None else equalities
    P = Polytope(H[:, :-1], H[:, -1], He[:, :-1], He[:, -1])
    if points is not None:
        _require_inside(points, P)
    return P


def _is_filled(scope: Scope, name: str) -> bool:
    return name in scope and scope[name].size > 0


def _vector(variable: Node) -> Array:
    return as_vector(variable.matrix, variable.name, infinite=True)


def _system(scope: Scope, forms: tuple[tuple[str, ...], ...]) -> Array | None:
    """The rows with their offsets as the last column, or None if there are none."""
    found: list[tuple[str, Array]] = []
    for names in forms:
        filled = [name for name in names if _is_filled(scope, name)]
        if not filled:
            continue
        if len(filled) < len(names):
            raise FileFormatError(
                f"{' and '.join(names)} go together, but only {filled[0]} is set."
            )
        first = scope[names[0]]
        table = as_array(first.matrix, first.name, infinite=len(names) == 1)
        if len(names) == 2:
            offsets = _vector(scope[names[1]])
            if len(offsets) != len(table):
                raise FileFormatError(
                    f"{first.name} has {len(table)} rows but {names[1]} {len(offsets)} entries."
                )
            table = np.column_stack([table, offsets])
        if found and not np.array_equal(table, found[0][1]):
            raise FileFormatError(f"{found[0][0]} and {names[0]} give different rows. Keep one.")
        found.append((names[0], table))
    return found[0][1] if found else None


def _refuse_separate_offsets(scope: Scope) -> None:
    """Much code writes `H x <= h`, with any name for h. Read as `[A b]`, that H is another set."""
    known = {"R", *(name for names in _FORMS for name in names)}
    # With any of these the number of axes is known, and rows of another width are refused later.
    if any(_is_filled(scope, name) for name in ("A", "Ae", "V", "lb", "ub")):
        return
    for rows, sign in (("H", "<="), ("He", "=")):
        if not _is_filled(scope, rows):
            continue
        count, width = scope[rows].matrix.shape
        if _is_filled(scope, "Dim") and scope["Dim"].matrix.tolist() == [[width - 1]]:
            return
        for name, item in scope.items():
            if name not in known and item.is_numeric and item.size == count in item.shape:
                raise FileFormatError(
                    f"{rows} may be [A b], or the rows of {rows} x {sign} {name}. "
                    f"Save the set as A and b, or save {rows} without {name}."
                )


def _without_rows(scope: Scope) -> Polytope:
    """MPT3 holds its empty set as no rows and no points, and the whole space as `0 x <= 1`."""
    widths = {
        scope[names[0]].matrix.shape[1] - (names[0] in ("H", "He"))
        for names in (*_INEQUALITIES, *_EQUALITIES, ("V",))
        if names[0] in scope
    } - {0, -1}
    if len(widths) > 1:
        raise FileFormatError(f"The matrices are for different numbers of axes: {sorted(widths)}.")
    if not widths:
        raise FileFormatError(
            "No matrix has a row or gives a dimension. For the empty set or the whole space, "
            "save the row A = zeros(1, n), with b = -1 for the first or b = 1 for the second."
        )
    return Polytope.empty(widths.pop())


def _require_inside(points: Array, P: Polytope) -> None:
    """With both descriptions, the rows are read. Vertices that break them belong to another set."""
    A, b = P.inequalities()
    if points.shape[1] == P.dim:
        slack = _VERTEX_MISMATCH * (np.abs(b) + np.abs(A).sum(axis=1) * np.abs(points).max())
        if (largest_products(A, points)[0] <= b + slack).all():
            return
    raise FileFormatError("V and the constraints describe different sets. Keep one of them.")
