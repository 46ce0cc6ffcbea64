"""Run a contractor on each part, check its answers, and redo the shots that need it."""

from dataclasses import dataclass

import numpy as np

from tnqec._algebra.arrays import Digits, Flags, Floats
from tnqec._engines.classes import PartScores, Product
from tnqec._engines.engine import Plan, Scores, Settings, TooWide, byte_size, tempered
from tnqec._engines.parts import Part, split
from tnqec._engines.truncating.contractor import Contractor, Values
from tnqec._engines.truncating.cosets import Cosets
from tnqec._engines.truncating.network import Network, networks
from tnqec._engines.truncating.views import reconcile
from tnqec._problem.definition import Definition

DEFAULT_BOND = 16
BATCH_SECONDS = 0.5
NEGLIGIBLE = 1e-3
"""A class that stays negative spoils its shot, unless it is this small beside the best."""


@dataclass(frozen=True)
class Ladder:
    """Bonds to climb, doubling, while a shot's error estimate is above the tolerance."""

    first: int
    last: int
    tolerance: float


class TruncatingEngine:
    def __init__(
        self,
        method: str,
        kind: type[Contractor],
        definition: Definition,
        settings: Settings,
        ladder: Ladder | None = None,
    ) -> None:
        if settings.beta == np.inf:
            raise TooWide(
                f"method={method!r} sums over errors, so it needs a finite beta. For beta=inf, use "
                "method='exact', 'pruned' or 'matching'."
            )
        self._d, self._observables = definition.dimension, definition.observables.shape[0]
        self._settings, self._equal_views = settings, method == "mps"
        parts, _, log_constant = split(definition)
        self._log_constant = float(tempered(log_constant, settings.beta))
        # Checks and observables that no variable reaches leave nothing to contract.
        self._fixed = [(p, Cosets(p, p.variables)) for p in parts if not len(p.variables)]
        self._parts = [
            (p, *_planned(kind, definition, p, settings.beta)) for p in parts if len(p.variables)
        ]
        contractors = [contractor for _, _, contractor in self._parts]

        def memory(bond: int) -> int:
            return max((contractor.memory(bond) for contractor in contractors), default=1)

        bond = settings.max_bond or DEFAULT_BOND
        self._ladder = ladder = ladder or Ladder(bond, bond, np.inf)
        if memory(ladder.first) > settings.max_memory:
            raise TooWide(
                f"method={method!r} needs {byte_size(memory(ladder.first))} at bond "
                f"{ladder.first}; max_memory is {byte_size(settings.max_memory)}. Lower max_bond, "
                "raise max_memory, or use method='pruned'."
            )
        # A failed contraction is retried at twice the bond. How far the bond may go depends on
        # the memory alone, so that the result does not depend on the threads.
        self._largest = 2 * ladder.last
        while memory(self._largest) > settings.max_memory:
            self._largest = max(self._largest // 2, ladder.first)
        threads = min(settings.threads, settings.max_memory // memory(self._largest))
        threads = threads if all(contractor.threaded for contractor in contractors) else 1
        checking = ladder.first if self._equal_views else _half(ladder.first)
        seconds = 1e-6 + sum(
            c.seconds_per_shot(bond) for c in contractors for bond in (ladder.first, checking)
        )
        self.batch_size = 4 * int(np.clip(BATCH_SECONDS / seconds // 4, 4, 256))
        bonds = f"{ladder.first}" + f" to {ladder.last}" * (ladder.last > ladder.first)
        routes = " and ".join(sorted({c.description for c in contractors})) or "nothing to sum"
        self.plan = Plan(
            method=method,
            description=f"{routes}, bond {bonds}",
            width=max((contractor.width for contractor in contractors), default=0),
            memory=threads * memory(self._largest),
            threads=threads,
            seconds_per_shot=seconds,
        )

    def score(self, syndromes: Digits, cancelled: Flags) -> Scores:
        shots, max_classes = len(syndromes), self._settings.max_classes
        product = Product(shots, self._d, self._observables, max_classes, self._log_constant)
        estimate, gave_up = np.zeros(shots), np.zeros(shots, np.bool_)
        for part, cosets in self._fixed:
            _, classes, possible = cosets.solve(syndromes)
            certain = PartScores(np.zeros((shots, 1)), classes, cosets.shifts, possible)
            product.multiply(part.observables, certain)
        for part, network, contractor in self._parts:
            errors, classes, possible = contractor.cosets.solve(syndromes)
            shifts, ladder = contractor.cosets.shifts, self._ladder
            log_z, own = np.empty((shots, len(shifts))), np.empty(shots)
            failed = np.empty(shots, np.bool_)
            open_shots, bond = np.arange(shots), ladder.first
            while len(open_shots) and bond <= self._largest:
                found = self._attempt(network, contractor, errors[open_shots], bond, cancelled)
                log_z[open_shots], own[open_shots], failed[open_shots] = found
                unsure = (own[open_shots] > ladder.tolerance) & (bond < ladder.last)
                open_shots = open_shots[unsure | failed[open_shots]]
                bond = min(2 * bond, ladder.last) if bond < ladder.last else 2 * bond
            log_z += network.log_scale
            product.multiply(part.observables, PartScores(log_z, classes, shifts, possible))
            estimate, gave_up = estimate + own, gave_up | failed
        return product.scores(np.minimum(estimate, 1), gave_up)

    def corrections(self, syndromes: Digits, classes: Digits) -> None:
        return None

    def _attempt(
        self, network: Network, contractor: Contractor, errors: Digits, bond: int, cancelled: Flags
    ) -> tuple[Floats, Floats, Flags]:
        """log Z, the error estimate, and the shots that failed."""
        cutoff = self._settings.cutoff or 0.0
        first = contractor.contract(errors, 0, bond, cutoff, cancelled)
        second = Values._make(np.empty_like(field) for field in first)
        full = np.asarray(self._equal_views | ~first.truncated | ~first.positive.all(axis=1))
        for shots, size in ((full, bond), (~full, _half(bond))):
            if shots.any():
                values = contractor.contract(errors[shots], 1, size, cutoff, cancelled)
                for field, found in zip(second, values, strict=True):
                    field[shots] = found
        log_z, estimate, doubt = reconcile(first, second, self._equal_views, self._observables > 0)
        # One error's own weight, a true lower bound, stands in for a class that no view resolved.
        lost = log_z == -np.inf
        for row in np.flatnonzero(lost.any(axis=0)):
            members = errors[lost[:, row]] + contractor.cosets.offsets[row].astype(np.int64)
            log_z[lost[:, row], row] = network.factors.log_weights(members % self._d)
        impossible = ~first.truncated & (log_z == -np.inf).all(axis=1) & (doubt == 0)
        failed = (doubt > NEGLIGIBLE) | (lost.all(axis=1) & ~impossible)
        return log_z, estimate + doubt, failed


def _planned(
    kind: type[Contractor], whole: Definition, part: Part, beta: float
) -> tuple[Network, Contractor]:
    """The spin form, unless it has many gauge spins and the check form is far smaller."""
    refusals = []
    best: tuple[Network, Contractor] | None = None
    for network in networks(whole, part, beta):
        if best and best[0].spins.shape[0] <= 2 * network.checks.shape[0]:
            break
        try:
            if not network.is_sparse:
                raise TooWide(
                    "This problem has no narrow layout: each factor has hundreds of neighbours, as "
                    "in a large circuit. Use method='pruned'."
                )
            contractor = kind(part, network)
        except TooWide as refusal:
            refusals.append(refusal)
            continue
        if (
            best is None
            or contractor.width <= 0.6 * best[1].width
            or contractor.seconds_per_shot(8) <= 0.05 * best[1].seconds_per_shot(8)
        ):
            best = network, contractor
    if best is None:
        raise refusals[0]
    return best


def _half(bond: int) -> int:
    return (bond + 1) // 2
