"""Draw shapes in a layout's coordinates, which may wrap or have more than two axes.

The sizes, colours and stacking orders in the pictures of codes and Hamiltonians are choices of
appearance only.
"""

from collections.abc import Iterable, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from tnqec._inputs.layout import Layout
from tnqec._runtime.arrays import Flags, Floats
from tnqec.plot._positions import spacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    # matplotlib is slow to load, and every command imports this package. So it is imported only
    # where something is drawn, and at run time its class is only a name for `help` to show.
    Axes = type("Axes", (), {"__module__": "matplotlib.axes"})

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
RED, BLUE, GREEN, GOLD, PURPLE = "#D55E00", "#0072B2", "#009E73", "#E69F00", "#CC79A7"
INK, GREY = "#222222", "#999999"

LABEL_RADIUS = 0.19
"""The radius of a disc that holds a name, in units. It fits inside the rings of one-body terms."""
_CORNERS = {"o": np.arange(32) / 32, "s": np.arange(4) / 4 + 1 / 8, "D": np.arange(4) / 4}
"""The corners of a circle, a square and a diamond, in turns around their centre."""
_LEGEND_PLACE = {"loc": "upper center", "bbox_to_anchor": (0.5, 0)}
_LEGEND_STYLE = {"frameon": False, "fontsize": "small", "columnspacing": 1, "handletextpad": 0.4}


