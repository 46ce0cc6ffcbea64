"""Which sampler a point gets, and when it has had enough.

Shots and runs grow in stages, whose ends are fixed beforehand, and every decision is taken at the
end of a stage from the counts alone. So unless time runs out, the result depends neither on the
workers, nor on their speed, nor on any interruption.
"""

import contextlib
import math
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from numbers import Real
from typing import Any

import numpy as np

from tnqec._factors.buckets import simplified
from tnqec._inputs.text import Path
from tnqec._problem.problem import Problem
from tnqec._studies.rates.estimate import (
    FEWEST_FAILURES,
    FEWEST_RUNS,
    ErrorRate,
    Finding,
    Memory,
    Tally,
    by_counting,
    by_runs,
)
from tnqec._studies.rates.faults import NOT_INDEPENDENT, can_fail, is_independent
from tnqec._studies.rates.judge import Choice, Judge
from tnqec._studies.rates.samplers import Counting, Rare
from tnqec._studies.running.collector import Collector, Task
from tnqec._studies.running.deadlines import TimeUp
from tnqec._studies.running.provenance import problem_hash
from tnqec._studies.running.results_file import open_results
from tnqec._studies.running.rows import FORMAT, FORMAT_KEY, Axes, finished_spans, point_name
from tnqec._studies.running.seeds import block_size, study_seed
from tnqec._studies.running.stores import require_known_format
from tnqec._studies.running.workers import Setup, open_pool

RATES_KEY, RATES_FORMAT = "tnqec_rates_format", 1
"""Raise this format whenever a run's custom counts change their meaning."""
AXES = Axes(
    ("d", "p", "rounds", "method", "sampling"),
    derived=("options", "noise_hash", "model_hash", "observables", "dimension"),
)
SAMPLINGS = ("auto", "direct", "rare")

FIRST_SHOTS, SHOT_GROWTH, RUN_GROWTH = 256, 2**0.5, 2**0.25
"""The first stage, and the growth from each to the next. These are judgements. Slower growth would
overshoot less, but the workers wait for one another at the end of each stage."""
TRIAL_FAILURES, TRIAL_SHOTS, GUIDED_TRIAL_SHOTS = 4, 2**17, 2**13
"""Counting is chosen if this many of the trial's shots fail. For a relative error ε it takes
1 / (rate ε²) shots, and the rare sampler about 10⁴ / ε² that are each three times slower. So the
two meet at a rate of 3e-5, or sooner with a guide, which is some twenty times quicker."""
PATIENCE = 8 * FEWEST_RUNS
"""A check that still fails after this many runs, with the error small enough, is final."""
MOST_FRUITLESS_SHOTS = 2**22
"""Where "auto" can only count, and has no max_seconds, it gives up if so many shots hardly fail."""


@dataclass(frozen=True)
class Goal:
    """What the caller asked of each point. Making one checks it."""

    relative_error: float
    max_seconds: float | None
    sampling: str

    def __post_init__(self) -> None:
        for name, most in (("relative_error", 1), ("max_seconds", math.inf)):
            value = getattr(self, name)
            if value is None and name == "max_seconds":
                continue
            if isinstance(value, bool) or not isinstance(value, Real):
                raise TypeError(f"{name} must be a number, but is {value!r}.")
            if not 0 < float(value) <= most:
                remedy = "above 0" if most > 1 else "above 0 and at most 1, such as 0.1 for 10%"
                raise ValueError(f"{name} is {value}. It must be {remedy}.")
        if self.sampling not in SAMPLINGS:
            raise ValueError(f"Unknown sampling {self.sampling!r}. Use {', '.join(SAMPLINGS)}.")


