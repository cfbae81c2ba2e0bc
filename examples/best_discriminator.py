"""Which circuit best tells three photons in the sector (2,1) from three in the sector (3)? Follow the gradient.

With p and q the outcome distributions of the two sectors, Σ p q / (p + q) is the probability of a wrong answer for
someone who sees one outcome, and guesses each sector as often as that outcome makes it likely. It is ½ for a circuit
that cannot tell them apart, and 0 if no outcome belongs to both.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import unitary_group

import sfsun

photons = sfsun.Photons((1, 1, 1), overlap=0.5)
f = sfsun.Experiment(np.eye(3), photons).probability_function(by_sector=True)
weights = np.array([photons.sector_weights()[parts] for parts in f.sectors])[:, None]  # no circuit changes them


def distributions(U):
    """p and q, for each circuit of a stack."""
    symmetric, mixed, _ = (f(U) / weights).swapaxes(0, 1)
    return symmetric, mixed


circuits, errors = unitary_group.rvs(3, size=20, random_state=1), []
first = distributions(circuits)
for _ in range(80):
    p, q = distributions(circuits)
    errors.append((p * q / (p + q)).sum(axis=1))
    # The chain rule: the derivatives of the error by the probabilities are the weights of the gradient.
    by_probability = np.stack([q**2, p**2, 0 * p], axis=1) / ((p + q) ** 2)[:, None] / weights
    gradient = f.gradient(circuits, by_probability)
    # Only its part along the unitary matrices counts. After the step, take the nearest of those.
    along = (gradient - circuits @ gradient.conj().swapaxes(1, 2) @ circuits) / 2
    left, _, right = np.linalg.svd(circuits - 0.1 * along)
    circuits = left @ right

best = errors[-1].argmin()
print(f"The error falls from {errors[0][best]:.2f} to {errors[-1][best]:.0e}.")
print(f"{(errors[-1] < 1e-6).sum()} of {len(circuits)} starts get below 1e-6; the others end in local minima.")
print("The best circuit has |U|² =")
print((np.abs(circuits[best]) ** 2).round(4))
print("It is the tritter:", np.allclose(np.abs(circuits[best]) ** 2, 1 / 3, atol=1e-4))

figure, axes = plt.subplot_mosaic([["errors", "first"], ["errors", "last"]], figsize=(10, 4.5), layout="constrained")
axes["errors"].semilogy(np.maximum(errors, 1e-12), color="0.7", linewidth=0.8)
axes["errors"].semilogy(np.maximum(errors, 1e-12)[:, best], color="black", label="The search on the right")
axes["errors"].set(xlabel="Step", ylabel="Probability of a wrong answer", title="20 searches from random circuits")
axes["errors"].legend(loc="center right")
kets, places = [f"|{','.join(map(str, outcome))}⟩" for outcome in f.outcomes], np.arange(len(f.outcomes))
for name, title, (p, q) in (("first", "At the start", first), ("last", "At the end", distributions(circuits))):
    axes[name].bar(places - 0.2, p[best], 0.4, label="λ = (3)")
    axes[name].bar(places + 0.2, q[best], 0.4, label="λ = (2,1)")
    axes[name].set(title=title, ylabel="Probability", ylim=(0, 0.36))
    axes[name].set_xticks(places, kets, fontsize=8)
axes["last"].legend(loc="upper right", ncols=2, fontsize=8)
figure.savefig("best_discriminator.png", dpi=120)
