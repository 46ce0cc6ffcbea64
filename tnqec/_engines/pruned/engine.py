"""The pruned engine's entry point. It searches each independent part, within a memory budget.

The algorithm is described in this package's `__init__.py`. The sizes below are judgements, and
each says what it trades.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from tnqec._engines.classes import Product, is_dense
from tnqec._engines.engine import (
    APPROXIMATE_MARGIN,
    OK,
    Engine,
    Method,
    Plan,
    Scores,
    Settings,
    Task,
    byte_size,
    joined,
    rows_of,
    with_rows,
)
from tnqec._engines.matching import MatchingEngine
from tnqec._engines.planning.parts import Part, split
from tnqec._engines.pruned.far_classes import FarClasses
from tnqec._engines.pruned.outcomes import factor_order, outcomes_of
from tnqec._engines.pruned.screening import Screening, time_share
from tnqec._engines.pruned.sweeper import Sweeper
from tnqec._engines.pruned.trial import sample_syndromes, try_sweeps
from tnqec._engines.pruned.widening import (
    DEFAULT_CUTOFF,
    DEFAULT_MAX_STATES,
    MatchingCheck,
    SearchResult,
    WideningSearch,
    beam_schedule,
)
from tnqec._factors.factors import tempered
from tnqec._inputs.limits import TooWide
from tnqec._problem.definition import Definition
from tnqec._runtime.arrays import Digits, Flags, Floats
from tnqec._runtime.threads import RUNNING

NARROW_STATES, NARROW_CUTOFF = 2**12, 1e-8
"""A trellis with no more states than this is cheap to search, so by default it gets this lower
cutoff, which finds more distant classes."""
UNCUT_MAX_STATES = 2**20
"""This is the default `max_states` at `cutoff=0`, where the caller hopes for an exact answer."""
FEWEST_STATES = 16
"""The default `max_states` is halved until it fits in memory, but not below this."""

TABLE_SIZES = (1024, 256, 32)
"""A step's table may have this many entries. Larger tables mean fewer steps, but more memory."""
TABLE_BYTES = 2**26
"""A part's tables must together fit in this, or they would no longer stay in the cache."""
CROWDED = 150
"""With more outcomes than this on the average check, the largest tables save few steps."""
SHOT_TABLE_SIZE = 128
"""Tables that are multiplied out again for every shot's priors are quickest at about this size."""

BATCH_SECONDS, MIN_BATCH, MAX_BATCH = 0.5, 64, 4096
"""A batch should take this long: enough to hide the interpreter, yet little to wait for at the
end of a call. Memory permitting, it has a number of shots between these bounds."""
SWEPT_BATCH_SECONDS = 2.5
"""It should take no longer than this if the screen settles none of its shots. With less, the few
that the screen leaves of a large circuit would not fill the lanes of the look-ahead."""
MOST_PRIORS = 2**20
"""A batch with this many priors takes long enough to hide the interpreter's few milliseconds."""
BYTES_PER_PRIOR = 48
"""This covers a prior's odds, and the copies that are made of them for some of the shots."""
SECONDS_ALONE = 1e-3
"""The interpreter spends about this long on each part of a shot that is decoded by itself."""
LEAST_SECONDS = 1e-6
"""It spends about this long on any shot."""
HARMLESS_ERROR = 0.004
"""To "auto", sweeps with this mean error estimate are worth half as much as converged ones."""
CLEAR_ERROR = 0.01
"""A large matching graph takes more time and memory to build than the sweeps' whole plan. So where
shots may be screened, only those with at least this error estimate are checked against it."""


class _Finishing(NamedTuple):
    """Each part's search for far classes, and the threads and shots that memory allows them."""

    searches: list[FarClasses]
    threads: int
    batch_size: int


