"""How quick predictions are beside the peers, and whether the screen costs any accuracy.

    python -m benchmarks.predictions [TABLE or WORKLOAD ...] [--release FOLDER]

The tables are speed, hard and rivals. FOLDER is a checkout of the release, whose mistakes are the
baseline. Without it, the baseline is today's sweeps with no screen.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pymatching
import stim

import tnqec
from benchmarks import circuit_peers as peers
from benchmarks.circuit_peers import Run, cpu_timed, in_turn
from benchmarks.circuit_workloads import DATA, has_data, load, surface_memory
from benchmarks.hard_shots import hard_shots
from benchmarks.measuring import duration, header, row, verdict

SPARSE_TESSERACT = "tesseract-short-beam-sparsify-color-code-like"
SURFACE = {7: 20_000, 11: 5000, 15: 2000}
"""These are the shots at each distance of stim's rotated memory."""
FILES = {
    "circuits/surface_d7_si1000_p0.002.stim": (4000, None, 4000, 1 / 15),
    "circuits/bicycle_144_12_12_si1000_p0.001.stim": (1000, SPARSE_TESSERACT, 100, 25),
    "circuits/color_superdense_d9_si1000_p0.001.stim": (4000, SPARSE_TESSERACT, 500, 40),
    "sycamore/d5_r05": (4000, peers.TESSERACT, 500, 60),
}
"""Each has our shots, Tesseract's preset or None for matching, its shots, and the target."""
REPEATS = 3
"""Matching is quick, so its rows take the best of this many runs of each decoder."""
RELEASE = """
import sys, numpy, tnqec
model, shots = sys.argv[1:]
numpy.save(shots, tnqec.Decoder(model, threads=1).decode_batch(numpy.load(shots)))
"""


def predicted(source, syndromes, warm=False):
    """Only a whole `warm` run first is sure to load every kernel, and to build matching's graph."""
    decoder = tnqec.Decoder(source, threads=1)
    decoder.decode_batch(syndromes if warm else syndromes[:16])
    flips, seconds = cpu_timed(decoder.decode_batch, syndromes)
    return Run(flips, seconds / len(syndromes))


def speed(wanted, _):
    def report(name, sources, syndromes, preset, shots, target):
        peer = partial(peers.matching, correlated=True)
        if preset:
            peer = partial(peers.baseline, name=preset)
        # The two take turns, so that a slow spell of the machine falls on both.
        turns = (partial(predicted, warm=True), syndromes), (peer, syndromes[:shots])
        times = [
            [in_turn(decoder, sources, own).seconds_per_shot for decoder, own in turns]
            for _ in range(1 if preset else REPEATS)
        ]
        ours, theirs = np.min(times, axis=0)
        ratio, goal = (
            f"{x:.3g}× faster" if x > 1 else f"{1 / x:.2g}× slower" for x in (theirs / ours, target)
        )
        cells = preset or "correlated matching", duration(theirs), ratio
        row(name, duration(ours), *cells, verdict(goal, theirs / ours >= target))

    header("Workload", "tnqec", "Peer", "Its time", "Ratio", "Target")
    for distance, shots in SURFACE.items():
        if wanted(name := f"surface_d{distance}_p0.001"):
            circuit = surface_memory(distance, distance, 0.001)
            syndromes = circuit.compile_detector_sampler(seed=1).sample(shots)
            report(name, [circuit], syndromes, None, shots, 1 / 8)
    for path, (shots, *rest) in FILES.items():
        if wanted(path) and has_data():
            report(path, *load(DATA / path, shots)[:2], *rest)


def baseline(release, model, syndromes):
    if release is None:
        return Run(tnqec.Decoder(model, cutoff=1e-5, threads=1).decode_batch(syndromes), 0.0)
    with tempfile.TemporaryDirectory() as folder:
        files = [f"{folder}/model.dem", f"{folder}/shots.npy"]
        model.to_file(files[0])
        np.save(files[1], syndromes)
        command = [sys.executable, "-W", "ignore", "-c", RELEASE, *files]
        subprocess.run(command, cwd=release, env=os.environ | {"PYTHONPATH": "."}, check=True)
        return Run(np.load(files[1]), 0.0)


