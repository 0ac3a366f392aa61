"""What every reader needs: the text of a file, the error for a bad one, and limits on its word."""

from __future__ import annotations

import codecs

from polysets.errors import ArgumentError
from polysets.kernels.limits import current_limit

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# A variable of a binary file may unpack to this many bytes for each unit of the size limit.
_BYTES_PER_ITEM = 100

# A dimension with no data behind it may be this share of the limit, as its square is allocated.
_DIM_SHARE = 0.01


class FileFormatError(ArgumentError):
    """A file does not hold a set in its format. `line` counts from 1, and is None if binary."""

    def __init__(self, cause: str, line: int | None = None, path: str | None = None) -> None:
        super().__init__(cause, line, path)
        self.cause, self.line, self.path = cause, line, path

    def __str__(self) -> str:
        place = ", ".join(filter(None, [self.path, f"line {self.line}" if self.line else None]))
        return f"{place}: {self.cause}" if place else self.cause


def decoded(data: bytes) -> str:
    """The text, with every line ending in a line feed.

    Only comments can hold anything but ASCII, so bytes of an unknown code page are just replaced.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None:
        encoding = {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(0), "utf-8")
    text = data.decode(encoding, errors="replace").lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def require_plausible_dim(dim: float, line: int | None = None) -> None:
    """Refuse a huge dimension that a file declares with no row of numbers to show for it."""
    limit = _DIM_SHARE * current_limit()
    if dim > limit:
        raise FileFormatError(
            f"The dimension is given as {dim:.6g} with no data of that size, past the limit of "
            f"{limit:.6g}. If that is meant, raise the limit with polysets.size_limit.",
            line,
        )


def require_real_matrix(name: str, shape: tuple[int, ...], *, is_real: bool) -> None:
    """Refuse a variable of a binary file that is anything else."""
    if not is_real:
        raise FileFormatError(f"{name} must be a matrix of real numbers.")
    if len(shape) != 2:
        raise FileFormatError(f"{name} must be a matrix, but its size is {shape}.")
    if 0 in shape:
        require_plausible_dim(max(shape))


def has_room(size: float) -> bool:
    """Whether this many bytes may be unpacked."""
    return size <= _BYTES_PER_ITEM * current_limit()


def require_room(name: str, size: float) -> None:
    """Refuse a variable that would unpack to more bytes than the limit allows."""
    if not has_room(size):
        raise FileFormatError(
            f"{name} would unpack to {min(size, 1e300):.3g} bytes, past the limit of "
            f"{_BYTES_PER_ITEM * current_limit():.3g}. Save the set on its own, or raise the limit "
            "with polysets.size_limit."
        )


def damaged(cause: str) -> FileFormatError:
    """The error for a binary file that contradicts itself."""
    return FileFormatError(f"The file is damaged: {cause}.")
