"""The leading sectors of each Fock state that leaves, with M its rows of the transfer matrix and s its counts:

    P_λ = (d_λ / N!) tr(D_λ(M) D_λ(Sᵀ) D_λ(M)†) / (G(1) Π s!).

For exchangeable photons, mixed ones too, D_λ(Sᵀ) is a number that is known in closed form.
"""

import itertools
import math

import numpy as np

from sfsun.algorithms import by_subsets
from sfsun.algorithms.leading import blocks, projection
from sfsun.algorithms.leading.blocks import Blocks, Level
from sfsun.core import permanents
from sfsun.core.arguments import Array, Counts
from sfsun.core.interrupts import interruptible
from sfsun.core.limits import Cost
from sfsun.core.memo import bound_bytes, memoized
from sfsun.detection import fock_states
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.irreps.partitions import factorials, hook_product, spread, trimmed
from sfsun.light.depth import Depth, depth_of, leading_partitions
from sfsun.light.number_state import NumberState
from sfsun.light.pure_product import PureProduct

_MOST_PHOTONS = 48  # far beyond any machine; sets of photons are bit masks
_PRECISE_SECONDS = 2e-5  # for each entry of S, to split off the common state

# Glynn's sum cancels where the columns are alike: for a matrix of ones, its terms outweigh it 1.46^N / 3 times.
_GLYNN_GROWTH = 1.46
_GLYNN_ROUNDING = 2e-15  # five to ten times the worst seen, which is for a matrix of equal rows

# So for many photons in few inputs the D-functions are preferred, even if they are this much slower.
_CROWDED = 4  # photons to an input
_RELUCTANCE = 1.0  # seconds


def applies(state: NumberState, counting: CountingMatrix) -> bool:
    return state.photons <= _MOST_PHOTONS and (isinstance(state, PureProduct) or state.exchangeable is not None)


def rounding(photons: int) -> float:
    """Of a result, relative to its size without interference."""
    return float(_GLYNN_ROUNDING * _GLYNN_GROWTH**photons)


def cost(state: NumberState, counting: CountingMatrix) -> Cost:
    return sector_cost(state, counting)


def probabilities(state: NumberState, counting: CountingMatrix) -> Array:
    return np.sum(list(sectors(state, counting).values()), axis=0)


def sector_cost(state: NumberState, counting: CountingMatrix, depth: Depth = None) -> Cost:
    n, rows = state.photons, _rows(state)
    if not (at_least := _deepest_cost(n, rows, depth)).fits:
        return fock_states.summing_cost(counting, n, at_least, 1)
    names = leading_partitions(n, rows, depth)
    levels, each = _levels(names), Cost(0, 0)
    for level in levels:
        each += blocks.cost(n, level, graded=False)
        for below in level:
            each += projection.cost(n, below).holding(blocks.level_bytes(n, level))
            if state.exchangeable is None:
                each += _sandwich_cost(blocks.size_of(n, below)).holding(blocks.level_bytes(n, level))
    minors_bytes = sum(16 * math.comb(n, sum(level[0])) ** 2 for level in levels)
    cached_bytes = min(fock_states.fock_state_count(counting, n) * minors_bytes, bound_bytes())
    outcomes = fock_states.summing_cost(counting, n, each, len(names)).holding(cached_bytes)
    if n >= _CROWDED * len(state.occupations):
        outcomes += Cost(_RELUCTANCE, 0)
    if state.exchangeable is not None:
        return _prepared(n, levels, state.exchangeable.cost(rows, depth) + outcomes)
    return _prepared(n, levels, _with_gram_blocks(n, levels, outcomes))


def sectors(state: NumberState, counting: CountingMatrix, depth: Depth = None) -> dict[Counts, Array]:
    n, rows = state.photons, _rows(state)
    gram_blocks: dict[Counts, Array] = {}
    if state.exchangeable is not None:
        shares, states = state.exchangeable.weights(rows, depth), state.exchangeable.state_counts(rows, depth)
        names = sorted(shares, reverse=True)
        factors = [shares[parts] / states[parts] / factorials(state.occupations) for parts in names]
    else:
        assert isinstance(state, PureProduct)
        names = leading_partitions(n, rows, depth)
        gram_blocks = _gram_blocks(state, names)
        norm = factorials(state.groups.counts) * by_subsets.norm(state.groups)
        factors = [1 / (hook_product(parts) * norm) for parts in names]

    def traces(matrix: Array) -> Array:
        balanced, exponent = permanents.balanced(matrix)
        found: list[float] = []
        for level in _levels(names):
            for below, whole in zip(level, blocks.of_matrix(balanced, level)):
                block = projection.projected(whole, n, below)
                found.append(_sandwich(block, gram_blocks[below]) if gram_blocks else float(np.vdot(block, block)))
        return np.ldexp(np.multiply(found, factors), 2 * exponent)

    return dict(zip(names, fock_states.summed(counting, state.inputs, len(names), traces)))


