"""Code distances by exhaustive search, using nothing from tnqec but a code's arrays."""

from functools import reduce
from itertools import combinations, product
from operator import or_

import numpy as np


def distance(code, letters="XYZ", starts=None):
    """The least weight of an undetected qubit error, made of `letters`, that flips a logical.

    An error that is still detected must go on to flip its first broken check, so the search
    branches on that check alone. `starts` may list one qubit from each orbit of a symmetry.
    """
    flips = [
        (qubit, _bits(code.stabilizers, qubit, letter), _bits(code.logicals, qubit, letter))
        for qubit in range(code.n)
        for letter in letters
    ]
    most = max(checks.bit_count() for _, checks, _ in flips)
    touching = {
        1 << i: [flip for flip in flips if flip[1] >> i & 1]
        for i in range(reduce(or_, (flip[1] for flip in flips)).bit_length())
    }

    def extends(choices, syndrome, observables, used, left):
        for qubit, checks, logicals in choices:
            if used >> qubit & 1:
                continue
            rest = syndrome ^ checks
            if not rest:
                if observables != logicals:
                    return True
            elif rest.bit_count() <= most * left and extends(
                touching[rest & -rest], rest, observables ^ logicals, used | 1 << qubit, left - 1
            ):
                return True
            if len(letters) == 1:  # Every error with this qubit has now been tried.
                used |= 1 << qubit
        return False

    first = [flip for flip in flips if starts is None or flip[0] in starts]
    return next(w for w in range(1, code.n + 1) if extends(first, 0, 0, 0, w - 1))


def css_distances(code, starts=None):
    return distance(code, "X", starts), distance(code, "Z", starts)


def qudit_distances(code):
    """The X and Z distances in any dimension, by plain enumeration."""
    n, d = code.n, code.dimension

    def least(checks, logicals):
        for weight in range(1, n + 1):
            powers = np.array(list(product(range(1, d), repeat=weight))).T
            for support in map(list, combinations(range(n), weight)):
                silent = ~(checks[:, support] @ powers % d).any(axis=0)
                if (logicals[:, support] @ powers[:, silent] % d).any():
                    return weight
        return None

    halves = slice(n, None), slice(n)
    return tuple(least(code.stabilizers[:, half], code.logicals[:, half]) for half in halves)


def weights(operators):
    x, z = np.hsplit(operators, 2)
    return np.count_nonzero(x | z, axis=1).tolist()


def _bits(operators, qubit, letter):
    x, z = operators[:, qubit], operators[:, operators.shape[1] // 2 + qubit]
    return sum(1 << i for i in np.flatnonzero({"X": z, "Y": x ^ z, "Z": x}[letter]).tolist())
