"""qecsim's lattices as tnqec Codes, so that both libraries decode the very same errors."""

import itertools

import numpy as np
from qecsim.models.color import Color666Code, Color666MPSDecoder
from qecsim.models.generic import DepolarizingErrorModel
from qecsim.models.planar import PlanarCode, PlanarMPSDecoder
from qecsim.models.rotatedplanar import RotatedPlanarCode, RotatedPlanarRMPSDecoder

import tnqec
from benchmarks.measuring import timed

RATE = 0.15


def _color_position(row, column):
    """qecsim shears its hexagons onto a square grid."""
    return column - row / 2, row * np.sqrt(3) / 2


LATTICES = {
    "rotated": (lambda d: RotatedPlanarCode(d, d), RotatedPlanarRMPSDecoder, lambda *site: site),
    "planar": (lambda d: PlanarCode(d, d), PlanarMPSDecoder, lambda *site: site),
    "color": (Color666Code, Color666MPSDecoder, _color_position),
}


class Peer:
    def __init__(self, lattice, distance):
        build, self._decoder, position = LATTICES[lattice]
        code = self._code = build(distance)
        coordinates = np.zeros((code.n_k_d[0], 2))
        for site in itertools.product(range(2 * distance), repeat=2):
            if lattice == "rotated":
                exists = code.is_in_site_bounds(site)
            else:
                exists = code.is_site(site) and code.is_in_bounds(site)
            if exists:
                coordinates[code.new_pauli().site("X", site).to_bsf().argmax()] = position(*site)
        ours = tnqec.Code(code.stabilizers, logicals=code.logicals, coordinates=coordinates)
        self.problem = tnqec.Problem(ours, tnqec.noise.depolarizing(RATE))

    def decode(self, syndromes, bond):
        """qecsim's predictions, and its seconds per shot."""
        decode = self._decoder(chi=bond).decode
        noise = {"error_model": DepolarizingErrorModel(), "error_probability": RATE}
        decode(self._code, syndromes[0].astype(int), **noise)  # It caches its tensors.
        found, seconds = timed(
            lambda: [decode(self._code, s.astype(int), **noise) for s in syndromes]
        )
        return np.array(found) @ self.problem.observables.T % 2, seconds / len(syndromes)
