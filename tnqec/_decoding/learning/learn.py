"""`learn`, and its passes over the shots."""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tnqec import noise as noises
from tnqec._decoding.decoder import Decoder, Source, as_problem
from tnqec._decoding.learning.evidence import Estimate, Evidence, Model, Scorer, gather
from tnqec._decoding.learning.parameters import ParametersModel, as_parameters, require_named
from tnqec._decoding.learning.priors import PriorsModel
from tnqec._decoding.learning.result import LearnedNoise
from tnqec._decoding.learning.shots import Shots
from tnqec._decoding.marginals import as_shots
from tnqec._decoding.options import DEFAULT_MAX_MEMORY, Options
from tnqec._decoding.repeats import distinct_rows
from tnqec._engines.engine import GAVE_UP, IMPOSSIBLE
from tnqec._inputs.output import named_in_errors, replacing, write_all
from tnqec._inputs.study_arguments import with_settings
from tnqec._inputs.text import Path
from tnqec._inputs.values import as_count
from tnqec._problem.problem import Problem
from tnqec._runtime.arrays import Flags, Floats, Indices
from tnqec._runtime.terminal import progress_bar
from tnqec.codes import Code
from tnqec.noise import Noise

FEWEST_WARMING, WARMING_RATIO = 500, 4
"""Early steps need few shots. So the first pass begins on a sample of at least 500, and then on
samples that are each four times as large. Together they cost a third of a pass."""
LONG_STRIDE, MOST_REPEATS = 0.25, 12
"""A sample is used again while the steps are longer than this, since the likelihood is then far
from Gaussian. Twelve steps can correct a start that is wrong by a factor of a thousand."""
GAIN, LOSS, HALVINGS = 2.0, 3.0, 3
"""The held-out likelihood has improved if it gains two standard errors. A step that loses three is
halved, up to three times."""
CHECKED_SHOTS = 500
"""This many held-out shots are decoded, to see whether their flips belong to their syndromes."""


def learn(
    source: Source | Code | Callable[..., Source],
    syndromes: ArrayLike,
    flips: ArrayLike | None = None,
    *,
    noise: str | Callable[..., Noise] | None = None,
    parameters: Mapping[str, float] | None = None,
    share_rounds: bool | None = None,
    max_passes: int = 20,
    out: Path | None = None,
    method: str = "auto",
    max_bond: int | None = None,
    cutoff: float | None = None,
    max_states: int | None = None,
    threads: int | None = None,
    max_memory: float = DEFAULT_MAX_MEMORY,
    progress: bool | None = None,
) -> LearnedNoise:
    """Find the likeliest noise for recorded shots: every prior of a model, or a few parameters.

    Every tenth shot is held out to decide when to stop, and then joins the last step. Errors that
    the shots barely measure stay near their start. Bursts of very noisy shots are set aside. Ctrl-C
    returns the fit so far, with a warning.

    Args:
        source: The model to start from: a circuit, a detector error model, the path of one, or a
            Problem of independent bits. Its errors are kept, and priors of 0 or 1 stay so. With
            `parameters`, it is a function from those to a model, or a Code to go with `noise`.
        syndromes: A (shots, checks) array. It is read in batches, so it may be a `numpy.memmap`.
        flips: The observables that really flipped in each shot, if they are known.
        noise: For a Code, the name of a model in `tnqec.noise`, or a function that gives a Noise.
        parameters: The names to fit, each with its starting value, as in {"p": 0.05, "eta": 1}.
        share_rounds: True gives an error the same prior in every round but the first and last few.
            False fits each alone. By default rounds are pooled as far as the shots say that they
            are alike, and are tied in a circuit with more than 4,096 errors.
        max_passes: The most passes over the shots. Two or three are usual.
        out: A path at which to write the learned stim model after every pass.
        method, max_bond, cutoff, max_states, threads, max_memory: As for `Decoder`. Priors need
            "auto", "exact" or "pruned".
        progress: Whether to draw a bar on stderr. By default, only on a terminal or in a notebook.

    Returns:
        The learned `problem`, its `priors` or `parameters` with their errors, and the held-out
        `log_likelihood` of each pass.

    Raises:
        ValueError: The shots do not fit the model, there are fewer than 100, most of them are
            impossible, or the noise has no priors to learn.
        TypeError: The source or an option is of the wrong kind.

    >>> import tnqec
    >>> code = tnqec.codes.repetition(5)
    >>> syndromes, _ = Problem(code, tnqec.noise.bit_flip(0.1)).sample(20_000, seed=1)
    >>> learned = learn(Problem(code, tnqec.noise.bit_flip(0.02)), syndromes)
    >>> bool((abs(learned.priors - 0.1) < 3 * learned.errors)[:5].all())
    True
    """
    options = Options(
        method=method,
        max_bond=max_bond,
        cutoff=cutoff,
        max_states=max_states,
        threads=threads,
        max_memory=max_memory,
        progress=progress,
    )
    if any(isinstance(given, str | os.PathLike) for given in (syndromes, flips)):
        raise TypeError(
            "syndromes and flips must be arrays. Read a file with stim.read_shot_data_file, or "
            "give it to the command `tnqec learn`."
        )
    max_passes = as_count(max_passes, "max_passes", minimum=1)
    model = _model_of(source, noise, parameters, share_rounds, flips is not None, options)
    definition = model.initial._definition
    shots = Shots(definition, as_shots(definition, syndromes, flips))
    save = _saver(out, model)
    fit = _Fit(model, shots)
    try:
        with progress_bar(progress, unit=" shots") as bar:
            fit.run(max_passes, bar, save)
        fit.check_flips(options)
    except KeyboardInterrupt:
        if fit.estimate is None:
            raise
        fit.interrupted = True
    learned = fit.result()
    save(learned.problem)
    for message in fit.warnings():
        warnings.warn(message, stacklevel=2)
    return learned


