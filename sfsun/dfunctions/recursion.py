"""D one box at a time, in numbers of 32 digits that carry an estimate of their own error.

    D_(λ + box)[a, b] = Σ G[a, (p, i)] G[b, (q, j)] D_λ[p, q] U[i, j],

where G holds the Clebsch-Gordan coefficients for adding one boson. Only the states from which the requested ones grow
are ever listed. It starts from a core: the whole first row, the whole first column, or one box. So
a partition near one row or column takes few steps on few states, however many sites there are.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sfsun.core.arguments import Array, Counts
from sfsun.core.interrupts import interruptible, stop_flag
from sfsun.core.kernels import THREADS, split
from sfsun.core.lanes import LANES, scratch
from sfsun.core.limits import Cost
from sfsun.core.memo import memoized
from sfsun.core.progress import track
from sfsun.dfunctions import boson_states, long_numbers
from sfsun.dfunctions.long_numbers import NUMBER, PARTS, as_doubles, shape_for, signed_root
from sfsun.dfunctions.request import Request, Selection
from sfsun.irreps import patterns
from sfsun.irreps.one_boson import remove_boson
from sfsun.irreps.partitions import conjugate, dimension, factorials, interleaved, most_with_one_weight, trimmed

# The recursion's work on labels: the states from which some states grow, box by box, and with what coefficients.

_HUGE = 1e40  # counts stop here, past any limit, so that products of a few stay floats


class Step(NamedTuple):
    """State a is Σ value · |parent⟩ ⊗ |site⟩ over its terms, among which those of one site are neighbours."""

    starts: Array  # [a] to [a + 1]: its terms
    parents: Array
    sites: Array
    values: Array  # [term, (high, low)]

    @classmethod
    def scaling(cls, values: Iterable[tuple[float, float]]) -> "Step":
        """Each state is a multiple of one parent. It goes with the 1 × 1 matrix [[1]]."""
        listed = np.array(list(values))
        return cls(np.arange(len(listed) + 1), np.arange(len(listed)), np.zeros(len(listed), np.int64), listed)


@dataclass(frozen=True)
class Ancestry:
    """The ancestry of the rows, or of the columns. Sites are numbered by their place in `Side.sites`."""

    core: Array  # [state, site]: the bosons of each state of the core
    steps: list[Step]


@dataclass(frozen=True)
class Side:
    """The rows or the columns of a request."""

    top: Counts
    selection: Selection
    sites: Counts  # that any of the states occupies
    weights: tuple[Counts, ...]  # the states' distinct occupations of those sites; none are listed for a whole basis

    @classmethod
    def of(cls, top: Counts, selection: Selection) -> "Side":
        if selection is None:
            return cls(top, None, tuple(range(len(top))), ())
        weights = Counter(map(patterns.site_counts, selection))
        sites = tuple(site for site, counts in enumerate(zip(*weights)) if any(counts))
        return cls(top, selection, sites, tuple(tuple(weight[site] for site in sites) for weight in weights))

    def states_in(self, shapes: list[Counts]) -> list[float]:
        """About how many states of each of these smaller irreps the selected ones grow from."""
        dims = [float(min(dimension(shape, len(self.sites)), _HUGE)) for shape in shapes]
        if self.selection is None:
            return dims
        bosons = sum(self.top)
        under_one = boson_states.arrangements(max(self.weights, key=lambda weight: len(trimmed(weight))), bosons)
        under_any = boson_states.arrangements(tuple(map(max, zip(*self.weights))), bosons)
        occupations = np.minimum(len(self.weights) * under_one, under_any)
        counts = []
        for shape, dim in zip(shapes, dims):
            by_weight = float(occupations[sum(shape)]) * self.multiplicity(shape)
            by_terms = len(self.selection) * self.terms_per_state(self.top) ** min(bosons - sum(shape), 10)
            counts.append(min(dim, by_weight, by_terms if bosons - sum(shape) <= 10 else dim))
        return counts

    def multiplicity(self, shape: Counts) -> float:
        return float(min(most_with_one_weight(shape, len(self.sites)), _HUGE))

    def terms_per_state(self, shape: Counts) -> float:
        """A boson can leave any occupied site, and leads to some of the states of one weight. The share is fitted."""
        return min(len(self.sites), sum(shape)) * max(1, 0.7 * self.multiplicity(shape) ** 0.25)


def box_rows(top: Counts, core: Counts) -> list[int]:
    """The row of each box that is added to the core. They go column by column, which cancels least."""
    done = (*core, *[0] * len(top))
    return [row for column, height in enumerate(conjugate(top)) for row in range(height) if column >= done[row]]


@memoized
def ancestry(side: Side, core: Counts) -> Ancestry:
    if side.selection is None:
        states = list(patterns.walk(side.top))
    else:
        states = [patterns.on_sites(pattern, side.sites) for pattern in side.selection]
    steps = []
    for row in reversed(box_rows(side.top, core)):
        places: dict[patterns.Pattern, int] = {}
        starts, parents, sites, values = [0], [], [], []
        for pattern in states:
            for parent, site, top, bottom in remove_boson(pattern, row):
                parents.append(places.setdefault(parent, len(places)))
                sites.append(site)
                values.append(signed_root(top, bottom))
            starts.append(len(parents))
        steps.append(Step(np.array(starts, np.int64), np.array(parents, np.int64), np.array(sites), np.array(values)))
        states = list(places)
    return Ancestry(np.array(list(map(patterns.site_counts, states))), steps[::-1])


# Where the recursion starts: D of one row, whose entries are permanents, or of one column, whose are determinants.

_LONGEST_ROW = 200  # up to which the roots of the factorials in a permanent stay far inside the range of floats
_MOST_MONOMIALS = 2**31  # their codes are 32-bit integers

# Measured: a site of a monomial in `multiply_by_row`, a monomial in sorting them, an entry's update in `determinants`,
# and Python's share in one call of a kernel.
_SITES_PER_SECOND = 8e7
_SORTED_PER_SECOND = 3e7
_UPDATES_PER_SECOND = 6e7
_CALLS_PER_SECOND = 5e4


def can_expand(bosons: int, weights: tuple[Counts, ...]) -> bool:
    """Whether `permanents` takes a row of this length, with columns under these weights."""
    monomials = [math.prod(cap + 1 for cap in weight) for weight in weights]
    return 1 < bosons <= _LONGEST_ROW and bool(weights) and max(monomials) < _MOST_MONOMIALS


def permanents_cost(bosons: int, rows: float, weights: tuple[Counts, ...], count: int) -> Cost:
    """The cost of `permanents` for so many matrices and rows, with columns under these weights."""
    total = Cost(0, 0)
    for weight in weights:
        caps = [cap for cap in weight if cap]
        monomials = math.prod(cap + 1 for cap in caps)
        spread = math.sqrt(sum(cap * (cap + 2) for cap in caps) / 12)  # of the degrees, which are about normal
        widest = monomials / max(1, math.sqrt(2 * math.pi) * spread)
        passes = count * math.ceil(rows / LANES)
        total += Cost.of(monomials, _SORTED_PER_SECOND, 0) + Cost.of(passes * (bosons + 10), _CALLS_PER_SECOND, 0)
        total += Cost.of(passes * monomials * len(caps), _SITES_PER_SECOND, 20 * monomials + 16 * NUMBER * widest)
    return total


def permanents(matrices: Array, rows: Array, columns: Array, weights: tuple[Counts, ...]) -> Array:
    """[m, r, c]: the coefficient of y^c in Π_i (Σ_j U[i, j] y_j)^r[i]. Times √(c! / r!), it is an entry of D.

    Each of `columns` lies under one of the `weights`, and one expansion gives all those under the same one.
    """
    out = np.zeros(shape_for(len(matrices), len(rows), len(columns)))
    factors = np.array([[site for site, _ in interleaved(counts)] for counts in rows.tolist()])
    pending = np.ones(len(columns), bool)
    for weight in weights:
        under = np.flatnonzero(pending & (columns <= weight).all(axis=1))
        pending[under] = False
        if not len(under):
            continue
        sites = np.flatnonzero(weight)
        expansion = _Expansion(tuple(weight[site] for site in sites))
        places = expansion.places_of(columns[under][:, sites])
        for matrix, block in zip(matrices[:, :, sites], out):
            for first in range(0, len(rows), LANES):
                some = factors[first : first + LANES]
                found = expansion.product(matrix[some])[places, :, : len(some)]
                block[first : first + LANES, under // LANES, :, under % LANES] = found.swapaxes(1, 2)
    return out


def normalisations(rows: Array, columns: Array) -> tuple[Step, Step]:
    """The factors 1 / √r! and √c! that `permanents` leaves out."""
    return (
        Step.scaling(signed_root(1, factorials(counts)) for counts in rows.tolist()),
        Step.scaling(signed_root(factorials(counts), 1) for counts in columns.tolist()),
    )


class _Expansion:
    """Room for products of linear forms, without the powers above `caps`."""

    def __init__(self, caps: Counts) -> None:
        self.caps = np.array(caps)
        seconds = math.prod(cap + 1 for cap in caps) / _SORTED_PER_SECOND
        self.by_degree, self.places = interruptible(lambda: _monomials(caps), seconds)
        self.polynomials = scratch.py_func(2 * max(map(len, self.by_degree)) * NUMBER).reshape(2, -1, PARTS, LANES)

    def places_of(self, powers: Array) -> Array:
        strides = np.cumprod(self.caps + 1) // (self.caps + 1)
        return self.places[powers @ strides]

    def product(self, forms: Array) -> Array:
        """The product of forms[lane, factor, site]: its coefficients, which the next call overwrites."""
        rows = np.zeros((*forms.shape[1:], 2, LANES))
        rows[..., : len(forms)] = np.stack([forms.real, forms.imag]).transpose(2, 3, 0, 1)
        old, new = self.polynomials
        old[0] = 0
        old[0, 0] = 1
        for row, monomials in zip(rows, self.by_degree[1:]):
            seconds = len(monomials) * len(self.caps) / _SITES_PER_SECOND
            split(
                long_numbers.multiply_by_row, len(monomials), seconds, monomials, self.places, self.caps, row, old, new
            )
            old, new = new, old
        return old


@memoized
def _monomials(caps: Counts) -> tuple[list[Array], Array]:
    """The codes of each degree, and each code's place among them."""
    degrees = np.zeros(1, np.int16)
    for cap in caps:
        degrees = np.add.outer(np.arange(cap + 1, dtype=np.int16), degrees).ravel()
    by_degree = [np.flatnonzero(degrees == degree).astype(np.int32) for degree in range(sum(caps) + 1)]
    places = np.empty(len(degrees), np.int32)
    for codes in by_degree:
        places[codes] = np.arange(len(codes))
    return by_degree, places


