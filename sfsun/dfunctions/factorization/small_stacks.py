"""Many matrices in a small irrep: factor the irrep, not the matrix.

D for one more box is G (D ⊗ U) Gᵀ, with G the Clebsch-Gordan isometry. Those are the same few products for every
matrix, unitary or not, so eight matrices run side by side.
"""

import numpy as np

from sfsun.core.arguments import Array, Counts
from sfsun.core.jit import kernel
from sfsun.core.lanes import LANES, STRIDE, load, scratch, splat, store, times
from sfsun.core.limits import Cost
from sfsun.core.memo import memoized
from sfsun.core.threads import split
from sfsun.irreps import patterns
from sfsun.irreps.coupling import add_boson
from sfsun.irreps.partitions import conjugate, dimension, shifted

# Where it was measured to beat the rotations.
_LEAST_MATRICES = 4 * LANES
_MOST_BOSONS = 8
_LARGEST_DIMENSION = 45

# Measured: an entry of D for one matrix and one boson, and a state of one step of `_plan`.
_ENTRIES_PER_SECOND = 6e8
_PLANNED_STATES_PER_SECOND = 2e4
_STEPS_PER_WRITE = 6  # writing an entry to fresh memory costs as much as so many bosons


def suits(top: Counts, count: int) -> bool:
    return count >= _LEAST_MATRICES and 1 <= sum(top) <= _MOST_BOSONS and dimension(top, len(top)) <= _LARGEST_DIMENSION


def cost(top: Counts, count: int) -> Cost:
    dim = dimension(top, len(top))
    planning = Cost.of(sum(top) * dim * len(top), _PLANNED_STATES_PER_SECOND, 0)
    return planning + Cost(_seconds(top, count), 16 * count * dim * dim)


def matrices(top: Counts, stack: Array) -> Array:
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
