"""Any J(σ), for one outcome: W(σ) = [x^outcome] Π_i H(x)[i, σ(i)] for every σ, paired with J in Fourier space.

W does not depend on the internal states and J not on the circuit, so a scan computes one of them only once.
"""

import math
from collections.abc import Sequence

import numpy as np

from sfsun.algorithms.algorithm import Algorithm
from sfsun.core.arguments import Array, Counts
from sfsun.core.kernels import kernel, split
from sfsun.core.limits import Cost
from sfsun.core.memo import memoized
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.detection.lattice import MonomialLattice
from sfsun.irreps import symmetric
from sfsun.irreps.partitions import Depth, is_kept
from sfsun.light.number_state import NumberState

_STEPS_PER_SECOND = 8e8  # a step multiplies one coefficient by one term of H(x)
_ROW_STEPS = 10  # to begin a row of the product
_WEIGHT_BYTES = 16


def applies(state: NumberState, counting: CountingMatrix) -> bool:
    return state.has_definite_occupations and counting.space.is_single


def sector_cost(state: NumberState, counting: CountingMatrix, depth: Depth = None) -> Cost:
    n = state.photons
    weights = Cost.of(_steps(counting.space.windows(n), counting.space.width), _STEPS_PER_SECOND, 0)
    spectra = (state.overlap_cost() + symmetric.transform_cost(n)).holding(3 * _WEIGHT_BYTES * math.factorial(n))
    return counting.space.lattice.cost + weights + spectra  # held meanwhile: W, its spectrum, and J


def sectors(state: NumberState, counting: CountingMatrix, depth: Depth = None) -> dict[Counts, Array]:
    """Plancherel's formula: Σ_σ J(σ) W(σ) = Σ_λ (d_λ / N!) Σ_ab Ĵ(λ)[a, b] Ŵ(λ)[a, b]."""
    forms = counting.forms[:, state.inputs[:, None], state.inputs].transpose(1, 2, 0)
    paths = _spectrum(forms.tobytes(), counting.space.lattice, tuple(counting.space.windows(state.photons)))
    order = math.factorial(state.photons)
    result = {}
    for parts, block in state.spectrum.items():
        if is_kept(parts, depth):
            result[parts] = np.array([len(block) * np.sum(block * paths[parts]).real / order])
    return result


def _steps(windows: Sequence[tuple[int, int]], width: int) -> int:
    """Row d of the product is redone once for each way to choose the last d + 1 columns."""
    n = len(windows) - 1
    sizes = [stop - start for start, stop in windows[:-1]]
    return sum(math.perm(n, d + 1) * (size * width + _ROW_STEPS) for d, size in enumerate(sizes))


@memoized
def _spectrum(forms: bytes, lattice: MonomialLattice, windows: tuple[tuple[int, int], ...]) -> symmetric.Spectrum:
    """The Fourier blocks of W. The forms come as bytes, so that they can be the cache's key."""
    n = len(windows) - 1
    permutations = symmetric.permutations(n)
    entries = np.frombuffer(forms, np.complex128).reshape(n, n, -1)
    up, edges = lattice.tables().up, np.array(windows, np.int64)
    weights = np.empty(len(permutations), np.complex128)
    seconds = _steps(windows, entries.shape[2]) / _STEPS_PER_SECOND
    split(_weights, len(weights), seconds, permutations, entries, up, edges, weights)
    return symmetric.transform(weights, n)


@kernel
def _weights(start: int, stop: int, permutations: Array, entries: Array, up: Array, windows: Array, out: Array) -> None:
    n, _, width = entries.shape
    # products[d] is over the last d rows. It is kept while their columns stay the same.
    products = np.ones((n + 1, windows[n, 1]), np.complex128)
    for index in range(start, stop):
        kept = 0
        while index > start and permutations[index, n - 1 - kept] == permutations[index - 1, n - 1 - kept]:
            kept += 1
        for d in range(kept, n):
            column, low = permutations[index, n - 1 - d], windows[d + 1, 0]
            products[d + 1, low : windows[d + 1, 1]] = 0
            for t in range(np.uint64(windows[d, 0]), np.uint64(windows[d, 1])):
                for k in range(width):
                    if up[t, k] >= low:
                        products[d + 1, np.uint64(up[t, k])] += products[d, t] * entries[n - 1 - d, column, k]
        out[index] = products[n, windows[n, 0]]


ALGORITHM = Algorithm.by_sectors("by_paths", NumberState, sector_cost, sectors, condition=applies)
