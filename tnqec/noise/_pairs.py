"""The pairs of qubits that a noise model couples."""

from typing import Any

import numpy as np

from tnqec._algebra.arrays import Indices, as_numbers, frozen
from tnqec.codes import Code


def as_pairs(pairs: Any) -> Indices | None:
    if pairs is None:
        return None
    array = as_numbers(list(pairs) if np.iterable(pairs) else pairs, "pairs")
    if array.size == 0:
        return np.zeros((0, 2), np.int64)
    if array.ndim != 2 or array.shape[1] != 2 or array.dtype.kind not in "iu":
        raise ValueError(
            "pairs must be a list of pairs of qubit numbers, such as [(0, 1), (1, 2)]."
        )
    bad = (array.min(axis=1) < 0) | (array[:, 0] == array[:, 1])
    if bad.any():
        raise ValueError(
            f"pairs[{bad.argmax()}] is {array[bad.argmax()].tolist()}. A pair is two different "
            "qubits, numbered from 0."
        )
    return frozen(array.astype(np.int64))


def pairs_on(code: Code, given: Indices | None) -> Indices:
    """The given pairs, or else the code's nearest neighbours."""
    if given is None:
        return nearest_neighbors(code)
    if given.max(initial=0) >= code.n:
        raise ValueError(
            f"pairs names qubit {given.max()}, but the code has qubits 0 to {code.n - 1}."
        )
    return given


def nearest_neighbors(code: Code) -> Indices:
    """The pairs that noise models couple by default, as sorted rows (a, b) with a < b.

    Each qubit is paired with all those at the least distance from it, by the code's
    `coordinates`, and the short way round its `periods`.

    >>> import tnqec
    >>> nearest_neighbors(tnqec.codes.rotated_surface(2)).tolist()
    [[0, 1], [0, 2], [1, 3], [2, 3]]
    """
    from scipy.spatial import KDTree  # It is slow to load.

    if code.coordinates is None:
        raise ValueError(
            "This code has no coordinates, so its nearest neighbours are unknown. "
            "Give the noise model pairs=[(a, b), ...], or give the Code coordinates."
        )
    if code.n == 1:
        return np.zeros((0, 2), np.int64)
    points = code.coordinates - code.coordinates.min(axis=0)
    # An open axis wraps too, but too far away to matter.
    far = 4 * points.max(axis=0).sum() + 1
    box = np.array([period or far for period in code.periods or [None] * points.shape[1]])
    tree = KDTree(points % box, boxsize=box)
    least = tree.query(tree.data, k=2)[0][:, 1]
    near = tree.query_ball_point(tree.data, least * (1 + 1e-6))
    pairs = {(min(a, b), max(a, b)) for a, others in enumerate(near) for b in others if a != b}
    return np.array(sorted(pairs), np.int64)
