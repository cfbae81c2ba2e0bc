"""Any J(σ), for all outcomes at once: the sum over σ as a tree of partial permutations.

A sector is the same sum with J projected on it. Eight sectors share each pass, one in each lane.
"""

import math
from collections.abc import Iterable

import numpy as np

from sfsun.algorithms.algorithm import Algorithm
from sfsun.core.arguments import Array, Counts
from sfsun.core.interrupts import interruptible, stop_flag
from sfsun.core.kernels import THREADS, kernel, split
from sfsun.core.lanes import LANES, STRIDE, load, scratch, splat, store
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.irreps import symmetric
from sfsun.irreps.partitions import Depth, count_leading, is_kept
from sfsun.light.number_state import NumberState

_STEPS_PER_SECOND = 8e8  # a step multiplies one coefficient, in all lanes, by one entry of H(x)
_MERGE_STEPS = 20  # to begin a merge
_BETWEEN_LOOKS = 4096  # monomials between two looks at the stop flag
_VECTOR_BYTES = 8 * STRIDE


def applies(state: NumberState, counting: CountingMatrix) -> bool:
    return state.has_definite_occupations


def cost(state: NumberState, counting: CountingMatrix) -> Cost:
    return evaluation_cost(state, counting, 1)


def sector_cost(state: NumberState, counting: CountingMatrix, depth: Depth = None) -> Cost:
    count = count_leading(state.photons, state.most_rows, depth)
    projections = symmetric.transform_cost(state.photons, count)
    return evaluation_cost(state, counting, count) + projections.holding(_function_bytes(state.photons, max(count, 2)))


def probabilities(state: NumberState, counting: CountingMatrix) -> Array:
    return evaluate(state, counting, [state.overlaps])[0]


def sectors(state: NumberState, counting: CountingMatrix, depth: Depth = None) -> dict[Counts, Array]:
    names = [parts for parts in state.spectrum if is_kept(parts, depth)]
    batches = [names[first : first + LANES] for first in range(0, len(names), LANES)]
    result: dict[Counts, Array] = {}
    for batch in track(batches, "Sectors", len(batches)):
        projected = (symmetric.inverse_transform({parts: state.spectrum[parts]}, state.photons) for parts in batch)
        result.update(zip(batch, evaluate(state, counting, projected)))
    return result


def evaluation_cost(state: NumberState, counting: CountingMatrix, functions: int) -> Cost:
    """The cost of `evaluate`, as often as so many functions need it."""
    n, sizes = state.photons, counting.space.sizes(state.photons)
    siblings = sum((d + 1) * size for d, size in enumerate(sizes[:-2]))  # on each thread
    tree_bytes = _VECTOR_BYTES * (THREADS * siblings + n * sizes[-2] + sizes[-1])
    result_bytes = 8 * (min(functions, LANES) + functions) * sizes[-1]
    passes = Cost.of(math.ceil(functions / LANES) * _steps(counting, n), _STEPS_PER_SECOND, tree_bytes + result_bytes)
    held = _function_bytes(n, functions) + counting.space.table_bytes
    return counting.space.lattice.cost + state.overlap_cost() + passes.holding(held)


def _function_bytes(n: int, functions: int) -> int:
    """For each σ: a leaf, J and σ itself; with sectors, also J's spectrum and the cached representation matrices."""
    each = _VECTOR_BYTES + 16 + n
    if functions > 1:
        each += 16 + 8 * n
    return each * math.factorial(n)


def _steps(counting: CountingMatrix, n: int) -> int:
    """The steps of one pass. The tree has N! / d! polynomials in rows 0 to d − 1."""
    sizes = counting.space.sizes(n)[:-1]
    return sum(math.perm(n, n - d) * (size * counting.space.width + _MERGE_STEPS) for d, size in enumerate(sizes))


