"""Two-dimensional colour codes: qubits on vertices, and an X and a Z check on every face."""

from math import sqrt

from tnqec.codes._code import Code
from tnqec.codes._lattice import Lattice, Point, Support, grid, ones, placed
from tnqec.codes._sizes import as_odd_distance, as_size, require_qubits


def color(distance: int) -> Code:
    """The triangular 6.6.6 colour code, [[(3d² + 1)/4, 1, d]], for odd d.

    X̄ and Z̄ both run along the first row.

    >>> color(5)
    <Code [[19, 1]], stabilizer>
    """
    side = 3 * (as_odd_distance(distance) - 1) // 2
    require_qubits((3 * int(distance) ** 2 + 1) // 4)
    # Qubits and face centres together fill a triangular lattice, with axes 60° apart.
    points = [(x, y) for x, y in grid(range(side + 1), range(side + 1)) if x + y <= side]
    hexagon = ones([(1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1)])
    faces = [placed(hexagon, (x, y)) for x, y in points if (x - y) % 3 == 1]
    qubits = [(x, y) for x, y in points if (x - y) % 3 != 1]
    return _triangle(Lattice(qubits, scale=(1, sqrt(3) / 2), shear=1 / 2), faces)


def color_488(distance: int) -> Code:
    """The triangular 4.8.8 colour code, [[(d² − 1)/2 + d, 1, d]], for odd d.

    X̄ and Z̄ both run along the first row, which is the triangle's long side.

    >>> color_488(5)
    <Code [[17, 1]], stabilizer>
    """
    base = 4 * (as_odd_distance(distance) + 1)
    require_qubits(int(distance) ** 2 // 2 + int(distance))
    square = ones(grid([-1, 1], [-1, 1]))
    octagon = ones(grid([-1, 1], [-3, 3]) + grid([-3, 3], [-1, 1]))
    qubits: set[Point] = set()
    faces = []
    for x, y in grid(range(4, base, 4), range(0, base // 2, 4)):
        if y > min(x, base - x):
            continue
        is_square = (x + y) % 8 == 4
        face = placed(square if is_square else octagon, (x, y))
        if is_square:
            qubits.update(p for p in face if p[1] > 0)
        # Each side cuts faces of two colours in half, and keeps the halves of one colour.
        if not (y == 0 if is_square else y == (base - x if y % 8 else x)):
            faces.append(face)
    # No face reaches the qubit in the right-hand corner.
    return _triangle(Lattice(qubits - {(base - 3, 1)}, scale=1 / 2), faces)


def toric_color(size: int) -> Code:
    """The 6.6.6 colour code on a torus of L × L hexagons, [[2L², 4, 4L/3]], for L = 3, 6, 9, …

    All faces are kept. The torus is a rhombus, and its coordinates are taken along the two
    sides, so that the hexagons' centres are the integer points.

    >>> toric_color(3)
    <Code [[18, 4]], stabilizer>
    """
    period = 3 * as_size(size, "size", first=3, step=3)
    require_qubits(2 * (period // 3) ** 2)
    hexagon = ones([(1, 1), (-1, 2), (-2, 1), (-1, -1), (1, -2), (2, -1)])
    faces = [placed(hexagon, p) for p in grid(*[range(0, period, 3)] * 2)]
    string = _repeated([(1, 1), (2, 2), (5, 2), (7, 1)], 9, period)
    first, second = placed(string, (3, 0)), placed(string, (6, 0))
    # The reflection swaps the colours of these two strings.
    strings = [first, second, _reflected(second), _reflected(first)]
    return _torus(faces, strings, period, 1 / 3)


def toric_color_488(size: int) -> Code:
    """The 4.8.8 colour code on a torus of L × L octagons, [[4L², 4, 2L]], for even L.

    All faces are kept: the octagons, whose centres are the integer points, and then the squares.

    >>> toric_color_488(2)
    <Code [[16, 4]], stabilizer>
    """
    period = 4 * as_size(size, "size", first=2, step=2)
    require_qubits(period**2 // 4)
    octagon = ones(grid([-1, 1], [-2, 2]) + grid([-2, 2], [-1, 1]))
    square = ones([(2, 1), (1, 2), (3, 2), (2, 3)])
    centres = grid(*[range(0, period, 4)] * 2)
    faces = [placed(shape, p) for shape in (octagon, square) for p in centres]
    first = _repeated([(1, 2), (3, 2)], 4, period)
    second = _repeated([(2, 1), (3, 2), (5, 2), (6, 1)], 8, period)
    return _torus(faces, [first, second, _reflected(first), _reflected(second)], period, 1 / 4)


def _triangle(lattice: Lattice, faces: list[Support]) -> Code:
    side = [ones(p for p in lattice.qubits if p[1] == lattice.qubits[0][1])]
    return lattice.code((faces, faces), (side, side))


def _torus(faces: list[Support], strings: list[Support], period: int, scale: float) -> Code:
    """`strings` are of two colours along x, then of the same two along y.

    Strings anticommute when they differ in both colour and direction, so Z̄ is X̄ in reverse.
    """
    lattice = Lattice((p for face in faces for p in face), periods=(period, period), scale=scale)
    return lattice.code((faces, faces), (strings, strings[::-1]))


def _repeated(motif: list[Point], step: int, period: int) -> Support:
    return ones((x + shift, y) for x, y in motif for shift in range(0, period, step))


def _reflected(string: Support) -> Support:
    return ones(point[::-1] for point in string)
