"""Plot a comparison of decoders."""

from typing import TYPE_CHECKING, Any

from tnqec._studies.comparison import Comparison

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKERS = "osD^vP*X"


def plot_comparison(comparison: Comparison) -> "Figure":
    """Error rate against time for each decoder, and beside it their paired differences.

    Bars are 95% intervals. The differences are from the first decoder. Save the figure with
    `savefig`.
    """
    from matplotlib.figure import Figure

    baseline, *others = comparison.decoders
    figure = Figure(figsize=(10 if others else 5.5, 4.2), layout="constrained")
    rates, *differences = figure.subplots(1, 1 + bool(others), squeeze=False)[0]
    figure.suptitle(f"{comparison.shots:,} shots, with 95% intervals")
    for i, (name, decoder) in enumerate(comparison.decoders.items()):
        style: dict[str, Any] = {"color": f"C{i}", "marker": _MARKERS[i % 8], "capsize": 3}
        # A coarse clock can read zero, which a logarithmic axis would hide.
        seconds, rate = max(decoder.seconds_per_shot, 1e-9), decoder.error_rate
        rates.errorbar(seconds, rate, _reach(rate, decoder.interval), label=name, ls="", **style)
        if name != baseline:
            gap = comparison.difference(name, baseline)
            reach = _reach(gap.difference, gap.interval)
            differences[0].errorbar(gap.difference, -i, xerr=reach, **style)

    rates.set(xscale="log", xlabel="CPU seconds per shot", ylabel="Logical error rate")
    low, high = rates.get_xlim()
    rates.set_xlim(low / 3, high * 3)
    ordered = sorted(decoder.error_rate for decoder in comparison.decoders.values())
    if ordered[-1] > 10 * ordered[0] > 0:
        rates.set_yscale("log")
    rates.grid(alpha=0.3)
    rates.legend()
    for axes in differences:
        axes.axvline(0, color="C0", linestyle="--")
        axes.set_yticks(range(-1, -len(others) - 1, -1), others)
        axes.set(ylim=(-len(others) - 0.7, -0.3), xlabel=f"Error rate minus that of {baseline}")
        axes.locator_params(axis="x", nbins=5)
        axes.grid(axis="x", alpha=0.3)
    return figure


def _reach(value: float, interval: tuple[float, float]) -> list[list[float]]:
    return [[max(value - interval[0], 0)], [max(interval[1] - value, 0)]]
