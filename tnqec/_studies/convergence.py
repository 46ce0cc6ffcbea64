"""Whether a decoder's predictions over many shots may be called maximum likelihood.

Suppose that a shot's posterior is off by ε in total variation, and that its best class leads the
next by m. The true best class can then lead the predicted one by at most 2ε − m, so truncation has
raised the shot's chance of failing by no more than that. `excess_rate` is the mean of this bound.

`convergence_sums` keeps integers, which add up across batches and in a row's custom counts. Counts
of 0 are left out. Stored studies rest on these keys and units.

    weighed_shots       the shots in these sums. Rows from earlier versions have only the next key
    error_estimate      Σ ε, in units of 1 / FINE
    excess              Σ max(2ε − m, 0), likewise
    unconverged         the shots whose ε is above UNCONVERGED
    gap_error           Σ of the finite values of `gap_error`, in units of 1 / COARSE
    unmeasured          the shots that are `ok`, but whose `gap_error` is inf
    unmeasured_risk     Σ 1 / (1 + exp gap) over those, in units of 1 / FINE
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from tnqec._decoding.result import Result
from tnqec._engines.registry import MATCHING_METHODS, METHODS
from tnqec._inputs.read_only import ReadOnly
from tnqec._runtime.arrays import Flags, Floats, Indices
from tnqec._studies.baselines.catalogue import baseline_name
from tnqec._studies.statistics import COARSE, FINE, failure_chance, fixed_point_sum

UNCONVERGED = 0.1
"""A shot is counted as unconverged if its `error_estimate` is above this. It is a judgement, which
gives the reader a second number and decides nothing."""
SETTLED = 0.01
"""A shot whose first sweeps leave a larger error estimate than this is always weighed."""
WEIGHED_IN_FULL, SPARSEST = 2048, 256
"""Where only mistakes are counted, the first this many shots are all weighed. The share then halves
whenever the run doubles, down to one in the second number, which costs about as much as predicting.
"""


@dataclass(frozen=True, init=False)
class Convergence(ReadOnly):
    """How far a decoder was from maximum likelihood. Get it from a `Performance` or a `Point`.

    A number is None for matching and baselines, and where the version that stored the shots did not
    record it. In a long run that only counts mistakes, they are estimated from a sample of shots.

    Attributes:
        engines: The methods that ran, even under "auto". It is empty if they were not recorded.
        maximum_likelihood: Whether the error rate is that of maximum likelihood under the decoder's
            model, to within one standard error. It is None if the stored shots cannot tell.
        verdict: The same, with the reason, in words.
        excess_rate: The most that truncation has added to the error rate, if each shot's
            `error_estimate` holds.
        error_estimate: The mean of the shots' `error_estimate`.
        unconverged_shots: The number of shots whose `error_estimate` is above 0.1.
        gap_error: The mean of the shots' `gap_error`, where that is finite.
        unmeasured_gaps: The number of shots for which no runner-up was found.
        unmeasured_mistakes: The mistakes to expect of those shots, if each one's runner-up lies
            just where the search stopped.
    """

    engines: tuple[str, ...]
    maximum_likelihood: bool | None
    verdict: str
    excess_rate: float | None = None
    error_estimate: float | None = None
    unconverged_shots: int | None = None
    gap_error: float | None = None
    unmeasured_gaps: int | None = None
    unmeasured_mistakes: float | None = None

    @classmethod
    def _from_sums(
        cls,
        sums: Mapping[str, int],
        shots: int,
        *,
        engines: tuple[str, ...],
        beta: float,
        standard_error: float,
    ) -> Self:
        """Read the sums. `standard_error` is that of the rate which was counted in these shots."""
        numbers: dict[str, float] = {}
        exact = all_exact(engines)
        if exact or sums.get("weighed_shots") == shots:
            unmeasured = min(sums.get("unmeasured", 0), shots)  # A sample may overstate it.
            measured = shots - unmeasured - sums.get("failed", 0)
            numbers = {
                "excess_rate": sums.get("excess", 0) / FINE / shots,
                "error_estimate": sums.get("error_estimate", 0) / FINE / shots,
                "unconverged_shots": min(sums.get("unconverged", 0), shots),
                "unmeasured_gaps": unmeasured,
                "unmeasured_mistakes": sums.get("unmeasured_risk", 0) / FINE,
            }
            if measured > 0:
                numbers["gap_error"] = sums.get("gap_error", 0) / COARSE / measured
        elif sums.get("posterior_shots") == shots:  # An earlier version summed ε, but not m.
            mean = sums.get("error_estimate", 0) / FINE / shots
            numbers = {"excess_rate": min(2 * mean, 1), "error_estimate": mean}

        excess, found = numbers.get("excess_rate"), None
        if any(engine in MATCHING_METHODS for engine in engines):
            found, verdict = False, "not maximum likelihood, since matching finds one light error"
        elif any(map(baseline_name, engines)):
            found, verdict = False, "not maximum likelihood, since it is another library's baseline"
        elif beta != 1:
            found, verdict = False, f"not maximum likelihood, since beta is {beta:g}"
        elif exact:  # Even a failed shot is impossible under the model, so no guess is worse.
            found, verdict = True, "maximum likelihood, exactly"
        elif excess is None:
            verdict = "of unknown convergence, which was not stored with these shots"
        elif excess == 0:
            found, verdict = True, "maximum likelihood: no prediction is in doubt from truncation"
        else:
            found = excess <= standard_error
            verdict = (
                f"{'' if found else 'not shown to be '}maximum likelihood: truncation may add up "
                f"to {excess:.2g} to the error rate, whose standard error is {standard_error:.2g}"
            )
        return cls._of(engines=engines, maximum_likelihood=found, verdict=verdict, **numbers)

    def __repr__(self) -> str:
        return f"<Convergence: {self.verdict}>"


def all_exact(engines: tuple[str, ...]) -> bool:
    """Whether the engines are known, and exact. A stored row may name a later version's engine."""
    return bool(engines) and all(name in METHODS and METHODS[name].is_exact for name in engines)


