"""Experiments and data for the tests of verdicts."""

import numpy as np
from scipy.stats import unitary_group

from sfsun import Photons


def haar(modes, seed=1):
    return unitary_group.rvs(modes, random_state=seed)


def first(photons, modes, **keywords):
    """One photon in each of the first inputs."""
    return Photons([1] * photons + [0] * (modes - photons), **keywords)


def counted(experiment, shots, seed=0, keep=lambda outcome: True):
    """Counts drawn from the listed distribution, so that they owe nothing to the sampler."""
    chances = {outcome: chance for outcome, chance in experiment.distribution().items() if keep(outcome)}
    values = np.array(list(chances.values()))
    counts = np.random.default_rng(seed).multinomial(shots, values / values.sum())
    return {outcome: count for outcome, count in zip(chances, counts.tolist()) if count}


def classical_particles(matrix, photons, shots, seed=0):
    """Each walks by itself, from one of the first inputs."""
    random = np.random.default_rng(seed)
    return sum(random.multinomial(1, np.abs(matrix[:, k]) ** 2, shots) for k in range(photons))


def uniform_noise(photons, modes, shots, seed=0):
    """Every pattern of so many clicks is as likely."""
    return np.random.default_rng(seed).permuted(np.tile([1] * photons + [0] * (modes - photons), (shots, 1)), axis=1)
