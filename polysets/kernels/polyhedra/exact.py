"""Conversion in rational arithmetic, by pycddlib 2 or 3.

cddlib's floating-point mode is never used: it loses vertices on small inputs without a word.
"""

import importlib
from collections.abc import Sequence
from fractions import Fraction
from types import ModuleType

import numpy as np
from scipy.linalg import qr

from polysets.errors import MissingExtraError, SolverError
from polysets.kernels.arrays import Array, Generators, Halfspaces, snapped
from polysets.kernels.tolerances import TOLERANCE

Rows = list[list[Fraction]]

# Planes less independent than this would magnify rounding past the tolerance.
_INDEPENDENT = 1e-6

# Entries that agree to this many decimals are one fraction. With a larger denominator than this,
# a random number would pass for a fraction.
_DECIMALS, _DENOMINATOR = 11, 2000


def require_cdd(reason: str) -> ModuleType:
    """pycddlib's module for rational arithmetic. `reason` begins the error if there is none."""
    try:
        cdd = importlib.import_module("cdd")
    except ImportError:
        raise MissingExtraError(
            f"{reason} needs the exact engine, pycddlib. "
            "Install the extra `exact`: pip install 'polysets[exact]'."
        ) from None
    if not hasattr(cdd, "matrix_from_array"):
        return cdd
    try:
        return importlib.import_module("cdd.gmp")
    except ImportError:
        raise MissingExtraError(
            f"{reason} needs exact arithmetic, and the installed pycddlib was built without GMP. "
            "Uninstall it, then install the extra `exact`: pip install 'polysets[exact]'."
        ) from None


def from_halfspaces(system: Halfspaces) -> tuple[Halfspaces, Array, Array, Array]:
    """Facets, vertices, rays and lines of a set, each float taken as the fraction that it is."""
    A, b = system.as_inequalities()
    # Homogenising by hand keeps the apex of a cone, which cddlib would omit.
    cone = _fractions(np.vstack([np.column_stack([b, -A]), np.eye(A.shape[1] + 1)[:1]]))
    rays, lines = _cone_generators(cone)
    if not any(ray[0] for ray in rays):
        raise SolverError(
            "Taken literally, the rows contradict each other by a rounding error. "
            "Use reduce() first, which turns such pairs into equalities, or the engine 'auto'."
        )
    return _described(*_extreme(cone, rays), rays, lines)


def from_generators(generators: Generators) -> tuple[Halfspaces, Array, Array, Array]:
    """The same for a nonempty set of points and rays."""
    points, rays = generators
    first = np.concatenate([np.ones(len(points)), np.zeros(len(rays))])
    cone = _fractions(np.column_stack([first, np.vstack([points, rays])]))
    planes, equalities = _cone_generators(cone)
    return _described(planes, equalities, *_extreme(cone, planes))


def _extreme(rows: Rows, duals: Rows) -> tuple[Rows, Rows]:
    """The rows that a cone needs, and a basis of those that vanish on all of its dual rays."""
    touched: dict[int, list[Fraction]] = {}
    linear: Rows = []
    for row in rows:
        mask = sum(1 << k for k, dual in enumerate(duals) if _dot(row, dual) == 0)
        if mask + 1 < 1 << len(duals):
            touched.setdefault(mask, row)
            continue
        for other in linear:
            pivot = next(k for k, entry in enumerate(other) if entry)
            factor = row[pivot] / other[pivot]
            row = [a - factor * b for a, b in zip(row, other, strict=True)]
        if any(row):
            linear.append(row)
    needed = [m for m in touched if not any(m != other and m & other == m for other in touched)]
    return [touched[mask] for mask in needed], linear


def _described(
    planes: Rows, equalities: Rows, rays: Rows, lines: Rows
) -> tuple[Halfspaces, Array, Array, Array]:
    """From the cone over the set back to the set itself, in floating point."""
    dim = len(rays[0]) - 1
    points = [ray for ray in rays if ray[0]]
    # The cone's face at infinity touches no point, and is no facet of the set.
    planes = [plane for plane in planes if any(_dot(plane, point) == 0 for point in points)]
    facets, hull = _floats(planes, dim + 1), _floats(equalities, dim + 1)
    return (
        Halfspaces(0.0 - facets[:, 1:], facets[:, 0], 0.0 - hull[:, 1:], hull[:, 0]),
        np.array([[entry / point[0] for entry in point[1:]] for point in points], dtype=float),
        _floats([ray[1:] for ray in rays if not ray[0]], dim),
        _floats([line[1:] for line in lines], dim),
    )


