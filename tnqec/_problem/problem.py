"""The Problem class."""

import os
import warnings
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
import stim

from tnqec._algebra.arrays import Digits, Indices, as_count, as_digits, as_matrix
from tnqec._algebra.elimination import eliminate
from tnqec._algebra.symplectic import outside_span
from tnqec._io.stim_files import read_stim_file
from tnqec._problem.definition import Definition, from_code, from_error_model, independent_bits
from tnqec._problem.sampling import Sampler
from tnqec._spins.hamiltonian import Hamiltonian
from tnqec._spins.mapping import nishimori_hamiltonian
from tnqec.codes import Code
from tnqec.codes._operators import as_operators
from tnqec.noise import Noise
from tnqec.noise._noise import as_rates, one_each


class Problem:
    """A decoding problem: variables x over Z_d, checks H, observables L and factors φ.

    The weight of class l under syndrome s is Z(s, l) = Σ Π φ(x), over the x with Hx = s and
    Lx = l. For a code, x is the Pauli error [x | z]. A Problem is immutable and picklable.

    >>> import tnqec
    >>> Problem(tnqec.codes.steane(), tnqec.noise.depolarizing(0.1))
    <Problem: 14 variables, 6 checks, 2 observables>
    """

    def __init__(self, code: Code, noise: Noise) -> None:
        _require(code, Code, "code", "a tnqec.Code, such as tnqec.codes.rotated_surface(5)")
        _require(noise, Noise, "noise", "a noise model, such as tnqec.noise.depolarizing(0.1)")
        self._definition = from_code(code, noise)

    @classmethod
    def from_dem(cls, dem: stim.DetectorErrorModel) -> "Problem":
        """One variable for each distinct effect among the model's errors. See `lines`."""
        _require(dem, stim.DetectorErrorModel, "dem", "a stim.DetectorErrorModel")
        return cls._of(from_error_model(dem))

    @classmethod
    def from_circuit(cls, circuit: stim.Circuit) -> "Problem":
        """The problem of the circuit's detector error model. It warns if that is approximate."""
        _require(circuit, stim.Circuit, "circuit", "a stim.Circuit")
        try:
            dem = circuit.detector_error_model()
        except ValueError:
            dem = circuit.detector_error_model(approximate_disjoint_errors=True)
            warnings.warn(
                "The circuit has channels whose outcomes exclude each other, and its error model "
                "treats them as independent. Probabilities are approximate, at second order.",
                stacklevel=2,
            )
        return cls.from_dem(dem)

    @classmethod
    def from_check_matrix(cls, checks: Any, observables: Any, priors: Any) -> "Problem":
        """Independent binary errors, one for each column of the dense or sparse matrices.

        `priors` is one probability, or one per column. Equal columns stay separate variables.
        """
        h = as_matrix(checks, 2, "checks")
        flips = as_matrix([] if observables is None else observables, 2, "observables")
        if h.shape == (0, 0):
            h = flips[:0]
        if flips.shape == (0, 0):
            flips = h[:0]
        if h.shape[1] != flips.shape[1]:
            raise ValueError(
                f"checks has {h.shape[1]} columns and observables has {flips.shape[1]}. "
                "Both need one column per error."
            )
        p = one_each(as_rates(priors, "priors"), h.shape[1], "priors", "column")
        return cls._of(Definition(h, flips, independent_bits(np.stack([1 - p, p], axis=1))))

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> "Problem":
        """Read a `.dem` or `.stim` file."""
        source = read_stim_file(path)
        return (
            cls.from_circuit(source) if isinstance(source, stim.Circuit) else cls.from_dem(source)
        )

    @property
    def dimension(self) -> int:
        return self._definition.dimension

    @property
    def num_variables(self) -> int:
        return self._definition.factors.num_variables

    @property
    def num_checks(self) -> int:
        return int(self._definition.checks.shape[0])

    @property
    def num_observables(self) -> int:
        return int(self._definition.observables.shape[0])

    @property
    def checks(self) -> sp.csr_array:
        """A copy of H. The syndrome of an error x is `checks @ x % dimension`."""
        return self._definition.checks.copy()

    @property
    def observables(self) -> sp.csr_array:
        """A copy of L. The class of an error x is `observables @ x % dimension`."""
        return self._definition.observables.copy()

    @property
    def lines(self) -> tuple[tuple[int, ...], ...] | None:
        """For each variable of a stim model, the errors of `dem.flattened()` merged into it.

        They are numbered from 0, counting `error` lines only. Other problems have None.
        """
        return self._definition.lines

    def sample(self, shots: int, *, seed: Any = None) -> tuple[Digits, Digits]:
        """Draw errors, and return their syndromes and their observables' flips.

        Sampling is exact unless overlapping factors form a wide graph. Then it uses a Markov
        chain, and warns. `seed` is anything that `numpy.random.default_rng` takes.
        """
        shots, rng = as_count(shots, "shots"), np.random.default_rng(seed)
        checks, observables = self._definition.checks, self._definition.observables
        syndromes, flips = self._sampler.sample(shots, rng, checks, observables)
        return syndromes, flips

    def hamiltonian(self, error: Any = None) -> Hamiltonian:
        """The spin model H_E of the error's class, scaled so that β = 1 is the Nishimori point.

        `error` is an operator or a vector over the variables, and by default no error. Spins are
        the stabilizers and then the gauge generators, less those that zeros freeze, plus whatever
        else it takes to reach every error of the class.
        """
        definition = self._definition
        return nishimori_hamiltonian(
            definition.factors, self._generators, self._as_error(error), definition.layout
        )

    def tensor_network(self, error: Any = None) -> Any:
        """The quimb network that contracts to the partition function of `hamiltonian(error)`."""
        return self.hamiltonian(error).tensor_network()

    def __repr__(self) -> str:
        qudits = f" over Z_{self.dimension}" if self.dimension > 2 else ""
        return (
            f"<Problem: {self.num_variables} variables{qudits}, {self.num_checks} checks, "
            f"{self.num_observables} observables>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {"_definition": self._definition}

    @classmethod
    def _of(cls, definition: Definition) -> "Problem":
        problem = cls.__new__(cls)
        problem._definition = definition
        return problem

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(self._definition.factors)

    @cached_property
    def _generators(self) -> sp.csr_array:
        definition, d = self._definition, self.dimension
        kernel = eliminate(sp.vstack([definition.checks, definition.observables]), d).kernel
        local = definition.generators
        if local is None:
            return kernel
        return sp.vstack([local, kernel[outside_span(kernel, local, d)]], format="csr")

    def _as_error(self, error: Any) -> Indices:
        vector = np.zeros(self.num_variables, np.int64)
        if error is None:
            return vector
        n = self._definition.qubits
        if n and isinstance(error, str | stim.PauliString):
            error = as_operators(error, self.dimension, "error").toarray()[0]
        given = as_digits(error, self.dimension, "error")
        if given.shape != vector.shape and not (n and given.shape == (2 * n,)):
            operator = f"an operator on {n} qubits, or " if n else ""
            raise ValueError(
                f"error has shape {given.shape}. It must be {operator}a vector with an entry for "
                f"each of the {len(vector)} variables."
            )
        vector[: len(given)] = given
        return vector


def _require(value: object, kind: type, name: str, wanted: str) -> None:
    if not isinstance(value, kind):
        remedy = " For a file, use Problem.from_file." * isinstance(value, str | os.PathLike)
        raise TypeError(f"{name} must be {wanted}, but is a {type(value).__name__}.{remedy}")
