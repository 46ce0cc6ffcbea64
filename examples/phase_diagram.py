"""The phase diagrams of Wang, Harrington and Preskill (quant-ph/0207088).

For the random-bond Ising model and the random-plaquette gauge model, the boundary comes from three
methods. Tempering finds Tc from the clean point downwards. Chains that change class find the
Nishimori point, which is the threshold of maximum likelihood. Matching finds ground states, so its
threshold is where the boundary meets T = 0. That lies at a lower rate, so the boundary turns back.
"""

import warnings
from pathlib import Path

from _families import torus
from _reporting import flags, scaled
from matplotlib.figure import Figure

import tnqec

# Each model has a range of temperatures for each rate, and then the sizes and work of each method.
FULL = {
    "rbim": (
        {0: "2.2:2.34", 0.03: "1.85:2.2", 0.06: "1.5:2", 0.09: "1:1.65"},
        {"sizes": "8,12,16", "samples": 512, "sweeps": 4096},
        {"sizes": "8,12,16", "p": "0.095:0.125:5", "samples": 1024},
        {"sizes": "12,16,24,32", "p": "0.095:0.112:5", "shots": 50_000},
    ),
    "rpgm": (
        {0: "1.24:1.36", 0.01: "1.05:1.3", 0.02: "0.85:1.15"},
        {"sizes": "6,10", "samples": 512, "sweeps": 4096},
        {"sizes": "4,6,8", "p": "0.025:0.037:5", "samples": 1024},
        {"sizes": "6,8,10,12", "p": "0.026:0.033:5", "shots": 30_000},
    ),
}
QUICK = {
    "rbim": (
        {0: "1.8:2.8:6"},
        {"sizes": "4,6", "samples": 128, "sweeps": 512},
        {"sizes": "3,7", "p": "0.05:0.17:4", "samples": 192},
        {"sizes": "4,8", "p": "0.07:0.14:4", "shots": 2000},
    ),
    "rpgm": (
        {0: "1.1:1.45:6"},
        {"sizes": "4,5", "samples": 128, "sweeps": 512},
        {"sizes": "3,5", "p": "0.012:0.054:4", "samples": 128},
        {"sizes": "3,5", "p": "0.015:0.045:4", "shots": 2000},
    ),
}

TITLES = {"rbim": "Random-bond Ising model", "rpgm": "Random-plaquette gauge model"}
DECODED = {"rbim": {"code": "toric", "noise": "bit_flip"}, "rpgm": {"problem": torus}}

args = flags(__doc__, list(FULL), timed=True)
models = [args.only] if args.only else list(FULL)
figure = Figure(figsize=(5 * len(models), 4.5), layout="constrained")
warnings.filterwarnings("ignore", "Some runs .* have not equilibrated")  # Each number says so.
for model, ax in zip(models, figure.subplots(1, len(models), squeeze=False)[0], strict=True):
    ranges, tempering, chains, matching = (QUICK if args.quick else FULL)[model]
    for work, count in ((tempering, "samples"), (chains, "samples"), (matching, "shots")):
        work[count] = scaled(work[count], args)
    folder, common = Path(args.name, model), {"seed": 1 if args.quick else None} | args.where
    timed = common | {"out": folder, "max_seconds": args.max_seconds or 300}
    diagrams = [
        tnqec.phase(model, p=p, temperatures=temperatures, **tempering, **timed)
        for p, temperatures in ranges.items()
    ]
    line = tnqec.phase(model, nishimori=True, estimator="class_change", **chains, **timed)
    ground = tnqec.threshold(
        method="matching", out=folder / "matching.csv", **DECODED[model], **matching, **common
    )
    print(TITLES[model])
    for p, diagram in zip(ranges, diagrams, strict=True):
        print(f"  Tc at p = {p}: {diagram.boundary[p]}")
    print(f"  Nishimori point: {line.critical_rate}")
    if ground.threshold is None:
        print(f"  T = 0: {ground.fit.reason}")
        ground = None
    else:
        print(f"  T = 0: {ground.threshold:.5g} ± {ground.threshold_error:.2g}")
    tnqec.plot.phase_diagram(*diagrams, line, ground_state=ground, ax=ax).set_title(TITLES[model])
figure.savefig(f"{args.name}.png", dpi=150)
