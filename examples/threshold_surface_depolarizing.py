"""The rotated surface code under depolarizing noise, with exact maximum likelihood.

A full run is sized for about 15 minutes on two cores. It resumes from its CSV file if stopped.
"""

import argparse

import matplotlib.pyplot as plt

import tnqec

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
parser.add_argument("--scheduler", help="the address of a Dask scheduler")
args = parser.parse_args()
name = "threshold_surface_depolarizing" + "_quick" * args.quick

if args.quick:
    scale = {"sizes": "3,5", "p": "0.14:0.23:4", "shots": 2000, "workers": 1}
else:
    scale = {"sizes": "5,7,9,11,13,15", "p": "0.174:0.198:7", "shots": 40_000}
study = tnqec.threshold(
    "rotated_surface",
    "depolarizing",
    method="exact",
    seed=1,
    out=f"{name}.csv",
    scheduler=args.scheduler,
    **scale,
)
print(study)
print(f"Published: 0.188 to 0.189. This took {study.seconds / 3600:.2g} core-hours.")
if study.threshold is not None:
    needed = study.seconds / 3600 * (study.threshold_error / 0.001) ** 2
    print(f"An error of 0.001 needs about {needed:.2g} core-hours at these sizes.")

figure, (curves, collapse) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
tnqec.plot.threshold(study, ax=curves)
if study.threshold is not None:
    tnqec.plot.collapse(study, ax=collapse)
figure.savefig(f"{name}.png", dpi=150)
plt.close(figure)
