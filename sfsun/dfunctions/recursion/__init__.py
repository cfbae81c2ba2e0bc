"""D one box at a time, in numbers of 32 digits that carry an estimate of their own error.

    D_(λ + box)[a, b] = Σ G[a, (p, i)] G[b, (q, j)] D_λ[p, q] U[i, j],

where G holds the Clebsch-Gordan coefficients for adding one boson. Only the states from which the requested ones grow
are ever listed (`steps`). It starts from a core (`cores`): the whole first row, the whole first column, or one box. So
a partition near one row or column takes few steps on few states, however many sites there are.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sfsun.core.arguments import Array, Counts
from sfsun.core.lanes import LANES
from sfsun.core.limits import Cost
from sfsun.core.long_numbers import NUMBER, PARTS, as_doubles, shape_for
from sfsun.core.progress import track
from sfsun.core.threads import THREADS, split
from sfsun.dfunctions.recursion import cores, kernels
from sfsun.dfunctions.recursion.steps import Ancestry, Side, Step, ancestry, box_rows
from sfsun.dfunctions.request import Request
from sfsun.irreps.partitions import trimmed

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
    """Of `block`, or of `apply` on so many vectors."""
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
        return cores.determinants(matrices, rows.core, columns.core)
    # A power of 2 brings the entries near 1, exactly, and so keeps the factorials from leaving the range of floats.
    exponents = np.frexp(np.abs(matrices).max(axis=(1, 2), keepdims=True))[1]
    scaled = np.ldexp(matrices.view(np.float64), -exponents).view(np.complex128)
    numbers = cores.permanents(scaled, rows.core, columns.core, plan.columns.weights)
    ones = np.ones((len(matrices), 1, 1), np.complex128)
    numbers = _stepped(numbers, *cores.normalisations(rows.core, columns.core), ones)
    return np.ldexp(numbers, bosons * exponents[..., None, None])


def _shape(count: int, rows: Step, columns: Step) -> tuple[int, ...]:
    return shape_for(count, len(rows.starts) - 1, len(columns.starts) - 1)


def _stepped(old: Array, rows: Step, columns: Step, matrices: Array, room: Array | None = None) -> Array:
    shape = _shape(len(matrices), rows, columns)
    new = np.zeros(shape) if room is None else room[: math.prod(shape)].reshape(shape)
    count, height = shape[:2]
    products = _products(height, len(rows.parents), old.shape[2] * LANES, len(columns.parents), matrices.shape[1:])
    seconds = count * products / _PRODUCTS_PER_SECOND
    split(kernels.add_box, count * -(-height // LANES), seconds, tuple(rows), tuple(columns), matrices, old, new)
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
    if cores.can_expand(parts[0], columns.weights):
        plans.append(_costed(rows, columns, parts[:1], False, request.count))
    if may_transpose and cores.can_expand(parts[0], rows.weights):
        plans.append(_costed(columns, rows, parts[:1], True, request.count))
    return min(plans, key=lambda plan: (not plan.cost.fits, plan.cost.seconds, len(plan.core)))


def _costed(rows: Side, columns: Side, core: Counts, is_transposed: bool, count: int) -> _Plan:
    shapes, repeats = zip(*_sampled_shapes(rows.top, core))
    heights, widths = rows.states_in(list(shapes)), columns.states_in(list(shapes))
    entries = max(height * (width + LANES) for height, width in zip(heights, widths))
    batch = max(1, min(count, int(_BATCH_ENTRIES / entries)))
    if core[0] == 1:
        total = cores.determinants_cost(len(core), heights[0], widths[0], count)
    else:
        total = cores.permanents_cost(core[0], heights[0], columns.weights, count)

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
