"""Clebsch-Gordan coefficients: the exact highest-weight vectors, and from them the other states, weight by weight.

Let X[w] be the coefficients between the product states and the states of c that have the weight w. With E = C(k, k + 1)
and F = Eᵀ, they obey F X[w + α] = X[w] F and E X[w] = X[w + α] E, where α is what E adds. Lowering alone would let the
rounding grow exponentially. The least-squares solution of both equations never amplifies it:

    (Σ_k F E) X[w] + X[w] (Σ_k F E) = 2 Σ_k F X[w + α] E.
"""

import math
import operator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from sfsun.core.arguments import Array, Counts, show
from sfsun.core.errors import SfsunError
from sfsun.core.interrupts import interruptible
from sfsun.core.limits import Cost, show_count
from sfsun.core.memo import memoized
from sfsun.core.progress import track
from sfsun.irreps import generators, patterns
from sfsun.irreps.coupling.highest_weights import highest_weights
from sfsun.irreps.coupling.products import multiplicities, require_one_group
from sfsun.irreps.irrep import Irrep
from sfsun.irreps.partitions import dimension, lifted, shifted

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SAMPLED_WEIGHTS = 16  # whose sizes the estimate takes as typical
_BYTES_PER_SITE = 60  # of a product state: its counts as they are sorted, and its entries in a generator

# Measured: a product state in sorting them and in their generators, for each site; size³ of one weight's eigenvectors;
# size^1.5 of the exact equations, for each site; Python's share in one weight, for each site; and a coefficient.
_STATES_PER_SECOND = 5e6
_CUBED_STEPS_PER_SECOND = 3e9
_EXACT_STEPS_PER_SECOND = 1e6
_WEIGHTS_PER_SECOND = 2e4
_NUMBERS_PER_SECOND = 3e8


def clebsch_gordan(a: Irrep, b: Irrep, c: Irrep) -> Array:
    """C[μ, i, j, k] = ⟨a.states[i], b.states[j] | c.states[k], copy μ⟩: shape (multiplicity, a.dim, b.dim, c.dim).

    The coefficients are real and right to 1e-12, and each C[μ] takes D_c(U) to D_a(U) ⊗ D_b(U). Partitions add, as in
    `tensor_product`. The gauge: list C[μ, :, :, 0] with j running fastest. Its first nonzero entry is positive, and
    comes later than that of copy μ − 1. For SU(2) that is Condon and Shortley's convention.

    >>> half = Irrep(partition=(1, 0))
    >>> clebsch_gordan(half, half, Irrep(partition=(1, 1)))[0, :, :, 0].round(4)
    array([[ 0.    ,  0.7071],
           [-0.7071,  0.    ]])
    """
    require_one_group(a=a, b=b, c=c)
    job = f"Coupling dimensions {show_count(a.dim)} and {show_count(b.dim)} to {show_count(c.dim)}"
    instead = "Choose smaller irreps."
    Cost.of(0, 1, 8 * a.dim * b.dim * c.dim).require(job, instead)
    copies = _copies(a, b, c)
    if not copies:
        return np.zeros((0, a.dim, b.dim, c.dim))
    # Full columns change no coefficient.
    left, right = (lifted(each.partition, -each.partition[-1]) for each in (a, b))
    top = lifted(c.partition, -a.partition[-1] - b.partition[-1])
    _tables_cost(left, right, top).require(job, instead)
    cost(left, right, top, copies).require(job, instead)
    return _coefficients(left, right, top, copies).reshape(copies, a.dim, b.dim, c.dim)


def _copies(a: Irrep, b: Irrep, c: Irrep) -> int:
    """The multiplicity. An irrep that is off only by a power of det U was surely meant for SU(n), and is refused."""
    columns, rest = divmod(sum(a.partition) + sum(b.partition) - sum(c.partition), c.n)
    fitting = lifted(c.partition, columns)
    copies = 0 if rest else multiplicities(a.partition, b.partition, fitting).get(fitting, 0)
    if copies and columns:
        raise SfsunError(
            f"Partitions add, as for U(n), so {show(a.partition)} ⊗ {show(b.partition)} does not hold "
            f"c={show(c.partition)}. For that irrep of SU({c.n}), give c=Irrep(partition={show(fitting)})."
        )
    return copies


def _tables_cost(left: Counts, right: Counts, top: Counts) -> Cost:
    """Of the four `_Space`s."""
    n = len(top)
    pairs = dimension(left, n) * dimension(right, n)
    tables = sum((patterns.table_cost(each) + generators.simple_cost(each) for each in {left, right, top}), Cost(0, 0))
    return (tables + Cost.of(pairs * n, _STATES_PER_SECOND, 0)).holding(pairs * n * _BYTES_PER_SITE)


