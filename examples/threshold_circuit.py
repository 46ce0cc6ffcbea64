"""stim's surface-code memory under uniform circuit noise, with correlated matching."""

from _families import memory
from _reporting import flags, run_threshold

run_threshold(
    flags(__doc__),
    problem=memory,
    method="correlated_matching",
    quick=("3,5", "0.004:0.013:4", 4000),
    full=("5,7,9,11,15", "0.0082:0.0098:5", [200_000] * 2 + [100_000, 50_000, 20_000]),
    published="none",
    target=0.0003,
)
