"""`save` and `load`, which choose a format by the file's suffix."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
from pathlib import Path

from polysets.errors import ArgumentError
from polysets.io import cdd_format, json_format, mat_format, mat_workspace
from polysets.io.reading import FileFormatError, decoded
from polysets.sets.algebra import as_polytope, as_set
from polysets.sets.convex_set import ConvexSet

_SUFFIXES = (".json", ".ine", ".ext", ".mat")


def save(S: ConvexSet, path: str | os.PathLike[str]) -> None:
    """Write a set to a file. If anything fails, an earlier file of that name stays whole.

    ======= ================================================================================
    `.json` any set, bit for bit as it is defined; nothing is enumerated
    `.ine`  a polytope's inequalities for cddlib and lrs, enumerated if need be
    `.ext`  a polytope's vertices and rays for cddlib and lrs, enumerated if need be
    `.mat`  `V` and `R` for a polytope given by points, and otherwise `A`, `b`, `Ae`, `be`
    ======= ================================================================================
    """
    as_set(S, "The first argument of save")
    file, suffix = _file_and_suffix(path)
    if suffix == ".json":
        data = json_format.write(S).encode()
    else:
        P = as_polytope(S, f"Only .json holds every type of set. A set in a {suffix} file")
        if suffix == ".mat":
            data = mat_format.write(P)
        else:
            data = cdd_format.write(P, vertices=suffix == ".ext").encode()
    _replace(file, data)


def load(path: str | os.PathLike[str], *, variable: str | None = None) -> ConvexSet:
    """Read a set from a `.json`, `.ine`, `.ext` or `.mat` file. Nothing in the file is executed.

    `variable` picks one of the sets in a `.mat` file, as MATLAB would write it: "Xf",
    "parameters.S" or "sets{2}". MPT3 objects and version 7.3 need the extra `matlab`. A malformed
    file raises `FileFormatError`, which names the file, the line and the cause.
    """
    file, suffix = _file_and_suffix(path)
    if variable is not None and suffix != ".mat":
        raise ArgumentError(f"variable is for .mat files. A {suffix} file holds one set.")
    if not isinstance(variable, str | None):
        raise ArgumentError(f"variable must be a name, not {type(variable).__name__}.")
    try:
        if suffix == ".mat":
            return mat_workspace.read(file, variable)
        data = file.read_bytes()
        if suffix == ".json":
            return json_format.read(decoded(data))
        return cdd_format.read(decoded(data), vertices=suffix == ".ext")
    except FileFormatError as error:
        raise FileFormatError(error.cause, error.line, str(file)) from None


def _file_and_suffix(path: str | os.PathLike[str]) -> tuple[Path, str]:
    if not isinstance(path, str | os.PathLike):
        raise ArgumentError(f"path must be a file name, not {type(path).__name__}.")
    file = Path(path).expanduser()
    if file.suffix.lower() not in _SUFFIXES:
        raise ArgumentError(
            f"The suffix of {file.name!r} names no format. Use one of {', '.join(_SUFFIXES)}."
        )
    return file, file.suffix.lower()


def _replace(file: Path, data: bytes) -> None:
    """Write beside the file and rename, so that a reader sees the old bytes or the new ones."""
    target = file.resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        # A rename would succeed over a file that its owner has protected.
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        with open(draft, "xb") as stream:
            if target.exists():
                shutil.copymode(target, draft)
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(file)) from None
    finally:
        if draft.exists():
            draft.unlink()
