"""The sums that a threshold study keeps of its shots, in its rows' custom counts.

sinter adds up only non-negative integers. So each shot's value is rounded to fixed point on its
own, which also makes the totals the same however the shots are batched. Counts of 0 are left out.

    failed                            shots that were impossible, or did not converge
    counted_g                         mistakes in group g
    posterior_g                       Σ (1 − max posterior) over group g
    posterior_shots, _squares         the shots that have a posterior, and Σ (1 − max posterior)²
    entropy, _shots, _squares         the same sums for H(class | syndrome), in bits
    cost_l_finite, _infinite          shots whose free-energy cost Δ of class l is finite, or is not
    cost_l_unmeasured                 shots in neither, since a class's weight was not measured
    cost_l_plus, _minus, _squares     Σ of the positive Δ, of minus the negative ones, and Σ Δ²
    cost_l_bin_i                      the histogram of Δ

`convergence.py` adds its own. `Point` reads them all. Stored studies rest on every constant here,
so a change needs a new format.
"""

from collections import Counter

import numpy as np

from tnqec._decoding.result import Result
from tnqec._engines.classes import dense_classes
from tnqec._runtime.arrays import Digits, Flags, Floats
from tnqec._studies.convergence import (
    WeighedShots,
    convergence_sums,
    has_unmeasured_gap,
    measured_risk,
)
from tnqec._studies.statistics import COARSE, FINE, fixed_point_sum

GROUPS = 16
"""Shot i is in group i % GROUPS. The groups' sums show how two studies' shots are correlated. The
number is a judgement: more groups would give a steadier paired error, and longer rows."""
MAX_HISTOGRAMS = 16
"""With more classes than this, as beyond two logical qubits, only those of single observables have
a histogram. That keeps the rows short."""

_UPPER = np.r_[np.arange(0.25, 16, 0.5), 15.75 * 2 ** (np.arange(1, 33) / 4), np.inf]
COST_EDGES = np.r_[-_UPPER[::-1], _UPPER]
"""The bins of Δ. One is centred on the ties at 0. They are 0.5 wide out to about 16, and beyond
that there are four to each doubling."""


def summed(
    result: Result, flips: Digits, first_shot: int, *, beta: float, calibrated: bool, counted: bool
) -> tuple[int, Counter[str]]:
    """Count the mistakes, and make the sums.

    `calibrated` says that the posterior is true. If the study is `counted`, the weights of its
    classes are a by-product, and are taken from a sample of the shots.
    """
    wrong = (result.prediction != flips).any(axis=1)
    groups = (first_shot + np.arange(len(flips))) % GROUPS
    weighed = (
        WeighedShots.sample(result, first_shot) if counted else WeighedShots.every_shot(result)
    )
    counts = convergence_sums(weighed)
    counts.update(mistakes_by_group(wrong, first_shot))
    result, groups, scores = weighed.result, groups[weighed.shots], weighed.result._scores
    if scores.log_z is not None and calibrated:
        risk = weighed.counts * measured_risk(result)
        counts.update(
            {f"posterior_{g}": fixed_point_sum(risk[groups == g], FINE) for g in range(GROUPS)}
        )
        counts.update(posterior_shots=len(flips), posterior_squares=fixed_point_sum(risk**2, FINE))
        if scores.classes is None:  # Every class has a column.
            posterior = result.posterior
            entropy = -(posterior * np.log2(np.where(posterior > 0, posterior, 1))).sum(axis=1)
            entropy *= np.where(has_unmeasured_gap(result), 0, weighed.counts)
            counts.update(
                entropy_shots=len(flips),
                entropy=fixed_point_sum(entropy, FINE),
                entropy_squares=fixed_point_sum(entropy**2, FINE),
            )
    if scores.log_z is not None and scores.classes is None and beta > 0:
        fair = result.ok & weighed.unbiased
        free_energy = -result.log_z[fair] / (beta if beta < np.inf else 1)
        measured, true = result.weighed[fair], flips[weighed.shots][fair]
        counts.update(_costs(free_energy, measured, true, result._dimension))
    return int(wrong.sum()), +counts  # The plus drops the zeros.


def mistakes_by_group(wrong: Flags, first_shot: int) -> Counter[str]:
    """Make the only sums that a decoder without weights has."""
    return Counter(f"counted_{g}" for g in ((first_shot + np.flatnonzero(wrong)) % GROUPS).tolist())


def _costs(free_energy: Floats, measured: Flags, flips: Digits, d: int) -> dict[str, int]:
    """Sum Δ = F(the error's class + l) − F(the error's class), for each class l but the identity.

    `free_energy[shot, c]` is that of the class whose digits in base d are those of c.
    """
    classes, powers = dense_classes(d, flips.shape[1]), d ** np.arange(flips.shape[1])
    shots, true, counts = np.arange(len(flips)), flips.astype(np.int64), {}
    own, own_is_known = free_energy[shots, true @ powers], measured[shots, true @ powers]
    for column, logical in list(enumerate(classes))[1:]:
        shifted = (true + logical) % d @ powers
        other, known = free_energy[shots, shifted], own_is_known & measured[shots, shifted]
        finite = known & np.isfinite(own) & np.isfinite(other)
        cost, name = other[finite] - own[finite], f"cost_{column}"
        counts[f"{name}_infinite"] = int((known & ~finite).sum())
        counts[f"{name}_unmeasured"] = int((~known).sum())
        counts[f"{name}_finite"] = len(cost)
        if len(cost):
            counts[f"{name}_plus"] = fixed_point_sum(np.maximum(cost, 0), COARSE)
            counts[f"{name}_minus"] = fixed_point_sum(np.maximum(-cost, 0), COARSE)
            counts[f"{name}_squares"] = fixed_point_sum(cost**2, COARSE)
        if len(classes) <= MAX_HISTOGRAMS or logical.sum() == 1:
            bins = np.bincount(np.searchsorted(COST_EDGES, cost) - 1)
            counts |= {f"{name}_bin_{i}": int(bins[i]) for i in np.flatnonzero(bins)}
    return counts
