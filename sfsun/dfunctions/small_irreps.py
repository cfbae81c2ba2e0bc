"""Two short cuts of the factorization, for the whole D of a small irrep."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sfsun.core.arguments import Array, Counts
from sfsun.core.kernels import kernel, split
from sfsun.core.lanes import LANES, STRIDE, load, scratch, splat, store, times, times_i
from sfsun.core.limits import Cost
from sfsun.core.memo import memoized
from sfsun.dfunctions.request import Request
from sfsun.irreps import patterns
from sfsun.irreps.one_boson import add_boson
from sfsun.irreps.partitions import conjugate, dimension, shifted

# The whole D of a few identical bosons, one boson at a time: any entry is a sum of at most N of the step before.
#
# With r and c the occupations of a row and a column, and j the last site that c occupies,
#
#     D[r, c] = Σₖ √(rₖ / cⱼ) U[k, j] D[r − eₖ, c − eⱼ].
#
# In the canonical order, the columns of one j follow each other, and their c − eⱼ are the smaller D's first columns.

# A step can enlarge the rounding of those before it, by √(N! / Π cⱼ!) in all. Up to here that does not show.
_MOST_BOSONS_IN_A_ROW = 8
_ROW_ENTRIES_PER_SECOND = 4e8  # measured on one core; half as many where the result takes fresh memory
_TABLE_BYTES = 24  # for each state and site, in `_step` and its work


class _Step(NamedTuple):
    """From N − 1 bosons to N."""

    counts: Array  # [r, k]: rₖ
    parents: Array  # [r, k]: the index of r − eₖ, where rₖ is not 0
    site_columns: Array  # [j] to [j + 1]: the columns whose last occupied site is j
    norms: Array  # [2c] and [2c + 1]: 1 / √cⱼ, for the real and the imaginary part


def suits_one_row(request: Request) -> bool:
    is_whole = request.rows is request.columns is None
    return is_whole and 1 <= request.top[0] == sum(request.top) <= _MOST_BOSONS_IN_A_ROW


@lru_cache(maxsize=256)
def one_row_cost(top: Counts, count: int) -> Cost:
    n, shapes = len(top), _shapes(top)
    dims = [1, *(dimension(shape, n) for shape in shapes)]
    tables = sum(map(patterns.table_cost, shapes), Cost(0, 0))
    memory = 16 * count * (dims[-2] ** 2 + dims[-1] ** 2) + _TABLE_BYTES * n * sum(dims) + tables.memory
    return tables + Cost.of(count * sum(dim**2 for dim in dims), _ROW_ENTRIES_PER_SECOND, memory)


def one_row_matrices(top: Counts, stack: Array) -> Array:
    stack, count = np.require(stack, requirements=["C", "W"]), len(stack)
    doubles, dim = np.zeros(2 * count + LANES), 1
    doubles[: 2 * count : 2] = 1  # D of no bosons
    for shape in _shapes(top):
        step, smaller = _step(shape), doubles
        dim = len(step.counts)
        doubles = np.empty(2 * count * dim * dim + LANES)  # the kernel reads whole vectors, also past the last row
        split(_add_boson, count * dim, count * dim * dim / _ROW_ENTRIES_PER_SECOND, *step, stack, smaller, doubles)
    return doubles[:-LANES].view(np.complex128).reshape(count, dim, dim)


def _shapes(top: Counts) -> list[Counts]:
    return [(bosons, *top[1:]) for bosons in range(1, top[0] + 1)]


@memoized
def _step(top: Counts) -> _Step:
    counts = np.array(patterns.site_count_table(top), order="C")
    dim, n = counts.shape
    # Taking a boson from site k keeps the order of the states, and reaches every smaller one.
    parents = np.cumsum(counts > 0, axis=0, dtype=np.int32) - 1
    last_sites = n - 1 - np.argmax(counts[:, ::-1] > 0, axis=1)
    site_columns = np.searchsorted(last_sites, np.arange(n + 1))
    norms = 1 / np.sqrt(counts[np.arange(dim), last_sites])
    return _Step(counts, parents, site_columns, norms.repeat(2))


@kernel
def _add_boson(
    start: int,
    stop: int,
    counts: Array,
    parents: Array,
    site_columns: Array,
    norms: Array,
    stack: Array,
    smaller: Array,
    out: Array,
) -> None:
    """Rows `start` to `stop`, numbered through the stack. `smaller` and `out` are flat, two doubles to an entry."""
    dim, n = counts.shape
    smaller_dim = site_columns[n] - site_columns[n - 1]
    row = scratch(2 * dim + LANES)
    sites, sources = np.empty(_MOST_BOSONS_IN_A_ROW, np.int64), np.empty(_MOST_BOSONS_IN_A_ROW, np.int64)
    roots, weights = np.empty(_MOST_BOSONS_IN_A_ROW), np.empty(_MOST_BOSONS_IN_A_ROW, np.complex128)
    for job in range(start, stop):
        m, r = job // dim, job % dim
        terms = np.uint64(0)
        for k in range(n):
            if counts[r, k]:
                sites[terms], roots[terms] = k, math.sqrt(counts[r, k])
                sources[terms] = 2 * (m * smaller_dim + parents[r, k]) * smaller_dim
                terms += np.uint64(1)
        for j in range(n):
            for t in range(terms):
                weights[t] = roots[t] * stack[m, sites[t], j]
            first, last = 2 * site_columns[j], 2 * site_columns[j + 1]
            for offset in range(0, last - first, LANES):  # what runs over is written again for the next j
                by_real = by_imaginary = splat(0.0)
                for t in range(terms):
                    entries = load(smaller, sources[t] + offset)
                    by_real = by_real + splat(weights[t].real) * entries
                    by_imaginary = by_imaginary + splat(weights[t].imag) * entries
                store(row, first + offset, by_real + times_i(by_imaginary))
        for place in range(np.uint64(2 * dim)):
            out[np.uint64(2 * job * dim) + place] = norms[place] * row[place]


# Many matrices in a small irrep: factor the irrep, not the matrix.
#
# D for one more box is G (D ⊗ U) Gᵀ, with G the Clebsch-Gordan isometry. Those are the same few products for every
# matrix, unitary or not, so eight matrices run side by side.

# Where it was measured to beat the rotations.
_LEAST_MATRICES = 4 * LANES
_MOST_BOSONS = 8
_LARGEST_DIMENSION = 45

# Measured: an entry of D for one matrix and one boson, and a state of one step of `_plan`.
_ENTRIES_PER_SECOND = 6e8
_PLANNED_STATES_PER_SECOND = 2e4
_STEPS_PER_WRITE = 6  # writing an entry to fresh memory costs as much as so many bosons


def suits_stack(top: Counts, count: int) -> bool:
    return count >= _LEAST_MATRICES and 1 <= sum(top) <= _MOST_BOSONS and dimension(top, len(top)) <= _LARGEST_DIMENSION


def stack_cost(top: Counts, count: int) -> Cost:
    dim = dimension(top, len(top))
    planning = Cost.of(sum(top) * dim * len(top), _PLANNED_STATES_PER_SECOND, 0)
    return planning + Cost(_seconds(top, count), 16 * count * dim * dim)


def stack_matrices(top: Counts, stack: Array) -> Array:
    dim = dimension(top, len(top))
    out = np.empty((len(stack), dim, dim), np.complex128)
    groups = -(-len(stack) // LANES)
    contiguous = np.require(stack, requirements=["C", "W"])
    split(_evaluate, groups, _seconds(top, len(stack)), *_plan(top), contiguous, out.reshape(len(out), -1))
    return out


def _seconds(top: Counts, count: int) -> float:
    return count * (sum(top) + _STEPS_PER_WRITE) * dimension(top, len(top)) ** 2 / _ENTRIES_PER_SECOND


@memoized
def _plan(top: Counts) -> tuple[Array, ...]:
    """The dimension at each step, and for each state of each step its terms (parent state, site, coefficient)."""
    shape = (0,) * len(top)
    dims, starts, terms = [1], [0], []
    for row in (row for height in conjugate(top) for row in range(height)):
        larger = shifted(shape, row, 1)
        found: list[list[tuple[int, int, float]]] = [[] for _ in range(dimension(larger, len(top)))]
        for parent, pattern in enumerate(patterns.walk(shape)):
            for site in range(len(top)):
                for child, value in add_boson(pattern, site):
                    if child[0] == larger and value:
                        found[patterns.rank(child)].append((parent, site, value))
        for state in found:
            terms += state
            starts.append(len(terms))
        dims.append(len(found))
        shape = larger
    parents, sites, values = zip(*terms)
    return (*(np.array(column, np.int64) for column in (dims, starts, parents, sites)), np.array(values))


@kernel
def _evaluate(
    start: int,
    stop: int,
    dims: Array,
    starts: Array,
    parents: Array,
    sites: Array,
    values: Array,
    stack: Array,
    out: Array,
) -> None:
    n, largest = stack.shape[1], 1
    for dim in dims:
        largest = max(largest, dim)
    half = largest * largest * STRIDE
    u, d = scratch(n * n * STRIDE), scratch(2 * half)
    for first in range(start * LANES, stop * LANES, LANES):
        lanes = min(LANES, len(stack) - first)
        for lane in range(lanes):
            for i in range(n):
                for j in range(n):
                    at = np.uint64((i * n + j) * STRIDE + lane)
                    u[at], u[at + np.uint64(LANES)] = stack[first + lane, i, j].real, stack[first + lane, i, j].imag
        # The first step is U itself. The steps then take turns in the two halves of d.
        for part in range(0, n * n * STRIDE, LANES):
            store(d, part, load(u, part))
        old, state = 0, n
        for step in range(2, len(dims)):
            new, dim = half - old, dims[step]
            for a in range(dim):
                for b in range(dim):
                    re = im = splat(0.0)
                    for s in range(np.uint64(starts[state + a]), np.uint64(starts[state + a + 1])):
                        for t in range(np.uint64(starts[state + b]), np.uint64(starts[state + b + 1])):
                            # D[a, b] += G[a, (parent, site)] G[b, (parent', site')] D[parent, parent'] U[site, site']
                            p = old + (parents[s] * dims[step - 1] + parents[t]) * STRIDE
                            q = (sites[s] * n + sites[t]) * STRIDE
                            term_re, term_im = times(load(d, p), load(d, p + LANES), load(u, q), load(u, q + LANES))
                            weight = splat(values[s] * values[t])
                            re, im = re + weight * term_re, im + weight * term_im
                    store(d, new + (a * dim + b) * STRIDE, re)
                    store(d, new + (a * dim + b) * STRIDE + LANES, im)
            old, state = new, state + dim
        for lane in range(lanes):
            for entry in range(out.shape[1]):
                at = np.uint64(old + entry * STRIDE + lane)
                out[np.uint64(first + lane), entry] = complex(d[at], d[at + np.uint64(LANES)])
