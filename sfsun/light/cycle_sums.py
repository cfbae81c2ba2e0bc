"""Sector weights for one photon per input, d_λ Imm_λ(S) / N!, for all λ at once in about 3^N steps.

J(σ) is summed over each cycle type and only then met with the characters. Immanants taken one by one would cancel
between large permanents, and lose more digits for nearly identical photons.
"""

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.compiled.jit import kernel
from sfsun.irreps.partitions import count_partitions, hook_product, partitions
from sfsun.irreps.symmetric import symmetric_character
from sfsun.limits import Cost

MAX_PHOTONS = 14  # rounding grows with d_λ: summed over the sectors, up to 5e-11 at 12 photons and 2e-9 here


def cost(n: int) -> Cost:
    return Cost.of(3**n * count_partitions(n // 2, n), 3e8, 16 * 2**n * count_partitions(n, n))


def sector_weights(gram: Array) -> dict[Counts, float]:
    n = len(gram)
    types = [list(partitions(size)) for size in range(n + 1)]
    places = {parts: k for listed in types for k, parts in enumerate(listed)}
    joined = np.zeros((n + 1, n + 1, len(types[n])), np.int64)
    for size in range(n):
        for length in range(1, n - size + 1):
            joined[size, length, : len(types[size])] = [places[tuple(sorted((*t, length))[::-1])] for t in types[size]]
    sizes = np.bitwise_count(np.arange(1 << n)).astype(np.int64)
    sums = _by_type(np.array(gram, order="C"), sizes, np.array(list(map(len, types)), np.int64), joined).real
    return {
        parts: max(sums @ [symmetric_character(parts, cycles) for cycles in types[n]], 0) / hook_product(parts)
        for parts in types[n]
    }


@kernel
def _by_type(gram: Array, sizes: Array, type_counts: Array, joined: Array) -> Array:
    """For each set of photons, in rising order: its single cycles, then its permutations by the first one's cycle."""
    n = len(gram)
    paths = np.zeros((1 << n, n), np.complex128)  # from a set's first photon through all of it, by the last one
    cycles, sums = np.zeros(1 << n, np.complex128), np.zeros((1 << n, type_counts[n]), np.complex128)
    sums[0, 0] = 1
    for chosen in range(1, 1 << n):
        first = sizes[(chosen & -chosen) - 1]
        others = chosen ^ 1 << first
        paths[chosen, first] = others == 0
        for last in range(n):
            for before in range(n if others >> last & 1 else 0):
                paths[chosen, last] += paths[chosen ^ 1 << last, before] * gram[before, last]
            cycles[chosen] += paths[chosen, last] * gram[last, first]
        rest = others
        while True:
            for kind in range(type_counts[sizes[rest]]):
                sums[chosen, joined[sizes[rest], sizes[chosen ^ rest], kind]] += (
                    cycles[chosen ^ rest] * sums[rest, kind]
                )
            if rest == 0:
                break
            rest = (rest - 1) & others
    return sums[-1]
