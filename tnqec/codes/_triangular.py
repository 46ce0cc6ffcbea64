"""Surface codes on the triangular lattice and on its dual, the hexagonal lattice.

Points count half steps along two lattice directions 60° apart, so vertices are even on both.
Edges point right or upwards. As in the toric code, X checks sit on the named lattice's vertices.
"""

from math import sqrt
from typing import NamedTuple

from tnqec.codes._code import Code
from tnqec.codes._lattice import ByType, Lattice, Point, Support, grid, ones, placed
from tnqec.codes._sizes import as_distances, as_size, require_qubits

_STAR: Support = {(1, 0): 1, (0, 1): 1, (-1, 1): 1, (-1, 0): -1, (0, -1): -1, (1, -1): -1}
# The triangles below and above a horizontal edge, from its midpoint.
_BELOW: Support = {(0, 0): 1, (1, -1): -1, (0, -1): 1}
_ABOVE: Support = {(0, 0): 1, (0, 1): 1, (-1, 1): -1}


class _Triangulation(NamedTuple):
    lattice: Lattice
    stars: list[Support]
    triangles: list[Support]
    cuts: list[Support]
    paths: list[Support]

    def code(self, dimension: int, *, dual: bool) -> Code:
        checks: ByType = (self.triangles, self.stars) if dual else (self.stars, self.triangles)
        logicals: ByType = (self.paths, self.cuts) if dual else (self.cuts, self.paths)
        return self.lattice.code(checks, logicals, dimension=dimension)


def triangular_surface(distance: int, z_distance: int | None = None, *, dimension: int = 2) -> Code:
    """A patch of distance d with X checks of weight 6 and Z checks of weight 3.

    Bit flips map to the random-bond Ising model on the triangular lattice, with a threshold of
    16.4%. Phase flips map to the hexagonal one, with 6.7%.

    Args:
        distance: The X distance: the weight of X̄, which runs along the first row.
        z_distance: The Z distance: the weight of Z̄, up the first column. By default the same.
        dimension: The qudits' dimension.

    >>> triangular_surface(5)
    <Code [[33, 1]], stabilizer>
    """
    return _patch(*as_distances(distance, z_distance)).code(dimension, dual=False)


def hexagonal_surface(distance: int, z_distance: int | None = None, *, dimension: int = 2) -> Code:
    """A patch of distance d with X checks of weight 3 and Z checks of weight 6.

    It is `triangular_surface` with X and Z swapped: the threshold is 6.7% for bit flips and
    16.4% for phase flips.

    Args:
        distance: The X distance: the weight of X̄, which runs up the first column.
        z_distance: The Z distance: the weight of Z̄, along the first row. By default the same.
        dimension: The qudits' dimension.

    >>> hexagonal_surface(5)
    <Code [[33, 1]], stabilizer>
    """
    height, width = as_distances(distance, z_distance)
    return _patch(width, height).code(dimension, dual=True)


def toric_triangular(size: int, *, dimension: int = 2) -> Code:
    """`triangular_surface` on a torus of L × L vertices, [[3L², 2, L]], with X distance 2L.

    The torus is a rhombus, and its coordinates are taken along the two sides.

    >>> toric_triangular(3)
    <Code [[27, 2]], stabilizer>
    """
    return _torus(size).code(dimension, dual=False)


def toric_hexagonal(size: int, *, dimension: int = 2) -> Code:
    """`hexagonal_surface` on a torus of L × L hexagons, [[3L², 2, L]], with Z distance 2L.

    The torus is a rhombus, and its coordinates are taken along the two sides.

    >>> toric_hexagonal(3)
    <Code [[27, 2]], stabilizer>
    """
    return _torus(size).code(dimension, dual=True)


def _patch(width: int, height: int) -> _Triangulation:
    """`width` zigzag paths side by side, each of `height` edges, with rungs between them."""
    require_qubits(width * height + (width - 1) * (height - 1) // 2)

    def points(columns: range, rows: range) -> list[Point]:
        return [((x - y) // 2, y) for x, y in grid(columns, rows)]

    zigzags = points(range(1, 2 * width, 2), range(1, 2 * height, 2))
    vertices = [
        p for p in points(range(0, 2 * width + 1, 2), range(2, 2 * height, 2)) if p[0] % 2 == 0
    ]
    rungs = [p for p in points(range(2, 2 * width, 2), range(0, 2 * height + 1, 2)) if p[0] % 2]
    edges = zigzags + [p for p in rungs if 0 < p[1] < 2 * height]
    triangles = [placed(_BELOW, p) for p in rungs if p[1] > 0]
    triangles += [placed(_ABOVE, p) for p in rungs if p[1] < 2 * height]
    return _Triangulation(
        Lattice(edges, scale=(1 / 2, sqrt(3) / 4), shear=1 / 2),
        [placed(_STAR, p) for p in vertices],
        triangles,
        [ones(zigzags[:width])],
        [ones(zigzags[::width])],
    )


def _torus(size: int) -> _Triangulation:
    period = 2 * as_size(size, "size", first=2)
    require_qubits(3 * (period // 2) ** 2)
    even, odd, every = range(0, period, 2), range(1, period, 2), range(period)
    return _Triangulation(
        Lattice(grid(odd, even) + grid(every, odd), periods=(period, period), scale=1 / 2),
        [placed(_STAR, p) for p in grid(even, even)],
        [placed(shape, p) for shape in (_BELOW, _ABOVE) for p in grid(odd, even)],
        [{(1, y): (-1) ** y for y in every}, ones(grid(every, [1]))],
        [ones(grid(odd, [0])), ones(grid([0], odd))],
    )