def weights_cost(state: PureProduct, depth: Depth) -> Cost:
    n, rows = state.photons, _rows(state)
    if n > _MOST_PHOTONS:
        return permanents.cost(n)
    if not (at_least := _deepest_cost(n, rows, depth)).fits:
        return at_least
    levels = _levels(leading_partitions(n, rows, depth))
    traces = sum((projection.cost(n, below) for level in levels for below in level), Cost(0, 0))
    return _prepared(n, levels, _with_gram_blocks(n, levels, traces))


def weights(state: PureProduct, depth: Depth) -> tuple[dict[Counts, float], dict[Counts, float]]:
    """(d_λ / N!) tr D_λ(S), for one photon in each input; and the error of each."""
    n, found, errors = state.photons, {}, {}
    names = leading_partitions(n, _rows(state), depth)
    gram_blocks = _gram_blocks(state, names)
    for parts in names:
        found[parts] = max(projection.trace(gram_blocks[parts[1:]][0], n, parts[1:]), 0) / hook_product(parts)
        # Rounding is relative to the largest block of that depth, whose terms the signs of ρ_μ may cancel.
        largest = max(block[0].trace() for below, block in gram_blocks.items() if sum(below) == depth_of(parts))
        errors[parts] = rounding(n) * largest / hook_product(parts)
    return found, errors


def _rows(state: NumberState) -> int:
    """A sector with more is empty. A faint internal state counts too, since its sectors keep their digits here."""
    if not isinstance(state, PureProduct):
        return state.most_rows
    return min(state.pair_overlaps.rank_bound(), len(trimmed(state.occupations)))


def _levels(names: list[Counts]) -> list[Level]:
    """The sectors of one depth share their minors."""
    return [tuple(parts[1:] for parts in level) for _, level in itertools.groupby(names, depth_of)]


def _deepest_cost(n: int, rows: int, depth: Depth) -> Cost:
    """A lower bound that needs no list of the sectors: the cost of the deepest one."""
    k = min(n - math.ceil(n / rows), n if depth is None else depth)
    below = spread(k, min(math.isqrt(k), rows - 1)) if k else ()
    return blocks.cost(n, (below,), graded=False) + blocks.irreps_cost(k)


def _prepared(n: int, levels: list[Level], job: Cost) -> Cost:
    """With the tables that depend on the labels alone."""
    tables = [projection.preparation_cost(n, below) for level in levels for below in level]
    tables += [blocks.irreps_cost(sum(level[0])) for level in levels]
    return (job + Cost(sum(table.seconds for table in tables), 0)).holding(sum(table.memory for table in tables))


def _with_gram_blocks(n: int, levels: list[Level], job: Cost) -> Cost:
    total, held = Cost(_PRECISE_SECONDS * n * n, 0), 0
    for level in levels:
        total += blocks.cost(n, level, graded=True).holding(held)
        held += blocks.level_bytes(n, level)
    return total + job.holding(held)


def _gram_blocks(state: PureProduct, names: list[Counts]) -> dict[Counts, Array]:
    """{μ: F_μ(Sᵀ)}, in which only the part of λ is right."""
    common, rest = (part.conj().tobytes() for part in state.common_and_rest)
    found: dict[Counts, Array] = {}
    for level in _levels(names):
        found.update(zip(level, _cached_blocks(common, rest, level)))
    return found


@memoized
def _cached_blocks(common: bytes, rest: bytes, level: Level) -> Blocks:
    """The arrays come as bytes, so that they can be the cache's key: the weights and all outcomes share the blocks."""
    u = np.frombuffer(common, np.complex128)
    return blocks.of_gram(u, np.frombuffer(rest, np.complex128).reshape(len(u), -1), level)


def _sandwich_cost(size: int) -> Cost:
    return Cost.of(3 * size**3, blocks.FLOPS, 24 * size**2) + Cost.of(size**2, blocks.ENTRIES_PER_SECOND, 0)


def _sandwich(outer: Array, inner: Array) -> float:
    """tr(X Y X†) for a Hermitian Y. With X = A + iB, all of X†X follows from AᵀB and (A + B)ᵀ(A + B)."""
    (a, b), (real, imaginary) = outer, inner
    seconds, both = _sandwich_cost(len(a)).seconds, a + b
    crossed = interruptible(lambda: a.T @ b, seconds)
    square = interruptible(lambda: both.T @ both, seconds)
    return float(np.vdot(real, square) - 2 * np.vdot(real, crossed) + 2 * np.vdot(imaginary, crossed))
