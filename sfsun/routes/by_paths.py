"""Any J(σ), for one outcome: W(σ) = [x^outcome] Π_i H(x)[i, σ(i)] for every σ, paired with J in Fourier space.

W does not depend on the internal states and J not on the circuit, so a scan computes one of them only once.
"""

import math

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.compiled.jit import kernel
from sfsun.compiled.threads import split
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.detection.lattice import MonomialLattice
from sfsun.irreps import symmetric
from sfsun.light.number_state import NumberState
from sfsun.limits import Cost
from sfsun.memo import memoized


def cost(state: NumberState, counting: CountingMatrix) -> Cost | None:
    if state.occupations is None or not counting.is_single:
        return None
    n = state.photons
    steps = sum(math.perm(n, d + 1) * (size * counting.width + 10) for d, size in enumerate(counting.sizes(n)[:-1]))
    return counting.lattice.cost + state.overlap_cost() + symmetric.transform_cost(n) + Cost.of(steps, 8e8, 0)


sector_cost = cost


def probabilities(state: NumberState, counting: CountingMatrix) -> Array:
    return np.sum(list(sectors(state, counting).values()), axis=0)


def sectors(state: NumberState, counting: CountingMatrix) -> dict[Counts, Array]:
    forms = counting.forms[:, state.inputs[:, None], state.inputs].transpose(1, 2, 0)
    paths = _spectrum(forms.tobytes(), counting.lattice, tuple(counting.windows(state.photons)))
    order = math.factorial(state.photons)
    return {
        parts: np.array([len(block) * np.sum(block * paths[parts]).real / order])
        for parts, block in state.spectrum.items()
    }


@memoized
def _spectrum(forms: bytes, lattice: MonomialLattice, windows: tuple[tuple[int, int], ...]) -> symmetric.Spectrum:
    n = len(windows) - 1
    permutations = symmetric.permutations(n)
    weights = np.empty(len(permutations), np.complex128)
    entries = np.frombuffer(forms, np.complex128).reshape(n, n, -1)
    split(
        _weights,
        len(weights),
        len(weights) * n * 5e-8,
        permutations,
        entries,
        lattice.tables().up,
        np.array(windows, np.int64),
        weights,
    )
    return symmetric.transform(weights, n)


@kernel
def _weights(start: int, stop: int, permutations: Array, entries: Array, up: Array, windows: Array, out: Array) -> None:
    n, _, width = entries.shape
    products = np.ones(
        (n + 1, windows[n, 1]), np.complex128
    )  # [d]: over the last d rows, kept while they stay the same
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
