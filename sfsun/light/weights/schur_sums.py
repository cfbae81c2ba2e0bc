"""Sector weights to full relative accuracy, for pure or mixed states, in ball arithmetic.

With s_λ the Schur function of a matrix's eigenvalues, w_λ is d_λ / N! times the coefficient of t_1 ⋯ t_N in
s_λ(Σ t_i ρ_i). Inclusion and exclusion pick it out:

    w_λ = (d_λ / N!) Σ_A (−1)^(N − |A|) s_λ(Σ_{i in A} ρ_i).

For pure states that sum of projectors has the eigenvalues of the Gram matrix of the photons in A.
"""

import itertools
import math
from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.irreps.partitions import count_partitions, hook_product, partitions
from sfsun.irreps.symmetric import symmetric_character
from sfsun.light.balls import resolved
from sfsun.light.overlaps import Overlaps, inner_product

if TYPE_CHECKING:
    from flint import acb_mat, arb

_CALLS_PER_SECOND = 1e6  # operations on one ball from Python, with the repeats at higher precision
_MATRIX_STEPS_PER_SECOND = 5e6  # products of balls within FLINT


def cost(n: int, dimension: int) -> Cost:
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
