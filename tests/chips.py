"""A simulated lab that measures a chip. Nothing here is computed by sfsun."""

import itertools

import numpy as np
from scipy.linalg import block_diag, expm
from scipy.stats import ortho_group

from tests import references as ref


def chip_of_kind(kind, modes, seed=0):
    if kind == "Fourier":
        return np.fft.fft(np.eye(modes)) / modes**0.5
    if kind == "real":
        return ortho_group.rvs(modes, random_state=seed).astype(complex)
    if kind == "zeros":  # three layers of splitters, so that distant modes never meet
        matrix = np.eye(modes, dtype=complex)
        for layer in range(3):
            splitters = [ref.haar(2, 100 * seed + 20 * layer + k) for k in range((modes - layer % 2) // 2)]
            blocks = [np.eye(layer % 2), *splitters, np.eye((modes - layer % 2) % 2)]
            matrix = block_diag(*blocks) @ matrix
        return matrix
    return ref.haar(modes, seed)


def off_by(matrix, size, random):
    """Another unitary, whose entries differ by `size` in the root mean square."""
    noise = random.normal(size=matrix.shape) + 1j * random.normal(size=matrix.shape)
    return expm(1j * size * (noise + noise.conj().T) / 2) @ matrix


def drawn(chances, events, random):
    weights = np.array(list(chances.values())).clip(0)
    return dict(zip(chances, random.multinomial(events, weights / weights.sum()).tolist()))


def singles(t, events, random):
    return np.array([random.multinomial(events, column / column.sum()) for column in np.abs(t.T) ** 2]).T


def coincidences(t, inputs, visibility):
    """{clicks: chance} for one photon on each of as many detectors, from the amplitudes of explicit internal states."""
    n, overlap = len(inputs), visibility**0.5
    states = np.column_stack([np.full(n, overlap**0.5), (1 - overlap) ** 0.5 * np.eye(n)])
    orders = list(itertools.permutations(range(n)))
    products = np.array([tensor_product(states[list(order)]) for order in orders])
    chances = {}
    for outputs in itertools.combinations(range(len(t)), n):
        paths = np.array([t[outputs, np.take(inputs, order)].prod() for order in orders])
        chances[tuple(int(k in outputs) for k in range(len(t)))] = np.linalg.norm(paths @ products) ** 2
    return chances


def tensor_product(vectors):
    product = np.ones(1)
    for vector in vectors:
        product = np.outer(product, vector).ravel()
    return product


def pairs(t, visibility, events, random, which=None):
    which = itertools.combinations(range(t.shape[1]), 2) if which is None else which
    return {pair: drawn(coincidences(t, pair, visibility), events, random) for pair in which}


def dips(t, visibility, error, random):
    rows = []
    for pair in itertools.combinations(range(t.shape[1]), 2):
        near, far = coincidences(t, pair, visibility), coincidences(t, pair, 0)
        for clicks in near:
            rows.append(
                [*pair, *np.flatnonzero(clicks), 1 - near[clicks] / far[clicks] + random.normal(0, error), error]
            )
    return np.array(rows)


def aligned(found, truth):
    """The truth, or its conjugate, with the port phases that bring it nearest."""
    candidates = []
    for other in (truth, truth.conj()):
        other = other * np.exp(1j * np.angle(np.linalg.svd(found * other.conj())[2][0]))
        for _ in range(300):
            other = other * np.exp(1j * np.angle((found * other.conj()).sum(axis=1, keepdims=True)))
            other = other * np.exp(1j * np.angle((found * other.conj()).sum(axis=0, keepdims=True)))
        candidates.append(other)
    return min(candidates, key=lambda other: np.linalg.norm(other - found))


def infidelity(found, truth):
    return 1 - abs(np.vdot(found, aligned(found, truth))) / found.shape[1]
