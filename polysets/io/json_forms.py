"""The forms of a JSON file: bodies written as numbered bases, and built again from them."""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np

from polysets.errors import PolysetsError, UnsupportedError
from polysets.io.json_text import Node
from polysets.io.reading import FileFormatError, require_plausible_dim
from polysets.kernels.arrays import Array, Generators, Halfspaces
from polysets.kernels.limits import current_limit
from polysets.sets import construction
from polysets.sets.body import Ball, Body
from polysets.sets.combination import Combination, Term
from polysets.sets.hull import Hull
from polysets.sets.inequalities import Box, Enumerated, Inequalities, Unpruned, from_rows
from polysets.sets.points import Points
from polysets.sets.section import Condition, Section
from polysets.sets.series import Series

# The version that brought each form, and its members besides "form" and "dim".
_FORMS = {
    "inequalities": (1, ("A", "b", "A_eq", "b_eq", "enumerated")),
    "points": (1, ("points", "rays")),
    "box": (1, ("lower", "upper")),
    "ball": (1, ()),
    "sum": (1, ("offset", "terms")),
    "series": (1, ("A", "base")),
    "section": (2, ("conditions",)),
    "hull": (2, ("parts",)),
}

# How deep sets may nest, by version. In the first only a series adds a level. In the second each
# step of a recursion such as `(A @ S + W) & X` adds two, and Python's own stack sets the limit.
_MAX_LEVELS = {1: 16, 2: 100}

# A series counts as this many terms, when the work that a file's nesting implies is judged.
_SERIES_TERMS = 50


class Bases:
    """Describes bodies. Those that they are built from are listed, each once."""

    def __init__(self) -> None:
        self.version = 1
        self.listed: list[dict[str, Any]] = []
        self._places: dict[Body, int] = {}

    def whole(self, body: Body) -> dict[str, Any]:
        """The members of the file's own set."""
        members = self._described(body)
        if _levels(body, {}) > _MAX_LEVELS[self.version]:
            raise UnsupportedError(
                f"The set nests operations more than {_MAX_LEVELS[self.version]} deep, which a "
                "file cannot hold. Save its outer_polytope(error) or its inner_polytope(error)."
            )
        return members

    def _described(self, body: Body) -> dict[str, Any]:
        form, members = self._form(body)
        self.version = max(self.version, _FORMS[form][0])
        return {"form": form, "dim": int(body.dim), **members}

    def _place(self, base: Body) -> int:
        if base not in self._places:
            self.listed.append(self._described(base))
            self._places[base] = len(self.listed) - 1
        return self._places[base]

    def _form(self, body: Body) -> tuple[str, dict[str, Any]]:
        if isinstance(body, Box) and body._system is None:
            ends = (np.where(np.isinf(x), np.array(None), x) for x in (body.lower, body.upper))
            return "box", dict(zip(("lower", "upper"), ends, strict=True))
        if isinstance(body, Unpruned):
            # Rows are shown as they were given, and a sum shows its facets. So this is a sum.
            term = Term(np.eye(body.dim), Inequalities(body.system))
            return self._form(Combination([term], np.zeros(body.dim)))
        if isinstance(body, Inequalities):
            members: dict[str, Any] = body.system._asdict()
            if isinstance(body, Enumerated):
                checksum = _checksum(body.system, body.generators)
                members["enumerated"] = {**body.generators._asdict(), "crc32": checksum}
            return "inequalities", members
        if isinstance(body, Points):
            return "points", body.given._asdict()
        if isinstance(body, Ball):
            return "ball", {}
        if isinstance(body, Series):
            return "series", {"A": body.A, "base": self._place(body.base)}
        if isinstance(body, Combination):
            terms = [{"base": self._place(base), "matrix": matrix} for matrix, base in body.terms]
            return "sum", {"offset": body.offset, "terms": terms}
        if isinstance(body, Section):
            conditions = [
                {"added": self._place(added), "base": self._place(base), "matrix": matrix}
                for matrix, added, base in body.conditions
            ]
            return "section", {"conditions": conditions}
        assert isinstance(body, Hull)
        return "hull", {"parts": [self._place(part) for part in body.parts]}


def _levels(body: Body, known: dict[Body, int]) -> int:
    """How deep the body nests."""
    if body not in known:
        parts = [part for part in body.definition if isinstance(part, Body)]
        below = max((_levels(part, known) for part in parts), default=-1)
        known[body] = 1 + below + isinstance(body, Unpruned)
    return known[body]


def _checksum(system: Halfspaces, generators: Generators) -> int:
    """Adding zero drops the sign of -0.0, which some programs lose when they rewrite JSON."""
    arrays = (*system, *generators)
    return zlib.crc32(b"".join((array + 0.0).astype("<f8").tobytes() for array in arrays))


