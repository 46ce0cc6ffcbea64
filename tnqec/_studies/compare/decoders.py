"""The decoders of a comparison: how they are written down, built, run and timed.

A decoder is one of ours, given by its options or ready made; or another library's, given by
name, with a `decode_batch` or written for sinter. `TimedDecoder` gives them all one interface.
"""

import contextlib
import inspect
import os
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import stim

from tnqec._decoding.decoder import Decoder, as_problem
from tnqec._decoding.failures import Failures
from tnqec._decoding.result import Result
from tnqec._engines.registry import MATCHING_METHODS
from tnqec._inputs.refusals import is_refusal
from tnqec._inputs.study_arguments import name_and_settings
from tnqec._problem.problem import Problem
from tnqec._runtime.arrays import Digits, Flags
from tnqec._studies.baselines.catalogue import Baseline, baseline_name, require_known_method
from tnqec._studies.compare.comparison import Performance
from tnqec._studies.convergence import Convergence, WeighedShots, convergence_sums, measured_risk
from tnqec._studies.sinter_presets import presets
from tnqec._studies.statistics import counted_rate, rate_interval

Methods = str | Iterable[str] | Mapping[str, Any]
_OPTIONS = [*list(inspect.signature(Decoder).parameters)[1:], "model"]
"""These are Decoder's keywords, and `model`, which gives one decoder a model of its own."""
WARM_UP_SHOTS = 16
"""Each decoder is first tried on this many shots. It is a judgement: few enough to cost little."""
SECONDS_PER_CALL = 1.0
"""Calls grow fourfold until they last about this long, up to `MAX_CALL_SHOTS`. It is a judgement:
long enough to hide the overhead of a call, and short enough for the progress bar to move."""
MAX_CALL_SHOTS = 2**20


class Answers(NamedTuple):
    """A decoder's predictions, and the shots on which it declined to answer."""

    prediction: Any
    discarded: Flags


class ExternalDecoder(NamedTuple):
    """Another library's decoder, as a function of unpacked syndromes."""

    decode: Callable[[Digits], Answers]
    through_files: bool = False


class TimedDecoder:
    """One decoder of any kind, with running totals of its mistakes and its time.

    `specification` is a dict of options, a Decoder, or another library's decoder. A few of the
    `syndromes` are decoded at once, without being counted. That compiles its kernels, and shows
    whether it works before any other decoder has spent time.
    """

    def __init__(self, name: str, specification: Any, model: Problem, syndromes: Digits) -> None:
        self._name, self._model = name, model
        self._shots = self._mistakes = self._discards = 0
        self._seconds, self._call_shots = 0.0, 4 * WARM_UP_SHOTS
        self._predicted: float | None = None
        self._weighing_seconds: float | None = None
        self._sums = Counter[str]()
        self._method: str | None = None
        self._failures = Failures()
        elapsed = _stopwatch()
        with self._named_in_errors():
            self._decoder = self._build(specification)
            if isinstance(self._decoder, Decoder):
                _weigh_far_classes(self._decoder._decode(syndromes[:WARM_UP_SHOTS]))
            else:
                self._decode(syndromes[:WARM_UP_SHOTS])
                # Such a decoder reads its model again in every call, so it gets as few as can be.
                if self._decoder.through_files:
                    self._call_shots = MAX_CALL_SHOTS
        self._setup_seconds = elapsed()

    def count_mistakes(
        self, syndromes: Digits, flips: Digits, advance: Callable[[int], object]
    ) -> tuple[Flags, Flags]:
        """Decode a batch, add it to the totals, and say which shots were wrong and which kept.

        A discarded shot is never wrong. `advance` is told how many shots each call has finished.
        """
        wrong, kept = np.empty((2, len(flips)), np.bool_)
        first = 0
        while first < len(flips):
            rows, wall = slice(first, first + self._call_shots), time.perf_counter()
            with self._named_in_errors():
                (prediction, discarded), seconds = self._decode(syndromes[rows])
            self._seconds += seconds
            if time.perf_counter() - wall < SECONDS_PER_CALL / 4:
                self._call_shots = min(4 * self._call_shots, MAX_CALL_SHOTS)
            kept[rows] = ~discarded
            wrong[rows] = (prediction != flips[rows]).any(axis=1) & kept[rows]
            advance(len(wrong[rows]))
            first = rows.stop
        self._shots += len(wrong)
        self._mistakes += int(wrong.sum())
        self._discards += int((~kept).sum())
        return wrong, kept

    def performance(self) -> Performance:
        """Report the totals so far."""
        kept, weighing, convergence = self._shots - self._discards, self._weighing_seconds, None
        if isinstance(self._decoder, Decoder):
            convergence = Convergence._from_sums(
                self._sums,
                self._shots,
                engines=(self._decoder.plan.method,),
                beta=self._decoder._options.beta,
                standard_error=counted_rate(self._mistakes, self._shots).error,
            )
        return Performance(
            name=self._name,
            method=self._method,
            mistakes=self._mistakes,
            discards=self._discards,
            error_rate=self._mistakes / kept if kept else None,
            interval=rate_interval(self._mistakes, kept) if kept else (0.0, 1.0),
            predicted_mistakes=self._predicted,
            failed_shots=self._sums["failed"],
            seconds_per_shot=self._seconds / self._shots,
            setup_seconds=self._setup_seconds,
            weighing_seconds_per_shot=None if weighing is None else weighing / self._shots,
            convergence=convergence,
        )

    def warn(self) -> None:
        """Give one warning for all the shots that failed, if any did."""
        if message := self._failures.message():
            warnings.warn(f"Decoder {self._name!r}: {message}", stacklevel=4)

    def _build(self, decoder: Any) -> Decoder | ExternalDecoder:
        if isinstance(decoder, Mapping):
            options = {"progress": False, **decoder}  # The comparison has a bar of its own.
            model = as_problem(options.pop("model", self._model))
            require_same_shape(model, self._model)
            if isinstance(options.get("method"), Baseline):
                return adapted(options["method"], model)
            return Decoder(model, **options)
        if not isinstance(decoder, Decoder):
            return adapted(decoder, self._model)
        require_same_shape(decoder.problem, self._model)
        return decoder

    def _decode(self, syndromes: Digits) -> tuple[Answers, float]:
        """Decode in one call, and return the answers and the CPU seconds that they alone took."""
        elapsed = _stopwatch()
        if isinstance(self._decoder, ExternalDecoder):
            answers, seconds = self._decoder.decode(syndromes), elapsed()
            shape = len(syndromes), self._model.num_observables
            if np.shape(answers.prediction) != shape:
                raise ValueError(
                    f"It returned shape {np.shape(answers.prediction)}, not {shape}. It must "
                    "predict each observable of each shot, without bit packing."
                )
            return answers, seconds
        result, seconds = self._decoder._decode(syndromes, self._failures.shots), elapsed()
        self._failures.count(result)
        self._method = result.method
        weighed = WeighedShots.sample(result, self._failures.shots - len(syndromes))
        if result.method not in MATCHING_METHODS:
            further = _weigh_far_classes(weighed.result)
            self._weighing_seconds = (self._weighing_seconds or 0.0) + further
            risk = weighed.counts @ measured_risk(weighed.result)
            self._predicted = (self._predicted or 0.0) + float(risk)
        self._sums += convergence_sums(weighed)
        return Answers(result.prediction, np.zeros(len(syndromes), np.bool_)), seconds

    @contextlib.contextmanager
    def _named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError) as error:
            kind = ValueError if isinstance(error, ValueError) else TypeError
            raise kind(f"Decoder {self._name!r}: {error}") from error


