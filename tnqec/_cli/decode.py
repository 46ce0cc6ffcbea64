"""`tnqec predict` and `tnqec count_mistakes`, which each decode one file or pipe of shots.

They take PyMatching's flags and defaults, so that a script can change decoder by changing the
program's name.
"""

import json
import sys
import time
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import ExitStack

import tnqec
from tnqec._cli import flags
from tnqec._cli.files import STANDARD, Write, open_output, print_line, refuse_clashes
from tnqec._cli.model_flags import add_model_flags, load_problem, model_files
from tnqec._decoding.batches import BAR_DELAY
from tnqec._decoding.decoder import ShotStream
from tnqec._inputs.shots import ShotEncoder
from tnqec._runtime.arrays import Digits, Floats
from tnqec._runtime.terminal import progress_bar
from tnqec._studies.compare.shot_batches import from_files
from tnqec._studies.convergence import has_unmeasured_gap

_OPTIONS = ("method", "beta", "seed", "threads", "max_memory", "max_bond", "cutoff", "max_states")


def _add_predict_flags(parser: ArgumentParser) -> None:
    add_model_flags(parser)
    flags.add_input_flags(parser.add_argument_group("input").add_argument, default_format="b8")
    add = parser.add_argument_group("output").add_argument
    about = "predictions (default: stdout; needed with --json)"
    add("--out", default=STANDARD, metavar="FILE", help=about)
    about = "for each shot, an error in the predicted class; a code's is [x | z]"
    add("--correction_out", metavar="FILE", help=about)
    flags.add_format_flag(add, "--out_format", "01")
    _add_shared_flags(parser, add)


def _predict(args: Namespace) -> None:
    encoder = ShotEncoder(args.out_format)
    with ExitStack() as files:
        decoding = DecodingRun(args, files, out=args.out, correction_out=args.correction_out)
        corrections = ShotEncoder(args.out_format, num_checks=decoding.problem.num_variables)
        for result, _ in decoding:
            decoding.write(encoder.encode(result.prediction))
            if args.correction_out is not None:
                decoding.write_corrections(corrections.encode(result.correction))
        encoder.finish()
    decoding.report(as_json=args.json)


def _add_count_flags(parser: ArgumentParser) -> None:
    add_model_flags(parser)
    add = parser.add_argument_group("input").add_argument
    flags.add_input_flags(add, default_format="01")
    flags.add_flips_flags(add)
    add = parser.add_argument_group("output").add_argument
    add("--out", metavar="FILE", help="'mistakes / shots' (default: stdout)")
    add("--time", action="store_true", help="print the decoding time on stderr")
    _add_shared_flags(parser, add)


def _count_mistakes(args: Namespace) -> None:
    flags.require_flips(args)
    out = STANDARD if args.out is None and not args.json else args.out
    mistakes = 0
    with ExitStack() as files:
        decoding = DecodingRun(args, files, out=out, obs_in=args.flips)
        for result, actual in decoding:
            mistakes += int((result.prediction != actual).any(axis=1).sum())
        decoding.write(f"{mistakes} / {decoding.shots}\n".encode())

    rate = mistakes / decoding.shots if decoding.shots else None
    decoding.report(as_json=args.json, mistakes=mistakes, error_rate=rate)
    if args.time:
        microseconds = decoding.seconds * 1e6
        print(f"Total decoding time: {microseconds:.0f}us", file=sys.stderr)
        if decoding.shots:
            print(f"Decoding time per shot: {microseconds / decoding.shots:.3f}us", file=sys.stderr)


def _add_shared_flags(parser: ArgumentParser, add: flags.AddFlag) -> None:
    """Finish the group of output flags that `add` adds to, and then add the decoder's group."""
    add("--gap_out", metavar="FILE", help="for each shot, ln of best class over second best")
    about = "for each shot, how far its gap may be off; inf if no second best was found"
    add("--gap_error_out", metavar="FILE", help=about)
    add("--json", action="store_true", help="print a summary on stdout as one JSON object")
    add = parser.add_argument_group("decoder").add_argument
    flags.add_method_flags(add)
    add("--seed", type=int, metavar="N", help="break ties at random (default: lowest class wins)")
    about = "makes matching correlated; the other methods always use correlations"
    add("--enable_correlations", action="store_true", help=about)
    flags.add_resource_flags(add)
    flags.add_progress_flags(add)


