"""The error per round over a family of problems: sampled, or read from sinter's files."""

import os
import re
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tnqec._decoding.decoder import Source, as_problem
from tnqec._inputs.study_arguments import as_function, as_sizes, as_values, positional_parameter
from tnqec._inputs.text import Path
from tnqec._studies.compare.decoders import Methods, named_specifications
from tnqec._studies.rates.estimate import ErrorRate, Memory, Tally, by_counting, by_runs
from tnqec._studies.rates.factors import Suppression, analysed, grouped, require_target
from tnqec._studies.rates.judge import Choice
from tnqec._studies.rates.schedule import AXES, RATES_FORMAT, RATES_KEY, Goal, Noise, measured
from tnqec._studies.running.provenance import mixture_warning
from tnqec._studies.running.rows import (
    PROVENANCE_KEYS,
    Row,
    TaskStats,
    format_of,
    is_search,
    metadata_of,
    require_alike,
)
from tnqec._studies.running.sinter_csv import read_rows
from tnqec._studies.running.stores import require_known_format
from tnqec._studies.running.workers import DaskClient
from tnqec._studies.threshold.family import RATE_KEYS, SIZE_KEYS, Family, sampled_and_believed
from tnqec.codes import Code
from tnqec.noise import Noise as NoiseModel

ROUNDS_KEYS = ("rounds", "r", "num_rounds", "cycles")
"""The usual names of the number of rounds, in metadata and in the names of files."""
Length = tuple[int, bool]
"""A number of rounds, and whether it is to be multiplied by the size."""