class PrunedEngine(Engine):
    """Beam searches of a problem's independent parts, whose class weights are then multiplied.

    If it is given a `matching` engine, it checks the sweeps against that one's predictions. Shots
    on which they differ are swept with wider beams. If the sweeps still do not converge, the
    matching prediction is given, with the status GAVE_UP. With `screened`, the shots that are not
    in doubt are predicted without the sweeps, and left provisional.
    """

    def __init__(
        self,
        definition: Definition,
        settings: Settings,
        matching: MatchingEngine | None = None,
        screened: bool = False,
    ) -> None:
        self._d, self._observables = definition.dimension, definition.observables.shape[0]
        self._max_classes = settings.max_classes
        parts, _, log_constant = split(definition)
        self._log_constant = float(tempered(log_constant, settings.beta))
        self._dense = all(is_dense(self._d, len(part.observables)) for part in parts)
        sweepers = [_plan_sweeps(part, settings) for part in parts]
        width = max((s.width for s in sweepers), default=0)

        # The threads share the tables. Each has its own frontier, and its own batch of shots.
        tables = sum(s.shared_memory for s in sweepers)
        per_shot = max((s.bytes_per_shot for s in sweepers), default=1)

        def per_thread(states: int) -> int:
            return max((s.memory(states) for s in sweepers), default=0) + per_shot

        cutoff = settings.cutoff
        if cutoff is None:
            cutoff = NARROW_CUTOFF if self._d**width <= NARROW_STATES else DEFAULT_CUTOFF
        states = settings.max_states or (DEFAULT_MAX_STATES if cutoff else UNCUT_MAX_STATES)
        # The sweeps come first: the matching is left out if it would cost them any states.
        if matching and tables + matching.plan.memory + per_thread(states) > settings.max_memory:
            matching = None
        shared = tables + (matching.plan.memory if matching else 0)
        room = settings.max_memory - shared
        while not settings.max_states and states > FEWEST_STATES and per_thread(states) > room:
            states //= 2
        one_thread = per_thread(states)
        if one_thread > room:
            or_lower = ", or lower max_states" if states > FEWEST_STATES else ""
            raise TooWide(
                f"Pruned decoding with {states} states needs {byte_size(shared + one_thread)}; "
                f"max_memory is {byte_size(settings.max_memory)}. Raise max_memory{or_lower}."
            )
        beams = beam_schedule(cutoff, states)
        self._searches = [
            WideningSearch(part, sweeper, beams, trusting=matching is not None)
            for part, sweeper in zip(parts, sweepers, strict=True)
        ]
        # States are pruned after each table, so the size of the tables affects the answer too.
        self.limits = {
            "states": beams[-1].states if parts else 0,
            "table": min((s.table_size for s in sweepers), default=0),
        }

        description = f"sweeps of {len(parts)} {'part' if len(parts) == 1 else 'parts'} "
        description += f"with cutoff {cutoff:g} and up to {states} states"
        self._matching, self._screenings = matching, list[Screening]()
        self._least_error = CLEAR_ERROR if screened and matching and matching.is_large else 0.0
        if matching:
            self.consults = (matching.plan.method,)
            description += f", checked against {matching.plan.method}"
        seconds, swept = self._try(definition, screened)
        if self._screenings:
            description += ", after a quick screen"
        self.hardest_shot_seconds = 4 * sum(s.most_seconds(states) for s in sweepers)

        # What memory is left goes to a second set of tables for per-shot priors, if they are a
        # small share of it; then to threads; then to the shots of a batch; and last to priors.
        self._has_room_for_shot_tables = 16 * tables <= settings.max_memory
        if self._has_room_for_shot_tables:
            room = max(room - tables, one_thread)
        self._room, self._one_thread = room, one_thread
        threads = min(settings.threads, room // one_thread)
        spare_shots = (room // threads - one_thread) // per_shot
        timely = int(min(BATCH_SECONDS / seconds, SWEPT_BATCH_SECONDS / swept))
        more_shots = min(spare_shots, max(timely, MIN_BATCH), MAX_BATCH)
        self.batch_size = 1 + more_shots
        unused = (spare_shots - more_shots) * per_shot
        self.priors_per_batch = min(unused // BYTES_PER_PRIOR, MOST_PRIORS)
        memory = shared + threads * (one_thread + more_shots * per_shot)
        self.plan = Plan("pruned", description, width, memory, threads, seconds)

    def _try(self, definition: Definition, screened: bool) -> tuple[float, float]:
        """Choose the screens on sampled shots. Give the time of a shot, with them and without."""
        syndromes, trials = sample_syndromes(definition), []
        matched, extra = None, 0.0 if self._dense else SECONDS_ALONE
        if self._matching:
            if not self._matching.is_large:  # The trial is not worth building a large graph for.
                matched = self._matching.score(syndromes, RUNNING).guess
            extra += self._matching.plan.seconds_per_shot / max(len(self._searches), 1)
        for search in self._searches:
            trials.append(try_sweeps(search, syndromes, matched))
            if screened:
                self._screenings.append(Screening(search, syndromes, trials[-1].seconds + extra))
        swept = sum(trial.seconds + extra for trial in trials) + LEAST_SECONDS
        self._cost = swept * (1 + sum(trial.error for trial in trials) / HARMLESS_ERROR)
        # A shot that one part leaves in doubt is swept in all of them.
        doubt = sum(screening.doubt for screening in self._screenings)
        seconds = sum(screening.seconds for screening in self._screenings) + LEAST_SECONDS
        seconds += time_share(min(doubt, 1)) * swept
        if not self._screenings or seconds >= swept:
            self._screenings = []
            return swept, swept
        return seconds, swept

    @property
    def cost(self) -> float:
        """The time of the full sweeps, which gaps need too, raised if they do not converge well."""
        return self._cost

    def score(self, syndromes: Digits, cancelled: Flags, priors: Floats | None = None) -> Scores:
        if priors is not None or not self._screenings:
            return self._swept(syndromes, cancelled, priors)
        shots = len(syndromes)
        settled, guess = np.ones(shots, np.bool_), np.zeros((shots, self._observables), np.uint8)
        for search, screening in zip(self._searches, self._screenings, strict=True):
            own, guess[:, search.part.observables] = screening.predict(syndromes, cancelled)
            settled &= own
        # A settled shot has a guess and no weights. Its estimate is not seen until it is finished.
        product = Product(shots, self._d, self._observables, self._max_classes, -np.inf)
        scores = product.scores(np.zeros(shots))._replace(
            status=np.full(shots, OK, np.uint8),
            guess=guess,
            gap_error=np.full(shots, np.inf),
            searched=np.zeros(shots),
            provisional=settled,
            weighed=np.zeros(product.shape, np.bool_),
        )
        if len(doubtful := np.flatnonzero(~settled)) == 0 or cancelled[0]:
            return scores
        swept = self._swept(syndromes[doubtful], cancelled, None)
        return scores if cancelled[0] else with_rows(scores, doubtful, swept)

    def _swept(self, syndromes: Digits, cancelled: Flags, priors: Floats | None) -> Scores:
        searches = self._searches if priors is None else self._searches_for_priors

        @cache
        def matched() -> Digits:
            assert self._matching is not None
            return self._matching.score(syndromes, cancelled).guess

        def score(rows: slice) -> Iterator[SearchResult]:
            check = None
            if self._matching and priors is None:  # The matching knows only the model's priors.
                check = MatchingCheck(lambda: matched()[rows], self._least_error)
            for search in searches:
                yield search.score(syndromes[rows], check, cancelled, rows_of(priors, rows))

        return self._in_turn(score, len(syndromes), len(syndromes), cancelled, priors)

    def plan_finishing(self) -> int:
        return min(self.plan.threads, self._far.threads)

    def finish(
        self, syndromes: Digits, guess: Digits, cancelled: Flags, priors: Floats | None = None
    ) -> Scores:
        def finish(rows: slice) -> Iterator[SearchResult]:
            for search, far in zip(self._searches, self._far.searches, strict=True):
                own = guess[rows], cancelled, rows_of(priors, rows)
                yield search.finish(syndromes[rows], *own, far)

        return self._in_turn(finish, len(syndromes), self._far.batch_size, cancelled, priors)

    def _in_turn(
        self,
        search: Callable[[slice], Iterator[SearchResult]],
        shots: int,
        most: int,
        cancelled: Flags,
        priors: Floats | None,
    ) -> Scores:
        """Search for at most this many shots at once, and put the parts' answers together."""
        # With too many classes to list, each shot finds its own, so they go one at a time.
        size = max(most, 1) if self._dense else 1
        log_constant = self._log_constant if priors is None else 0.0
        return joined(
            self._product(search(slice(i, i + size)), min(size, shots - i), log_constant)
            for i in range(0, max(shots, 1), size)
            if i == 0 or not cancelled[0]
        )

    def _product(self, results: Iterator[SearchResult], shots: int, log_constant: float) -> Scores:
        """Multiply the parts' weights, and add their error estimates."""
        product = Product(shots, self._d, self._observables, self._max_classes, log_constant)
        error, (gave_up, provisional) = np.zeros(shots), np.zeros((2, shots), np.bool_)
        for search, result in zip(self._searches, results, strict=True) if shots else ():
            observables = search.part.observables
            product.multiply(observables, result.scores, result.gap_error, result.searched)
            product.mark(observables, result.scores, result.weighed)
            error += result.error_estimate
            gave_up |= result.gave_up
            provisional |= result.provisional
        scores = product.scores(np.minimum(error, 1), gave_up)
        return scores._replace(provisional=provisional & (scores.status == OK))

    @cached_property
    def _far(self) -> _Finishing:
        """Plan the search for far classes, in the memory that one thread's sweeps leave over.

        The plans take no account of the threads, so neither do the answers.
        """
        spare = (self._room - self._one_thread) // max(len(self._searches), 1)
        searches = [search.plan_far_classes(spare + self._one_thread) for search in self._searches]
        room = self._room - sum(far.shared_memory for far in searches)
        one_thread = max([self._one_thread, *(far.memory for far in searches)])
        threads = max(min(self.plan.threads, room // one_thread), 1)
        per_shot = max((far.bytes_per_shot for far in searches), default=1)
        return _Finishing(searches, threads, 1 + max(room // threads - one_thread, 0) // per_shot)

    @cached_property
    def _searches_for_priors(self) -> list[WideningSearch]:
        """The searches with the smaller tables that suit per-shot priors, planned on first use."""
        if not self._has_room_for_shot_tables:
            return self._searches
        return [search.with_tables(SHOT_TABLE_SIZE) for search in self._searches]


def _plan_sweeps(part: Part, settings: Settings) -> Sweeper:
    """Plan a part's sweeps with the largest tables that fit, or failing that the smallest."""
    outcomes = outcomes_of(part.definition, factor_order(part.definition), settings.beta)
    crowded = outcomes.effects.nnz > CROWDED * outcomes.checks
    for size in TABLE_SIZES[1:] if crowded else TABLE_SIZES:
        sweeper = Sweeper(outcomes, size, settings.beta)
        if sweeper.shared_memory <= min(TABLE_BYTES, settings.max_memory // 4):
            break
    return sweeper


def _for_auto(definition: Definition, settings: Settings, task: Task) -> Engine:
    """Plan the sweeps behind a screen, and checked against correlated matching, where those apply.

    The screen is as sure as the default sweeps, and no surer. So it is left out for a caller who
    asks for that width or more, or for another temperature.
    """
    matching = None
    if task is Task.DECODING:
        # The matching steers which shots are swept again, and so affects log Z. It gets no seed,
        # because a seed must do nothing but break ties between the classes.
        with suppress(TooWide):
            plain = replace(settings, beta=1.0, seed=None)
            matching = MatchingEngine(definition, plain, correlated=True)
    wide = settings.cutoff is not None and settings.cutoff <= DEFAULT_CUTOFF
    wide |= (settings.max_states or 0) >= DEFAULT_MAX_STATES
    screened = task is Task.DECODING and settings.beta == 1 and not wide
    return PrunedEngine(definition, settings, matching, screened)


PRUNED = Method(
    name="pruned",
    build=PrunedEngine,
    options=("cutoff", "max_states"),
    takes_priors=True,
    revision=2,  # Revision 1 extrapolated the weights, and gave far classes a token one.
    auto_margins={Task.DECODING: APPROXIMATE_MARGIN, Task.PRIORS: APPROXIMATE_MARGIN},
    auto_variant=_for_auto,
)
