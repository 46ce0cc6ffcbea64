"""Run the chains that change class, at each size and rate, until their two bounds meet.

Each point starts with short chains and few samples, and then takes turns with the others:

    the bounds are clearly too far apart ──▶ start again with twice the sweeps
    otherwise ──▶ double the samples, up to the number that was asked for

So little is spent on chains that are too short. No state is carried from one length to the next,
and a checkpoint holds only each sample's bounds. The choices follow from those, so a study that
resumes makes the same ones.
"""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

import numpy as np

from tnqec._inputs.read_only import ReadOnly
from tnqec._monte_carlo.classes.bonds import Bonds
from tnqec._monte_carlo.classes.sampler import BATCH, LAGS, ClassSampler
from tnqec._monte_carlo.models.system import System
from tnqec._runtime.arrays import Floats
from tnqec._studies.phase.arguments import LIMITS
from tnqec._studies.phase.checkpoints import Checkpoints
from tnqec._studies.phase.jobs import JOB_SECONDS, Bounds
from tnqec._studies.running.deadlines import TimeUp, require_time, until
from tnqec._studies.running.progress import show_progress, time_bar
from tnqec._studies.running.seeds import generator
from tnqec._studies.running.workers import Pool, Setup
from tnqec._studies.statistics import Estimate, estimate_entries

FORMAT = {"tnqec_classes_format": 1}
"""The version of the chains' checkpoints. A change to what `bounds` gives needs a new one."""
FEWEST_SWEEPS = 512
"""Every point starts with this many sweeps. It is a judgement, and the same as for tempering."""
CLEARLY = 2.0
"""Before all the samples are in, a bracket counts as too wide only by this many of its own standard
errors. It is a judgement: a false alarm doubles the cost of the samples that remain."""


@dataclass(frozen=True, init=False, repr=False)
class Chains(ReadOnly):
    """The chance that a second sample lies in another class, from a diagram's `chains`.

    Attributes:
        size, p: The linear size and the error rate.
        samples: The number of sampled errors, each with two chains.
        sweeps: The length of each chain. A worm's sweep is one step for each check.
        seconds: The workers' time, with that of the shorter chains that were tried first.
        value, error: The chance, midway between its bounds, and one standard error.
        lower, upper: The bounds from the chain that starts at the error, and from the one that
            knows only its syndrome, as (value, error).
        by_lag: The lower bound from times that are at least so many sweeps apart. It rises to
            `lower`, and levels off in equilibrium.
        equilibrated: Whether both bounds are within `error` of `value`.
    """

    size: int
    p: float
    samples: int
    sweeps: int
    seconds: float
    value: float
    error: float
    lower: Estimate
    upper: Estimate
    by_lag: dict[int, Estimate]
    equilibrated: bool
    _wanted: int
    """The number of samples that was asked for."""

    def to_dict(self) -> dict[str, Any]:
        """Describe the chains in plain values, ready for JSON.

        Returns:
            Each attribute by name. The bounds have their errors apart, under `lower_error` and
            `upper_error`, and `by_lag` is a list.
        """
        plain = ("size", "p", "samples", "sweeps", "seconds", "value", "error", "equilibrated")
        lags = [{"lag": lag} | own._asdict() for lag, own in self.by_lag.items()]
        bounds = estimate_entries("lower", self.lower) | estimate_entries("upper", self.upper)
        return {name: getattr(self, name) for name in plain} | bounds | {"by_lag": lags}

    def __repr__(self) -> str:
        doubt = "" if self.equilibrated else " (NOT EQUILIBRATED)"
        return (
            f"<Chains at size {self.size}, p = {self.p:g}: {self.value:.4g} ± {self.error:.2g}"
            f"{doubt}, between {self.lower.value:.4g} and {self.upper.value:.4g}>"
        )


class _Job(NamedTuple):
    setup: Setup[ClassSampler]
    stream: tuple[object, ...]
    sweeps: int
    batches: range
    deadline: float