def determinants_cost(size: int, rows: float, columns: float, count: int) -> Cost:
    jobs = count * rows * math.ceil(columns / LANES)
    return Cost.of(jobs * size * size * (size + 20) / 3, _UPDATES_PER_SECOND, THREADS * 8 * NUMBER * size * size)


def determinants(matrices: Array, rows: Array, columns: Array) -> Array:
    """[m, r, c]: the minor of U on the sites that r and c occupy."""
    out = np.zeros(shape_for(len(matrices), len(rows), len(columns)))
    row_sites, column_sites = (np.nonzero(side)[1].reshape(len(side), -1).copy() for side in (rows, columns))
    seconds = determinants_cost(row_sites.shape[1], len(rows), len(columns), len(matrices)).seconds
    with stop_flag() as halt:
        split(
            long_numbers.determinants, math.prod(out.shape[:3]), seconds, matrices, row_sites, column_sites, out, halt
        )
    return out


# The method as its callers see it.

_MOST_BOSONS = 100_000  # more are past any limit, and even estimating their steps would be slow
_SAMPLED_STEPS = 24  # the estimate looks at so many, and takes those between them to be alike
_BATCH_ENTRIES = 1 << 16  # of the matrices that go through the steps together, which so stay in the cache
_ENTRY_BYTES = 8 * PARTS
_TERM_BYTES = 32  # in a `Step`
_LISTED_TERM_BYTES = 200  # in Python's lists, on the way there

