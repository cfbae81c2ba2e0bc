"""Clebsch-Gordan coefficients: the exact highest-weight vectors, and from them the other states, weight by weight.

Let X[w] be the coefficients between the product states and the states of c that have the weight w. With E = C(k, k + 1)
and F = Eᵀ, they obey F X[w + α] = X[w] F and E X[w] = X[w + α] E, where α is what E adds. Lowering alone would let the
rounding grow exponentially. The least-squares solution of both equations never amplifies it:

    (Σ_k F E) X[w] + X[w] (Σ_k F E) = 2 Σ_k F X[w + α] E.
"""

from __future__ import annotations

import itertools
import math
import operator
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from flint import fmpq

from sfsun.core.arguments import Array, Counts, show
from sfsun.core.errors import SfsunError
from sfsun.core.interrupts import interruptible
from sfsun.core.limits import Cost, show_count
from sfsun.core.memo import memoized
from sfsun.core.progress import track
from sfsun.irreps import patterns
from sfsun.irreps.irrep import Irrep, as_irrep
from sfsun.irreps.partitions import dimension, lifted, shifted, trimmed
from sfsun.irreps.patterns import Pattern

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Which irreps a tensor product holds, by the Littlewood-Richardson rule.

# Measured: a row of a strip, and Python's share in a strip in those units; an `Irrep` costs about as much as a strip.
_ROWS_PER_SECOND = 2e6
_ROWS_PER_STRIP = 10
_STRIP_BYTES = 300


def tensor_product(a: Irrep, b: Irrep) -> dict[Irrep, int]:
    """The irreps c in a ⊗ b = ⊕ c. Partitions add, as they do for U(n).

    Args:
        a, b: Two irreps with the same n and the same chain.

    Returns:
        {c: multiplicity}, with the largest partition first.

    >>> octet = Irrep(partition=(1, 0, -1))
    >>> [(c.dim, count) for c, count in tensor_product(octet, octet).items()]
    [(27, 1), (10, 1), (10, 1), (8, 2), (1, 1)]
    """
    require_one_group(a=a, b=b)
    found = multiplicities(a.partition, b.partition)
    return {Irrep(partition=parts, chain=a.chain): found[parts] for parts in sorted(found, reverse=True)}


def require_one_group(**irreps: Irrep) -> None:
    (first_name, first), *others = ((name, as_irrep(irrep, name)) for name, irrep in irreps.items())
    for name, other in others:
        if other.n != first.n:
            raise SfsunError(f"{first_name} is an irrep of SU({first.n}) and {name} of SU({other.n}); use one n.")
        if other.chain != first.chain:
            raise SfsunError(
                f"{first_name} has chain={show(first.chain)} and {name} has chain={show(other.chain)}; give both one "
                "chain. d_block with the identity matrix leads from one chain's basis to another's."
            )


def multiplicities(a: Counts, b: Counts, within: Counts | None = None) -> dict[Counts, int]:
    """{partition: multiplicity}; with `within`, only for that partition.

    Row r of b is added to a as boxes with the letter r, at most one to a column. Down to any row of the diagram, there
    may be no more letters r than there are letters r − 1 above that row.
    """
    shift = a[-1] + b[-1]  # full columns only add up
    outer, letters = sorted((lifted(a, -a[-1]), lifted(b, -b[-1])), key=sum, reverse=True)
    n, boxes = len(a), sum(outer) + sum(letters)
    ceiling = (boxes,) * n if within is None else lifted(within, -shift)
    ways = {(outer, (boxes,) * n): 1}  # by the diagram so far, and the most letters down to each row
    for length in trimmed(letters):
        strips = sum(_most_strips(shape, length, ceiling) for shape, _ in ways)
        Cost.of(strips * (n + _ROWS_PER_STRIP), _ROWS_PER_SECOND, strips * (_STRIP_BYTES + 24 * n)).require(
            f"The tensor product of {show(a)} and {show(b)}", "Choose smaller irreps."
        )
        longer: Counter[tuple[Counts, Counts]] = Counter()
        for (shape, most), count in ways.items():
            for strip in _strips(_room(shape, length, ceiling), most, length):
                grown = tuple(part + added for part, added in zip(shape, strip))
                longer[grown, (0, *itertools.accumulate(strip[:-1]))] += count
        ways = longer
    found: Counter[Counts] = Counter()
    for (shape, _), count in ways.items():
        found[lifted(shape, shift)] += count
    return {parts: count for parts, count in found.items() if within in (None, parts)}


