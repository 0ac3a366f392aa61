"""Artists for the plane. Each cuts its set to the view anew whenever the view has changed."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from polysets.kernels.arrays import Array
from polysets.plotting.outline import Outline
from polysets.plotting.style import Style, for_area, for_line

# Sets are cut this share outside the view, where the axes hide the cut.
_OVERHANG = 0.1

# A bounded set is left whole until it is this many views wide, and would overflow the renderer.
_WHOLE = 100

# On logarithmic axes an edge gets points at these shares of the way from each end, unless the
# polygon has so many edges that each is too short to bend.
_BENDS, _MANY_EDGES = np.geomspace(1e-9, 0.5, 200), 1000


class Area(PathPatch):
    """A patch whose closed rings are a function of the window."""

    def __init__(self, rings: Callable[[Array], list[Array]], **style: Any) -> None:
        super().__init__(Path(np.zeros((0, 2))), **style)
        self._rings, self._window = rings, np.zeros(0)

    def get_path(self) -> Path:
        """The path for the present view."""
        ax = self.axes
        if isinstance(ax, Axes) and not np.array_equal(window := _window(ax), self._window):
            self._window = window
            rings = [_bent(np.vstack([ring, ring[:1]]), ax) for ring in self._rings(window)]
            paths = [Path(ring, closed=True) for ring in rings if len(ring)]
            self._path = Path.make_compound_path(*paths)
        return self._path


class Stroke(Line2D):
    """A point, segment, ray or line."""

    def __init__(self, outline: Outline, **style: Any) -> None:
        super().__init__(*outline.points.T, **style)
        self._outline, self._window = outline, np.zeros(0)

    def draw(self, renderer: Any) -> None:
        """Draw the part in the present view."""
        ax = self.axes
        if isinstance(ax, Axes) and not np.array_equal(window := _window(ax), self._window):
            self._window = window
            ends = _corners(self._outline, window)
            self.set_data(*(ends if self.get_marker() != "None" else _bent(ends, ax)).T)
        super().draw(renderer)


class Interval(Stroke):
    """A 1-D set, on a row of its own."""


def draw_set(ax: Axes, outline: Outline, style: Style) -> None:
    """Add a set of the plane."""
    if outline.affine_dim in (0, 1):
        marker = {} if outline.affine_dim else {"marker": "o", "linestyle": "none"}
        ax.add_artist(Stroke(outline, **{**marker, **for_line(style)}))
    else:
        ax.add_artist(Area(partial(_boundary, outline), **for_area(style)))
    _show(ax, outline)


def draw_interval(ax: Axes, outline: Outline, style: Style) -> None:
    """Add a set of the line below the earlier ones, with a dot at each end that it has."""
    row = -sum(isinstance(line, Interval) for line in ax.lines)
    placed = outline.at_height(row)
    ax.add_artist(Interval(placed, **{"marker": "o", **for_line(style)}))
    ax.update_datalim([(0, row - 0.5), (0, row + 0.5)], updatex=False)
    if not row:
        ax.set_yticks([])
    _show(ax, placed)


def draw_between(ax: Axes, outer: Outline, inner: Outline, style: Style) -> None:
    """Add the part of `outer` that `inner` does not cover."""
    ax.add_artist(Area(partial(_difference, outer, inner), **for_area(style)))
    _show(ax, outer)
    if len(outer.rays):
        _show(ax, inner)


def _show(ax: Axes, outline: Outline) -> None:
    """Let autoscaling see the outline's landmarks."""
    box = outline.landmarks()
    known = ~np.isnan(box[0])
    ax.update_datalim(np.nan_to_num(box), updatex=bool(known[0]), updatey=bool(known[1]))
    ax.autoscale_view()
    if not len(outline.rays):
        return
    # A lone apex gives no scale. This view lasts only until something else is drawn.
    for (low, high), automatic, set_limits in (
        (ax.dataLim.intervalx, ax.get_autoscalex_on() and ax.get_xscale() == "linear", ax.set_xlim),
        (ax.dataLim.intervaly, ax.get_autoscaley_on() and ax.get_yscale() == "linear", ax.set_ylim),
    ):
        if automatic and not low < high:
            middle = low if low == high else 0.0
            set_limits(middle - (abs(middle) or 1), middle + (abs(middle) or 1), auto=None)


def _window(ax: Axes) -> Array:
    view = ax.transScale.transform(ax.viewLim.get_points())
    wider = view + _OVERHANG * (view - view[::-1])
    return np.sort(ax.transScale.inverted().transform(wider), axis=0)


def _bent(chain: Array, ax: Axes) -> Array:
    """On logarithmic axes a straight edge is a curve, which needs points along it."""
    if ax.get_xscale() == ax.get_yscale() == "linear" or not 1 < len(chain) < _MANY_EDGES:
        return chain
    shares = np.concatenate([[0.0], _BENDS, 1 - _BENDS[::-1]])[:, None]
    steps = chain[:-1, None] + shares * np.diff(chain, axis=0)[:, None]
    return np.vstack([steps.reshape(-1, 2), chain[-1:]])


def _corners(outline: Outline, window: Array) -> Array:
    near = np.abs(outline.points - window[0]) <= _WHOLE * (window[1] - window[0])
    return outline.points if near.all() and not len(outline.rays) else outline.within(window)


def _boundary(outline: Outline, window: Array) -> list[Array]:
    return [_corners(outline, window)]


def _difference(outer: Outline, inner: Outline, window: Array) -> list[Array]:
    import shapely
    from shapely.geometry.polygon import orient

    low, size = window[0], window[1] - window[0]
    around, hole = (
        shapely.multipoints((_corners(outline, window) - low) / size).convex_hull
        if len(outline.points)
        else shapely.Polygon()
        for outline in (outer, inner)
    )
    if not around.area:
        return []
    pieces = shapely.get_parts(around.difference(hole) if hole.area else around)
    # Matplotlib leaves a ring unfilled if it runs against the one around it.
    rings = shapely.get_rings([orient(piece) for piece in pieces if piece.area] or None)
    return [low + size * shapely.get_coordinates(ring)[:-1] for ring in rings]
