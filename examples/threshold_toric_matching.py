"""The toric code under bit flips, with matching: the random-bond Ising model at T = 0.

A full run is sized for about 15 minutes on two cores. It resumes from its CSV file if stopped.
"""

import argparse

import matplotlib.pyplot as plt

import tnqec

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
parser.add_argument("--scheduler", help="the address of a Dask scheduler")
args = parser.parse_args()
name = "threshold_toric_matching" + "_quick" * args.quick

if args.quick:
    scale = {"sizes": "4,8", "p": "0.07:0.14:4", "shots": 2000, "workers": 1}
else:
    scale = {"sizes": "12,16,20,24,32", "p": "0.098:0.108:7", "shots": 150_000}
study = tnqec.threshold(
    "toric",
    "bit_flip",
    method="matching",
    seed=1,
    out=f"{name}.csv",
    scheduler=args.scheduler,
    **scale,
)
print(study)
print(f"Published: 0.1031(1), with ν = 1.46(1). This took {study.seconds / 3600:.2g} core-hours.")
if study.threshold is not None:
    needed = study.seconds / 3600 * (study.threshold_error / 0.0003) ** 2
    print(f"An error of 0.0003 needs about {needed:.2g} core-hours at these sizes.")

figure, (curves, collapse) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
tnqec.plot.threshold(study, ax=curves)
if study.threshold is not None:
    tnqec.plot.collapse(study, ax=collapse)
figure.savefig(f"{name}.png", dpi=150)
plt.close(figure)
