"""The tricoloured gauge theory: the colour code with wrong measurements."""

from _reporting import run_phases

run_phases(
    __doc__,
    "tricolored",
    threshold=(
        "0.048(2)",
        {
            "nishimori": True,
            "p": "0.039:0.054:4",
            "sizes": "6,9",
            "samples": [1024, 256],
            "sweeps": [8192, 65536],
        },
        {"sizes": "3,6", "p": "0.03,0.06", "rungs": 1},
    ),
)
