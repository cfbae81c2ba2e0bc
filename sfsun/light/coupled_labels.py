"""Sectors of photons with r internal states, by adding one photon's label at a time, as one adds spins.

The labels of N photons are in the irrep λ of U(r) just when their modes are in sector λ.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from sfsun.circuits.physical import triangular
from sfsun.core.arguments import Array, Counts
from sfsun.core.interrupts import interruptible
from sfsun.core.limits import Cost
from sfsun.core.memo import bound_bytes, memoized
from sfsun.irreps import patterns
from sfsun.irreps.one_boson import COUPLED_ROWS_PER_SECOND, add_boson
from sfsun.irreps.partitions import (
    Depth,
    count_leading,
    depth_of,
    dimension,
    is_kept,
    leading_partitions,
    padded,
    tableau_count,
    trimmed,
)

_FLOPS = 1e10  # of BLAS and LAPACK, on thin matrices
_NUMBERS_PER_SECOND = 2e8  # a pass of NumPy that writes a new complex array
_CALL_SECONDS = 5e-5  # the Python around one irrep
_MOST_SHAPES = 20_000  # with more, even estimating each one would be slow
_ROUNDING = 3e-16  # of the amplitudes, for each photon

Blocks = dict[Counts, Array]  # for each irrep of the labels so far: [pattern, anything, way in which it was reached]


def tensor_cost(n: int, r: int, depth: Depth) -> Cost:
    """The cost of `of_tensor`, once `coupling_cost` is paid."""
    total = Cost(0, 48 * r**n)  # the blocks before a step, after it, and joined
    for parts, size in _irreps(n, r, depth):
        numbers = size * tableau_count(parts) * r ** (n - sum(parts))
        total += Cost.of(4 * size * r * numbers, _FLOPS, 0) + Cost.of(2 * numbers, _NUMBERS_PER_SECOND, 0)
        total += Cost(_CALL_SECONDS, 0)
    return total


def coupling_cost(n: int, r: int, depth: Depth) -> Cost:
    """The cost of the Clebsch-Gordan matrices."""
    if (shapes := n * count_leading(n, r, depth)) > _MOST_SHAPES:
        return Cost.of(shapes * n ** (r - 1) * r * r, COUPLED_ROWS_PER_SECOND, 0)
    sizes = [size for _, size in _irreps(n, r, depth)]
    entries = [8 * (size * r) ** 2 for size in sizes]
    return Cost.of(sum(sizes) * r * r, COUPLED_ROWS_PER_SECOND, min(sum(entries), bound_bytes()) + max(entries))


def product_cost(n: int, r: int, members: int, depth: Depth) -> Cost:
    """The cost of `of_product`, for ensembles of so many `members`."""
    total = coupling_cost(n, r, depth)
    if n * count_leading(n, r, depth) > _MOST_SHAPES:
        return total + Cost.of(n * count_leading(n, r, depth) * n ** (3 * r - 3), _FLOPS, 0)
    sizes = [size for _, size in _irreps(n, r, depth)]
    steps = Cost.of(sum(size**3 for size in sizes) * 12 * r * r * members, _FLOPS, 0)
    held = 32 * count_leading(n, r, depth) * max(sizes) ** 2 * r * members
    return (total + steps + Cost(3 * _CALL_SECONDS * len(sizes), 0)).holding(held)


def of_tensor(amplitudes: Array, n: int, r: int, depth: Depth) -> dict[Counts, float]:
    """The squared norm in each sector, of r^N amplitudes over the labels."""
    blocks: Blocks = {(): amplitudes.reshape(1, -1, 1)}
    del amplitudes
    for _ in range(n):
        paired = {parts: block.reshape(len(block) * r, -1, block.shape[2]) for parts, block in blocks.items()}
        blocks = _coupled(paired, r, depth)
    return _squared_norms(blocks)


def of_product(ensembles: Sequence[Array], depth: Depth) -> dict[Counts, float]:
    """The weights, for one photon in each input. Its state is the sum of the projectors on its ensemble's rows."""
    r = ensembles[0].shape[1]
    roots: Blocks = {(): np.ones((1, 1), np.complex128)}  # F, where F F† is the density matrix on the irrep
    for ensemble in ensembles:
        member = ensemble.T / np.linalg.norm(ensemble)
        blocks = _coupled({parts: np.kron(root, member)[:, None] for parts, root in roots.items()}, r, depth)
        roots = {parts: _fewest_columns(block[:, 0]) for parts, block in blocks.items()}
    return _squared_norms(roots)


def product_errors(ensembles: Sequence[Array], weights: Mapping[Counts, float]) -> dict[Counts, float]:
    """A sector of depth k has k labels or more that are not the first. Its rounding is relative to that part alone."""
    probabilities = np.ones(1)  # [k]: of k such labels
    for ensemble in ensembles:
        power = (np.abs(ensemble) ** 2).sum(axis=0)
        probabilities = np.convolve(probabilities, [power[0], power[1:].sum()])
    errors = {}
    for parts, weight in weights.items():
        noise = _ROUNDING * len(ensembles) * math.sqrt(probabilities[depth_of(parts) :].sum())
        errors[parts] = noise * (2 * math.sqrt(weight) + noise)
    return errors


def _irreps(n: int, r: int, depth: Depth) -> Iterator[tuple[Counts, int]]:
    """Those that get one more label, with their dimensions."""
    for size in range(n):
        for parts in leading_partitions(size, r, depth):
            yield parts, dimension(parts, r)


def _coupled(paired: Blocks, r: int, depth: Depth) -> Blocks:
    """From blocks whose first axis is (pattern, label)."""
    pieces: dict[Counts, list[Array]] = {}
    for parts, block in paired.items():
        doubles = np.ascontiguousarray(block).reshape(len(block), -1).view(np.float64)
        for larger, matrix in _clebsch_gordan(parts, r).items():
            if is_kept(larger, depth):
                piece = _product(matrix, doubles).view(np.complex128).reshape(len(matrix), *block.shape[1:])
                pieces.setdefault(larger, []).append(piece)
    return {parts: np.concatenate(pieces.pop(parts), axis=2) for parts in list(pieces)}


@memoized
def _clebsch_gordan(parts: Counts, r: int) -> dict[Counts, Array]:
    """{irrep with one more box: [its pattern, (pattern, label)]}."""
    matrices: dict[Counts, Array] = {}
    places: dict[patterns.Pattern, int] = {}
    for column, pattern in enumerate(patterns.walk(padded(parts, r))):
        for label in range(r):
            for target, value in add_boson(pattern, label):
                larger = trimmed(target[0])
                if larger not in matrices:
                    matrices[larger] = np.zeros((dimension(larger, r), dimension(parts, r) * r))
                    places.update((listed, row) for row, listed in enumerate(patterns.walk(target[0])))
                matrices[larger][places[target], column * r + label] = value
    return matrices


def _product(left: Array, right: Array) -> Array:
    return interruptible(lambda: left @ right, 2 * len(left) * right.size / _FLOPS)


def _fewest_columns(root: Array) -> Array:
    """With the same F F†."""
    return interruptible(lambda: triangular(root.conj().T).conj().T, 8 * len(root) * root.size / _FLOPS)


def _squared_norms(blocks: Blocks) -> dict[Counts, float]:
    return {parts: float(np.vdot(block, block).real) for parts, block in blocks.items()}
