"""How good is a programmable interferometer, whatever it is set to?

Bosonic randomized benchmarking (Arienzo, Grinko, Kliesch and Heinrich, arXiv:2408.11111) sends photons through
sequences of random settings. Each outcome is weighted by a filter: the probability that one part of the input state,
by irrep, would give it in a perfect device. The mean of that falls exponentially with the length of the sequence.

Here four photons in four modes meet an uneven loss and a phase error after each setting. The trivial irrep sees only
the loss, and the others see the phases too.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import curve_fit
from scipy.stats import unitary_group

import sfsun

OCCUPATIONS, LENGTHS, SEQUENCES, SHOTS = (3, 1, 0, 0), np.array([1, 2, 3, 5, 7, 10]), 120, 200
noise = np.sqrt([1, 0.99, 0.98, 0.93]) * np.exp([0, 0.15j, -0.1j, 0.25j])  # an amplitude for each mode
random = np.random.default_rng(1)

irrep = sfsun.Irrep(partition=(4,), n=4)
place = {state.occupations: k for k, state in enumerate(irrep.states)}
parts = irrep.operator_components(np.eye(irrep.dim)[place[OCCUPATIONS]])  # the input is diagonal, and so are they
chosen = [sfsun.Irrep(partition=(k, -k), n=4) for k in (0, 1, 2)]


def one_sequence(length):
    """The mean of each chosen filter over the shots. One that has lost a photon counts as 0."""
    ideal = real = np.eye(4)
    for U in unitary_group.rvs(4, size=length, random_state=random).reshape(-1, 4, 4):
        ideal, real = U @ ideal, noise[:, None] * U @ real
    shots = sfsun.Experiment(real, sfsun.Photons(OCCUPATIONS)).sample(SHOTS, seed=random)
    seen = [place[shot] for shot in map(tuple, shots.tolist()) if shot in place]
    transitions = np.abs(sfsun.d_matrix(irrep, ideal)[seen]) ** 2
    return [(transitions @ parts[part]).sum() / SHOTS for part in chosen]


def true_decay(part):
    """The mean factor by which the noise shrinks an operator of this irrep. It is found by another way, by coupling."""
    shares = (sfsun.clebsch_gordan(irrep, irrep.dual, part)[0] ** 2).sum(axis=2) / part.dim
    kets, bras = (
        [np.prod(noise ** np.abs(state.occupations)) for state in each.states] for each in (irrep, irrep.dual)
    )
    return (kets @ shares @ np.conj(bras)).real


signals = np.array([[one_sequence(length) for _ in range(SEQUENCES)] for length in LENGTHS])
means, errors = signals.mean(axis=1), signals.std(axis=1, ddof=1) / np.sqrt(SEQUENCES)

figure, ax = plt.subplots(layout="constrained")
for part, mean, error in zip(chosen, means.T, errors.T):
    (size, decay), covariance = curve_fit(
        lambda length, size, decay: size * decay**length, LENGTHS, mean, (mean[0], 0.8), error, absolute_sigma=True
    )
    spread, truth = np.sqrt(covariance[1, 1]), true_decay(part)
    text = f"{part.partition}: decay {decay:.4f} ± {spread:.4f}, true {truth:.4f}"
    print(f"{text}. Within three standard errors: {abs(decay - truth) < 3 * spread}")
    points = ax.errorbar(LENGTHS, mean, error, fmt="o", label=text)
    ax.plot(LENGTHS, size * decay**LENGTHS, color=points[0].get_color())
ax.set(xlabel="settings in a sequence", ylabel="filtered signal", yscale="log")
figure.legend(title="irrep of the filter", loc="outside lower center")
figure.savefig("randomized_benchmarking.png", dpi=120)
