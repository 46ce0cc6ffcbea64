"""Discard the shots that the decoder is least sure of, and watch the error rate fall.

The gap is the log of how much likelier the predicted class is than the runner-up. Keeping the
shots of largest gap is compared with keeping those of fewest detection events. The posterior
forecasts the curve without seeing the true outcomes. The plot goes to post_selection.png.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import stim

import tnqec


def rates_among_best(losses: np.ndarray, scores: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The mean loss over the `kept` shots of highest score."""
    return np.cumsum(losses[np.argsort(-scores, kind="stable")])[kept - 1] / kept


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use fewer shots")
    shots = 5000 if parser.parse_args().quick else 300_000

    p = 0.008
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=3,
        rounds=6,
        after_clifford_depolarization=p,
        after_reset_flip_probability=p,
        before_measure_flip_probability=p,
    )
    problem = tnqec.Problem.from_circuit(circuit)
    syndromes, flips = problem.sample(shots, seed=1)
    result = tnqec.decode(problem, syndromes)
    wrong = (result.prediction != flips).any(axis=1)

    percent = np.arange(100, 24, -1)
    kept = shots * percent // 100
    by_gap = rates_among_best(wrong, result.gap, kept)
    forecast = rates_among_best(1 - result.posterior.max(axis=1), result.gap, kept)
    by_events = rates_among_best(wrong, -syndromes.sum(axis=1, dtype=int), kept)

    print("kept    by gap  forecast  by events")
    for i in (0, 5, 10, 25, 50):
        print(f"{percent[i]:3}%  {by_gap[i]:8.5f}  {forecast[i]:8.5f}  {by_events[i]:9.5f}")

    figure, axes = plt.subplots(layout="constrained")
    for rates, label in ((by_gap, "Largest gap"), (by_events, "Fewest detection events")):
        rates = np.where(rates > 0, rates, np.nan)  # A logarithmic axis has no place for zero.
        error = np.sqrt(rates * (1 - rates) / kept)
        axes.plot(percent, rates, label=label)
        axes.fill_between(percent, rates - error, rates + error, alpha=0.25)
    axes.plot(
        percent, forecast, "k--", linewidth=1, label="Largest gap, as the posterior forecasts"
    )
    axes.set(
        title=f"Distance-3 surface code, 6 rounds, p = {p}, {shots:,} shots",
        xlabel="Shots kept (%)",
        ylabel="Logical error rate, ± one standard error",
        yscale="log",
        ylim=(forecast.min() / 3, by_gap[0] * 1.5),
    )
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig("post_selection.png", dpi=150)


if __name__ == "__main__":
    main()
