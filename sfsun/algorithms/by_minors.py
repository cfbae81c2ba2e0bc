"""The leading sectors of each Fock state that leaves, with M its rows of the transfer matrix and s its counts:

    P_λ = (d_λ / N!) tr(D_λ(M) D_λ(Sᵀ) D_λ(M)†) / (G(1) Π s!).

For exchangeable photons, mixed ones too, D_λ(Sᵀ) is a number that is known in closed form.
"""

import itertools
import math
from typing import TYPE_CHECKING

import numpy as np

from sfsun.algorithms import by_subsets, leading_blocks
from sfsun.algorithms.algorithm import Algorithm
from sfsun.algorithms.leading_blocks import Blocks, Level, subsets
from sfsun.core import permanents
from sfsun.core.arguments import Array, Counts
from sfsun.core.interrupts import interruptible
from sfsun.core.limits import Cost
from sfsun.core.memo import bound_bytes, memoized
from sfsun.detection import counting_matrix
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.irreps.partitions import (
    Depth,
    depth_of,
    factorials,
    hook_product,
    leading_partitions,
    spread,
    tableau_count,
    trimmed,
)
from sfsun.light.number_state import NumberState
from sfsun.light.products import PureProduct

if TYPE_CHECKING:
    from scipy.sparse import csr_array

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
    """The rounding of a result, relative to its size without interference."""
    return float(_GLYNN_ROUNDING * _GLYNN_GROWTH**photons)


def sector_cost(state: NumberState, counting: CountingMatrix, depth: Depth = None) -> Cost:
    n, rows = state.photons, most_rows(state)
    if not (at_least := _deepest_cost(n, rows, depth)).fits:
        return counting_matrix.summing_cost(counting, n, at_least, 1)
    names = leading_partitions(n, rows, depth)
    levels, each = _levels(names), Cost(0, 0)
    for level in levels:
        each += leading_blocks.cost(n, level, graded=False)
        for below in level:
            each += _projection_cost(n, below).holding(leading_blocks.level_bytes(n, level))
            if state.exchangeable is None:
                each += _sandwich_cost(leading_blocks.size_of(n, below)).holding(leading_blocks.level_bytes(n, level))
    minors_bytes = sum(16 * math.comb(n, sum(level[0])) ** 2 for level in levels)
    cached_bytes = min(counting_matrix.fock_state_count(counting, n) * minors_bytes, bound_bytes())
    outcomes = counting_matrix.summing_cost(counting, n, each, len(names)).holding(cached_bytes)
    if n >= _CROWDED * len(state.occupations):
        outcomes += Cost(_RELUCTANCE, 0)
    if state.exchangeable is not None:
        return _prepared(n, levels, state.exchangeable.cost(rows, depth) + outcomes)
    return _prepared(n, levels, _with_gram_blocks(n, levels, outcomes))


def sectors(state: NumberState, counting: CountingMatrix, depth: Depth = None) -> dict[Counts, Array]:
    n, rows = state.photons, most_rows(state)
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
            for below, whole in zip(level, leading_blocks.of_matrix(balanced, level)):
                block = projected(whole, n, below)
                found.append(_sandwich(block, gram_blocks[below]) if gram_blocks else float(np.vdot(block, block)))
        return np.ldexp(np.multiply(found, factors), 2 * exponent)

    return dict(zip(names, counting_matrix.summed(counting, state.inputs, len(names), traces)))


def weights_cost(state: PureProduct, depth: Depth) -> Cost:
    n, rows = state.photons, most_rows(state)
    if n > _MOST_PHOTONS:
        return permanents.cost(n)
    if not (at_least := _deepest_cost(n, rows, depth)).fits:
        return at_least
    levels = _levels(leading_partitions(n, rows, depth))
    traces = sum((_projection_cost(n, below) for level in levels for below in level), Cost(0, 0))
    return _prepared(n, levels, _with_gram_blocks(n, levels, traces))


def weights(state: PureProduct, depth: Depth) -> tuple[dict[Counts, float], dict[Counts, float]]:
    """(d_λ / N!) tr D_λ(S), for one photon in each input; and the error of each."""
    n, found, errors = state.photons, {}, {}
    names = leading_partitions(n, most_rows(state), depth)
    gram_blocks = _gram_blocks(state, names)
    for parts in names:
        found[parts] = max(_projected_trace(gram_blocks[parts[1:]][0], n, parts[1:]), 0) / hook_product(parts)
        # Rounding is relative to the largest block of that depth, whose terms the signs of ρ_μ may cancel.
        largest = max(block[0].trace() for below, block in gram_blocks.items() if sum(below) == depth_of(parts))
        errors[parts] = rounding(n) * largest / hook_product(parts)
    return found, errors


def most_rows(state: NumberState) -> int:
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
    return leading_blocks.cost(n, (below,), graded=False) + leading_blocks.irreps_cost(k)


def _prepared(n: int, levels: list[Level], job: Cost) -> Cost:
    """With the tables that depend on the labels alone."""
    tables = [_projector_cost(n, below) for level in levels for below in level]
    tables += [leading_blocks.irreps_cost(sum(level[0])) for level in levels]
    return (job + Cost(sum(table.seconds for table in tables), 0)).holding(sum(table.memory for table in tables))


