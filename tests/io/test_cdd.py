import re
import shutil
import subprocess

import numpy as np
import pytest
from oracles import assert_same_points

import polysets as ps

TRIANGLE = "H-representation\nbegin\n3 3 integer\n0 1 0\n0 0 1\n2 -1 -2\nend\n"


@pytest.fixture
def read(tmp_path):
    def read(text, suffix=".ine"):
        (tmp_path / f"set{suffix}").write_text(text, encoding="utf-8")
        return ps.load(tmp_path / f"set{suffix}")

    return read


@pytest.mark.parametrize(
    "text",
    [
        TRIANGLE,
        "A title, 2 by 1\nbegin with care\n* note\n\n" + TRIANGLE + "maximize\n0 1 1\ndebug\n",
        "begin\n3 3 real\n0 1. 0\n* between rows\n-0 .0 +1e0\n2. -1 \u22122.\nend",
        "begin\n3 3 rational\n0 1/7 0\n0 0 3/1\n2/3 -1/3 -2/3\nend",
        "BEGIN 3 3 Integer\n0 1 0 0 0\n1\n2\n-1 -2\nEND",
        "begin\n***** 3 rational\n0\t1\t0\n0 0 1\n2 -1 -2\nend\n*Totals: facets=3",
        "V-representation\nbegin\n4 3 real\n1 0 0\n1 2 0\n1 0 1\n1 0.5 0.5\nend",
        "begin\n3 3 real\n1 0 0\n1 2 0\n1 0 1\nend hull",
    ],
)
def test_each_spelling_gives_the_same_triangle(text, read):
    assert_same_points(read(text).vertices, [[0, 0], [2, 0], [0, 1]])


def test_a_row_is_b_then_minus_A_and_a_fraction_is_the_nearest_float(read):
    P = read(f"begin\n1 3 rational\n1/3 -2 {10**400}/{3 * 10**400}\nend")
    assert (P.A.tolist(), P.b.tolist()) == ([[2, -1 / 3]], [1 / 3])


@pytest.mark.parametrize("text", ["linearity 1 3\n" + TRIANGLE, TRIANGLE + "equality 1 3\n"])
def test_linearity_makes_an_equality(text, read):
    assert_same_points(read(text).vertices, [[2, 0], [0, 1]])


def test_linearity_makes_a_ray_a_line(read):
    P = read("linearity 1 2\nbegin\n3 3 integer\n1 0 5\n0 1 0\n0 0 1\nend", ".ext")
    assert ps.Polytope([[0, -1]], [-5]) == P


def test_rays_alone_are_a_cone_at_the_origin(read):
    P = read("V-representation\nbegin\n2 3 integer\n0 1 0\n0 0 1\nend", ".ext")
    assert ps.Polytope.from_bounds([0, 0], np.inf) == P


SETS = {
    "flat": ps.Polytope([[-1, 0, 0], [0, -1, 0], [0, 0, -1]], [0, 0, 0], [[1, 1, 1]], [0.1]),
    "slab": ps.Polytope.from_bounds([-np.inf, 1], [np.inf, 2]),
    "tiny": 1e-12 * ps.Zonotope([[1, 0], [1, 1], [0, 1 / 3]]),
    "interval": ps.Polytope.from_bounds(-1, 3),
    "empty": ps.Polytope.empty(2),
    "whole space": ps.Polytope.whole_space(2),
}


@pytest.mark.parametrize("suffix", [".ine", ".ext", ".mat"])
@pytest.mark.parametrize("name", SETS)
def test_the_round_trip_keeps_the_set(name, suffix, tmp_path):
    ps.save(SETS[name], tmp_path / f"set{suffix}")
    assert ps.load(tmp_path / f"set{suffix}") == SETS[name]


def test_the_written_text_is_cddlib_s(tmp_path):
    ps.save(ps.Polytope([[1, 0]], [0.1], [[0, 2]], [3]), tmp_path / "set.ine")
    assert (tmp_path / "set.ine").read_text() == (
        "H-representation\nlinearity 1 2\nbegin\n 2 3 rational\n 1/10 -1 0\n 3 0 -2\nend\n"
    )
    ps.save(ps.Polytope.from_vertices([[1, 2]], [[0, 1]]), tmp_path / "set.ext")
    assert (tmp_path / "set.ext").read_text() == (
        "V-representation\nbegin\n 2 3 integer\n 1 1 2\n 0 0 1\nend\n"
    )


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("begin\n", "", 6, "no line 'begin'"),
        ("end\n", "", 6, "no line 'end'"),
        ("end\n", "end\nbegin\n", 8, "second 'begin'"),
        ("3 3 integer", "3 3", 3, "number of rows"),
        ("3 3 integer", "3 1 integer", 3, "at least 2 columns"),
        ("3 3 integer", "2 3 integer", 6, "promises 2 rows, but there are 3"),
        ("3 3 integer", "999999999999 3 integer", 7, "but there are 3"),
        ("3 3 integer", "3 999999999999 integer", 4, "has 3 numbers"),
        ("3 3 integer\n0 1 0\n0 0 1\n2 -1 -2", "0 999999999 real", 3, "no data of that size"),
        ("0 1 0\n0 0 1", "0 1\n0 0 0 1", 4, "has 2 numbers"),
        ("0 0 1", "0 0 1,5", 5, "'1,5' is not a number"),
        ("0 0 1", "0 0 nan", 5, "not a number"),
        ("0 0 1", "0 0 1_0", 5, "not a number"),
        ("0 0 1", "0 0 1/0", 5, "not a number"),
        ("0 0 1", "0 0 __import__('os')", 5, "not a number"),
        ("0 0 1", "0 0 1e999999999999", 5, "range of a float"),
        ("0 0 1", "0 0 1e-999999999999", 5, "range of a float"),
        pytest.param("0 0 1", "0 0 " + "9" * 10**5 + "/7", 5, "not a number", id="long"),
        ("begin", "linearity 2 1\nbegin", 2, "takes a count"),
        ("begin", "linearity 1 0\nbegin", 2, "count from 1 to 3"),
        ("begin", "linearty 1 3\nbegin", 2, "no keyword"),
        ("tion\n", "tion linearity 1 3\n", 1, "line of its own"),
        ("begin", "nonnegative\nbegin", 2, "Write those rows out"),
        ("begin", "V-representation\nbegin", 2, "both representations"),
        ("H-rep", "V-rep", 6, "1 for a vertex or 0 for a ray"),
    ],
)
def test_a_malformed_file_names_itself_the_line_and_the_cause(old, new, line, cause, read):
    with pytest.raises(ps.FileFormatError, match=rf"set\.ine, line {line}: .*{cause}"):
        read(TRIANGLE.replace(old, new))


