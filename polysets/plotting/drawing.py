"""The plotting functions: they check their arguments, find the axes and choose the artists."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from polysets.errors import ArgumentError
from polysets.plotting.outline import Outline, outline_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from polysets.sets.convex_set import ConvexSet

# Edges cross in a picture of a solid, so past this many corners they thin out by this power.
_UNCROWDED, _THINNING = 10, 0.4


def plot(
    sets: ConvexSet | Iterable[ConvexSet] | Mapping[Any, ConvexSet],
    ax: Axes | None = None,
    *,
    axes: int | Sequence[int] | None = None,
    **style: Any,
) -> Axes:
    """Draw sets of one, two or three dimensions, and return the Matplotlib axes.

    Parameters
    ----------
    sets
        One set, a list of sets, or a dict from names to sets, which also gets a legend.
    ax
        Where to draw. By default the current axes, or new ones if those are of the wrong kind.
    axes
        One to three coordinates, counted from 0. Each set's projection on them is drawn.
    **style
        Matplotlib's keywords for patches and lines, such as `color`, `alpha`, `fill` or `label`.
        Without a colour, each set takes the next one of the cycle.
    """
    from polysets.plotting import plane, space
    from polysets.plotting.style import LINE_WIDTH, resolved

    labels: list[str | None]
    if isinstance(sets, Mapping):
        members, labels = list(sets.values()), [str(name) for name in sets]
    else:
        members = list(sets) if isinstance(sets, Iterable) else [sets]
        labels = [style.get("label") if k == 0 else None for k in range(len(members))]
    outlines = _outlines(members, axes)
    if not outlines:
        return _axes_for(2, None, None) if ax is None else ax
    dim = outlines[0].points.shape[1]
    ax = _axes_for(dim, ax, axes)
    for outline, label in zip(outlines, labels, strict=True):
        if isinstance(sets, Mapping) and not len(outline.points):
            label = f"{label} (empty)"
        crowd = (
            max(1.0, len(outline.points) / _UNCROWDED) ** _THINNING
            if outline.affine_dim == 3
            else 1.0
        )
        full = resolved({**style, "label": label}, ax, LINE_WIDTH / crowd)
        if dim == 3:
            space.draw_set(ax, outline, full, edged="edgecolor" in style or "ec" in style)
        else:
            (plane.draw_set if dim == 2 else plane.draw_interval)(ax, outline, full)
    if isinstance(sets, Mapping):
        ax.legend()
    return ax


def plot_between(
    outer: ConvexSet,
    inner: ConvexSet,
    ax: Axes | None = None,
    *,
    axes: int | Sequence[int] | None = None,
    **style: Any,
) -> Axes:
    """Shade the part of `outer` that lies outside `inner`, and return the Matplotlib axes.

    The arguments are those of `plot`, in one or two dimensions. With `axes`, this is the area
    between the two projections. It has no edge unless `edgecolor` or `linewidth` asks for one.
    """
    from polysets.plotting import plane
    from polysets.plotting.style import LINE_WIDTH, resolved

    outlines = _outlines([outer, inner], axes)
    dim = outlines[0].points.shape[1]
    if dim == 3:
        raise ArgumentError("plot_between shades an area. Choose two axes, as in axes=(0, 1).")
    if dim == 1:
        outlines = [outline.at_height(0.0, upright=True) for outline in outlines]
    ax = _axes_for(dim, ax, axes)
    width = LINE_WIDTH if style.keys() & {"edgecolor", "ec"} else 0.0
    plane.draw_between(ax, outlines[0], outlines[1], resolved(style, ax, width))
    return ax


def _outlines(members: list[Any], axes: int | Sequence[int] | None) -> list[Outline]:
    for S in members:
        if not hasattr(S, "support_point"):
            raise ArgumentError(
                f"Only sets can be drawn, not {type(S).__name__}. "
                "For the hull of some points, use Polytope.from_vertices(points)."
            )
    dims = sorted({S.dim for S in members})
    if axes is not None and np.size(axes) > 3:
        raise ArgumentError(f"A plot has at most three axes, not {axes!r}.")
    if axes is None and len(dims) > 1:
        raise ArgumentError(
            f"The sets have different dimensions, {dims}. Choose axes that all of them have, "
            "as in axes=(0, 1), or draw them apart."
        )
    if axes is None and dims and dims[0] > 3:
        raise ArgumentError(
            f"A set of {dims[0]} dimensions cannot be drawn whole. "
            "Choose up to three axes to project it on, as in axes=(0, 1)."
        )
    return [outline_of(S, axes) for S in members]


def _axes_for(dim: int, ax: Axes | None, axes: int | Sequence[int] | None) -> Axes:
    """Matplotlib axes of the right kind, labelled with the chosen coordinates."""
    if ax is None:
        from matplotlib import pyplot

        figure = pyplot.gcf()
        if figure.axes and (figure.gca().name == "3d") == (dim == 3):
            ax = figure.gca()
        else:
            figure = pyplot.figure() if figure.axes else figure
            ax = figure.add_subplot(projection="3d" if dim == 3 else None)
    elif not hasattr(ax, "add_patch"):
        raise ArgumentError(
            f"ax must be Matplotlib axes, not {type(ax).__name__}. "
            "Pass several sets as a list, and coordinates as axes=(0, 1)."
        )
    elif (ax.name == "3d") != (dim == 3):
        kind = 'add_subplot(projection="3d")' if dim == 3 else "add_subplot()"
        raise ArgumentError(
            f"A {dim}-D picture does not fit these axes. Make them with figure.{kind}, "
            "or choose other coordinates with axes=."
        )
    for name, index in zip("xyz", [] if axes is None else np.atleast_1d(axes), strict=False):
        if not getattr(ax, f"get_{name}label")():
            getattr(ax, f"set_{name}label")(f"x[{index}]")
    return ax
