"""Plot the error per round on logarithmic axes: against the size, and against p."""

from typing import Any, cast

import numpy as np

from tnqec._engines.registry import METHODS
from tnqec._studies.rates.factors import RoundRate, Suppression, grouped
from tnqec.plot._canvas import INK, Axes
from tnqec.plot._charts import (
    add_key,
    axes_for_each,
    bracketed,
    panels,
    series_style,
    shaded_style,
)
from tnqec.plot._legends import add_legend, add_title
from tnqec.plot._names import decoder_name, distinct, subject


def suppression(study: Suppression, *, ax: Axes | None = None) -> Axes:
    """Draw the error per round against the size, with 95% intervals and the lines that give Λ.

    Each decoder gets a colour; or, if there are several rates and no `ax`, a panel of its own.
    A point that has not converged shows only its limits: a bar, or a triangle at an upper limit.

    Args:
        study: What `tnqec.suppression` returned.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes, or those of the first panel.

    Raises:
        TypeError: `study` is not a Suppression.
    """
    axes = axes_for_each(len(_names(study)) if _has_several_rates(study) else 1, ax)
    _draw_against_size(study, axes)
    return cast(Axes, axes[0])


def _has_several_rates(study: Suppression) -> bool:
    return len({each.p for each in _checked(study)}) > 1


def _draw_against_size(study: Suppression, axes: list[Any]) -> None:
    """Draw each decoder on its own axes, or all on the first if there are no others."""
    names, rates = _names(study), list(dict.fromkeys(each.p for each in study.per_round))
    together = len(set(axes)) < len(names)
    factors = {(each.decoder, each.p): each for each in study.factors}
    for curve in grouped(study.per_round, lambda x: (x.decoder, x.p)):
        decoder, p = curve[0].decoder, curve[0].p
        i, j = list(names).index(decoder), rates.index(p)
        ax = axes[0 if together else i]
        style = shaded_style(i, j, len(rates)) if together else series_style(j)
        rate = "" if p is None else f"$p = {p:g}$"
        if len(rates) == 1:
            label, beneath = names[decoder], rate
        elif together:
            label, beneath = f"{names[decoder]}, {rate}", ""
        else:
            label, beneath = rate, names[decoder]
        if factor := factors.get((decoder, p)):
            ends = factor.sizes[0], factor.sizes[-1]
            ax.plot(ends, list(map(factor._line, ends)), color=style["color"], lw=1)
            label += rf": $\Lambda = {bracketed(factor.value, factor.error)}$"
        _draw(ax, [each.size for each in curve], curve, label, style | {"ls": ""})
        add_title(ax, _subject(study), beneath)
    for ax in dict.fromkeys(axes):
        ax.set(xticks=sorted({each.size for each in study.per_round}), xlabel="Distance")
        _finish(ax, study)


def error_rates(study: Suppression, *, ax: Axes | None = None) -> Axes:
    """Draw the error per round against p for each size, with 95% intervals.

    Each decoder gets a panel of its own; or, if `ax` is given, a colour that darkens with the size.
    A point that has not converged shows only its limits: a bar, or a triangle at an upper limit.

    Args:
        study: What `tnqec.suppression` returned.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes, or those of the first panel.

    Raises:
        ValueError: The study was read from results that have no rate p.
        TypeError: `study` is not a Suppression.
    """
    rates = _checked(study)
    if not all(each.p for each in rates):
        raise ValueError("Not every point has a positive rate p. Use tnqec.plot.suppression.")
    axes = axes_for_each(len(_names(study)), ax)
    _draw_against_p(study, axes)
    return cast(Axes, axes[0])


def draw_panels(study: Suppression, figure: Any) -> None:
    """Draw against the size, and also against p if there are several rates."""
    count = len(_names(study)) if _has_several_rates(study) else 1
    total = 2 * count if _has_several_rates(study) and all(x.p for x in study.per_round) else count
    axes = panels(figure, total, shared=total)
    _draw_against_size(study, axes[:count])
    if total > count:
        _draw_against_p(study, axes[count:])


