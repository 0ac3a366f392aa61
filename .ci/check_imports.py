"""Check that imports run one way, with no circle, and that private names stay in their module."""

import ast
import graphlib
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

# What each part of polysets may import from the package, besides itself.
BASE = {"errors", "kernels", "arguments"}
ALLOWED = {
    "errors": set(),
    "kernels": {"errors"},
    "arguments": BASE,
    "plotting": BASE,
    "sets": BASE | {"plotting"},
    "noise": BASE | {"sets"},
    "invariant": BASE | {"plotting", "sets", "noise"},
    "io": BASE | {"sets"},
}
SOLVERS = {"daqp", "cdd", "clarabel", "scipy.optimize.linprog", "scipy.optimize.nnls"}
MAY_SOLVE = ("polysets/kernels/", "controllers/program/")

# These use no private name of another module, and see sets through `sets/interface.py`.
CLIENTS = ("polysets/invariant/", "polysets/noise/", "controllers/")
OF_NAMED_TUPLES = {"_asdict", "_fields", "_make", "_replace"}

# A set's methods reach the modules above them through these slots, and in no other way.
DISPATCH = "polysets.sets.dispatch"
FILLS_DISPATCH, CALLS_DISPATCH = "polysets/sets/__init__.py", "polysets/sets/convex_set.py"


def imported(node: ast.AST) -> Iterator[str]:
    """The dotted names that the code imports at run time, also inside functions."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (f"{'.' * node.level}{node.module}.{alias.name}" for alias in node.names)
    for child in ast.iter_child_nodes(node):
        yield from imported(child)


def is_private(name: str) -> bool:
    """Whether the name has a leading underscore, and is not one of Python's own."""
    return name.startswith("_") and not name.endswith("__") and name not in OF_NAMED_TUPLES


def import_faults(path: str, tree: ast.AST, public: set[str]) -> Iterator[str]:
    """What one file imports that it may not."""
    package, part = Path(path).parts[0], Path(Path(path).parts[1]).stem
    for name in imported(tree):
        top, second, *_ = [*name.split("."), ""]
        if not top:
            yield f"imports {name} by a relative name"
        elif (top in SOLVERS or name in SOLVERS) and not path.startswith(MAY_SOLVE):
            yield f"calls the solver {name}"
        elif top in ("polysets", "controllers") and is_private(name.rpartition(".")[2]):
            yield f"imports the private {name}"
        elif name.startswith(DISPATCH) and path not in (FILLS_DISPATCH, CALLS_DISPATCH):
            yield "imports the slots that are for a set's own methods"
        elif package == "controllers":
            if top == "polysets" and second and second not in public:
                yield f"imports {name}, which polysets does not export"
        elif top == "controllers" or (
            top == "polysets" and part != "__init__" and second not in ALLOWED[part] | {part}
        ):
            yield f"imports {name}, against the direction of the layers"


def attribute_faults(path: str, tree: ast.AST, public: set[str]) -> Iterator[str]:
    """What one file reads or sets on another object that it may not."""
    attributes = [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
    own = {node.name for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)}
    own |= {
        node.attr for node in attributes if ast.unparse(node.value) in ("self", "cls", "super()")
    }
    for node in attributes:
        owner = ast.unparse(node.value)
        if owner == "ps" and path.startswith("controllers/") and node.attr not in public:
            yield f"uses ps.{node.attr}, which polysets does not export"
        elif owner == "dispatch" and isinstance(node.ctx, ast.Store) and path != FILLS_DISPATCH:
            yield f"fills the slot {node.attr}"
        elif path.startswith(CLIENTS) and is_private(node.attr) and node.attr not in own:
            yield f"touches the private {ast.unparse(node)}"


def faults(path: str, source: str, public: set[str]) -> Iterator[str]:
    """What one file does that it may not."""
    tree = ast.parse(source)
    yield from import_faults(path, tree, public)
    yield from attribute_faults(path, tree, public)


def circle(sources: dict[str, str]) -> list[str]:
    """Modules that import each other in a ring, or nothing. A package counts as its `__init__`."""
    names = {p: p.removesuffix(".py").removesuffix("/__init__").replace("/", ".") for p in sources}
    graph = {
        names[path]: {
            name if name in names.values() else name.rpartition(".")[0]
            for name in imported(ast.parse(source))
        }
        for path, source in sources.items()
    }
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return list(error.args[1])
    return []


def main() -> int:
    """Print every fault, and return how many there are."""
    sys.path.insert(0, str(ROOT))
    import polysets

    sources = {
        file.relative_to(ROOT).as_posix(): file.read_text()
        for package in ("polysets", "controllers")
        for file in sorted((ROOT / package).rglob("*.py"))
    }
    public = set(polysets.__all__)
    found = [f"{path} {fault}" for path in sources for fault in faults(path, sources[path], public)]
    if ring := circle(sources):
        found.append(f"A circle: {' <- '.join(ring)}")
    print("\n".join(found) or "Imports run one way.")
    return len(found)


if __name__ == "__main__":
    sys.exit(1 if main() else 0)
