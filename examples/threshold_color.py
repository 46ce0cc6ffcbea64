"""The 6.6.6 colour code under bit flips, with exact maximum likelihood."""

from _reporting import flags, run_threshold

run_threshold(
    flags(__doc__),
    code="color",
    noise="bit_flip",
    method="exact",
    quick=("3,7", "0.07:0.14:4", 2000),
    full=("7,11,15,19,23", "0.1:0.116:7", 30_000),
    published="0.109(2)",
    target=0.001,
)
