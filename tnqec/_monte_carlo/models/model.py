"""Read a user's `model` argument into something that gives a System at each size and rate."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
import stim

from tnqec._factors.factors import Factors
from tnqec._factors.sampler import ErrorSampler
from tnqec._inputs.study_arguments import (
    as_function,
    as_rate_rule,
    name_and_settings,
    positional_parameter,
)
from tnqec._inputs.values import as_count
from tnqec._mapping.hamiltonian import Hamiltonian
from tnqec._monte_carlo.models.catalogue import MODELS, WITH_MEASUREMENTS, rbim
from tnqec._monte_carlo.models.probes import Probes, coloured_loops, cubic_loops, find_sublattices
from tnqec._monte_carlo.models.system import System
from tnqec._monte_carlo.models.terms import Terms
from tnqec._problem.problem import Problem

FromStim: TypeAlias = stim.Circuit | stim.DetectorErrorModel
Built: TypeAlias = Problem | Hamiltonian | FromStim
ModelLike: TypeAlias = str | Built | Mapping[int, Built] | Callable[..., Built]
RateRule = float | str | Callable[[float], float]
Loops = tuple[sp.csr_array, list[sp.csr_array]]

REFERENCE_RATE = 0.1
"""A clean model takes its terms from the mapping at this rate, and then drops the disorder. Energy
is in units of the coupling, so another rate would change only the rounding."""


def as_model(given: ModelLike, measurement_error: RateRule | None = None) -> "Model":
    """Read the `model` and `measurement_error` of `phase`."""
    name = given.partition(":")[0] if isinstance(given, str) else None
    model = NamedModel(str(given), measurement_error) if name in MODELS else UserModel(given)
    if measurement_error is not None and name not in WITH_MEASUREMENTS:
        raise ValueError("Only rpgm and tricolored have a measurement_error. Leave it out.")
    return model


class Model(ABC):
    """A spin model at every size and rate."""

    settings: dict[str, Any]
    """What results and checkpoints record of it."""
    sizes: list[int] | None = None
    """The only sizes that there are, if it came already built."""

    def checked_sizes(self, sizes: list[int] | None) -> list[int]:
        """Give the sizes that were asked for, or else those at which the model is built."""
        if sizes is None and self.sizes is None:
            raise ValueError("Give sizes, such as '8,16,32'.")
        if sizes and self.sizes and not set(sizes) <= set(self.sizes):
            raise ValueError(f"The model is built already, at sizes {self.sizes}. Leave sizes out.")
        return sizes or self.sizes or []

    def system(self, size: int, p: float) -> System:
        """Build the model at one size and rate, and warn if its disorder is approximate."""
        system = self._system(size, p)
        if system.noise is not None and not ErrorSampler(system.noise).is_exact:
            warnings.warn(
                "The noise is too wide to sample exactly, so the disorder comes from a Markov "
                "chain. Samples are slightly correlated, and the error bars do not allow for that.",
                stacklevel=4,
            )
        return system

    def probes(self, size: int, system: System) -> Probes:
        """Choose what to measure on one of the model's systems."""
        loops = self._loops(size, system, system.terms) if system.terms else (None, [])
        return Probes.of(*find_sublattices(system), *loops)

    @abstractmethod
    def _system(self, size: int, p: float) -> System: ...

    def _loops(self, size: int, system: System, terms: Terms) -> Loops:
        """Give the elementary loops, by default the terms, and the Wilson loops of each side."""
        return terms.supports, []


