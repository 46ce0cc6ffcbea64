"""Minimum-weight perfect matching, behind method="matching" and method="correlated_matching".

Matching pairs the flipped checks, with each other or with the boundary, along the paths of least
total weight. So it finds one likeliest error, where the other engines sum over a whole class.

    boundary ── · ── ● ══ · ══ ● ── · ── · ── ● ══ boundary      ● flipped   ══ matched

The decoder is that of Dennis, Kitaev, Landahl and Preskill, "Topological quantum memory" (2002).
PyMatching solves it, by the sparse blossom algorithm of Higgott and Gidney (arXiv:2303.15933).
Correlated matching runs twice, and lets the first pass reweigh the edges that share an error with
those it matched (Fowler, arXiv:1310.0863). `tnqec.matching` builds the graph.
"""

import hashlib
import math
import threading
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp
import stim

from tnqec._algebra.elimination import Elimination, eliminate
from tnqec._engines.engine import IMPOSSIBLE, OK, Engine, Method, Plan, Scores, Settings
from tnqec._problem.definition import Definition
from tnqec._problem.mechanisms import IndependentErrors
from tnqec._runtime.arrays import Digits, Flags, Floats, Indices
from tnqec.matching._graph import Graph

BYTES_PER_EDGE, SECONDS_PER_SHOT, SECONDS_PER_ERROR = 500, 2e-7, 8e-7
"""These are rough figures for PyMatching, from which a `Plan` estimates its cost. Its time grows
with the expected number of errors in a shot, and the plan triples it for correlated matching."""
BATCH_BYTES = 2**21
"""A batch has about this many syndrome bits. It is a judgement: a larger one would save little
overhead, and PyMatching cannot be interrupted within a call."""
MANY_EDGES = 20_000
"""PyMatching takes a second and hundreds of megabytes over a graph a few times this large. So such
a graph waits for its first shot, which may never come if it only checks another engine."""
PERTURBED_GRAPHS = 16
"""Random ties choose among this many graphs. It is a judgement, of fairer ties against the memory
and the time to build each one. It must be even, and changing it changes seeded results."""
MAX_RETRIES = 64
"""A correction tries this many other tie-breaks before elimination makes up its class. It is a
judgement: more would only cost time, and fewer would leave more corrections heavier than need be.
"""

_BUILDING = threading.Lock()
"""This keeps two threads from each building the same graph."""


