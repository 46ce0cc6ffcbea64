"""Class weights summed over every combination of faults, sharing no code with tnqec."""

import itertools
from collections import defaultdict

import numpy as np
import stim

import tnqec
from tests.enumeration import by_class, every_vector, measured, pauli_weights

TWO_QUBIT_PAULIS = ["".join(pair) for pair in itertools.product("IXYZ", repeat=2)][1:]


def assert_weights(problem, expected, shots=40):
    syndromes, log_z = expected
    chosen = np.flatnonzero(np.isfinite(log_z).any(axis=1))
    chosen = np.random.default_rng(0).permutation(chosen)[:shots]
    result = tnqec.decode(problem, syndromes[chosen], method="exact")
    np.testing.assert_allclose(result.log_z, log_z[chosen], rtol=0, atol=1e-9)


def round_weights(code, regions, rounds, q, periodic=False):
    """Run the experiment for each history. `regions` are on qubits t·n + i, and q is (t, check)."""
    n, d, m = code.n, code.dimension, len(code.stabilizers)
    errors = every_vector(2 * n * rounds, d)
    weights = pauli_weights(errors, regions)
    errors, weights = errors[weights > 0], weights[weights > 0]
    state = errors.reshape(-1, 2, rounds, n).cumsum(axis=2).transpose(2, 0, 1, 3)
    state = state.reshape(rounds, -1, 2 * n)
    true = np.stack([measured(code.stabilizers, layer, d) for layer in state], axis=1)
    wrong = every_vector(rounds * m, d).reshape(-1, rounds, m)
    chances = np.where(wrong, np.divide(q, d - 1), np.subtract(1, q)).prod(axis=(1, 2))
    wrong, chances = wrong[chances > 0], chances[chances > 0]
    read, end = true[:, None] + wrong, true[:, None, -1:] + 0 * wrong[:, :1]
    if periodic:
        changes = np.diff(read, axis=2, prepend=read[:, :, -1:] - end)
    else:
        changes = np.diff(read, axis=2, prepend=0, append=end)
    flips = np.repeat(measured(code.logicals, state[-1], d), len(wrong), axis=0)
    weights = np.outer(weights, chances).ravel()
    return by_class(changes.reshape(len(weights), -1) % d, flips, weights, d)


def circuit_weights(lines):
    """Simulate the circuit with each outcome of each channel forced, and add the outcomes up.

    Each line has one operation.
    """
    quiet, channels, chain, unfired = [], [], [], 1.0
    for i, line in enumerate(lines):
        (instruction,) = stim.Circuit(line)
        name, rates = instruction.name, instruction.gate_args_copy()
        targets = line.partition(")")[2]
        if not rates or name == "OBSERVABLE_INCLUDE":
            quiet.append(line)
        elif name in ("E", "ELSE_CORRELATED_ERROR"):
            if name == "E" or not chain:
                chain, unfired = [], 1.0
                channels.append(chain)
            chain.append((unfired * rates[0], i, f"E(1) {targets}"))
            unfired *= 1 - rates[0]
            quiet.append("")
        elif name.startswith("M"):
            quiet.append(f"{name} {targets}")
            channels.append([(rates[0], i, f"{name}(1) {targets}")])
        else:
            herald = "MPAD(1) 0\n" * name.startswith("HERALDED")
            quiet.append("MPAD 0" if herald else "")
            outcomes = _outcomes(name, rates)
            channels.append([(p, i, herald + _forced(word, targets)) for word, p in outcomes])
    reference = stim.Circuit("\n".join(quiet))
    weights = {0: 1.0}
    for channel in channels:
        outcomes = [(p, _flips([*quiet[:i], line, *quiet[i + 1 :]])) for p, i, line in channel]
        outcomes.append((round(1 - sum(p for p, _ in outcomes), 15), 0))
        weights, before = defaultdict(float), weights
        for (state, weight), (p, flips) in itertools.product(before.items(), outcomes):
            weights[state ^ flips] += weight * p
    detectors = reference.num_detectors
    bits = np.array(list(weights))[:, None] >> np.arange(detectors + reference.num_observables) & 1
    return by_class(bits[:, :detectors], bits[:, detectors:], np.array(list(weights.values())), 2)


def _outcomes(name, rates):
    words = "IXYZ" if name.startswith("HERALDED") else TWO_QUBIT_PAULIS if "2" in name else "XYZ"
    if name.endswith("_ERROR"):
        words = name[0]
    return zip(
        words, rates if len(rates) > 1 else [rates[0] / len(words)] * len(words), strict=True
    )


def _forced(word, targets):
    return "E(1) " + " ".join(p + q for p, q in zip(word, targets.split(), strict=True) if p != "I")


def _flips(lines):
    sampler = stim.Circuit("\n".join(lines)).compile_detector_sampler()
    return sum(1 << int(i) for i in np.flatnonzero(sampler.sample(1, append_observables=True)))
