"""The toric code under bit flips, with matching: the random-bond Ising model at T = 0."""

from _reporting import flags, run_threshold

run_threshold(
    flags(__doc__),
    code="toric",
    noise="bit_flip",
    method="matching",
    quick=("4,8", "0.07:0.14:4", 2000),
    full=("12,16,20,24,32", "0.098:0.108:7", 50_000),
    published="0.1031(1), with ν = 1.46(1)",
    target=0.0003,
)