class Bodies:
    """Builds bodies. A base is built once, and only when a matrix of its width has been read."""

    def __init__(self, bases: list[Node], version: int) -> None:
        self._bases, self._version, self._deepest = bases, version, _MAX_LEVELS[version]
        self._built: dict[int, Body] = {}
        self._open: list[int] = []
        # For each nested body built, its levels and its terms with all nesting written out.
        self._sizes: dict[int, tuple[int, int]] = {}

    def build(self, node: Node) -> Body:
        """The body that the node describes."""
        form = node["form"].choice(*_FORMS)
        since, members = _FORMS[form]
        if since > self._version:
            node["form"].fail(f'is "{form}", which needs "version": {since}.')
        node.allow("form", "dim", *members)
        dim = node["dim"].whole(1)
        if form == "inequalities":
            return _inequalities(node, dim)
        if form == "points":
            return Points(_generators(node, dim))
        if form == "box":
            lower = node["lower"].vector(dim, null=-np.inf)
            upper = node["upper"].vector(dim, null=np.inf)
            if (lower > upper).any():
                node["lower"].fail('must not exceed "upper".')
            return Box(lower, upper)
        if form == "ball":
            if not self._open:
                _require_plausible(node["dim"])
            return Ball(dim)
        nested = {"sum": self._sum, "series": self._series, "section": self._section}
        return nested.get(form, self._hull)(node, dim)

    def _sum(self, node: Node, dim: int) -> Body:
        offset, terms = node["offset"].vector(dim), []
        for term in node["terms"].items():
            term.allow("base", "matrix")
            matrix = term["matrix"].matrix(dim, None)
            terms.append(Term(matrix, self._base(term["base"], matrix.shape[1])))
        size = self._size(node, [base for _, base in terms], 1)
        body = _as_unpruned(terms, offset) or construction.combine(terms, offset)
        self._sizes[id(body)] = size
        return body

    def _series(self, node: Node, dim: int) -> Body:
        A, base = node["A"].matrix(dim, dim), self._base(node["base"], dim)
        size = self._size(node, [base], _SERIES_TERMS)
        if base.is_empty or not base.is_bounded:
            node["base"].fail("must be a bounded set with a point in it.")
        try:
            body = Series(A, base)
        except PolysetsError as error:
            node["A"].fail(f"gives no series: {error}")
        self._sizes[id(body)] = size
        return body

    def _section(self, node: Node, dim: int) -> Body:
        conditions = []
        for item in _at_least_one(node["conditions"]):
            item.allow("matrix", "added", "base")
            matrix = item["matrix"].matrix(None, dim)
            sets = (self._nonempty(item[name], len(matrix)) for name in ("added", "base"))
            conditions.append(Condition(matrix, *sets))
        size = self._size(node, [body for _, *bodies in conditions for body in bodies], 1)
        body = Section(conditions)
        try:
            built = construction.empty(dim) if body.is_empty else body
        except PolysetsError as error:
            node["conditions"].fail(f"give no set: {error}")
        self._sizes[id(built)] = size
        return built

    def _hull(self, node: Node, dim: int) -> Body:
        parts = [self._nonempty(item, dim) for item in _at_least_one(node["parts"])]
        body = Hull(parts)
        self._sizes[id(body)] = self._size(node, parts, 1)
        return body

    def _nonempty(self, reference: Node, dim: int) -> Body:
        if (body := self._base(reference, dim)).is_empty:
            reference.fail("must be a set with a point in it.")
        return body

    def _base(self, reference: Node, dim: int) -> Body:
        index = reference.whole(0)
        earlier = self._open[-1] if self._open else len(self._bases)
        if index >= earlier:
            reference.fail(f'must be below {earlier}, the number of "bases" that come before it.')
        node = self._bases[index]
        if node["dim"].whole(1) != dim:
            reference.fail(f"has dimension {node['dim'].value:.6g}, but must have {dim} here.")
        if index not in self._built:
            if len(self._open) >= self._deepest:
                reference.fail(f"nests sets more than {self._deepest} deep.")
            self._open.append(index)
            self._built[index] = self.build(node)
            self._open.pop()
        return self._built[index]

    def _size(self, node: Node, bases: list[Body], repeats: int) -> tuple[int, int]:
        """A few lines of shared bases can stand for more terms than could ever be summed."""
        sizes = [self._sizes.get(id(base), (0, 1)) for base in bases]
        levels = 1 + max((depth for depth, _ in sizes), default=0)
        terms = repeats * sum(count for _, count in sizes)
        if levels > self._deepest:
            node.fail(f"nests sets more than {self._deepest} deep.")
        if terms > current_limit():
            node.fail(
                f"stands for about {terms:.3g} terms, past the limit of {current_limit():.3g}. "
                "If that is meant, raise the limit with polysets.size_limit."
            )
        return levels, terms


def _as_unpruned(terms: list[Term], offset: Array) -> Unpruned | None:
    """The rows of a sum that is nothing but those rows."""
    if len(terms) != 1 or offset.any() or not np.array_equal(terms[0].matrix, np.eye(len(offset))):
        return None
    return Unpruned(base.system) if type(base := terms[0].base) is Inequalities else None


def _inequalities(node: Node, dim: int) -> Inequalities:
    given = [node[name].items() for name in ("A", "A_eq") if name in node]
    if not any(given):
        _require_plausible(node["dim"])
    for rows in filter(None, given):
        rows[0].vector(dim)
    system = Halfspaces(*_rows(node, "A", "b", dim), *_rows(node, "A_eq", "b_eq", dim))
    if "enumerated" in node:
        listed = node["enumerated"]
        listed.allow("points", "rays", "crc32")
        generators = _generators(listed, dim)
        # After an edit the two descriptions may differ, and the rows are the definition.
        if listed["crc32"].whole(0) == _checksum(system, generators):
            return Enumerated(system, generators)
    return from_rows(system)


def _rows(node: Node, rows: str, offsets: str, dim: int) -> tuple[Array, Array]:
    if rows == "A_eq" and rows not in node and offsets not in node:
        return np.zeros((0, dim)), np.zeros(0)
    A = node[rows].matrix(None, dim)
    return A, node[offsets].vector(len(A))


def _generators(node: Node, dim: int) -> Generators:
    _at_least_one(node["points"], "row")
    points = node["points"].matrix(None, dim)
    return Generators(points, node["rays"].matrix(None, dim) if "rays" in node else points[:0])


def _at_least_one(node: Node, what: str = "entry") -> list[Node]:
    if not (items := node.items()):
        node.fail(f"must have at least one {what}.")
    return items


def _require_plausible(dim: Node) -> None:
    try:
        require_plausible_dim(dim.value)
    except FileFormatError as error:
        raise FileFormatError(error.cause, dim.line) from None
