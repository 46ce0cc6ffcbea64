"""The toric code with p = q, under matching: the random-plaquette gauge model at T = 0."""

from _families import torus
from _reporting import flags, run_threshold

run_threshold(
    flags(__doc__),
    problem=torus,
    method="matching",
    quick=("3,5", "0.015:0.045:4", 2000),
    full=("8,10,12,16,20,24", "0.028:0.031:5", [400_000] * 3 + [150_000, 60_000, 30_000]),
    published="0.0293(2), with ν = 1.00(5)",
    target=0.0003,
)
