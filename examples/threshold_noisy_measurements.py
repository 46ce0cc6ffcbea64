"""The toric code with p = q, under matching: the random-plaquette gauge model at T = 0.

A full run is sized for about 15 minutes on two cores. It resumes from its CSV file if stopped.
"""

import argparse

import matplotlib.pyplot as plt

import tnqec

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
parser.add_argument("--scheduler", help="the address of a Dask scheduler")
args = parser.parse_args()
name = "threshold_noisy_measurements" + "_quick" * args.quick


def torus(size, p):
    """A cube that is periodic in time too. Only the checks that see bit flips are misread."""
    code = tnqec.codes.toric(size)
    misreading = p * code.stabilizers[:, code.n :].any(axis=1)
    noise = tnqec.noise.bit_flip(p)
    return tnqec.Problem(
        code, noise, rounds=size, measurement_error=misreading, time_boundary="periodic"
    )


if args.quick:
    scale = {"sizes": "3,5", "p": "0.015:0.045:4", "shots": 2000, "workers": 1}
else:
    scale = {"sizes": "8,10,12,14", "p": "0.027:0.0315:7", "shots": 100_000}
study = tnqec.threshold(
    problem=torus, method="matching", seed=1, out=f"{name}.csv", scheduler=args.scheduler, **scale
)
print(study)
print(f"Published: 0.0293(2), with ν = 1.00(5). This took {study.seconds / 3600:.2g} core-hours.")
if study.threshold is not None:
    needed = study.seconds / 3600 * (study.threshold_error / 0.0003) ** 2
    print(f"An error of 0.0003 needs about {needed:.2g} core-hours at these sizes.")

figure, (curves, collapse) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
tnqec.plot.threshold(study, ax=curves)
if study.threshold is not None:
    tnqec.plot.collapse(study, ax=collapse)
figure.savefig(f"{name}.png", dpi=150)
plt.close(figure)
