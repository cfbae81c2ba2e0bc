"""Slow, plain calculations that share no code with sfsun."""

import itertools
import math
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy.stats import chisquare, unitary_group

ROOT = Path(__file__).parent.parent
TRITTER = np.exp(2j * np.pi * np.outer(range(3), range(3)) / 3) / np.sqrt(3)
SPLITTER = np.array([[1, 1j], [1j, 1]]) / np.sqrt(2)


def haar(n, seed=0):
    return unitary_group.rvs(n, random_state=seed) if n > 1 else np.array([[np.exp(0.7j)]])


def gaussian(*shape, seed=0):
    random = np.random.default_rng(seed)
    return random.normal(size=shape) + 1j * random.normal(size=shape)


def lossy(outputs, inputs, seed=0):
    matrix = gaussian(outputs, inputs, seed=seed)
    return 0.95 * matrix / np.linalg.norm(matrix, 2)


def unit_vectors(count, dimension, seed=0):
    vectors = gaussian(count, dimension, seed=seed + 100)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def random_gram(count, rank=None, seed=0):
    vectors = unit_vectors(count, rank or count, seed)
    return vectors.conj() @ vectors.T


def density_matrix(dimension, seed=0):
    root = gaussian(dimension, 2, seed=seed + 200)
    return root @ root.conj().T / np.linalg.norm(root) ** 2


def plain_character(parts, sigma):
    """Frobenius's formula: a coefficient of the Vandermonde determinant times the power sums."""
    rows, lengths, seen = len(parts), [], set()
    for start in sigma:
        cycle = 0
        while start not in seen:
            seen.add(start)
            start, cycle = sigma[start], cycle + 1
        lengths += [cycle] if cycle else []
    value = 0
    for places in itertools.product(range(rows), repeat=len(lengths)):
        rest = [parts[i] + rows - 1 - i - sum(n for n, p in zip(lengths, places) if p == i) for i in range(rows)]
        if sorted(rest) == list(range(rows)):
            value += (-1) ** sum(a < b for a, b in itertools.combinations(rest, 2))
    return value


def product_wavefunction(occupations, vectors):
    """The symmetrised state of the particles, with axes (mode, internal) for each; not normalised."""
    modes = np.repeat(np.eye(len(occupations)), occupations, axis=0)
    singles = [np.kron(mode, vector) for mode, vector in zip(modes, vectors)]
    total = 0
    for order in itertools.permutations(singles):
        term = np.ones(())
        for single in order:
            term = np.multiply.outer(term, single)
        total = total + term
    return total.reshape((len(occupations), len(vectors[0])) * len(singles))


def fock_wavefunction(amplitudes):
    key = next(iter(amplitudes))
    species = len(key[0])
    total = 0
    for key, value in amplitudes.items():
        vectors = [np.eye(species)[k] for site in key for k, count in enumerate(site) for _ in range(count)]
        term = product_wavefunction([sum(site) for site in key], vectors)
        total = total + value * term / np.linalg.norm(term)
    return total


def first_quantised(matrix, wavefunctions):
    """{partition: {outcome: probability}} for a mixture of unnormalised wavefunctions, by explicit projectors."""
    outputs, inputs = matrix.shape
    values, vectors = np.linalg.eigh(np.eye(inputs) - matrix.conj().T @ matrix)
    lost = (vectors * np.sqrt(values.clip(0))).conj().T[values > 1e-12]
    dilated, n = np.vstack([matrix, lost]), wavefunctions[0].ndim // 2
    norm = sum(np.linalg.norm(psi) ** 2 for psi in wavefunctions)
    shapes = {
        tuple(sorted(filter(None, c), reverse=True)) for c in itertools.product(range(n + 1), repeat=n) if sum(c) == n
    }
    result = {parts: defaultdict(float) for parts in shapes}
    for psi in wavefunctions:
        for particle in range(n):
            psi = np.moveaxis(np.tensordot(dilated, psi, (1, 2 * particle)), 0, 2 * particle)
        for parts in shapes:
            projected = sum(
                plain_character(parts, sigma)
                * psi.transpose([axis for i, j in enumerate(sigma) for axis in (2 * j, 2 * i + 1)])
                for sigma in itertools.permutations(range(n))
            )
            scale = plain_character(parts, tuple(range(n))) / math.factorial(n)
            weights = (np.abs(scale * projected) ** 2).sum(axis=tuple(range(1, 2 * n, 2))) / norm
            for places, weight in np.ndenumerate(weights):
                result[parts][tuple(places.count(mode) for mode in range(outputs))] += weight
    return result


def summed(by_sector):
    total = defaultdict(float)
    for part in by_sector.values():
        for outcome, value in part.items():
            total[outcome] += value
    return total


def distance(a, b):
    return max(abs(a.get(key, 0) - b.get(key, 0)) for key in {*a, *b})


def chi_square_p(samples, distribution):
    """Outcomes expected under five times are pooled."""
    seen = defaultdict(int)
    for outcome in map(tuple, samples.tolist()):
        seen[outcome] += 1
    if any(distribution.get(outcome, 0) < 1e-14 for outcome in seen):
        return 0.0
    pairs = np.array([(seen[outcome], p * len(samples)) for outcome, p in distribution.items() if p > 1e-14])
    rare = pairs[:, 1] < 5
    pooled = np.vstack([pairs[~rare], pairs[rare].sum(axis=0)]) if rare.any() else pairs
    return chisquare(*pooled.T).pvalue
