"""Real emitters and detectors by explicit Fock states over (mode, internal state). Shares no code with sfsun."""

import itertools
import math
from collections import defaultdict

import numpy as np


def emitted_cases(inputs, ensembles, brightness, g2, common=None):
    """(chance, [[(input, vector), …] for each pure state]) for each way to fire; the vectors carry a mixture's weights.

    `ensembles[i]` are vectors whose projectors sum to photon i's state. With `common`, the overlap of all photons,
    axis 0 is their common state and holds the second photons.
    """
    n, size = len(inputs), len(ensembles[0][0])
    axes = np.eye(size + n)
    options = []
    for i, (b, g) in enumerate(zip(np.broadcast_to(brightness, n), np.broadcast_to(g2, n))):
        two = (1 - b * g - math.sqrt(1 - 2 * b * g)) / g if g else 0
        first, alone = [np.pad(vector, (0, n)) for vector in ensembles[i]], [axes[size + i]]
        ways = [(1 - b, []), (b - two, [first])]
        if common is None:
            ways.append((two, [first, alone]))
        else:
            ways += [(two * common, [[axes[0]], [axes[0]]]), (two * (1 - common), [alone, [axes[0]]])]
        options.append([(chance, [(inputs[i], photon) for photon in photons]) for chance, photons in ways if chance])
    for choice in itertools.product(*options):
        photons = [photon for _, emitted in choice for photon in emitted]
        pure = itertools.product(*([(mode, vector) for vector in vectors] for mode, vectors in photons))
        yield math.prod(chance for chance, _ in choice), list(pure)


def output_ket(matrix, photons):
    """{sorted (mode, internal) pairs: amplitude}, not normalised. The modes past the matrix's rows are its loss."""
    values, vectors = np.linalg.eigh(np.eye(matrix.shape[1]) - matrix.conj().T @ matrix)
    dilated = np.vstack([matrix, (vectors * np.sqrt(values.clip(0))).conj().T[values > 1e-12]])
    ket = {(): 1.0}
    for mode, vector in photons:
        single = {place: value for place, value in np.ndenumerate(np.outer(dilated[:, mode], vector)) if value}
        larger = defaultdict(complex)
        for (key, amplitude), (place, value) in itertools.product(ket.items(), single.items()):
            larger[tuple(sorted((*key, place)))] += amplitude * value * math.sqrt(key.count(place) + 1)
        ket = larger
    return ket


def photon_counts(matrix, cases):
    """{counts on the outputs: probability}"""
    total = defaultdict(float)
    for chance, states in cases:
        found = defaultdict(float)
        for photons in states:
            for key, amplitude in output_ket(matrix, photons).items():
                modes = [mode for mode, _ in key]
                found[tuple(map(modes.count, range(len(matrix))))] += abs(amplitude) ** 2
        norm = sum(found.values())
        for counts, value in found.items():
            total[counts] += chance * value / norm
    return total


def detector_answer(photons, dark, pixels):
    """{shown: chance}, by the alternating sum for the pixels."""
    answer = defaultdict(float)
    for extra in range(14 if dark else 1):
        chance, n = math.exp(-dark) * dark**extra / math.factorial(extra), photons + extra
        if pixels is None:
            answer[n] += chance
            continue
        for k in range(min(n, pixels) + 1):
            onto = sum((-1) ** (k - j) * math.comb(k, j) * j**n for j in range(k + 1))
            answer[k] += chance * math.comb(pixels, k) * onto / pixels**n
    return answer


def shown_counts(counts, groups, dark, pixels):
    """What a detector on each group of modes shows."""
    arrived = defaultdict(float)
    for row, value in counts.items():
        arrived[tuple(sum(row[mode] for mode in group) for group in groups)] += value
    for k in range(len(groups)):
        answered = defaultdict(float)
        for row, value in arrived.items():
            for shown, chance in detector_answer(row[k], dark[k], pixels[k]).items():
                answered[(*row[:k], shown, *row[k + 1 :])] += value * chance
        arrived = answered
    return arrived