# Measured: a real multiply-add on one entry in `add_box`; and a term in `ancestry`, which also copies its pattern.
_PRODUCTS_PER_SECOND = 7e8
_TERMS_PER_SECOND = 1.2e5
_PATTERN_ENTRIES_PER_TERM = 300
_STEPS_PER_SECOND = 3e4  # Python's share


@dataclass(frozen=True)
class _Plan:
    rows: Side
    columns: Side
    core: Counts
    is_transposed: bool  # D(U) = D(Uᵀ)ᵀ, and then `rows` are the request's columns
    cost: Cost
    batch: int


def cost(request: Request, vectors: int = 0) -> Cost:
    """The cost of `block`, or of `apply` on so many vectors."""
    if sum(request.top) > _MOST_BOSONS:
        return Cost.of(sum(request.top) ** 2, _TERMS_PER_SECOND, request.result_bytes)
    if not any(request.top):
        return Cost(0, 2 * request.result_bytes)
    rows, columns = request.shape
    products = Cost.of(2 * vectors * rows * columns, _PRODUCTS_PER_SECOND, 0)
    held = 2 * request.result_bytes + 2 * _ENTRY_BYTES * vectors * (rows + columns)
    return (_plan(request, not vectors).cost + products).holding(held)


def block(request: Request, matrices: Array) -> Array:
    return block_with_errors(request, matrices)[0]


