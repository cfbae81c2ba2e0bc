"""The sectors of Gaussian light: H(x) is put into each monomial of its parts of N photons."""

import numpy as np

from sfsun.algorithms.algorithm import Algorithm
from sfsun.core.arguments import Array, Counts
from sfsun.core.kernels import in_turn, kernel
from sfsun.core.limits import Cost
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.irreps.partitions import Depth, count_partitions
from sfsun.light.gaussian import Gaussian

_STEPS_PER_SECOND = 4e8  # a step multiplies one coefficient by one entry of H(x)
_NEW_LETTERS = 3  # in which a word differs from the one before it, on average


def sector_cost(gaussian: Gaussian, counting: CountingMatrix, depth: Depth = None) -> Cost:
    space = counting.space
    costs = (gaussian.parts.sectors_cost(n) + _cost(gaussian, counting, n) for n in space.photon_numbers)
    return sum(costs, space.lattice.cost).holding(space.table_bytes)


def _cost(gaussian: Gaussian, counting: CountingMatrix, photons: int) -> Cost:
    size, count = max(counting.space.sizes(photons)), count_partitions(photons, len(gaussian.inputs))
    steps = len(gaussian.parts.terms(photons).words) * size * (_NEW_LETTERS * counting.space.width + count)
    return Cost.of(steps, _STEPS_PER_SECOND, 16 * size * (photons + 1 + count))


def sectors(gaussian: Gaussian, counting: CountingMatrix, depth: Depth = None) -> dict[Counts, Array]:
    space, found = counting.space, dict[Counts, Array]()
    forms = np.ascontiguousarray(counting.forms.reshape(space.width, len(gaussian.inputs) ** 2).T)
    for photons in space.photon_numbers:
        shares, sizes = gaussian.parts.sectors(photons), space.sizes(photons)
        if not shares or not all(sizes) or not space.size:
            continue
        words, values = gaussian.parts.terms(photons).words, np.column_stack(list(shares.values()))
        windows, out = np.array(space.windows(photons), np.int64), np.zeros((len(shares), sizes[-1]))
        seconds = _cost(gaussian, counting, photons).seconds
        in_turn(_add_words, len(words), seconds, words, values, forms, space.lattice.tables().up, windows, out)
        found |= {parts: space.placed(row, photons) for parts, row in zip(shares, out)}
    return found


@kernel
def _add_words(
    start: int, stop: int, words: Array, values: Array, forms: Array, up: Array, windows: Array, out: Array
) -> None:
    """products[n] is the polynomial of a word's first n letters. It stays while the next words begin alike."""
    photons = words.shape[1]
    products = np.ones((photons + 1, (windows[:, 1] - windows[:, 0]).max()), np.complex128)
    for word in range(start, stop):
        shared = 0
        while word > start and words[word, shared] == words[word - 1, shared]:
            shared += 1
        for n in range(shared, photons):
            first, low, letter = windows[n, 0], windows[n + 1, 0], words[word, n]
            products[n + 1, : windows[n + 1, 1] - low] = 0
            for t in range(first, windows[n, 1]):
                for k in range(forms.shape[1]):
                    if up[t, k] >= low:
                        products[n + 1, up[t, k] - low] += forms[letter, k] * products[n, t - first]
        for sector in range(len(out)):
            for t in range(out.shape[1]):
                out[sector, t] += (values[word, sector] * products[photons, t]).real


ALGORITHM = Algorithm.by_sectors("by_monomials", Gaussian, sector_cost, sectors)
