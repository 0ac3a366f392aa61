"""Artists for three dimensions, where the axes clip nothing and each set must cut itself."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_rgba
from mpl_toolkits.mplot3d.art3d import Line3D, Line3DCollection, Poly3DCollection

from polysets.kernels.arrays import Array, Generators, unit_rows
from polysets.kernels.polyhedra.hull import MISFIT, convex_hull
from polysets.kernels.polyhedra.planar import following
from polysets.kernels.polyhedra.span import find_span
from polysets.plotting.outline import Outline
from polysets.plotting.style import Style, for_area, for_line

# The cut lies this share outside the view, so that a facet on the view's wall is still a facet.
_OVERHANG = 1e-5

# Where the view cuts a solid, the cut face is this faint. It shows which side is the inside.
_CUT_OPACITY = 0.3

_LIGHT = unit_rows(np.array([[0.2, -0.6, 0.8]]))[0]

# A face that the light only grazes is this bright.
_AMBIENT = 0.75

# A corner this near a wall of the cut lies on it. One on the view's own wall is ten times farther.
_ON_WALL = _OVERHANG / 10


class Mesh(NamedTuple):
    """Faces as cycles of corners, their brightness, which of them are cuts, and the true edges."""

    faces: list[Array]
    brightness: Array
    is_cut: Array
    edges: Array


class Solid:
    """The mesh of an outline, kept for the latest view."""

    def __init__(self, outline: Outline) -> None:
        self._outline = outline
        self._latest: tuple[Array, Mesh] | None = None

    def mesh(self, ax: Any) -> Mesh:
        """The mesh of the part in the present view."""
        window = _window(ax)
        if self._latest is None or not np.array_equal(window, self._latest[0]):
            self._latest = window, _mesh(self._outline.within(window), window)
        return self._latest[1]


class Faces(Poly3DCollection):  # type: ignore[misc]
    """The shaded faces of a solid."""

    def __init__(self, solid: Solid, color: Any, **style: Any) -> None:
        super().__init__([], facecolor=color, edgecolor="none", **style)
        self._solid, self._color = solid, color
        self._shown: Mesh | None = None

    def do_3d_projection(self) -> Any:
        """Project the part in the present view."""
        mesh = self._solid.mesh(self.axes)
        if mesh is not self._shown:
            self._shown = mesh
            colors = np.tile(self._color, (len(mesh.faces), 1))
            colors[:, :3] *= mesh.brightness[:, None]
            colors[mesh.is_cut, 3] *= _CUT_OPACITY
            self.set_verts(_padded(mesh.faces))
            self.set_facecolor(colors if len(colors) else self._color)
        return super().do_3d_projection() if mesh.faces else np.inf

    def draw(self, renderer: Any) -> None:
        """Draw, unless the set is out of view."""
        if self._shown is not None and self._shown.faces:
            super().draw(renderer)


class Edges(Line3DCollection):  # type: ignore[misc]
    """The edges of a solid, without those that the cut made."""

    def __init__(self, solid: Solid, **style: Any) -> None:
        super().__init__([], **style)
        self._solid = solid

    def do_3d_projection(self) -> Any:
        """Project the part in the present view."""
        edges = self._solid.mesh(self.axes).edges
        self.set_segments(edges)
        return super().do_3d_projection() if len(edges) else np.inf


class Stroke(Line3D):  # type: ignore[misc]
    """A point, segment, ray or line, or the legend's entry for an empty set."""

    def __init__(self, outline: Outline, **style: Any) -> None:
        super().__init__(*outline.points.T, **style)
        self.outline, self._window = outline, np.zeros(0)

    def draw(self, renderer: Any) -> None:
        """Draw the part in the present view."""
        if not np.array_equal(window := _window(self.axes), self._window):
            self._window = window
            self.set_data_3d(*self.outline.within(window).T)
        super().draw(renderer)


