"""The symmetric group: its characters, and its fast Fourier transform (Clausen's).

A function on S_N is an array over `permutations(N)`. That order makes each coset of S_(N−1) a contiguous block.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from sfsun.core.arguments import Array, Counts, read_only
from sfsun.core.limits import Cost
from sfsun.core.memo import memoized
from sfsun.irreps.partitions import partitions, tableau_count, trimmed, without_a_box

Spectrum = dict[Counts, Array]


@cache
def symmetric_character(parts: Counts, cycle_type: Counts) -> int:
    """χ_parts on permutations with these cycle lengths, by the Murnaghan-Nakayama rule."""
    if not cycle_type:
        return 1
    beads = [part + len(parts) - 1 - i for i, part in enumerate(parts)]
    value = 0
    for bead in beads:
        target = bead - cycle_type[0]
        if target >= 0 and target not in beads:
            moved = sorted((target if other == bead else other for other in beads), reverse=True)
            smaller = trimmed([entry - (len(parts) - 1 - i) for i, entry in enumerate(moved)])
            value += (-1) ** sum(target < other < bead for other in beads) * symmetric_character(
                smaller, cycle_type[1:]
            )
    return value


def cycle_type(permutation: Sequence[int]) -> Counts:
    """The lengths of its cycles, longest first."""
    lengths, seen = [], set()
    for start in range(len(permutation)):
        length = 0
        while start not in seen:
            seen.add(start)
            start, length = permutation[start], length + 1
        if length:
            lengths.append(length)
    return tuple(sorted(lengths, reverse=True))


@memoized
def permutations(size: int) -> Array:
    """All σ as rows (σ(0), …, σ(N−1)), sorted by σ(N−1), then σ(N−2), and so on."""
    if size == 0:
        return np.zeros((1, 0), np.int8)
    smaller = permutations(size - 1)
    blocks = [np.insert(smaller + (smaller >= last), size - 1, last, axis=1) for last in range(size)]
    return read_only(np.concatenate(blocks))


def transform_cost(size: int, count: int = 1) -> Cost:
    order = math.factorial(size)
    # For each σ: the function and two levels of its spectrum, each with a reordered copy; the cached matrices.
    return Cost.of(count * order * size**2, 2e8, (80 + 10 * size) * order)


def transform(values: Array, size: int) -> Spectrum:
    """Σ_σ f(σ) ρ_λ(σ) for every λ, in Young's orthogonal form."""
    spectrum: Spectrum = {(): np.asarray(values, np.complex128).reshape(1, 1, -1)}
    for level in range(1, size + 1):
        smaller, spectrum = spectrum, {}
        for parts in partitions(level):
            blocks = []
            for inner, cosets in _cosets(parts):
                # Axes: row, column, function. The functions are the cosets still to be merged, the next one fastest.
                dim = len(smaller[inner])
                stacked = smaller[inner].reshape(dim, dim, -1, level).transpose(3, 0, 1, 2)
                blocks.append(_real_times(cosets, stacked.reshape(level * dim, -1)).reshape(len(cosets), dim, -1))
            spectrum[parts] = np.concatenate(blocks, axis=1)
    return {parts: block[:, :, 0] for parts, block in spectrum.items()}


def inverse_transform(spectrum: Spectrum, size: int) -> Array:
    """The function with this spectrum; missing partitions count as zero."""
    scale = math.factorial(size)
    current = {parts: block[:, :, None] * (len(block) / scale + 0j) for parts, block in spectrum.items()}
    for level in range(size, 0, -1):
        larger, current = current, {}
        for parts, block in larger.items():
            start = 0
            for inner, cosets in _cosets(parts):
                dim = cosets.shape[1] // level
                columns = block[:, start : start + dim].reshape(len(block), -1)
                piece = _real_times(cosets.T, columns).reshape(level, dim, dim, -1).transpose(1, 2, 3, 0)
                current[inner] = current.get(inner, 0) + piece.reshape(dim, dim, -1)
                start += dim
    return current[()].ravel()


def _real_times(real: Array, values: Array) -> Array:
    return (real @ np.ascontiguousarray(values).view(np.float64)).view(np.complex128)


@memoized
def _cosets(parts: Counts) -> list[tuple[Counts, Array]]:
    """For each λ − box, its columns of ρ(c_0), ρ(c_1), … side by side; c_j sends N−1 to j, the rest in order."""
    tableaux = _tableaux(parts)
    position = {tableau: k for k, tableau in enumerate(tableaux)}
    matrices = [np.eye(len(tableaux))]
    for j in range(sum(parts) - 2, -1, -1):
        partner, inverse_distance = [], []
        for k, boxes in enumerate(tableaux):
            (row, column), (next_row, next_column) = boxes[j : j + 2]
            inverse_distance.append([1 / (next_column - next_row - column + row)])
            partner.append(position.get((*boxes[:j], boxes[j + 1], boxes[j], *boxes[j + 2 :]), k))
        diagonal = np.array(inverse_distance)
        matrices.insert(0, diagonal * matrices[0] + np.sqrt(1 - diagonal**2) * matrices[0][partner])
    result, start = [], 0
    for _, inner in without_a_box(parts):
        stop = start + tableau_count(inner)
        result.append((inner, np.hstack([matrix[:, start:stop] for matrix in matrices])))
        start = stop
    return result


@cache
def _tableaux(parts: Counts) -> list[tuple[tuple[int, int], ...]]:
    """Standard tableaux, each as the (row, column) of box 0, 1, …, grouped by where the last box is."""
    if not parts:
        return [()]
    return [(*boxes, (row, parts[row] - 1)) for row, inner in without_a_box(parts) for boxes in _tableaux(inner)]
