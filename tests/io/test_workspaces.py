"""MPT3 objects and version 7.3 files. The tests write them with mat-io, as MPT3 lays them out."""

import sys

import numpy as np
import pytest
from oracles import assert_same_points
from scipy import sparse

import polysets as ps

matio = pytest.importorskip("matio")
h5py = pytest.importorskip("h5py")
kinds = pytest.importorskip("matio.utils.matclass")

H, V = np.array([[-1.0, 0, 0], [0, -1, 0], [1, 2, 2]]), np.array([[0.0, 0], [2, 0], [0, 1]])


def polyhedron(dim=2, has_rows=None, **given):
    widths = {"H": dim + 1, "He": dim + 1, "V": dim, "R": dim}
    own = {f"{k}_int": np.array(given.get(k, np.zeros((0, n))), float) for k, n in widths.items()}
    own["hasHRep"] = np.array([["V" not in given if has_rows is None else has_rows]])
    return kinds.MatlabOpaque(own, "Polyhedron")


def row_of(*items):
    row = np.empty((1, len(items)), object)
    row[0] = items
    return row


@pytest.fixture(params=["v7", "v7.3"])
def write(request, tmp_path):
    def write(**contents):
        matio.save_to_mat(str(tmp_path / "work.mat"), contents, version=request.param)
        return tmp_path / "work.mat"

    return write


@pytest.mark.parametrize("write", ["v7"], indirect=True)
def test_an_object_is_read_from_whichever_pair_it_filled(write):
    inf, line = np.inf, [[1, 2, 2]]
    cases = {
        "rows": (polyhedron(H=H), ps.Polytope.from_vertices(V)),
        "points": (polyhedron(V=V), ps.Polytope.from_vertices(V)),
        "both": (polyhedron(H=H, V=V + 1e-9), ps.Polytope.from_vertices(V)),
        "flat": (polyhedron(H=H[:2], He=line), ps.Polytope.from_vertices(V[1:])),
        "hull": (polyhedron(V=V[1:], He=line), ps.Polytope.from_vertices(V[1:])),
        "line": (polyhedron(He=line), ps.Polytope(None, None, [[1, 2]], [2])),
        "wedge": (polyhedron(V=[[1, 2]], R=np.eye(2)), ps.Polytope.from_bounds([1, 2], inf)),
        "none": (polyhedron(3), ps.Polytope.empty(3)),
        "all": (polyhedron(H=[[0, 0, 1]]), ps.Polytope.whole_space(2)),
    }
    path = write(**{name: saved for name, (saved, _) in cases.items()})
    for name, (_, expected) in cases.items():
        assert ps.load(path, variable=name) == expected


def test_the_only_set_of_a_workspace_needs_no_name(write):
    others = {"K": np.ones((1, 2)), "note": "text", "model": kinds.MatlabOpaque({"A": V}, "ss")}
    for holder in (polyhedron(H=H), {"A": V, "inner": {"S": polyhedron(H=H)}}, {"H": H}):
        assert_same_points(ps.load(write(P=holder, **others)).vertices, V)
    rows = {"A": sparse.csc_array(H[:, :2]), "b": H[:, 2:]}
    assert_same_points(ps.load(write(**rows, **others)).vertices, V)


def test_several_sets_are_listed_and_each_name_loads(write):
    P = [polyhedron(V=V + k) for k in range(6)]
    array = kinds.MatlabOpaqueArray(row_of(*P[3:5]), "Polyhedron")
    union = kinds.MatlabOpaque({"Set": P[5]}, "PolyUnion")
    path = write(X=P[0], design={"S": P[1]}, cell=row_of(V, P[2]), row=array, union=union)
    with pytest.raises(ps.FileFormatError, match="several sets") as caught:
        ps.load(path)
    for name in ("X", "design.S", "cell{2}", "row(1) to (2)"):
        assert name in caught.value.cause
    for k, name in enumerate(["X", "design.S", "cell{2}", "row(1)", "row(2)", "union.Set"]):
        assert_same_points(ps.load(path, variable=name).vertices, V + k)
    with pytest.raises(ps.FileFormatError, match=r"array of 2 sets.*row\(1\)"):
        ps.load(path, variable="row")
    with pytest.raises(ps.FileFormatError, match=r"class PolyUnion, not.*holds union\.Set"):
        ps.load(path, variable="union")