class _Fit:
    """The state of a fit, which is whole after every step.

    Attributes:
        estimate: The latest that can be returned, if there has been a step.
        interrupted: Whether Ctrl-C ended the fit.
    """

    def __init__(self, model: Model, shots: Shots) -> None:
        self._model, self._shots = model, shots
        self.estimate: Estimate | None = None
        self.interrupted = False
        self._history: list[float] = []
        self._converged = self._flips_mismatch = False
        self._statuses = np.zeros(len(shots), np.uint8)
        self._planned: tuple[Floats, Scorer] | None = None

    def run(self, max_passes: int, bar: Any, save: Callable[[Problem], None]) -> None:
        """Pass over the training shots until the held-out ones stop gaining."""
        model, shots, self._bar = self._model, self._shots, bar
        held = self._gather(model.start, shots.held_out, "Scoring the start")
        # A shot that the model rules out has no likelihood, in this pass or in any other.
        judges = (held.statuses != IMPOSSIBLE) & (held.log_likelihoods > -np.inf)
        self._history.append(float(held.log_likelihoods[judges].mean()))
        point, was_flat = self._warm_up(), False
        for number in range(1, max_passes + 1):
            training = self._gather(point, shots.training, f"Pass {number}")
            estimate = self._step([training])
            for halvings in range(HALVINGS + 1):
                new = self._gather(estimate.point, shots.held_out, f"Judging pass {number}")
                gain, error = _paired_gain(held, new, judges)
                if gain >= -LOSS * error or halvings == HALVINGS:
                    break
                estimate = estimate._replace(point=(held.point + estimate.point) / 2)
            self.estimate, held, point = estimate, new, estimate.point
            self._history.append(self._history[-1] + gain)
            bar.set_postfix_str(f"held-out log likelihood {self._history[-1]:.4f}")
            # A tenth of the shots can miss a gain that the rest still show, so a step that was
            # longer than the error bars earns one more pass.
            is_flat = gain <= GAIN * error and (halvings > 0 or estimate.stride < LONG_STRIDE)
            self._converged, was_flat = is_flat and (was_flat or estimate.distance < 1), is_flat
            if self._converged or number == max_passes:
                break
            save(model.problem(point))
        if halvings == 0:  # Otherwise this would repeat the step that the held-out shots refused.
            self.estimate = model.step([training, held])

    def check_flips(self, options: Options) -> None:
        """See if decoding predicts the flips clearly worse than always giving the commonest."""
        if not self._shots.with_flips:
            return
        assert self.estimate is not None
        problem = self._model.problem(self.estimate.point)
        records = self._shots.records(self._shots.held_out[:CHECKED_SHOTS])
        syndromes, flips = np.hsplit(records, [problem.num_checks])
        decoder = Decoder(problem, **vars(replace(options, progress=False)))
        wrong = (decoder._decode(syndromes).prediction != flips).any(axis=1)
        which = distinct_rows(flips)[1]
        unusual = which != np.bincount(which).argmax()
        self._flips_mismatch = wrong.sum() - unusual.sum() > LOSS * (wrong != unusual).sum() ** 0.5

    def result(self) -> LearnedNoise:
        assert self.estimate is not None
        return LearnedNoise._of(
            problem=self._model.problem(self.estimate.point),
            start=self._model.initial,
            **self._model.findings(self.estimate),
            log_likelihood=np.array(self._history),
            converged=bool(self._converged),
            interrupted=self.interrupted,
            shots=len(self._shots),
            bursts=round(self._shots.burst_share * len(self._shots)),
            left_out=int(np.isin(self._statuses, (IMPOSSIBLE, GAVE_UP)).sum()),
        )

    def warnings(self) -> list[str]:
        """List what the user should know before trusting the result."""
        messages, count = [], len(self._shots)
        causes = {
            IMPOSSIBLE: "are impossible under the model (the first is shot {}), and were left out. "
            "Check that the shots and the model belong together.",
            GAVE_UP: "defeated the engine (the first is shot {}), and were left out. Raise "
            "max_states or max_bond.",
        }
        for cause, text in causes.items():
            if len(rows := np.flatnonzero(self._statuses == cause)):
                messages.append(f"{len(rows)} of {count} shots {text.format(rows[0])}")
        if (events := self._shots.events.sum()) < 10 * len(self._model.start):
            messages.append(
                f"There are too few shots to measure much: {count} shots hold {events} detection "
                f"events, for {len(self._model.start)} unknowns. Give more, or fit fewer unknowns "
                "with share_rounds=True or parameters."
            )
        if self._flips_mismatch:
            messages.append(
                "The learned model predicts the flips worse than a guess that ignores the "
                "syndromes. Check that each row of flips belongs to that row of syndromes."
            )
        if self.interrupted:
            messages.append("Learning was interrupted, so this is the fit after its last step.")
        elif not self._converged:
            messages.append("The fit was still improving after its last pass. Raise max_passes.")
        return messages

    def _warm_up(self) -> Floats:
        """Take the first steps on samples that are spread evenly over the training shots."""
        point, rows, samples = self._model.start, self._shots.training, []
        while len(rows := rows[::WARMING_RATIO]) >= FEWEST_WARMING:
            samples.append(rows)
        for sample in reversed(samples):
            for _ in range(MOST_REPEATS):
                estimate = self._step([self._gather(point, sample, "Warming up")])
                self.estimate, point = estimate, estimate.point
                if estimate.stride < LONG_STRIDE:
                    break
        return point

    def _step(self, evidence: list[Evidence]) -> Estimate:
        self._shots.burst_share = evidence[0].burst_share
        return self._model.step(evidence)

    def _gather(self, point: Floats, rows: Indices, description: str) -> Evidence:
        self._bar.reset(total=len(rows))
        self._bar.set_description(description)
        if self._planned is None or self._planned[0] is not point:
            self._planned = None  # This frees the old plans before the new ones are made.
            self._planned = (point, self._model.scorer(point, len(self._shots)))
        evidence = gather(self._model, *self._planned, self._shots, rows, self._bar.update)
        self._statuses[rows] = evidence.statuses
        for cause, text in _HOPELESS.items():
            if 2 * len(failed := rows[evidence.statuses == cause]) >= len(rows):
                raise ValueError(
                    f"Of {len(rows)} shots tried, {len(failed)} {text.format(failed[0])}"
                )
        return evidence