class NamedModel(Model):
    """An entry of the catalogue, named with its settings as in "rpgm:rank=2:dimensions=4"."""

    def __init__(self, text: str, measurement_error: RateRule | None) -> None:
        self._name, self._options = name_and_settings(text)
        defaults = MODELS[self._name].__kwdefaults__ or {}
        if unknown := self._options.keys() - defaults.keys():
            choice = f"Use {' or '.join(defaults)}" if defaults else "Leave it out"
            raise ValueError(f"{self._name} has no setting {min(unknown)!r}. {choice}.")
        # The label leaves defaults out, so that two spellings of one model share checkpoints.
        changed = sorted(item for item in self._options.items() if item not in defaults.items())
        self.settings = {"model": self._name + "".join(f":{key}={x}" for key, x in changed)}
        if self._name in WITH_MEASUREMENTS:
            rule = "p" if measurement_error is None else measurement_error
            self._q, self.settings["measurement_error"] = as_rate_rule(rule, "measurement_error")
        self._probes: dict[tuple[int, bool], Probes] = {}

    def probes(self, size: int, system: System) -> Probes:
        """Share them between rates. The terms are the same at each, but some vanish at p = 0."""
        if (key := (size, system.noise is None)) not in self._probes:
            self._probes[key] = super().probes(size, system)
        return self._probes[key]

    def _system(self, size: int, p: float) -> System:
        rates = [p, float(self._q(p))] if self._name in WITH_MEASUREMENTS else [p]
        limit = 0.75 if self._name == "eight_vertex" else 0.5
        if max(rates) >= limit or min(rates) < 0 or (min(rates) == 0) != (max(rates) == 0):
            raise ValueError(
                f"{self._name} has no finite, positive couplings at the rates {rates}. Use rates "
                f"below {limit}, as fractions; p and measurement_error may be 0 only together."
            )
        build, options = MODELS[self._name], self._options
        # The four-body terms of the correlated model vanish with p, beside the two-body ones.
        if self._name == "correlated_rbim" and not p:
            build, options = rbim, {}
        problem, nishimori = build(size, *(rate or REFERENCE_RATE for rate in rates), **options)
        # These codes list all their logicals, which spares a slow search for further spins.
        system = System.of_problem(Problem._of(replace(problem._definition, complete=True)))
        factors = _in_units_of_the_coupling(system.factors, nishimori)
        if p:
            return replace(system, factors=factors, nishimori=nishimori)
        return replace(system, factors=factors, noise=None, nishimori=None)

    def _loops(self, size: int, system: System, terms: Terms) -> Loops:
        supports, rank = terms.supports, self._options.get("rank", 1)
        if self._name == "tricolored":
            # The six-body terms are the hexagons, which lie where their wrong measurements do.
            assert system.definition is not None and system.definition.layout is not None
            hexagons = np.flatnonzero(np.diff(supports.indptr) == 6)
            centres = system.definition.layout.coordinates[terms.parities[hexagons].indices]
            return supports[hexagons], coloured_loops(supports[hexagons], centres, size)
        if self._name in ("rpgm", "six_body") and rank and size > 2:
            assert system.layout is not None
            return supports, cubic_loops(system.layout.coordinates, size, rank)
        return supports, []


def _in_units_of_the_coupling(factors: Factors, nishimori: float) -> Factors:
    """Scale −log φ from a Nishimori temperature of 1 to this one, and drop its constant part."""
    finite, starts = factors.log_tables > -np.inf, factors.table_starts
    sums = np.add.reduceat(np.where(finite, factors.log_tables, 0), starts[:-1])
    means = np.repeat(sums / np.add.reduceat(finite, starts[:-1]), np.diff(starts))
    return replace(factors, log_tables=nishimori * (factors.log_tables - means))


class UserModel(Model):
    """A Problem or a Hamiltonian, a dict of them by size, or a function that builds them."""

    def __init__(self, given: ModelLike) -> None:
        label, self._takes_rate = type(given).__name__, False
        if isinstance(given, FromStim):
            given = Problem(given)
        if isinstance(given, Problem | Hamiltonian):
            given = {_linear_size(given): given}
        if isinstance(given, Mapping) and given:
            self.sizes = sorted(as_count(size, "A key of model", minimum=1) for size in given)
            self._build: Callable[..., Any] = given.__getitem__
        elif callable(given) or (isinstance(given, str) and ":" in given and "=" not in given):
            self._build, label = as_function(given, "model", numbers=(1, 2))
            self._takes_rate = _takes_rate(self._build)
        else:
            shown = repr(given) if isinstance(given, str) else f"of type {label}"
            raise ValueError(
                f"Unknown model {shown}. Use one of {', '.join(MODELS)}; a Problem, a stim "
                "circuit or a Hamiltonian; a dict of them by size; or a function, as in "
                "'file.py:function'."
            )
        self.settings = {"model": label}

    def _system(self, size: int, p: float) -> System:
        built = self._build(size, p) if self._takes_rate else self._build(size)
        if isinstance(built, Hamiltonian):
            return System.of_hamiltonian(built, 0 if self._takes_rate else p)
        if isinstance(built, FromStim):
            built = Problem(built)
        if not isinstance(built, Problem):
            raise TypeError(f"model gave a {type(built).__name__}, not a Problem or a Hamiltonian.")
        if p and not self._takes_rate:
            raise ValueError(
                "A Problem has its own noise. Leave p out, or give a function of (size, p)."
            )
        return System.of_problem(built)


def _takes_rate(function: Callable[..., Any]) -> bool:
    """Tell whether it has a second positional parameter that is required, or is named p."""
    second = positional_parameter(function, 1)
    return second is not None and (second.default is second.empty or second.name == "p")


def _linear_size(model: Problem | Hamiltonian) -> int:
    """Give a size to a model that came without one: the side of a cube with as many spins."""
    hamiltonian = model.hamiltonian() if isinstance(model, Problem) else model
    axes = 1 if hamiltonian.coordinates is None else hamiltonian.coordinates.shape[1]
    return max(2, round(hamiltonian.num_spins ** (1 / axes)))
