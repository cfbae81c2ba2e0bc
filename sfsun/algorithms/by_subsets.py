"""Pure internal states: perm(S ∘ H(x)) row by row, with one polynomial for each set of columns used so far.

Identical photons in one input are one column with a count, and the polynomials are normalised Fock amplitudes, so
many photons in few modes neither overflow nor cancel.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from sfsun.algorithms.algorithm import Algorithm
from sfsun.core.arguments import Array, Counts
from sfsun.core.interrupts import stop_flag
from sfsun.core.kernels import kernel, split
from sfsun.core.lanes import LANES, load, scratch, splat, store
from sfsun.core.limits import Cost
from sfsun.core.memo import memoized
from sfsun.core.progress import track
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.detection.lattice import MonomialLattice
from sfsun.irreps.partitions import interleaved
from sfsun.light.products import Groups, PureProduct

STEPS_PER_SECOND = 8e8  # a step multiplies one coefficient by one entry of H(x)
_GROUP_STEPS = 3  # for each group, to fetch its coefficient
_SUBSET_STEPS = 10  # for each subset and group, to find the smaller subset
_ROW_STEPS = 10_000  # what the Python around one row costs
_BETWEEN_LOOKS = 4096  # monomials between two looks at the stop flag
_SUBSET_BYTES = 32  # its code and its place, and their sorting


def cost(state: PureProduct, counting: CountingMatrix) -> Cost:
    return expansion_cost(state.groups.counts, counting)


def probabilities(state: PureProduct, counting: CountingMatrix) -> Array:
    values = expand(state.groups, counting.forms, counting.space.lattice, counting.space.windows(state.photons))
    return counting.space.placed(values.real / norm(state.groups), state.photons)


def subset_counts(counts: Counts) -> list[int]:
    """How many sets of 0, 1, 2, … columns there are, where group g has `counts[g]` equal ones."""
    starts = MonomialLattice.capped(counts, sum(counts)).starts
    return [stop - start for start, stop in itertools.pairwise(starts)]


def expansion_cost(counts: Counts, counting: CountingMatrix) -> Cost:
    sets, sizes = subset_counts(counts), counting.space.sizes(sum(counts))
    products = sum(count * size for count, size in zip(sets[1:], sizes))
    steps = products * row_steps(counting.space.width, len(counts))
    steps += sum(sets) * len(counts) * (counting.space.width + _SUBSET_STEPS) + _ROW_STEPS * sum(counts)
    coefficients = [count * size for count, size in zip(sets, sizes)]
    # A step reads one array and writes the next, while a thread may not yet have let go of the one before.
    held = max(sum(coefficients[step : step + 3]) for step in range(len(coefficients)))
    expansion = Cost.of(steps, STEPS_PER_SECOND, 16 * held + _SUBSET_BYTES * sum(sets))
    return counting.space.lattice.cost + expansion.holding(counting.space.table_bytes)


def norm(groups: Groups) -> float:
    """G(1), which is not 1 only where different internal states share an input."""
    result = 1.0
    no_variables = MonomialLattice(caps=(), clicks=(), degree=0, first_free=0, free_degree=0, full_early=True)
    all_lost = np.ones((1, 1, 1))
    for mode in np.flatnonzero(np.bincount(groups.inputs) > 1):
        inside = np.flatnonzero(groups.inputs == mode)
        counts = tuple(groups.counts[g] for g in inside)
        one_input = Groups(np.zeros_like(inside), counts, groups.gram[np.ix_(inside, inside)])
        result *= expand(one_input, all_lost, no_variables, [(0, 1)] * (sum(counts) + 1))[0].real
    return result


def expand(
    groups: Groups,
    forms: Array,
    lattice: MonomialLattice,
    windows: Sequence[tuple[int, int]],
    start: Array | None = None,
) -> Array:
    """`start`, a polynomial on the first window, times ⟨counts|S ∘ H(x)|counts⟩."""
    polynomials = np.ones((1, 1), np.complex128) if start is None else start[None]  # [subset, monomial]
    order = interleaved(groups.counts)
    for step, (row, made) in enumerate(track(order, "Photons", len(order))):
        line = forms[:, groups.inputs[row], groups.inputs] * groups.gram[row] / math.sqrt(made)
        polynomials = add_row(polynomials, line, groups.counts, step, lattice, windows[step], windows[step + 1])
    return polynomials[0]


def add_row(
    polynomials: Array,
    line: Array,
    counts: Counts,
    size: int,
    lattice: MonomialLattice,
    window: tuple[int, int],
    next_window: tuple[int, int],
) -> Array:
    """From the polynomials of the subsets of this `size` to those of the next, by the row `line[variable, group]`."""
    by_size, places, strides = subsets(counts)
    targets, width, (low, high) = by_size[size + 1], len(line), next_window
    entries = np.zeros((len(counts), 2, LANES * math.ceil(width / LANES)))  # [group, real or imaginary, variable]
    entries[:, 0, :width], entries[:, 1, :width] = line.real.T, line.imag.T
    larger = np.zeros((len(targets), high - low), np.complex128)
    tables = targets, places, strides, lattice.tables().up[window[0] :]
    seconds = len(targets) * polynomials.shape[1] * row_steps(width, len(counts)) / STEPS_PER_SECOND
    with stop_flag() as stopped:
        split(_add_row, len(targets), seconds, tables, width, low, entries, polynomials, larger, stopped)
    return larger


def row_steps(width: int, groups: int) -> int:
    """The steps of `add_row`, for one coefficient of one subset."""
    return width + _GROUP_STEPS * groups


@memoized
def subsets(counts: Counts) -> tuple[list[Array], Array, Array]:
    """Sets of columns as mixed-radix codes, by size; each code's place among its size; the radix's strides."""
    sizes = np.zeros(1, np.int16)
    for count in counts:
        sizes = np.add.outer(np.arange(count + 1, dtype=np.int16), sizes).ravel()
    by_size = np.split(np.argsort(sizes, kind="stable"), np.cumsum(np.bincount(sizes))[:-1])
    places = np.empty(len(sizes), np.int64)
    for codes in by_size:
        places[codes] = np.arange(len(codes))
    return by_size, places, np.cumprod([1, *(count + 1 for count in counts)], dtype=np.int64)


@kernel
def _add_row(
    start: int,
    stop: int,
    tables: tuple[Array, Array, Array, Array],
    width: int,
    low: int,
    entries: Array,
    polynomials: Array,
    out: Array,
    stopped: Array,
) -> None:
    """Laplace's expansion: a subset's polynomial is Σ_j (row's entry j) · (polynomial of the subset without j)."""
    targets, places, strides, up = tables
    groups, _, padded = entries.shape
    weights, sums, sources = scratch(entries.size), scratch(2 * padded), np.empty(groups, np.uint64)
    for target in range(start, stop):
        used, code = 0, targets[target]
        for j in range(groups):
            count = code % strides[j + 1] // strides[j]
            if count:
                sources[used] = places[code - strides[j]]
                for k in range(0, 2 * padded, LANES):
                    store(weights, 2 * padded * used + k, load(entries, 2 * padded * j + k) * splat(math.sqrt(count)))
                used += 1
        for t in range(polynomials.shape[1]):
            if t % _BETWEEN_LOOKS == 0 and stopped[0]:
                return
            for k in range(0, padded, LANES):
                a = b = c = d = splat(0.0)
                for j in range(used):
                    value = polynomials[sources[j], t]
                    re, im = load(weights, 2 * padded * j + k), load(weights, 2 * padded * j + padded + k)
                    a, b = a + re * splat(value.real), b + im * splat(value.imag)
                    c, d = c + re * splat(value.imag), d + im * splat(value.real)
                store(sums, k, a - b)
                store(sums, padded + k, c + d)
            for k in range(width):
                if up[t, k] >= low:
                    out[np.uint64(target), np.uint64(up[t, k] - low)] += complex(sums[k], sums[np.uint64(padded + k)])


ALGORITHM = Algorithm("by_subsets", PureProduct, cost, probabilities)
