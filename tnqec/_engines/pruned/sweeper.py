"""Run single sweeps of one part, and read off its classes."""

from typing import NamedTuple

import numpy as np

from tnqec._algebra.arrays import Digits, Flags, Floats, Indices
from tnqec._engines.lanes import LOG, MAX, SUM, Lanes
from tnqec._engines.pruned.directions import both_ways
from tnqec._engines.pruned.frontier import Frontier, frontier_memory
from tnqec._engines.pruned.lookahead import SHOTS, Graph, look_ahead
from tnqec._engines.pruned.outcomes import Outcomes
from tnqec._engines.pruned.ranks import NAT, nat_of
from tnqec._engines.pruned.route import LANES, in_lanes, plan_route
from tnqec._engines.pruned.sweep import sweep

ROUNDS = (2, 1)
"""Of belief propagation, each way. They differ so that the sweeps do not share its mistakes."""


class Found(NamedTuple):
    """Row i says that shot `shots[i]` has at least the weight `log_z[i]` in `classes[i]`.

    Weights are relative to that of the likeliest error of all.
    """

    shots: Indices
    classes: Digits
    log_z: Floats
    reach: Floats
    """For each shot, the narrowest beam of its sweep, in nats; inf if nothing was dropped."""
    work: Indices
    """For each shot, the states summed over the steps."""


class Sweeper:
    def __init__(self, outcomes: Outcomes, table_size: int, beta: float, exact: bool) -> None:
        self.outcomes, self._graph = outcomes, Graph.of(outcomes, nat_of(beta))
        self.sums, self.nat = beta < np.inf, nat_of(beta)
        orders = both_ways(outcomes.incidence)
        self.routes = [plan_route(outcomes, ranks, table_size, beta) for ranks in orders]
        # Plain weights are faster, and safe while the beam and the tables bound their range.
        logs = np.concatenate([route.weights for route in self.routes])
        extreme = np.abs(logs[logs > -np.inf]).max(initial=0) > 300
        self._ring = MAX if beta == np.inf else LOG if exact or extreme or beta > 1 else SUM
        if self._ring == SUM:
            self.routes = [route._replace(weights=np.exp(route.weights)) for route in self.routes]

    @property
    def width(self) -> int:
        return max(route.width for route in self.routes)

    @property
    def shared_memory(self) -> int:
        arrays = (a for fields in (self._graph, *self.routes) for a in fields)
        return sum(a.nbytes for a in arrays if isinstance(a, np.ndarray))

    @property
    def bytes_per_shot(self) -> int:
        ports = max(len(route.port_columns) for route in self.routes)
        return 2 * ports + 4 * self.outcomes.wires + 2048

    def seconds_per_shot(self, cutoff: float, states: int) -> float:
        """Fitted to circuits and codes. The frontier grows with the errors in its cross-section."""
        steps, odds = max(len(self.routes[0].step_tables), 1), self._graph.odds
        nearby = (odds / (1 + odds)).sum() * min(self.width / max(self.outcomes.wires, 1), 1)
        if cutoff:
            states = min(states, int(min(4 + 12 * nearby**2, 1000) * (cutoff / 1e-5) ** -0.35) + 1)
        states = self._enough(states)
        return float(8e-9 * len(self._graph.edge_outcomes) + steps * (6e-7 + 1e-7 * states))

    def memory(self, states: int) -> int:
        frontier = max(frontier_memory(route, self._enough(states)) for route in self.routes)
        return self._graph.memory + frontier

    def _enough(self, states: int) -> int:
        return int(min(states, self.outcomes.dimension**self.width))

    def run(self, goals: Digits, way: int, beam: float, states: int, cancelled: Flags) -> Found:
        outcomes, route, shots = self.outcomes, self.routes[way], len(goals)
        d, lanes, bits = outcomes.dimension, in_lanes(outcomes), route.packing.bits
        keyed = outcomes.observables - lanes
        states = self._enough(states)
        rows = shots * min(d**keyed, states)
        keys, log_z = np.empty((rows, route.words), np.uint64), np.empty((rows, LANES))
        counts, reach, work = np.zeros(shots, np.int64), np.zeros(shots), np.zeros(shots, np.int64)
        # Idle lanes waste time, but a second kernel has to be compiled or loaded.
        alone = shots == 1 and len(self._graph.edge_outcomes) > 20_000
        costs = look_ahead(self._graph, route, goals, ROUNDS[way], Lanes(1 if alone else SHOTS))
        special = d == 2 and route.words <= 3 and self._ring == SUM
        sweep(
            *(route, Frontier.of(route, states), goals, costs, beam * NAT),
            *(keys.ravel(), log_z.ravel(), counts, reach, work, cancelled),
            *((0,) * route.words if special else (), Lanes(LANES, self._ring)),
        )
        state, lane = np.nonzero(log_z[: counts.sum()] > -np.inf)
        word, bit = np.divmod(route.packing.positions(np.arange(keyed)), 64)
        in_key = keys[state[:, None], word] >> bit.astype(np.uint64) & np.uint64((1 << bits) - 1)
        classes = np.hstack([lane[:, None] >> np.arange(lanes) & 1, in_key.astype(np.int64)])
        return Found(
            np.repeat(np.arange(shots), counts)[state],
            ((classes + outcomes.baseline[outcomes.wires :]) % d).astype(np.uint8),
            log_z[state, lane],
            reach / NAT,
            work,
        )