_HOPELESS = {
    IMPOSSIBLE: "are impossible under the model (the first is shot {}): no error of non-zero "
    "probability gives them. Check that the shots and the model belong together.",
    GAVE_UP: "defeated the engine (the first is shot {}). Raise max_states or max_bond.",
}


def _paired_gain(old: Evidence, new: Evidence, judges: Flags) -> tuple[float, float]:
    """Give the mean gain in log likelihood over the same shots, and its standard error."""
    both = judges & (old.log_likelihoods > -np.inf) & (new.log_likelihoods > -np.inf)
    gains = new.log_likelihoods[both] - old.log_likelihoods[both]
    if len(gains) == 0:
        return 0.0, 0.0
    return float(gains.mean()), float(max(gains.std() / np.sqrt(len(gains)), 1 / len(gains)))


def _model_of(
    source: Any,
    noise: Any,
    parameters: Any,
    share_rounds: Any,
    with_flips: bool,
    options: Options,
) -> Model:
    """Make the model that the arguments describe."""
    if not isinstance(share_rounds, bool | np.bool_ | None):
        raise TypeError(f"share_rounds must be True, False or None, but is {share_rounds!r}.")
    example = "as in learn(code, shots, noise='ising', parameters={'field': 1, 'coupling': 0})"
    if isinstance(source, Code) != (noise is not None):
        raise ValueError(f"A Code and a noise go together, {example}.")
    if (isinstance(source, Code) or callable(source)) != (parameters is not None):
        raise ValueError(
            f"parameters go with a function from them to a model, or with a Code, {example}."
        )
    if parameters is None:
        sharing = None if share_rounds is None else bool(share_rounds)
        return PriorsModel(as_problem(source), with_flips, sharing, options)
    if share_rounds is not None:
        raise ValueError("share_rounds has no use with parameters. Leave it out.")
    as_parameters(parameters)
    if noise is None:
        require_named(source, parameters, "the source")
        return ParametersModel(source, parameters, with_flips, options)
    make = noise_function(noise, parameters)
    return ParametersModel(
        lambda **at: Problem(source, make(**at)), parameters, with_flips, options
    )


