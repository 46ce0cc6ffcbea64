"""The Decoder class, and `decode`."""

import os
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
import stim

from tnqec._algebra.arrays import Digits, Flags, Indices, as_digits, as_numbers
from tnqec._decoding.batches import distinct_rows, score_all
from tnqec._decoding.choice import predictions
from tnqec._decoding.methods import build_engine
from tnqec._decoding.options import DEFAULT_MAX_CLASSES, DEFAULT_MAX_MEMORY, Options, usable_cores
from tnqec._decoding.representatives import Representatives
from tnqec._decoding.result import Result
from tnqec._decoding.tally import Tally
from tnqec._engines.engine import Plan
from tnqec._problem.problem import Problem

Source: TypeAlias = Problem | stim.DetectorErrorModel | stim.Circuit | str | os.PathLike[str]


class Decoder:
    """Plans once, then decodes any number of shots. It is picklable and thread-safe.

    Args:
        source: A Problem, a stim detector error model or circuit, or the path of one.
        method: "auto", "exact", "mps", "pruned", "hotrg", "ctmrg", "matching" or
            "correlated_matching". "auto" is exact where that is cheap, and otherwise takes "mps"
            in 2D and "pruned" elsewhere. `plan` says which.
        max_bond, cutoff, max_states: Accuracy against time, for methods that approximate. An
            option that the method cannot use is an error. Under "auto", `max_bond` is for "mps"
            and the other two are for "pruned".
        max_classes: How many of the likeliest classes to list, if there are more than 256.
        beta: Factors are raised to this power. 1 is maximum likelihood, and inf picks the class
            of the single likeliest error.
        seed: Classes within 1e-9 in log Z tie, and the lowest wins. With a seed, ties among the
            listed classes are broken at random, shot by shot, and alike in every run. Matching
            breaks them syndrome by syndrome.
        threads: By default, the cores that this process may use. Results do not depend on it.
        max_memory: Bytes of working memory over all threads. The Decoder uses fewer lanes and
            threads to fit, and failing that raises ValueError here, before it allocates.

    >>> model = stim.DetectorErrorModel('''
    ...     error(0.1) D0 L0
    ...     error(0.2) D0 D1
    ...     error(0.1) D1
    ... ''')
    >>> result = Decoder(model).decode([1, 0])
    >>> result.prediction, result.posterior.round(3)
    (array([1], dtype=uint8), array([0.2, 0.8]))
    """

    def __init__(
        self,
        source: Source,
        *,
        method: str = "auto",
        max_bond: int | None = None,
        cutoff: float | None = None,
        max_states: int | None = None,
        max_classes: int = DEFAULT_MAX_CLASSES,
        beta: float = 1.0,
        seed: int | None = None,
        threads: int | None = None,
        max_memory: float = DEFAULT_MAX_MEMORY,
    ) -> None:
        self._options = Options(
            method=method,
            max_bond=max_bond,
            cutoff=cutoff,
            max_states=max_states,
            max_classes=max_classes,
            beta=beta,
            seed=seed,
            threads=threads,
            max_memory=max_memory,
        )
        self._problem = as_problem(source)
        self._engine = build_engine(method, self._problem._definition, self._options.settings())

    @property
    def problem(self) -> Problem:
        return self._problem

    @property
    def plan(self) -> Plan:
        """The engine, its width, its memory and its rough time. Print it."""
        return self._engine.plan

    def decode(self, syndromes: Any) -> Result:
        """Decode a (shots, checks) array, or one syndrome."""
        tally = Tally()
        result = tally.count(self._decode(syndromes))
        tally.warn()
        return result

    def decode_batch(
        self, shots: Any, *, bit_packed_shots: bool = False, bit_packed_predictions: bool = False
    ) -> Digits:
        """Return predictions alone, as PyMatching does. Bits are packed little-endian."""
        if (bit_packed_shots or bit_packed_predictions) and self._problem.dimension > 2:
            raise ValueError("Qudit values cannot be bit-packed. Pass one entry per check.")
        if bit_packed_shots:
            shots = _unpacked(shots, self._problem.num_checks)
        prediction = self.decode(shots).prediction
        if bit_packed_predictions:
            return np.packbits(prediction, axis=-1, bitorder="little")
        return prediction

    def __repr__(self) -> str:
        return f"<Decoder, {self.plan}>"

    def _decode(self, syndromes: Any, first_shot: int = 0) -> Result:
        d, checks, options = self._problem.dimension, self._problem.num_checks, self._options
        given = as_numbers(syndromes, "syndromes")
        if given.ndim not in (1, 2) or given.shape[-1] != checks:
            raise ValueError(
                f"syndromes has shape {given.shape}, but the problem has {checks} checks. Pass "
                f"shape (shots, {checks}) or ({checks},); for bit-packed shots, use decode_batch "
                "with bit_packed_shots=True."
            )
        distinct, which, hashes = distinct_rows(np.atleast_2d(as_digits(given, d, "syndromes")))
        threads = min(self.plan.threads, options.threads or usable_cores())
        scores = score_all(self._engine, distinct, threads)
        prediction = predictions(scores, d, which, hashes, options.seed, first_shot)
        correct = partial(self._corrections, distinct, which)
        method, single = self.plan.method, given.ndim == 1
        return Result(method, scores, which, prediction, correct, d, options.max_classes, single)

    def _corrections(self, distinct: Digits, which: Indices, classes: Digits, ok: Flags) -> Digits:
        cases, case_of, _ = distinct_rows(np.hstack([distinct[which], classes]))
        checks, size = self._problem.num_checks, self._engine.batch_size
        errors = np.empty((len(cases), self._problem.num_variables), np.uint8)
        found = np.zeros(len(cases), np.bool_)
        possible = np.unique(case_of[ok])
        for first in range(0, len(possible), size):
            rows = possible[first : first + size]
            own = self._engine.corrections(cases[rows, :checks], cases[rows, checks:])
            if own is not None:
                errors[rows], found[rows] = own, True
        if not found.all():
            errors[~found] = self._representatives.find(cases[~found])
        return errors[case_of]

    @cached_property
    def _representatives(self) -> Representatives:
        return Representatives(self._problem._definition)


