"""Sector weights for one photon per input, d_λ Imm_λ(S) / N!, for all λ at once in about 3^N steps.

J(σ) is summed over each cycle type and only then met with the characters. Immanants taken one by one would cancel
between large permanents, and lose more digits for nearly identical photons.
"""

import numpy as np

from sfsun.core import permanents
from sfsun.core.arguments import Array, Counts
from sfsun.core.jit import kernel
from sfsun.core.limits import Cost
from sfsun.irreps.partitions import count_partitions, hook_product, partitions, tableau_count
from sfsun.irreps.symmetric import symmetric_character

_STEPS_PER_SECOND = 3e8  # a step adds one cycle to the permutations of one type
_ROUNDING = 4e-16  # of a class sum, relative to the same sum over |S|


def cost(n: int) -> Cost:
    """A set and its subset are one of 3^N pairs, and the subset has about N/2 photons."""
    return Cost.of(3**n * count_partitions(n // 2, n), _STEPS_PER_SECOND, 16 * 2**n * count_partitions(n, n))


def error_bounds(gram: Array, names: list[Counts]) -> Array:
    """No character exceeds d_λ, and no sum of products of overlaps exceeds perm |S|."""
    largest_sum = permanents.permanent(np.abs(gram)).real
    return np.array([_ROUNDING * largest_sum * tableau_count(parts) / hook_product(parts) for parts in names])


def sector_weights(gram: Array, names: list[Counts]) -> Array:
    n = len(gram)
    types = [list(partitions(size)) for size in range(n + 1)]
    places = {cycle_type: k for listed in types for k, cycle_type in enumerate(listed)}
    joined = np.zeros((n + 1, n + 1, len(types[n])), np.int64)  # [size, length, type]: that type with one more cycle
    for size in range(n):
        for length in range(1, n - size + 1):
            for k, cycle_type in enumerate(types[size]):
                joined[size, length, k] = places[tuple(sorted((*cycle_type, length), reverse=True))]
    sizes = np.bitwise_count(np.arange(1 << n)).astype(np.int64)
    type_counts = np.array([len(listed) for listed in types], np.int64)
    sums = _by_type(np.array(gram, order="C"), sizes, type_counts, joined).real
    characters = [[symmetric_character(parts, cycle_type) for cycle_type in types[n]] for parts in names]
    return np.array(characters) @ sums / [hook_product(parts) for parts in names]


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
