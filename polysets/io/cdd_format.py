"""cddlib's text files: `.ine` rows `b -A` for `A x <= b`, and `.ext` rows `1 vertex` or `0 ray`."""

from __future__ import annotations

import difflib
import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from polysets.io import cdd_numbers
from polysets.io.reading import FileFormatError, require_plausible_dim
from polysets.kernels.arrays import Array
from polysets.sets.polytope import Polytope

_COUNT = re.compile(r"\d{1,18}", re.ASCII)
_REPRESENTATION = re.compile(r"([hv])\W?_?representation\b")

# The last two are older names that cddlib still reads.
_LINEARITY = ("linearity", "equality", "partial_enum")

# What lrs writes between the rows under its options printcobasis, incidence and printslack.
_LRS_NOTE = re.compile(r"[VF]#\d|slack ineq:")

# What lrs writes under the options that make it list only some of the rows.
_LRS_STOP = re.compile(
    r"^\*(Tree truncated|Maximum number of output|(Lower|Upper) bound on objective"
    r"|maxcobases|mindepth|countonly|restart V#).*",
    re.MULTILINE,
)

_SHIFT = re.compile(r"^\* row (\d{1,18}) is written times 2\^(-?\d{1,4})$", re.MULTILINE)

# A word this like a keyword is taken for a misspelling of it, and not for a title.
_MISSPELT = 0.8


class Line(NamedTuple):
    """The words of a line that is neither blank nor a comment."""

    number: int
    words: list[str]

    @property
    def keyword(self) -> str:
        """The first word, in lower case."""
        return self.words[0].lower()


def write(P: Polytope, *, vertices: bool) -> str:
    """The file's text, in integers and fractions that bring back the same floats."""
    if vertices:
        kinds = np.repeat([1.0, 0.0], [len(P.vertices), len(P.rays)])
        table, linear = np.column_stack([kinds, np.vstack([P.vertices, P.rays])]), range(0)
    else:
        table = np.column_stack([np.append(P.b, P.b_eq), -np.vstack([P.A, P.A_eq])])
        linear = range(len(P.b) + 1, len(table) + 1)
        # lrs takes no file without rows, and 0 <= 1 changes nothing.
        table = table if len(table) else np.eye(1, P.dim + 1)
    shifts = cdd_numbers.fitting_shifts(table) * ~(vertices & (table[:, 0] == 1))
    table = np.ldexp(table, shifts[:, None])
    notes = [f"* row {k + 1} is written times 2^{shifts[k]}" for k in np.flatnonzero(shifts)]
    if not cdd_numbers.fits_longs(table):
        notes.append("* some numbers overflow a C long, so read this file in exact arithmetic")
    lines = [
        *notes,
        f"{'V' if vertices else 'H'}-representation",
        *([f"linearity {len(linear)} {' '.join(map(str, linear))}"] if linear else []),
        "begin",
        f" {len(table)} {P.dim + 1} {'integer' if (table == table.round()).all() else 'rational'}",
        *(" " + " ".join(map(cdd_numbers.written, row)) for row in table.tolist()),
        "end\n",
    ]
    return "\n".join(lines)