def draw_set(ax: Any, outline: Outline, style: Style, *, edged: bool) -> None:
    """Add a set of space. A smooth solid shows its mesh only if it is `edged` or not filled."""
    _show(ax, outline)
    if outline.affine_dim < 2:
        marker = {} if outline.affine_dim else {"marker": "o", "linestyle": "none"}
        ax.add_artist(Stroke(outline, **{**marker, **for_line(style)}))
        return
    solid, shared = Solid(outline), for_area(style)
    alpha = shared.pop("alpha", None)
    face, edge = (to_rgba(shared.pop(key), alpha) for key in ("facecolor", "edgecolor"))
    filled, hatch = shared.pop("fill", True) and face[3] > 0, shared.pop("hatch", None)
    if filled:
        ax.add_collection(Faces(solid, face, hatch=hatch, **shared), autolim=False)
        shared.pop("label", None)
    if edged or not filled or not outline.smooth or outline.affine_dim == 2:
        ax.add_collection(Edges(solid, color=edge, **shared), autolim=False)


def _show(ax: Any, outline: Outline) -> None:
    """Let autoscaling see the outline's landmarks."""
    if not len(outline.points):
        return
    drawn = [line for line in ax.lines if not isinstance(line, Stroke) or len(line.outline.points)]
    had_data = bool(drawn or ax.collections or ax.patches)
    box = outline.landmarks()
    box = np.where(np.isnan(box), _window(ax).mean(axis=0) * had_data, box)
    ax.auto_scale_xyz(*box.T, had_data=had_data)
    if len(outline.rays) and not had_data:
        # A lone apex gives no scale. This view lasts only until something else is drawn.
        for name, (low, high) in zip("xyz", box.T, strict=True):
            if low == high and getattr(ax, f"get_autoscale{name}_on")():
                reach = abs(low) or 1.0
                getattr(ax, f"set_{name}lim")(low - reach, low + reach, auto=None)


def _window(ax: Any) -> Array:
    view = np.sort(np.array([ax.get_xlim(), ax.get_ylim(), ax.get_zlim()]).T, axis=0)
    return np.asarray(view + _OVERHANG * (view - view[::-1]))


def _mesh(points: Array, window: Array) -> Mesh:
    span = find_span(Generators.of(points)) if len(points) else None
    if span is None or span.dim < 2:
        return Mesh([], np.zeros(0), np.zeros(0, dtype=bool), np.zeros((0, 2, 3)))
    hull, size = convex_hull(span.points, span.tolerance), window[1] - window[0]
    if span.dim == 2:
        cycles, brightness = [hull.corners], np.ones(1)
    else:
        corners = span.points[hull.corners]
        touches = hull.normals @ corners.T >= hull.offsets[:, None] - MISFIT * span.tolerance
        cycles = [
            hull.corners[on][_around(corners[on], normal)]
            for on, normal in zip(touches, hull.normals, strict=True)
        ]
        brightness = (
            _AMBIENT + (1 - _AMBIENT) * unit_rows(hull.normals @ span.to_round.T * size) @ _LIGHT
        )
    on_wall = (np.abs(points[:, None] - window) <= _ON_WALL * size).reshape(-1, 6)
    pairs = np.vstack([np.column_stack([cycle, following(cycle)]) for cycle in cycles])
    pairs = np.unique(np.sort(pairs, axis=1), axis=0)
    return Mesh(
        [points[cycle] for cycle in cycles],
        brightness,
        np.array([on_wall[cycle].all(axis=0).any() for cycle in cycles]),
        points[pairs[~on_wall[pairs].all(axis=1).any(axis=1)]],
    )


def _padded(faces: list[Array]) -> Array:
    """Faces of one length. Matplotlib would pad with uninitialised numbers, which can overflow."""
    index = np.arange(max(map(len, faces), default=3))
    stacked = [face.take(index, axis=0, mode="clip") for face in faces]
    return np.array(stacked).reshape(len(faces), len(index), 3)


def _around(corners: Array, normal: Array) -> Array:
    """The order of a face's corners, seen along the axis nearest to its normal."""
    if len(corners) <= 3:
        return np.arange(len(corners))
    flat = np.delete(corners - corners.mean(axis=0), np.abs(normal).argmax(), axis=1)
    return np.argsort(np.arctan2(flat[:, 1], flat[:, 0]))