class WeighedShots(NamedTuple):
    """The shots of a batch whose classes are weighed, each of which may stand for several.

    Attributes:
        result: Their Result. Reading its weights starts the search for far classes.
        shots: Their places in the batch.
        counts: How many shots each stands for.
        unbiased: Marks those that were picked by their number alone, and so are a fair sample.
        total: The number of shots in the batch.
    """

    result: Result
    shots: Indices
    counts: Indices
    unbiased: Flags
    total: int

    @classmethod
    def every_shot(cls, result: Result) -> Self:
        total = len(result.ok)
        return cls(result, np.arange(total), np.ones(total, np.int64), np.ones(total, bool), total)

    @classmethod
    def sample(cls, result: Result, first_shot: int) -> Self:
        """Keep the close calls and the unconverged shots, and of the others a falling share.

        Their far classes can cost a hundred times their predictions, and add little to any sum.
        """
        provisional = result._first.provisional
        if provisional is None:
            return cls.every_shot(result)
        numbers = first_shot + np.arange(len(result.ok))
        strides = np.clip(
            2 ** np.frexp(numbers // WEIGHED_IN_FULL)[1].astype(np.int64), 1, SPARSEST
        )
        picked = numbers % strides == 0
        far = (provisional & (result._first.error_estimate < SETTLED))[result._which]
        shots = np.flatnonzero(picked | ~far)
        counts = np.where(far, strides, 1)[shots]
        return cls(result._of_shots(shots), shots, counts, picked[shots], len(numbers))


def convergence_sums(weighed: WeighedShots) -> Counter[str]:
    """Make the sums for a batch of shots. This weighs their far classes, unless matching ran."""
    result, counts = weighed.result, weighed.counts
    sums = Counter({"failed": int((~result.ok).sum())})
    if result.method in MATCHING_METHODS:
        return +sums
    sums["weighed_shots"] = weighed.total
    if METHODS[result.method].is_exact:
        return +sums
    estimate, unmeasured = result.error_estimate, has_unmeasured_gap(result)
    lead = result.posterior.max(axis=1) * -np.expm1(-result.gap)
    gap_error: Floats = np.where(np.isfinite(result.gap_error), result.gap_error, 0)
    sums.update(
        error_estimate=fixed_point_sum(counts * estimate, FINE),
        excess=fixed_point_sum(counts * np.clip(2 * estimate - lead, 0, 1), FINE),
        unconverged=int(counts[estimate > UNCONVERGED].sum()),
        gap_error=fixed_point_sum(gap_error * counts, COARSE),
        unmeasured=int(counts[unmeasured].sum()),
        unmeasured_risk=fixed_point_sum((counts * failure_chance(result.gap))[unmeasured], FINE),
    )
    return +sums  # The plus drops the zeros.


def has_unmeasured_gap(result: Result) -> Flags:
    """Mark the shots that were decoded, but whose `gap` says only how far the search looked."""
    return np.asarray(result.ok & np.isinf(result.gap_error))


def measured_risk(result: Result) -> Floats:
    """Give each shot's chance of failing, 1 − max posterior; or 0 if its gap was not measured."""
    return np.where(has_unmeasured_gap(result), 0, 1 - result.posterior.max(axis=1))