def noise_function(noise: Any, parameters: Mapping[str, float]) -> Callable[..., Noise]:
    """Find the function that a noise's name stands for, and check that it takes the parameters."""
    if not isinstance(noise, str) and not callable(noise):
        raise TypeError(
            f"noise is a {type(noise).__name__}, but its parameters are to be fitted. Give its "
            "name, such as 'across_plaquette', or a function."
        )
    function = with_settings(noise, "noise", noises) if isinstance(noise, str) else noise
    require_named(function, parameters, "the noise")
    return function


def _saver(out: Path | None, model: Model) -> Callable[[Problem], None]:
    """Give the function that writes a model to `out`. Whatever could stop it is refused now."""
    if out is None:
        return lambda problem: None
    name, target = os.fspath(out), os.path.realpath(out)
    if os.path.exists(target) and not os.path.isfile(target):
        raise ValueError(f"out is {name}, which is not a regular file. Give the path of a .dem.")
    if not os.access(os.path.dirname(target), os.W_OK):
        raise ValueError(f"Cannot write {name}: its folder is missing or read-only.")

    def text(problem: Problem) -> bytes:
        try:
            return f"{problem.to_dem()}\n".encode()
        except ValueError:
            raise ValueError(
                "out is for a stim model, but none gives this noise exactly. Leave it out, and "
                "keep the parameters instead."
            ) from None

    def save(problem: Problem) -> None:
        with named_in_errors(name), replacing(target, name) as stream:
            write_all(stream, text(problem), name)

    if isinstance(model, ParametersModel):
        text(model.nearby)
    return save