class DecodingRun:
    """One pass of a decoder over the shots, which keeps the totals and writes any gaps.

    It opens the shots and the outputs on `files`. An output replaces its file only if that closes
    without an error.
    """

    def __init__(
        self,
        args: Namespace,
        files: ExitStack,
        *,
        out: str | None,
        obs_in: str | None = None,
        correction_out: str | None = None,
    ) -> None:
        inputs = model_files(args) | {"--in": args.syndromes, "--obs_in": obs_in}
        outputs = {"--gap_out": args.gap_out, "--gap_error_out": args.gap_error_out}
        outputs |= {"--correction_out": correction_out, "--out": out}
        refuse_clashes(inputs, outputs | {"--json": STANDARD if args.json else None})
        self.problem = load_problem(args)
        self.source = flags.open_shots(args, self.problem, files)
        self._flips = None if obs_in is None else flags.open_flips(args, self.problem, files)
        self.write = _open_if_named(out, files)
        self.write_corrections = _open_if_named(correction_out, files)
        # Reading a gap starts the search for far classes, so it is done only for these files.
        paths = {"gap": args.gap_out, "gap_error": args.gap_error_out}
        self._gap_files = {
            field: _open_if_named(path, files) for field, path in paths.items() if path is not None
        }

        # Only the options that were given are passed on, since a method refuses any it cannot use.
        options = {name: value for name, value in flags.given(args).items() if name in _OPTIONS}
        if args.enable_correlations and args.method == "matching":
            options["method"] = "correlated_matching"
        # Planning may be slow, so it waits until the paths have proved good.
        self._stream = ShotStream(tnqec.Decoder(self.problem, progress=False, **options))
        self._progress = args.progress
        self._method: str | None = None
        self.shots = self._failed_shots = self._unmeasured_gaps = 0
        self.seconds = 0.0

    def __iter__(self) -> Iterator[tuple[tnqec.Result, Digits]]:
        """Yield each batch's result, and any observables that came with its shots."""
        start = time.perf_counter()
        # The number of shots is not known beforehand, so the bar only counts them.
        bar = progress_bar(self._progress, unit=" shots", delay=0 if self._progress else BAR_DELAY)
        with bar:
            for result, flips in self._decoded():
                bar.update(self.shots - bar.n)
                yield result, flips
        self.seconds = time.perf_counter() - start

    def _decoded(self) -> Iterator[tuple[tnqec.Result, Digits]]:
        for batch, flips in from_files(self.source, self._flips):
            result = self._stream.decode(batch)
            self.shots += len(batch)
            self._failed_shots += len(batch) - int(result.ok.sum())
            self._method = result.method
            for field, write in self._gap_files.items():
                write(_lines(getattr(result, field)))
            if self._gap_files:
                self._unmeasured_gaps += int(has_unmeasured_gap(result).sum())
            yield result, flips

    def report(self, *, as_json: bool, **findings: object) -> None:
        """Warn of failed shots, unmeasured gaps or no shots at all, and print any summary."""
        self._stream.warn()
        if self._unmeasured_gaps:
            warnings.warn(
                f"No runner-up was found in {self._unmeasured_gaps} of {self.shots} shots. Their "
                "gaps are not measurements, and say only how far the search looked. They are the "
                "lines of --gap_error_out that read inf.",
                stacklevel=1,
            )
        if not self.shots:  # Usually the program before this one in a pipeline has failed.
            warnings.warn(f"There were no shots in {self.source.name}.", stacklevel=1)
        if as_json:
            summary = {
                "shots": self.shots,
                **findings,
                "failed_shots": self._failed_shots,
                "method": self._method,
                "num_checks": self.problem.num_checks,
                "num_observables": self.problem.num_observables,
                "seconds": self.seconds,
            }
            if self._gap_files:
                summary["unmeasured_gaps"] = self._unmeasured_gaps
            print_line(json.dumps(summary))


def _lines(values: Floats) -> bytes:
    """Write a number on each line, with the digits that recover it exactly."""
    return "".join(f"{value!r}\n" for value in values.tolist()).encode()


def _open_if_named(path: str | None, files: ExitStack) -> Write:
    return (lambda _: None) if path is None else files.enter_context(open_output(path))


_PREDICT = "Predict which observables each shot flipped."
_COUNT = "Count the shots in which any observable is predicted wrongly."
COMMANDS = [
    flags.Command("predict", _PREDICT, _add_predict_flags, _predict),
    flags.Command("count_mistakes", _COUNT, _add_count_flags, _count_mistakes),
]