def _with_gram_blocks(n: int, levels: list[Level], job: Cost) -> Cost:
    total, held = Cost(_PRECISE_SECONDS * n * n, 0), 0
    for level in levels:
        total += leading_blocks.cost(n, level, graded=True).holding(held)
        held += leading_blocks.level_bytes(n, level)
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
    return leading_blocks.of_gram(u, np.frombuffer(rest, np.complex128).reshape(len(u), -1), level)


def _sandwich_cost(size: int) -> Cost:
    return Cost.of(3 * size**3, leading_blocks.FLOPS, 24 * size**2) + Cost.of(
        size**2, leading_blocks.ENTRIES_PER_SECOND, 0
    )


def _sandwich(outer: Array, inner: Array) -> float:
    """tr(X Y X†) for a Hermitian Y. With X = A + iB, all of X†X follows from AᵀB and (A + B)ᵀ(A + B)."""
    (a, b), (real, imaginary) = outer, inner
    seconds, both = _sandwich_cost(len(a)).seconds, a + b
    crossed = interruptible(lambda: a.T @ b, seconds)
    square = interruptible(lambda: both.T @ both, seconds)
    return float(np.vdot(real, square) - 2 * np.vdot(real, crossed) + 2 * np.vdot(imaginary, crossed))


# From F_μ to its deepest sector, λ = (N − k, μ).
#
# F_μ acts on functions of ordered sets of k photons. The shallower sectors in it are spanned by the functions that do
# not depend on the last of the k. With those as the columns of V, the projector on λ is 1 − V (VᵀV)⁺ Vᵀ.

_SPARSE_FLOPS = 3e9
_EIGENVECTOR_FLOPS = 25  # times the size cubed
_SETS_PER_SECOND = 1e6  # to look one up
_LEAST_EIGENVALUE = 0.5  # those of VᵀV are whole numbers


def _projector_cost(n: int, below: Counts) -> Cost:
    """The cost of what the first call for this μ adds."""
    k, columns = sum(below), _columns(n, below)
    listing = Cost.of(k * math.comb(n, k), _SETS_PER_SECOND, 0) + Cost(5 * k * leading_blocks.CALL_SECONDS, 0)
    return listing + Cost.of(_EIGENVECTOR_FLOPS * columns**3, leading_blocks.FLOPS, 32 * columns**2)


def _projection_cost(n: int, below: Counts) -> Cost:
    """The cost of `projected`, and of `_projected_trace`."""
    size, columns = leading_blocks.size_of(n, below), _columns(n, below)
    sparse = Cost.of(8 * size**2 * sum(below) * tableau_count(below), _SPARSE_FLOPS, 8 * size * (size + 2 * columns))
    return sparse + Cost.of(4 * size * columns**2, leading_blocks.FLOPS, 0) + Cost(2 * leading_blocks.CALL_SECONDS, 0)


def projected(block: Array, n: int, below: Counts) -> Array:
    """F_μ without the shallower sectors; in place."""
    if not below:
        return block
    shallower, inverse = _shallower(n, below)

    def project() -> Array:
        for part in block:
            part -= shallower @ (inverse @ (shallower.T @ part))
        return block

    return interruptible(project, _projection_cost(n, below).seconds)


def _projected_trace(real: Array, n: int, below: Counts) -> float:
    """tr D_λ, from the real part of a Hermitian F_μ."""
    if not below:
        return float(real[0, 0])
    shallower, inverse = _shallower(n, below)
    seen = interruptible(lambda: shallower.T @ (shallower.T @ real).T, _projection_cost(n, below).seconds)
    return float(real.trace() - np.vdot(inverse, seen))


def _columns(n: int, below: Counts) -> int:
    return tableau_count(below) * math.comb(n, sum(below) - 1) if below else 0


@memoized
def _shallower(n: int, below: Counts) -> tuple["csr_array", Array]:
    """V and (VᵀV)⁺."""
    from scipy import sparse

    k, matrices = sum(below), leading_blocks.irrep(below)
    sets = subsets(n, k)
    places = {members: place for place, members in enumerate(map(tuple, subsets(n, k - 1).tolist()))}
    pieces = []
    for t in range(k):
        without_t = [places[members] for members in map(tuple, np.delete(sets, t, axis=1).tolist())]
        inclusion = sparse.csr_array((np.ones(len(sets)), (range(len(sets)), without_t)), (len(sets), len(places)))
        moving_t_last = matrices[(t + 1) * math.factorial(k - 1) - 1]  # the others keep their order
        pieces.append(sparse.kron(sparse.csr_array(moving_t_last.T), inclusion, format="csr"))
    shallower = sum(pieces[1:], pieces[0])

    def pseudoinverse() -> Array:
        values, vectors = np.linalg.eigh((shallower.T @ shallower).toarray())
        kept = values > _LEAST_EIGENVALUE
        return np.asarray(vectors[:, kept] / values[kept].round() @ vectors[:, kept].T)

    return shallower, interruptible(pseudoinverse, _projector_cost(n, below).seconds)


ALGORITHM = Algorithm.by_sectors(
    "by_minors",
    NumberState,
    sector_cost,
    sectors,
    condition=applies,
    rounding=rounding,
    reads_values=True,
    takes_outcomes_singly=True,
)
