"""Learn Sycamore's noise on half of the shots, decode the other half, and count the mistakes.

Each fit starts from `circuit_detector_error_model.dem`, with every default. The even shots train
the model for the odd ones and the reverse, which is how the published predictions were made. It
takes about an hour on one core. With --keep, each half is saved, and a new run carries on.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import stim

import tnqec
from benchmarks.circuit_workloads import DATA, has_data
from benchmarks.measuring import header, row, verdict

ROUNDS = (3, 5, 9)
TARGETS = {3: 0.02, 5: 0.03}
"""For each distance, how many fewer mistakes than the published tensor network, with the flips."""
TIME_TARGETS = {"d3_r09": 120, "d5_r05": 1200}
"""The core-seconds allowed for learning from 25,000 shots."""


def read(folder, name, width=1):
    path = folder / name
    return stim.read_shot_data_file(path=path, format=path.suffix[1:], num_measurements=width)


def half(folder, parity, with_flips, keep, options):
    """Learn from the shots of one parity. Give the predictions for the others, and the time."""
    words = folder.name, parity, "flips" if with_flips else "blind", *options.values()
    saved = keep / f"{'-'.join(map(str, words))}.npz"
    if not saved.exists():
        start = tnqec.Problem.from_file(folder / "circuit_detector_error_model.dem")
        syndromes = read(folder, "detection_events.b8", start.num_checks)
        flips = read(folder, "obs_flips_actual.01")[parity::2] if with_flips else None
        tnqec.Decoder(start).error_marginals(syndromes[:1])  # This compiles the kernels.
        began = time.process_time()
        learned = tnqec.learn(start, syndromes[parity::2], flips, threads=1, **options)
        seconds = time.process_time() - began
        predictions = tnqec.Decoder(learned.problem, threads=1).decode_batch(
            syndromes[1 - parity :: 2]
        )
        np.savez(saved.with_suffix(".part.npz"), predictions=predictions, seconds=seconds)
        saved.with_suffix(".part.npz").replace(saved)
    with np.load(saved) as stored:
        return stored["predictions"], float(stored["seconds"])


def mistakes(folder, with_flips, keep, options):
    """Mark our mistakes and the published ones, and give the longer time of the two fits."""
    actual = read(folder, "obs_flips_actual.01")
    ours, seconds = np.empty_like(actual), [0.0, 0.0]
    for parity in (0, 1):
        ours[1 - parity :: 2], seconds[parity] = half(folder, parity, with_flips, keep, options)
    published = read(folder, "obs_flips_predicted_by_tensor_network_contraction.01")
    return (ours != actual)[:, 0], (published != actual)[:, 0], max(seconds)


def fewer(ours, published):
    """The share of the published mistakes that we avoid, with its error over the same shots."""
    gain = (published.sum() - ours.sum()) / published.sum()
    return (
        gain,
        f"{100 * gain:.1f} ± {100 * np.sqrt((ours != published).sum()) / published.sum():.1f}%",
    )


def per_round(wrong):
    """Fit 1 − 2 P = (1 − 2ε)^rounds · constant, over the numbers of rounds, and give ε."""
    slope = np.polyfit(ROUNDS, [np.log1p(-2 * each.mean()) for each in wrong], 1)[0]
    return -np.expm1(slope) / 2


def report(data, keep, distances, options):
    header("Experiment", "Published", "With flips", "Fewer", "Without flips", "Fewer", "Learning")
    for distance in distances:
        pooled = []
        for rounds in ROUNDS:
            folder = data / "sycamore" / f"d{distance}_r{rounds:02}"
            ours, published, seconds = mistakes(folder, True, keep, options)
            blind, _, _ = mistakes(folder, False, keep, options)
            pooled.append((published, ours, blind))
            took = f"{seconds:.0f} s"
            if limit := TIME_TARGETS.get(folder.name):
                took += f", target {verdict(f'{limit} s', seconds <= limit)}"
            cells = [cell for x in (ours, blind) for cell in (x.sum(), fewer(x, published)[1])]
            row(f"Distance {distance}, {rounds} rounds", published.sum(), *cells, took)
        by_decoder = list(zip(*pooled, strict=True))
        published, ours, blind = map(np.concatenate, by_decoder)
        gain, text = fewer(ours, published)
        text += f", target {verdict(f'{TARGETS[distance]:.0%}', gain >= TARGETS[distance])}"
        counts = published.sum(), ours.sum(), text, blind.sum(), fewer(blind, published)[1]
        row(f"Distance {distance}, pooled", *counts, "")
        theirs, *rates = map(per_round, by_decoder)
        cells = [cell for rate in rates for cell in (f"{rate:.3%}", f"{1 - rate / theirs:.1%}")]
        row(f"Distance {distance}, error per round", f"{theirs:.3%}", *cells, "")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA, help="holds sycamore/")
    parser.add_argument("--keep", type=Path, help="a folder in which to save each half")
    parser.add_argument("--distances", type=int, nargs="+", default=[*TARGETS], choices=TARGETS)
    parser.add_argument("--max_passes", type=int, help="1 takes about half as long")
    args = parser.parse_args()
    if not has_data(args.data):
        return
    with tempfile.TemporaryDirectory() as scratch:
        keep = args.keep or Path(scratch)
        keep.mkdir(parents=True, exist_ok=True)
        report(
            args.data,
            keep,
            args.distances,
            {"max_passes": args.max_passes} if args.max_passes else {},
        )


if __name__ == "__main__":
    main()
