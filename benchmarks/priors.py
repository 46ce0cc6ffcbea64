"""Time a shot with priors of its own against one with the model's, on one core.

Both decode the same distinct syndromes, since fixed priors decode a repeated one only once. "Soft"
scales every probability by a log-normal factor, and "erasure" sets one in 200 to ½.
"""

import time

import numpy as np
import stim

import tnqec
from benchmarks.measuring import duration, header, row, verdict
from tnqec import codes, noise


def circuit(distance, rounds, p):
    rates = ("after_clifford_depolarization", "before_measure_flip_probability")
    return tnqec.Problem.from_circuit(
        stim.Circuit.generated(
            "surface_code:rotated_memory_z",
            distance=distance,
            rounds=rounds,
            **dict.fromkeys((*rates, "after_reset_flip_probability"), p),
        )
    )


def flips(code, p):
    return tnqec.Problem(code, noise.bit_flip(p))


WORKLOADS = [
    ("Repetition code, distance 101", lambda: flips(codes.repetition(101), 0.1), "exact", 20_000),
    ("Surface code, distance 7", lambda: flips(codes.rotated_surface(7), 0.1), "exact", 20_000),
    ("Surface code, distance 15", lambda: flips(codes.rotated_surface(15), 0.1), "exact", 4000),
    ("Distance-3 circuit, 9 rounds", lambda: circuit(3, 9, 0.005), "exact", 1000),
    ("Distance-5 circuit, p = 0.001", lambda: circuit(5, 5, 0.001), "pruned", 500),
    ("Distance-5 circuit, p = 0.005", lambda: circuit(5, 5, 0.005), "pruned", 200),
    ("Distance-7 circuit, p = 0.002", lambda: circuit(7, 7, 0.002), "pruned", 100),
    ("Toric code in 3D, size 5", lambda: flips(codes.toric_3d(5), 0.01), "pruned", 200),
]


def soft(priors, rng):
    return np.minimum(priors * rng.lognormal(-0.5, 1, priors.shape), 0.5)


def erasure(priors, rng):
    return np.where((rng.random(priors.shape) < 0.005) & (priors > 0), 0.5, priors)


def seconds(decoder, syndromes, *variants):
    """The least CPU time a shot with each of the priors. The first round loads and plans."""
    times = np.empty((4, len(variants)))
    for repeat, column in np.ndindex(times.shape):
        start = time.process_time()
        decoder.decode(syndromes, priors=variants[column])
        times[repeat, column] = time.process_time() - start
    return times[1:].min(axis=0) / len(syndromes)


def main():
    header("Problem", "Method", "Fixed", "Soft", "Ratio", "Erasure", "Ratio", "Target")
    for name, build, method, shots in WORKLOADS:
        problem, rng = build(), np.random.default_rng(1)
        decoder = tnqec.Decoder(problem, method=method, threads=1)
        syndromes = np.unique(problem.sample(shots, seed=1)[0], axis=0)
        model = np.tile(problem.priors, (len(syndromes), 1))
        fixed, *own = seconds(decoder, syndromes, None, soft(model, rng), erasure(model, rng))
        cells = [cell for each in own for cell in (duration(each), f"{each / fixed:.2f}×")]
        row(name, method, duration(fixed), *cells, verdict("2×", max(own) <= 2 * fixed))


if __name__ == "__main__":
    main()
