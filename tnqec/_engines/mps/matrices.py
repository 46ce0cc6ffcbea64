"""Small matrix products and factorisations, with a different shot's matrix in each lane.

Matrices are row-major arrays of vectors. At these sizes LAPACK spends its time on overhead.
Nothing here iterates to convergence, so nothing can fail to converge.
"""

import math
from typing import Any

import numpy as np

from tnqec._algebra.arrays import Flags, Floats
from tnqec._engines.lanes import count_of, fill, fma, load, store, where_greater
from tnqec._jit import inlined, subkernel

ROUNDING = 1e-29
"""A row whose squared norm has fallen by this factor holds only rounding errors."""
TINY = 1e-280


@subkernel
def multiply(
    zero: Any, a: Floats, row_step: int, step: int, b: Floats, c: Floats, m: int, k: int, n: int
) -> None:
    """c[i, j] = Σ_t a[i·row_step + t·step] · b[t, j], in 2 × 4 blocks that fill the registers.

    A block that overhangs the edge computes the last row or column more than once.
    """
    for i0 in range(0, m, 2):
        i1 = min(i0 + 1, m - 1)
        for j0 in range(0, n, 4):
            j1, j2, j3 = min(j0 + 1, n - 1), min(j0 + 2, n - 1), min(j0 + 3, n - 1)
            c00 = c01 = c02 = c03 = c10 = c11 = c12 = c13 = zero
            for t in range(k):
                a0 = load(zero, a, i0 * row_step + t * step)
                a1 = load(zero, a, i1 * row_step + t * step)
                b0, b1 = load(zero, b, t * n + j0), load(zero, b, t * n + j1)
                b2, b3 = load(zero, b, t * n + j2), load(zero, b, t * n + j3)
                c00, c01, c10, c11 = (
                    fma(a0, b0, c00),
                    fma(a0, b1, c01),
                    fma(a1, b0, c10),
                    fma(a1, b1, c11),
                )
                c02, c03, c12, c13 = (
                    fma(a0, b2, c02),
                    fma(a0, b3, c03),
                    fma(a1, b2, c12),
                    fma(a1, b3, c13),
                )
            store(c, i0 * n + j0, c00)
            store(c, i0 * n + j1, c01)
            store(c, i0 * n + j2, c02)
            store(c, i0 * n + j3, c03)
            store(c, i1 * n + j0, c10)
            store(c, i1 * n + j1, c11)
            store(c, i1 * n + j2, c12)
            store(c, i1 * n + j3, c13)


@inlined
def dot(zero: Any, a: Floats, i: int, b: Floats, j: int, n: int) -> Any:
    """Σ_t a[i + t] · b[j + t], on four chains so that each fma need not wait for the last."""
    s0 = s1 = s2 = s3 = zero
    whole = n - n % 4
    for t in range(0, whole, 4):
        s0 = fma(load(zero, a, i + t), load(zero, b, j + t), s0)
        s1 = fma(load(zero, a, i + t + 1), load(zero, b, j + t + 1), s1)
        s2 = fma(load(zero, a, i + t + 2), load(zero, b, j + t + 2), s2)
        s3 = fma(load(zero, a, i + t + 3), load(zero, b, j + t + 3), s3)
    for t in range(whole, n):
        s0 = fma(load(zero, a, i + t), load(zero, b, j + t), s0)
    return (s0 + s1) + (s2 + s3)


@inlined
def _subtract(zero: Any, a: Floats, i: int, times: Any, b: Floats, j: int, n: int) -> Any:
    """a[i + t] −= times · b[j + t], returning the squared norm of the result."""
    minus = times * fill(zero, -1.0)
    s0 = s1 = zero
    for t in range(0, n - 1, 2):
        v0 = fma(minus, load(zero, b, j + t), load(zero, a, i + t))
        v1 = fma(minus, load(zero, b, j + t + 1), load(zero, a, i + t + 1))
        store(a, i + t, v0)
        store(a, i + t + 1, v1)
        s0, s1 = fma(v0, v0, s0), fma(v1, v1, s1)
    if n % 2:
        v0 = fma(minus, load(zero, b, j + n - 1), load(zero, a, i + n - 1))
        store(a, i + n - 1, v0)
        s0 = fma(v0, v0, s0)
    return s0 + s1