class Matcher:
    """PyMatching on one graph, made safe to share between threads and to pickle."""

    def __init__(self, model: stim.DetectorErrorModel, correlated: bool) -> None:
        import pymatching

        self._model, self._correlated, self._lock = model, correlated, threading.Lock()
        self._matching = pymatching.Matching.from_detector_error_model(
            model, enable_correlations=correlated
        )
        # PyMatching finishes its graph at the first shot. Done now, that counts as planning.
        self.flips(np.zeros((1, model.num_detectors), np.uint8))

    def flips(self, events: Digits) -> Digits:
        """Predict the observables that each shot's matching flips."""
        with self._lock:
            return self._matching.decode_batch(events, enable_correlations=self._correlated)

    def edges(self, events: Digits) -> Indices:
        """List one shot's matching, as pairs of checks with −1 for the boundary."""
        with self._lock:
            return self._matching.decode_to_edges_array(
                events, enable_correlations=self._correlated
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return Matcher, (self._model, self._correlated)


class MatchingEngine(Engine):
    """This predicts each shot's class by matching. It computes no log Z.

    Without a seed, ties fall as they do in PyMatching, by the order of the graph's edges. With one,
    they fall at random. PyMatching cannot reweigh a graph, and building one costs as much as a
    hundred shots. So a few are built with randomly perturbed weights, and a seeded hash of each
    syndrome picks among them. Equal syndromes therefore get equal answers, in any batch.
    """

    def __init__(self, definition: Definition, settings: Settings, *, correlated: bool) -> None:
        method = "correlated_matching" if correlated else "matching"
        if settings.beta not in (1, math.inf):
            raise ValueError(
                f"method={method!r} finds a lightest error, so it has no use for "
                f"beta={settings.beta:g}. Leave it out, or use method='auto'."
            )
        self._definition, self._correlated = definition, correlated
        self._graph = Graph(definition)
        self._seed = settings.seed
        copies = 1 if self._seed is None else PERTURBED_GRAPHS
        checks, edges = definition.checks.shape[0], self._graph.probabilities
        self._matchers, self.is_large = dict[int, Matcher](), len(edges) > MANY_EDGES
        if not self.is_large:
            self._matcher(0)
        self.batch_size = max(16, BATCH_BYTES // max(checks, 16))
        seconds = SECONDS_PER_SHOT + SECONDS_PER_ERROR * math.fsum(edges)
        self.plan = Plan(
            method=method,
            description=f"PyMatching on {checks} checks and {len(edges)} edges",
            width=0,
            memory=BYTES_PER_EDGE * len(edges) * copies,
            threads=1,  # PyMatching holds the interpreter's lock.
            seconds_per_shot=3 * seconds if correlated else seconds,
        )

    def score(self, syndromes: Digits, cancelled: Flags, priors: Floats | None = None) -> Scores:
        events, possible = self._graph.matchable(syndromes)
        guess = np.empty((len(events), self._graph.num_observables), np.uint8)
        for matcher, shots in self._assign(syndromes):
            guess[shots] = matcher.flips(events[shots])
        guess[:, list(self._graph.certain.observables)] ^= 1
        status = np.where(possible, OK, IMPOSSIBLE).astype(np.uint8)
        return Scores(None, status, np.ones(len(guess)), guess)

    def corrections(
        self, syndromes: Digits, classes: Digits, priors: Floats | None = None
    ) -> Digits:
        errors = np.empty((len(syndromes), self._definition.factors.num_variables), np.uint8)
        for matcher, shots in self._assign(syndromes):
            errors[shots] = self._corrections.find(matcher, syndromes[shots], classes[shots])
        return errors

    def _assign(self, syndromes: Digits) -> Iterator[tuple[Matcher, Indices | slice]]:
        """Yield each matcher, with the shots that it is to decode."""
        if self._seed is None:
            yield self._matcher(0), slice(None)
            return
        salt, rows = b"%d:" % self._seed, np.packbits(syndromes, axis=1)
        hashes = [hashlib.blake2s(salt + row.tobytes()).digest()[0] for row in rows]
        choices = np.array(hashes, np.int64) % PERTURBED_GRAPHS
        for choice in np.unique(choices).tolist():
            yield self._matcher(choice), np.flatnonzero(choices == choice)

    def _matcher(self, choice: int) -> Matcher:
        """Give one of the graphs, which is built when it is first needed."""
        with _BUILDING:
            if choice not in self._matchers:
                self._matchers[choice] = self._build_matcher(choice)
        return self._matchers[choice]

    def _build_matcher(self, choice: int) -> Matcher:
        """Graphs 2i and 2i + 1 mirror each other, so that a two-way tie falls evenly."""
        if self._seed is None:
            return Matcher(self._graph.unperturbed_model(), self._correlated)
        rng = np.random.default_rng([choice // 2, self._seed])
        return Matcher(self._graph.model(rng, mirrored=choice % 2 == 1), self._correlated)

    @cached_property
    def _corrections(self) -> "Corrections":
        return Corrections(self._definition, self._graph, self._correlated)


class Corrections:
    """This turns matched edges into errors over the problem's variables."""

    def __init__(self, definition: Definition, graph: Graph, correlated: bool) -> None:
        errors = IndependentErrors(definition)
        self._graph, self._correlated, self._baseline = graph, correlated, errors.baseline
        self._measured = sp.vstack([definition.checks, definition.observables], format="csr")
        self._edges = {
            edge.checks: (list(errors.variables(edge)), list(edge.observables))
            for edge in graph.edges
        }

    def find(self, matcher: Matcher, syndromes: Digits, classes: Digits) -> Digits:
        """Give each shot an error that has its syndrome, and is in the class that was predicted."""
        events = self._graph.matchable(syndromes)[0]
        errors, flips = self._trace(matcher, events)
        # Among equally light matchings, PyMatching may list the edges of one and predict the
        # class of another. Those shots try other tie-breaks until they reach the predicted class.
        wrong_class, rng = np.flatnonzero((flips != classes).any(axis=1)), np.random.default_rng(0)
        for _ in range(MAX_RETRIES):
            if not len(wrong_class):
                break
            perturbed = Matcher(self._graph.model(rng), self._correlated)
            errors[wrong_class], flips = self._trace(perturbed, events[wrong_class])
            wrong_class = wrong_class[(flips != classes[wrong_class]).any(axis=1)]
        return self._completed(errors, np.hstack([syndromes, classes]))

    def _trace(self, matcher: Matcher, events: Digits) -> tuple[Digits, Digits]:
        """Find the variables and the observables that each shot's matched edges flip."""
        errors = np.tile(self._baseline, (len(events), 1))
        flips = np.zeros((len(events), self._graph.num_observables), np.uint8)
        flips[:, list(self._graph.certain.observables)] = 1
        for shot, error, flip in zip(events, errors, flips, strict=True):
            for low, high in np.sort(matcher.edges(shot), axis=1).tolist():
                variables, observables = self._edges[(high,) if low < 0 else (low, high)]
                error[variables] ^= 1
                flip[observables] ^= 1
        return errors, flips

    def _completed(self, errors: Digits, outcomes: Digits) -> Digits:
        """Solve for what is left over, as when an edge is only ever a part of larger errors."""
        left = (outcomes ^ (errors @ self._measured.T % 2)).astype(np.uint8)
        unfinished = np.flatnonzero(left.any(axis=1))
        if len(unfinished):
            rest, solved = self._elimination.solve(left[unfinished])
            if not solved.all():
                raise ValueError(
                    "A matching uses part of a larger error, and no sum of whole errors has its "
                    "syndrome and class. Use method='auto' for a correction."
                )
            errors[unfinished] ^= rest
        return errors

    @cached_property
    def _elimination(self) -> Elimination:
        return eliminate(self._measured, 2)


MATCHING = Method(
    name="matching", build=partial(MatchingEngine, correlated=False), weighs_classes=False
)
CORRELATED_MATCHING = Method(
    name="correlated_matching",
    build=partial(MatchingEngine, correlated=True),
    weighs_classes=False,
    revision=2,  # Revision 1 cut errors of more than eight parts short.
)
