"""Check that imports run one way, and that `controllers` uses only what `polysets` exports."""

import ast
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
MAY_SOLVE = ("polysets/kernels/", "controllers/qp/", "controllers/program/")


def imported(node: ast.AST) -> Iterator[str]:
    """The dotted names that the code imports at run time."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (f"{'.' * node.level}{node.module}.{alias.name}" for alias in node.names)
    for child in ast.iter_child_nodes(node):
        yield from imported(child)


def faults(path: str, source: str, public: set[str]) -> Iterator[str]:
    """What one file does that it may not."""
    tree = ast.parse(source)
    package, part = Path(path).parts[0], Path(Path(path).parts[1]).stem
    for name in imported(tree):
        top, second, *_ = [*name.split("."), ""]
        if not top:
            yield f"imports {name} by a relative name"
        elif (top in SOLVERS or name in SOLVERS) and not path.startswith(MAY_SOLVE):
            yield f"calls the solver {name}"
        elif package == "controllers":
            if top == "polysets" and second and second not in public:
                yield f"imports {name}, which polysets does not export"
        elif top == "controllers" or (
            top == "polysets" and part != "__init__" and second not in ALLOWED[part] | {part}
        ):
            yield f"imports {name}, against the direction of the layers"
    if package == "controllers":
        for node in ast.walk(tree):
            is_of_polysets = isinstance(node, ast.Attribute) and ast.unparse(node.value) == "ps"
            if is_of_polysets and node.attr not in public:
                yield f"uses ps.{node.attr}, which polysets does not export"
            elif isinstance(node, ast.Attribute) and node.attr in ("_body", "_from_body"):
                yield f"reads the private {ast.unparse(node)}"


def main() -> int:
    """Print every fault, and return how many there are."""
    sys.path.insert(0, str(ROOT))
    import polysets

    found = [
        f"{path} {fault}"
        for package in ("polysets", "controllers")
        for path in sorted(file.relative_to(ROOT) for file in (ROOT / package).rglob("*.py"))
        for fault in faults(path.as_posix(), (ROOT / path).read_text(), set(polysets.__all__))
    ]
    print("\n".join(found) or "Imports run one way.")
    return len(found)


if __name__ == "__main__":
    sys.exit(1 if main() else 0)
