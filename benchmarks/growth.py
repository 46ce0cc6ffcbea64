"""Time loading and planning at a usual size and at ten times that, on one core.

Linear growth is a ratio of 10. Names on the command line choose the rows that contain them.
"""

import sys
import time

import stim

import tnqec
from benchmarks.measuring import duration, header, row, verdict
from tnqec import Problem, codes, noise

ABOUT_LINEAR = 20


def memory_circuit(distance, rounds, p=0.001):
    rates = ("after_clifford_depolarization", "before_measure_flip_probability")
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=distance,
        rounds=rounds,
        **dict.fromkeys((*rates, "after_reset_flip_probability"), p),
    )


def circuit(distance):
    return lambda rounds: Problem.from_circuit(memory_circuit(distance, rounds))


def flips(family):
    return lambda size: Problem(family(size), noise.bit_flip(0.05))


def depolarized(distance):
    return Problem(codes.rotated_surface(distance), noise.depolarizing(0.1))


def repeated(rounds):
    code = codes.rotated_surface(3)
    return Problem(code, noise.depolarizing(0.01), rounds=rounds, measurement_error=0.01)


WORKLOADS = [
    ("Distance-3 circuit, by rounds", circuit(3), 25, 250),
    ("Distance-5 circuit, by rounds", circuit(5), 25, 250),
    ("Surface code, by distance", depolarized, 25, 79),
    ("Toric code in 3D, by size", flips(codes.toric_3d), 6, 13),
    ("Repetition code, by distance", flips(codes.repetition), 10_001, 100_001),
    ("Distance-3 code, by noisy rounds", repeated, 300, 3000),
]


def seconds(build, size):
    """CPU time to make the Problem and to plan its Decoder, and the method planned."""
    start = time.process_time()
    problem = build(size)
    loaded = time.process_time()
    method = tnqec.Decoder(problem, threads=1).plan.method
    return loaded - start, time.process_time() - loaded, method


def main(names):
    header("Problem", "Sizes", "Method", "Loading", "Ratio", "Planning", "Ratio", "Target")
    for name, build, usual, tenfold in WORKLOADS:
        if names and not any(part in name for part in names):
            continue
        seconds(build, usual)  # Imports modules and loads kernels.
        (*small, first), (*large, second) = seconds(build, usual), seconds(build, tenfold)
        pairs = list(zip(small, large, strict=True))
        cells = [c for a, b in pairs for c in (f"{duration(a)}, {duration(b)}", f"{b / a:.1f}×")]
        met = all(b <= ABOUT_LINEAR * a for a, b in pairs)
        methods = ", ".join(dict.fromkeys([first, second]))
        row(name, f"{usual:,}, {tenfold:,}", methods, *cells, verdict(f"{ABOUT_LINEAR}×", met))


if __name__ == "__main__":
    main(sys.argv[1:])
