"""Pauli noise models. Each is independent of the code until a Problem joins the two."""

from tnqec.noise._independent import biased, bit_flip, depolarizing, pauli, phase_flip
from tnqec.noise._noise import Noise
from tnqec.noise._regions import factored, overlapping

__all__ = [
    "Noise",
    "biased",
    "bit_flip",
    "depolarizing",
    "factored",
    "overlapping",
    "pauli",
    "phase_flip",
]