def paired(ours, theirs, flips):
    """The mistakes of both, their difference with its error, and the verdict."""
    mine, other = ((run.predictions != flips).any(axis=1) for run in (ours, theirs))
    excess, error = int(mine.sum() - other.sum()), math.sqrt((mine != other).sum())
    target = verdict("No more", excess <= 2 * error)
    return mine.sum(), other.sum(), f"{excess:+d} ± {error:.0f}", target


def correlated_matching(model):
    graph = pymatching.Matching.from_detector_error_model(model, enable_correlations=True)
    return partial(graph.decode_batch, enable_correlations=True)


def chromobius_decoder(model):
    return peers.by_name("chromobius", model)


def short_bposd(model):
    return peers.by_name("bposd", model, max_iter=5, osd_order=0)


def hard(wanted, release):
    """The seeds of these shots are not those on which the screen's constants were chosen."""
    cases = [
        (f"surface_d{d}_p0.001", surface_memory(d, d, 0.001), correlated_matching, 1000, boost)
        for d, boost in ((5, 4), (7, 6), (9, 7))
    ]
    for name, *rest in (
        ("surface_d7_si1000_p0.002", correlated_matching, 1000, 1.6),
        ("color_superdense_d5_si1000_p0.001", chromobius_decoder, 1000, 2),
        ("color_superdense_d9_si1000_p0.001", chromobius_decoder, 1000, 2),
        ("bicycle_72_12_6_si1000_p0.001", short_bposd, 500, 2),
    ):
        if has_data():
            cases.append((name, stim.Circuit.from_file(DATA / f"circuits/{name}.stim"), *rest))
    header("Shots that defeat", "On", "Shots", "tnqec", "Baseline", "Difference", "Target")
    for name, circuit, cheap, count, boost in cases:
        if wanted(name):
            model = circuit.detector_error_model(decompose_errors=cheap is correlated_matching)
            syndromes, flips = hard_shots(model, cheap.__name__, cheap(model), count, boost)
            runs = predicted(model, syndromes), baseline(release, model, syndromes)
            row(cheap.__name__, name, count, *paired(*runs, flips))
    if wanted(name := "sycamore/d5_r05") and has_data():
        models, syndromes, flips, _ = load(DATA / name, 50_000)
        runs = (
            in_turn(each, models, syndromes) for each in (predicted, partial(baseline, release))
        )
        row("(all shots)", name, len(flips), *paired(*runs, flips))


def rivals(wanted, _):
    header("Circuit", "Peer", "Shots", "tnqec", "Peer's", "Difference", "Time", "Peer's")
    for name, counts in (
        ("color_superdense_d5_si1000_p0.002", {"chromobius": 20_000}),
        ("color_superdense_d9_si1000_p0.001", {"chromobius": 40_000}),
        ("bicycle_144_12_12_uniform_p0.004", {"relay_bp": 1500, "bposd": 500}),
    ):
        if wanted(name) and has_data():
            (circuit,), syndromes, flips, _ = load(
                DATA / f"circuits/{name}.stim", max(counts.values())
            )
            problem = tnqec.Problem.from_circuit(circuit)
            ours = predicted(problem, syndromes)
            for peer, shots in counts.items():
                theirs = peers.baseline(circuit, syndromes[:shots], peer)
                cells = paired(Run(ours.predictions[:shots], 0.0), theirs, flips[:shots])[:3]
                times = (duration(run.seconds_per_shot) for run in (ours, theirs))
                row(name, peer, shots, *cells, *times)


def main():
    tables = {each.__name__: each for each in (speed, hard, rivals)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--release", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    parts = [name for name in arguments.names if name not in tables]
    warnings.simplefilter("ignore")
    for table in [name for name in arguments.names if name in tables] or tables:
        tables[table](lambda name: not parts or any(p in name for p in parts), arguments.release)


if __name__ == "__main__":
    main()