def require_same_shape(model: Problem, noise: Problem) -> None:
    """Refuse a decoder's model that cannot take the shots of the true noise."""
    ours, theirs = (
        f"{p.num_checks} checks and {p.num_observables} observables over Z_{p.dimension}"
        for p in (model, noise)
    )
    if ours != theirs:
        raise ValueError(f"The model has {ours}, but the shots have {theirs}. They must agree.")


def _weigh_far_classes(result: Result) -> float:
    """Do the work that a Result puts off until its weights are read, and give the CPU seconds."""
    elapsed = _stopwatch()
    return 0.0 if result._scores is result._first else elapsed()


def _stopwatch() -> Callable[[], float]:
    """Start counting CPU seconds, with those of any program that a decoder runs and waits for."""

    def of_children() -> float:
        times = os.times()
        return times.children_user + times.children_system

    children, own = of_children(), time.process_time()
    return lambda: (time.process_time() - own) + (of_children() - children)


# --- The ways to write down a list of decoders. ---


def named_specifications(methods: Methods) -> dict[str, Any]:
    """Read `methods`. Each label gets a dict of options, or a decoder that is already made.

    >>> named_specifications("auto, mps:max_bond=8:name=quick")
    {'auto': {'method': 'auto'}, 'quick': {'method': 'mps', 'max_bond': 8}}
    """
    named: dict[str, Any] = {}
    if isinstance(methods, Mapping):
        for name, given in methods.items():
            options = _parsed(given) if isinstance(given, str) else given
            named[str(name)] = _checked(name, options) if isinstance(options, Mapping) else options
    else:
        texts = methods.split(",") if isinstance(methods, str) else methods
        for text in texts if isinstance(texts, Iterable) else [texts]:
            if not isinstance(text, str):
                raise TypeError(
                    f"methods holds a {type(text).__name__}. List method names, or pass a dict "
                    "from names to options or decoders."
                )
            options = _parsed(text)
            name = options.pop("name", text.strip())
            if name in named:
                raise ValueError(f"methods has {name!r} twice. Drop one, or add ':name=other'.")
            named[name] = _checked(name, options)
    if not named:
        raise ValueError("methods is empty. Name at least one, such as 'auto'.")
    return named


def _parsed(text: str) -> dict[str, Any]:
    method, settings = name_and_settings(text)
    return {"method": method} | settings


