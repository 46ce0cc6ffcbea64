"""Codes with qubits on the vertices of a square grid.

X̄ runs along the first row and Z̄ up the first column. X checks take differences along y and
Z checks along x, so that both logicals have power 1 on every qudit, whatever its dimension.
"""

import numpy as np

from tnqec.codes._code import Code
from tnqec.codes._lattice import ByType, Lattice, Support, grid, ones, placed
from tnqec.codes._sizes import as_distances, require_qubits

_X_FACE: Support = {(0, 0): 1, (1, 0): 1, (0, 1): -1, (1, 1): -1}
_Z_FACE: Support = {(0, 0): 1, (1, 0): -1, (0, 1): 1, (1, 1): -1}
_X_BOND: Support = {(0, 0): 1, (0, 1): -1}
_Z_BOND: Support = {(0, 0): 1, (1, 0): -1}


def repetition(distance: int, *, dimension: int = 2) -> Code:
    """The repetition code against bit flips: Z Z⁻¹ checks on a row of `distance` qudits.

    >>> repetition(3).stabilizers.tolist()
    [[0, 0, 0, 1, 1, 0], [0, 0, 0, 0, 1, 1]]
    """
    width, _ = as_distances(distance, None)
    lattice, logicals = _patch(width, 1)
    return lattice.code(_bonds(width, 1), logicals, dimension=dimension)


def bacon_shor(distance: int, z_distance: int | None = None, *, dimension: int = 2) -> Code:
    """The Bacon–Shor subsystem code, [[d², 1, d]], with gauge generators of weight 2.

    Args:
        distance: The X distance: the weight of X̄, and the number of columns.
        z_distance: The Z distance: the weight of Z̄, and the number of rows. By default the same.
        dimension: The qudits' dimension.

    >>> bacon_shor(3)
    <Code [[9, 1]], subsystem>
    """
    width, height = as_distances(distance, z_distance)
    lattice, logicals = _patch(width, height)
    two_rows: Support = {p: (-1) ** p[1] for p in grid(range(width), [0, 1])}
    two_columns: Support = {p: (-1) ** p[0] for p in grid([0, 1], range(height))}
    stabilizers = (
        [placed(two_rows, (0, y)) for y in range(height - 1)],
        [placed(two_columns, (x, 0)) for x in range(width - 1)],
    )
    return lattice.code(stabilizers, logicals, gauge=_bonds(width, height), dimension=dimension)


def rotated_surface(distance: int, z_distance: int | None = None, *, dimension: int = 2) -> Code:
    """The rotated surface code, [[d², 1, d]].

    Args:
        distance: The X distance: the weight of X̄, and the number of columns.
        z_distance: The Z distance: the weight of Z̄, and the number of rows. By default the same.
        dimension: The qudits' dimension.

    >>> rotated_surface(3, 5)
    <Code [[15, 1]], stabilizer>
    """
    width, height = as_distances(distance, z_distance)
    lattice, logicals = _patch(width, height)
    # Faces are named by their lower left corner. X faces overhang the sides, Z faces the ends.
    x_faces = [p for p in grid(range(-1, width), range(height - 1)) if sum(p) % 2 == 0]
    z_faces = [p for p in grid(range(width - 1), range(-1, height)) if sum(p) % 2 == 1]
    checks = [placed(_X_FACE, p) for p in x_faces], [placed(_Z_FACE, p) for p in z_faces]
    return lattice.code(checks, logicals, dimension=dimension)


def xzzx(distance: int, z_distance: int | None = None) -> Code:
    """The XZZX code, [[d², 1, d]]: `rotated_surface` with X and Z swapped on every other qubit.

    Each face has X on its rising diagonal and Z on its falling one. The stabilizers are in the
    same order as those of `rotated_surface`.

    Args:
        distance: The weight of X̄ = XZXZ…, and the number of columns.
        z_distance: The weight of Z̄ = ZXZX…, and the number of rows. By default the same.

    >>> xzzx(2).stabilizers[0].tolist()
    [1, 0, 0, 1, 0, 1, 1, 0]
    """
    css = rotated_surface(distance, z_distance)
    swapped = np.flatnonzero(np.asarray(css.coordinates).sum(axis=1) % 2)
    columns = np.arange(2 * css.n)
    columns[swapped] += css.n
    columns[swapped + css.n] -= css.n
    return Code(
        css._stabilizers[:, columns], logicals=css.logicals[:, columns], coordinates=css.coordinates
    )


def _patch(width: int, height: int) -> tuple[Lattice, ByType]:
    require_qubits(width * height)
    logicals = [ones(grid(range(width), [0]))], [ones(grid([0], range(height)))]
    return Lattice(grid(range(width), range(height))), logicals


def _bonds(width: int, height: int) -> ByType:
    return (
        [placed(_X_BOND, p) for p in grid(range(width), range(height - 1))],
        [placed(_Z_BOND, p) for p in grid(range(width - 1), range(height))],
    )
