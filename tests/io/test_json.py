import json
import pickle
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from cases import box, stable_matrix

import polysets as ps

SAMPLES = Path(__file__).parents[1] / "data" / "formats"
INF = np.inf

# Each sample's type, and its support in (1, 0), (0, 1), (-1, 0), (0, -1) and (1, 1), by hand.
VERSION_1 = {
    "inequalities": (ps.Polytope, [4, 2, 0, 0, 4]),
    "points": (ps.Polytope, [INF, 2, 0, 0, INF]),
    "enumerated": (ps.Polytope, [2, 2, 0, 0, 2]),
    "empty": (ps.Polytope, [-INF] * 5),
    "whole_space": (ps.Polytope, [INF] * 5),
    "polytope_sum": (ps.Polytope, [15, 4, -6, 3, 18]),
    "ellipsoid": (ps.Ellipsoid, [3, 1, 1, 1, 1 + np.sqrt(5)]),
    "zonotope": (ps.Zonotope, [2, 6, 2, -4, 8]),
    "implicit_sum": (ps.ImplicitSet, [4, 2, 2, 2, 3 + np.sqrt(5)]),
    "series": (
        ps.ImplicitSet,
        [4, 8, 4, 8, 6 + sum(np.hypot(0.5**k, 0.75**k) for k in range(200))],
    ),
}

VERSION_2 = {
    "section": [0.6, 1, 1, 1, 1.4],
    "difference": [0.4, 0.8, 0.4, 0.8, np.sqrt(2) - 0.6],
    "cylinder": [INF, INF, INF, INF, 3],
    "hull": [3, 1, 1, 1, 3],
}


def every_kind_of_set():
    rng = np.random.default_rng(0)
    P = ps.Polytope(rng.normal(size=(20, 3)), rng.random(20) + 0.1)
    V = ps.Polytope.from_vertices(rng.normal(size=(9, 3)))
    E = rng.normal(size=(3, 3)) @ ps.Ellipsoid(np.diag([1, 1e-20, 3]), rng.normal(size=3))
    Z = ps.Zonotope(rng.normal(size=(5, 3)), rng.normal(size=3))
    A = stable_matrix(3, rng, 0.5)
    return {
        "rows": P,
        "flat": ps.Polytope(P.A, P.b, [[1, 1 / 3, -0.0]], [1e-3]),
        "open box": ps.Polytope.from_bounds([-INF, 0.1, -1e200], [1 / 3, INF, 1e-200]),
        "interval": box([0.1]),
        "points": V,
        "cone": ps.Polytope.from_vertices([[0.1, 0.2]], [[1, 1 / 3], [-1, -1 / 3], [0, 1]]),
        "enumerated": P.enumerate(),
        "empty": ps.Polytope.empty(3),
        "whole space": ps.Polytope.whole_space(3),
        "sum": P + A @ P + V + Z,
        "projection": P.project([2, 0]),
        "ellipsoid": E,
        "point ellipsoid": ps.Ellipsoid(np.zeros((2, 2)), [1, 2]),
        "zonotope": Z,
        "point zonotope": ps.Zonotope([], [1, 5e-324]),
        "implicit": E + P + A @ E,
        "minimal": ps.minimal_invariant_set(A, Z + E),
        "minimal in a sum": ps.minimal_invariant_set(A, V).project([0, 1]) + box([1, 2]),
        "tube": ps.invariant_polytope(A, V),
        "terminal set": ps.maximal_invariant_set(A, P) + np.ones(3),
        "slice": E.slice(0, E.center[0]),
        "2: cut": A @ ((E - E.center) & P) + Z,
        "2: difference": (ps.Ellipsoid(np.eye(3)) - 0.1 * V)
        & (ps.Ellipsoid(9 * np.eye(3)) - 0.1 * E),
        "2: hull": ps.convex_hull(E, P, ps.minimal_invariant_set(A, Z)),
        "2: cylinder": E.project([0, 1]).preimage(A[:2]),
    }


SETS = every_kind_of_set()


def arrays_of(S):
    names = ("A", "b", "A_eq", "b_eq", "vertices", "rays", "center", "shape", "generators")
    return [getattr(S, name) for name in names if hasattr(type(S), name)]


def edited(sample, old, new, folder):
    text = (SAMPLES / f"v{1 + (sample in VERSION_2)}_{sample}.json").read_text()
    assert old in text
    (folder / "bad.json").write_text(text.replace(old, new, 1))
    return folder / "bad.json"


def written(definition, folder, kind="Polytope", **more):
    document = {"format": "polysets", "version": 1, "type": kind, "definition": definition, **more}
    (folder / "set.json").write_text(json.dumps(document))
    return folder / "set.json"