def _room(shape: Counts, length: int, ceiling: Counts) -> list[int]:
    """How many boxes each row can take, with no two in a column."""
    above = (shape[0] + length, *shape)
    return [max(0, min(high, top, part + length) - part) for part, high, top in zip(shape, above, ceiling)]


def _most_strips(shape: Counts, length: int, ceiling: Counts) -> int:
    """The roomiest row takes what the others leave."""
    room = sorted(trimmed(_room(shape, length, ceiling)))[:-1]
    return min(math.prod(free + 1 for free in room), math.comb(length + len(room), len(room)))


def _strips(room: list[int], most: Counts, length: int) -> Iterator[Counts]:
    """The ways to share `length` boxes among the rows, with at most `most[i]` down to row i."""
    rows = [row for row, free in enumerate(room) if free]
    strip = [0] * len(room)

    def fill(position: int, placed: int, room_left: int) -> Iterator[Counts]:
        if position == len(rows):
            if placed == length:
                yield tuple(strip)
            return
        row = rows[position]
        below = room_left - room[row]
        for added in range(max(0, length - placed - below), min(room[row], length - placed, most[row] - placed) + 1):
            strip[row] = added
            yield from fill(position + 1, placed + added, below)

    return fill(0, 0, sum(room))


# The highest-weight vectors in a tensor product, in exact arithmetic, which fixes their gauge beyond doubt.
#
# It works in Gelfand and Tsetlin's unnormalised basis, in which the generators and the squared norms are rational. In
# the formulas, l[i] = row[i] − i, and h is the same for the row above.

Form = dict[int, fmpq]  # a linear form in the components of a vector

_ZERO = fmpq(0)


def highest_weights(pairs: list[tuple[Pattern, Pattern]]) -> Array:
    """[copy, pair]: orthonormal vectors on these product states, of one weight, that every C(k, k + 1) annihilates.

    They are in echelon form: each starts with a positive component, at a later pair than the one before.
    """
    norms = [_squared_norm(left) * _squared_norm(right) for left, right in pairs]

    def inner(u: list[fmpq], v: list[fmpq]) -> fmpq:
        return sum((x * y * norm for x, y, norm in zip(u, v, norms)), _ZERO)

    # Gram and Schmidt's method keeps the echelon form if it starts from the last vector.
    done: list[tuple[list[fmpq], fmpq]] = []
    for vector in reversed(_null_space(_equations(pairs), len(pairs))):
        for other, square in done:
            overlap = inner(vector, other) / square
            vector = [x - overlap * y for x, y in zip(vector, other)]
        done.append((vector, inner(vector, vector)))
    rows = [[_root(x * abs(x) * norm / square) for x, norm in zip(vector, norms)] for vector, square in reversed(done)]
    return np.array(rows).reshape(len(rows), len(pairs))


def _equations(pairs: list[tuple[Pattern, Pattern]]) -> list[Form]:
    """The components of (C(k, k + 1) ⊗ 1 + 1 ⊗ C(k, k + 1)) v, for every k."""
    forms: dict[tuple[Pattern, Pattern], Form] = defaultdict(dict)
    for place, (left, right) in enumerate(pairs):
        for raised, value in _raisings(left):
            forms[raised, right][place] = value
        for raised, value in _raisings(right):
            forms[left, raised][place] = value
    return sorted(forms.values(), key=max)


def _null_space(equations: list[Form], size: int) -> list[list[fmpq]]:
    """Each equation is solved for its last unknown. So a free unknown's vector starts with the 1 in that place."""
    solved: dict[int, Form] = {}  # in terms of the unknowns that are still free
    for equation in equations:
        form: Form = {}
        for unknown, value in equation.items():
            _add(form, value, solved.get(unknown, {unknown: fmpq(1)}))
        if form:
            last = max(form)
            pivot = form.pop(last)
            solution = {unknown: -value / pivot for unknown, value in form.items()}
            for earlier in solved.values():
                if last in earlier:
                    _add(earlier, earlier.pop(last), solution)
            solved[last] = solution
    forms = [solved.get(unknown, {unknown: fmpq(1)}) for unknown in range(size)]
    return [[form.get(free, _ZERO) for form in forms] for free in range(size) if free not in solved]