def block_with_errors(request: Request, matrices: Array) -> tuple[Array, Array]:
    """The entries, and an estimate of the error of each, beside that of rounding it to a double."""
    values = np.ones((len(matrices), *request.shape), np.complex128)
    errors = np.zeros(values.shape)
    if any(request.top):
        for k, found in enumerate(each_block(request, matrices)):
            values[k], errors[k] = found
    return values, errors


def each_block(request: Request, matrices: Array) -> Iterator[tuple[Array, Array]]:
    """The same for one matrix after the other, and for one boson or more."""
    plan = _plan(request, True)
    starts = range(0, len(matrices), plan.batch)
    for start in track(starts, "Recursion", len(starts)):
        some = matrices[start : start + plan.batch]
        if plan.is_transposed:
            values, errors = as_doubles(_numbers(plan, some.swapaxes(1, 2)), request.shape[0])
            yield from zip(values.swapaxes(1, 2), errors.swapaxes(1, 2))
        else:
            yield from zip(*as_doubles(_numbers(plan, some), request.shape[1]))


def apply(request: Request, matrix: Array, vectors: Array) -> tuple[Array, Array]:
    """The block on each row of `vectors`, summed before it is rounded: (count, columns) -> twice (count, rows)."""
    (height, width), count = request.shape, len(vectors)
    numbers = _numbers(_plan(request, False), matrix[None])
    # This is one more step, in which the real and the imaginary part of a component come by two sites.
    parts = np.ascontiguousarray(vectors).view(np.float64).ravel()
    sums = Step(
        starts=2 * width * np.arange(count + 1),
        parents=np.tile(np.arange(width).repeat(2), count),
        sites=np.tile([0, 1], count * width),
        values=np.column_stack([parts, np.zeros(len(parts))]),
    )
    numbers = _stepped(numbers, Step.scaling([(1.0, 0.0)] * height), sums, np.array([[[1, 1j]]]))
    values, errors = as_doubles(numbers[0], count)
    return values.T, errors.T


def _numbers(plan: _Plan, matrices: Array) -> Array:
    rows, columns = ancestry(plan.rows, plan.core), ancestry(plan.columns, plan.core)
    matrices = np.ascontiguousarray(matrices[:, plan.rows.sites][:, :, plan.columns.sites])
    numbers = _core(plan, rows, columns, matrices)
    sizes = [math.prod(_shape(len(matrices), *pair)) for pair in zip(rows.steps, columns.steps)]
    # Steps take turns in two arrays, since fresh memory for each would take as long as the step.
    room, spare = np.zeros(max(sizes[::2], default=0)), np.zeros(max(sizes[1::2], default=0))
    for row_step, column_step in zip(rows.steps, columns.steps):
        numbers = _stepped(numbers, row_step, column_step, matrices, room)
        room, spare = spare, room
    return numbers


def _core(plan: _Plan, rows: Ancestry, columns: Ancestry, matrices: Array) -> Array:
    bosons = plan.core[0]
    if bosons == 1:
        return determinants(matrices, rows.core, columns.core)
    # A power of 2 brings the entries near 1, exactly, and so keeps the factorials from leaving the range of floats.
    exponents = np.frexp(np.abs(matrices).max(axis=(1, 2), keepdims=True))[1]
    scaled = np.ldexp(matrices.view(np.float64), -exponents).view(np.complex128)
    numbers = permanents(scaled, rows.core, columns.core, plan.columns.weights)
    ones = np.ones((len(matrices), 1, 1), np.complex128)
    numbers = _stepped(numbers, *normalisations(rows.core, columns.core), ones)
    return np.ldexp(numbers, bosons * exponents[..., None, None])


