"""The project's own format, which holds the definition of any set. `docs/files.md` specifies it.

Every file that a release has written must stay readable. A change in what a name means, or a new
name, needs a new version.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from polysets.errors import ArgumentError, PolysetsError
from polysets.io.json_forms import Bases, Bodies
from polysets.io.json_text import Node, laid_out
from polysets.io.reading import FileFormatError
from polysets.kernels.arrays import Array
from polysets.sets.body import Polyhedron
from polysets.sets.convex_set import ConvexSet
from polysets.sets.ellipsoid import Ellipsoid
from polysets.sets.implicit import ImplicitSet
from polysets.sets.polytope import Polytope
from polysets.sets.zonotope import Zonotope

VERSION = 2

# How far an ellipsoid's shape may be from its factor's square, against the diagonal.
_SHAPE_MISMATCH = 1e-6

# Squares below this have lost their digits to underflow.
_UNDERFLOW = 1e-300


def write(S: ConvexSet) -> str:
    """The file's text, in the earliest version that can hold the set."""
    bases = Bases()
    definition: dict[str, Any]
    if isinstance(S, Ellipsoid):
        kind, definition = "Ellipsoid", {"center": S.center, "shape": S.shape, "factor": S._factor}
    elif isinstance(S, Zonotope):
        kind, definition = "Zonotope", {"center": S.center, "generators": S.generators}
    else:
        kind = "Polytope" if isinstance(S, Polytope) else "ImplicitSet"
        definition = bases.whole(S._body)
    document: dict[str, Any] = {"format": "polysets", "version": bases.version, "type": kind}
    document["definition"] = definition
    if bases.listed:
        document["bases"] = bases.listed
    try:
        return laid_out(document) + "\n"
    except ValueError:
        raise ArgumentError("The set's numbers have overflowed, so it cannot be saved.") from None


def read(text: str) -> ConvexSet:
    """The file's set."""
    root = Node.parse(text)
    if "format" not in root:
        root.fail('lacks "format": "polysets", so polysets.save did not write it.')
    root["format"].choice("polysets")
    if (version := root["version"].whole(1)) > VERSION:
        root["version"].fail(
            f"is {version:.6g}, and this release of polysets reads up to version {VERSION}. "
            "Upgrade polysets to open the file."
        )
    root.allow("format", "version", "comment", "type", "definition", "bases")
    kind = root["type"].choice("Polytope", "Ellipsoid", "Zonotope", "ImplicitSet")
    definition = root["definition"]
    try:
        with np.errstate(over="raise"):
            if kind == "Ellipsoid":
                return _ellipsoid(definition)
            if kind == "Zonotope":
                definition.allow("center", "generators")
                center = _center(definition)
                return Zonotope(definition["generators"].matrix(None, len(center)), center)
            bases = root["bases"].items() if "bases" in root else []
            body = Bodies(bases, version).build(definition)
    except FileFormatError:
        raise
    except (PolysetsError, FloatingPointError) as error:
        definition.fail(f"is no {kind}: {error}")
    if kind == "Polytope" and not isinstance(body, Polyhedron):
        root["type"].fail('must be "ImplicitSet", because the definition is not polyhedral.')
    return (Polytope if kind == "Polytope" else ImplicitSet)._from_body(body)


def _center(node: Node) -> Array:
    center = node["center"].vector(None)
    if not len(center):
        node["center"].fail("must have at least one entry.")
    return center


def _ellipsoid(node: Node) -> Ellipsoid:
    node.allow("center", "shape", "factor")
    center = _center(node)
    shape = node["shape"].matrix(len(center), len(center))
    if "factor" not in node:
        return Ellipsoid(shape, center)
    factor = node["factor"].matrix(len(center), None)
    root = np.sqrt(np.abs(np.diag(shape)))
    allowed = _SHAPE_MISMATCH * np.outer(root, root) + _UNDERFLOW
    if (np.abs(factor @ factor.T - shape) > allowed).any():
        node["factor"].fail('times its transpose is not the shape. After an edit, delete "factor".')
    return Ellipsoid._from_factor(factor, center, shape)
