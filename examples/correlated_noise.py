"""What knowing the correlations is worth.

Two maximum-likelihood decoders see the same shots of correlated noise. One is given the true model,
and the other the independent noise with the same errors on each single qubit. The plot goes to
correlated_noise.png.
"""

import argparse
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import binomtest

import tnqec

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use smaller codes and fewer shots")
quick = parser.parse_args().quick
shots, distance = (2_000, 5) if quick else (50_000, 7)

STUDIES = [
    (
        f"Flips across plaquettes, η = 8\nplanar code, distance {distance}",
        tnqec.codes.planar(distance),
        partial(tnqec.noise.across_plaquette, eta=8),
        [0.03, 0.04, 0.055, 0.07, 0.09],
    ),
    (
        f"Nearest-neighbour depolarizing\nrotated code, distance {distance - 2}",
        tnqec.codes.rotated_surface(distance - 2),
        tnqec.noise.nearest_neighbor_depolarizing,
        [0.01, 0.015, 0.02, 0.03, 0.045],
    ),
]
DECODERS = [
    ("given only the marginals", "#D55E00", "s"),
    ("given the correlations", "#0072B2", "o"),
]


def mistakes(code, noise):
    """The mean error rate of a qubit, and the shots that each of the two decoders gets wrong."""
    independent = tnqec.noise.marginals(code, noise)
    truth = tnqec.Problem(code, noise)
    syndromes, flips = truth.sample(shots, seed=1)
    wrong = [
        (tnqec.decode(belief, syndromes, seed=1).prediction != flips).any(axis=1)
        for belief in (tnqec.Problem(code, independent), truth)
    ]
    return 1 - independent.probabilities[:, 0, 0].mean(), wrong


figure, axes = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
for ax, (title, code, model, strengths) in zip(axes, STUDIES, strict=True):
    print(f"{title.replace(chr(10), '; ')}. Mistakes in {shots:,} shots:")
    print("qubit error rate   marginals only   correlations      avoided")
    rates, counts = [], []
    for p in strengths:
        rate, (blind, aware) = mistakes(code, model(p))
        rates.append(100 * rate)
        counts.append([int(blind.sum()), int(aware.sum())])
        saved = blind.astype(int) - aware
        avoided = f"{saved.sum()} ± {1.96 * saved.std() * np.sqrt(shots):.0f}"
        print(f"{rate:16.2%} {blind.sum():16} {aware.sum():14} {avoided:>12}")
    print()
    for wrong, (label, colour, marker) in zip(np.transpose(counts), DECODERS, strict=True):
        intervals = [binomtest(k, shots).proportion_ci(method="wilson") for k in wrong]
        bars = np.abs(np.transpose(intervals) - wrong / shots)
        ax.errorbar(
            rates, wrong / shots, bars, color=colour, marker=marker, ms=4, capsize=3, label=label
        )
    ax.set(title=title, xlabel="Error rate of a qubit (%)", yscale="log")
    ax.grid(alpha=0.2, which="both")
axes[0].set_ylabel("Logical error rate, with 95% interval")
axes[0].legend(title="Maximum likelihood", loc="lower right")
figure.savefig("correlated_noise.png", dpi=150)
print("± is the 95% interval of the difference on the same shots. Wrote correlated_noise.png.")
