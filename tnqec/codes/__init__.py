"""The code catalogue. Each family is a function whose first argument is its size."""

from tnqec.codes._cell_complex import surface_from_faces
from tnqec.codes._code import Code
from tnqec.codes._color import color, color_488, toric_color, toric_color_488
from tnqec.codes._color_3d import color_3d, gauge_color, toric_color_3d
from tnqec.codes._concatenated import concatenated
from tnqec.codes._cubic import planar, toric, toric_3d
from tnqec.codes._products import bicycle_from_polynomials, bivariate_bicycle, hypergraph_product
from tnqec.codes._small import five_qubit, steane
from tnqec.codes._square import bacon_shor, repetition, rotated_surface, xzzx
from tnqec.codes._subsystem_surface import subsystem_surface
from tnqec.codes._triangular import (
    hexagonal_surface,
    toric_hexagonal,
    toric_triangular,
    triangular_surface,
)

__all__ = [
    "Code",
    "bacon_shor",
    "bicycle_from_polynomials",
    "bivariate_bicycle",
    "color",
    "color_3d",
    "color_488",
    "concatenated",
    "five_qubit",
    "gauge_color",
    "hexagonal_surface",
    "hypergraph_product",
    "planar",
    "repetition",
    "rotated_surface",
    "steane",
    "subsystem_surface",
    "surface_from_faces",
    "toric",
    "toric_3d",
    "toric_color",
    "toric_color_3d",
    "toric_color_488",
    "toric_hexagonal",
    "toric_triangular",
    "triangular_surface",
    "xzzx",
]
