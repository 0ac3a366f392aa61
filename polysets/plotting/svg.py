"""The small picture that a notebook shows for a 2-D set. It needs no Matplotlib."""

from typing import TYPE_CHECKING

import numpy as np

from polysets.kernels.arrays import Array
from polysets.plotting.outline import Outline, traced

if TYPE_CHECKING:
    from polysets.sets.convex_set import ConvexSet

# The frame's place and side in pixels, and the share of the set's width that is under half of one.
_LEFT, _TOP, _SIDE = 76, 6, 150
_ERROR = 3e-3
_COLOR = "#1f77b4"

# The view extends this share past the set, and an unbounded one is cut as far past the view.
_MARGIN = 0.1


def thumbnail(S: "ConvexSet") -> str | None:
    """An SVG picture of a 2-D set with the range of each axis, or None if there is none to give."""
    try:
        if S.dim != 2:
            return None
        parts = [_text(_SIDE / 2, _SIDE / 2, "empty", "middle")] if S.is_empty else _picture(S)
    except Exception:  # Showing a value must not fail: the notebook falls back on its repr.
        return None
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_LEFT + _SIDE + 40}" '
        f'height="{_TOP + _SIDE + 30}" font-family="sans-serif" font-size="10">'
        f"<title>{S!r}</title>{''.join(parts)}"
        f'<rect x="{_LEFT}" y="{_TOP}" width="{_SIDE}" height="{_SIDE}" fill="none" '
        'stroke="gray" stroke-width="0.5"/></svg>'
    )


def _picture(S: "ConvexSet") -> list[str]:
    outline = traced(S, _ERROR)
    box = np.nan_to_num(outline.landmarks())
    size = box[1] - box[0]
    margin = np.where(size > 0, _MARGIN * size, np.where(box[0] == 0, 1.0, np.abs(box[0])))
    view = np.array([box[0] - margin, box[1] + margin])
    marks = np.where(size > 0, box, view)
    x, y = _pixels(marks, view).T
    labels = [_labels(*ends) for ends in marks.T]
    return [
        f'<svg x="{_LEFT}" y="{_TOP}" width="{_SIDE}" height="{_SIDE}">',
        _shape(outline, view),
        "</svg>",
        *(_text(x[k], _SIDE + 13, labels[0][k], "middle") for k in range(2)),
        *(_text(-4, y[k] + 3, labels[1][k], "end") for k in range(2)),
    ]


def _shape(outline: Outline, view: Array) -> str:
    """The set, cut outside the frame so that the cut does not show."""
    corners = _pixels(outline.within(view + _MARGIN * (view - view[::-1])), view)
    if len(corners) == 1:
        return f'<circle cx="{corners[0, 0]:.1f}" cy="{corners[0, 1]:.1f}" r="3" fill="{_COLOR}"/>'
    listed = " ".join(f"{x:.1f},{y:.1f}" for x, y in corners)
    return (
        f'<polygon points="{listed}" fill="{_COLOR}" fill-opacity="0.3" stroke="{_COLOR}" '
        'stroke-width="1.5" stroke-linejoin="round"/>'
    )


def _pixels(points: Array, view: Array) -> Array:
    share = (points - view[0]) / (view[1] - view[0])
    return np.column_stack([_SIDE * share[:, 0], _SIDE * (1 - share[:, 1])])


def _labels(low: float, high: float) -> list[str]:
    """Both ends, with enough digits to tell the distance between them."""
    digits = 3 + max(0, int(np.log10(max(abs(low), abs(high)) / (high - low))))
    return [f"{end + 0.0:.{digits}g}" for end in (low, high)]


def _text(x: float, y: float, text: str, anchor: str) -> str:
    place = f'x="{_LEFT + x:.1f}" y="{_TOP + y:.1f}"'
    return f'<text {place} text-anchor="{anchor}" fill="gray">{text}</text>'
