"""Decode a surface-code memory experiment from the Sycamore processor.

    python examples/hardware_data.py path/to/experiment

The data are Google Quantum AI's, for "Suppressing quantum errors by scaling a surface code logical
qubit" (Zenodo record 6804040, CC BY 4.0). Download them, and pass one experiment's folder. With
--quick and no folder, this simulates a small experiment and writes it in the same layout.

Each half of the shots is decoded with the error model that was fitted to the other half. Any
published predictions in the folder are counted too; those of pymatching came from the cruder
circuit_detector_error_model.dem. The plot goes to hardware_data.png.
"""

import argparse
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import stim

import tnqec

CREDIT = "Data: Google Quantum AI, Zenodo record 6804040, CC BY 4.0"
MODELS = ("pij_from_odd_for_even.dem", "pij_from_even_for_odd.dem")
PUBLISHED = "obs_flips_predicted_by_"


def simulate(folder: Path) -> None:
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=3,
        rounds=3,
        after_clifford_depolarization=0.015,
        before_measure_flip_probability=0.02,
    )
    for name in MODELS:
        circuit.detector_error_model(decompose_errors=True).to_file(folder / name)
    circuit.compile_detector_sampler(seed=1).sample_write(
        2000,
        filepath=folder / "detection_events.b8",
        format="b8",
        obs_out_filepath=folder / "obs_flips_actual.01",
    )


def count_mistakes(folder: Path, limit: int | None) -> tuple[int, dict[str, int]]:
    def read(name: str, width: int) -> np.ndarray:
        path = folder / name
        bits = stim.read_shot_data_file(path=path, format=path.suffix[1:], num_measurements=width)
        return bits[:limit]

    problems = [tnqec.Problem.from_file(folder / name) for name in MODELS]
    syndromes = read("detection_events.b8", problems[0].num_checks)
    flips = read("obs_flips_actual.01", 1)
    halves = [
        tnqec.compare(problem, syndromes=syndromes[parity::2], flips=flips[parity::2])
        for parity, problem in enumerate(problems)
    ]
    mistakes = {
        f"tnqec {name}": sum(half.decoders[name].mistakes for half in halves)
        for name in halves[0].decoders
    }
    for path in sorted(folder.glob(f"{PUBLISHED}*.01")):
        name = f"published {path.stem.removeprefix(PUBLISHED)}"
        mistakes[name] = int((read(path.name, 1) != flips).sum())
    return len(flips), dict(sorted(mistakes.items(), key=lambda item: item[1]))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", nargs="?", type=Path, help="one Sycamore experiment")
    parser.add_argument("--quick", action="store_true", help="use only 2,000 shots")
    args = parser.parse_args()
    if args.folder is None and not args.quick:
        parser.error("give an experiment's folder, or --quick to simulate one")
    for name in (*MODELS, "detection_events.b8", "obs_flips_actual.01"):
        if args.folder and not (args.folder / name).is_file():
            parser.error(f"{args.folder} has no {name}; give the folder of one experiment")

    with tempfile.TemporaryDirectory() as scratch:
        if args.folder is None:
            simulate(Path(scratch))
        shots, mistakes = count_mistakes(args.folder or Path(scratch), 2000 if args.quick else None)

    source = CREDIT if args.folder else "Simulated data"
    print(f"{source}\nMistakes in {shots:,} shots:")
    for name, count in mistakes.items():
        print(f"{count:8}  {name}")

    rates = np.array(list(mistakes.values())) / shots
    colors = ["C0" if name.startswith("tnqec") else "0.6" for name in mistakes]
    figure, axes = plt.subplots(figsize=(8, 3.5), layout="constrained")
    axes.barh(list(mistakes), rates, xerr=np.sqrt(rates * (1 - rates) / shots), color=colors)
    axes.invert_yaxis()
    axes.set_xlabel(f"Logical error rate in {shots:,} shots, ± one standard error")
    axes.set_title(source, fontsize="medium")
    figure.savefig("hardware_data.png", dpi=150)


if __name__ == "__main__":
    main()
