"""An immanant from principal permanents or determinants.

By the Jacobi-Trudi identity, Imm_λ is the determinant det[p(λ_i − i + j)], where p(k) is the function on sets of k
indices that gives the principal permanent, and two functions multiply by summing over the ways to split a set. The
conjugate partition does the same with determinants, and whichever has fewer rows is taken.

A set is an integer with a bit for each member, and a function of sets is an array over those integers.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sfsun.core import permanents
from sfsun.core.arguments import Array, Counts, read_only
from sfsun.core.kernels import inlined, kernel, split
from sfsun.core.lanes import STRIDE, scratch
from sfsun.core.limits import Cost
from sfsun.core.memo import memoized
from sfsun.core.permanents import glynn, gray_steps
from sfsun.irreps.partitions import conjugate

MAX_SIZE = 40  # no machine holds a function of the sets of more indices

_SPLITS_PER_SECOND = 3e8  # measured on `_multiply`, where the functions do not fit the processor's cache
_SPLITS_PER_CALL = 5000  # Python's share in one product of functions, about 15 µs


class Term(NamedTuple):
    """One step of the expansion: the minor on the columns `before`, times `sign` · p(`k`), adds to that on `after`."""

    before: Counts
    after: Counts
    size: int  # of the sets on which the new minor lives
    k: int
    sign: int


@dataclass(frozen=True)
class Expansion:
    """The determinant expanded line by line. `signed` says that p(k) gives determinants, not permanents."""

    n: int
    signed: bool
    lines: list[list[Term]]

    @property
    def minor_sizes(self) -> list[int]:
        return sorted({term.k for line in self.lines for term in line})

    def cost(self, number_bytes: int) -> Cost:
        """The cost of `evaluate`, with the principal minors given."""
        splits = sum(math.comb(self.n, t.size) * _splits(t) + _SPLITS_PER_CALL for line in self.lines for t in line)
        functions = 2 + max(len({t.before for t in line}) + len({t.after for t in line}) for line in self.lines)
        return Cost.of(splits, _SPLITS_PER_SECOND, (functions * number_bytes + 8) * 2**self.n)

    def evaluate(self, minors: Array, modulus: int | None = None) -> Array:
        """The immanant, as an array of one entry, from the principal minors of every size in `minor_sizes`."""
        run: Callable[..., None] = _in_python if minors.dtype == object else split
        current: dict[Counts, Array] = {(): minors}  # its value on the empty set is 1
        for line in self.lines:
            following = {after: np.zeros(len(minors), minors.dtype) for after in {term.after for term in line}}
            for term in line:
                wholes, choices = subsets(self.n, term.size), subsets(term.size, term.k)
                seconds = len(wholes) * _splits(term) / _SPLITS_PER_SECOND
                factors = current[term.before], minors, term.sign, modulus
                run(_multiply, len(wholes), seconds, wholes, term.size, choices, *factors, following[term.after])
            current = following
        [values] = current.values()
        return values[-1:]


@memoized
def expansion(parts: Counts) -> Expansion:
    signed = parts[0] < len(parts)
    lengths = conjugate(parts) if signed else parts
    sizes: dict[Counts, int] = {(): 0}
    lines = []
    for i in reversed(range(len(lengths))):  # short lines first, so that sets stay small
        line = []
        for before, size in sizes.items():
            for j in range(len(lengths)):
                k = lengths[i] - i + j
                if j not in before and k >= 0:
                    sign = (-1) ** sum(other < j for other in before)
                    line.append(Term(before, tuple(sorted((*before, j))), size + k, k, sign))
        sizes = {term.after: term.size for term in line}
        lines.append(line)
    return Expansion(sum(parts), signed, lines)


@memoized
def subsets(n: int, size: int) -> Array:
    """The sets of `size` among n indices, in increasing order."""
    sets = np.zeros(1, np.int64)
    for count in range(size):
        highest_members = range(count, n - size + count + 1)
        sets = np.concatenate([sets[: math.comb(highest, count)] | 1 << highest for highest in highest_members])
    return read_only(sets)


def _splits(term: Term) -> int:
    """The work on one set: its splits, and the two tables from which they are read."""
    return math.comb(term.size, term.k) + 2 * 2 ** (term.size // 2) + 4 * term.size


def _in_python(_kernel: object, count: int, _seconds: float, *args: object) -> None:
    _multiply.py_func(0, count, *args)


@kernel
def _multiply(
    start: int,
    stop: int,
    wholes: Array,
    size: int,
    choices: Array,
    left: Array,
    right: Array,
    sign: int,
    modulus: int | None,
    out: Array,
) -> None:
    """out[whole] += sign · Σ left[whole − part] · right[part]. A choice picks the part by places within the whole."""
    half = size // 2
    low, high = np.zeros(1 << half, np.int64), np.zeros(1 << (size - half), np.int64)
    for whole in wholes[start:stop]:
        # Tables from the lower and the upper half of a choice to the members that it picks.
        rest = whole
        for place in range(size):
            member = rest & -rest
            rest ^= member
            table, filled = (low, 1 << place) if place < half else (high, 1 << (place - half))
            for entry in range(filled):
                table[filled + entry] = table[entry] | member
        total = 0 * left[0]
        for choice in choices:
            part = low[np.uint64(choice & (len(low) - 1))] | high[np.uint64(choice >> half)]
            total += left[np.uint64(whole ^ part)] * right[np.uint64(part)]
            if modulus is not None and total >> 62:
                total %= modulus
        out[whole] += sign * total
        if modulus is not None:
            out[whole] %= modulus


# Principal permanents and determinants, as functions of sets: all at once, or each on its own.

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
