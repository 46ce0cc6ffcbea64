"""The surface code under depolarizing noise, with exact maximum likelihood."""

from _reporting import flags, run_threshold

run_threshold(
    flags(__doc__),
    code="rotated_surface",
    noise="depolarizing",
    method="exact",
    quick=("3,5", "0.14:0.23:4", 2000),
    full=("5,7,9,11,13,15", "0.174:0.198:7", 15_000),
    published="0.188 to 0.189",
    target=0.001,
)
