"""Can a tritter tell three photons apart when every pairwise visibility stays the same?

It can: the phase of S01 S12 S20 moves probability between the sectors.
"""

import matplotlib.pyplot as plt
import numpy as np

import sfsun

tritter = np.exp(2j * np.pi * np.outer(range(3), range(3)) / 3) / np.sqrt(3)


def photons(phase):
    turned = np.exp(1j * phase)
    return sfsun.Photons((1, 1, 1), gram=np.array([[2, turned, 1], [turned.conjugate(), 2, 1], [1, 1, 2]]) / 2)


scan = sfsun.Experiment(tritter, photons(0)).scan(np.linspace(0, 2 * np.pi, 61), photons=photons)
coincidence = scan.probabilities[:, scan.outcomes.tolist().index([1, 1, 1])]
print(f"P(1,1,1) runs from {coincidence.min():.4f} to {coincidence.max():.4f}")

figure, axes = plt.subplots(1, 2, figsize=(13, 3.8), layout="constrained")
for ax, outcome in zip(axes, [(1, 1, 1), (2, 1, 0)]):
    sfsun.plots.scan(scan, outcome, xlabel="triad phase (rad)", ax=ax)
figure.savefig("triad_phase.png", dpi=120)
