"""The state that heralds leave, from explicit kets over (mode, internal state). Shares no code with sfsun."""

import itertools
import math
from collections import defaultdict

import numpy as np

from tests.emitters import detector_answer, output_ket


def kets_of_cases(matrix, cases):
    """(weight, ket) for the cases of `emitted_cases`."""
    for chance, states in cases:
        kets = [output_ket(matrix, photons) for photons in states]
        norm = sum(abs(value) ** 2 for ket in kets for value in ket.values())
        yield from ((chance / norm, ket) for ket in kets)


def kets_of_amplitudes(matrix, amplitudes):
    """The same for {occupations[site][species]: amplitude}."""
    total = defaultdict(complex)
    for key, amplitude in amplitudes.items():
        axes = np.eye(len(key[0]))
        photons = [(mode, axes[k]) for (mode, k), count in np.ndenumerate(key) for _ in range(count)]
        scale = amplitude / math.sqrt(math.prod(math.factorial(count) for count in np.ravel(key)))
        for place, value in output_ket(matrix, photons).items():
            total[place] += scale * value
    return [(1.0, total)]


def heralded(kets, heralds):
    """Normalised, given `heralds` = {mode: (shown, dark counts, pixels)}."""
    answers = {mode: [detector_answer(n, *rest)[shown] for n in range(9)] for mode, (shown, *rest) in heralds.items()}

    def chance(key):
        return math.prod(answer[sum(at == mode for at, _ in key)] for mode, answer in answers.items())

    kept = [{key: value * math.sqrt(weight * chance(key)) for key, value in ket.items()} for weight, ket in kets]
    norm = math.sqrt(sum(abs(value) ** 2 for ket in kept for value in ket.values()))
    return [{key: value / norm for key, value in ket.items() if value} for ket in kept]


def _traced(kets, size, split):
    """`split(key)` gives (row, the rest, factor) for each way to read the key."""
    rho = np.zeros((size, size), complex)
    for ket in kets:
        columns = defaultdict(lambda: np.zeros(size, complex))
        for key, value in ket.items():
            for row, rest, factor in split(key):
                columns[rest][row] += factor * value
        if columns:
            root = np.array(list(columns.values()))
            rho += root.T @ root.conj()
    return rho


def qubits(kets, pairs):
    """Its trace is the chance of one photon in each pair."""

    def split(key):
        inside = [[place for place in key if place[0] in pair] for pair in pairs]
        if all(len(places) == 1 for places in inside):
            row = int("".join(str(pair.index(places[0][0])) for pair, places in zip(pairs, inside)), 2)
            outside = tuple(place for place in key if [place] not in inside)
            yield row, (outside, tuple(places[0][1] for places in inside)), 1

    return _traced(kets, 2 ** len(pairs), split)


def internal(kets, mode, size):
    def split(key):
        inside = [place for place in key if place[0] == mode]
        if len(inside) == 1:
            yield inside[0][1], tuple(place for place in key if place[0] != mode), 1

    return _traced(kets, size, split)


def first_quantised(kets, modes, photons):
    """ρ on (C^modes)^⊗photons, for the events with just so many photons in `modes`."""

    def split(key):
        inside = [place for place in key if place[0] in modes]
        if len(inside) == photons:
            orders = set(itertools.permutations(inside))
            outside = tuple(place for place in key if place[0] not in modes)
            for order in orders:
                row = sum(modes.index(mode) * len(modes) ** k for k, (mode, _) in enumerate(order))
                yield row, (outside, tuple(axis for _, axis in order)), len(orders) ** -0.5

    return _traced(kets, len(modes) ** photons, split)