def _draw_against_p(study: Suppression, axes: list[Any]) -> None:
    """Draw each decoder on its axes, which are either all different or all the same."""
    together, sizes = len(set(axes)) < len(axes), sorted({each.size for each in study.per_round})
    for j, size in enumerate(sizes if together else ()):
        add_key(axes[0], f"$d = {size}$", color=INK, ls="", ms=4, marker=series_style(j)["marker"])
    for i, ((decoder, name), ax) in enumerate(zip(_names(study).items(), axes, strict=True)):
        own = (each for each in study.per_round if each.decoder == decoder)
        for curve in grouped(own, lambda x: x.size):
            j, label = sizes.index(curve[0].size), None if together else f"$d = {curve[0].size}$"
            style = shaded_style(i, j, len(sizes)) if together else series_style(j)
            _draw(ax, [each.p for each in curve], curve, label, style)
        if together:
            add_key(ax, name, color=series_style(i)["color"], lw=2)
        add_title(ax, _subject(study), "" if together else name)
    measured = np.unique([each.p or 0 for each in study.per_round])
    for ax in dict.fromkeys(axes):
        ax.set(xscale="log", xlabel="Physical error rate $p$")
        # Matplotlib labels the minor ticks of a short axis too, and they then run into one another.
        if measured[-1] < 100 * measured[0]:
            ticks = _spaced(measured.tolist())
            ax.set_xticks(ticks, [format(p, ".3g" if ticks[0] >= 1e-3 else ".1e") for p in ticks])
        ax.tick_params(axis="x", which="minor", labelbottom=False)
        _finish(ax, study)


def _names(study: Suppression) -> dict[str, str]:
    """Name each decoder by the engines that its rows record."""
    names = {}
    for points in grouped(study.points, lambda x: x.decoder):
        rows = [row for point in points for row in point._metadata]
        engines = list(dict.fromkeys(row["engine"] for row in rows if "engine" in row))
        label = points[0].decoder
        if rows and label in ("auto", *METHODS):  # Such a label may leave out its options.
            label = rows[0].get("options", label)
        misled = any(row.get("model_hash") not in (None, row.get("noise_hash")) for row in rows)
        names[points[0].decoder] = decoder_name(label, engines) + " under another model" * misled
    return dict(zip(names, distinct(list(names.values()), list(names)), strict=True))


def _subject(study: Suppression) -> str:
    rows = [row | {"rounds": None} for point in study.points for row in point._metadata]
    return subject(*rows) if rows else ""


def _draw(
    ax: Any, places: list[Any], curve: list[RoundRate], label: str | None, style: dict[str, Any]
) -> None:
    """Draw the values with their intervals, and then the limits of the points that have none."""
    valued = [(x, r.value, *r.interval) for x, r in zip(places, curve, strict=True) if r.value]
    x, value, low, high = np.reshape(valued, (-1, 4)).T
    ax.errorbar(x, value, [value - low, high - value], label=label, **style)
    for place, each in zip(places, curve, strict=True):
        if each.value is None and each.interval[0]:
            ax.plot([place] * 2, each.interval, color=style["color"], marker="_", lw=1)
        elif each.value is None:
            ax.plot(place, each.interval[1], "v", color=style["color"], mfc="white", ms=6)


def _spaced(rates: list[float]) -> list[float]:
    """Thin the rates until their labels have room, which is a sixth of the axis each."""
    room, ticks = (rates[-1] / rates[0]) ** (1 / 6), rates[:1]
    for p in rates[1:]:
        ticks += [p] if p >= room * ticks[-1] else []
    return ticks


def _finish(ax: Any, study: Suppression) -> None:
    if any(each.value is None and not each.interval[0] for each in study.per_round):
        ax.plot([], [], "v", color=INK, mfc="white", ms=6, label="Upper limit")
    unit = "round" if all(each.rounds for each in study.per_round) else "shot"
    ax.set(yscale="log", ylabel=f"Logical error per {unit}")
    ax.grid(alpha=0.3)
    add_legend(ax)


def _checked(study: Suppression) -> tuple[RoundRate, ...]:
    if not isinstance(study, Suppression):
        raise TypeError(f"Pass what tnqec.suppression returns, not a {type(study).__name__}.")
    return study.per_round