class Canvas:
    """A matplotlib Axes with the geometry of one layout.

    Points are in the layout's space until they are `projected` onto the page. Sizes are in units of
    `unit`, the typical distance between the layout's points, so that a picture scales as a whole.
    In the plane, a shape that leaves by a periodic side returns by the other. Each collection of
    shapes has a `name`, which becomes its gid in matplotlib.
    """

    def __init__(self, layout: Layout, ax: Axes | None) -> None:
        import matplotlib.pyplot as plt

        if ax is None:
            _, ax = plt.subplots(figsize=(5, 5.4), layout="constrained")
        self.ax: Any = ax
        self._legend: dict[str, Any] = {}
        axes = layout.coordinates.shape[1]
        points = layout.coordinates if len(layout.coordinates) else np.zeros((1, axes))
        self._periods = np.array([period or 0 for period in layout.periods or [None] * axes], float)
        self._projection = _projection(axes)
        self.unit = spacing(points) if axes == 2 else 0.5 * spacing(points)
        self._wraps = axes == 2 and self._periods.any()
        page = self.projected(points)
        low, high = page.min(axis=0) - 0.8 * self.unit, page.max(axis=0) + 0.8 * self.unit
        self._clip = None
        if self._wraps:
            # Show exactly one period, centred on the points, between dotted lines.
            start = page.min(axis=0) - np.maximum(self._periods - np.ptp(page, axis=0), 0) / 2
            low = np.where(self._periods, start, low)
            high = np.where(self._periods, start + self._periods, high)
            self._clip = plt.Rectangle(tuple(low), *(high - low), transform=self.ax.transData)
            for axis in np.flatnonzero(self._periods):
                draw = self.ax.hlines if axis else self.ax.vlines
                ends = low[1 - axis], high[1 - axis]
                draw([low[axis], high[axis]], *ends, colors=GREY, linestyles=":", linewidths=1)
        self._low, self._high = low, high
        self.ax.update_datalim([low, high])
        # Lines are measured in points, 72 to the inch, so estimate how many a unit will take.
        room = 72 * np.array(self.ax.bbox.size) / self.ax.figure.dpi
        self._points_per_unit = min(60.0, self.unit * (room / (high - low)).min())

    def projected(self, points: Floats) -> Floats:
        """Take points of the layout's space to the page."""
        return points @ self._projection

    def steps(self, start: Floats, ends: Floats) -> Floats:
        """Give the displacements from one point to others, the short way round."""
        steps = ends - start
        return steps - self._periods * np.round(steps / np.where(self._periods, self._periods, 1))

    def middles(self, points: Floats, groups: Iterable[Sequence[int]]) -> Floats:
        """Find the middle of each group of points.

        It starts from the circular mean, so that a group that spans half a period or more is drawn
        alike wherever it lies.
        """
        turn = 2 * np.pi / np.where(self._periods, self._periods, 1)
        found = []
        for group in groups:
            members = points[list(group) or [0]]
            start = np.angle(np.exp(1j * turn * members).sum(axis=0)) / turn
            middle = start + self.steps(start, members).mean(axis=0)
            found.append(middle - self._periods * np.floor(turn * (middle + 1e-9) / (2 * np.pi)))
        return np.reshape(found, (-1, points.shape[1]))

    def around(self, centre: Floats, points: Floats) -> Floats:
        """Give, on the page, the copies of the points that lie nearest the centre."""
        return self.projected(centre + self.steps(centre, points))

    def spokes(self, centre: Floats, points: Floats) -> list[Floats]:
        """Give the lines on the page from a centre to the nearest copy of each point."""
        return [np.array([self.projected(centre), end]) for end in self.around(centre, points)]

    def lines(self, paths: Sequence[Floats], width: Any, name: str, **style: Any) -> None:
        """Draw paths that are given on the page, with one width or one each."""
        from matplotlib.collections import LineCollection

        self._add(LineCollection, paths, width, name, style)

    def polygons(self, shapes: Sequence[Floats], width: Any, name: str, **style: Any) -> None:
        """Draw polygons that are given on the page, with one width of edge or one each."""
        from matplotlib.collections import PolyCollection

        self._add(PolyCollection, shapes, width, name, style)

    def marks(
        self, points: Floats, marker: str, radius: float, width: Any, name: str, **style: Any
    ) -> None:
        """Draw a circle "o", square "s" or diamond "D" at each point of the layout's space."""
        angles = 2 * np.pi * _CORNERS[marker]
        shape = radius * self.unit * np.c_[np.cos(angles), np.sin(angles)]
        self.polygons(list(self.projected(points)[:, None] + shape), width, name, **style)

    def text(self, point: Floats, words: str, size: float, colour: str) -> None:
        """Draw words that fit a square of this size, centred on a point of the page.

        They are drawn as outlines, so that they scale with the picture.
        """
        from matplotlib.patches import PathPatch
        from matplotlib.textpath import TextPath
        from matplotlib.transforms import Affine2D

        path = TextPath((0, 0), words, size=1)
        box = path.get_extents()
        scale = size * self.unit / max(0.75 * box.width, box.height)
        point = self._in_view(point)
        move = Affine2D().translate(*-box.get_points().mean(axis=0)).scale(scale).translate(*point)
        self.ax.add_artist(PathPatch(move.transform_path(path), color=colour, lw=0, zorder=9))

    def labels(self, points: Floats, names: Sequence[str], aside: Flags | bool = False) -> None:
        """Name each point of the layout's space, in a disc that hides the lines behind it.

        The name of a point that is marked as `aside` goes below and to the left of it instead.
        """
        aside = np.broadcast_to(aside, len(points))
        style = {"facecolors": "white", "edgecolors": INK, "zorder": 8}
        self.marks(points[~aside], "o", LABEL_RADIUS, 0.015, "labels", **style)
        # A character is about 0.63 of its font's size wide, and the longest name must fit its disc.
        longest = max([2.5, *map(len, names)])
        size = float(self.thickness(1.7 * LABEL_RADIUS / (0.63 * longest)))
        places = self.projected(points) - 0.3 * self.unit * aside[:, None]
        for place, name in zip(places, names, strict=True):
            at = self._in_view(place)
            self.ax.text(
                *at, name, size=size, color=INK, ha="center", va="center_baseline", zorder=9
            )

    def add_legend(self, label: str, **style: Any) -> None:
        """Add a line to the legend, in the style of a Line2D."""
        from matplotlib.lines import Line2D

        self._legend[label] = Line2D([], [], **{"linestyle": "", "markersize": 8, **style})

    def thickness(self, width: Any) -> Any:
        """Convert a width from units to matplotlib's points."""
        return np.asarray(width) * self._points_per_unit

    def finish(self, columns: int = 3, scales: bool = False) -> Axes:
        """Fit the view to what was drawn, and put the legend below it, in this many columns.

        With `scales`, the coordinates are marked along the top and the left.
        """
        self.ax.set_aspect("equal")
        self.ax.margins(0.01)
        self.ax.autoscale_view()
        if scales:
            self.ax.spines[:].set_visible(False)
            self.ax.xaxis.tick_top()
            self.ax.tick_params(colors=GREY, labelsize="small")
        else:
            self.ax.set_axis_off()
        if self._legend:
            style = _LEGEND_PLACE | _LEGEND_STYLE
            self.ax.legend(self._legend.values(), self._legend, ncols=columns, **style)
        return self.ax

    def _add(self, kind: Any, shapes: Sequence[Floats], width: Any, name: str, style: Any) -> None:
        """Add the shapes as one collection of this kind, with every periodic copy in view.

        `style["each"]` may hold further styles, such as colours, with a value for each shape.
        """
        if not shapes:
            return
        copies = [(i, np.zeros(2)) for i in range(len(shapes))]
        if self._wraps:
            copies = [(i, shift) for i, shape in enumerate(shapes) for shift in self._shifts(shape)]
        originals = [i for i, _ in copies]
        widths = np.broadcast_to(self.thickness(width), len(shapes))[originals]
        style |= {key: values[originals] for key, values in style.pop("each", {}).items()}
        drawn = kind([shapes[i] + s for i, s in copies], linewidths=widths, gid=name, **style)
        self.ax.add_collection(drawn, autolim=not self._wraps)
        if self._wraps:
            drawn.set_clip_path(self._clip)

    def _in_view(self, point: Floats) -> Floats:
        """Give the copy of a point of the page that lies within the period that is shown."""
        if not self._wraps:
            return point
        wrapped = self._low + (point - self._low) % (self._high - self._low)
        return np.where(self._periods, wrapped, point)

    def _shifts(self, shape: Floats) -> Floats:
        """List the multiples of the periods that bring some of a shape into view."""
        ranges = zip(
            self._periods, self._low - shape.max(0), self._high - shape.min(0), strict=True
        )
        along = [p * np.arange(np.ceil(a / p), b / p) if p else [0.0] for p, a, b in ranges]
        return np.array([*product(*along)])


def _projection(axes: int) -> Floats:
    """Make the matrix of an oblique projection onto the page.

    Each axis beyond the second runs askew, at a slope that keeps a lattice's points apart.
    """
    turns = 0.55 + 1.7 * np.arange(axes - 2)
    return np.vstack([np.eye(2), 0.43 * np.c_[np.cos(turns), np.sin(turns)]])