def _shape(count: int, rows: Step, columns: Step) -> tuple[int, ...]:
    return shape_for(count, len(rows.starts) - 1, len(columns.starts) - 1)


def _stepped(old: Array, rows: Step, columns: Step, matrices: Array, room: Array | None = None) -> Array:
    shape = _shape(len(matrices), rows, columns)
    new = np.zeros(shape) if room is None else room[: math.prod(shape)].reshape(shape)
    count, height = shape[:2]
    products = _products(height, len(rows.parents), old.shape[2] * LANES, len(columns.parents), matrices.shape[1:])
    seconds = count * products / _PRODUCTS_PER_SECOND
    split(long_numbers.add_box, count * -(-height // LANES), seconds, tuple(rows), tuple(columns), matrices, old, new)
    return new


def _products(height: float, row_terms: float, old_width: float, column_terms: float, sites: Counts) -> float:
    """The real multiply-adds of one step, in which moving a number to another lane counts as two."""
    outputs, inputs = sites
    mixing = 2 * inputs * (min(height * outputs, row_terms) + height)
    return old_width * (row_terms + mixing) + (height + LANES) * column_terms


@lru_cache(maxsize=8)
def _plan(request: Request, may_transpose: bool) -> _Plan:
    """From the cheapest core."""
    rows, columns = Side.of(request.top, request.rows), Side.of(request.top, request.columns)
    parts = trimmed(request.top)
    plans = [_costed(rows, columns, core, False, request.count) for core in {(1,), (1,) * len(parts)}]
    if can_expand(parts[0], columns.weights):
        plans.append(_costed(rows, columns, parts[:1], False, request.count))
    if may_transpose and can_expand(parts[0], rows.weights):
        plans.append(_costed(columns, rows, parts[:1], True, request.count))
    return min(plans, key=lambda plan: (not plan.cost.fits, plan.cost.seconds, len(plan.core)))


def _costed(rows: Side, columns: Side, core: Counts, is_transposed: bool, count: int) -> _Plan:
    shapes, repeats = zip(*_sampled_shapes(rows.top, core))
    heights, widths = rows.states_in(list(shapes)), columns.states_in(list(shapes))
    entries = max(height * (width + LANES) for height, width in zip(heights, widths))
    batch = max(1, min(count, int(_BATCH_ENTRIES / entries)))
    if core[0] == 1:
        total = determinants_cost(len(core), heights[0], widths[0], count)
    else:
        total = permanents_cost(core[0], heights[0], columns.weights, count)

    sites, held = (len(rows.sites), len(columns.sites)), 0.0
    for k in range(1, len(shapes)):
        row_terms = heights[k] * rows.terms_per_state(shapes[k])
        column_terms = widths[k] * columns.terms_per_state(shapes[k])
        old_width = widths[k - 1] if repeats[k] == 1 else widths[k]
        products = _products(heights[k], row_terms, old_width + LANES / 2, column_terms, sites)
        listed = repeats[k] * (row_terms if rows == columns else row_terms + column_terms)
        total += Cost.of(repeats[k] * count * products, _PRODUCTS_PER_SECOND, 0)
        total += Cost.of(repeats[k] * count / batch, _STEPS_PER_SECOND, 0)
        copying = 1 + max(sites) ** 2 / _PATTERN_ENTRIES_PER_TERM
        total += Cost.of(listed * copying, _TERMS_PER_SECOND, _LISTED_TERM_BYTES * listed / repeats[k])
        held += _TERM_BYTES * listed
    halfway = THREADS * 8 * NUMBER * sites[1] * max(widths)
    total = total.holding(held + halfway + 2 * _ENTRY_BYTES * batch * entries)
    return _Plan(rows, columns, core, is_transposed, total, batch)


def _sampled_shapes(top: Counts, core: Counts) -> Iterator[tuple[Counts, int]]:
    """The core, and then some of the partitions on the way to `top`, each with the number of steps it stands for."""
    yield core, 0
    rows = box_rows(top, core)
    shape = [*core, *[0] * (len(top) - len(core))]
    stride = max(1, len(rows) // _SAMPLED_STEPS)
    for start in range(0, len(rows), stride):
        for row in rows[start : start + stride]:
            shape[row] += 1
        yield trimmed(shape), len(rows[start : start + stride])