def simple_fractions(points: Array, planes: Array) -> tuple[Rows, Array] | None:
    """The points in coordinates where they are simple fractions, and the map back for planes.

    A rotated cube is degenerate only up to rounding, and exact arithmetic would split its faces
    into millions. So each point is described by its distances from a few facets `planes y = 1`,
    rescaled until a spanning tree of the entries is 1. No trace of the rotation is left, and
    cddlib's lexicographic order then fills face after face. None if that finds no pattern.
    """
    facets = np.column_stack([np.ones(len(planes)), -planes])
    size = facets.shape[1]
    triangle, order = qr(facets.T, mode="r", pivoting=True)
    if abs(triangle[size - 1, size - 1]) < _INDEPENDENT:
        return None
    basis = facets[order[:size]].T
    table = snapped(basis[0] + points @ basis[1:], 1.0, TOLERANCE)
    row_scale, column_scale = np.zeros(len(table)), np.zeros(size)
    while not column_scale.all():
        column_scale[(column_scale == 0).argmax()] = 1.0
        while (fresh := (row_scale == 0) & (table * column_scale).any(axis=1)).any():
            row_scale[fresh] = 1 / np.abs(table[fresh] * column_scale).max(axis=1)
            largest = np.abs(table * row_scale[:, None]).max(axis=0)
            linked = (column_scale == 0) & (largest > 0)
            column_scale[linked] = 1 / largest[linked]
    table = table * row_scale[:, None] * column_scale
    values, place = np.unique(table.round(_DECIMALS), return_inverse=True)
    simple = []
    for value in values.tolist():
        simple.append(Fraction(value).limit_denominator(_DENOMINATOR))
        if abs(simple[-1] - value) > TOLERANCE:
            return None
    rows = np.array(simple, dtype=object)[place.reshape(table.shape)].tolist()
    return rows, (basis * column_scale).T


def hull_planes(rows: Rows, to_planes: Array) -> tuple[Array, Array]:
    """Normals and offsets of the hull of points in the form that `simple_fractions` gives."""
    planes = _floats(_cone_generators(rows)[0], len(to_planes)) @ to_planes
    planes /= np.linalg.norm(planes[:, 1:], axis=1, keepdims=True)
    return -planes[:, 1:], planes[:, 0]


def _cone_generators(rows: Rows) -> tuple[Rows, Rows]:
    """The extreme rays and the lines of {z : rows z >= 0}."""
    cdd = require_cdd("This conversion")
    table = [[Fraction(0), *row] for row in rows]
    if not hasattr(cdd, "matrix_from_array"):
        matrix = cdd.Matrix(table, number_type="fraction")
        matrix.rep_type = cdd.RepType.INEQUALITY
        result = cdd.Polyhedron(matrix).get_generators()
        found = [result[k] for k in range(result.row_size)]
    else:
        kind = importlib.import_module("cdd").RepType.INEQUALITY
        matrix = cdd.matrix_from_array(table, rep_type=kind)
        result = cdd.copy_generators(cdd.polyhedron_from_matrix(matrix))
        found = result.array
    rays: Rows = []
    lines: Rows = []
    linear = result.lin_set
    for k, row in enumerate(found):
        if any(row[1:]):
            (lines if k in linear else rays).append([Fraction(entry) for entry in row[1:]])
    return rays, lines


def _fractions(table: Array) -> Rows:
    return [[Fraction(entry) for entry in row] for row in table.tolist()]


def _floats(rows: Rows, width: int) -> Array:
    """Rows that matter only up to a positive factor, scaled so that none overflows."""
    scaled = []
    for row in rows:
        unit = Fraction(2) ** max(
            entry.numerator.bit_length() - entry.denominator.bit_length() for entry in row if entry
        )
        scaled.append([float(entry / unit) for entry in row])
    return np.array(scaled).reshape(-1, width)


def _dot(left: Sequence[Fraction], right: Sequence[Fraction]) -> Fraction:
    return sum((a * b for a, b in zip(left, right, strict=True) if a and b), Fraction(0))
