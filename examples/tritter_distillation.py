"""How much does a tritter distil a photon?

Three photons enter, each with an error: the chance that it is not in their common state. Given one photon in each of
two outputs, the third has about a third of that error, as long as the error is small.
"""

import matplotlib.pyplot as plt
import numpy as np

import sfsun

tritter = np.exp(2j * np.pi * np.outer(range(3), range(3)) / 3) / np.sqrt(3)


def error_left(error, g2=0):
    photons = sfsun.Photons((1, 1, 1), overlap=1 - error, brightness=0.4, g2=g2)
    state = sfsun.Experiment(tritter, photons, efficiency=0.5, herald={1: 1, 2: 1}).output_state()
    return 1 - state.internal(0)[0, 0].real  # axis 0 is the common state


print(f"An error of 0.1 falls to {error_left(0.1):.4f}, and with g2 = 0.02 to {error_left(0.1, 0.02):.4f}")

figure, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
errors = np.linspace(0, 0.5, 21)
for g2 in 0, 0.02:
    ax.plot(errors, [error_left(error, g2) for error in errors], label=f"g₂ = {g2}")
ax.plot(errors, errors, "k--", label="no gain")
ax.plot(errors, errors / 3, "k:", label="a third")
ax.set(xlabel="error of each photon", ylabel="error of the photon that is left", title="Distillation in a tritter")
ax.legend()
figure.savefig("tritter_distillation.png", dpi=120)
