"""What the charts of studies share: their axes, markers, error bars and quoted values."""

from typing import Any

import numpy as np

from tnqec.plot._canvas import BLUE, GOLD, GREEN, INK, PURPLE, RED

MARKERS = "osD^vP*X"
_COLOURS = (BLUE, RED, GREEN, GOLD, PURPLE, "#56B4E9", INK)


def axes_or_new(ax: Any) -> Any:
    """Give the axes to draw on: `ax`, or those of a new figure if it is None."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(5, 4), layout="constrained")[1]
    return ax


def series_style(i: int) -> dict[str, Any]:
    """Give the keywords of `errorbar` for the i-th curve of a chart."""
    marker, colour = MARKERS[i % len(MARKERS)], _COLOURS[i % len(_COLOURS)]
    return {"color": colour, "marker": marker, "ms": 3.5, "lw": 1, "capsize": 2}


def axes_for_each(count: int, ax: Any) -> list[Any]:
    """Give each of several studies a panel of a new figure, or else all of them the user's axes."""
    if ax is not None or count == 1:
        return [axes_or_new(ax)] * count
    import matplotlib.pyplot as plt

    return panels(plt.figure(), count, shared=count)


def panels(figure: Any, count: int, shared: int = 0) -> list[Any]:
    """Fill an empty figure with panels, up to three abreast. The first `shared` share a y axis."""
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    figure.set(size_inches=(5 * columns, 4 * rows), layout_engine="constrained")
    axes: list[Any] = []
    for i in range(count):
        axes.append(
            figure.add_subplot(rows, columns, i + 1, sharey=axes[0] if 0 < i < shared else None)
        )
    return axes


def shaded_style(study: int, i: int, count: int) -> dict[str, Any]:
    """Style the i-th of a study's `count` curves in the study's own colour, from pale to full."""
    from matplotlib.colors import to_rgb

    paleness = 0.55 * (count - 1 - i) / max(count - 1, 1)
    colour = np.array(to_rgb(series_style(study)["color"]))
    return series_style(i) | {"color": tuple(colour + paleness * (1 - colour))}


def add_key(ax: Any, label: str, **style: Any) -> Any:
    """Make an entry for the legend that draws nothing."""
    return ax.plot([], [], label=label, **style)[0]


def mark_transition(
    ax: Any, value: float, interval: tuple[float, float], colour: str = INK
) -> None:
    """Draw a vertical line in a band. They span only the data, so a legend can stand above them."""
    heights = ax.dataLim.intervaly.copy()
    ax.fill_betweenx(heights, *interval, color=colour, alpha=0.12, lw=0)
    ax.plot([value] * 2, heights, color=colour, lw=0.8)


def bracketed(value: Any, error: Any) -> str:
    """Write a value with two digits of its error in brackets.

    >>> bracketed(0.103123, 0.00021)
    '0.10312(21)'
    >>> bracketed(38.04, 6.01)
    '38.0(6.0)'
    """
    digits = max(0, 1 - int(np.floor(np.log10(error))))
    shown = f"{error:.{digits}f}" if error >= 1 else f"{error * 10**digits:.0f}"
    return f"{value:.{digits}f}({shown})"


def bar_lengths(value: float, interval: tuple[float, float]) -> list[list[float]]:
    """Give one error bar as `errorbar` takes it: its lengths below and above the value."""
    return [[max(value - interval[0], 0)], [max(interval[1] - value, 0)]]
