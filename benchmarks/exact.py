"""The exact engine against qecsim, Tesseract and opt_einsum, and its costs to start and stream."""

import subprocess
import sys
import tempfile

import numpy as np
import opt_einsum
import stim

import tnqec
from benchmarks.circuit_peers import TESSERACT, baseline
from benchmarks.circuit_workloads import DATA, has_data
from benchmarks.measuring import best_of, duration, header, row, verdict
from benchmarks.qecsim_peer import Peer

SYCAMORE = DATA / "sycamore" / "d3_r09"

SMALL_DECODE = """
import tnqec
problem = tnqec.Problem(tnqec.codes.rotated_surface(5), tnqec.noise.depolarizing(0.1))
tnqec.decode(problem, problem.sample(100)[0])
"""
PEAK_MEMORY = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss // 1024)
"""


def seconds_per_shot(source, syndromes, threads=1):
    decoder = tnqec.Decoder(source, method="exact", threads=threads)
    return best_of(3, decoder.decode, syndromes) / len(syndromes)


def compare(work, ours, peer, theirs, target):
    ratio = theirs / ours
    row(
        work,
        duration(ours),
        peer,
        duration(theirs),
        f"{ratio:.0f}×",
        verdict(f"{target}×", ratio >= target),
    )


def against_peers():
    header("Work", "tnqec", "Peer", "Peer's time", "Ratio", "Target")
    for distance, shots, target in ((9, 20_000, 500), (13, 1_600, 50)):
        peer = Peer("rotated", distance)
        syndromes, _ = peer.problem.sample(shots, seed=0)
        ours, theirs = seconds_per_shot(peer.problem, syndromes), peer.decode(syndromes[:30], 8)[1]
        compare(f"Rotated surface, distance {distance}", ours, "qecsim, bond 8", theirs, target)
    if not has_data():
        return
    dem = stim.DetectorErrorModel.from_file(SYCAMORE / "pij_from_even_for_odd.dem")
    packed = np.fromfile(SYCAMORE / "detection_events.b8", np.uint8).reshape(50_000, -1)[1::2]
    syndromes = np.unpackbits(packed[:8_000], axis=1, bitorder="little")
    theirs = baseline(dem, syndromes[:500], TESSERACT).seconds_per_shot
    compare("Sycamore d3_r09", seconds_per_shot(dem, syndromes), TESSERACT, theirs, 10)


def einsum_paths(equation, arrays):
    """opt_einsum's own searches, and the order of our spins, which runs row by row."""
    paths = {"greedy": "greedy", "random-greedy": opt_einsum.RandomGreedy(max_repeats=64)}
    terms = equation.removesuffix("->").split(",")
    order = sorted(range(len(terms)), key=lambda i: max(terms[i], default=""))
    steps = [(len(terms) + i - 1 if i else order[0], j) for i, j in enumerate(order[1:])]
    paths["row by row"] = opt_einsum.paths.ssa_to_linear(steps)
    return {
        name: opt_einsum.contract_path(equation, *arrays, optimize=each)
        for name, each in paths.items()
    }


def against_einsum():
    """opt_einsum is given its cheapest path, and neither that search nor its arrays are timed.

    It contracts one class, first of one shot and then of a batch along a further index.
    """
    header("Code", "tnqec, all classes", "opt_einsum, one class", "Its path", "Ratio for a shot")
    codes = tnqec.codes
    for name, code, shots in (
        ("Rotated surface, distance 9", codes.rotated_surface(9), 2000),
        ("Rotated surface, distance 13", codes.rotated_surface(13), 160),
        ("Colour, distance 9", codes.color(9), 800),
    ):
        problem = tnqec.Problem(code, tnqec.noise.depolarizing(0.15))
        syndromes, _ = problem.sample(shots, seed=0)
        result = tnqec.decode(problem, syndromes[:64], method="exact")
        models = [problem.hamiltonian(error) for error in result.correction]
        equations, *tables = zip(*(model.einsum() for model in models), strict=True)
        equation, one = equations[0], [each[0] for each in tables]
        paths = einsum_paths(equation, one)
        best = min(paths, key=lambda each: paths[each][1].opt_cost)
        shot = opt_einsum.get_symbol(10_000)
        batched = equation.replace(",", f"{shot},").replace("->", f"{shot}->{shot}")
        times = []
        for text, arrays in ((equation, one), (batched, [np.stack(t, axis=-1) for t in tables])):
            shapes = (array.shape for array in arrays)
            contract = opt_einsum.contract_expression(text, *shapes, optimize=paths[best][0])
            log_z = np.log(np.atleast_1d(contract(*arrays))) - models[0].log_degeneracy
            np.testing.assert_allclose(log_z, result.log_z.max(axis=1)[: len(log_z)])
            times.append(best_of(2, contract, *arrays) / len(log_z))
        ours, classes = seconds_per_shot(problem, syndromes), result.log_z.shape[1]
        row(name, duration(ours), duration(min(times)), best, f"{classes * min(times) / ours:.0f}×")


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], check=True, capture_output=True).stdout


def overheads():
    header("Measure", "Result", "Target")
    problem = tnqec.Problem(tnqec.codes.rotated_surface(9), tnqec.noise.depolarizing(0.15))
    syndromes, _ = problem.sample(60_000, seed=0)
    gain = seconds_per_shot(problem, syndromes) / seconds_per_shot(problem, syndromes, threads=2)
    row("Two threads, distance 9", f"{gain:.2f}×", verdict("1.7×", gain >= 1.7))
    for name, code, target in (
        ("`import tnqec`", "import tnqec", 1),
        ("A small decode", SMALL_DECODE, 3),
    ):
        seconds = best_of(3, python, "-c", code)
        row(
            f"{name}, in a new process", duration(seconds), verdict(f"{target} s", seconds < target)
        )

    circuit = stim.Circuit.generated(
        "repetition_code:memory", distance=5, rounds=5, after_clifford_depolarization=0.01
    )
    peaks = []
    with tempfile.TemporaryDirectory() as folder:
        circuit.to_file(f"{folder}/c.stim")
        for shots in (10**6, 10**7):
            circuit.compile_detector_sampler().sample_write(
                shots, filepath=f"{folder}/in", format="b8"
            )
            files = [
                "--circuit",
                f"{folder}/c.stim",
                "--in",
                f"{folder}/in",
                "--out",
                f"{folder}/out",
            ]
            peaks.append(
                int(python("-c", PEAK_MEMORY, sys.executable, "-m", "tnqec", "predict", *files))
            )
    steady = verdict("No growth", peaks[1] <= 1.05 * peaks[0])
    row("`tnqec predict` on 10⁶ and 10⁷ shots", f"{peaks[0]} and {peaks[1]} MiB", steady)


if __name__ == "__main__":
    against_peers()
    against_einsum()
    overheads()
