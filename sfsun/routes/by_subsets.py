"""Pure internal states: perm(S ∘ H(x)) row by row, with one polynomial for each set of columns used so far.

Identical photons in one input are one column with a count, and the polynomials are normalised Fock amplitudes, so
many photons in few modes neither overflow nor cancel.
"""

import math
from collections.abc import Sequence

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.compiled.jit import kernel
from sfsun.compiled.lanes import LANES, load, scratch, splat, store
from sfsun.compiled.threads import split
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.detection.lattice import MonomialLattice
from sfsun.irreps.partitions import interleaved
from sfsun.light.number_state import Groups, NumberState, PureProduct
from sfsun.limits import Cost
from sfsun.memo import memoized
from sfsun.progress import track

_STEPS_PER_SECOND = 8e8


def cost(state: NumberState, counting: CountingMatrix) -> Cost | None:
    return expansion_cost(state.groups.counts, counting) if isinstance(state, PureProduct) else None


def probabilities(state: PureProduct, counting: CountingMatrix) -> Array:
    values = expand(state.groups, counting.forms, counting.lattice, counting.windows(state.photons))
    return counting.placed(values.real / norm(state.groups), state.photons)


def expansion_cost(counts: Counts, counting: CountingMatrix) -> Cost:
    photons = sum(counts)
    subsets, sizes = (
        np.diff(MonomialLattice(counts, (False,) * len(counts), photons, 0, photons).starts).tolist(),
        counting.sizes(photons),
    )
    steps = sum(count * size for count, size in zip(subsets[1:], sizes)) * (counting.width + 3 * len(counts))
    held = [count * size for count, size in zip(subsets, sizes)]
    setup = sum(subsets) * len(counts) * (counting.width + 10) + 10_000 * photons
    return counting.lattice.cost + Cost.of(steps + setup, _STEPS_PER_SECOND, 32 * max(held) + 32 * sum(subsets))


def norm(groups: Groups) -> float:
    """G(1), which is not 1 only where different internal states share an input."""
    result = 1.0
    for mode in np.flatnonzero(np.bincount(groups.inputs) > 1):
        inside = np.flatnonzero(groups.inputs == mode)
        block = Groups(0 * inside, tuple(groups.counts[g] for g in inside), groups.gram[np.ix_(inside, inside)])
        unobserved, windows = MonomialLattice((), (), 0, 0, 0, full_early=True), [(0, 1)] * (sum(block.counts) + 1)
        result *= expand(block, np.ones((1, 1, 1)), unobserved, windows)[0].real
    return result


def expand(
    groups: Groups,
    forms: Array,
    lattice: MonomialLattice,
    windows: Sequence[tuple[int, int]],
    start: Array | None = None,
) -> Array:
    """`start`, a polynomial on the first window, times ⟨counts|S ∘ H(x)|counts⟩."""
    up, (subsets, places, strides) = lattice.tables().up, _subsets(groups.counts)
    polynomials = np.ones((1, 1), np.complex128) if start is None else start[None]
    order = interleaved(groups.counts)
    for step, (row, made) in enumerate(track(order, "Photons", len(order))):
        entries = np.zeros((len(groups.counts), 2, -(-len(forms) // LANES) * LANES))
        line = (forms[:, groups.inputs[row], groups.inputs] * groups.gram[row] / math.sqrt(made)).T
        entries[:, 0, : len(forms)], entries[:, 1, : len(forms)] = line.real, line.imag
        (first, _), (low, high), targets = windows[step], windows[step + 1], subsets[step + 1]
        larger = np.zeros((len(targets), high - low), np.complex128)
        seconds = len(targets) * polynomials.shape[1] * (len(forms) + 3 * len(groups.counts)) / _STEPS_PER_SECOND
        split(
            _add_row,
            len(targets),
            seconds,
            targets,
            places,
            strides,
            entries,
            len(forms),
            up[first:],
            low,
            polynomials,
            larger,
        )
        polynomials = larger
    return polynomials[0]


@memoized
def _subsets(counts: Counts) -> tuple[list[Array], Array, Array]:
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
    targets: Array,
    places: Array,
    strides: Array,
    entries: Array,
    width: int,
    up: Array,
    low: int,
    polynomials: Array,
    out: Array,
) -> None:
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
