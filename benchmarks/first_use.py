"""Time the wait for a first answer, each in a new process on one core.

    python -m benchmarks.first_use [--release FOLDER]

FOLDER is a checkout of the release, for the row with an empty kernel cache.
"""

import argparse
import json
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.circuit_workloads import surface_memory
from benchmarks.measuring import duration, header, row, verdict

ROOT = Path(__file__).resolve().parents[1]
CIRCUITS = [(21, 21), (5, 1000)]
SLOWDOWN, MEGABYTES = 5, 500
REPEATS = 3
"""The rivals take turns, and each is given the quickest of this many runs."""


def first_answer(decoder, distance, rounds):
    """Go from a circuit to one shot's prediction. Imports are not timed, but loading kernels is."""
    import pymatching

    if decoder == "tnqec":
        from tnqec import Decoder
    circuit = surface_memory(distance, rounds, 0.001)
    shot = circuit.compile_detector_sampler(seed=0).sample(1)
    start = time.process_time()
    if decoder == "tnqec":
        Decoder(circuit, threads=1).decode_batch(shot)
    else:
        options = {"enable_correlations": decoder == "correlated"}
        model = circuit.detector_error_model(decompose_errors=True)
        matching = pymatching.Matching.from_detector_error_model(model, **options)
        matching.decode_batch(shot, **options)  # PyMatching finishes its graph at the first shot.
    seconds = time.process_time() - start
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def in_new_process(*arguments):
    code = f"import benchmarks.first_use as b; print(list(b.first_answer(*{arguments})))"
    return json.loads(subprocess.check_output([sys.executable, "-c", code], cwd=ROOT))


def cold_start(checkout):
    """Run the README's example with an empty kernel cache, and give the process's CPU time."""
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(checkout)}
        before = os.times()
        subprocess.check_output([sys.executable, "-c", example], cwd=checkout, env=environment)
        after = os.times()
    return sum(after[2:4]) - sum(before[2:4])


def quickest(function, arguments):
    """Call the function on each argument in turn, and give the least result for each."""
    turns = [[function(*each) for each in arguments] for _ in range(REPEATS)]
    return [min(results) for results in zip(*turns, strict=True)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, metavar="FOLDER")
    release = parser.parse_args().release

    peers = ("Correlated matching", "Ratio", "Plain matching", "Ratio")
    header("Circuit", "tnqec", *peers, "Target")
    for distance, rounds in CIRCUITS:
        names = ("tnqec", "correlated", "plain")
        runs = quickest(in_new_process, [(name, distance, rounds) for name in names])
        ours, correlated, plain = (f"{duration(s)}, {size:.0f} MB" for s, size in runs)
        ratios = [runs[0][0] / seconds for seconds, _ in runs[1:]]
        speed = verdict(f"{SLOWDOWN}×", ratios[0] <= SLOWDOWN)
        memory = verdict(f"{MEGABYTES} MB", runs[0][1] < MEGABYTES)
        cells = (ours, correlated, f"{ratios[0]:.1f}×", plain, f"{ratios[1]:.0f}×")
        row(f"Distance {distance}, {rounds:,} rounds", *cells, f"{speed}, {memory}")

    header("Empty kernel cache", "tnqec", "The release", "Ratio", "Target")
    checkouts, cells = [ROOT, *([release.resolve()] if release else [])], ["", "", ""]
    ours, *others = quickest(cold_start, [(checkout,) for checkout in checkouts])
    for theirs in others:
        cells = [duration(theirs), f"{ours / theirs:.2f}", verdict("0.5", ours <= theirs / 2)]
    row("The README's example", duration(ours), *cells)


if __name__ == "__main__":
    main()
