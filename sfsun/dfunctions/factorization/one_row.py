"""The whole D of a few identical bosons, one boson at a time: any entry is a sum of at most N of the step before.

With r and c the occupations of a row and a column, and j the last site that c occupies,

    D[r, c] = Σₖ √(rₖ / cⱼ) U[k, j] D[r − eₖ, c − eⱼ].

In the canonical order, the columns of one j follow each other, and their c − eⱼ are the smaller D's first columns.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sfsun.core.arguments import Array, Counts
from sfsun.core.jit import kernel
from sfsun.core.lanes import LANES, load, scratch, splat, store, times_i
from sfsun.core.limits import Cost
from sfsun.core.memo import memoized
from sfsun.core.threads import split
from sfsun.dfunctions.request import Request
from sfsun.irreps import patterns
from sfsun.irreps.partitions import dimension

# A step can enlarge the rounding of those before it, by √(N! / Π cⱼ!) in all. Up to here that does not show.
_MOST_BOSONS = 8
_ENTRIES_PER_SECOND = 4e8  # measured on one core; half as many where the result takes fresh memory
_TABLE_BYTES = 24  # for each state and site, in `_step` and its work


class _Step(NamedTuple):
    """From N − 1 bosons to N."""

    counts: Array  # [r, k]: rₖ
    parents: Array  # [r, k]: the index of r − eₖ, where rₖ is not 0
    site_columns: Array  # [j] to [j + 1]: the columns whose last occupied site is j
    norms: Array  # [2c] and [2c + 1]: 1 / √cⱼ, for the real and the imaginary part


def suits(request: Request) -> bool:
    is_whole = request.rows is request.columns is None
    return is_whole and 1 <= request.top[0] == sum(request.top) <= _MOST_BOSONS


@lru_cache(maxsize=256)
def cost(top: Counts, count: int) -> Cost:
    n, shapes = len(top), _shapes(top)
    dims = [1, *(dimension(shape, n) for shape in shapes)]
    tables = sum(map(patterns.table_cost, shapes), Cost(0, 0))
    memory = 16 * count * (dims[-2] ** 2 + dims[-1] ** 2) + _TABLE_BYTES * n * sum(dims) + tables.memory
    return tables + Cost.of(count * sum(dim**2 for dim in dims), _ENTRIES_PER_SECOND, memory)


def matrices(top: Counts, stack: Array) -> Array:
    stack, count = np.require(stack, requirements=["C", "W"]), len(stack)
    doubles, dim = np.zeros(2 * count + LANES), 1
    doubles[: 2 * count : 2] = 1  # D of no bosons
    for shape in _shapes(top):
        step, smaller = _step(shape), doubles
        dim = len(step.counts)
        doubles = np.empty(2 * count * dim * dim + LANES)  # the kernel reads whole vectors, also past the last row
        split(_add_boson, count * dim, count * dim * dim / _ENTRIES_PER_SECOND, *step, stack, smaller, doubles)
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
    sites, sources = np.empty(_MOST_BOSONS, np.int64), np.empty(_MOST_BOSONS, np.int64)
    roots, weights = np.empty(_MOST_BOSONS), np.empty(_MOST_BOSONS, np.complex128)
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