class Noise:
    """One problem of a study. Making one refuses a problem whose rate cannot be measured.

    Attributes:
        place: Its "d", "p" and "rounds", as far as it has them.
    """

    def __init__(self, problem: Problem, place: dict[str, Any], goal: Goal) -> None:
        self.problem, self.place = problem, {k: v for k, v in place.items() if v is not None}
        subject = f"At {point_name(self.place)} the" if "d" in place else "The"
        if not problem.num_observables:
            raise ValueError(
                f"{subject} problem has no observable, so no shot can fail. Add one, such as an "
                "OBSERVABLE_INCLUDE in a circuit."
            )
        if not can_fail(problem):
            raise ValueError(
                f"{subject} problem can never fail: every error that its noise allows is told "
                "apart, by its syndrome, from those that flip other observables. Check that it has "
                "noise, and that this noise can flip an observable unseen."
            )
        self.is_independent = is_independent(problem)
        if goal.sampling == "rare" and not self.is_independent:
            raise ValueError(f"{NOT_INDEPENDENT} Use sampling='direct'.")

    @cached_property
    def memory(self) -> Memory:
        """Only the observables that the noise can flip count, as bit flips spare half of them."""
        noisy = np.unique(simplified(self.problem._definition.factors)[0].variables)
        flipped = np.count_nonzero(np.diff(self.problem.observables[:, noisy].indptr))
        return Memory(int(flipped), self.problem.dimension)


def measured(
    points: list[tuple[Noise, Choice]],
    goal: Goal,
    began: float,
    labels: dict[str, Any],
    *,
    seed: int | None,
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
    executor: Any,
    progress: bool | None,
) -> list[ErrorRate]:
    """Measure each point in turn. Each may take an equal share of the time that is left."""
    for _, choice in points:
        if choice.foreign and not choice.foreign.travels:
            if workers not in (None, 1) or scheduler is not None or executor is not None:
                raise ValueError(
                    f"Decoder {choice.name!r} cannot be pickled, so no worker can be sent it. Pass "
                    "workers=1, or wrap it in a sinter.Decoder that builds it from the model."
                )
            workers = 1
    end = began + (goal.max_seconds or math.inf)
    with open_results(out) as file, open_pool(workers, scheduler, executor) as pool:
        for stored in file.metadata:
            require_known_format(file.name, stored.get(RATES_KEY, 1), RATES_FORMAT)
        seed = study_seed(seed, *file.metadata[:1])
        settings = labels | {"seed": seed, RATES_KEY: RATES_FORMAT, FORMAT_KEY: FORMAT}
        collector = Collector(AXES, settings, file, pool, progress)
        schedules = [_Schedule(collector, settings, *point, goal) for point in points]
        for schedule in schedules:
            for task in schedule.tasks.values():
                AXES.require_same_problem(file.name, file.rows, task.metadata)
        # The last point is as a rule the largest, and a decoder that refuses it should say so now.
        for schedule in {each.choice.name: each for each in schedules}.values():
            schedule.begin()
        rates = []
        for done, schedule in enumerate(schedules):
            now = time.time()
            rates.append(schedule.run(now + (end - now) / (len(schedules) - done)))
        file.finish()
    _warn(sum((schedule.tally.counts for schedule in schedules[1:]), schedules[0].tally.counts))
    return rates


