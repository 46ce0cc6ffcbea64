"""Seeded circuits that use every kind of gate and channel, one operation to a line."""

import stim

GATES = [
    gate
    for _, gate in sorted(stim.gate_data().items())
    if gate.is_unitary and not gate.takes_pauli_targets
]


def random_circuit(rng):
    """Bell pairs with noisy gates on qubits 0 to 2, undone again, then a Bell measurement."""
    lines = [line for q in range(3) for line in (f"H {q}", f"CX {q} {q + 3}")]
    undo = []
    for _ in range(6):
        gate, qubits = GATES[rng.integers(len(GATES))], rng.permutation(3)
        targets = " ".join(map(str, qubits[: 1 + gate.is_two_qubit_gate]))
        forward, backward = f"{gate.name} {targets}", f"{gate.inverse.name} {targets}"
        if rng.random() < 0.2:
            product = _product(rng, "*")
            forward, backward = f"SPP {product}", f"SPP_DAG {product}"
        lines += [forward, *_noise(rng)]
        undo.insert(0, backward)
    lines += undo
    # Measure qubit 0's pair through an ancilla, and feed the outcome back.
    basis = rng.choice(["X", "Y", "Z"])
    turn = {"X": "H", "Y": "H_YZ", "Z": "I"}[basis]
    feedback = ["CX rec[-1] 1", "CY rec[-1] 2", "CZ 1 rec[-1]", "XCZ 2 rec[-1]", "YCZ 1 rec[-1]"]
    lines += [f"R{basis} 6", f"{turn} 6", "CX 0 6", "DEPOLARIZE2(0.1) 0 6", "CX 3 6", f"{turn} 6"]
    lines += [f"M{rng.choice(['', 'R'])}{basis}(0.07) !6", "DETECTOR rec[-1]"]
    lines += [str(rng.choice(feedback)), "CX sweep[0] 1", f"M{basis} 6", "DETECTOR rec[-1]"]
    lines += ["MXX(0.05) 0 3", "DETECTOR rec[-1]", "MYY 0 3", "DETECTOR rec[-1] rec[-2]"]
    lines += ["MPP(0.6) X1*X4", "MZZ[tagged](0.02) 1 4", "MPAD(0.1) 1", "DETECTOR rec[-1] rec[-2]"]
    lines += ["DETECTOR rec[-3]", "OBSERVABLE_INCLUDE(0) X2 X5", "OBSERVABLE_INCLUDE(1) Z2 Z5"]
    return [*lines, "MX 2", "MZ 2", "OBSERVABLE_INCLUDE(1) rec[-4]"]


def _noise(rng):
    def rates(count):
        weights = rng.random(count) * (rng.random(count) < 0.7) / count
        return ",".join(map(repr, weights.tolist()))

    a, b, _ = rng.permutation(3)
    p = rng.choice([0, 0.01, 0.3, 0.5, 0.8, 0.97, 1])
    links = [f"ELSE_CORRELATED_ERROR({rng.random()}) {_product(rng, ' ')}" for _ in range(3)]
    choices = [
        [f"{rng.choice(list('XYZ'))}_ERROR({p}) {a}"],
        [f"DEPOLARIZE1[tagged]({p}) {a}"],
        [f"DEPOLARIZE2({p}) {a} {b}"],
        [f"PAULI_CHANNEL_1({rates(3)}) {a}", f"PAULI_CHANNEL_1({rates(3)}) {a}"],
        [f"PAULI_CHANNEL_2({rates(15)}) {a} {b}"],
        [f"E({p}) {_product(rng, ' ')}", *links[: rng.integers(4)]],
        links[:1],
        [f"HERALDED_ERASE({p}) {a}", "DETECTOR rec[-1]"],
        [f"HERALDED_PAULI_CHANNEL_1({rates(4)}) {a}", rng.choice(["DETECTOR rec[-1]", "TICK"])],
        [],
    ]
    return choices[rng.integers(len(choices))]


def _product(rng, joint):
    qubits = rng.permutation(3)[: rng.integers(1, 4)]
    return joint.join(f"{rng.choice(list('XYZ'))}{q}" for q in qubits)
