"""The exact engine against qecsim and Tesseract, and what it costs to start and to stream."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import stim
import tesseract_decoder

import tnqec
from benchmarks.measuring import best_of, duration, header, row, timed, verdict
from benchmarks.qecsim_peer import Peer

SYCAMORE = Path(__file__).resolve().parents[2] / "shared" / "data" / "sycamore" / "d3_r09"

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
    if not SYCAMORE.is_dir():
        print("Sycamore d3_r09 is skipped: ../shared/data is absent.")
        return
    dem = stim.DetectorErrorModel.from_file(SYCAMORE / "pij_from_even_for_odd.dem")
    packed = np.fromfile(SYCAMORE / "detection_events.b8", np.uint8).reshape(50_000, -1)[1::2]
    ours = seconds_per_shot(dem, np.unpackbits(packed[:8_000], axis=1, bitorder="little"))
    name = "tesseract-short-beam"
    peer = tesseract_decoder.make_tesseract_sinter_decoders_dict()[name].compile_decoder_for_dem(
        dem=dem
    )
    shots = np.ascontiguousarray(packed[:500])
    theirs = timed(peer.decode_shots_bit_packed, bit_packed_detection_event_data=shots)[1] / 500
    compare("Sycamore d3_r09", ours, name, theirs, 10)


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
    overheads()
