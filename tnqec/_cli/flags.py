"""What a command is, and the flags for shots, decoders and studies that several commands share.

Most flags default to None, and `given` passes on only the others. So each default is written once,
in the Python function that the command calls.
"""

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from contextlib import ExitStack
from fractions import Fraction
from typing import Any, NamedTuple

from tnqec._cli.files import STANDARD, open_input
from tnqec._inputs.shots import FORMATS, ShotSource
from tnqec._inputs.text import counted
from tnqec._problem.problem import Problem

AddFlag = Callable[..., object]
"""This is the `add_argument` of one group of flags."""

_APPENDED = "--in_includes_appended_observables"
_BYTE_COUNT = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:e\+?\d\d?)?) *(?:([kmgt])(i?))?(b?)")


class Command(NamedTuple):
    """A subcommand of `tnqec`. Its `run` raises an error if it fails, and returns no status."""

    name: str
    summary: str
    add_flags: Callable[[ArgumentParser], None]
    run: Callable[[Namespace], None]


def given(args: Namespace, *others: str) -> dict[str, Any]:
    """Collect the flags that have a value, except `others` and those that only shape the report."""
    left_out = ("command", "json", "plot", *others)
    return {k: v for k, v in vars(args).items() if v is not None and k not in left_out}


# --- Files of shots, and of the observables that really flipped. ---


def add_input_flags(add: AddFlag, *, default_format: str, default: str | None = STANDARD) -> None:
    about = "shots (default: stdin)" if default else "shots (- is stdin)"
    add("--in", "--syndromes", dest="syndromes", default=default, metavar="FILE", help=about)
    add_format_flag(add, "--in_format", default_format)
    add(_APPENDED, dest="appended", action="store_true", help="each shot ends in its observables")


def add_flips_flags(add: AddFlag) -> None:
    about = "the observables that really flipped"
    add("--obs_in", "--flips", dest="flips", metavar="FILE", help=about)
    add_format_flag(add, "--obs_in_format", "01")


def add_format_flag(add: AddFlag, flag: str, default: str) -> None:
    about = f"{', '.join(FORMATS)} (default: {default})"
    add(flag, choices=FORMATS, default=default, metavar="FORMAT", help=about)


def require_flips(args: Namespace) -> None:
    if args.flips is None and not args.appended:
        raise ValueError(
            "Counting mistakes needs the observables that really flipped. "
            f"Give --obs_in FILE, or {_APPENDED} if each shot ends in them."
        )


def open_shots(args: Namespace, problem: Problem, files: ExitStack) -> ShotSource:
    """Open --in, with a remedy that names the flags to check if the data does not fit."""
    if problem.dimension > 2:
        raise ValueError("Shot files hold bits. For qudits, sample with `tnqec compare --shots N`.")
    stream, name = files.enter_context(open_input(args.syndromes))
    checks, observables = problem.num_checks, problem.num_observables
    remedy = (
        f"The model has {counted(checks, 'detector')} and {counted(observables, 'observable')}"
        f"; check that it is the right one, and that --in_format {args.in_format} is right."
    )
    # The dets format labels its observables, so they can be passed over without being announced.
    if args.in_format != "dets":
        if args.appended:
            remedy += f" If the shots have no observables, drop {_APPENDED}."
        elif observables:
            remedy += f" If each shot ends in its observables, add {_APPENDED}."
            observables = 0
    return ShotSource(stream, name, args.in_format, checks, observables, remedy)


def open_flips(args: Namespace, problem: Problem, files: ExitStack) -> ShotSource | None:
    """Open --obs_in, if it was given."""
    if args.flips is None:
        return None
    stream, name = files.enter_context(open_input(args.flips))
    width, format = problem.num_observables, args.obs_in_format
    remedy = (
        f"The model has {counted(width, 'observable')}; check that --obs_in holds just those, "
        f"and that --obs_in_format {format} is right."
    )
    return ShotSource(stream, name, format, num_observables=width, remedy=remedy)


# --- Decoders. ---


def add_method_flags(add: AddFlag, *, beta: bool = True) -> None:
    add("--method", metavar="NAME", help="the decoding method (default: auto)")
    if beta:
        about = "1 (default) for maximum likelihood, inf for likeliest error"
        add("--beta", type=float, help=about)
    add("--max_bond", type=int, metavar="N", help="bond dimension, for methods that truncate")
    add("--cutoff", type=float, metavar="X", help="weight to discard, for methods that truncate")
    add("--max_states", type=int, metavar="N", help="states to keep, for methods that prune")


def add_resource_flags(add: AddFlag) -> None:
    add("--threads", type=int, metavar="N", help="threads to use (default: one for each core)")
    add("--max_memory", type=byte_count, metavar="SIZE", help="such as 500MB (default: 2GiB)")


def byte_count(text: str) -> int:
    """Read a size. KB, MB, GB and TB count in thousands; KiB and a bare K count in 1024s.

    >>> byte_count("1.5GiB"), byte_count("500 MB"), byte_count("4k"), byte_count("2e9")
    (1610612736, 500000000, 4096, 2000000000)
    """
    size = _BYTE_COUNT.fullmatch(text.strip().lower())
    if size is None:
        raise ArgumentTypeError(f"{text!r} is not a size; write bytes, or 500MB or 4GiB")
    number, prefix, binary, unit = size.groups()
    base = 1000 if unit and not binary else 1024
    return int(Fraction(number) * base ** " kmgt".index(prefix or " "))


# --- Studies. ---


def add_study_flags(add: AddFlag, *, plot: str | None) -> None:
    """Add the flags for how a study reports. `plot` says what its figure shows, if any."""
    add("--json", action="store_true", help="print one JSON object instead of the table")
    if plot is not None:
        add("--plot", metavar="FILE", help=f"draw {plot}: .png, .pdf or .svg")
    add_progress_flags(add)


def add_progress_flags(add: AddFlag) -> None:
    about = "draw a progress bar on stderr (default: only on a terminal)"
    add("--progress", action="store_true", default=None, help=about)
    add_switch_off(add, "progress", "never draw it")


def add_worker_flags(add: AddFlag) -> None:
    add("--workers", type=int, metavar="N", help="local processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this dask.distributed scheduler instead")


def add_switch_off(add: AddFlag, name: str, about: str) -> None:
    """Add --no_NAME, which sets the argument NAME to False."""
    add(f"--no_{name}", dest=name, action="store_false", default=None, help=about)
