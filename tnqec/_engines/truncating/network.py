"""A part of a problem as a network of local wires, in spin form or in check form."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from tnqec._algebra.arrays import reduced
from tnqec._algebra.elimination import eliminate
from tnqec._algebra.geometry import Layout
from tnqec._algebra.symplectic import outside_span
from tnqec._engines.engine import tempered
from tnqec._engines.parts import Part
from tnqec._factors.factors import Factors
from tnqec._factors.hard_constraints import hard_constraints
from tnqec._problem.definition import Definition


@dataclass(frozen=True, eq=False)
class Network:
    """The weight of an error E's class is

        e^log_scale · Σ Π φ(E + c @ spins), over the c with checks @ c = 0.

    In spin form there are no checks. In check form the spins are the variables themselves. A
    wire is a spin or a check; the spins are numbered first.
    """

    factors: Factors
    """Raised to the power β, and scaled so that each table's largest weight is 1."""
    log_scale: float
    spins: sp.csr_array
    checks: sp.csr_array
    layout: Layout | None
    """Where the factors are."""
    last_checks: int = 0
    """How many of the last checks are observables, which are seldom local."""

    @property
    def touches(self) -> sp.csr_array:
        """The (factors, spins) matrix with a 1 where a spin changes a factor's variables."""
        touches = self.factors.incidence @ self.spins.T
        touches.data[:] = 1
        return reduced(touches, 2)


def networks(whole: Definition, part: Part, beta: float) -> Iterator[Network]:
    """The spin form if the problem has local generators, and then the check form."""
    own, d = part.definition, whole.dimension
    logs = tempered(own.factors.log_tables, beta)
    peaks = np.maximum.reduceat(logs, own.factors.table_starts[:-1])
    peaks[peaks == -np.inf] = 0
    logs -= np.repeat(peaks, np.diff(own.factors.table_starts))
    factors = replace(own.factors, log_tables=logs)
    layout = own.layout and own.layout.centres(factors.incidence)
    checks = reduced(sp.vstack([own.checks, own.observables]), d)
    if whole.generators is not None:
        equations, _ = hard_constraints(whole.factors)
        allowed = eliminate(equations @ whole.generators.T, d).kernel @ whole.generators
        spins = reduced(allowed[:, part.variables], d)
        spins = spins[np.diff(spins.indptr) > 0]
        # A generator that moves a variable pinned only by several tables together is no symmetry.
        spins = spins[np.diff(reduced(spins @ checks.T, d).indptr) == 0]
        kernel = eliminate(checks, d)
        log_repeats = eliminate(spins.T, d).log_kernel_size
        if spins.shape[0] * np.log(d) - log_repeats < kernel.log_kernel_size - 0.1:
            missing = kernel.kernel[outside_span(kernel.kernel, spins, d)]
            spins = sp.vstack([spins, missing], format="csr")
            log_repeats = eliminate(spins.T, d).log_kernel_size
        none = sp.csr_array((0, spins.shape[0]), dtype=np.int64)
        yield Network(factors, peaks.sum() - log_repeats, spins, none, layout)
    identity = sp.eye_array(factors.num_variables, dtype=np.int64, format="csr")
    yield Network(factors, peaks.sum(), identity, checks, layout, own.observables.shape[0])
