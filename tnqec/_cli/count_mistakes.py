"""`tnqec count_mistakes`."""

import argparse
import contextlib
import sys

import numpy as np

from tnqec._cli.decoder_flags import add_decoder_flags, add_model_flags
from tnqec._cli.decoding_run import (
    APPENDED,
    DecodingRun,
    add_format_flag,
    add_input_flags,
    add_report_flags,
    counted,
)
from tnqec._cli.files import STANDARD, open_input
from tnqec._io.shots import Bits, ShotSource, read_shots

SUMMARY = "Count the shots in which any observable is predicted wrongly."


def add_flags(parser: argparse.ArgumentParser) -> None:
    add_model_flags(parser)
    inputs = parser.add_argument_group("input")
    add_input_flags(inputs, default_format="01")
    inputs.add_argument("--obs_in", metavar="FILE", help="the observables that really flipped")
    add_format_flag(inputs, "--obs_in_format", "01")
    output = parser.add_argument_group("output")
    output.add_argument("--out", metavar="FILE", help="'mistakes / shots' (default: stdout)")
    output.add_argument("--time", action="store_true", help="print the decoding time on stderr")
    add_report_flags(output)
    add_decoder_flags(parser)


def run(args: argparse.Namespace) -> None:
    if args.obs_in is None and not args.appended:
        raise ValueError(
            "Counting mistakes needs the observables that really flipped. "
            f"Give --obs_in FILE, or {APPENDED} if each shot ends in them."
        )
    out = STANDARD if args.out is None and not args.json else args.out
    mistakes = 0
    with contextlib.ExitStack() as files:
        decoding = DecodingRun(args, files, out=out, obs_in=args.obs_in)
        truth = None if args.obs_in is None else _ObservablesFile(args, files, decoding)
        for predictions, appended in decoding:
            actual = appended if truth is None else truth.take(len(predictions))
            mistakes += int((predictions != actual).any(axis=1).sum())
        if truth is not None:
            truth.finish()
        decoding.write(f"{mistakes} / {decoding.shots}\n".encode())

    rate = mistakes / decoding.shots if decoding.shots else None
    decoding.report(as_json=args.json, mistakes=mistakes, error_rate=rate)
    if args.time:
        microseconds = decoding.seconds * 1e6
        print(f"Total decoding time: {microseconds:.0f}us", file=sys.stderr)
        if decoding.shots:
            print(f"Decoding time per shot: {microseconds / decoding.shots:.3f}us", file=sys.stderr)


class _ObservablesFile:
    """Reads --obs_in in step with the shots, whose batches are of other sizes."""

    def __init__(
        self, args: argparse.Namespace, files: contextlib.ExitStack, decoding: DecodingRun
    ) -> None:
        stream, self._name = files.enter_context(open_input(args.obs_in))
        width, format = decoding.problem.num_observables, args.obs_in_format
        remedy = (
            f"The model has {counted(width, 'observable')}; check that --obs_in holds just those, "
            f"and that --obs_in_format {format} is right."
        )
        source = ShotSource(
            stream=stream, name=self._name, format=format, num_observables=width, remedy=remedy
        )
        self._batches = read_shots(source)
        self._ahead: Bits = np.zeros((0, width), np.uint8)
        self._taken = 0
        self._shots_name = decoding.source.name
        # These formats spend no bytes on no bits, so an empty file stands for any number of shots.
        self._uncountable = width == 0 and format in ("b8", "ptb64")

    def take(self, count: int) -> Bits:
        if self._uncountable:
            return np.zeros((count, 0), np.uint8)
        while len(self._ahead) < count:
            batch = next(self._batches, None)
            if batch is None:
                raise self._mismatch(self._name, self._taken + len(self._ahead), self._shots_name)
            self._ahead = np.concatenate([self._ahead, batch])
        rows, self._ahead = self._ahead[:count], self._ahead[count:]
        self._taken += count
        return rows

    def finish(self) -> None:
        if len(self._ahead) or next(self._batches, None) is not None:
            raise self._mismatch(self._shots_name, self._taken, self._name)

    @staticmethod
    def _mismatch(shorter: str, count: int, longer: str) -> ValueError:
        return ValueError(
            f"{shorter} ends after {counted(count, 'shot')}, but {longer} has more. Check that "
            "both are whole and from the same run, and that --in_format and --obs_in_format fit."
        )