def _add(form: Form, factor: fmpq, other: Form) -> None:
    for unknown, value in other.items():
        form[unknown] = form.get(unknown, _ZERO) + factor * value
        if not form[unknown]:
            del form[unknown]


def _raisings(pattern: Pattern) -> Iterator[tuple[Pattern, fmpq]]:
    """The terms of all the C(k, k + 1) on this state. Each raises one entry of one row."""
    for level, (above, row, below) in enumerate(zip(pattern, pattern[1:], (*pattern[2:], ())), start=1):
        for raised, value in _raised_rows(above, row, below):
            yield (*pattern[:level], raised, *pattern[level + 1 :]), value


@memoized
def _raised_rows(above: Counts, row: Counts, below: Counts) -> list[tuple[Counts, fmpq]]:
    """−Π_j (l[i] − h[j]) / Π_(j≠i) (l[i] − l[j]), for each entry i that can rise."""
    terms = []
    for i, entry in enumerate(row):
        if entry < above[i] and (i == 0 or entry < below[i - 1]):
            top = math.prod(entry - i - (other - j) for j, other in enumerate(above))
            bottom = math.prod(entry - i - (other - j) for j, other in enumerate(row) if j != i)
            terms.append((shifted(row, i, 1), fmpq(-top, bottom)))
    return terms


def _squared_norm(pattern: Pattern) -> fmpq:
    return math.prod(itertools.starmap(_norm_factor, itertools.pairwise(pattern)), start=fmpq(1))


@memoized
def _norm_factor(above: Counts, row: Counts) -> fmpq:
    """Π_(i≤j) (h[i] − l[j])! / (l[i] − l[j])! · Π_(i<j) (h[i] − h[j] − 1)! / (l[i] − h[j] − 1)!"""
    product = 1
    for i, entry in enumerate(row):
        if gap := above[i] - entry:
            highest = above[i] - i
            product *= math.prod(math.perm(highest - (row[j] - j), gap) for j in range(i, len(row)))
            product *= math.prod(math.perm(highest - (above[j] - j) - 1, gap) for j in range(i + 1, len(above)))
    return fmpq(product)


def _root(signed_square: fmpq) -> float:
    """Also where the square is below the range of floats."""
    top, bottom = int(signed_square.p), int(signed_square.q)
    halvings = max(bottom.bit_length() - top.bit_length(), 0) // 2
    size = math.ldexp(math.sqrt((abs(top) << 2 * halvings) / bottom), -halvings)
    return -size if top < 0 else size


# The other states of each copy.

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
    """The coefficients C[μ, i, j, k] = ⟨a.states[i], b.states[j] | c.states[k], copy μ⟩.

    They are real and right to 1e-12, and each C[μ] takes D_c(U) to D_a(U) ⊗ D_b(U). To fix the signs and the copies,
    list C[μ, :, :, 0] with j running fastest. Its first nonzero entry is positive, and comes later than that of copy
    μ − 1. For SU(2) that is Condon and Shortley's convention.

    Args:
        a, b: As for `tensor_product`.
        c: One of the irreps in their product.

    Returns:
        An array of shape (multiplicity, a.dim, b.dim, c.dim).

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
    """The cost of the four `_Space`s."""
    n = len(top)
    pairs = dimension(left, n) * dimension(right, n)
    tables = sum((patterns.table_cost(each) + patterns.simple_cost(each) for each in {left, right, top}), Cost(0, 0))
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
    lowering: list[csr_array]  # C(k + 1, k), in that order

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
        raising = patterns.simple_raising(tops[0], k)
        for top in tops[1:]:
            raising = csr_array(kronsum(patterns.simple_raising(top, k), raising))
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
    """The spectrum of Σ_k F E on one weight."""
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
