"""Any J(σ), for all outcomes at once: the sum over σ as a tree of partial permutations.

A sector is the same sum with J projected on it. Eight sectors share each pass, one in each lane.
"""

import math

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.compiled.jit import kernel
from sfsun.compiled.lanes import LANES, STRIDE, load, scratch, splat, store
from sfsun.compiled.threads import THREADS, split
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.irreps import symmetric
from sfsun.irreps.partitions import count_partitions
from sfsun.light.number_state import NumberState
from sfsun.limits import Cost
from sfsun.progress import track


def cost(state: NumberState, counting: CountingMatrix, functions: int = 1) -> Cost | None:
    if state.occupations is None:
        return None
    n, sizes = state.photons, counting.sizes(state.photons)
    steps = sum(
        math.factorial(n) // math.factorial(d) * (size * counting.width + 20) for d, size in enumerate(sizes[:-1])
    )
    held = (
        n * sizes[-2]
        + THREADS * sum((d + 1) * size for d, size in enumerate(sizes[:-2]))
        + sizes[-1]
        + math.factorial(n)
    )
    passes = Cost.of(-(-functions // LANES) * steps, 8e8, 8 * (STRIDE * held + 2 * functions * sizes[-1]))
    return counting.lattice.cost + state.overlap_cost() + symmetric.transform_cost(n, functions - 1) + passes


def sector_cost(state: NumberState, counting: CountingMatrix) -> Cost | None:
    return cost(state, counting, count_partitions(state.photons, min(state.rank, len(state.occupations or ()))))


def probabilities(state: NumberState, counting: CountingMatrix) -> Array:
    return _evaluate(state, counting, [state.overlaps])[0]


def sectors(state: NumberState, counting: CountingMatrix) -> dict[Counts, Array]:
    spectrum, result = list(state.spectrum.items()), dict[Counts, Array]()
    for first in track(range(0, len(spectrum), LANES), "Sectors", -(-len(spectrum) // LANES)):
        batch = dict(spectrum[first : first + LANES])
        functions = [symmetric.inverse_transform({parts: block}, state.photons) for parts, block in batch.items()]
        result.update(zip(batch, _evaluate(state, counting, functions)))
    return result


def _evaluate(state: NumberState, counting: CountingMatrix, functions: list[Array]) -> list[Array]:
    n, permutations = state.photons, symmetric.permutations(state.photons)
    windows, up = np.array(counting.windows(n), np.int64), counting.lattice.tables().up
    forms = np.ascontiguousarray(counting.forms[:, state.inputs[:, None], state.inputs].transpose(1, 0, 2))
    leaves = np.zeros((len(permutations), 2, LANES))
    for lane, values in enumerate(functions):
        leaves[:, 0, lane], leaves[:, 1, lane] = values.real, values.imag
    sizes = windows[:, 1] - windows[:, 0]
    branches, root = scratch.py_func(n * sizes[-2] * STRIDE), scratch.py_func(sizes[-1] * STRIDE)
    split(_branches, n, len(leaves) * len(forms[0]) * 1e-8, permutations, leaves, forms, up, windows, branches)
    _merge(np.array(forms[-1]), up[slice(*windows[-2])], windows[-1, 0], branches, root)
    values = np.ascontiguousarray(root.reshape(-1, STRIDE)[:, : len(functions)].T)
    return [counting.placed(row, n) for row in values]


@kernel
def _merge(entries: Array, up: Array, low: int, children: Array, out: Array) -> None:
    """Add Σ_j (Σ_k entries[k, j] x_k) · (child j) to the polynomial `out`."""
    width, count = entries.shape
    present = scratch(count * STRIDE)  # one monomial of every child, side by side
    for t in range(len(up)):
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
    start: int, stop: int, permutations: Array, leaves: Array, forms: Array, up: Array, windows: Array, top: Array
) -> None:
    """For each value of σ(N − 1), the sum over the other rows, into its slot of `top`.

    levels[d] holds d + 1 sibling polynomials in rows 0 to d − 1; once all are there, they merge.
    """
    n, width = len(forms), forms.shape[1]
    levels = [top if d == n - 1 else scratch((windows[d, 1] - windows[d, 0]) * (d + 1) * STRIDE) for d in range(n)]
    entries = [np.empty((width, d + 1), np.complex128) for d in range(n)]
    share = len(leaves) // n
    for leaf in range(start * share, stop * share):
        for part in range(0, STRIDE, LANES):
            store(levels[0], part, load(leaves, leaf * STRIDE + part))
        block = 1  # d!
        for d in range(n - 1):
            if (leaf + 1) % (block * (d + 1)):
                break
            for j in range(d + 1):
                for k in range(width):
                    entries[d][k, j] = forms[d, k, permutations[leaf - (d - j) * block, d]]
            block *= d + 1
            size = len(levels[d + 1]) // (d + 2)
            parent = levels[d + 1][leaf // block % (d + 2) * size :][:size]
            parent[:] = 0
            _merge(entries[d], up[windows[d, 0] : windows[d, 1]], windows[d + 1, 0], levels[d], parent)
