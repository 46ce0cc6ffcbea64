"""Codes of one fixed size."""

import numpy as np

from tnqec.codes._code import Code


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
    """The [[7, 1, 3]] code.

    >>> steane()
    <Code [[7, 1]], stabilizer>
    """
    faces = [[1, 1, 0, 1, 1, 0, 0], [0, 1, 1, 0, 1, 1, 0], [0, 0, 0, 1, 1, 1, 1]]
    points = [(0, 0), (2, 0), (4, 0), (1, 1.5), (2, 1), (3, 1.5), (2, 3)]
    return Code.css(faces, faces, logicals=["XXXIIII", "ZZZIIII"], coordinates=points)
