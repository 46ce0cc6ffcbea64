"""Kitaev's codes, with qubits on the edges of a square or cubic lattice.

Points are in half steps, so that a cell extends along the axes on which its centre is odd.
Edges point along their axis. An X check is a vertex's star, and a Z check a face's boundary.
"""

from tnqec.codes._code import Code
from tnqec.codes._lattice import ByType, Lattice, Point, Support, grid, moved, of_rank, ones
from tnqec.codes._sizes import as_distances, as_size, require_qubits


def planar(distance: int, z_distance: int | None = None, *, dimension: int = 2) -> Code:
    """The unrotated surface code, [[d² + (d − 1)², 1, d]].

    Args:
        distance: The X distance: the weight of X̄, which runs along the first row.
        z_distance: The Z distance: the weight of Z̄, up the first column. By default the same.
        dimension: The qudits' dimension.

    >>> planar(3)
    <Code [[13, 1]], stabilizer>
    """
    width, height = as_distances(distance, z_distance)
    require_qubits(width * height + (width - 1) * (height - 1))
    xs, ys = range(2 * width - 1), range(1, 2 * height)
    points = grid(xs, ys)
    logicals = [ones(grid(xs[::2], [1]))], [ones(grid([0], ys[::2]))]
    lattice = Lattice(of_rank(points, 1), scale=0.5)
    return lattice.code(_checks(points), logicals, dimension=dimension)


def toric(size: int, *, dimension: int = 2) -> Code:
    """The toric code, [[2L², 2, L]], with all L² stars and all L² plaquettes.

    Z̄₁ winds along x and Z̄₂ along y.

    >>> toric(4, dimension=6)
    <Code [[32, 2]], stabilizer, dimension 6>
    """
    return _torus(size, 2, dimension)


def toric_3d(size: int, *, dimension: int = 2) -> Code:
    """The toric code on the periodic cubic lattice, [[3L³, 3, L]], with all its checks.

    Phase flips have point-like syndromes and bit flips loop-like ones. Z̄₁, Z̄₂ and Z̄₃ are
    strings along x, y and z, and each X̄ is a membrane of weight L² across its string.

    >>> toric_3d(3)
    <Code [[81, 3]], stabilizer>
    """
    return _torus(size, 3, dimension)


def _torus(size: int, axes: int, dimension: int) -> Code:
    period = 2 * as_size(size, "size", first=2)
    require_qubits(axes * (period // 2) ** axes)
    points = grid(*[range(period)] * axes)
    edges = of_rank(points, 1)
    cuts = [ones(p for p in edges if p[axis] == 1) for axis in range(axes)]
    loops = [ones(p for p in edges if p[axis] == sum(p)) for axis in range(axes)]
    lattice = Lattice(edges, periods=(period,) * axes, scale=0.5)
    return lattice.code(_checks(points), (cuts, loops), dimension=dimension)


def _checks(points: list[Point]) -> ByType:
    return map(_star, of_rank(points, 0)), map(_plaquette, of_rank(points, 2))


def _star(vertex: Point) -> Support:
    return {moved(vertex, axis, step): step for axis in range(len(vertex)) for step in (-1, 1)}


def _plaquette(face: Point) -> Support:
    axes = [axis for axis, x in enumerate(face) if x % 2]
    return {moved(face, axes[i], step): step * (-1) ** i for i in (0, 1) for step in (-1, 1)}
