"""Draw where a learned model departs from the one that it began with."""

from collections import defaultdict
from typing import Any

import numpy as np

from tnqec._decoding.learning.geometry import columns_of
from tnqec._decoding.learning.result import LearnedNoise
from tnqec._inputs.layout import Layout
from tnqec._problem.definition import Definition, check_positions
from tnqec._runtime.arrays import Floats, Indices
from tnqec.noise._noise import require
from tnqec.plot._canvas import BLUE, GREY, RED, Axes, Canvas
from tnqec.plot._positions import drawable_layout, graph_layout

_LABELS: dict[str, tuple[str, dict[str, Any]]] = {
    "between": ("Two checks; wider if likelier", {"linestyle": "-", "lw": 3}),
    "in time": ("One check, in time", {"marker": "o"}),
    "boundary": ("One check alone", {"marker": "o", "markerfacecolor": "none", "mew": 2}),
    "several": ("Three or more", {"marker": "D", "markersize": 5}),
}


def learned_noise(learned: LearnedNoise, *, ax: Axes | None = None) -> Axes:
    """Draw the ratio of the learned rates to the starting ones, on the layout of the checks.

    Errors that flip the checks at the same places are added up over the rounds. Orange is noisier
    than the start, and blue is quieter. A line's width grows with its rate.

    Args:
        learned: What `learn` returned.
        ax: The matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: Named parameters were fitted, and not the priors.
    """
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LinearSegmentedColormap, LogNorm

    require(learned, LearnedNoise, "learned", "what tnqec.learn returns")
    if learned.priors is None:
        raise ValueError(
            "This picture shows a prior for each error, but named parameters were fitted. Print "
            "the result to see them."
        )
    before, definition = learned.start.priors, learned.problem._definition
    variables = np.flatnonzero(before > 0)
    columns = columns_of(definition.checks, variables)
    layout, sites = _sites(definition, columns)
    canvas, points = Canvas(layout, ax), layout.coordinates
    is_placed = check_positions(definition) is not None

    # A mark is its kind and its sites. Errors on three sites or more are marked by their middle.
    totals: dict[tuple[str, tuple[Any, ...]], Floats] = defaultdict(lambda: np.zeros(2))
    for v, checks in zip(variables, columns, strict=True):
        own = tuple(np.unique(sites[list(checks)]).tolist())
        if len(own) > 2:
            mark = "several", tuple(canvas.middles(points, [own])[0].round(6))
        else:
            mark = "between" if len(own) == 2 else "in time" if checks[1:] else "boundary", own
        if own:
            totals[mark] += before[v], learned.priors[v]
    ratios = {mark: after / start for mark, (start, after) in totals.items()}
    reach = max([1.25, *(max(ratio, 1 / ratio) for ratio in ratios.values())])
    shades = LinearSegmentedColormap.from_list("departure", [BLUE, "#E4E4E4", RED])
    scale = ScalarMappable(LogNorm(1 / reach, reach), shades)

    canvas.marks(points, "o", 0.03, 0, "checks", facecolors=GREY, zorder=3)
    for kind, (label, style) in _LABELS.items():
        marks = sorted((m for m in totals if m[0] == kind), key=lambda m: -totals[m][1])
        if not marks:
            continue
        colours = scale.to_rgba(np.array([ratios[mark] for mark in marks]))
        places = np.array([mark[1] for mark in marks])
        if kind == "between":
            rates = np.array([totals[mark][1] for mark in marks])
            paths = [_line(canvas, points, a, b) for a, b in places]
            widths = 0.015 + 0.11 * np.sqrt(rates / rates.max())
            canvas.lines(paths, widths, kind, each={"colors": colours}, zorder=2)
        elif kind == "boundary":
            ring: dict[str, Any] = {"each": {"edgecolors": colours}, "facecolors": "white"}
            canvas.marks(points[places[:, 0]], "o", 0.21, 0.06, kind, **ring, zorder=2.5)
        else:
            filled: dict[str, Any] = {"each": {"facecolors": colours}, "edgecolors": "white"}
            if kind == "several":
                canvas.marks(places, "D", 0.07, 0.01, kind, **filled, zorder=5)
            else:
                canvas.marks(points[places[:, 0]], "o", 0.14, 0.01, kind, **filled, zorder=4)
        canvas.add_legend(label, color=GREY, **style)

    # As an inset, the bar follows the drawing, whose shape the layout engine does not know.
    beside = canvas.ax.inset_axes([1.02, 0.05, 0.04, 0.9])
    bar = canvas.ax.figure.colorbar(scale, cax=beside, label="Learned rate / start")
    factors = sorted({_rounded_down(reach**power) for power in (0.5, 1)})
    ticks = [*(1 / factor for factor in factors), 1, *factors]
    bar.set_ticks(ticks, labels=[*(f"÷{x:g}" for x in factors), "1", *(f"×{x:g}" for x in factors)])
    bar.minorticks_off()
    return canvas.finish(columns=2, scales=is_placed and points.shape[1] == 2)


def _line(canvas: Canvas, points: Floats, a: int, b: int) -> Floats:
    """Join two sites. The line bows round a third at its middle, or it would hide shorter ones."""
    ends = canvas.around(points[a], points[[a, b]])
    if np.hypot(*(canvas.projected(points) - ends.mean(axis=0)).T).min() > 0.1 * canvas.unit:
        return ends
    (x, y), along = ends[1] - ends[0], np.linspace(0, 1, 17)[:, None]
    bow = 0.36 * canvas.unit * np.array([-y, x]) / np.hypot(x, y)
    return np.asarray(ends[0] + along * (x, y) + 4 * along * (1 - along) * bow)


def _rounded_down(factor: float) -> float:
    """Give the largest round number that is at most this factor, which is above 1.1."""
    decade = 10 ** np.floor(np.log10(factor))
    return float(max(x * decade for x in (1, 1.1, 1.2, 1.5, 2, 3, 5) if x * decade <= factor))


def _sites(definition: Definition, columns: list[tuple[int, ...]]) -> tuple[Layout, Indices]:
    """Give the places of the checks, and each check's number among them.

    Time is left out if there are two axes of space or more. A repetition code keeps it.
    """
    layout, count = check_positions(definition), definition.checks.shape[0]
    if layout is None:
        return graph_layout(columns, count), np.arange(count)
    axes = layout.coordinates.shape[1]
    axes -= definition.check_layout is not None and axes > 2
    points, sites = np.unique(layout.coordinates[:, :axes].round(6), axis=0, return_inverse=True)
    periods = layout.periods and layout.periods[:axes]
    return drawable_layout(Layout(points, periods), 0.1), sites.ravel()