def decode(source: Source, syndromes: Any, **options: Any) -> Result:
    """`Decoder(source, **options).decode(syndromes)`. Keep a Decoder if you decode repeatedly.

    >>> import tnqec
    >>> problem = tnqec.Problem(tnqec.codes.repetition(3), tnqec.noise.bit_flip(0.1))
    >>> decode(problem, [1, 0]).correction
    array([1, 0, 0, 0, 0, 0], dtype=uint8)
    """
    return Decoder(source, **options).decode(syndromes)


def as_problem(source: Source) -> Problem:
    if isinstance(source, Problem):
        return source
    if isinstance(source, stim.DetectorErrorModel):
        return Problem.from_dem(source)
    if isinstance(source, stim.Circuit):
        return Problem.from_circuit(source)
    if isinstance(source, str | os.PathLike):
        return Problem.from_file(source)
    raise TypeError(
        f"Cannot decode a {type(source).__name__}. Pass tnqec.Problem(code, noise), a stim "
        "detector error model or circuit, or the path of a .dem or .stim file."
    )


def _unpacked(shots: Any, checks: int) -> Digits:
    packed, width = as_digits(shots, 256, "shots"), (checks + 7) // 8
    if packed.ndim not in (1, 2) or packed.shape[-1] != width:
        raise ValueError(
            f"The bit-packed shots have shape {packed.shape}, but {checks} checks pack into "
            f"(shots, {width})."
        )
    if checks % 8 and (packed[..., -1] >> checks % 8).any():
        raise ValueError(
            f"The bit-packed shots have bits set beyond the {checks} checks. Pack them with "
            "bitorder='little', and without appended observables."
        )
    return np.unpackbits(packed, axis=-1, count=checks, bitorder="little")
