"""The flags and the report that the scripts for published values share."""

import argparse
import sys
from pathlib import Path

from matplotlib.figure import Figure

import tnqec


def flags(about):
    """The parsed flags, with `name` for the script's files."""
    ending = "It resumes from its files in the current folder if stopped."
    parser = argparse.ArgumentParser(description=about, epilog=ending)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    parser.add_argument("--effort", type=int, default=1, help="multiply the shots or samples")
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    args = parser.parse_args()
    args.name = Path(sys.argv[0]).stem + "_quick" * args.quick
    args.where = {"scheduler": args.scheduler, "workers": 1 if args.quick else None}
    return args


def run_threshold(args, *, quick, full, published, target, **study):
    """Run at the quick or the full sizes, rates and shots. Print the fit, and draw it."""
    sizes, p, shots = quick if args.quick else full
    study = tnqec.threshold(
        sizes=sizes, p=p, shots=shots * args.effort, seed=1, out=f"{args.name}.csv",
        **args.where, **study,
    )  # fmt: skip
    hours = study.seconds / 3600
    print(f"{study}\nPublished: {published}. This took {hours:.2g} core-hours.")
    figure = Figure(figsize=(10, 4), layout="constrained")
    curves, collapse = figure.subplots(1, 2)
    tnqec.plot.threshold(study, ax=curves)
    if study.threshold is not None:
        needed = hours * (study.threshold_error / target) ** 2
        print(f"An error of {target} needs about {needed:.2g} core-hours at these sizes.")
        tnqec.plot.collapse(study, ax=collapse)
    figure.savefig(f"{args.name}.png", dpi=150)
