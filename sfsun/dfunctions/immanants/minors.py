"""Principal permanents and determinants, as functions of sets: all at once, or each on its own."""

import math
from collections.abc import Sequence

import numpy as np

from sfsun.core import permanents
from sfsun.core.arguments import Array
from sfsun.core.jit import inlined, kernel
from sfsun.core.lanes import STRIDE, scratch
from sfsun.core.limits import Cost
from sfsun.core.permanents import glynn, gray_steps
from sfsun.core.threads import split
from sfsun.dfunctions.immanants.jacobi_trudi import subsets

# Measured: a multiply-add of `_extend_paths`, and an entry of a small matrix in NumPy's `det`, gathering included.
_PATH_STEPS_PER_SECOND = 5e8
_DETERMINANT_ENTRIES_PER_SECOND = 4e7
_BATCH = 1 << 13  # determinants in one call of NumPy


def by_cycles_cost(n: int, largest: int, number_bytes: int) -> Cost:
    steps = sum(_path_steps(n, size) for size in range(1, largest + 1))
    paths = max(size * math.comb(n, size) for size in range(largest + 1))
    return Cost.of(steps, _PATH_STEPS_PER_SECOND, number_bytes * (2 * paths + 2**n) + 12 * 2**n)


def by_cycles(matrix: Array, largest: int, signed: bool, modulus: int | None = None) -> Array:
    """Every principal minor of up to `largest` rows, without a division.

    A permutation of a set is a cycle through its highest member, and a permutation of the rest. `paths[set, v]` sums
    the ways to cover the set with closed cycles and one open path, which leads from the highest member to v.
    """
    n = len(matrix)
    minors = np.zeros(1 << n, matrix.dtype)
    minors[0] = 1
    rank = np.zeros(1 << n, np.int32)  # of each set among those of its size
    paths = np.ones((n, 1), matrix.dtype)
    sign = -1 if signed else 1  # for each step of a cycle but the one that closes it
    for size in range(1, largest + 1):
        sets = subsets(n, size)
        larger = subsets(n, size + 1) if size < largest else sets[:0]
        rank[larger] = np.arange(len(larger))
        longer = np.empty((len(larger), size + 1), matrix.dtype)
        seconds = _path_steps(n, size) / _PATH_STEPS_PER_SECOND
        split(_extend_paths, len(sets), seconds, matrix, sign, modulus, sets, rank, paths, longer, minors)
        paths = longer
    return minors


def one_by_one_cost(n: int, sizes: Sequence[int], signed: bool) -> Cost:
    total = Cost(0, 24 * 2**n)
    for size in sizes:
        count = math.comb(n, size)
        if signed:
            total += Cost.of(count * (size * size + n), _DETERMINANT_ENTRIES_PER_SECOND, 48 * _BATCH * size * size)
        else:
            total += permanents.cost(size, count)
    return total


def one_by_one(matrix: Array, sizes: Sequence[int], signed: bool) -> Array:
    """The principal minors of these sizes, by elimination or by Glynn's formula."""
    n = len(matrix)
    minors = np.zeros(1 << n, np.complex128)
    minors[0] = 1
    for size in filter(None, sizes):
        sets = subsets(n, size)
        if not signed:
            split(_permanents, len(sets), permanents.cost(size, len(sets)).seconds, matrix, sets, minors)
            continue
        for start in range(0, len(sets), _BATCH):
            batch = sets[start : start + _BATCH]
            _, indices = np.nonzero(batch[:, None] >> np.arange(n) & 1)
            members = indices.reshape(len(batch), size)
            minors[batch] = np.linalg.det(matrix[members[:, :, None], members[:, None, :]])
    return minors


def _path_steps(n: int, size: int) -> int:
    return math.comb(n, size) * (size * (size + 4) + n) + 5000  # the last is Python's share


@inlined
def _list_members(chosen: int, members: Array) -> int:
    """Write the set's members in increasing order, and give their number."""
    size = np.int64(0)
    for i in range(len(members)):
        members[size] = i
        size += chosen >> i & 1
    return int(size)


@kernel
def _extend_paths(
    start: int,
    stop: int,
    matrix: Array,
    sign: int,
    modulus: int | None,
    sets: Array,
    rank: Array,
    paths: Array,
    longer: Array,
    minors: Array,
) -> None:
    """Each set's paths take one more step: back to the start, which gives its minor, or to an index outside it."""
    n = len(matrix)
    members, reached = np.empty(n, np.uint64), np.empty(n, matrix.dtype)
    for index in range(start, stop):
        chosen = sets[index]
        size = _list_members(chosen, members)
        highest = np.int64(members[size - 1])
        reached[:] = 0
        for place in range(size):
            weight, end = paths[index, place], members[place]
            for v in range(np.uint64(highest + 1)):
                reached[v] += weight * matrix[end, v]
        minors[chosen] = minor = reached[highest] if modulus is None else reached[highest] % modulus
        if not len(longer):
            continue
        place = 0  # that v takes among the members
        for v in range(n):
            if chosen >> v & 1:
                place += 1
                continue
            value = sign * reached[v] if v < highest else minor  # a higher index starts a new path
            longer[np.uint64(rank[chosen | 1 << v]), place] = value if modulus is None else value % modulus


@kernel
def _permanents(start: int, stop: int, matrix: Array, sets: Array, minors: Array) -> None:
    n = len(matrix)
    members, minor, sums = np.empty(n, np.int64), np.empty((n, n), np.complex128), scratch(STRIDE * n)
    for chosen in sets[start:stop]:
        size = _list_members(chosen, members)
        for i in range(size):
            for j in range(size):
                minor[i, j] = matrix[members[i], members[j]]
        minors[chosen] = glynn(minor, size, np.int64(0), gray_steps(size), sums)
