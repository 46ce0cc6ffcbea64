"""Draw mapping.png, beside this script: a code, its Hamiltonian and its network."""

from pathlib import Path

import matplotlib.pyplot as plt

import tnqec

code = tnqec.codes.planar(4)
error = "".join("X" if qubit in (8, 12, 21) else "I" for qubit in range(code.n))
hamiltonian = tnqec.Problem(code, tnqec.noise.bit_flip(0.1)).hamiltonian(error)

figure, axes = plt.subplots(1, 3, figsize=(10, 4.2), sharex=True, sharey=True, layout="constrained")
tnqec.plot.code(code, error, ax=axes[0]).set_title("1. A code and an error $E$")
tnqec.plot.hamiltonian(hamiltonian, ax=axes[1]).set_title("2. The Hamiltonian $H_E$")
tnqec.plot.network(hamiltonian, ax=axes[2]).set_title(r"3. The network for $\sum e^{-H_E}$")
figure.savefig(Path(__file__).with_name("mapping.png"), dpi=110)
