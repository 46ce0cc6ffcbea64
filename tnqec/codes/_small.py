"""Codes of one fixed size."""

import numpy as np

from tnqec.codes._code import Code
from tnqec.codes._color import color


def five_qubit() -> Code:
    """The [[5, 1, 3]] code, on a pentagon. Its stabilizers are XZZXI and three shifts of it.

    >>> five_qubit()
    <Code [[5, 1]], stabilizer>
    """
    angles = 2 * np.pi * np.arange(5) / 5
    return Code(
        ["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"],
        logicals=["IYYIX", "IXXIZ"],
        coordinates=np.c_[np.sin(angles), np.cos(angles)],
    )


def steane() -> Code:
    """The [[7, 1, 3]] code, which is `color(3)`.

    >>> steane()
    <Code [[7, 1]], stabilizer>
    """
    return color(3)
