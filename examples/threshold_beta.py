"""The planar code's bit-flip threshold against beta, which should peak at the Nishimori point.

A full run is sized for about 15 minutes on two cores. It resumes from its CSV file if stopped.
"""

import argparse

import matplotlib.pyplot as plt

import tnqec

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
parser.add_argument("--scheduler", help="the address of a Dask scheduler")
args = parser.parse_args()
name = "threshold_beta" + "_quick" * args.quick

if args.quick:
    betas = [1, 0.5, float("inf")]
    scale = {"sizes": "3,7", "p": "0.07:0.14:3", "shots": 3000, "workers": 1}
else:
    betas = [1, 0.5, 0.7, 1.5, 3, float("inf")]
    scale = {"sizes": "7,9,13", "p": "0.09:0.116:7", "shots": 100_000}
# One seed and one list of rates give every beta the same shots, so that differences are paired.
scale |= {"method": "exact", "estimator": "counted", "seed": 1, "scheduler": args.scheduler}
studies = [
    tnqec.threshold("planar", "bit_flip", beta=beta, out=f"{name}_{beta}.csv", **scale)
    for beta in betas
]

figure, ax = plt.subplots(figsize=(5, 4), layout="constrained")
for beta, study in zip(betas, studies, strict=True):
    print(repr(study))
    if study.threshold is None:
        continue
    ax.errorbar(study.threshold, 1 / beta, xerr=study.threshold_error, fmt="o", color="C0")
    if beta != 1 and studies[0].threshold is not None:
        gap = studies[0].difference(study)
        print(f"    beta = 1 is higher by {gap.value:.5f} ± {gap.error:.5f}, paired")
print(f"This took {sum(study.seconds for study in studies) / 3600:.2g} core-hours.")
ax.set(xlabel="Threshold, with one standard error", ylabel=r"$1 / \beta$")
figure.savefig(f"{name}.png", dpi=150)
plt.close(figure)