def read(text: str, *, vertices: bool) -> Polytope:
    """The file's polytope. `vertices` is the representation to assume if the file names none."""
    before, body, after = _sections(text)
    vertices = _lists_vertices(before + after, vertices)
    table, starts = _table(body, vertices)
    if _is_starred_header(body[0].words):
        _refuse_a_partial_list(text)
        # For an empty set, lrs still lists as linearities the rows that it meant to write.
        if vertices and not len(table):
            return Polytope.empty(table.shape[1] - 1)
    _undo_shifts(table, text, vertices)
    is_linear = np.zeros(len(table), dtype=bool)
    for line in before + after:
        if line.keyword in _LINEARITY:
            is_linear[_linear_rows(line, len(table))] = True
        else:
            _refuse_lost_meaning(line)
    if not vertices:
        A, b = 0.0 - table[:, 1:], table[:, 0]
        return Polytope(A[~is_linear], b[~is_linear], A[is_linear], b[is_linear])
    kinds, rows = table[:, 0], table[:, 1:]
    for wrong, cause in (
        ((kinds != 0) & (kinds != 1), "A row must start with 1 for a vertex or 0 for a ray."),
        (is_linear & (kinds == 1), "linearity lists this vertex, but only a ray can be a line."),
    ):
        if wrong.any():
            raise FileFormatError(cause, starts[wrong.argmax()])
    points, rays = rows[kinds == 1], np.vstack([rows[kinds == 0], 0.0 - rows[is_linear]])
    if len(rays) and not len(points):
        points = np.zeros((1, rows.shape[1]))
    return Polytope.from_vertices(points, rays)


def _sections(text: str) -> tuple[list[Line], list[Line], list[Line]]:
    """The lines before `begin`, those from the header to `end`, and those after."""
    lines = []
    for number, content in enumerate(text.replace("\u2212", "-").split("\n"), start=1):
        words = content.split()
        if len(words) == 4 and words[0].lower() == "begin" and words[2].isdigit():
            lines += [Line(number, words[:1]), Line(number, words[1:])]
        # lrs writes stars for a number of rows that it does not know yet.
        elif words and (not _is_comment(content.strip()) or _is_starred_header(words)):
            lines.append(Line(number, words))
    last = text.rstrip().count("\n") + 1
    begins = [k for k, line in enumerate(lines) if line.keyword == "begin" and not line.words[1:]]
    if not begins:
        cause = "The file ends with no line 'begin', so it is no cdd file."
        if "No feasible solution" in text:
            cause = "lrs found the set empty, and wrote no dimension. Use Polytope.empty(dim)."
        raise FileFormatError(cause, last)
    # On an overflow lrs starts again in wider arithmetic, and leaves its first opening unclosed.
    for first, second in pairwise(begins):
        is_closed = any(line.keyword == "end" for line in lines[first:second])
        if is_closed or not _is_starred_header(lines[first + 1].words):
            raise FileFormatError(
                "This is a second 'begin'. Keep one set in each file.", lines[second].number
            )
    start = begins[-1]
    stop = next((k for k in range(start, len(lines)) if lines[k].keyword == "end"), None)
    if stop is None:
        raise FileFormatError("The file stops with no line 'end'. Was it cut short?", last)
    if lines[stop].words[1:] and lines[stop].words[1][0] not in "*#%":
        lines.insert(stop + 1, Line(lines[stop].number, lines[stop].words[1:]))
    return lines[:start], lines[start + 1 : stop + 1], lines[stop + 1 :]


def _is_comment(content: str) -> bool:
    return content[0] in "*#%" or bool(_LRS_NOTE.match(content))


def _refuse_a_partial_list(text: str) -> None:
    if stop := _LRS_STOP.search(text):
        raise FileFormatError(
            f"lrs may have listed only a part of the set: {stop[0].strip()!r:.60}. "
            "Run it again without the option that limits its output.",
            text.count("\n", 0, stop.start()) + 1,
        )


def _undo_shifts(table: Array, text: str, vertices: bool) -> None:
    """Give rows the length that they were saved with. Either length gives the same set."""
    for row, shift in _SHIFT.findall(text):
        k = int(row) - 1
        if 0 <= k < len(table) and not (vertices and table[k, 0]):
            with np.errstate(all="ignore"):
                given = np.ldexp(table[k], -int(shift))
                if (np.ldexp(given, int(shift)) == table[k]).all():
                    table[k] = given


def _is_starred_header(words: list[str]) -> bool:
    return len(words) == 3 and words[0] == "*****" and words[1].isdigit()


