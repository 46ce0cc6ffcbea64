"""The flags and the report that the scripts for published values share."""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import tnqec


def flags(about, parts=(), timed=False):
    """The parsed flags, with `name` for the script's files."""
    ending = "It resumes from its files in the current folder if stopped."
    parser = argparse.ArgumentParser(description=about, epilog=ending)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    parser.add_argument("--effort", type=float, default=1, help="multiply the shots or samples")
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    if parts:
        parser.add_argument("--only", choices=parts, help="run just this part")
    if timed:
        about = "the time in which each part may equilibrate"
        parser.add_argument("--max_seconds", type=float, help=about)
    args = parser.parse_args()
    args.name = Path(sys.argv[0]).stem + "_quick" * args.quick
    args.where = {"scheduler": args.scheduler, "workers": 1 if args.quick else None}
    return args


def scaled(counts, args):
    """Multiply numbers of shots or samples by the effort."""
    return np.ceil(np.multiply(counts, args.effort)).astype(int)


def run_threshold(args, *, quick, full, published, target, **study):
    """Run at the quick or the full sizes, rates and shots. Print the threshold, and draw it.

    The full run's shots may be a list, with a number for each size. It draws a fresh seed, which
    its file keeps.
    """
    sizes, p, shots = quick if args.quick else full
    sizes = np.array(sizes.split(","), int)
    shots = scaled(np.broadcast_to(shots, sizes.shape), args)
    study |= {"p": p, "seed": 1 if args.quick else None, "out": f"{args.name}.csv"} | args.where
    # Each call adds to the same file, and a point keeps any shots that it has beyond those asked.
    for more in np.unique(shots)[1:]:
        tnqec.threshold(sizes=sizes[shots >= more], shots=more, **study)
    study = tnqec.threshold(sizes=sizes, shots=shots.min(), **study)
    hours = study.seconds / 3600
    print(f"{study}\nPublished: {published}. This took {hours:.2g} core-hours.")
    figure = Figure(figsize=(10, 4), layout="constrained")
    curves, collapse = figure.subplots(1, 2)
    tnqec.plot.threshold(study, ax=curves)
    if study.finite_size_error is not None:
        error = np.hypot(study.threshold_error, study.finite_size_error)
        print(f"The two errors together are {error:.2g}, against a target of {target}.")
    if study.fit.reason is None:
        tnqec.plot.collapse(study, ax=collapse)
    figure.savefig(f"{args.name}.png", dpi=150)


def run_phases(about, model, **parts):
    """Each part is (what is published, the full run's options, what the quick one changes).

    The full run draws a fresh seed, which its folder keeps.
    """
    args = flags(about, list(parts), timed=True)
    chosen = [args.only] if args.only else list(parts)
    figure = Figure(figsize=(5 * len(chosen) + 5, 4), layout="constrained")
    *panels, last = figure.subplots(1, len(chosen) + 1)
    diagrams, tiny = [], {"samples": 128, "sweeps": 512, "max_seconds": None}
    for part, ax in zip(chosen, panels, strict=True):
        published, full, quick = parts[part]
        options = full | (tiny | quick if args.quick else {})
        options |= {"max_seconds": args.max_seconds} if args.max_seconds else {}
        options["samples"] = scaled(options["samples"], args)
        options |= {"seed": 1 if args.quick else None, "out": Path(args.name, part)} | args.where
        with warnings.catch_warnings():  # The report says the same beside each number.
            warnings.filterwarnings("ignore", "Some runs .* have not equilibrated")
            diagram = tnqec.phase(model, **options)
            print(diagram)
        print(f"Published: {published}. This took {diagram.seconds / 3600:.2g} core-hours.\n")
        tnqec.plot.crossing(diagram, ax=ax)
        diagrams.append(diagram)
    tnqec.plot.phase_diagram(*diagrams, ax=last)
    figure.savefig(f"{args.name}.png", dpi=150)
