import struct

import numpy as np
import pytest
from oracles import assert_same_points
from scipy import sparse
from scipy.io import loadmat, savemat

import polysets as ps

A, b = np.array([[-1.0, 0], [0, -1], [1, 2]]), np.array([[0.0], [0], [2]])
H, V, NONE = np.hstack([A, b]), np.array([[0.0, 0], [2, 0], [0, 1]]), np.zeros((0, 0))


@pytest.fixture(params=[False, True], ids=["plain", "compressed"])
def read(request, tmp_path):
    def read(contents, **options):
        savemat(tmp_path / "set.mat", contents, do_compression=request.param)
        return ps.load(tmp_path / "set.mat", **options)

    return read


@pytest.mark.parametrize(
    "contents",
    [
        {"A": A, "b": b},
        {"A": A, "b": b.T, "Ae": NONE, "be": NONE, "V": NONE, "R": NONE},
        {"A": sparse.csc_array(A), "b": b.astype(np.uint8), "Ae": np.zeros((0, 2)), "be": NONE},
        {"A": A.astype(np.int16), "b": b.astype(np.float32), "note": "text", "options": {"n": 1}},
        {"A": [[1, 2]], "b": 2, "lb": [0, 0], "ub": [np.inf, np.inf]},
        {"H": H, "He": np.zeros((0, 3))},
        {"V": V, "R": NONE, "A": np.zeros((0, 2)), "b": np.zeros((0, 1))},
        {"P": {"A": A, "b": b, "H": H, "V": V, "Dim": 2}, "A": np.eye(2), "B": np.ones((2, 1))},
    ],
)
def test_each_export_gives_the_same_triangle(contents, read):
    assert_same_points(read(contents).vertices, V)


@pytest.mark.parametrize(
    "equality", [{"Ae": [[1, 2]], "be": 2}, {"Aeq": [[1, 2]], "beq": 2}, {"He": [[1, 2, 2]]}]
)
def test_equalities_are_kept(equality, read):
    assert_same_points(read({"A": A, "b": b, **equality}).vertices, V[1:])


def test_rays_and_matrices_with_no_rows(read):
    assert read({"V": [[1, 2]], "R": np.eye(2)}) == ps.Polytope.from_bounds([1, 2], np.inf)
    assert read({"V": np.zeros((0, 3))}) == ps.Polytope.empty(3)
    assert read({"A": np.zeros((1, 3)), "b": 1}) == ps.Polytope.whole_space(3)


@pytest.mark.parametrize(
    "contents",
    [
        {"A": np.zeros((0, 3)), "b": NONE},
        {"A": NONE, "b": NONE, "Ae": np.zeros((0, 3)), "be": np.zeros((0, 1))},
        {"H": np.zeros((0, 4)), "He": np.zeros((0, 4)), "V": np.zeros((0, 3)), "R": NONE},
    ],
)
def test_no_rows_at_all_are_the_empty_set_as_in_mpt3(contents, read):
    assert read(contents) == ps.Polytope.empty(3)


@pytest.mark.parametrize("name", ["f", "g", "h_x", "offsets"])
def test_rows_named_H_beside_their_offsets_are_never_read_as_A_and_b(name, read):
    for contents in ({"H": A, name: b}, {"X": {"H": A, name: b.T}}, {"He": A, name: b}):
        with pytest.raises(ps.FileFormatError, match=f"x <?= {name}"):
            read(contents)
    assert_same_points(read({"H": H, name: np.ones(2)}).vertices, V)
    assert_same_points(read({"H": H, name: b, "Dim": 2}).vertices, V)


def test_a_path_leads_through_structs_cells_and_arrays(read):
    cell, row = np.array([1, {"H": H}], object), np.array([(V + 1,), (V,)], [("V", object)])
    contents = {"design": {"tube": {"sets": {"A": A, "b": b}}}, "cell": cell}
    for variable in (None, "design", "design.tube.sets", "cell{2}"):
        assert_same_points(read(contents, variable=variable).vertices, V)
    assert_same_points(read({"P": row}, variable="P(2)").vertices, V)
    for variable, cause in [
        ("design.tub", "no field tub. Its fields are: tube"),
        ("cell{0}", "counts from 1"),
        ("cell[1", "must be a struct"),
        ("design..tube", "names no variable"),
    ]:
        with pytest.raises(ps.FileFormatError, match=cause):
            read(contents, variable=variable)


