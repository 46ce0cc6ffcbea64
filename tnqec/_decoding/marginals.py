"""Plan the backward pass for a Decoder or for learning, and run it over many shots."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from tnqec._decoding.batches import shot_bar
from tnqec._decoding.options import Options
from tnqec._decoding.repeats import distinct_rows, slices
from tnqec._engines.engine import GAVE_UP, IMPOSSIBLE, Task
from tnqec._engines.exact.marginals import ExactMarginals
from tnqec._engines.marginals import UNSETTLED, Marginals, Posteriors
from tnqec._engines.pruned.marginals import TOLERANCE, UNRELIABLE, PrunedMarginals
from tnqec._engines.registry import build_engine
from tnqec._inputs.limits import TooWide
from tnqec._inputs.values import as_digits, as_numbers
from tnqec._problem.definition import Definition
from tnqec._problem.sampling import require_room
from tnqec._runtime.arrays import Digits, Flags, Floats
from tnqec._runtime.threads import on_threads

BACKWARD_PASSES = ("exact", "pruned")
"""The methods that give marginals."""
EXACT_SECONDS = 0.01
"""In place of the Pfaffian, exact marginals are worth this long a shot. It is a judgement: the
pruned sweep takes about as long near threshold."""
BATCH_ENTRIES, MIN_BATCH, MAX_BATCH = 2**19, 16, 4096
"""A batch has about this many marginals, which is 4 MiB, and a number of shots between these
bounds. They are judgements: long batches hide the interpreter, and short ones share out evenly."""


def marginals_method(definition: Definition, options: Options, planned: str | None = None) -> str:
    """Choose the method for marginals, or refuse the options. A Decoder has `planned` one."""
    if options.beta == np.inf:
        raise ValueError(
            "At beta=inf only the likeliest error counts, so there are no marginals. Use a finite "
            "beta, or read the correction."
        )
    if options.method not in ("auto", *BACKWARD_PASSES):
        raise ValueError(
            f"method={options.method!r} has no backward pass, which marginals need. Use "
            "method='auto', 'exact' or 'pruned'."
        )
    for method in (options.method, planned):
        if method is not None and method in BACKWARD_PASSES:
            return method
    chosen = planned
    if chosen != "pfaffian":
        chosen = build_engine("auto", definition, options.settings(), Task.PRIORS).plan.method
    if chosen != "pfaffian":
        return "exact" if chosen == "exact" else "pruned"
    # The Pfaffian has no backward pass. But its decoding is exact, so its user expects that here.
    with suppress(TooWide):
        exact = build_engine("exact", definition, options.settings(), Task.PRIORS)
        if exact.plan.seconds_per_shot <= EXACT_SECONDS:
            return "exact"
    warnings.warn(
        "The Pfaffian decodes this problem exactly, but gives no marginals. These come from "
        "method='pruned', and are approximate. Name that method to silence this warning.",
        stacklevel=3,
    )
    return "pruned"


def plan_marginals(
    definition: Definition, options: Options, method: str, with_flips: bool, summed: bool = False
) -> Marginals:
    """Plan the method's passes. "auto" is exact only if the backward pass fits in memory too.

    If the marginals will only be `summed` over many shots, a pruned sweep is widened only where it
    has plainly failed. That halves its time at high noise, and changes the sums by about 1%.
    """
    settings = options.settings()
    if method == "exact":
        try:
            return Marginals(ExactMarginals, definition, settings, with_flips)
        except TooWide:
            if options.method != "auto":
                raise
        warnings.warn(
            "Exact marginals do not fit in max_memory, so these come from method='pruned', and are "
            "approximate. Raise max_memory for exact ones.",
            stacklevel=3,
        )
    build = partial(PrunedMarginals, tolerance=UNRELIABLE if summed else TOLERANCE)
    return Marginals(build, definition, settings, with_flips)


def shots_per_batch(variables: int) -> int:
    """Give a whole number of groups of lanes."""
    return min(MIN_BATCH * (1 + BATCH_ENTRIES // (MIN_BATCH * max(variables, 1))), MAX_BATCH)


def as_records(definition: Definition, syndromes: ArrayLike, flips: ArrayLike | None) -> Digits:
    """Check one shot or a row for each, and append any flips to the syndromes."""
    arrays = as_shots(definition, syndromes, flips)
    named = zip(arrays, ("syndromes", "flips"), strict=False)
    return np.hstack([as_digits(array, definition.dimension, name) for array, name in named])


def as_shots(
    definition: Definition, syndromes: ArrayLike, flips: ArrayLike | None
) -> tuple[np.ndarray, ...]:
    """Check the shapes of the syndromes and of any flips, and copy no array that is one already."""
    checks, k = definition.checks.shape[0], definition.observables.shape[0]
    events = as_numbers(syndromes, "syndromes")
    if events.ndim not in (1, 2) or events.shape[-1] != checks:
        raise ValueError(
            f"syndromes has shape {events.shape}, but the problem has {checks} checks. Pass shape "
            f"(shots, {checks}), with an entry for each check and no bit-packing, and check that "
            "the shots and the model belong together."
        )
    if flips is None:
        return (events,)
    outcomes, expected = as_numbers(flips, "flips"), (*events.shape[:-1], k)
    if k == 1 and outcomes.shape == expected[:-1]:
        outcomes = outcomes[..., None]
    if outcomes.shape != expected:
        raise ValueError(
            f"flips has shape {outcomes.shape}, but these syndromes need {expected}: a value for "
            "each observable of each shot."
        )
    return events, outcomes


def all_posteriors(
    passes: Marginals, variables: int, records: Digits, show: Callable[[int], object] = int
) -> Posteriors:
    """Deal the records out to threads. `show` is told how many are done."""
    shots = len(records)
    found = Posteriors(np.empty((shots, variables)), np.empty(shots), np.empty(shots, np.uint8))
    size = min(shots_per_batch(variables), MIN_BATCH * (shots // (MIN_BATCH * passes.threads) + 1))

    def run(rows: slice, cancelled: Flags) -> None:
        own = passes.run(records[rows], cancelled, found.marginals[rows])
        found.log_z[rows], found.status[rows] = own.log_z, own.status

    on_threads(
        run, slices(shots, size), passes.threads, report=lambda n: show(min(n * size, shots))
    )
    return found


def all_marginals(
    passes: Marginals, definition: Definition, records: Digits, progress: bool | None
) -> Floats:
    """Give a row for each record. Refuse shots with no posterior, and warn of doubtful ones."""
    variables = definition.factors.num_variables
    require_room(len(records), 8 * max(variables, 1), "Pass them in batches.")
    distinct, which, _ = distinct_rows(records)
    with shot_bar(progress, "Finding marginals", len(distinct)) as show:
        marginals, _, status = all_posteriors(passes, variables, distinct, show)
    status = status[which]

    def shots_with(cause: int) -> str:
        shots = np.flatnonzero(status == cause)
        return f"{len(shots)} of {len(status)} shots (the first is shot {shots[0]})"

    if IMPOSSIBLE in status:
        known = (
            "syndrome and flips" if records.shape[1] > definition.checks.shape[0] else "syndrome"
        )
        raise ValueError(
            f"{shots_with(IMPOSSIBLE)} are impossible under the model: no error of non-zero "
            f"probability has their {known}, so they have no marginals. Leave them out, and check "
            "that the shots and the model belong together."
        )
    remedy = "Raise max_states, or lower cutoff."
    if GAVE_UP in status:
        raise ValueError(f"No sweep found an error for {shots_with(GAVE_UP)}. {remedy}")
    if UNSETTLED in status:
        message = f"The sweeps of {shots_with(UNSETTLED)} did not converge, so their marginals"
        warnings.warn(f"{message} may be far off. {remedy}", stacklevel=3)
    return marginals if len(distinct) == len(records) else marginals[which]
