"""How much does maximum likelihood gain over correlated matching, far below threshold?

This measures the error per round of stim's surface-code memory at p = 0.001, from distance 3 to 11,
where a shot fails about once in 10⁸. It takes about half a core-hour.
"""

from _families import memory
from _reporting import flags
from matplotlib.figure import Figure

import tnqec

METHODS = {"maximum likelihood": "auto", "correlated matching": "correlated_matching"}


def main() -> None:
    args = flags(__doc__)
    study = tnqec.suppression(
        problem=memory,
        sizes=[3, 5] if args.quick else [3, 5, 7, 9, 11],
        p=[0.003 if args.quick else 0.001],
        rounds="size",
        methods=METHODS,
        relative_error=(0.3 if args.quick else 0.2) / args.effort**0.5,
        seed=1,
        out=f"{args.name}.csv",
        **args.where,
    )
    print(study)
    print(f"This took {sum(point.seconds for point in study.points) / 3600:.2g} core-hours.")
    figure = Figure(figsize=(6, 4.4), layout="constrained")
    ax = figure.subplots()
    ax.set_title(f"Surface-code memory, circuit noise at $p = {study.points[0].p}$")
    tnqec.plot.suppression(study, ax=ax)
    figure.savefig(f"{args.name}.png", dpi=150)


if __name__ == "__main__":
    main()
