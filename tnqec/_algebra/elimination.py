"""Kernels, ranks and solutions of sparse linear systems over Z_d.

`echelon.py` has the algorithm. This file orders the rows for it, packs its result for solving, and
repeats it for d = 2 on Python's integers as bit sets, which is tens of times faster.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import log

import numpy as np
import scipy.sparse as sp

from tnqec._algebra.echelon import Column, echelon, few_generators, prime_factors
from tnqec._algebra.matrices import compressed, from_rows, last_entries, reduced, to_rows
from tnqec._runtime.arrays import Compressed, Digits, Flags, Indices
from tnqec._runtime.jit import kernel

FAR_SPAN = 4096
"""A row is *far* if it spans more columns than this, and more than a quarter of them, as an
observable of a long circuit does. The value is a judgement: shorter bit sets are cheap anyway.

A bit set holds a column from its pivot on, and so is as short as the band. One far row would make
every bit set as long as the matrix. So the far rows come last, in a second bit set of their own."""

_Pivots = tuple[Compressed, Compressed]
"""Row r of the first matrix is the reduced column whose pivot is r, or is empty if there is none.
Row r of the second is an x for which A x is that column."""


@dataclass(frozen=True)
class Elimination:
    """A matrix A, factorised once so that A x = b is cheap for many b."""

    dimension: int
    kernel: sp.csr_array
    """Rows that generate {x: A x = 0}, each as short as the column order allows."""
    log_kernel_size: float
    """The log of the number of such x."""
    row_order: Indices
    """The rows of A, in the order in which they were eliminated."""
    _pivots: _Pivots

    def solve(self, sides: Digits) -> tuple[Digits, Flags]:
        """Return an x for each row b of the right-hand `sides`, and whether it solves A x = b.

        Where nothing does, x still meets every equation but the redundant ones that b breaks.
        """
        solutions = np.zeros((len(sides), self.kernel.shape[1]), np.uint8)
        solved = np.ones(len(sides), np.bool_)
        rest = np.empty(len(self.row_order), np.int64)
        _substitute(sides, self.row_order, self._pivots, self.dimension, rest, solutions, solved)
        return solutions, solved


def eliminate(matrix: sp.sparray, dimension: int) -> Elimination:
    """Factorise a matrix mod d. A banded order of its columns keeps this quick."""
    rows, columns = matrix.shape
    row_order, transposed, first_far = _by_closing_time(matrix, dimension)
    if dimension == 2:
        bits, kernel_bits = _binary_echelon(transposed, first_far)
        held = [bits.get(row, (0, 0, 0, 0)) for row in range(rows)]
        vectors = _from_bits([(column[0], row) for row, column in enumerate(held)], rows)
        if first_far < rows:
            far = _from_bits([(column[1], first_far) for column in held], rows)
            vectors = reduced(vectors + far, 2)
        combinations = _from_bits([column[2:] for column in held], columns)
        kernel = _from_bits(kernel_bits, columns)
        leads = [1] * len(bits)
    else:
        pivots, generators = echelon(to_rows(transposed), dimension)
        found = [pivots.get(row, Column({}, {})) for row in range(rows)]
        vectors = from_rows((column.vector for column in found), rows, dimension)
        combinations = from_rows((column.combination for column in found), columns, dimension)
        if prime_factors(dimension) != [dimension]:
            generators = few_generators(to_rows(transposed), dimension)
        kernel = from_rows(generators, columns, dimension)
        leads = [column.vector[row] for row, column in pivots.items()]
    # A column with no pivot is free, and a pivot entry that divides d leaves that many choices.
    log_size = (columns - len(leads)) * log(dimension) + sum(map(log, leads))
    packed = (compressed(vectors), compressed(combinations))
    return Elimination(dimension, kernel, log_size, row_order, packed)


def independent_columns(matrix: sp.sparray, prime: int) -> Flags:
    """Mark the columns that, mod a prime, lie outside the span of those before them."""
    _, transposed, first_far = _by_closing_time(matrix, prime)
    if prime == 2:
        return np.fromiter(_binary_independence(transposed, first_far), np.bool_)
    independent = np.ones(matrix.shape[1], np.bool_)
    independent[[max(g) for g in echelon(to_rows(transposed), prime)[1]]] = False
    return independent


def _by_closing_time(matrix: sp.sparray, dimension: int) -> tuple[Indices, sp.csr_array, int]:
    """Sort rows by their last column, so that reducing a column meets only rows still open.

    Far rows go after the rest. It returns the order, the transpose in it, and the first far row.
    """
    by_row = reduced(matrix, dimension)
    ends = last_entries(by_row)
    starts = np.r_[by_row.indices, 0][by_row.indptr[:-1]]
    far = ends - starts > max(FAR_SPAN, by_row.shape[1] // 4)
    far &= far.sum() < len(far) // 16  # With many, the matrix is not banded anyway.
    order = np.lexsort((ends, far))
    return order, reduced(by_row[order].T, dimension), int((~far).sum())


@kernel
def _substitute(
    sides: Digits,
    row_order: Indices,
    pivots: _Pivots,
    d: int,
    rest: Indices,
    solutions: Digits,
    solved: Flags,
) -> None:
    """Solve by forward substitution: cancel each row of b in turn with the column that it pivots.

    `rest` is b − A x so far, and is reduced mod d only when it is read. Over Z_2, `& 1` spares a
    division. A row that no column can cancel is skipped, and marks the shot as not `solved`.
    """
    vector_starts, vector_rows, vector_values = pivots[0]
    combination_starts, combination_columns, combination_values = pivots[1]
    for shot in range(len(sides)):
        x = solutions[shot]
        for row in range(len(rest)):
            rest[row] = sides[shot, row_order[row]]
        for row in range(len(rest)):
            value = rest[row] & 1 if d == 2 else rest[row] % d
            if value == 0:
                continue
            first, stop = vector_starts[row], vector_starts[row + 1]
            if first == stop or (d > 2 and value % vector_values[first]):
                solved[shot] = False
                continue
            multiple = 1 if d == 2 else value // vector_values[first]
            for i in range(first + 1, stop):
                rest[vector_rows[i]] -= multiple * vector_values[i]
            for i in range(combination_starts[row], combination_starts[row + 1]):
                total = x[combination_columns[i]] + multiple * combination_values[i]
                x[combination_columns[i]] = total & 1 if d == 2 else total % d


def _binary_echelon(
    columns: sp.csr_array, first_far: int
) -> tuple[dict[int, tuple[int, int, int, int]], list[tuple[int, int]]]:
    """Do as `echelon` does for d = 2, on bit sets, where adding two columns is one XOR.

    It returns {pivot: (vector, far, combination, start)}, and the kernel as [(combination, start)].
    Bit 0 of `vector` is the pivot row, that of `far` is row `first_far`, and that of `combination`
    is the original column `start`.
    """
    pivots: dict[int, tuple[int, int, int, int]] = {}
    kernel = []
    for start, (row, vector, far) in enumerate(_as_bits(columns, first_far)):
        combination = 1
        while vector or far:
            if not vector:
                row, vector, far = first_far, far, 0
            # In two's complement, v & −v keeps only the lowest set bit of v, which is the pivot.
            shift = (vector & -vector).bit_length() - 1
            vector >>= shift
            row += shift
            if (held := pivots.get(row)) is None:
                pivots[row] = (vector, far, combination, start)
                break
            if start > held[3]:  # The column that starts later keeps the pivot.
                pivots[row] = (vector, far, combination, start)
                (vector, far, combination, start), held = held, pivots[row]
            vector ^= held[0]
            far ^= held[1]
            combination ^= held[2] << (held[3] - start)
        else:
            kernel.append((combination, start))
    return pivots, kernel


def _binary_independence(columns: sp.csr_array, first_far: int) -> Iterator[bool]:
    """Say of each column whether it is outside the span of those before it.

    This is `_binary_echelon` without the combinations, since planning needs only ranks, many times.
    """
    pivots: dict[int, tuple[int, int]] = {}
    for row, vector, far in _as_bits(columns, first_far):
        while vector or far:
            if not vector:
                row, vector, far = first_far, far, 0
            shift = (vector & -vector).bit_length() - 1
            vector >>= shift
            row += shift
            if (held := pivots.get(row)) is None:
                pivots[row] = (vector, far)
                break
            vector ^= held[0]
            far ^= held[1]
        yield vector != 0


def _as_bits(matrix: sp.csr_array, first_far: int) -> Iterator[tuple[int, int, int]]:
    """Yield each row as its first position, its bits from there on, and its far bits."""
    indices = matrix.indices.tolist()
    for a, b in pairwise(matrix.indptr.tolist()):
        lowest, vector, far = indices[a] if a < b else 0, 0, 0
        for row in indices[a:b]:
            if row < first_far:
                vector |= 1 << (row - lowest)
            else:
                far |= 1 << (row - first_far)
        yield lowest, vector, far


def _from_bits(rows: Sequence[tuple[int, int]], columns: int) -> sp.csr_array:
    """Build a matrix from a pair (bit set, column of bit 0) for each row."""
    chunks = [bits.to_bytes((bits.bit_length() + 7) // 8, "little") for bits, _ in rows]
    starts = np.cumsum([0, *map(len, chunks)])
    packed = np.frombuffer(b"".join(chunks), np.uint8)
    used = np.flatnonzero(packed)  # Most bytes are zero, so only the others are unpacked.
    byte, bit = np.nonzero(np.unpackbits(packed[used][:, None], axis=1, bitorder="little"))
    row = np.searchsorted(starts, used, side="right")[byte] - 1
    column = np.array([first for _, first in rows], np.int64)[row]
    column += 8 * (used[byte] - starts[row]) + bit
    return sp.csr_array((np.ones(len(row), np.int64), (row, column)), shape=(len(rows), columns))
