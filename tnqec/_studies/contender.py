"""One decoder in a comparison: how it is built, run and timed."""

import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from tnqec._algebra.arrays import Digits, Flags
from tnqec._decoding.decoder import Decoder, as_problem
from tnqec._decoding.result import Result
from tnqec._decoding.stream import ShotStream
from tnqec._problem.problem import Problem
from tnqec._studies.comparison import Performance
from tnqec._studies.statistics import rate_interval

Decode = Callable[[Digits], Any]

WARM_UP_SHOTS = 16
SECONDS_PER_STEP = 1.0
"""Calls grow until they last about this long: enough to hide overhead, and to show progress."""


class Contender:
    """`specification` is a dict of options, a Decoder, or another library's decoder."""

    def __init__(self, name: str, specification: Any, model: Problem) -> None:
        self._name, self._model = name, model
        self._shots = self._mistakes = self._failed = 0
        self._seconds, self._step = 0.0, 4 * WARM_UP_SHOTS
        self._predicted: float | None = None
        self._method: str | None = None
        self._stream: ShotStream | None = None
        start = time.process_time()
        try:
            self._decode, self._warm_up = self._build(specification)
        except (ValueError, TypeError) as error:
            kind = ValueError if isinstance(error, ValueError) else TypeError
            raise kind(f"Decoder {name!r}: {error}") from error
        self._setup_seconds = time.process_time() - start

    def wrong(self, syndromes: Digits, flips: Digits, advance: Callable[[int], object]) -> Flags:
        """Which shots it gets wrong."""
        if not self._shots:  # The first call compiles kernels and fills caches.
            start = time.process_time()
            self._warm_up(syndromes[:WARM_UP_SHOTS])
            self._setup_seconds += time.process_time() - start
        wrong, first = np.empty(len(flips), np.bool_), 0
        while first < len(flips):
            rows = slice(first, first + self._step)
            wall, start = time.perf_counter(), time.process_time()
            answer = self._decode(syndromes[rows])
            self._seconds += time.process_time() - start
            if time.perf_counter() - wall < SECONDS_PER_STEP / 4:
                self._step = min(4 * self._step, 2**20)
            wrong[rows] = (self._prediction(answer, flips[rows].shape) != flips[rows]).any(axis=1)
            advance(len(wrong[rows]))
            first = rows.stop
        self._shots += len(wrong)
        self._mistakes += int(wrong.sum())
        return wrong

    def finish(self) -> Performance:
        """The totals, after a warning if any shots failed."""
        if self._stream is not None:
            with warnings.catch_warnings(record=True, action="always") as caught:
                self._stream.warn()
            for warning in caught:
                warnings.warn(f"Decoder {self._name!r}: {warning.message}", stacklevel=2)
        return Performance(
            name=self._name,
            method=self._method,
            mistakes=self._mistakes,
            error_rate=self._mistakes / self._shots,
            interval=rate_interval(self._mistakes, self._shots),
            predicted_mistakes=self._predicted,
            failed_shots=self._failed,
            seconds_per_shot=self._seconds / self._shots,
            setup_seconds=self._setup_seconds,
        )

    def _build(self, decoder: Any) -> tuple[Decode, Decode]:
        """A function that decodes, and another whose shots are left out of the count."""
        if isinstance(decoder, Mapping):
            options = dict(decoder)
            decoder = Decoder(as_problem(options.pop("model", self._model)), **options)
        if isinstance(decoder, Decoder):
            require_same_shape(decoder.problem, self._model)
            self._stream = ShotStream(decoder)
            return self._stream.decode, ShotStream(decoder).decode
        decode = _foreign(decoder, self._model)
        return decode, decode

    def _prediction(self, answer: Any, shape: tuple[int, ...]) -> Any:
        if isinstance(answer, Result):
            self._method = answer.method
            self._failed += int((~answer.ok).sum())
            if answer._scores.log_z is not None:
                doubt = float((1 - answer.posterior.max(axis=1)).sum())
                self._predicted = (self._predicted or 0.0) + doubt
            return answer.prediction
        if np.shape(answer) != shape:
            raise ValueError(
                f"Decoder {self._name!r} returned shape {np.shape(answer)}, not {shape}. It must "
                "predict each observable of each shot, without bit packing."
            )
        return answer


def require_same_shape(model: Problem, noise: Problem) -> None:
    ours, theirs = (
        f"{p.num_checks} checks and {p.num_observables} observables over Z_{p.dimension}"
        for p in (model, noise)
    )
    if ours != theirs:
        raise ValueError(f"The model has {ours}, but the shots have {theirs}. They must agree.")


def _foreign(decoder: Any, model: Problem) -> Decode:
    if hasattr(decoder, "decode_batch"):
        return decoder.decode_batch
    if not hasattr(decoder, "compile_decoder_for_dem"):
        raise TypeError(
            f"A {type(decoder).__name__} is no decoder. Give a method name, a dict of options, an "
            "object with decode_batch, or a sinter.Decoder."
        )
    if model._definition.error_model is None:
        raise ValueError("A sinter decoder needs a stim model. Compare on a circuit or a .dem.")
    compiled = decoder.compile_decoder_for_dem(dem=model._definition.error_model.copy())

    def decode(syndromes: Digits) -> Digits:
        packed = np.packbits(syndromes, axis=1, bitorder="little")
        flips = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed)
        return np.unpackbits(flips, axis=1, count=model.num_observables, bitorder="little")

    return decode
