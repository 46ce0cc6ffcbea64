"""The tricoloured gauge theory: the colour code with wrong measurements."""

from _reporting import run_phases

run_phases(
    __doc__,
    "tricolored",
    skewness=True,
    threshold=(
        "0.048(2)",
        {
            "nishimori": True,
            "p": "0.029:0.059:7",
            "sizes": "6,9,12",
            "samples": [1024, 256, 256],
            "sweeps": [32768, 65536, 32768],
        },
        {"sizes": "3,6", "p": "0.03,0.06", "rungs": 1},
    ),
)
