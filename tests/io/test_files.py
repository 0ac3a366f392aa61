import os
from pathlib import Path

import numpy as np
import pytest
from cases import box

import polysets as ps


@pytest.mark.parametrize("suffix", [".json", ".ine", ".EXT"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends_read_the_same(suffix, newline, encoding, tmp_path):
    path = tmp_path / f"set{suffix}"
    ps.save(box([1, 0.1]), path)
    path.write_bytes(path.read_text().replace("\n", newline).encode(encoding))
    assert ps.load(str(path)).support(np.eye(2)).tolist() == [1, 0.1]


def test_a_comment_in_a_legacy_code_page_is_harmless(tmp_path):
    (tmp_path / "set.ine").write_bytes(b"* Z\xfcrich\x85 begin\nbegin\n1 2 real\n3 -1\nend")
    assert ps.load(tmp_path / "set.ine").support([1]) == 3


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_write_leaves_the_old_file_whole(step, tmp_path, monkeypatch):
    path = tmp_path / "set.json"
    ps.save(box([1]), path)
    old = path.read_bytes()

    def full_disk(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, step, full_disk)
    with pytest.raises(OSError, match=r"No space.*set\.json"):
        ps.save(box([2]), path)
    assert path.read_bytes() == old
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("S", "error"), [(box([1] * 40), ps.TooLargeError), (ps.Ellipsoid(1), ps.UnsupportedError)]
)
def test_a_set_that_the_format_cannot_hold_leaves_the_old_file_whole(S, error, tmp_path):
    (tmp_path / "set.ext").write_text("old")
    with pytest.raises(error):
        ps.save(S, tmp_path / "set.ext")
    assert (tmp_path / "set.ext").read_text() == "old"


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")
def test_saving_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "set.json", tmp_path / "link.json"
    ps.save(box([1]), target)
    target.chmod(0o640)
    link.symlink_to(target)
    ps.save(box([2]), link)
    assert link.is_symlink()
    assert target.stat().st_mode & 0o777 == 0o640
    assert ps.load(target).support([1]) == 2


def test_mistaken_arguments_are_named(tmp_path):
    with pytest.raises(ps.ArgumentError, match=r"\.json, \.ine, \.ext, \.mat"):
        ps.load(tmp_path / "set.pkl")
    with pytest.raises(ps.ArgumentError, match="first argument of save must be a set"):
        ps.save("set.json", box([1]))
    with pytest.raises(FileNotFoundError, match=r"set\.json"):
        ps.save(box([1]), tmp_path / "missing" / "set.json")


FIRST_RELEASE = {
    "flat": ps.Polytope(-np.eye(3), [0, 1e-7, 0.5], [[1, 2, 1 / 3]], [0.1]),
    "wedge": ps.Polytope.from_vertices([[0.1, 2], [-3, 1 / 3]], [[0, 1]]),
    "empty": ps.Polytope.empty(2),
    "whole_space": ps.Polytope.whole_space(2),
}


@pytest.mark.parametrize("suffix", [".ine", ".ext", ".mat"])
@pytest.mark.parametrize("name", FIRST_RELEASE)
def test_files_of_the_first_release_open_whole(name, suffix):
    sample = Path(__file__).parents[1] / "data" / "formats" / f"v1_{name}{suffix}"
    assert ps.load(sample) == FIRST_RELEASE[name]