def _checked(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse unknown options, and expand the name of a preset or of a baseline.

    A baseline becomes the `method`, and takes all the options but `model` as its settings.
    """
    method = options.get("method")
    if isinstance(method, Baseline):
        options, method = {**method.settings, **options}, method.name
    if isinstance(method, str) and baseline_name(method):
        settings = {**name_and_settings(method)[1], **options}
        own = {key: settings.pop(key) for key in ("method", "model") if key in settings}
        return own | {"method": Baseline.of(method, settings)}
    preset = presets().get(method.replace("_", "-")) if isinstance(method, str) else None
    if preset is None:
        require_known_method(method)
    for key in options:
        if key not in _OPTIONS:
            raise ValueError(f"{name} has the unknown option {key!r}. Use {', '.join(_OPTIONS)}.")
    return dict(options) if preset is None else {**preset, **options, "method": "auto"}


# --- Other libraries' decoders. ---


def adapted(decoder: Any, model: Problem) -> ExternalDecoder:
    """Adapt another library's decoder. As in sinter, files are used only if it cannot compile."""
    if isinstance(decoder, Baseline):
        dem = _stim_model(model)
        try:
            return _adapted(decoder.build(dem), model, dem)
        except ValueError as error:
            if is_refusal(error):
                raise
            raise ValueError(f"{decoder.name} cannot take this model: {error}") from None
    return _adapted(decoder, model, None)


def _stim_model(model: Problem) -> stim.DetectorErrorModel:
    """Give the model that sinter would for a circuit, and the nearest one for anything else."""
    if model._definition.error_model is not None:
        return model._definition.error_model
    with contextlib.suppress(ValueError):
        return model.to_dem()
    dem = model.to_dem(approximate=True)
    warnings.warn(
        "No stim model gives this noise exactly, so another library's decoder is given "
        "to_dem(approximate=True). The shots still come from the true noise.",
        stacklevel=1,
    )
    return dem


def _adapted(decoder: Any, model: Problem, dem: stim.DetectorErrorModel | None) -> ExternalDecoder:
    if hasattr(decoder, "decode_batch"):
        return ExternalDecoder(
            lambda s: Answers(decoder.decode_batch(s), np.zeros(len(s), np.bool_))
        )
    if not hasattr(decoder, "compile_decoder_for_dem") and not hasattr(decoder, "decode_via_files"):
        raise TypeError(
            f"A {type(decoder).__name__} is no decoder. Give a method name, a dict of options, an "
            "object with decode_batch, or a sinter.Decoder."
        )
    dem = _stim_model(model) if dem is None else dem
    compiled = None
    if hasattr(decoder, "compile_decoder_for_dem"):
        with contextlib.suppress(NotImplementedError):
            compiled = decoder.compile_decoder_for_dem(dem=dem.copy())

    def decode(syndromes: Digits) -> Answers:
        packed = np.ascontiguousarray(np.packbits(syndromes, axis=1, bitorder="little"))
        if compiled is None:
            answer = _decode_via_files(decoder, dem, packed)
        else:
            answer = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed)
        return _sinter_answers(np.asarray(answer), len(syndromes), model.num_observables)

    return ExternalDecoder(decode, through_files=compiled is None)


def _sinter_answers(answer: np.ndarray, shots: int, observables: int) -> Answers:
    """Unpack predictions. sinter allows one more byte for each, which discards it unless 0."""
    width = (observables + 7) // 8
    if answer.dtype != np.uint8 or answer.shape not in ((shots, width), (shots, width + 1)):
        raise ValueError(
            f"It returned {answer.dtype} of shape {answer.shape}. A sinter decoder must return "
            f"uint8 of shape {shots, width}, or {shots, width + 1} with a byte for discards."
        )
    prediction = np.unpackbits(answer[:, :width], axis=1, count=observables, bitorder="little")
    return Answers(prediction, np.count_nonzero(answer[:, width:], axis=1) > 0)


def _decode_via_files(decoder: Any, dem: stim.DetectorErrorModel, packed: Digits) -> Digits:
    """Run a sinter decoder that takes its model and its shots from files, and writes to one."""
    shots, width = len(packed), (dem.num_observables + 7) // 8
    with tempfile.TemporaryDirectory(prefix="tnqec-") as folder:
        model, events, output, scratch = (
            Path(folder, name) for name in ("model.dem", "events.b8", "predictions.b8", "scratch")
        )
        dem.to_file(model)
        packed.tofile(events)
        scratch.mkdir()
        try:
            decoder.decode_via_files(
                num_shots=shots,
                num_dets=dem.num_detectors,
                num_obs=dem.num_observables,
                dem_path=model,
                dets_b8_in_path=events,
                obs_predictions_b8_out_path=output,
                tmp_dir=scratch,
            )
        except NotImplementedError as error:
            raise TypeError(
                f"It implements neither compile_decoder_for_dem nor decode_via_files ({error}). A "
                "sinter decoder needs one of them."
            ) from error
        written = np.fromfile(output, np.uint8) if output.exists() else np.zeros(0, np.uint8)
    if len(written) != shots * width:
        raise ValueError(
            f"Its decode_via_files wrote {len(written)} bytes for {shots} shots. It must write "
            f"{shots * width} to obs_predictions_b8_out_path, in the format b8."
        )
    return written.reshape(shots, width)