def suppression(
    code: str | Callable[[int], Code] | None = None,
    noise: str | Callable[[float], NoiseModel] | None = None,
    *,
    problem: str | Callable[..., Source] | None = None,
    circuits: Path | Iterable[Path] | Mapping[tuple[int, float], Source] | None = None,
    results: Path | Iterable[Path | TaskStats] | None = None,
    sizes: ArrayLike | str | None = None,
    p: ArrayLike | str | None = None,
    rounds: int | str | Iterable[int | str] | None = None,
    measurement_error: float | str | Callable[[float], ArrayLike] | None = None,
    time_boundary: str = "open",
    methods: Methods | None = None,
    model: str | Callable[..., Source] | None = None,
    max_memory: float | None = None,
    relative_error: float = 0.1,
    max_seconds: float | None = None,
    sampling: str = "auto",
    target: float = 1e-12,
    where: Mapping[str, Any] | None = None,
    size_key: str | None = None,
    p_key: str | None = None,
    rounds_key: str | None = None,
    seed: int | None = None,
    out: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    executor: Executor | DaskClient | None = None,
    progress: bool | None = None,
) -> Suppression:
    """Measure the error per round at several sizes and rates, and the factor Λ by which it falls.

    Give the family in one way: as `code` with `noise`, as `problem`, or as `circuits`. Or give
    `results`, and nothing is sampled. Any function may also be named, as "file.py:function".

    Args:
        code, noise: Catalogue names, such as "toric" and "biased:bias=10"; or a function of the
            size and a function of p.
        problem: A function of (size, p) that gives a Problem, a circuit or a stim model. It is
            given the rounds too, if it takes a third argument that is required or is named for
            them. With several lengths it must.
        circuits: Paths named like "d=5,p=0.001,r=5.stim", or a dict from (size, p) to circuits.
        results: The path of a sinter CSV file, or a list of paths or of `sinter.TaskStats`.
        sizes, p: Lists, or texts such as "5,7,9". With `results` they pick the rows to keep.
        rounds: A number, "size", a multiple such as "3*size", or a list of those. A code gets that
            many noisy rounds. For other families it says how many they have, where their names or
            metadata do not. With several lengths the error per round is fitted to them. Results
            that have their own rounds are picked by it.
        measurement_error, time_boundary: As for `threshold`.
        methods: The decoders, as for `compare`. By default "auto"; or with `results`, all of them.
        model: A function like `problem` that gives what the decoders believe, if not the noise.
        max_memory: The most bytes of working memory for each decoder that does not set its own.
        relative_error, sampling: As for `error_rate`, at each point.
        max_seconds: Stop after about this long in all. The points are taken from the smallest size
            up, and each may use an equal share of the time that is left.
        target: The error per round for which the report extrapolates a distance.
        where: With `results`, keep only the rows that have these values in their metadata.
        size_key, p_key, rounds_key: With `results`, the names in the metadata. By default they are
            the first of d, size, L and distance; of p, noise, error_rate and rate; and of rounds,
            r, num_rounds and cycles. Only the size must be there.
        seed, out, workers, scheduler, executor, progress: As for `error_rate`.

    Returns:
        The rate at each point, the error per round at each size, and Λ at each rate.

    Raises:
        ValueError: As for `error_rate`; or the `results` that are kept are none, mix studies, lack
            a size, or count some shots twice.
        TypeError: An argument is of the wrong kind.
        OSError: A file cannot be read or written, no scheduler answers, or a worker has died.
    """
    began, goal = time.time(), Goal(relative_error, max_seconds, sampling)
    require_target(target, "target")
    lengths = _as_lengths(rounds)
    running: dict[str, Any] = {"seed": seed, "out": out, "workers": workers}
    running |= {"scheduler": scheduler, "executor": executor}
    given = {"code": code, "noise": noise, "problem": problem, "circuits": circuits, "model": model}
    keys = {"size_key": size_key, "p_key": p_key, "rounds_key": rounds_key}
    if results is not None:
        unused = given | running | {"measurement_error": measurement_error}
        unused |= {"max_seconds": max_seconds, "max_memory": max_memory}
        _refuse(unused, "results are only read, so there is no use for")
        return analysed(_read(results, methods, sizes, p, lengths, where or {}, keys), target)
    _refuse(keys | {"where": where}, "Only results have a use for")
    if (circuits is None) != (sizes is not None) or (sizes is None) != (p is None):
        raise ValueError("Give both sizes and p; or neither with circuits, which have their own.")
    places = [] if p is None else [(s, rate) for s in as_sizes(sizes) for rate in as_values(p, "p")]
    named = named_specifications("auto" if methods is None else methods)
    choices = [Choice.of(name, each, {"max_memory": max_memory}) for name, each in named.items()]

    points = []
    planned = _families(given, places, lengths, measurement_error, time_boundary)
    for (size, rate, length), (family, believed) in sorted(planned.items()):
        place = {"d": size, "p": rate, "rounds": length or None}
        sampled = Noise(as_problem(family.build(size, rate)), place, goal)
        belief = None if believed is None else as_problem(believed.build(size, rate))
        points += [(sampled, replace(each, model=each.model or belief)) for each in choices]
    labels = {key: value for key, value in family.labels.items() if key != "rounds"}
    return analysed(measured(points, goal, began, labels, **running, progress=progress), target)


def _refuse(arguments: dict[str, Any], cause: str) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise ValueError(f"{cause} {name}. Leave it out.")


def _as_lengths(rounds: Any) -> list[Length]:
    """Read `rounds`.

    >>> _as_lengths("5, size, 3*size")
    [(5, False), (1, True), (3, True)]
    """
    if rounds is None:
        return []
    items = rounds.split(",") if isinstance(rounds, str) else rounds
    texts = [str(item).strip() for item in items] if isinstance(items, Iterable) else [str(items)]
    found = [re.fullmatch(r"([1-9]\d*)|(?:([1-9]\d*) ?\*? ?)?size", text) for text in texts]
    if not found or not all(found):
        raise ValueError(
            f"Cannot read rounds={rounds!r}. Give a positive whole number, 'size', a multiple such "
            "as '3*size', or a list of those."
        )
    return [(int(each[1] or each[2] or 1), not each[1]) for each in found if each]


def _rounds_at(size: int, lengths: list[Length]) -> list[int]:
    """The rounds of a size's runs. A lone 0 stands for rounds that were not given."""
    return sorted({n * size if by_size else n for n, by_size in lengths}) or [0]


