"""Run several decoders on the same shots."""

import contextlib
import os
import secrets
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from tnqec._algebra.arrays import as_count, as_numbers
from tnqec._decoding.decoder import Source, as_problem
from tnqec._problem.problem import Problem
from tnqec._studies import shot_batches
from tnqec._studies.comparison import Comparison
from tnqec._studies.contender import Contender, require_same_shape
from tnqec._studies.progress import progress_bar
from tnqec._studies.shot_batches import Batches
from tnqec._studies.specifications import named_specifications

DEFAULT_METHODS = "auto,matching,correlated_matching"

Methods = str | Iterable[str] | Mapping[str, Any]


def compare(
    source: Source | None = None,
    *,
    circuit: Source | None = None,
    dem: Source | None = None,
    methods: Methods = DEFAULT_METHODS,
    shots: int | None = None,
    seed: int | None = None,
    syndromes: Any = None,
    flips: Any = None,
    in_format: str = "01",
    obs_in_format: str = "01",
    in_includes_appended_observables: bool = False,
    model: Source | None = None,
    threads: int | None = None,
    max_memory: float | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Decode the same shots with several decoders, and count their mistakes and their time.

    Args:
        source: The noise: anything that a Decoder takes. `circuit` and `dem` are other names
            for it, as on the command line.
        methods: Names, with any options after colons: `["auto", "mps:max_bond=8"]`. Or a dict from
            labels to such strings, to dicts of Decoder options, to objects with `decode_batch`,
            or to sinter decoders. The option `model` gives one decoder a model of its own. The
            names in `sinter_decoders()` are methods too.
        shots: How many to sample; or, with `syndromes`, how many of those to use.
        seed: For the sampling. Without one, a seed is drawn, and recorded in the result.
        syndromes, flips: Shots to use instead of sampling: two arrays, or two paths in the stim
            formats `in_format` and `obs_in_format`. With `in_includes_appended_observables`, each
            shot in the first file ends in its flips.
        model: What the decoders believe, if that is not `source`.
        threads, max_memory: For each decoder that does not set its own.
        progress: Whether to draw a bar on stderr. By default, only on a terminal.

    >>> import tnqec
    >>> problem = tnqec.Problem(tnqec.codes.rotated_surface(5), tnqec.noise.depolarizing(0.15))
    >>> comparison = compare(problem, methods=["auto", "matching"], shots=2000, seed=1)
    >>> comparison.difference("matching", "auto").interval[0] > 0
    True
    """
    given = [s for s in (source, circuit, dem) if s is not None]
    if len(given) != 1:
        raise ValueError(
            "Give exactly one of source, circuit and dem. To decode with something other than the "
            "noise that is sampled, pass that as model."
        )
    problem = as_problem(given[0])
    with contextlib.ExitStack() as files:
        batches = None
        if isinstance(syndromes, str | os.PathLike):
            paths = (syndromes, in_format), (flips, obs_in_format)
            batches = shot_batches.from_paths(
                problem, files, *paths, appended=in_includes_appended_observables
            )
        elif in_includes_appended_observables or (in_format, obs_in_format) != ("01", "01"):
            raise ValueError("A shot format was given, but no file. Pass its path as syndromes.")
        elif syndromes is not None or flips is not None:
            syndromes = as_numbers(syndromes, "syndromes")
            batches = shot_batches.from_arrays(problem, syndromes, flips)
            shots = len(syndromes) or None if shots is None else shots
        shared = {"threads": threads, "max_memory": max_memory}
        return compare_batches(problem, batches, methods, shots, seed, model, shared, progress)


def compare_batches(
    problem: Problem,
    batches: Batches | None,
    methods: Methods,
    shots: int | None,
    seed: int | None,
    model: Source | None,
    shared: Mapping[str, Any],
    progress: bool | None,
) -> Comparison:
    """`compare`, once any given shots are open. Without `batches`, it samples."""
    shots = None if shots is None else as_count(shots, "shots", minimum=1)
    if batches is None:
        if shots is None:
            raise ValueError("There are no shots. Say how many to sample, or give recorded ones.")
        seed = secrets.randbits(32) if seed is None else as_count(seed, "seed")
        batches = shot_batches.sampled(problem, shots, seed)
    elif seed is not None:
        raise ValueError(
            "seed is for sampling, but the shots are given. To break a decoder's ties at random, "
            "write its method as 'auto:seed=1'."
        )
    elif shots is not None:
        batches = shot_batches.first_shots(batches, shots)

    believed = problem if model is None else as_problem(model)
    require_same_shape(believed, problem)
    shared = {name: value for name, value in shared.items() if value is not None}
    contenders = {}
    for name, given in named_specifications(methods).items():
        try:
            options = shared | given if isinstance(given, dict) else given
            contenders[name] = Contender(name, options, believed)
        except ValueError as refusal:
            if methods is not DEFAULT_METHODS or name == "auto":
                raise
            warnings.warn(f"Leaving {name} out of the comparison. {refusal}", stacklevel=3)
    names, seen = list(contenders), 0
    both_wrong = np.zeros((len(names),) * 2, np.int64)
    with progress_bar(progress, total=shots and shots * len(names), unit=" decodes") as bar:
        for syndromes, flips in batches:
            wrong = np.empty((len(names), len(flips)), np.int64)
            for row, (name, contender) in zip(wrong, contenders.items(), strict=True):
                bar.set_description(name)
                row[:] = contender.wrong(syndromes, flips, bar.update)
            both_wrong += wrong @ wrong.T
            seen += len(flips)
    if not seen:
        raise ValueError("The shots given are empty. A comparison needs at least one.")
    return Comparison(
        shots=seen,
        seed=seed,
        decoders={name: contender.finish() for name, contender in contenders.items()},
        _both_wrong={(names[i], names[j]): int(n) for (i, j), n in np.ndenumerate(both_wrong)},
    )
