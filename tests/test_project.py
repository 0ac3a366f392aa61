"""The manual's code, the reference page, and the rules on imports."""

import inspect
import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

import controllers
import polysets

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```$", re.DOTALL | re.MULTILINE)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_the_code_of_a_page_runs(page, scratch):
    namespace = {}
    for block in BLOCK.findall(page.read_text()):
        try:
            exec(compile(block, str(page), "exec"), namespace)
        except ImportError as error:
            pytest.skip(f"needs an optional package: {error}")


@pytest.mark.parametrize("script", sorted(ROOT.glob("docs/examples/*.py")), ids=lambda x: x.name)
def test_an_example_draws_pictures_of_the_manual(script, scratch):
    runpy.run_path(str(script), run_name="__main__")
    pictures = {picture.name for picture in scratch.glob("*.png")}
    assert pictures
    assert pictures <= {picture.name for picture in ROOT.glob("docs/images/*.png")}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", BLOCK.sub("", page.read_text()))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(("package", "prefix"), [(polysets, "ps"), (controllers, "ct")])
def test_every_public_name_has_a_docstring_and_is_in_the_reference(package, prefix):
    reference = (ROOT / "docs" / "reference.md").read_text()
    for name in package.__all__:
        value = getattr(package, name)
        assert value.__doc__, name
        assert re.search(rf"`{prefix}\.{name}\b", reference), name
        for member, item in vars(value).items() if inspect.isclass(value) else ():
            if not member.startswith("_") and isinstance(item, property | type(inspect.isclass)):
                assert item.__doc__, f"{name}.{member}"
                assert re.search(rf"[`.]{member}\b", reference), f"{name}.{member}"


def test_importing_loads_nothing_that_is_only_needed_later():
    code = "import sys, controllers; print(*{name.split('.')[0] for name in sys.modules})"
    run = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    loaded = set(run.stdout.split())
    assert "polysets" in loaded
    assert not loaded & {"matplotlib", "shapely", "tqdm", "cdd", "clarabel", "cvxpy", "matio"}


@pytest.mark.parametrize(
    ("path", "source"),
    [
        ("polysets/kernels/lp.py", "from polysets.sets.polytope import Polytope"),
        ("polysets/sets/body.py", "def f():\n    import controllers"),
        ("polysets/io/text.py", "from scipy.optimize import linprog"),
        ("controllers/nominal.py", "from polysets.kernels import lp"),
        ("controllers/nominal.py", "x = ps.kernels.lp"),
        ("controllers/nominal.py", "x = problem._limits"),
        ("polysets/invariant/maximal.py", "x = W._body.support(F)"),
        ("polysets/invariant/maximal.py", "from polysets.sets.body import _helper"),
        ("polysets/sets/body.py", "from polysets.sets import dispatch"),
        ("polysets/sets/convex_set.py", "dispatch.add = None"),
    ],
)
def test_the_import_check_catches_a_wrong_import(path, source):
    check = runpy.run_path(str(ROOT / ".ci" / "check_imports.py"))
    assert len(list(check["faults"](path, source, set(polysets.__all__)))) == 1


def test_the_import_check_catches_a_circle_inside_a_function():
    circle = runpy.run_path(str(ROOT / ".ci" / "check_imports.py"))["circle"]
    sources = {"p/a.py": "from p.b import f", "p/b.py": "def f():\n    from p import a"}
    assert set(circle(sources)) == {"p.a", "p.b"}
    assert circle({"p/s/__init__.py": "from p.s import a", "p/s/a.py": "from p import s"})
    assert not circle({**sources, "p/b.py": "if TYPE_CHECKING:\n    from p import a"})


@pytest.mark.parametrize("package", [polysets, controllers])
def test_help_opens_with_a_signature_that_fits_a_screen(package):
    for name in package.__all__:
        value = getattr(package, name)
        members = inspect.getmembers(value, inspect.isroutine) if inspect.isclass(value) else []
        for member, item in [("", value), *members]:
            if inspect.isfunction(inspect.unwrap(getattr(item, "__func__", item))):
                is_shown = not member.startswith("_") or member.endswith("__")
                assert not is_shown or len(str(inspect.signature(item))) < 8 * 80, (name, member)


def test_the_version_is_a_release_number():
    assert re.fullmatch(r"\d+\.\d+\.\d+", polysets.__version__)