def _families(
    given: dict[str, Any],
    places: list[tuple[int, float]],
    lengths: list[Length],
    measurement_error: Any,
    time_boundary: str,
) -> dict[tuple[int, float, int], tuple[Family, Family | None]]:
    """For each size, rate and length, give the family that is sampled and the one believed in."""
    code, noise, circuits = given["code"], given["noise"], given["circuits"]

    def pair(rounds: int, circuits: Any = circuits) -> tuple[Family, Family | None]:
        problem, model = given["problem"], given["model"]
        problem = problem and _with_rounds(problem, "problem", rounds, len(lengths) > 1)
        model = model and _with_rounds(model, "model", rounds, len(lengths) > 1)
        timing = (rounds or None) if code else None, measurement_error, time_boundary
        return sampled_and_believed(code, noise, problem, circuits, timing, model, (None,) * 3)

    if circuits is None:
        if code and not lengths and measurement_error is not None:
            lengths = [(1, True)]
        each = cache(pair)
        # A code that is measured once, perfectly, has one round of noise.
        return {
            (size, p, rounds or int(code is not None)): each(rounds)
            for size, p in places
            for rounds in _rounds_at(size, lengths)
        }
    if len(lengths) > 1:
        raise ValueError("A circuit has one length. Put each in its file's name, as in 'r=5'.")
    groups = [circuits]
    if not isinstance(circuits, Mapping | str | os.PathLike):
        groups = grouped(circuits, _rounds_in_name) or [[]]
    planned = {}
    for group in groups:
        named = _rounds_in_name(group[0] if isinstance(group, list) and group else group)
        families = pair(named, group)
        for size, p in families[0].places or []:
            planned[size, p, named or _rounds_at(size, lengths)[0]] = families
    if len({rounds > 0 for _, _, rounds in planned}) > 1:
        raise ValueError("Only some circuits have their rounds in their names. Give rounds too.")
    return planned


def _with_rounds(given: Any, name: str, rounds: int, several: bool) -> Any:
    """Give the rounds to a user's function if it takes them, and keep the name that files know."""
    function, label = as_function(given, name, numbers=3 if several else (2, 3))
    third = positional_parameter(function, 2)
    is_required = third is not None and third.default is third.empty
    if is_required and not rounds:
        raise ValueError(f"{name} needs its third argument, {third and third.name}. Give rounds.")
    if not rounds or not (several or is_required or (third and third.name in ROUNDS_KEYS)):
        return given

    def fixed(size: int, p: float) -> Any:
        return function(size, p, rounds)

    fixed.__name__ = label
    return fixed


def _rounds_in_name(path: Any) -> int:
    name = os.path.basename(path) if isinstance(path, str | os.PathLike) else ""
    found = re.search(rf"(?<![A-Za-z])(?:{'|'.join(ROUNDS_KEYS)})=(\d+)", name)
    return int(found[1]) if found else 0


# --- Results that exist already. ---


