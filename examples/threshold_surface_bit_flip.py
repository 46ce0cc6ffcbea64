"""The planar code under bit flips, with exact maximum likelihood: the Nishimori point."""

from _reporting import flags, run_threshold

run_threshold(
    flags(__doc__),
    code="planar",
    noise="bit_flip",
    method="exact",
    quick=("3,5", "0.08:0.14:4", 2000),
    full=("7,9,11,13,15", "0.1:0.118:7", 50_000),
    published="0.10917(3)",
    target=0.0005,
)
