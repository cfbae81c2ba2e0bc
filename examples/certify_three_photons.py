"""How often do three photons behave as perfectly identical, if nothing is known of their internal states?

A lab records only three-fold coincidences of click detectors, and does not know its loss. Six outputs fix every
sector's weight. Four do not, and the certificate says how far that leaves them open.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import unitary_group

import sfsun

# What the lab does not know: one photon is mixed, and another is turned a little.
states = [[1, 0], [np.cos(0.25), 1j * np.sin(0.25)], np.diag([0.9, 0.1])]
true_weight = sfsun.Photons((1, 1, 1), states=states).sector_weights()[3,]
print(f"The true weight of (3) is {true_weight:.4f}.")

figure, axes = plt.subplots(2, 1, figsize=(7, 5.5), layout="constrained")
held = []
for modes, ax in zip((6, 4), axes):
    circuit, inputs = unitary_group.rvs(modes, random_state=0), [1, 1, 1] + [0] * (modes - 3)
    source = sfsun.Photons(inputs, states=states, brightness=0.4)
    lab = sfsun.Experiment(circuit, source, efficiency=0.7, threshold=True, postselect=3).distribution()
    counts = dict(zip(lab, np.random.default_rng(1).multinomial(200_000, lab.probabilities)))

    claim = sfsun.certify(sfsun.Experiment(circuit, sfsun.Photons(inputs), threshold=True), counts)
    print(f"\nWith {modes} outputs:\n{claim}")
    low, high = claim.intervals[3,]
    held.append(low <= true_weight <= high)
    sfsun.plots.certificate(claim, ax=ax)
    ax.set_title(f"{modes} outputs, {claim.shots:,} coincidences")

print(f"\nBoth intervals hold the true weight: {all(held)}")
figure.savefig("certify_three_photons.png", dpi=120)
