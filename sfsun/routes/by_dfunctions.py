"""Sectors from D-functions: the diagonal of D ρ D† on each irrep, summed over the states with an outcome's counts.

It never sums over permutations, so it checks the routes that do, and it reaches many photons in few modes.
"""

import math

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.irreps import patterns
from sfsun.irreps.partitions import count_partitions, dimension, padded, partitions
from sfsun.irreps.patterns import Pattern
from sfsun.light.number_state import NumberState
from sfsun.limits import Cost
from sfsun.progress import track

_MAX_SECTORS = 2000
_BATCH_BYTES = 2**27


def cost(state: NumberState, counting: CountingMatrix) -> Cost:
    from sfsun.dfunctions import factorization

    total = state.density_cost() + counting.lattice.cost
    rows, _ = counting.modes()
    n, height = max(rows.shape), min(state.rank, rows.shape[1])
    if not total.fits:
        return total
    if (count := count_partitions(state.photons, height)) > _MAX_SECTORS:
        return total + Cost.of(count * math.comb(state.photons + n - 1, n - 1), 1e6, 0)
    for parts in (
        state.densities if total.seconds < 0.01 or state.occupations is None else partitions(state.photons, height)
    ):
        top, size = padded(parts, n), dimension(parts, n)
        columns = dimension(parts, state.rank)
        if state.occupations is not None:
            columns = min(columns, patterns.multiplicity(padded(parts, rows.shape[1]), state.occupations))
        one = factorization.apply_cost(top, 1)
        total += Cost(factorization.apply_cost(top, 2 * columns).seconds, one.memory + _BATCH_BYTES)
        total += Cost.of(size + 3000 * n, 1e6, 200 * size)
    return total


sector_cost = cost


def probabilities(state: NumberState, counting: CountingMatrix) -> Array:
    return np.sum(list(sectors(state, counting).values()), axis=0)


def sectors(state: NumberState, counting: CountingMatrix) -> dict[Counts, Array]:
    from sfsun.dfunctions import factorization

    rows, owners = counting.modes()
    n = max(rows.shape)
    matrix = np.zeros((1, n, n), np.complex128)
    matrix[0, : len(rows), : rows.shape[1]] = rows
    result = {}
    for parts, (space, root) in track(state.densities.items(), "Irreps", len(state.densities)):
        top, places = padded(parts, n), [patterns.rank(embedded(pattern, range(rows.shape[1]), n)) for pattern in space]
        diagonal = np.zeros(dimension(top, n))
        for batch in np.array_split(root.T, min(root.shape[1], 1 + 16 * len(diagonal) * root.shape[1] // _BATCH_BYTES)):
            vectors = np.zeros((1, len(batch), len(diagonal)), np.complex128)
            vectors[0][:, places] = batch
            diagonal += (np.abs(factorization.apply(top, matrix, vectors)[0]) ** 2).sum(axis=0)
        counts = patterns.site_count_table(top)
        real = ~counts[:, len(rows) :].any(axis=1)
        result[parts] = counting.collect(counts[real], owners, diagonal[real])
    return result


def embedded(pattern: Pattern, sites: range | list[int], n: int) -> Pattern:
    """The same state among n sites, of which those not in `sites` are empty. An empty site repeats the row below."""
    rows = [(), *reversed(pattern)]
    return tuple(padded(rows[sum(site < length for site in sites)], length) for length in range(n, 0, -1))