class Point:
    """The work at one size and rate. Making one raises `NoClassesError` if no chain can run."""

    def __init__(
        self, size: int, p: float, system: System, samples: int, sweeps: int | None, settings: Any
    ) -> None:
        """Without a number of `sweeps`, the chains may grow to any length."""
        self.size, self.p = size, p
        self.stream: tuple[object, ...] = settings["seed"], size, p, "classes"
        self._setup = Setup(ClassSampler, Bonds.of(system), system.noise, system.definition)
        self._identity = settings | FORMAT | {"Hamiltonian's hash": system.fingerprint()}
        self._batches, self._longest = -(-samples // BATCH), sweeps or LIMITS["sweeps"]
        self._variables = system.factors.num_variables
        self._found: dict[int, Bounds] = {}
        self._waiting: dict[tuple[int, int], Bounds] = {}

    def goal(self, files: Checkpoints) -> tuple[int, int] | None:
        """Find the sweeps and the number of batches that are needed next, or None if it is done."""
        sweeps, batches = FEWEST_SWEEPS, 1
        while len(values := self._load(sweeps, files).values) >= batches * BATCH:
            value, gap = _value_and_gap(values[: batches * BATCH])
            allowed, last = 2 * value.error * np.sqrt(batches / self._batches), self._batches
            excess = gap.value - allowed - (CLEARLY * gap.error if batches < last else 0)
            if excess > 0 and sweeps < self._longest:
                sweeps, batches = 2 * sweeps, 1
            elif batches < last:
                batches = min(2 * batches, last)
            else:
                return None
        return sweeps, batches

    def jobs(self, sweeps: int, batches: int, deadline: float, workers: int) -> Iterator[_Job]:
        """Cut the missing batches into jobs of a few seconds. The very first has no deadline."""
        values, seconds = self._found[sweeps]
        first = len(values) // BATCH
        span = max(min(int(JOB_SECONDS * first / (seconds or 1)), (batches - first) // workers), 1)
        limit = deadline if first or sweeps > FEWEST_SWEEPS else inf
        for start in range(first, batches, span):
            yield _Job(self._setup, self.stream, sweeps, range(batches)[start:][:span], limit)

    def add(self, job: _Job, answer: Bounds, files: Checkpoints) -> None:
        """Keep an answer, and save the batches that now follow on from the first without a gap."""
        self._waiting[job.sweeps, job.batches.start], found = answer, self._found[job.sweeps]
        while more := self._waiting.pop((job.sweeps, len(found.values) // BATCH), None):
            found = Bounds(np.vstack([found.values, more.values]), found.seconds + more.seconds)
        if found is not self._found[job.sweeps]:
            self._found[job.sweeps] = found
            files.save(found, *self._file(job.sweeps))

    def cost(self, sweeps: int, batches: int | None = None) -> float:
        """Guess the relative time of some batches, or of all that this length still lacks."""
        missing = self._batches - len(self._found[sweeps].values) // BATCH
        return float(self._variables * sweeps * (missing if batches is None else batches))

    def result(self, finished: bool) -> Chains:
        """Sum up the last length; or, if time ran out, whichever length says the most."""
        tried = {n: found.values[: self._batches * BATCH] for n, found in self._found.items()}

        def doubt(sweeps: int) -> float:
            if not len(tried[sweeps]):
                return inf
            value, gap = _value_and_gap(tried[sweeps])
            return value.error + max(gap.value, 0) / 2

        sweeps = max(tried) if finished else min(tried, key=doubt)
        (value, gap), (*lower, upper) = _value_and_gap(tried[sweeps]), map(_mean, tried[sweeps].T)
        return Chains._of(
            size=self.size, p=self.p, samples=len(tried[sweeps]), sweeps=sweeps,
            seconds=sum(found.seconds for found in self._found.values()),
            value=value.value, error=value.error, lower=lower[-1], upper=upper,
            by_lag={int(lag * sweeps): own for lag, own in zip(LAGS, lower, strict=True)},
            equilibrated=gap.value <= 2 * value.error, _wanted=self._batches * BATCH,
        )  # fmt: skip

    def _load(self, sweeps: int, files: Checkpoints) -> Bounds:
        if sweeps not in self._found:
            empty = Bounds(np.zeros((0, len(LAGS) + 1), np.float32), 0.0)
            self._found[sweeps] = files.load(Bounds, *self._file(sweeps)) or empty
        return self._found[sweeps]

    def _file(self, sweeps: int) -> tuple[str, dict[str, Any]]:
        own = {"size": self.size, "p": self.p, "sweeps": sweeps}
        return f"size={self.size},p={self.p:.12g},classes,sweeps={sweeps}", self._identity | own


def collect_chains(
    points: list[Point], files: Checkpoints, pool: Pool, deadline: float, progress: bool | None
) -> list[Chains]:
    """Run whatever the checkpoints lack, until every point is done or `time.time()` is too late."""
    by_stream, spent, first_turn = {point.stream: point for point in points}, 0.0, True
    with time_bar(progress, "Changing class") as bar:
        while True:
            goals = {point: goal for point in points if (goal := point.goal(files))}
            if not goals or (time.time() > deadline and not first_turn):
                return [point.result(point not in goals) for point in points]
            jobs = list(_turn(goals, max(pool.workers(), 1), deadline, first_turn))
            for job, answer in pool.completed(_run_in_time, jobs):
                if answer is not None and len(answer.values):
                    by_stream[job.stream].add(job, answer, files)
                    spent += by_stream[job.stream].cost(job.sweeps, len(job.batches))
                    show_progress(bar, spent, sum(p.cost(goal[0]) for p, goal in goals.items()))
            first_turn = False


def _turn(
    goals: dict[Point, tuple[int, int]], workers: int, deadline: float, is_first: bool
) -> Iterator[_Job]:
    """Give the jobs of the points whose goals are cheapest, and enough others to fill the workers.

    If the time runs out, the small sizes have then not been kept waiting by the large ones.
    """
    costs, count = {point: point.cost(*goal) for point, goal in goals.items()}, 0
    for point in sorted(goals, key=costs.__getitem__):
        if is_first or count < workers or costs[point] <= 2 * min(costs.values()):
            jobs = list(point.jobs(*goals[point], deadline, workers))
            count += len(jobs)
            yield from jobs


def _run_in_time(job: _Job) -> Bounds | None:
    return until(job.deadline, _run, job)


def _run(job: _Job) -> Bounds:
    """On a worker, run as many of a job's batches as there is time for.

    A batch has the same errors at every length, so that the lengths can be compared.
    """
    sampler, values = job.setup.get(), [np.zeros((0, len(LAGS) + 1))]
    began = ended = time.perf_counter()
    with contextlib.suppress(TimeUp):
        for number in job.batches:
            values.append(sampler.batch(job.sweeps, generator(*job.stream, number), require_time))
            ended = time.perf_counter()
    return Bounds(np.vstack(values).astype(np.float32), ended - began)


def _value_and_gap(values: Floats) -> tuple[Estimate, Estimate]:
    """Average the middle of each sample's bracket, and its width."""
    lower, upper = values[:, -2:].T.astype(float)
    return _mean((lower + upper) / 2), _mean(upper - lower)


def _mean(values: Floats) -> Estimate:
    """Give a mean and its error. Where all samples agree, one more might not have."""
    count, values = len(values), values.astype(float)
    return Estimate(float(values.mean()), max(float(values.std(ddof=1) / count**0.5), 1 / count))