def evaluate(state: NumberState, counting: CountingMatrix, functions: Iterable[Array]) -> list[Array]:
    """Σ_σ f(σ) Π_i H(x)[a_i, a_σ(i)] on the outcomes, for up to `LANES` functions f."""
    n, permutations = state.photons, symmetric.permutations(state.photons)
    leaves = np.zeros((len(permutations), 2, LANES))
    lanes = 0
    for values in functions:
        leaves[:, 0, lanes], leaves[:, 1, lanes] = values.real, values.imag
        lanes += 1

    windows, up = np.array(counting.space.windows(n), np.int64), counting.space.lattice.tables().up
    forms = counting.forms[:, state.inputs[:, None], state.inputs]
    forms = np.ascontiguousarray(forms.transpose(1, 0, 2))  # [row, variable, column]
    sizes = counting.space.sizes(n)
    branches = scratch.py_func(n * sizes[-2] * STRIDE)
    root = scratch.py_func(sizes[-1] * STRIDE)
    last_row, last_up = np.array(forms[-1]), up[slice(*windows[-2])]
    with stop_flag() as stopped:
        seconds = _steps(counting, n) / _STEPS_PER_SECOND
        split(_branches, n, seconds, permutations, leaves, forms, up, windows, branches, stopped)
        seconds = last_row.size * len(last_up) / _STEPS_PER_SECOND
        interruptible(lambda: _merge(last_row, last_up, windows[-1, 0], branches, root, stopped), seconds)
    values = np.ascontiguousarray(root.reshape(-1, STRIDE)[:, :lanes].T)
    return [counting.space.placed(row, n) for row in values]


@kernel
def _merge(entries: Array, up: Array, low: int, children: Array, out: Array, stopped: Array) -> None:
    """Add Σ_j (Σ_k entries[k, j] x_k) · (child j) to the polynomial `out`."""
    width, count = entries.shape
    present = scratch(count * STRIDE)  # one monomial of every child, side by side
    for t in range(len(up)):
        if t % _BETWEEN_LOOKS == 0 and stopped[0]:
            return
        for j in range(count):
            store(present, j * STRIDE, load(children, (j * len(up) + t) * STRIDE))
            store(present, j * STRIDE + LANES, load(children, (j * len(up) + t) * STRIDE + LANES))
        for k in range(width):
            if up[t, k] >= low:
                a = b = c = d = splat(0.0)
                for j in range(count):
                    re, im = load(present, j * STRIDE), load(present, j * STRIDE + LANES)
                    a, b = a + re * splat(entries[k, j].real), b + im * splat(entries[k, j].imag)
                    c, d = c + re * splat(entries[k, j].imag), d + im * splat(entries[k, j].real)
                to = (up[t, k] - low) * STRIDE
                store(out, to, load(out, to) + (a - b))
                store(out, to + LANES, load(out, to + LANES) + (c + d))


@kernel
def _branches(
    start: int,
    stop: int,
    permutations: Array,
    leaves: Array,
    forms: Array,
    up: Array,
    windows: Array,
    top: Array,
    stopped: Array,
) -> None:
    """For each value of σ(N − 1), the sum over the other rows, into its slot of `top`.

    levels[d] holds d + 1 sibling polynomials in rows 0 to d − 1; once all are there, they merge.
    """
    n, width = len(forms), forms.shape[1]
    levels = [top if d == n - 1 else scratch((windows[d, 1] - windows[d, 0]) * (d + 1) * STRIDE) for d in range(n)]
    entries = [np.empty((width, d + 1), np.complex128) for d in range(n)]
    share = len(leaves) // n
    for leaf in range(start * share, stop * share):
        if stopped[0]:
            return
        for part in range(0, STRIDE, LANES):
            store(levels[0], part, load(leaves, leaf * STRIDE + part))
        block = 1  # d!
        for d in range(n - 1):
            if (leaf + 1) % (block * (d + 1)):  # a sibling is still to come
                break
            for j in range(d + 1):
                for k in range(width):
                    entries[d][k, j] = forms[d, k, permutations[leaf - (d - j) * block, d]]
            block *= d + 1
            size = len(levels[d + 1]) // (d + 2)
            parent = levels[d + 1][leaf // block % (d + 2) * size :][:size]
            parent[:] = 0
            _merge(entries[d], up[windows[d, 0] : windows[d, 1]], windows[d + 1, 0], levels[d], parent, stopped)


ALGORITHM = Algorithm("by_permutations", NumberState, cost, probabilities, applies, sector_cost, sectors)
