"""The code catalogue. Each family is a function whose first argument is its size."""

from tnqec.codes._code import Code
from tnqec.codes._cubic import planar, toric
from tnqec.codes._small import five_qubit, steane
from tnqec.codes._square import bacon_shor, repetition, rotated_surface

__all__ = [
    "Code",
    "bacon_shor",
    "five_qubit",
    "planar",
    "repetition",
    "rotated_surface",
    "steane",
    "toric",
]
