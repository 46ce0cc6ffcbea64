"""How true the pruned engine's gaps are at low noise, and what they cost.

    python -m benchmarks.gaps [accuracy] [worm] [flags] [speed] [memory]

The references take about ten minutes the first time, and are then cached.
"""

import sys
import tracemalloc

import numpy as np

import tnqec
from benchmarks.circuit_peers import cpu_timed
from benchmarks.circuit_workloads import DATA, has_data, load, surface_memory
from benchmarks.complementary_gap import complementary_gaps
from benchmarks.measuring import duration, header, row, verdict
from benchmarks.references import STILL, true_gaps
from benchmarks.worm_gap import worm_gaps
from tnqec import Problem, codes, noise

COLUMNS = ("Shots", "Median gap", "Median error", "90th centile", "Covered", "Median `gap_error`")


def sampled(problem, shots):
    return problem, problem.sample(shots, seed=2)[0]


def cases():
    """Each has a name, a problem, its shots, and whether the exact engine can decode it."""
    for name, code, rates in (
        ("Surface code, distance 13", codes.rotated_surface(13), (0.01, 0.001)),
        ("Colour code, distance 11", codes.color(11), (0.01, 0.001)),
        ("Toric code, size 5", codes.toric(5), (0.01,)),
    ):
        for p in rates:
            yield f"{name}, {p:.1%}", *sampled(Problem(code, noise.depolarizing(p)), 100), True
    for distance, shots in ((5, 200), (7, 100)):
        problem = Problem.from_circuit(surface_memory(distance, distance, 0.001))
        yield f"Surface circuit, distance {distance}", *sampled(problem, shots), False
    if has_data():
        problem = Problem.from_file(DATA / "circuits/color_superdense_d5_si1000_p0.001.stim")
        yield "Colour circuit, distance 5", *sampled(problem, 100), False
        models, syndromes, _, _ = load(DATA / "sycamore/d5_r05", 200)
        recorded = syndromes[::2].astype(np.uint8)
        yield "Sycamore, distance 5", Problem.from_dem(models[0]), recorded, False


def judged(name, result, truth, slack=0.0):
    """Print a row. `slack` is the reference's own error, which `gap_error` need not cover."""
    off = np.abs(result.gap - truth)
    covered = f"{(off <= result.gap_error + slack + 1e-9).mean():.0%}"
    errors = (f"{x:.2f}" for x in np.quantile(off, [0.5, 0.9]))
    claimed = f"{np.median(result.gap_error):.2f}"
    row(name, len(off), f"{np.median(truth):.1f}", *errors, covered, claimed)


def accuracy():
    header("Problem", *COLUMNS)
    for name, problem, syndromes, exact in cases():
        truth, moved = true_gaps(problem, syndromes, exact)
        if restless := (moved >= STILL).sum():
            name += f" ({restless} references still moving)"
        judged(name, tnqec.decode(problem, syndromes, method="pruned", threads=1), truth)


def worm():
    header("Against the worm", *COLUMNS)
    for distance, shots, steps in ((5, 30, 4_000_000), (11, 30, 60_000_000)):
        model, syndromes, truth, error = worm_gaps(
            surface_memory(distance, distance, 0.001), shots, steps
        )
        name = f"Distance {distance} (the worm's median error is {np.median(error):.2f})"
        judged(name, tnqec.decode(model, syndromes, threads=1), truth, 2 * error)
        if distance == 5:
            deep = true_gaps(Problem.from_dem(model), syndromes.astype(np.uint8), False)[0]
            off = np.quantile(np.abs(deep - truth), [0.5, 0.9])
            row("The worm itself, against deepened sweeps", shots, "", *off.round(2), "", "")


def flags():
    if not has_data():
        return
    header("Circuit", "Shots", "Flagged", "Median `gap` of those", "Prediction", "With gaps")
    for name in ("bicycle_144_12_12_si1000_p0.001", "color_superdense_d9_si1000_p0.001"):
        problem, syndromes = sampled(Problem.from_file(DATA / f"circuits/{name}.stim"), 32)
        result, first, rest = timed_gaps(tnqec.Decoder(problem, threads=1), syndromes)
        flagged = np.isinf(result.gap_error)
        looked = f"{np.median(result.gap[flagged]):.1f}" if flagged.any() else ""
        row(name, len(flagged), flagged.sum(), looked, duration(first), duration(first + rest))


def timed_gaps(decoder, syndromes):
    """The result, and the seconds a shot for its predictions and then for its gaps."""
    _ = decoder.decode(syndromes[:2]).gap  # This loads the kernels, and plans the far sweeps.
    result, first = cpu_timed(decoder.decode, syndromes)
    return result, first / len(syndromes), cpu_timed(lambda: result.gap)[1] / len(syndromes)


def speed():
    header("Surface circuit", "tnqec's gap", "Complementary gap", "Ratio", "Target")
    for distance, shots in ((7, 1000), (11, 200)):
        circuit = surface_memory(distance, distance, 0.001)
        syndromes = circuit.compile_detector_sampler(seed=1).sample(20 * shots)
        ours = sum(timed_gaps(tnqec.Decoder(circuit, threads=1), syndromes[:shots])[1:])
        theirs = cpu_timed(complementary_gaps(circuit), syndromes)[1] / len(syndromes)
        cells = f"{ours / theirs:.0f}×", verdict("100×", ours <= 100 * theirs)
        row(f"Distance {distance}", duration(ours), duration(theirs), *cells)


def memory():
    header("`max_memory` at distance 11", "Peak, with gaps", "Flagged", "Target")
    problem, syndromes = sampled(Problem.from_circuit(surface_memory(11, 11, 0.001)), 100)
    _ = tnqec.decode(problem, syndromes[:2]).gap  # The kernels are not working memory.
    for mebibytes in (96, 256):
        tracemalloc.start()  # It sees numba's arrays too.
        decoder = tnqec.Decoder(problem, threads=2, max_memory=mebibytes * 2**20)
        _ = decoder.decode(syndromes[:2]).gap
        tracemalloc.reset_peak()  # The plans still count, but not the scratch of planning.
        flagged = np.isinf(decoder.decode(syndromes).gap_error).sum()
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        row(f"{mebibytes} MiB", f"{peak:.0f} MiB", flagged, verdict("Within", peak <= mebibytes))


if __name__ == "__main__":
    tables = {each.__name__: each for each in (accuracy, worm, flags, speed, memory)}
    for table in sys.argv[1:] or tables:
        tables[table]()
