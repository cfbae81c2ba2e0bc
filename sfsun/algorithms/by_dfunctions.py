"""Sectors from D-functions: the diagonal of D ρ D† on each irrep, summed over the states with an outcome's counts.

It never sums over permutations, so it checks the algorithms that do, and it reaches many photons in few modes.
"""

import math

import numpy as np

from sfsun.algorithms.algorithm import Algorithm
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.core.memo import bound_bytes
from sfsun.core.progress import track
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.irreps import patterns
from sfsun.irreps.partitions import Depth, count_leading, dimension, is_kept, leading_partitions, padded
from sfsun.irreps.patterns import Pattern
from sfsun.light.number_state import NumberState

_MAX_SECTORS = 2000  # with more, even estimating each one would be slow
_QUICK_DENSITIES = 0.01  # seconds; densities this cheap are computed, to learn which sectors are filled
_BATCH_BYTES = 2**26  # of the vectors that go through the circuit together
_STATES_PER_SECOND = 1e6  # a lower bound on the work for one basis state
_STATE_BYTES = 100  # for each site, of a basis state's cached pattern and couplings
_MANY = 1e100  # more states than any limit allows, yet a float
_SITE_STATES = 3000  # what the Python around one irrep costs, for each site


def sector_cost(state: NumberState, counting: CountingMatrix, depth: Depth = None) -> Cost:
    from sfsun.dfunctions import factorization

    total = state.density_cost() + counting.space.listing_cost()
    if not total.fits:
        return total
    rows, _ = counting.modes()
    n, inputs = max(rows.shape), rows.shape[1]
    height = min(state.most_rows, inputs)
    if (count := count_leading(state.photons, height, depth)) > _MAX_SECTORS:
        return total + Cost.of(count * math.comb(state.photons + n - 1, n - 1), _STATES_PER_SECOND, 0)
    if state.density_cost().seconds < _QUICK_DENSITIES or not state.has_definite_occupations:
        filled = [parts for parts in state.densities if is_kept(parts, depth)]
    else:
        filled = leading_partitions(state.photons, height, depth)
    cached_bytes = 0.0
    for parts in filled:
        top, size = padded(parts, n), dimension(parts, n)
        columns = dimension(parts, state.rank)  # of the root of ρ: one for each internal pattern, at most
        if state.has_definite_occupations:
            columns = min(columns, patterns.multiplicity(padded(parts, inputs), state.occupations))
        sweeps = factorization.apply_cost(top, 2 * columns).seconds  # a matrix with loss takes two
        batch = min(16 * size * columns, _BATCH_BYTES)
        total += Cost(sweeps, factorization.apply_cost(top, 1).memory).holding(2 * batch)
        cached_bytes += factorization.apply_cost(top, 1).memory + _STATE_BYTES * n * min(size, _MANY)
        total += counting.space.collecting_cost(size) + Cost.of(_SITE_STATES * n, _STATES_PER_SECOND, 0)
    outcomes = counting.space.span[1] - counting.space.span[0]
    return total.holding(16 * outcomes * len(filled)).holding(min(cached_bytes, bound_bytes()))


def sectors(state: NumberState, counting: CountingMatrix, depth: Depth = None) -> dict[Counts, Array]:
    rows, owners = counting.modes()
    outputs, inputs = rows.shape
    is_loss = owners == len(counting.space.variables)
    damping = _loss_damping(rows, is_loss, counting.space.required, state.photons)
    n = max(outputs, inputs)
    matrix = np.zeros((n, n), np.complex128)
    matrix[:outputs, :inputs] = rows * np.where(is_loss, math.sqrt(damping), 1)[:, None]

    result = {}
    densities = {parts: density for parts, density in state.densities.items() if is_kept(parts, depth)}
    for parts, (space, root) in track(densities.items(), "Irreps", len(densities)):
        top = padded(parts, n)
        places = [patterns.rank(embedded(pattern, range(inputs), n)) for pattern in space]
        diagonal = _evolved_diagonal(top, matrix, places, root)
        counts = patterns.site_count_table(top)
        lost = counts[:, :outputs][:, is_loss].sum(axis=1)
        wanted = ~counts[:, outputs:].any(axis=1) & (lost <= state.photons - counting.space.required)
        result[parts] = counting.space.collect(counts[wanted], owners, diagonal[wanted] / damping ** lost[wanted])
    return result


def embedded(pattern: Pattern, sites: range | list[int], n: int) -> Pattern:
    """The same state among n sites, of which those not in `sites` are empty. An empty site repeats the row below."""
    rows = [(), *reversed(pattern)]
    return tuple(padded(rows[sum(site < length for site in sites)], length) for length in range(n, 0, -1))


def _loss_damping(rows: Array, is_loss: Array, required: int, photons: int) -> float:
    """A factor on the loss that makes it typical to detect the required photons.

    D's rounding is relative to its largest entries. Without this, those are events that lose too many to be kept.
    """
    if not is_loss.any() or not 0 < required < photons:
        return 1.0
    power = np.abs(rows) ** 2
    present_odds = power[~is_loss].sum() / power[is_loss].sum()
    required_odds = required / (photons - required)
    return float(present_odds / required_odds) if 0 < present_odds < required_odds else 1.0


def _evolved_diagonal(top: Counts, matrix: Array, places: list[int], root: Array) -> Array:
    """The diagonal of D F F† D†, where the rows of F = `root` are the basis states at `places`."""
    from sfsun.dfunctions import factorization

    diagonal = np.zeros(dimension(top, len(top)))
    batches = min(root.shape[1], 1 + 16 * len(diagonal) * root.shape[1] // _BATCH_BYTES)
    for batch in np.array_split(root.T, batches):
        vectors = np.zeros((1, len(batch), len(diagonal)), np.complex128)
        vectors[0][:, places] = batch
        diagonal += (np.abs(factorization.apply(top, matrix[None], vectors)[0]) ** 2).sum(axis=0)
    return diagonal


ALGORITHM = Algorithm.by_sectors(
    "by_dfunctions", NumberState, sector_cost, sectors, rounds_by_irrep=True, reads_values=True, has_slow_estimate=True
)