def test_one_of_several_structs_is_chosen_by_name(read):
    contents = {"X": {"H": H}, "U": {"V": [[-1], [3]]}}
    assert read(contents, variable="U").support([1]) == 3
    with pytest.raises(ps.FileFormatError, match=r"several sets: X, U.*variable='X'"):
        read(contents)
    with pytest.raises(ps.FileFormatError, match="W must be a struct"):
        read(contents, variable="W")


def test_scipy_reads_what_is_written(tmp_path):
    ps.save(ps.Polytope(A, b, [[1, 1 / 3]], [0.1]), tmp_path / "rows.mat")
    found = loadmat(tmp_path / "rows.mat")
    expected = [A.tolist(), b.tolist(), [[1, 1 / 3]], [[0.1]]]
    assert [found[name].tolist() for name in ("A", "b", "Ae", "be")] == expected
    ps.save(ps.Polytope.from_vertices(V, [[1, 1]]), tmp_path / "points.mat")
    found = loadmat(tmp_path / "points.mat")
    assert (found["V"].tolist(), found["R"].tolist()) == (V.tolist(), [[1, 1]])


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        ({"x": 1, "A": A}, "the variables are: x, A"),
        ({"A": A, "b": b[:2]}, "3 rows but b 2"),
        ({"A": A, "b": b, "Ae": [[1, 1]]}, "Ae and be go together"),
        ({"A": A, "b": b, "Ae": [[1, 1, 1]], "be": 1}, "different numbers of axes"),
        ({"A": A * np.nan, "b": b}, "NaN"),
        ({"A": A * 1j, "b": b}, "real numbers"),
        ({"A": "text", "b": b}, "real numbers"),
        ({"V": np.ones((2, 2, 2))}, "must be a matrix"),
        ({"H": A, "K": b}, "H x <= K"),
        ({"A": A, "b": b, "H": H + 1}, "different rows"),
        ({"A": A, "b": b, "V": V + 1}, "different sets"),
        ({"A": NONE, "b": NONE}, "empty set or the whole space"),
        ({"P": np.array([(V,), (V,)], dtype=[("V", object)])}, "array of 2 sets"),
        ({"V": np.zeros((0, 10**9))}, "no data of that size"),
        ({"V": sparse.csc_array((10**9, 2))}, "would unpack to"),
    ],
)
def test_contents_that_are_no_one_set_are_refused(contents, cause, read):
    with pytest.raises(ps.FileFormatError, match=rf"set\.mat: .*{cause}"):
        read(contents)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"# Created by Octave\n# name: A\n", "no MATLAB file.*-v7"),
        (b"", "no MATLAB file"),
    ],
    ids=["text", "nothing"],
)
def test_other_containers_get_the_way_out(data, cause, tmp_path):
    (tmp_path / "set.mat").write_bytes(data)
    with pytest.raises(ps.FileFormatError, match=cause):
        ps.load(tmp_path / "set.mat")


def test_a_size_that_lies_is_refused(tmp_path):
    path = tmp_path / "set.mat"
    savemat(path, {"V": V})
    path.write_bytes(path.read_bytes().replace(struct.pack("2i", 3, 2), b"\xff\xff\xff\x7f" * 2))
    with pytest.raises(ps.FileFormatError, match=r"promises \d{19} numbers and holds 6"):
        ps.load(path)


def test_the_unpacked_size_has_a_limit_that_unread_variables_do_not_meet(tmp_path):
    path = tmp_path / "set.mat"
    savemat(path, {"V": V, "log": np.zeros((1000, 100))}, do_compression=True)
    with ps.size_limit(1000):
        assert len(ps.load(path).vertices) == 3
    savemat(path, {"V": np.zeros((1000, 100))}, do_compression=True)
    with ps.size_limit(1000), pytest.raises(ps.FileFormatError, match="size_limit"):
        ps.load(path)


@pytest.mark.parametrize("compressed", [False, True])
def test_a_damaged_byte_gives_a_set_or_a_format_error(compressed, tmp_path):
    path, rng = tmp_path / "set.mat", np.random.default_rng(0)
    savemat(path, {"P": {"A": sparse.csc_array(A), "b": b, "V": V}}, do_compression=compressed)
    good, refused = path.read_bytes(), 0
    for position in range(124, len(good)):
        path.write_bytes(good[:position] + rng.bytes(1) + good[position + 1 :])
        try:
            assert ps.load(path).dim == 2
        except ps.FileFormatError:
            refused += 1
    assert refused > 100
