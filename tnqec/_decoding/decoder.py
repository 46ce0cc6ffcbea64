"""The Decoder class, and `decode`."""

import os
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import stim
from numpy.typing import ArrayLike

from tnqec._decoding.batches import finish_all, score_all
from tnqec._decoding.corrections import Corrections, Representatives
from tnqec._decoding.failures import Failures
from tnqec._decoding.marginals import all_marginals, as_records, marginals_method, plan_marginals
from tnqec._decoding.options import DEFAULT_MAX_CLASSES, DEFAULT_MAX_MEMORY, Options
from tnqec._decoding.prediction import predictions
from tnqec._decoding.repeats import distinct_rows, shot_priors
from tnqec._decoding.result import Result
from tnqec._engines.engine import Engine, Plan, Task
from tnqec._engines.marginals import Marginals
from tnqec._engines.registry import METHODS, build_engine
from tnqec._inputs.values import as_digits, as_numbers
from tnqec._problem.problem import Problem
from tnqec._runtime.arrays import Digits, Flags, Floats
from tnqec._runtime.threads import usable_cores

Source: TypeAlias = Problem | stim.DetectorErrorModel | stim.Circuit | str | os.PathLike[str]


class Decoder:
    """A decoder that plans once, and then decodes any number of shots.

    It is picklable and thread-safe.

    Args:
        source: A Problem, a stim detector error model or circuit, or the path of one.
        method: "auto", "exact", "pfaffian", "mps", "pruned", "hotrg", "ctmrg", "matching" or
            "correlated_matching". "auto" is exact where that is cheap, and otherwise takes the
            quickest that converges at the problem's noise. `plan` says which.
        max_bond, cutoff, max_states: Accuracy against time, for methods that approximate. An
            option that the method cannot use is an error. Under "auto", `max_bond` is for "mps",
            which is then preferred to "pruned", and the other two are for "pruned".
        max_classes: How many of the likeliest classes to list, if there are more than 256.
        beta: Factors are raised to this power. 1 is maximum likelihood, and inf picks the class
            of the single likeliest error.
        seed: Classes within 1e-9 in log Z tie, and the lowest wins. With a seed, ties among the
            listed classes are broken at random, shot by shot, and alike in every run. Matching
            breaks them syndrome by syndrome.
        threads: By default, the cores that this process may use. Results do not depend on it.
        max_memory: Bytes of working memory over all threads. The Decoder uses fewer lanes and
            threads to fit, and failing that raises ValueError here, before it allocates.
        progress: Whether to draw a bar on stderr while decoding, and while the far classes behind
            `gap` are weighed. By default, only on a terminal or in a notebook, once a call is slow.

    Raises:
        ValueError: An option is out of range, the method has no use for it, or the method cannot
            run this problem within `max_memory`.
        TypeError: The source or an option is of the wrong kind.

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
        progress: bool | None = None,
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
            progress=progress,
        )
        self._problem = as_problem(source)
        self._engine = build_engine(
            method, self._problem._definition, self._options.settings(), Task.DECODING
        )
        self._replanned: tuple[Flags, Engine] | None = None
        self._marginals: dict[bool, Marginals] = {}
        self._representatives = Representatives(self._problem._definition)

    @classmethod
    def from_detector_error_model(cls, dem: stim.DetectorErrorModel, **options: Any) -> "Decoder":
        """Plan a decoder for a stim model, as PyMatching's method of this name does.

        Args:
            dem: The model. Its errors need not be decomposed, unless the method is a matching.
            **options: Those of `Decoder`.

        Returns:
            The same as `Decoder(dem, **options)`.

        Raises:
            ValueError: An option is wrong, or the method cannot run this model.
            TypeError: `dem` is not a detector error model.
        """
        return cls(Problem.from_dem(dem), **options)

    @property
    def problem(self) -> Problem:
        """The Problem that is decoded, whatever kind of source it came from."""
        return self._problem

    @property
    def plan(self) -> Plan:
        """The engine that was chosen, its width, its memory and its rough time. Print it."""
        return self._engine.plan

    def decode(self, syndromes: ArrayLike, *, priors: ArrayLike | None = None) -> Result:
        """Decode a (shots, checks) array, or one syndrome.

        Args:
            syndromes: A row for each shot, with a value in Z_d for each check.
            priors: For soft readout and erasure, a row for each shot that replaces
                `problem.priors`. It may instead have a column for each error line of a stim model,
                or for each qubit of a code under bit flips or phase flips alone. It needs
                method="auto", "exact", "pfaffian" or "pruned".

        Returns:
            The predictions and class probabilities. Shots that were impossible or did not converge
            are marked there, and one warning counts them.

        Raises:
            ValueError: An array has the wrong shape or a value out of range, or the method or the
                noise cannot take priors.

        >>> decoder = Decoder(Problem.from_check_matrix([[1, 1]], [[1, 0]], 0.1))
        >>> decoder.decode([[1], [1]], priors=[[0.5, 0.1], [0.1, 0.5]]).prediction.tolist()
        [[1], [0]]
        """
        failures = Failures()
        result = failures.count(self._decode(syndromes, priors=priors))
        failures.warn()
        return result

    def decode_batch(
        self,
        shots: ArrayLike,
        *,
        bit_packed_shots: bool = False,
        bit_packed_predictions: bool = False,
    ) -> Digits:
        """Return the predictions alone, as PyMatching's method of this name does.

        Args:
            shots: A row for each shot, with a value for each check.
            bit_packed_shots: Whether each row has eight checks to a byte, lowest bit first.
            bit_packed_predictions: Whether to pack the predictions in that way.

        Returns:
            A row for each shot, with the predicted flip of each observable.

        Raises:
            ValueError: The shots have the wrong shape, or qudit values were to be packed.
        """
        if (bit_packed_shots or bit_packed_predictions) and self._problem.dimension > 2:
            raise ValueError("Qudit values cannot be bit-packed. Pass one entry per check.")
        if bit_packed_shots:
            shots = _unpacked(shots, self._problem.num_checks)
        prediction = self.decode(shots).prediction
        if bit_packed_predictions:
            return np.packbits(prediction, axis=-1, bitorder="little")
        return prediction

    def error_marginals(self, syndromes: ArrayLike, flips: ArrayLike | None = None) -> Floats:
        """Find where each shot's errors probably were.

        The answer is exact if `plan.method` is "exact". Otherwise it is summed over the errors that
        a pruned sweep keeps, unless "auto" finds the exact sum cheap enough. Where the Pfaffian
        decodes, a warning says if the marginals are not exact too.

        Args:
            syndromes: A (shots, checks) array, or one syndrome.
            flips: The observables that really flipped in each shot, if they are known.

        Returns:
            For each shot and variable, the probability that the variable is non-zero, given the
            syndrome and any flips. A code's variables are the error [x | z].

        Raises:
            ValueError: An array has the wrong shape or values, a shot is impossible, `beta` is inf,
                or the method is not "auto", "exact" or "pruned".

        >>> decoder = Decoder(Problem.from_check_matrix([[1, 1]], [[1, 0]], [0.2, 0.5]))
        >>> decoder.error_marginals([1]).round(3), decoder.error_marginals([1], flips=[1])
        (array([0.2, 0.8]), array([1., 0.]))
        """
        definition, options, known = self._problem._definition, self._options, flips is not None
        records = as_records(definition, syndromes, flips)
        if known not in self._marginals:
            method = marginals_method(definition, options, self.plan.method)
            self._marginals[known] = plan_marginals(definition, options, method, known)
        rows = np.atleast_2d(records)
        marginals = all_marginals(self._marginals[known], definition, rows, options.progress)
        return marginals[0] if records.ndim == 1 else marginals

    def __repr__(self) -> str:
        return f"<Decoder, {self.plan}>"

    def _decode(
        self, syndromes: ArrayLike, first_shot: int = 0, priors: ArrayLike | None = None
    ) -> Result:
        """Decode without warning. `first_shot` numbers the shots, for the breaking of ties."""
        d, checks, options = self._problem.dimension, self._problem.num_checks, self._options
        given = as_numbers(syndromes, "syndromes")
        if given.ndim not in (1, 2) or given.shape[-1] != checks:
            raise ValueError(
                f"syndromes has shape {given.shape}, but the problem has {checks} checks. Pass "
                f"shape (shots, {checks}) or ({checks},); for bit-packed shots, use decode_batch "
                "with bit_packed_shots=True."
            )
        distinct, which, hashes = distinct_rows(np.atleast_2d(as_digits(given, d, "syndromes")))
        engine, rows = self._engine, None
        if priors is not None:
            _require_priors(options.method)
            firsts, pairs, rows, changed = shot_priors(priors, self._problem._priors, which)
            distinct, hashes, which = distinct[which[firsts]], hashes[which[firsts]], pairs
            engine = self._engine_for(changed)
        threads = min(engine.plan.threads, options.threads or usable_cores())
        scores = score_all(engine, distinct, threads, rows, options.progress)
        prediction = predictions(scores, d, which, hashes, options.seed, first_shot)
        correct = Corrections(engine, self._representatives, distinct, rows, which)
        return Result._of(
            method=engine.plan.method,
            _first=scores,
            _finish=partial(finish_all, engine, distinct, threads, rows, options.progress),
            _which=which,
            _prediction=prediction,
            _correct=correct,
            _dimension=d,
            _beta=options.beta,
            _max_classes=options.max_classes,
            _single=given.ndim == 1,
            _origin=self._problem._origin,
        )

    def _engine_for(self, changed: Flags) -> Engine:
        """Return the planned engine, or plan again if it cannot take these priors.

        It cannot if its method takes none, or if they change a variable that it left out because
        the model gave it a probability of 0 or 1.
        """
        model, options = self._problem._priors, self._options
        freed = model.to_free(changed)
        if METHODS[self.plan.method].takes_priors and not freed.any():
            return self._engine
        latest = self._replanned
        if latest is None or not np.array_equal(latest[0], freed):
            engine = build_engine(
                options.method, model.freed(freed), options.settings(), Task.PRIORS
            )
            latest = self._replanned = (freed, engine)
        return latest[1]


def decode(
    source: Source, syndromes: ArrayLike, *, priors: ArrayLike | None = None, **options: Any
) -> Result:
    """Plan a Decoder and decode with it. Keep a Decoder instead if you decode repeatedly.

    Args:
        source: A Problem, a stim detector error model or circuit, or the path of one.
        syndromes: A (shots, checks) array, or one syndrome.
        priors: Each shot's own error probabilities, as in `Decoder.decode`.
        **options: Those of `Decoder`, such as `method`, `beta` and `seed`.

    Returns:
        The predictions and class probabilities, with a row for each shot.

    Raises:
        ValueError: An option or an array is wrong, or the method cannot run this problem.

    >>> import tnqec
    >>> problem = tnqec.Problem(tnqec.codes.repetition(3), tnqec.noise.bit_flip(0.1))
    >>> decode(problem, [1, 0]).correction
    array([1, 0, 0, 0, 0, 0], dtype=uint8)
    """
    return Decoder(source, **options).decode(syndromes, priors=priors)


def as_problem(source: Source) -> Problem:
    """Turn anything that can be decoded into a Problem."""
    if isinstance(source, Problem):
        return source
    if isinstance(source, stim.DetectorErrorModel | stim.Circuit | str | os.PathLike):
        return Problem(source)
    raise TypeError(
        f"Cannot decode a {type(source).__name__}. Pass tnqec.Problem(code, noise), a stim "
        "detector error model or circuit, or the path of a .dem or .stim file."
    )


def _require_priors(method: str) -> None:
    able = ["auto", *(name for name, each in METHODS.items() if each.takes_priors)]
    if method not in able:
        raise ValueError(
            f"method={method!r} has no use for priors. Use method="
            f"{', '.join(map(repr, able[:-1]))} or {able[-1]!r}, or build a Problem for each row "
            "of priors."
        )


def _unpacked(shots: ArrayLike, checks: int) -> Digits:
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


class ShotStream:
    """Decodes one long run of shots in batches, with the results and the warning of one call."""

    def __init__(self, decoder: Decoder) -> None:
        self._decoder, self._failures = decoder, Failures()

    def decode(self, syndromes: Digits) -> Result:
        return self._failures.count(self._decoder._decode(syndromes, self._failures.shots))

    def warn(self) -> None:
        """Give the one warning for all the batches so far, if any is due."""
        self._failures.warn()
