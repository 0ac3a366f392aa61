"""Several sets side by side, as a table or a picture."""

from __future__ import annotations

import html
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from polysets import plotting
from polysets.arguments import as_rows
from polysets.errors import ArgumentError, MissingExtraError, TooLargeError, UnsupportedError
from polysets.kernels.arrays import Array, signed_axes
from polysets.kernels.limits import share_of_limit
from polysets.sets import interface
from polysets.sets.algebra import as_set
from polysets.sets.convex_set import ConvexSet

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_T = TypeVar("_T")

# A table should come at once, so each entry may use only this share of the size limit.
_SHARE = 0.1
# More columns would not fit a screen.
_MAX_MARGIN_COLUMNS = 8

# The area between two sets is shaded this faintly, so that the outlines stand out.
_SHADE = 0.25

# Sets are ordered by their mean support in this many directions, which tells nested ones apart.
_DIRECTIONS = 256


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`. It prints as a table, in a terminal or a notebook.

    `records` has one plain dict per set. None marks what would take too long, or does not apply.

    ============= ============================================================================
    `name`        the set's name
    `type`        its class
    `facets`      the number of irredundant inequalities
    `volume`      its volume
    `margins`     its support value in each direction
    `widths`      its extent along each direction
    `excess`      its largest margin beyond the reference's, over the reference's half-width
    `contains`    the names of the other sets that lie in it
    `undecided`   the names of those for which that could not be told
    ============= ============================================================================
    """

    sets: dict[str, ConvexSet]
    directions: Array
    reference: str
    records: list[dict[str, Any]]

    def plot(self, ax: Axes | None = None, *, axes: Sequence[int] | None = None) -> Axes:
        """Draw the outlines in a plane, and shade between each set and the next smaller one."""
        shown = {name: S if axes is None else S.project(axes) for name, S in self.sets.items()}
        if shown[self.reference].dim != 2:
            raise ArgumentError("The overlay is drawn in a plane. Choose one with axes=(i, j).")
        names = sorted(shown, key=lambda name: -_rough_size(shown[name]))
        for name, smaller in zip(names, [*names[1:], None], strict=True):
            color = f"C{list(shown).index(name)}"
            ax = plotting.plot(shown[name], ax, color=color, fill=False, label=name)
            if smaller is not None:
                plotting.plot_between(shown[name], shown[smaller], ax, color=color, alpha=_SHADE)
        assert ax is not None
        ax.legend()
        return ax

    def _cells(self) -> list[list[str]]:
        shown = min(len(self.directions), _MAX_MARGIN_COLUMNS)
        labels = [_label(direction, k) for k, direction in enumerate(self.directions[:shown])]
        rows = [["set", "facets", "volume", *labels, f"excess over {self.reference}", "contains"]]
        for record in self.records:
            inside = record["contains"] + [f"{name}?" for name in record["undecided"]]
            numbers = [(record["facets"], "d"), (record["volume"], ".5g")]
            numbers += [(margin, ".5g") for margin in record["margins"][:shown]]
            numbers.append((record["excess"], "z.2%"))
            texts = ["-" if value is None else format(value, style) for value, style in numbers]
            rows.append([record["name"], *texts, ", ".join(inside) or "-"])
        return rows

    def _footnote(self) -> str:
        hidden = len(self.directions) - _MAX_MARGIN_COLUMNS
        return f"\n{hidden} more margins are in .records" if hidden > 0 else ""

    def __repr__(self) -> str:
        rows = self._cells()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = (
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:-1], widths[1:]), row[-1]])
            for row in rows
        )
        return "\n".join(lines) + self._footnote()

    def _repr_html_(self) -> str:
        lines = []
        for k, row in enumerate(self._cells()):
            tag = "td" if k else "th"
            lines.append("".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row))
        return f"<table><tr>{'</tr><tr>'.join(lines)}</tr></table>{self._footnote()}"


def compare(
    sets: Mapping[str, ConvexSet],
    *,
    directions: ArrayLike | None = None,
    reference: str | None = None,
) -> Comparison:
    """Compare named sets by facets, volume, margins and which contains which.

    Margins are along the rows of `directions`, by default both ways of each axis. The excess is
    over the set named `reference`, by default the first.

    >>> import polysets as ps
    >>> disc, square = ps.Ellipsoid([[1, 0], [0, 1]]), ps.Polytope.from_bounds([-1, -1], [1, 1])
    >>> ps.compare({"disc": disc, "square": square}, directions=[[1, 0], [1, 1]])
    set     facets  volume  +x[0]  (1, 1)  excess over disc  contains
    disc         -  3.1416      1  1.4142             0.00%  -
    square       4       4      1       2            41.42%  disc
    """
    if not isinstance(sets, Mapping) or not sets:
        raise ArgumentError('compare takes a dict of named sets, such as {"tube": S, "exact": T}.')
    first = next(iter(sets))
    dim = as_set(sets[first], repr(first)).dim
    named = {str(name): as_set(S, repr(name), dim) for name, S in sets.items()}
    reference = str(first if reference is None else reference)
    if reference not in named:
        raise ArgumentError(f"reference must be one of {list(named)}, not {reference!r}.")
    rows = signed_axes(dim) if directions is None else as_rows(directions, "directions", dim)[0]
    reach = {name: S.support(np.vstack([rows, -rows])).reshape(2, -1) for name, S in named.items()}
    records = []
    for name, S in named.items():
        holds = {other: _attempt(T.__le__, S) for other, T in named.items() if other != name}
        records.append(
            {
                "name": name,
                "type": type(S).__name__,
                "facets": _attempt(_count_facets, S),
                "volume": _attempt(ConvexSet.volume, S),
                "margins": reach[name][0].tolist(),
                "widths": np.maximum(reach[name].sum(axis=0), 0.0).tolist(),
                "excess": _excess(reach[name][0], reach[reference]),
                "contains": [other for other, verdict in holds.items() if verdict],
                "undecided": [other for other, verdict in holds.items() if verdict is None],
            }
        )
    return Comparison(named, rows, reference, records)


def _attempt(compute: Callable[[ConvexSet], _T], S: ConvexSet) -> _T | None:
    try:
        with share_of_limit(_SHARE):
            return compute(S)
    except (TooLargeError, UnsupportedError, MissingExtraError):
        return None


def _count_facets(S: ConvexSet) -> int | None:
    return interface.count_facets(S) if interface.has_facets(S) and not S.is_empty else None


def _excess(margins: Array, reference: Array) -> float | None:
    half_widths = reference.mean(axis=0)
    usable = np.isfinite(half_widths) & (half_widths > 0)
    if not usable.any():
        return None
    return float(((margins[usable] - reference[0, usable]) / half_widths[usable]).max())


def _rough_size(S: ConvexSet) -> float:
    """The perimeter with both axes at unit weight: larger for any set that holds another."""
    angles = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False)
    return float(S.support(np.column_stack([np.cos(angles), np.sin(angles)])).mean())


def _label(direction: Array, index: int) -> str:
    if np.count_nonzero(direction) == 1 and abs(direction.sum()) == 1:
        return f"{'+' if direction.sum() > 0 else '-'}x[{np.abs(direction).argmax()}]"
    if len(direction) <= 3:
        return f"({', '.join(f'{entry:.3g}' for entry in direction)})"
    return f"direction {index}"