@pytest.mark.parametrize("suffix", [".ine", ".ext"])
def test_floats_come_back_bit_for_bit_from_fractions_that_fit_c_longs(suffix, tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / f"set{suffix}"
    numbers = rng.normal(size=(300, 3)) * 10.0 ** rng.uniform(-15, 15, (300, 3))
    numbers[:2] = [[1 + 2**-52, 2**-60, -1 / 3], [2.0**61, 2**-20 + 2**-72, 0.1]]
    if suffix == ".ine":
        numbers[2:5] = [[1, 0, 1e20], [1e-30, -3e-25, 1e-28], [1e200, 0, 3e190]]
        P = ps.Polytope(numbers[:, :2], np.abs(numbers[:, 2]))
    else:
        P = ps.Polytope.from_vertices(ps.circle_normals(100) * [1e-9, 1e12] + [1e-9 / 3, 0.1])
    ps.save(P, path)
    words = path.read_text().split()
    _, _, kind, *entries = words[words.index("begin") + 1 : words.index("end")]
    assert kind == "rational"
    assert all(re.fullmatch(r"-?\d+(/\d+)?", entry) for entry in entries)
    assert max(abs(int(part)) for entry in entries for part in entry.split("/")) < 2**63
    back = ps.load(path)
    for name in ("A", "b") if suffix == ".ine" else ("vertices",):
        assert sorted(getattr(back, name).tolist()) == sorted(getattr(P, name).tolist())


def test_a_vertex_that_no_long_holds_is_exact_and_the_file_says_so(tmp_path):
    ps.save(ps.Polytope.from_vertices([[1e-40], [1e30]]), path := tmp_path / "set.ext")
    assert "exact arithmetic" in path.read_text()
    assert sorted(ps.load(path).vertices.ravel()) == [1e-40, 1e30]


OPENING, CORNERS = "V-representation\nbegin\n***** 3 rational\n", " 1 0 0\n 1 2 0\n 1 0 1\n"


@pytest.mark.parametrize(
    "text",
    [
        f"*lrs (64bit)\n{OPENING}*lrs (128bit)\n{OPENING}{CORNERS}end\n",
        f"{OPENING} 1 0 0\n{OPENING} 1 2\n{OPENING}{CORNERS}end\n",
        f"printcobasis\n{OPENING}V#1 R#0 B#1 h=0 facets  2 4 I#2 det= 2\n{CORNERS}end\n",
        f"maximize\n 0 1 1\n{OPENING}slack ineq: 1  3\n{CORNERS}end\n",
        f"H-representation\nbegin\n***** 3 rational\nF#1 B#1 h=0 vertices/rays 1 2 3*\n0 1 0\n"
        f"0 0 {10**500}\n{2 * 10**400} -{10**400} -{2 * 10**400}\nend\n",
    ],
    ids=["overflow", "two overflows", "printcobasis", "printslack", "huge integers"],
)
def test_each_output_of_lrs_gives_the_same_triangle(text, read):
    assert_same_points(read(text, ".ext").vertices, [[0, 0], [2, 0], [0, 1]])


def test_what_lrs_writes_for_an_empty_set(read):
    assert read(f"linearity 1 1\n{OPENING}end\nNo feasible solution", ".ext").is_empty
    with pytest.raises(ps.FileFormatError, match="found the set empty"):
        read("end\nNo feasible solution")


@pytest.mark.parametrize(
    "note", ["*Tree truncated at depth 1", "*Maximum number of output lines = 3", "*countonly"]
)
def test_a_list_that_lrs_cut_short_is_refused(note, read):
    with pytest.raises(ps.FileFormatError, match="line 8: lrs may have listed only a part"):
        read(f"{OPENING}{CORNERS}end\n{note}\n", ".ext")


@pytest.mark.parametrize("suffix", [".ine", ".ext"])
@pytest.mark.parametrize("command", [["lrs"], ["cddexec_gmp", "--rep"], ["cddexec", "--rep"]])
def test_the_other_description_by_lrs_and_cddlib_is_the_same_set(command, suffix, read, tmp_path):
    if not shutil.which(command[0]):
        pytest.skip(f"needs {command[0]}")
    cloud = ps.Polytope.from_vertices(np.random.default_rng(0).normal(size=(6, 3)))
    for P in (cloud, SETS["flat"], SETS["slab"], SETS["interval"], SETS["whole space"]):
        ps.save(P, path := tmp_path / f"ours{suffix}")
        with path.open() as stream:
            theirs = subprocess.run(command, stdin=stream, capture_output=True, timeout=20)
        probes = np.vstack([np.eye(P.dim), -np.eye(P.dim), np.ones(P.dim)])
        found = read(theirs.stdout.decode()).support(probes)
        assert found == pytest.approx(P.support(probes), abs=1e-7)
