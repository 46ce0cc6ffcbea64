"""What a threshold study spends besides decoding, and what a second worker gains."""

import argparse
import tempfile
import time
from pathlib import Path
from unittest import mock

import tnqec
from benchmarks.measuring import duration, header, row, timed, verdict


def study(sizes, shots, workers):
    """The wall time of the whole call, with its results file and its fit."""
    with tempfile.TemporaryDirectory() as folder:
        options = {"method": "exact", "seed": 1, "out": Path(folder, "study.csv")}
        grid = {"sizes": sizes, "p": "0.1:0.118:7", "shots": shots}
        return timed(tnqec.threshold, "planar", "bit_flip", workers=workers, **grid, **options)[1]


def in_decoder(method, seconds):
    """Patch a method of Decoder so that it adds its time to the list."""
    original = getattr(tnqec.Decoder, method)

    def clocked(*arguments, **options):
        start = time.perf_counter()
        result = original(*arguments, **options)
        seconds.append(time.perf_counter() - start)
        return result

    return mock.patch.object(tnqec.Decoder, method, clocked)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="too small to meet the targets")
    sizes, shots = ("3,5", 2000) if parser.parse_args().quick else ("9,11,13", 40_000)
    study("3", 100, 1)  # Compile the kernels.
    decoding = []
    with in_decoder("__init__", decoding), in_decoder("_decode", decoding):
        one = study(sizes, shots, 1)
    two, share = study(sizes, shots, 2), 1 - sum(decoding) / one
    header(f"Planar code, sizes {sizes}, {shots} shots a point", "Measured", "Target")
    row("One worker", duration(one), "")
    row("Outside planning and decoding", f"{share:.1%}", verdict("under 20%", share < 0.2))
    row("Two workers", f"{one / two:.2f}× as fast", verdict("1.7×", one / two >= 1.7))


if __name__ == "__main__":
    main()
