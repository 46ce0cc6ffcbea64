"""stim's own error models of a circuit, and when they are exact."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

import numpy as np
import stim

from tnqec._circuits.channels import CHAINED, HERALDED, is_product, table_of

_FULLY_MIXING = {"DEPOLARIZE1": 3 / 4, "DEPOLARIZE2": 15 / 16}


def analysed(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    """`circuit.detector_error_model()`, with errors that say what to do."""
    try:
        return circuit.detector_error_model()
    except (ValueError, IndexError) as error:
        raise ValueError(_explain(str(error))) from None


def is_ordinary(circuit: stim.Circuit) -> bool:
    """Whether stim's model of the circuit is exact."""
    return all(map(is_independent, _written(circuit)))


def is_independent(instruction: stim.CircuitInstruction) -> bool:
    """Whether stim turns the instruction's noise, if any, into independent errors exactly."""
    name = instruction.name
    if name in _FULLY_MIXING:
        return bool(instruction.gate_args_copy()[0] <= _FULLY_MIXING[name])
    if name == "PAULI_CHANNEL_1":
        return _splits(tuple(instruction.gate_args_copy()))
    return name not in ("PAULI_CHANNEL_2", "ELSE_CORRELATED_ERROR", *HERALDED)


def matching_model(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    """The model with stim's suggested decompositions. It approximates what it has to."""
    if not is_ordinary(circuit):
        circuit = _approximable(circuit)
    with suppress(ValueError):  # stim cannot decompose a channel that flips too many detectors.
        return circuit.detector_error_model(
            decompose_errors=True,
            ignore_decomposition_failures=True,
            approximate_disjoint_errors=True,
        )
    return circuit.detector_error_model(approximate_disjoint_errors=True)


def _written(circuit: stim.Circuit) -> Iterator[stim.CircuitInstruction]:
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            yield from _written(item.body_copy())
        else:
            yield item


@lru_cache(maxsize=4096)
def _splits(rates: tuple[float, ...]) -> bool:
    """stim solves for independent X, Y and Z to an absolute tolerance, so check its answer."""
    channel = stim.CircuitInstruction("PAULI_CHANNEL_1", [0], rates)
    bell = stim.Circuit("H 0\nCX 0 1")
    bell.append(channel)
    bell += stim.Circuit("MXX 0 1\nDETECTOR rec[-1]\nMZZ 0 1\nDETECTOR rec[-1]")
    found = np.zeros(4)
    try:
        for error in bell.detector_error_model():
            if error.type == "error":
                found[sum(1 << t.val for t in error.targets_copy())] = error.args_copy()[0]
    except ValueError:
        return False
    return is_product(table_of(channel).ravel(), found, 1e-11)


def _approximable(circuit: stim.Circuit) -> stim.Circuit:
    """Rewrite the channels that stim refuses even to approximate."""
    rewritten, unfired = stim.Circuit(), 1.0
    for instruction in circuit.flattened():
        name = instruction.name
        if name in CHAINED:
            (p,) = instruction.gate_args_copy()
            unfired = 1.0 if name == "E" else unfired
            rewritten.append("E", instruction.targets_copy(), unfired * p)
            unfired *= 1 - p
        elif name in _FULLY_MIXING and not is_independent(instruction):
            outcomes = 4 ** int(name[-1]) - 1
            rates = [instruction.gate_args_copy()[0] / outcomes] * outcomes
            rewritten.append(f"PAULI_CHANNEL_{name[-1]}", instruction.targets_copy(), rates)
        else:
            rewritten.append(instruction)
    return rewritten


def _explain(message: str) -> str:
    cause = " ".join(message.split("\n\n")[0].split()).rstrip(".")
    if "non-deterministic" not in cause:
        return f"stim cannot follow errors through this circuit: {cause}. Correct that instruction."
    listed = message.partition("detectors/observables:")[2].split("\n\n")[0]
    found = re.findall(r"^\s*([DL]\d+)", listed, re.MULTILINE)
    names = [("detector " if name[0] == "D" else "observable ") + name for name in found]
    subject = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if names[5:] else "")
    return (
        f"The circuit has a non-deterministic {subject or 'detector or observable'}: the value is "
        "random even without noise, so it says nothing about errors. Check the rec[] targets, and "
        "the basis of the resets and measurements. circuit.diagram('detslice-with-ops-svg') "
        "draws where it anticommutes."
    )
