"""Outcomes and sector weights for any internal state of one photon in each input. Shares no code with sfsun.

A state is a list of tensors, each with an axis for each photon's internal label; their projectors sum to its density
matrix.
"""

import functools
import itertools
import math
from collections import defaultdict

import numpy as np

from tests import references as ref

character = functools.cache(ref.plain_character)


def product(vectors):
    return functools.reduce(np.multiply.outer, vectors)


def pure(n, seed=0, spread=0.4):
    """Nearly alike, with complex overlaps."""
    vectors = np.eye(n)[0] + spread * ref.unit_vectors(n, n, seed)
    return [product(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))]


def mixed(n, seed=0):
    """Each photon has a density matrix of its own."""
    ensembles = [ref.unit_vectors(2, 2, seed + k) * np.sqrt([[0.8], [0.2]]) for k in range(n)]
    return [product(vectors) for vectors in itertools.product(*ensembles)]


def entangled(n, seed=0, labels=3):
    """Random, with more than its share in the antisymmetric sector where the labels allow one."""
    tensor = ref.gaussian(*[labels] * n, seed=seed)
    tensor = tensor + math.sqrt(math.factorial(n)) * projected(tensor, (1,) * n)
    return [tensor / np.linalg.norm(tensor)]


def projected(tensor, parts):
    n = tensor.ndim
    if len(parts) > len(tensor):  # a column needs as many different labels
        return 0 * tensor
    terms = (character(parts, sigma) * tensor.transpose(sigma) for sigma in itertools.permutations(range(n)))
    return sum(terms) * character(parts, tuple(range(n))) / math.factorial(n)


def weight(state, parts):
    """Bosons have the same symmetry in their internal labels as in their modes."""
    return sum(np.linalg.norm(projected(tensor, parts)) ** 2 for tensor in state)


def photon_counts(matrix, state):
    """{counts on the outputs: probability}, for photons in the first inputs."""
    n, outputs = state[0].ndim, len(matrix)
    columns = matrix[:, :n]
    values, vectors = np.linalg.eigh(np.eye(n) - columns.conj().T @ columns)
    dilated = np.vstack([columns, (vectors * np.sqrt(values.clip(0))).conj().T[values > 1e-12]])
    orders = np.array(list(itertools.permutations(range(n))))
    reordered = np.array([np.concatenate([tensor.transpose(order).ravel() for tensor in state]) for order in orders])
    found = defaultdict(float)
    for modes in itertools.combinations_with_replacement(range(len(dilated)), n):
        amplitudes = dilated[modes, orders].prod(axis=1) @ reordered  # for each way to label the photons that leave
        repeats = math.prod(math.factorial(modes.count(mode)) for mode in set(modes))
        found[tuple(map(modes.count, range(outputs)))] += np.linalg.norm(amplitudes) ** 2 / repeats
    return found


def kept(probabilities, rule):
    return {outcome: value for outcome, value in probabilities.items() if rule(outcome)}


def coincidences(probabilities, n):
    return kept(probabilities, lambda outcome: sum(outcome) == n and max(outcome) == 1)


def drawn(probabilities, events, seed=0):
    """{outcome: count} for the outcomes that came."""
    chances = np.array(list(probabilities.values())).clip(0)
    counts = np.random.default_rng(seed).multinomial(events, chances / chances.sum())
    return {outcome: count for outcome, count in zip(probabilities, counts.tolist()) if count}
