"""Sector weights of photons with any internal states, quickly in floats or to every digit in balls."""

import itertools
import math
from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from sfsun.core import permanents
from sfsun.core.arguments import Array, Counts
from sfsun.core.kernels import kernel
from sfsun.core.limits import Cost
from sfsun.core.precision import resolved
from sfsun.core.progress import track
from sfsun.irreps.partitions import count_partitions, hook_product, partitions, tableau_count
from sfsun.irreps.symmetric import symmetric_character
from sfsun.light.overlaps import Overlaps, inner_product

if TYPE_CHECKING:
    from flint import acb_mat, arb

# Sector weights for one photon per input, d_λ Imm_λ(S) / N!, for all λ at once in about 3^N steps.
#
# J(σ) is summed over each cycle type and only then met with the characters. Immanants taken one by one would cancel
# between large permanents, and lose more digits for nearly identical photons.

_STEPS_PER_SECOND = 3e8  # a step adds one cycle to the permutations of one type
_ROUNDING = 4e-16  # of a class sum, relative to the same sum over |S|


def floats_cost(n: int) -> Cost:
    """A set and its subset are one of 3^N pairs, and the subset has about N/2 photons."""
    return Cost.of(3**n * count_partitions(n // 2, n), _STEPS_PER_SECOND, 16 * 2**n * count_partitions(n, n))


def errors_in_floats(gram: Array, names: list[Counts]) -> Array:
    """No character exceeds d_λ, and no sum of products of overlaps exceeds perm |S|."""
    largest_sum = permanents.permanent(np.abs(gram)).real
    return np.array([_ROUNDING * largest_sum * tableau_count(parts) / hook_product(parts) for parts in names])


def in_floats(gram: Array, names: list[Counts]) -> Array:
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


# Sector weights to full relative accuracy, for pure or mixed states, in ball arithmetic.
#
# With s_λ the Schur function of a matrix's eigenvalues, w_λ is d_λ / N! times the coefficient of t_1 ⋯ t_N in
# s_λ(Σ t_i ρ_i). Inclusion and exclusion pick it out:
#
#     w_λ = (d_λ / N!) Σ_A (−1)^(N − |A|) s_λ(Σ_{i in A} ρ_i).
#
# For pure states that sum of projectors has the eigenvalues of the Gram matrix of the photons in A.

_CALLS_PER_SECOND = 1e6  # operations on one ball from Python, with the repeats at higher precision
_MATRIX_STEPS_PER_SECOND = 5e6  # products of balls within FLINT


def balls_cost(n: int, dimension: int) -> Cost:
    """For matrices of about this dimension."""
    calls = n * n + 4 * count_partitions(n, n)
    steps = dimension**3 * min(dimension // 3 + 1, n)
    return Cost.of(2**n * calls, _CALLS_PER_SECOND, 0) + Cost.of(2**n * steps, _MATRIX_STEPS_PER_SECOND, 0)


def of_pure_states(overlaps: Overlaps, names: list[Counts]) -> Array:
    from flint import acb_mat

    n = len(overlaps.gram)

    def attempt() -> Array:
        gram = [[overlaps.precise(i, j) for j in range(n)] for i in range(n)]
        return _weights(lambda chosen: acb_mat([[gram[i][j] for j in chosen] for i in chosen]), n, names)

    return resolved(attempt, each=True)


def of_mixed_states(ensembles: list[Array], names: list[Counts]) -> Array:
    """Each photon's state is the sum of the projectors on the rows of its ensemble."""
    from flint import acb_mat

    def attempt() -> Array:
        states = [acb_mat([[inner_product(b, a) for b in rows.T] for a in rows.T]) for rows in ensembles]
        return _weights(lambda chosen: sum((states[i] for i in chosen[1:]), states[chosen[0]]), len(states), names)

    return resolved(attempt, each=True)


def _weights(matrix_of: Callable[[Counts], "acb_mat"], n: int, names: list[Counts]) -> Array:
    """By Frobenius's formula, s_λ = Σ_μ χ_λ(μ) p_μ / z_μ, over the cycle types μ."""
    from flint import arb

    sums = dict.fromkeys(partitions(n), arb(0))
    subsets = (chosen for size in range(1, n + 1) for chosen in itertools.combinations(range(n), size))
    for chosen in track(subsets, "Sector weights", 2**n - 1):
        traces = power_sums(matrix_of(chosen), n)
        products: dict[Counts, arb] = {(): arb((-1) ** (n - len(chosen)))}
        for cycle_type in sums:
            sums[cycle_type] += _product(cycle_type, traces, products)
    class_sums = {cycle_type: value / _centraliser(cycle_type) for cycle_type, value in sums.items()}
    norm = class_sums[(1,) * n]  # Π tr ρ_i, which is 1 up to the states' rounding
    weights = []
    for parts in names:
        immanant = sum(symmetric_character(parts, cycle_type) * value for cycle_type, value in class_sums.items())
        weights.append(immanant / (hook_product(parts) * norm))
    return np.array(weights, object)


def power_sums(matrix: "acb_mat", most: int) -> list["arb"]:
    """[k] is tr(matrix^k), for k up to `most`."""
    size = matrix.nrows()
    if size > 3 * most:
        powers = itertools.accumulate(itertools.repeat(matrix, most), lambda power, factor: power * factor)
        return [size, *(power.trace().real for power in powers)]
    # Newton's identities, from the characteristic polynomial x^size + c[1] x^(size − 1) + …
    c = [coefficient.real for coefficient in reversed(matrix.charpoly().coeffs())]
    traces = [size]
    for k in range(1, most + 1):
        value = -k * c[k] if k <= size else 0
        for i in range(1, min(k - 1, size) + 1):
            value -= c[i] * traces[k - i]
        traces.append(value)
    return traces


def _product(cycle_type: Counts, traces: list["arb"], known: dict[Counts, "arb"]) -> "arb":
    if cycle_type not in known:
        known[cycle_type] = traces[cycle_type[0]] * _product(cycle_type[1:], traces, known)
    return known[cycle_type]


def _centraliser(cycle_type: Counts) -> int:
    """z_μ: the permutations that commute with one of this type."""
    return math.prod(length**count * math.factorial(count) for length, count in Counter(cycle_type).items())
