"""A Hamiltonian's partition function as a quimb tensor network.

    spin      factor      spin
     δ ─────── e^(−h) ─────── δ

Each index joins exactly two tensors, so that every quimb method applies. A spin in many factors
and a factor on many spins become chains of small tensors.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from tnqec._algebra.arrays import Floats
from tnqec._spins.interactions import Interaction

MAX_ENTRIES = 4096


def quimb_network(interactions: Iterable[Interaction], num_spins: int, d: int) -> Any:
    import quimb.tensor as qtn  # It takes seconds to load.

    tensors = []
    legs: list[list[str]] = [[] for _ in range(num_spins)]

    def add(data: Floats, indices: list[str], kind: str, number: int) -> None:
        tensors.append(qtn.Tensor(np.asarray(data), indices, tags=[kind, f"{kind}{number}"]))

    for j, interaction in enumerate(interactions):
        indices = [f"s{spin}f{j}" for spin in interaction.spins]
        for spin, index in zip(interaction.spins, indices, strict=True):
            legs[spin].append(index)
        entries = interaction.log_table.size
        if interaction.size <= max(MAX_ENTRIES, d * entries**2):
            add(_weights(interaction.on_spins()), indices, "FACTOR", j)
            continue
        # The bond of the chain carries the table entry that the spins so far select.
        add(np.eye(entries)[0], [f"f{j}b0"], "FACTOR", j)
        for i, (index, column) in enumerate(zip(indices, interaction.matrix.T, strict=True)):
            step = np.eye(entries)[interaction.shifts(column)]
            add(step, [f"f{j}b{i}", index, f"f{j}b{i + 1}"], "FACTOR", j)
        add(_weights(interaction.log_table.ravel()), [f"f{j}b{len(indices)}"], "FACTOR", j)

    for spin, indices in enumerate(legs):
        most = 4 if len(indices) <= 4 and d**4 <= MAX_ENTRIES else 3
        while len(indices) > most:
            link = f"s{spin}b{len(indices)}"
            add(_delta(most, d), [*indices[: most - 1], link], "SPIN", spin)
            indices = [link, *indices[most - 1 :]]
        add(_delta(len(indices), d), indices, "SPIN", spin)
    return qtn.TensorNetwork(tensors or [qtn.Tensor(np.ones(()))])


def _weights(log_weights: Floats) -> Floats:
    if log_weights.max() > np.log(np.finfo(np.float64).max):
        raise ValueError(
            f"A Boltzmann weight of exp({log_weights.max():g}) overflows a tensor. "
            "Use log_partition, which works in logarithms."
        )
    return np.exp(log_weights)


def _delta(legs: int, d: int) -> Floats:
    tensor = np.zeros((d,) * legs)
    for value in range(d):
        tensor[(value,) * legs] += 1
    return tensor
