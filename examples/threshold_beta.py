"""The planar code's bit-flip threshold against beta, which should peak at the Nishimori point."""

from _reporting import flags, scaled
from matplotlib.figure import Figure

import tnqec

args = flags(__doc__)
if args.quick:
    betas, sizes, p, shots = [1, 0.5, float("inf")], "3,7", "0.07:0.14:3", 3000
else:
    betas, sizes, p, shots = [1, 0.5, 0.7, 2, float("inf")], "7,9,13", "0.09:0.116:7", 40_000
# One seed and one list of rates give every beta the same shots, so that differences are paired.
options = {"sizes": sizes, "p": p, "shots": scaled(shots, args), "seed": 1} | args.where
options |= {"method": "exact", "estimator": "counted"}
studies = [
    tnqec.threshold("planar", "bit_flip", beta=beta, out=f"{args.name}_{beta}.csv", **options)
    for beta in betas
]

figure = Figure(figsize=(5, 4), layout="constrained")
ax = figure.subplots()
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
figure.savefig(f"{args.name}.png", dpi=150)
