"""Kernels over Z_d when d is not prime."""

from collections import Counter, defaultdict
from itertools import zip_longest
from math import gcd

from tnqec._algebra.echelon import Vector, echelon


def prime_factors(dimension: int) -> list[int]:
    divisors = [p for p in range(2, dimension + 1) if dimension % p == 0]
    return [p for p in divisors if all(p % q for q in range(2, p))]


def few_generators(columns: list[Vector], d: int) -> list[Vector]:
    """Short generators of the kernel, with few to spare: each makes a sweep d times wider.

    Z_d is a product of rings Z_q, for prime powers q. This finds a least set for each q, and adds
    up those of different q that end at the same column.
    """
    by_end: dict[int, dict[int, list[Vector]]] = defaultdict(lambda: defaultdict(list))
    for prime in prime_factors(d):
        q = gcd(d, prime**8)
        found = echelon(({r: v % q for r, v in c.items() if v % q} for c in columns), q)[1]
        if q > prime:
            found.sort(key=lambda generator: max(generator) - min(generator))
            # Nakayama's lemma: only the relations mod the prime decide which can be dropped.
            relations = echelon(found, q)[1]
            last_first = ({~i: v % prime for i, v in r.items() if v % prime} for r in relations)
            spare = echelon(last_first, prime)[0]
            found = [generator for i, generator in enumerate(found) if ~i not in spare]
        unit = d // q * pow(d // q, -1, q)
        for generator in found:
            by_end[max(generator)][q].append({i: v * unit for i, v in generator.items()})
    return [
        dict(sum(map(Counter, alike), Counter()))
        for end in sorted(by_end)
        for alike in zip_longest(*by_end[end].values())
    ]