def _read(
    results: Any,
    methods: Any,
    sizes: Any,
    p: Any,
    lengths: list[Length],
    where: Mapping[str, Any],
    keys: dict[str, str | None],
) -> list[ErrorRate]:
    """Pool the rows of each decoder, size, rate and length into a point."""
    every = [row for row in read_rows(results) if row.shots and not is_search(row)]
    known_keys = sorted({key for row in every for key in metadata_of(row)})
    if every and (unknown := [key for key in where if key not in known_keys]):
        raise ValueError(
            f"No row's metadata has {unknown[0]!r}. Give where one of {', '.join(known_keys)}."
        )
    names = methods.split(",") if isinstance(methods, str) else methods
    rows = [
        row
        for row in every
        if (names is None or row.decoder in names)
        and all(metadata_of(row).get(key) == value for key, value in where.items())
    ]
    places = {row.strong_id: _place(row, keys, lengths) for row in rows}
    for axis, wanted, read in ((0, sizes, as_sizes), (1, p, lambda p: as_values(p, "p"))):
        if wanted is not None:
            rows = [row for row in rows if places[row.strong_id][axis] in read(wanted)]
    if lengths:
        rows = [x for x in rows if (at := places[x.strong_id])[2] in _rounds_at(at[0], lengths)]
    if not rows:
        known = ", ".join(sorted({row.decoder for row in every}))
        hint = f"Check methods, where, sizes, p and rounds; the decoders are {known}"
        raise ValueError(f"There are no results to read. {hint if every else 'Add some'}.")
    if len({places[row.strong_id][2] is None for row in rows}) > 1:
        raise ValueError("Only some of the results say how many rounds they have. Give rounds.")
    AXES.require_counted_once(rows)
    for alike in grouped(rows, lambda row: row.decoder):
        _require_one_study(alike)
        if message := mixture_warning(AXES, alike):
            warnings.warn(message, stacklevel=3)
    groups = grouped(rows, lambda row: (row.decoder, places[row.strong_id]))
    return [_point(alike, *places[alike[0].strong_id]) for alike in groups]


def _require_one_study(rows: list[Row]) -> None:
    """Refuse rows that tnqec wrote with different settings. Others' metadata may vary freely."""
    own = [row.json_metadata for row in rows if format_of(row)]
    for metadata in own:
        require_known_format("The file", metadata.get(RATES_KEY, 1), RATES_FORMAT)
    # A threshold study records k, which may follow the size.
    require_alike(list(map(AXES.settings_of, own)), ignored=(*PROVENANCE_KEYS, "k"))


def _place(
    row: Row, keys: dict[str, str | None], lengths: list[Length]
) -> tuple[int, float | None, int | None]:
    """Find a row's size, rate and rounds in its metadata."""
    metadata, found = metadata_of(row), []
    for (argument, key), usual in zip(
        keys.items(), (SIZE_KEYS, RATE_KEYS, ROUNDS_KEYS), strict=True
    ):
        values = (metadata.get(each) for each in ([key] if key else usual))
        found.append(next((float(v) for v in values if isinstance(v, Real)), None))
        if found[-1] is None and (key or argument == "size_key"):
            raise ValueError(
                f"The metadata {metadata} has no number under {key or ' or '.join(usual)}. Name "
                f"the right key with {argument}."
            )
    size, p, rounds = as_sizes(found[0])[0], found[1], found[2]
    if rounds is None and format_of(row) and "code" in metadata:  # A threshold study wrote it.
        rounds = size if metadata.get("rounds") == "size" else 1
    if rounds is not None and not (rounds >= 1 and float(rounds).is_integer()):
        raise ValueError(f"The metadata {metadata} has {rounds:g} rounds. Set rounds_key or where.")
    if rounds is None and len(lengths) > 1:
        raise ValueError(f"The metadata {metadata} has no rounds. Give one length, or rounds_key.")
    return size, p, int(rounds or _rounds_at(size, lengths)[0]) or None


def _point(rows: list[Row], size: int, p: float | None, rounds: int | None) -> ErrorRate:
    """Pool some rows. No relative error was asked of them, so any that can be trusted will do."""
    own = metadata_of(rows[0]) if format_of(rows[0]) else {}
    ignored = (*PROVENANCE_KEYS, "sampling") if own else ()
    remedy = " If it is the number of rounds, give it as rounds_key." * (not own)
    require_alike([metadata_of(row) for row in rows], ignored, remedy)
    tally = Tally.of(rows)
    findings = [by_runs(tally)] * (tally.runs > 0) + [by_counting(tally)]
    found = min(findings, key=lambda each: np.inf if each.doubt else each.error)
    seeds = {metadata_of(row).get("seed") if own else None for row in rows}
    return ErrorRate._from(
        tally,
        found,
        found.doubt,
        decoder=rows[0].decoder,
        size=size,
        p=p,
        rounds=rounds,
        seed=seeds.pop() if len(seeds) == 1 else None,
        _memory=Memory(**{key: own[key] for key in Memory._fields if key in own}),
    )