class _Schedule:
    """The stages of one decoder on one problem."""

    def __init__(
        self,
        collector: Collector,
        settings: dict[str, Any],
        noise: Noise,
        choice: Choice,
        goal: Goal,
    ) -> None:
        self._collector, self._noise, self.choice, self._goal = collector, noise, choice, goal
        self._seed, problem = settings["seed"], noise.problem
        metadata = settings | noise.place | noise.memory._asdict()
        metadata |= {"method": choice.name, "options": choice.identity}
        metadata["noise_hash"] = problem_hash(problem)
        if choice.model is not None:
            metadata["model_hash"] = problem_hash(choice.model)
        # The stream leaves out the decoder, so that all decoders meet the same shots.
        stream, judge = (self._seed, *noise.place.values()), Setup(Judge, choice, problem)
        kinds = {"direct": (Counting, block_size(problem)), "rare": (Rare, 1)}
        self.tasks = {
            name: Task(
                metadata=metadata | {"sampling": name},
                decoder=choice.name,
                sampler=Setup(sampler, problem, judge, stream),
                block=block,
                # No two tasks are equally quick, so none must borrow the pace of another.
                cost=problem.num_variables * (1.0 if name == "direct" else TRIAL_SHOTS),
            )
            for name, (sampler, block) in kinds.items()
        }

    @property
    def tally(self) -> Tally:
        return Tally.of(self._collector.stored([*self.tasks.values()]))

    def begin(self) -> None:
        """Count the first stage, whatever the time, so that there is always some limit to give."""
        self._collector.collect([self.tasks["direct"]], FIRST_SHOTS, self._title("counting"))

    def run(self, deadline: float) -> ErrorRate:
        """Sample until the point has converged, or cannot, or the time is up."""
        self.begin()
        goal, is_rare, late = self._goal, self._goal.sampling == "rare", True
        with contextlib.suppress(TimeUp):
            if is_rare := self._count(deadline):
                self._split(deadline)
            late = False
        tally = self.tally
        found = by_runs(tally) if is_rare else by_counting(tally)
        if (reason := found.shortfall(goal.relative_error)) and late:
            reason = (
                f"the time ran out, and {reason}. Raise max_seconds, which covers planning and "
                "compiling too; with out, the same call carries on"
            )
        size, p, rounds = map(self._noise.place.get, ("d", "p", "rounds"))
        labels = {"decoder": self.choice.name, "size": size, "p": p, "rounds": rounds}
        return ErrorRate._from(
            tally, found, reason, **labels, seed=self._seed, _memory=self._noise.memory
        )

    def _count(self, deadline: float) -> bool:
        """Count until that has converged, or until the rare sampler is due. Say if it is."""
        goal = self._goal
        for tally in self._stages("direct", FIRST_SHOTS, SHOT_GROWTH, deadline):
            taken = tally.shots + tally.discards
            if goal.sampling != "rare" and not by_counting(tally).shortfall(goal.relative_error):
                return False
            if not tally.shots and taken >= TRIAL_SHOTS:
                raise ValueError(
                    f"Decoder {self.choice.name!r} discarded all of {taken:,} shots, so it has no "
                    "rate. Let it keep some."
                )
            # The runs need the share of shots that are kept, and to well within the goal.
            if tally.discards > tally.shots * taken * (goal.relative_error / 4) ** 2:
                continue
            if goal.sampling == "rare" or (goal.sampling == "auto" and self._is_too_rare(tally)):
                return True
        raise AssertionError

    def _is_too_rare(self, tally: Tally) -> bool:
        if not self._noise.is_independent:
            fruitless = tally.shots >= MOST_FRUITLESS_SHOTS and tally.failures < FEWEST_FAILURES
            if fruitless and self._goal.max_seconds is None:
                raise ValueError(
                    f"{tally.failures} of {tally.shots:,} shots failed, so the rate is too low to "
                    f"count. {NOT_INDEPENDENT} Give max_seconds for an upper limit, or "
                    "sampling='direct' to count on."
                )
            return False
        trial = GUIDED_TRIAL_SHOTS if tally.counts["has_guide"] else TRIAL_SHOTS
        # A lucky trial, or a stored count, can leave a rate far below that at which the two meet.
        return tally.shots >= trial and tally.failures < TRIAL_FAILURES * max(
            1, tally.shots / (8 * trial)
        )

    def _split(self, deadline: float) -> None:
        for tally in self._stages("rare", FEWEST_RUNS, RUN_GROWTH, deadline):
            found = by_runs(tally)
            if found.is_within(self._goal.relative_error) and (
                not found.doubt or tally.runs >= PATIENCE
            ):
                return

    def _stages(self, name: str, first: int, growth: float, deadline: float) -> Iterator[Tally]:
        """Finish each stage in turn, from the one that the file has reached, and yield the sums."""
        task, finding = self.tasks[name], by_counting if name == "direct" else by_runs
        spans = finished_spans(self._collector.stored([task]))
        reached = spans[-1][1] if spans else 0
        for stage in count():
            if (end := round(first * growth**stage)) >= reached:
                doing = "counting" if name == "direct" else f"{end} runs"
                title = self._title(doing, finding(self.tally))
                self._collector.collect([task], end, title, deadline)
                yield self.tally

    def _title(self, doing: str, found: Finding | None = None) -> str:
        place = [point_name(self._noise.place)] if "d" in self._noise.place else []
        so_far = [f"±{found.error / found.value:.0%} so far"] if found and found.value else []
        return ", ".join([self.choice.name, *place, doing, *so_far])


def _warn(counts: dict[str, int]) -> None:
    if counts.get("failed"):
        warnings.warn(
            f"{counts['failed']} counted shots were impossible under the decoder's model, or did "
            "not converge. Its guesses for them were counted. Check the model, or raise max_bond "
            "or max_states.",
            stacklevel=4,
        )
    if counts.get("markov_chain"):
        warnings.warn(
            "The noise is too wide to sample exactly, so the shots came from a Markov chain. They "
            "are slightly correlated, and the error bars do not allow for that.",
            stacklevel=4,
        )
