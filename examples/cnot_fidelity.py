"""How good must the emitters be for a heralded CNOT to make a Bell state?

The gate is that of Knill, Laflamme and Milburn, with two more photons and four click detectors. A percent of g2 costs
more fidelity than a percent of visibility: after a loss, a second photon stands in for the first.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import block_diag

import sfsun

root, hadamard = np.sqrt(2), np.array([[1, 1], [1, -1]]) / np.sqrt(2)
a, b, c = 2**-0.25, np.sqrt(3 / root - 2), 1 / 2 - 1 / root
sign_shift = np.array([[1 - root, a, b], [a, 1 / 2, c], [b, c, root - 1 / 2]])  # on a mode and its two ancillas


def on(gate, *modes):
    matrix = np.eye(8)
    matrix[np.ix_(modes, modes)] = gate
    return matrix


control, target = (0, 1), (2, 3)
basis_change = on(hadamard, 1, 3) @ on(hadamard, *target)
cnot = basis_change.T @ on(block_diag(sign_shift, sign_shift), 1, 4, 5, 3, 6, 7) @ basis_change
circuit, bell = cnot @ on(hadamard, *control), np.array([1, 0, 0, 1]) / root


def fidelity(visibility, g2):
    photons = sfsun.Photons((1, 0) * 4, visibility=visibility, brightness=0.4, g2=g2)
    gate = sfsun.Experiment(circuit, photons, efficiency=0.5, threshold=True, herald={4: 1, 5: 0, 6: 1, 7: 0})
    return (bell @ gate.output_state().qubits([control, target]) @ bell).real


print(f"Fidelity: ideal {fidelity(1, 0):.4f}, visibility 0.99 {fidelity(0.99, 0):.4f}, g2 0.01 {fidelity(1, 0.01):.4f}")

figure, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
visibilities = np.linspace(0.85, 1, 7)
for g2 in 0, 0.01, 0.03:
    ax.plot(visibilities, [fidelity(visibility, g2) for visibility in visibilities], label=f"g₂ = {g2}")
ax.set(xlabel="visibility", ylabel="fidelity with the Bell state", title="Heralded CNOT, given a photon in each qubit")
ax.legend()
figure.savefig("cnot_fidelity.png", dpi=120)
