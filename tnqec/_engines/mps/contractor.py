"""Choose two sweeps over a network, and run either."""

import math
from functools import cached_property

import numpy as np

from tnqec._algebra.arrays import Digits, Flags, Indices
from tnqec._algebra.geometry import Layout
from tnqec._engines.engine import TooWide
from tnqec._engines.exact.arithmetic import addition_table, aligned_empty
from tnqec._engines.lanes import Lanes
from tnqec._engines.mps import kernel
from tnqec._engines.mps.chain import Chain, Wiring
from tnqec._engines.mps.directions import directions, layerings, planar
from tnqec._engines.orders import extremes
from tnqec._engines.parts import Part
from tnqec._engines.truncating.contractor import Values
from tnqec._engines.truncating.cosets import Cosets
from tnqec._engines.truncating.layout import derived_coordinates, factor_graph
from tnqec._engines.truncating.network import Network

LANES = 4
THIN_LAYERS_WORTH = 1.35


class View:
    """A chain, and the runs along it that give every class."""

    def __init__(self, part: Part, network: Network, chain: Chain, angle: int) -> None:
        self._factors, self._chain, self.angle = network.factors, chain, angle
        self.schedule, steps = chain.schedule, len(chain.order)
        step_of = extremes(self._factors.incidence.T.tocsr(), np.argsort(chain.order))[0]
        self.cosets = Cosets(part, np.argsort(step_of, kind="stable"))
        offsets = self.cosets.offsets[self.cosets.runs]
        changes = np.where(offsets[1:] != offsets[:-1], step_of, steps).min(axis=1, initial=steps)
        self._forks: Indices = np.r_[0, changes]
        costs = np.array(self.schedule.costs)
        self.cost = float((costs[-1] - costs[self._forks]).sum())
        self.exact_bond = round(math.exp(min(self.schedule.log_bond, 40)))

    def sizes(self, bond: int) -> list[int]:
        """Vectors in the centre, in a slot, in a Gram matrix, and in all the states."""
        bond, schedule = min(bond, self.exact_bond), self.schedule
        site = max([1, *(size for kind, size, _ in schedule.moves if kind == kernel.EMIT)])
        centre, slot = bond * bond * max(schedule.register_size, site), bond * bond * site
        return [
            centre,
            slot,
            slot * site,
            (len(set(self._forks)) + 1) * (centre + schedule.slots * slot),
        ]

    def contract(self, errors: Digits, bond: int, cutoff: float, cancelled: Flags) -> Values:
        program, (centre, slot, square, total) = self._program, self.sizes(bond)
        space = kernel.Space(
            aligned_empty(LANES * total).reshape(len(program.checkpoints) + 1, -1),
            centre,
            slot,
            self.schedule.slots,
            *(aligned_empty(LANES * size) for size in (centre, centre, slot, 2 * slot + 3, square)),
            aligned_empty(LANES * int(np.diff(program.table_starts).max(initial=1))),
            np.zeros(LANES, np.bool_),
        )
        shape = (len(errors), len(self._forks))
        logs, positive = np.zeros(shape), np.ones(shape, np.bool_)
        truncated = np.zeros(len(errors), np.bool_)
        columns = np.ascontiguousarray(errors[:, self._factors.variables])
        limits = (min(bond, self.exact_bond), cutoff, cancelled)
        kernel.contract(Lanes(LANES), program, space, columns, *limits, logs, positive, truncated)
        back = np.argsort(self.cosets.runs)
        may_truncate = bond < self.exact_bond or cutoff > 0
        return Values(logs[:, back], positive[:, back], truncated & may_truncate)

    @cached_property
    def _program(self) -> kernel.Program:
        factors = self._factors
        checkpoints, resumes = np.unique(self._forks, return_inverse=True)
        return kernel.Program(
            factors.dimension,
            *self._chain.program(),
            factors.starts.copy(),
            factors.table_starts.copy(),
            np.exp(factors.log_tables),
            np.ascontiguousarray(self.cosets.offsets[self.cosets.runs][:, factors.variables]),
            resumes,
            np.array(self.schedule.starts)[checkpoints],
            addition_table(factors.dimension),
        )


class BoundaryMps:
    threaded = True

    def __init__(self, part: Part, network: Network) -> None:
        views: list[View] = []
        if network.layout and network.is_sparse:
            views = _views(part, network, network.layout)
        if not views and network.is_sparse:
            views = _views(part, network, Layout(derived_coordinates(network, 2)))
        if not views:
            raise TooWide(
                "method='mps' found no narrow 2D layout for this problem: however it is laid out, "
                "each factor reaches across many wires, as in a 3D code, a circuit or an LDPC "
                "code. Use method='pruned', or method='exact' if it is small."
            )
        main = min(views, key=lambda view: view.cost * (view.schedule.log_width + 1))
        other = min(
            views, key=lambda view: ((view.angle - main.angle) % 180 == 0, view is main, view.cost)
        )
        self._views, self.cosets = (main, other), main.cosets
        self.width = round(main.schedule.log_width / math.log(network.factors.dimension))
        self.description = f"boundary MPS in {'check' if network.checks.shape[0] else 'spin'} form"

    def memory(self, bond: int) -> int:
        sizes = (view.sizes(bond) for view in self._views)
        return max(8 * LANES * int(np.dot([2, 3, 1, 1], np.array(s, float))) for s in sizes)

    def seconds_per_shot(self, bond: int) -> float:
        main = self._views[0]
        bond = min(bond, main.exact_bond)
        return main.cost * (5e-11 * bond**3 + 4e-10 * bond**2 + 5e-9)

    def contract(
        self, errors: Digits, view: int, bond: int, cutoff: float, cancelled: Flags
    ) -> Values:
        return self._views[view].contract(errors, bond, cutoff, cancelled)


def _views(part: Part, network: Network, layout: Layout) -> list[View]:
    wiring, graph, views = Wiring(network), factor_graph(network), []
    for angle, turned in directions(planar(layout)):
        distinct = {layers.tobytes(): layers for layers in layerings(turned, graph)}
        chains = [Chain(wiring, turned, layers) for layers in distinct.values()]
        chains = [chain for chain in chains if chain.schedule.is_narrow]
        if chains:
            # A thick layer saves moves, but the step in its boundary is hard to compress.
            limit = THIN_LAYERS_WORTH * min(chain.schedule.costs[-1] for chain in chains)
            best = max((c for c in chains if c.schedule.costs[-1] <= limit), key=lambda c: c.layers)
            views.append(View(part, network, best, angle))
    return views
