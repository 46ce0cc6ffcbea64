"""Time error marginals against decoding, and check `learn`'s error bars on sampled shots.

`benchmarks.learning_sycamore` learns from real shots, and times that.
"""

import numpy as np

import tnqec
from benchmarks.circuit_workloads import DATA, has_data
from benchmarks.learning_sycamore import read
from benchmarks.measuring import best_of, duration, header, row, verdict
from benchmarks.priors import circuit
from tnqec import codes, noise
from tnqec._problem.export import with_priors


def sampled(problem, shots):
    return problem, *problem.sample(shots, seed=0)


def workloads():
    surface = tnqec.Problem(codes.rotated_surface(9), noise.depolarizing(0.1))
    yield "Surface code, distance 9", "exact", *sampled(surface, 4000)
    yield "Distance-3 circuit, p = 0.005", "exact", *sampled(circuit(3, 9, 0.005), 1000)
    yield "Distance-5 circuit, p = 0.001", "pruned", *sampled(circuit(5, 5, 0.001), 2000)
    yield "Distance-7 circuit, p = 0.002", "pruned", *sampled(circuit(7, 7, 0.002), 300)
    for name, method, shots in (("d3_r09", "exact", 1000), ("d5_r05", "pruned", 500)):
        if has_data():
            folder = DATA / "sycamore" / name
            problem = tnqec.Problem.from_file(folder / "circuit_detector_error_model.dem")
            syndromes = read(folder, "detection_events.b8", problem.num_checks)[:shots]
            flips = read(folder, "obs_flips_actual.01")[:shots]
            yield f"Sycamore, {name}", method, problem, syndromes, flips


def marginals():
    header("Work", "Method", "Decode", "Marginals", "With the flips", "Target")
    for name, method, problem, syndromes, flips in workloads():
        # Both decode a repeated shot only once, so repeats would only time the copying of rows.
        firsts = np.sort(np.unique(syndromes, axis=0, return_index=True)[1])
        syndromes, flips = syndromes[firsts], flips[firsts]
        decoder = tnqec.Decoder(problem, method=method, threads=1, progress=False)
        decode = best_of(3, decoder.decode, syndromes)
        ratios = [best_of(3, decoder.error_marginals, syndromes, f) / decode for f in (None, flips)]
        cells = [f"{ratio:.1f}×" for ratio in ratios]
        row(name, method, duration(decode / len(firsts)), *cells, verdict("4×", max(ratios) <= 4))


def coverage(repeats=2):
    """Start with every prior doubled or halved at random, and count the errors that bars cover."""
    header("Shots", "Off by, start", "Off by, learned", "Within 1, 2 and 3 errors", "Measured")
    truth, rng = circuit(3, 5, 0.005), np.random.default_rng(0)
    for shots in (3000, 25_000):
        misses, ratios, measured = [], [], []
        for _ in range(repeats):
            wrong = truth.priors * rng.choice([0.5, 2], truth.num_variables)
            start = tnqec.Problem._of(with_priors(truth._definition, wrong))
            learned = tnqec.learn(start, *truth.sample(shots, seed=rng), threads=1, progress=False)
            misses += [*np.abs(learned.priors - truth.priors) / learned.errors]
            ratios += [*np.abs(np.log(learned.priors / truth.priors))]
            measured += [*learned.measured]
        within = ", ".join(f"{np.mean(np.array(misses) < k):.1%}" for k in (1, 2, 3))
        row(
            f"{shots:,}",
            "2×",
            f"{np.exp(np.median(ratios)):.2f}×",
            within,
            f"{np.mean(measured):.0%}",
        )


if __name__ == "__main__":
    marginals()
    coverage()
