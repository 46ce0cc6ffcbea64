"""Mistakes and time on circuits, beside Tesseract and PyMatching on the same shots.

python -m benchmarks.circuits [WORKLOAD ...] [--scale 0.1] [--cache FOLDER]
"""

import argparse
import math
from pathlib import Path

import tnqec
from benchmarks.circuit_peers import TESSERACT, Run, baseline, cpu_timed, in_turn, matching, ours
from benchmarks.circuit_workloads import DATA, WORKLOADS, has_data, load, surface_memory
from benchmarks.measuring import duration, header, row, verdict


def compare(name, workload, arguments):
    count = min(scaled(workload.shots, arguments.scale), arguments.most)
    sources, syndromes, flips, published = load(arguments.data / workload.path, count)
    own = in_turn(ours, sources, syndromes, method=arguments.method)
    wrong = (own.predictions != flips).any(axis=1)
    notes = f"expects {own.expected_mistakes:.1f} mistakes; gave up on {own.gave_up}"
    row(name, "tnqec", len(wrong), wrong.sum(), "", "", duration(own.seconds_per_shot), notes)

    def report(peer, run, speedup=None, allowance=None):
        """The target for mistakes is a share more than the peer's, or two standard errors."""
        shots = len(run.predictions)
        theirs, mine = (run.predictions != flips[:shots]).any(axis=1), wrong[:shots]
        excess, error = int(mine.sum() - theirs.sum()), math.sqrt((mine != theirs).sum())
        if allowance:
            targets = [verdict(f"within {allowance:.0%}", excess <= allowance * theirs.sum())]
        else:
            targets = [verdict("no more mistakes", excess <= 2 * error)]
        ratio = run.seconds_per_shot / own.seconds_per_shot
        if speedup:
            targets.append(verdict(f"{speedup:g}× faster", ratio >= speedup))
        time = f"{duration(run.seconds_per_shot)} ({ratio:.3g}×)" if ratio else ""
        difference = f"{excess:+d} ± {error:.0f}"
        row(name, peer, shots, theirs.sum(), mine.sum(), difference, time, "; ".join(targets))

    if published is not None:
        report("published tensor network", Run(published, 0.0), allowance=0.01)
    if workload.tesseract_shots:
        first = syndromes[: scaled(workload.tesseract_shots, arguments.scale)]
        report(
            TESSERACT,
            in_turn(baseline, sources, first, name=TESSERACT, cache=arguments.cache),
            workload.speedup,
        )
    for peer, correlated in (("correlated matching", True), ("matching", False)):
        try:
            report(peer, in_turn(matching, sources, syndromes, correlated=correlated))
        except ValueError:
            row(name, peer, "", "", "", "", "", "not a graph")


def rounds(arguments):
    header("Distance 5, p = 0.003", "Time a shot", "Time a round", "Target")
    first = None
    for count in (10, 30, 100):
        circuit = surface_memory(5, count, 0.003)
        syndromes = circuit.compile_detector_sampler(seed=1).sample(scaled(1000, arguments.scale))
        each = ours(circuit, syndromes, method=arguments.method).seconds_per_shot / count
        first = first or each
        target = verdict("linear", each <= 1.5 * first)
        row(f"{count} rounds", duration(each * count), duration(each), target)


def planning(arguments):
    header("Planning, from the circuit", "Time", "Target")
    for distance in (5, 7, 11):
        circuit = surface_memory(distance, distance, 0.002)
        tnqec.Decoder(circuit, method=arguments.method)  # Loads the kernels.
        _, seconds = cpu_timed(tnqec.Decoder, circuit, method=arguments.method)
        target = verdict("5 s", seconds < 5) if distance == 7 else ""
        row(f"Distance {distance}", duration(seconds), target)


def scaled(shots, scale):
    return max(round(shots * scale), 2)


def main():
    others = {"rounds": rounds, "planning": planning}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    names = [*WORKLOADS, *others]
    parser.add_argument("workloads", nargs="*", help=f"all by default: {', '.join(names)}")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies every shot count")
    parser.add_argument("--most", type=int, default=10**9, help="caps every workload's shots")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--data", type=Path, default=DATA, help="holds circuits/ and sycamore/")
    parser.add_argument("--cache", type=Path, help="a folder to keep Tesseract's answers in")
    arguments = parser.parse_args()
    chosen = arguments.workloads or names
    if unknown := set(chosen) - set(names):
        parser.error(f"unknown workload {min(unknown)!r}; choose from {', '.join(names)}")
    if compared := [name for name in chosen if name in WORKLOADS and has_data(arguments.data)]:
        header(
            *("Workload", "Decoder", "Shots", "Mistakes", "tnqec's on those shots"),
            *("Paired difference", "Time a shot", "Targets"),
        )
    for name in compared:
        compare(name, WORKLOADS[name], arguments)
    for name in chosen:
        if name in others:
            others[name](arguments)


if __name__ == "__main__":
    main()
