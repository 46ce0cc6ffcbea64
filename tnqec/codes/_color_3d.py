"""Three-dimensional colour codes, with a qubit on each tetrahedron of the bcc lattice.

Points are in quarters of the cubic cell, and a qubit sits at its tetrahedron's centroid.
Checks are on the tetrahedra around a vertex, and on those around an edge.
"""

from collections import defaultdict
from itertools import combinations, permutations

from tnqec.codes._code import Code
from tnqec.codes._lattice import Lattice, Point, Support, grid, ones, placed
from tnqec.codes._sizes import as_odd_distance, as_size, require_qubits

_AROUND_VERTEX = ones(p for centroid in grid([0], [-1, 1], [-2, 2]) for p in permutations(centroid))
_STEPS = [(4, 0, 0), (0, 4, 0), (0, 0, 4), *grid([-2, 2], [-2, 2], [2])]
_AROUND_EDGE = {
    step: ones(_AROUND_VERTEX.keys() & placed(_AROUND_VERTEX, step).keys()) for step in _STEPS
}


def toric_color_3d(size: int) -> Code:
    """The 3D colour code on the periodic bcc lattice of L³ cubes, [[12L³, 9, 2L]], for even L.

    All 2L³ vertices carry an X check of weight 24, and all 14L³ edges a Z check of weight 4 or 6.
    The Z̄ are strings of three colours along x, then y, then z; the X̄ are membranes.

    >>> toric_color_3d(2)
    <Code [[96, 9]], stabilizer>
    """
    period = 4 * as_size(size, "size", first=2, step=2)
    require_qubits(12 * (period // 4) ** 3)
    vertices = _vertices(0, period)
    cells = [placed(_AROUND_VERTEX, v) for v in vertices]
    faces = []
    membranes: list[dict[Point, int]] = [{} for _ in range(9)]
    for v in vertices:
        for step, shape in _AROUND_EDGE.items():
            faces.append(placed(shape, v))
            # A membrane is made of the edges from one colour to colour 3 that cross a plane.
            low, high = sorted([_colour(v), (_colour(v) + _colour(step)) % 4])
            for axis in range(3):
                if high == 3 and (v[axis] - 1) // period != (v[axis] + step[axis] - 1) // period:
                    membranes[3 * axis + low].update(faces[-1])
    motif = [(2, 1, 0), (3, 2, 0), (5, 2, 0), (6, 1, 0)]
    zigzag = [(x + shift, y, z) for x, y, z in motif for shift in range(0, period, 8)]
    strings = [
        placed(ones(p[-axis:] + p[:-axis] for p in zigzag), (-2 * colour,) * 3)
        for axis in range(3)
        for colour in range(3)
    ]
    lattice = Lattice((p for cell in cells for p in cell), periods=(period,) * 3, scale=1 / 4)
    return lattice.code((cells, faces), (membranes, strings))


def color_3d(distance: int) -> Code:
    """The tetrahedral 3D colour code, [[(d³ + d)/2, 1, d]], for odd d.

    X checks are on vertices and Z checks, with redundancy, on edges. Z̄ runs along an edge of
    the tetrahedron. X̄ covers a facet, so the X distance is (3d² + 1)/4.

    >>> color_3d(3)
    <Code [[15, 1]], stabilizer>
    """
    lattice, cells, faces, facets = _tetrahedron(distance)
    edge = ones(facets[0].keys() & facets[1].keys())
    return lattice.code((cells, faces), (facets[:1], [edge]))


def gauge_color(distance: int) -> Code:
    """The gauge colour code on the qubits of `color_3d`, [[(d³ + d)/2, 1, d]], for odd d.

    Stabilizers of both types are on vertices, and gauge generators of both types on edges.
    X̄ and Z̄ cover a facet; multiplied by gauge generators, they shrink to weight d.

    >>> gauge_color(5)
    <Code [[65, 1]], subsystem>
    """
    lattice, cells, faces, facets = _tetrahedron(distance)
    return lattice.code((cells, cells), (facets[:1], facets[:1]), gauge=(faces, faces))


def _tetrahedron(distance: int) -> tuple[Lattice, list[Support], list[Support], list[Support]]:
    """The qubits; those around each inner vertex and each edge; and those on the four facets.

    Four planes across the cube's diagonals bound the lattice. Each holds vertices of one colour,
    and these merge into a single vertex, which carries no check.
    """
    reach = 2 * as_odd_distance(distance)
    require_qubits((int(distance) ** 3 + int(distance)) // 2)
    planes = (reach - 5, 2, 3, 4)
    corners: dict[Point, list[Point]] = defaultdict(list)
    for v in _vertices(-6, reach):
        x, y, z = v
        heights = (x + y + z, x - y - z, y - z - x, z - x - y)
        excess = max(height // 2 - plane for height, plane in zip(heights, planes, strict=True))
        if excess <= 0:
            for qubit in placed(_AROUND_VERTEX, v):
                corners[qubit].append(v if excess else (_colour(v),))
    qubits = [qubit for qubit, found in corners.items() if len(found) == 4]
    around: dict[tuple[Point, ...], dict[Point, int]] = defaultdict(dict)
    for qubit in qubits:
        for count in (1, 2):
            for simplex in combinations(sorted(corners[qubit]), count):
                around[simplex][qubit] = 1
    inner = [simplex for simplex in around if any(len(vertex) == 3 for vertex in simplex)]
    return (
        Lattice(qubits, scale=1 / 4),
        [around[simplex] for simplex in inner if len(simplex) == 1],
        [around[simplex] for simplex in inner if len(simplex) == 2],
        [around[((colour,),)] for colour in range(4)],
    )


def _vertices(start: int, stop: int) -> list[Point]:
    points = grid(*[range(start, stop, 2)] * 3)
    return [(x, y, z) for x, y, z in points if x % 4 == y % 4 == z % 4]


def _colour(vertex: Point) -> int:
    return sum(vertex) // 2 % 4
