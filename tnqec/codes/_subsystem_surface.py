"""The subsystem surface code, with qubits on the vertices and edges of a square lattice."""

from tnqec.codes._code import Code
from tnqec.codes._lattice import Lattice, Point, Support, grid, ones
from tnqec.codes._sizes import as_distances, require_qubits


def subsystem_surface(distance: int, z_distance: int | None = None) -> Code:
    """The subsystem surface code of Bravyi, Duclos-Cianci, Poulin and Suchara, [[3d² − 2d, 1, d]].

    Each corner of a plaquette carries a gauge generator of weight 3, and two opposite corners
    multiply to a stabilizer. On the boundary, stabilizers have weight 2. X̄ covers the first row
    and Z̄ the first column; multiplied by gauge generators, they shrink from weight 2d − 1 to d.

    Args:
        distance: The X distance, and the number of vertices in a row.
        z_distance: The Z distance, and the number of vertices in a column. By default the same.

    >>> subsystem_surface(3)
    <Code [[21, 1]], subsystem>
    """
    width, height = (2 * size - 1 for size in as_distances(distance, z_distance, first=2))
    require_qubits(width * height - (width // 2) * (height // 2))
    qubits = {p for p in grid(range(width), range(height)) if p[0] * p[1] % 2 == 0}
    # X plaquettes overhang the sides and Z plaquettes the ends, where one corner of each is left.
    x_centres = grid(range(-1, width + 1, 2), range(1, height, 2))
    z_centres = grid(range(1, width, 2), range(-1, height + 1, 2))
    x_stabilizers, x_gauge = _plaquettes(x_centres, -1, qubits)
    z_stabilizers, z_gauge = _plaquettes(z_centres, 1, qubits)
    logicals = [ones(grid(range(width), [0]))], [ones(grid([0], range(height)))]
    return Lattice(qubits, scale=1 / 2).code(
        (x_stabilizers, z_stabilizers), logicals, gauge=(x_gauge, z_gauge)
    )


def _plaquettes(
    centres: list[Point], slope: int, qubits: set[Point]
) -> tuple[list[Support], list[Support]]:
    """Stabilizers and gauge generators, from the two corners on the diagonal of this slope."""
    stabilizers, gauge = [], []
    for x, y in centres:
        corners = [{(x + s, y), (x + s, y + s * slope), (x, y + s * slope)} for s in (-1, 1)]
        stabilizers.append(ones(corners[0] | corners[1]))
        gauge += [ones(corner) for corner in corners if corner & qubits]
    return stabilizers, gauge
