"""Codes with qubits on the vertices of a square grid.

X̄ runs along the first row and Z̄ up the first column. X checks take differences along y and
Z checks along x, so that both logicals have power 1 on every qudit, whatever its dimension.
"""

from tnqec.codes._code import Code
from tnqec.codes._lattice import ByType, Lattice, Support, as_distances, grid, ones, placed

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
    rows = [{(x, y + i): (-1) ** i for x in range(width) for i in (0, 1)} for y in range(height)]
    columns = [{(x + i, y): (-1) ** i for y in range(height) for i in (0, 1)} for x in range(width)]
    return lattice.code(
        (rows[:-1], columns[:-1]), logicals, gauge=_bonds(width, height), dimension=dimension
    )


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


def _patch(width: int, height: int) -> tuple[Lattice, ByType]:
    logicals = [ones(grid(range(width), [0]))], [ones(grid([0], range(height)))]
    return Lattice(grid(range(width), range(height))), logicals


def _bonds(width: int, height: int) -> ByType:
    return (
        [placed(_X_BOND, p) for p in grid(range(width), range(height - 1))],
        [placed(_Z_BOND, p) for p in grid(range(width - 1), range(height))],
    )
