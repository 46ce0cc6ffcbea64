"""The three-body Ising model on the triangular lattice: the colour code under bit flips."""

from _reporting import run_phases

run_phases(
    __doc__,
    "three_body",
    clean=(
        "2.26919, exactly",
        {"temperatures": "2.23:2.31:10", "sizes": "12,18,24", "samples": 128, "sweeps": 16384},
        {"sizes": "3,6", "temperatures": "1.8:2.8:6"},
    ),
)