def test_loose_matrices_stay_the_file_s_own_set_unless_they_are_none(write):
    with pytest.warns(UserWarning, match="Polyhedron objects in P"):
        assert_same_points(ps.load(write(H=H, P=polyhedron(V=V + 1))).vertices, V)
    assert_same_points(ps.load(write(H=V, h=H[:, 2:], P=polyhedron(V=V + 1))).vertices, V + 1)


@pytest.mark.parametrize(
    ("saved", "cause"),
    [
        (kinds.MatlabOpaque({"H_int": H}, "os.system"), "class os.system, not an MPT3 Polyhedron"),
        (kinds.MatlabOpaque({"x": H}, "Polyhedron"), "none of the properties"),
        (polyhedron(0), "gives a dimension"),
        (polyhedron(H=H * np.nan), "NaN"),
    ],
)
def test_an_object_that_is_no_set_names_the_cause(saved, cause, write):
    with pytest.raises(ps.FileFormatError, match=rf"work\.mat: .*{cause}"):
        ps.load(write(P=saved))


def test_without_the_extra_the_error_names_it(write, monkeypatch):
    path = write(P=polyhedron(H=H), Q=polyhedron(V=V))
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(ps.MissingExtraError, match=r"polysets\[matlab\]"):
        ps.load(path)


def test_the_limit_on_size_spares_a_log_beside_the_set_but_no_object(write):
    log = np.zeros((2000, 100))
    with ps.size_limit(10_000):
        assert len(ps.load(write(P=polyhedron(V=V), log=log)).vertices) == 3
        for contents in (
            {"P": polyhedron(V=log)},
            {"V": log},
            {"s": {"P": polyhedron(), "x": log}},
        ):
            with pytest.raises(ps.FileFormatError, match="size_limit"):
                ps.load(write(**contents))


def test_version_7_3_opens_no_other_file_and_believes_no_size(tmp_path):
    def with_V(make):
        matio.save_to_mat(str(tmp_path / "work.mat"), {"x": V})
        with h5py.File(tmp_path / "work.mat", "r+") as root:
            if (made := make(root)) is not None:
                made.attrs["MATLAB_class"] = np.bytes_("double")
        return tmp_path / "work.mat"

    (tmp_path / "other").write_bytes(V.tobytes())
    outside = [(str(tmp_path / "other"), 0, V.nbytes)]
    for make, cause in [
        (lambda root: root.create_dataset("V", (2, 3), float, external=outside), "another file"),
        (lambda root: root.update(V=h5py.ExternalLink("other.h5", "V")), "link"),
        (lambda root: root.create_dataset("V", (10**6, 10**6), float, chunks=True), "unpack"),
        (lambda root: root.create_group("V").update(again=root["V"]), "nested"),
    ]:
        with pytest.raises(ps.FileFormatError, match=cause):
            ps.load(with_V(make))


def test_a_file_that_is_cut_short_is_called_damaged(write):
    path = write(P=polyhedron(H=H))
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(ps.FileFormatError, match="damaged"):
        ps.load(path)


def test_a_damaged_byte_among_objects_gives_a_set_or_a_format_error(tmp_path):
    path, rng = tmp_path / "work.mat", np.random.default_rng(0)
    matio.save_to_mat(str(path), {"s": {"P": polyhedron(H=H)}}, "v7", do_compression=False)
    good, refused = path.read_bytes(), 0
    for position in range(116, len(good), 12):
        path.write_bytes(good[:position] + rng.bytes(1) + good[position + 1 :])
        try:
            assert ps.load(path).dim == 2
        except ps.FileFormatError:
            refused += 1
    assert refused > 30
