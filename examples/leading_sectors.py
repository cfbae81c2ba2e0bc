"""How do 20 photons from a good source spread over their leading sectors, and how much does each add to one outcome?

They are far from identical as a whole: a third of their weight lies outside the symmetric sector. Yet four of their
627 sectors hold nearly all of it.
"""

import numpy as np
from matplotlib import pyplot
from scipy.stats import unitary_group

import sfsun

N = 20
random = np.random.default_rng(1)

# Each photon is in a common state, but for a small part of its own: pairs have visibilities near 0.96.
states = 0.023 * (random.normal(size=(N, N)) + 1j * random.normal(size=(N, N)))
states[:, 0] = 1
photons = sfsun.Photons([1] * N + [0] * N, states=states)
visibility = np.mean(np.abs(photons.gram[np.triu_indices(N, 1)]) ** 2)

experiment = sfsun.Experiment(unitary_group.rvs(2 * N, random_state=random), photons)
weights = photons.sector_weights(depth=2)
outcome = experiment.sectors([1, 0] * N, depth=2)  # a photon in every other output
print(weights, outcome, sep="\n\n")

names = ["λ = (" + ",".join(map(str, parts)) + ")" for parts in weights]
figure, (left, right) = pyplot.subplots(1, 2, sharey=True, figsize=(9, 3.4), layout="constrained")
left.bar_label(left.barh(names, list(weights.values()), color="#0072B2"), fmt="%.2g", padding=3)
left.bar_label(left.barh("all deeper ones", weights.left_out, color="#999999"), fmt="%.2g", padding=3)
left.set(xlabel="share of the photons' weight", ylabel="symmetry sector")
right.bar_label(right.barh(names, list(outcome.values()), color="#E69F00"), fmt="%.2g", padding=3)
right.text(0, "all deeper ones", " not computed", color="#666666", verticalalignment="center")
right.set(xlabel="probability added to |1,0,1,0,…⟩")
for ax in (left, right):
    ax.margins(x=0.2)
    ax.spines[["top", "right"]].set_visible(False)
left.invert_yaxis()
figure.suptitle(f"{N} photons of mean visibility {visibility:.2f}, in a random circuit of {2 * N} modes")
figure.savefig("leading_sectors.png", dpi=120)