@pytest.mark.parametrize("name", VERSION_1)
def test_version_1_files_still_open(name):
    S, (kind, expected) = ps.load(SAMPLES / f"v1_{name}.json"), VERSION_1[name]
    directions = np.array([[1, 0], [0, 1], [-1, 0], [0, -1], [1, 1]]) @ np.eye(2, S.dim)
    assert type(S) is kind
    np.testing.assert_allclose(S.support(directions), expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("name", VERSION_2)
def test_version_2_files_still_open(name):
    S = ps.load(SAMPLES / f"v2_{name}.json")
    assert type(S) is ps.ImplicitSet
    values = S.support([[1, 0], [0, 1], [-1, 0], [0, -1], [1, 1]])
    np.testing.assert_allclose(values, VERSION_2[name], rtol=1e-9)


@pytest.mark.parametrize("name", VERSION_1)
def test_a_version_1_file_is_written_again_byte_for_byte(name, tmp_path):
    ps.save(ps.load(SAMPLES / f"v1_{name}.json"), tmp_path / "a.json")
    assert (tmp_path / "a.json").read_text() == (SAMPLES / f"v1_{name}.json").read_text()


@pytest.mark.parametrize("name", SETS)
def test_only_sets_that_need_it_get_version_2_and_none_is_listed(name, tmp_path):
    # A tube's own rows are its definition, and are made on first use.
    SETS["tube"].lifted()
    with ps.size_limit(1):
        ps.save(SETS[name], tmp_path / "a.json")
    assert json.loads((tmp_path / "a.json").read_text())["version"] == 1 + name.startswith("2:")


def test_a_set_too_deep_to_be_read_is_not_written(tmp_path):
    S, tip = ps.Ellipsoid(1), ps.Polytope.from_vertices([1])
    for _ in range(49):
        S = 0.5 * ps.convex_hull(S, tip)
    ps.save(S, tmp_path / "a.json")
    with pytest.raises(ps.UnsupportedError, match="more than 100 deep"):
        ps.save(0.5 * ps.convex_hull(S, tip), tmp_path / "a.json")
    assert ps.load(tmp_path / "a.json").support(1) == 0.5


def test_a_version_1_equality_keeps_its_value():
    P = ps.load(SAMPLES / "v1_inequalities.json")
    assert (P.A_eq.tolist(), P.b_eq.tolist()) == ([[0, 0, 1]], [0.1])


@pytest.mark.parametrize("name", SETS)
def test_the_round_trip_is_exact_and_standard_json(name, tmp_path):
    S, first, second = SETS[name], tmp_path / "a.json", tmp_path / "b.json"
    ps.save(S, first)
    json.loads(first.read_text(), parse_constant=pytest.fail)
    T = ps.load(first)
    ps.save(T, second)
    assert type(T) is type(S)
    assert first.read_bytes() == second.read_bytes()
    directions = np.random.default_rng(1).normal(size=(10, S.dim))
    np.testing.assert_allclose(T.support(directions), S.support(directions), rtol=1e-14)
    if name not in ("sum", "projection", "tube", "terminal set"):
        assert [x.tobytes() for x in arrays_of(T)] == [x.tobytes() for x in arrays_of(S)]


@pytest.mark.parametrize("name", SETS)
def test_sets_pickle_and_stay_read_only(name):
    S = SETS[name]
    before = arrays_of(S)
    T = pickle.loads(pickle.dumps(S))
    directions = np.random.default_rng(1).normal(size=(10, S.dim))
    np.testing.assert_allclose(T.support(directions), S.support(directions), rtol=1e-14)
    for array, original in zip(arrays_of(T), before, strict=True):
        np.testing.assert_array_equal(array, original)
        assert not array.flags.writeable


def test_saving_enumerates_nothing_and_writes_a_shared_base_once(tmp_path):
    rng = np.random.default_rng(2)
    P = ps.Polytope(rng.normal(size=(100, 12)), np.ones(100))
    S = sum(rng.normal(size=(12, 12)) @ P for _ in range(5))
    with ps.size_limit(10):
        ps.save(S, tmp_path / "sum.json")
        T = ps.load(tmp_path / "sum.json")
    assert len(json.loads((tmp_path / "sum.json").read_text())["bases"]) == 1
    assert T == S


def test_optional_members_may_be_left_out(tmp_path):
    P = ps.load(written({"form": "inequalities", "dim": 1, "A": [[2]], "b": [1]}, tmp_path))
    assert P.support([[1], [-1]]).tolist() == [0.5, INF]
    E = ps.load(written({"center": [1], "shape": [[4]]}, tmp_path, "Ellipsoid", comment="mine"))
    assert E.support([1]) == 3
    B = ps.load(written({"form": "box", "dim": 1, "lower": [None], "upper": [2]}, tmp_path))
    assert B.support([[1], [-1]]).tolist() == [2, INF]


def test_edited_rows_outrank_the_stored_vertices(tmp_path):
    P = ps.load(edited("enumerated", '"b": [0.0, 0.0, 2.0]', '"b": [0.0, 0.0, 5.0]', tmp_path))
    assert P.vertices.max() == pytest.approx(5)


@pytest.mark.parametrize(
    ("sample", "old", "new", "line", "cause"),
    [
        ("points", '"version": 1', '"version": 3', 3, "Upgrade polysets"),
        ("points", '"version": 1', '"version": true', 3, "whole number"),
        ("points", '"format": "polysets",', "", 1, "did not write"),
        ("points", '"Polytope"', '"os.system"', 4, '"Polytope" or'),
        ("points", "[1.0, 2.0]", "[1.0 2.0]", 10, "not JSON"),
        ("points", "[1.0, 2.0]", "[1.0]", 10, r"points\[1\] must have 2 entries, not 1"),
        ("points", "[1.0, 2.0]", "[1.0, NaN]", 10, "finite number, not NaN"),
        ("points", "[1.0, 2.0]", "[1.0, 1e999999999]", 10, "finite number"),
        ("points", "[1.0, 2.0]", "[1.0, null]", 10, "finite number, not null"),
        ("points", "[1.0, 2.0]", '[1.0, "2"]', 10, "finite number"),
        ("points", "[1.0, 2.0]", "[1.0, true]", 10, "finite number"),
        ("points", '"rays"', '"ray"', 12, "not known here"),
        ("points", '"rays"', '"points"', 5, '"points" twice'),
        ("inequalities", '"A_eq"', '"Aeq"', 14, "not known here"),
        ("inequalities", "[0.0, 0.0, 4.0]", "[0.0, 4.0]", 13, "must have 3 entries"),
        ("ellipsoid", "[4.0, 0.0]", "[9.0, 0.0]", 11, "not the shape"),
        ("series", "[0.5, 0.0]", "[1.5, 0.0]", 8, "gives no series"),
        ("series", '"base": 0', '"base": 2', 38, "must be below 2"),
        ("series", '"ImplicitSet"', '"Polytope"', 4, "ImplicitSet"),
        ("section", '"ImplicitSet"', '"Polytope"', 4, "ImplicitSet"),
        ("section", '"version": 2', '"version": 1', 6, 'needs "version": 2'),
        ("section", '"added": 0', '"add": 0', 10, "not known here"),
        ("section", '"added": 0', '"added": 9', 10, "must be below"),
        ("cylinder", '"base": 2', '"base": 9', 11, "must be below"),
        ("hull", "[1, 2]", "[]", 8, "at least one entry"),
    ],
)
def test_a_malformed_file_names_itself_the_line_and_the_cause(
    sample, old, new, line, cause, tmp_path
):
    with pytest.raises(ps.FileFormatError, match=rf"bad\.json, line {line}: .*{cause}") as caught:
        ps.load(edited(sample, old, new, tmp_path))
    assert pickle.loads(pickle.dumps(caught.value)).line == line


def doubling(levels):
    term = {"matrix": [[1]]}
    sums = [
        {"form": "sum", "dim": 1, "offset": [0], "terms": [{**term, "base": k}] * 10}
        for k in range(levels + 1)
    ]
    return {"definition": sums.pop(), "bases": [{"form": "ball", "dim": 1}, *sums]}


@pytest.mark.parametrize(
    "members",
    [
        {"definition": {"form": "inequalities", "dim": 10**9, "A": [], "b": []}},
        {"definition": {"form": "inequalities", "dim": 1e300, "A": [], "b": [], "A_eq": [[1]]}},
        {"definition": {"form": "points", "dim": 10**12, "points": [[1]]}},
        {"definition": {"form": "ball", "dim": 10**9}},
        doubling(12),
        doubling(300),
    ],
)
def test_sizes_that_the_data_do_not_bear_out_allocate_nothing(members, tmp_path):
    path = written(folder=tmp_path, kind="ImplicitSet", **members)
    tracemalloc.start()
    try:
        with pytest.raises(ps.FileFormatError, match="line 1"):
            ps.load(path)
        assert tracemalloc.get_traced_memory()[1] < 1e7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "text", ["", "[]", "7", "[" * 10**6, '{"a":' * 10**5, "9" * 10**6], ids=len
)
def test_text_that_is_no_set_is_refused_quickly(text, tmp_path):
    (tmp_path / "bad.json").write_text(text)
    start = time.process_time()
    with pytest.raises(ps.FileFormatError, match="line 1"):
        ps.load(tmp_path / "bad.json")
    assert time.process_time() - start < 1


def test_a_loaded_terminal_set_shows_its_facets_and_keeps_all_its_rows(tmp_path):
    X = ps.Polytope([[1, 0], [0, 1], [-1, 0], [0, -1], [1, 1]], [1, 2, 3, 4, 50])
    S = ps.maximal_invariant_set([[0.9, 0.5], [0, 0.8]], X)
    ps.save(S, tmp_path / "terminal.json")
    loaded = ps.load(tmp_path / "terminal.json")
    assert json.loads((tmp_path / "terminal.json").read_text())["version"] == 1
    assert np.array_equal(loaded.lifted()[0], S.lifted()[0])
    assert len(loaded.b) == len(loaded.vertices) < len(S.lifted()[1])