@subkernel
def pivot_rows(
    zero: Any,
    a: Floats,
    m: int,
    n: int,
    most: int,
    cutoff: float,
    may_shrink: bool,
    basis: Floats,
    coefficients: Floats,
    scratch: Floats,
    truncated: Flags,
) -> int:
    """Gram–Schmidt on the rows of a, the longest remainder first, leaving the remainders in a:

        a[i, :] = Σ_t coefficients[t, i] · basis[t, :] + remainder

    It stops at `most` rows, or when the rest are below `cutoff` times the longest, and returns
    how many it took. A lane that needs fewer gets zeros. Each row is judged against its own first
    length, so that a row far smaller than the others keeps its relative accuracy.

    It returns early only if `may_shrink`, and at a multiple of 4. Padding by fours leaves each
    term of a `dot` on the same chain, so a shot rounds alike whatever its neighbours need.
    """
    lanes, floors, spare = count_of(zero), m, 2 * m
    limit = zero
    for i in range(m):
        norm = dot(zero, a, i * n, a, i * n, n)
        store(scratch, i, norm)
        store(scratch, floors + i, fma(norm, fill(zero, ROUNDING), fill(zero, TINY)))
        limit = where_greater(norm, limit, norm, limit)
    store(scratch, spare + 2, fma(limit, fill(zero, cutoff * cutoff), fill(zero, TINY)))
    for t in range(most + 1):
        best = pivot = zero
        for i in range(m):
            norm = load(zero, scratch, i)
            pivot = where_greater(norm, best, fill(zero, i), pivot)
            best = where_greater(norm, best, norm, best)
        store(scratch, spare, best)
        store(scratch, spare + 1, pivot)
        alive = False
        for lane in range(lanes):
            longest = scratch[spare * lanes + lane]
            wanted = t < most and longest > scratch[(spare + 2) * lanes + lane]
            truncated[lane] |= longest > TINY and not wanted and t < min(m, n)
            scratch[spare * lanes + lane] = 1 / math.sqrt(longest) if wanted else 0.0
            alive |= wanted
        if t == most or (may_shrink and t > 0 and t % 4 == 0 and not alive):
            return t
        for lane in range(lanes):
            scale = scratch[spare * lanes + lane]
            source = int(scratch[(spare + 1) * lanes + lane]) * n * lanes + lane
            for j in range(0, n * lanes, lanes):
                basis[np.uint64(t * n * lanes + lane + j)] = scale * a[np.uint64(source + j)]
        for i in range(m):
            overlap = dot(zero, a, i * n, basis, t * n, n)
            store(
                coefficients, t * m + i, where_greater(load(zero, scratch, i), zero, overlap, zero)
            )
        for i in range(m):
            norm = _subtract(zero, a, i * n, load(zero, coefficients, t * m + i), basis, t * n, n)
            store(scratch, i, where_greater(norm, load(zero, scratch, floors + i), norm, zero))
    return most


@subkernel
def orthonormalise(zero: Any, a: Floats, k: int, m: int, scratch: Floats) -> None:
    """Gram–Schmidt on the k rows of a. One pass is enough for `pivot_rows`' coefficients, which
    are triangular with their largest entries on the diagonal."""
    for t in range(k):
        store(scratch, 0, dot(zero, a, t * m, a, t * m, m))
        for lane in range(count_of(zero)):
            scratch[lane] = 1 / math.sqrt(scratch[lane]) if scratch[lane] > TINY else 0.0
        scale = load(zero, scratch, 0)
        for i in range(t * m, t * m + m):
            store(a, i, load(zero, a, i) * scale)
        for u in range(t + 1, k):
            _subtract(zero, a, u * m, dot(zero, a, u * m, a, t * m, m), a, t * m, m)