def cost(left: Counts, right: Counts, top: Counts, copies: int) -> Cost:
    """It lists the three irreps' states, to count the product states at some of the weights."""
    n = len(top)
    in_left, in_right = _space(left).multiplicities, _space(right).multiplicities

    def size(weight: Counts) -> int:
        return sum(count * in_right.get(tuple(map(operator.sub, weight, w)), 0) for w, count in in_left.items())

    _, *lower = _space(top).spans
    sizes = [size(weight) for weight in lower[:: len(lower) // _SAMPLED_WEIGHTS + 1]]
    cubes = len(lower) * sum(each**3 for each in sizes) / max(len(sizes), 1)
    eigenvectors = Cost.of(cubes, _CUBED_STEPS_PER_SECOND, 8 * (2 * n + 4) * max(sizes, default=0) ** 2)
    exact = Cost.of(n * size(top) ** 1.5, _EXACT_STEPS_PER_SECOND, 1000 * n * size(top))
    numbers = copies * math.prod(dimension(each, n) for each in (left, right, top))
    writing = Cost.of(len(lower) * n, _WEIGHTS_PER_SECOND, 0) + Cost.of(numbers, _NUMBERS_PER_SECOND, 0)
    tables = _tables_cost(left, right, top)
    return (Cost(tables.seconds, 0) + exact + eigenvectors + writing).holding(tables.memory + 8 * numbers)


@dataclass(frozen=True)
class _Space:
    """An irrep or a product of two, with its states sorted by weight."""

    order: Array  # the states
    spans: dict[Counts, slice]  # of each weight in that order, highest first
    lowering: list["csr_array"]  # C(k + 1, k), in that order

    @property
    def multiplicities(self) -> dict[Counts, int]:
        return {weight: span.stop - span.start for weight, span in self.spans.items()}


@memoized
def _space(*tops: Counts) -> _Space:
    from scipy.sparse import csr_array, kronsum

    n = len(tops[0])
    counts = np.zeros((1, n), np.int64)
    for top in tops:
        counts = (counts[:, None] + patterns.site_count_table(top)).reshape(-1, n)
    order, starts = patterns.runs(-counts)
    weights = map(tuple, counts[order[starts]].tolist())
    spans = dict(zip(weights, map(slice, starts.tolist(), [*starts[1:].tolist(), len(order)])))
    lowering = []
    for k in range(n - 1):
        raising = generators.simple_raising(tops[0], k)
        for top in tops[1:]:
            raising = csr_array(kronsum(generators.simple_raising(top, k), raising))
        lowering.append(raising[order][:, order].T.tocsr())
    return _Space(order, spans, lowering)


def _lowerings(space: _Space, weight: Counts) -> dict[Counts, Array]:
    """For each weight one step higher, the block of the C(k + 1, k) that leads from there."""
    blocks, span = {}, space.spans[weight]
    for k, sparse in enumerate(space.lowering):
        higher = shifted(shifted(weight, k, 1), k + 1, -1)
        if source := space.spans.get(higher):
            starts = sparse.indptr[span.start : span.stop + 1]
            entries = slice(starts[0], starts[-1])
            block = np.zeros((span.stop - span.start, source.stop - source.start))
            rows = np.repeat(np.arange(len(block)), np.diff(starts))
            block[rows, sparse.indices[entries] - source.start] = sparse.data[entries]
            blocks[higher] = block
    return blocks


def _spectrum(lowerings: dict[Counts, Array]) -> tuple[Array, Array]:
    """Of Σ_k F E on one weight."""
    joined = np.hstack(list(lowerings.values()))
    return interruptible(lambda: np.linalg.eigh(joined @ joined.T), len(joined) ** 3 / _CUBED_STEPS_PER_SECOND)


def _coefficients(left: Counts, right: Counts, top: Counts, copies: int) -> Array:
    width = dimension(right, len(top))
    pairs = dimension(left, len(top)) * width
    product = interruptible(partial(_space, left, right), pairs * len(top) / _STATES_PER_SECOND)
    target = _space(top)
    result = np.zeros((copies, pairs, len(target.order)))

    lefts, rights = list(patterns.walk(left)), list(patterns.walk(right))
    states = product.order[product.spans[top]].tolist()
    found = {top: highest_weights([(lefts[state // width], rights[state % width]) for state in states])[:, :, None]}
    for weight, span in track(target.spans.items(), "Weights", len(target.spans)):
        if weight != top:
            in_product, in_target = _lowerings(product, weight), _lowerings(target, weight)
            lowered = sum(in_product[higher] @ found[higher] @ block.T for higher, block in in_target.items())
            (values, vectors), (target_values, target_vectors) = _spectrum(in_product), _spectrum(in_target)
            solved = 2 * (vectors.T @ lowered @ target_vectors) / (values[:, None] + target_values)
            found[weight] = vectors @ solved @ target_vectors.T
        result[:, product.order[product.spans[weight], None], target.order[span]] = found[weight]
    return result