def _table(body: list[Line], vertices: bool) -> tuple[Array, list[int]]:
    """The numbers, and the line on which each row starts. Only what the file holds is allocated."""
    header, lines, end = body[0], body[1:-1], body[-1]
    count, width = _header(header)
    values = [cdd_numbers.parsed(word, line.number) for line in lines for word in line.words]
    count = len(values) // width if count is None else count
    ragged = next((line for line in lines if len(line.words) != width), None)
    # A row may run over several lines, but with one line for each, they must all be whole.
    if ragged and (len(values) != count * width or len(lines) == count):
        raise FileFormatError(
            f"This row has {len(ragged.words)} numbers, but the header on line {header.number} "
            f"promises {count} rows of {width}.",
            ragged.number,
        )
    if len(values) != count * width:
        raise FileFormatError(
            f"The header on line {header.number} promises {count} rows, "
            f"but there are {len(lines)}.",
            lines[count].number if count < len(lines) else end.number,
        )
    if not count:
        require_plausible_dim(width - 1, header.number)
    starts = [line.number for line in lines for _ in line.words][::width]
    rows = (values[start : start + width] for start in range(0, len(values), width))
    table = [
        cdd_numbers.as_floats(row, line, may_scale=not (vertices and row[0]))
        for row, line in zip(rows, starts, strict=True)
    ]
    return np.array(table).reshape(count, width), starts


def _header(line: Line) -> tuple[int | None, int]:
    words = line.words
    if (
        len(words) != 3
        or not (_COUNT.fullmatch(words[0]) or _is_starred_header(words))
        or not _COUNT.fullmatch(words[1])
        or words[2].lower() not in ("integer", "rational", "real")
    ):
        raise FileFormatError(
            "After 'begin' come the number of rows, the number of columns, and integer, rational "
            f"or real, as in '4 3 real', not {' '.join(words)!r:.60}.",
            line.number,
        )
    if int(words[1]) < 2:
        raise FileFormatError("A row needs at least 2 columns: one more than axes.", line.number)
    return (None if _is_starred_header(words) else int(words[0])), int(words[1])


def _lists_vertices(lines: list[Line], default: bool) -> bool:
    named = None
    for line in lines:
        if match := _REPRESENTATION.match(" ".join(line.words[:2]).lower()):
            if named not in (None, match[1]):
                raise FileFormatError("The file names both representations.", line.number)
            named = match[1]
        # Files from before those two keywords mark a list of points by this option.
        default |= line.words == ["hull"]
    return default if named is None else named == "v"


def _linear_rows(line: Line, count: int) -> list[int]:
    numbers = [int(word) for word in line.words[1:] if _COUNT.fullmatch(word)]
    if not numbers or not len(numbers) == len(line.words) - 1 == numbers[0] + 1:
        raise FileFormatError(
            f"{line.keyword} takes a count and that many row numbers, as in 'linearity 2 1 4'.",
            line.number,
        )
    for row in numbers[1:]:
        if not 1 <= row <= count:
            raise FileFormatError(
                f"{line.keyword} lists row {row}, but the rows count from 1 to {count}.",
                line.number,
            )
    return [row - 1 for row in numbers[1:]]


def _refuse_lost_meaning(line: Line) -> None:
    """Titles and options are skipped, except where that would give another set than was meant."""
    if line.keyword == "nonnegative" and len(line.words) == 1:
        cause = "lrs reads 'nonnegative' as x >= 0 and cddlib skips it. Write those rows out."
    elif re.search(r" linearity \d", " ".join(line.words).lower()):
        cause = "linearity must start a line of its own. If this is a comment, start it with *."
    elif all(cdd_numbers.DECIMAL.fullmatch(word) for word in line.words[1:] or ["none"]) and (
        difflib.get_close_matches(line.keyword[:20], _LINEARITY[:2], cutoff=_MISSPELT)
    ):
        cause = f"{line.words[0]!r:.40} is no keyword. Write 'linearity', or start the line with *."
    else:
        return
    raise FileFormatError(cause, line.number)
