"""Monomials in the detectors' variables, with the table that multiplies one by a variable."""

import itertools
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from sfsun.core.arguments import Array, Counts, read_only
from sfsun.core.kernels import in_turn, inlined, kernel
from sfsun.core.limits import Cost
from sfsun.core.memo import memoized

_ENTRIES_PER_SECOND = 1e8  # each entry is a short search in the running counts
_BEYOND_ANY_MEMORY = 10**12  # bytes; refuses a lattice that 32-bit indices cannot address


class Tables(NamedTuple):
    monomials: Array  # [monomial, variable], by rising degree and then in descending lexicographic order
    up: Array  # [monomial, variable]: the product, or −1; a last column is the monomial itself, for a lost photon


@dataclass(frozen=True)
class MonomialLattice:
    """Exponents up to `caps`, of total at most `degree`. A click variable has x² = x.

    The variables from `first_free` on may together reach `free_degree` at most.
    """

    caps: Counts
    clicks: tuple[bool, ...]
    degree: int
    first_free: int
    free_degree: int
    full_early: bool = False  # whether photons can still come once the degree is reached

    @classmethod
    def plain(cls, variables: int, degree: int) -> "MonomialLattice":
        """All monomials up to this degree."""
        return cls.capped((degree,) * variables, degree)

    @classmethod
    def capped(cls, caps: Counts, degree: int) -> "MonomialLattice":
        return cls(caps=caps, clicks=(False,) * len(caps), degree=degree, first_free=0, free_degree=degree)

    @cached_property
    def starts(self) -> list[int]:
        """[d] to [d + 1]: the monomials of degree d. Nothing is listed to find them."""
        return [0, *_running_counts(self)[0]]

    @property
    def multiplied(self) -> int:
        """How many monomials ever get multiplied: those of the top degree do only if it is reached early."""
        return self.starts[-1] if self.full_early else self.starts[-2]

    @property
    def cost(self) -> Cost:
        """The cost of `tables`, whose entries take 2 bytes in `monomials` and 4 in `up`."""
        size, columns = self.starts[-1], len(self.caps) + 1
        memory = (2 * size + 4 * self.multiplied) * columns
        if size >= 2**31:
            memory = max(memory, _BEYOND_ANY_MEMORY)
        return Cost.of((size + 2 * self.multiplied) * columns, _ENTRIES_PER_SECOND, memory)

    def tables(self) -> Tables:
        return _tables(self)

    def of_degree(self, degree: int) -> Array:
        return self.tables().monomials[self.starts[degree] : self.starts[degree + 1]]

    def places(self, exponents: Array, first: int = 0, start: int = 0) -> Array:
        """Of monomial `start` times each row of exponents, whose columns are the variables from `first` on."""
        return _places(self.tables().up, np.ascontiguousarray(exponents, np.int16), first, int(start))


@lru_cache(maxsize=64)
def _running_counts(lattice: MonomialLattice) -> list[list[int]]:
    """[k][d]: monomials in the variables from k on, of degree at most d."""
    rows = [[1] * (lattice.degree + 1)]
    for k in reversed(range(len(lattice.caps))):
        later, cap = rows[-1], lattice.caps[k]
        most = lattice.free_degree if k >= lattice.first_free else lattice.degree
        # Variable k takes 0 to `cap` of the degree, and the later ones the rest.
        exact = [later[d] - (later[d - cap - 1] if d > cap else 0) for d in range(most + 1) if d <= lattice.degree]
        exact += [0] * (len(later) - len(exact))
        rows.append(list(itertools.accumulate(exact)))
    return rows[::-1]


@memoized
def _tables(lattice: MonomialLattice) -> Tables:
    starts, variables = lattice.starts, len(lattice.caps)
    monomials = np.empty((starts[-1], variables), np.int16)
    up = np.full((lattice.multiplied, variables + 1), -1, np.int32)
    running = np.pad(np.array(_running_counts(lattice), np.int64), ((0, 0), (1, 0)))
    caps, clicks = np.array(lattice.caps, np.int64), np.array(lattice.clicks, bool)
    limits = caps, clicks, lattice.first_free, lattice.free_degree
    in_turn(_fill, starts[-1], lattice.cost.seconds, running, limits, monomials, up)
    return Tables(read_only(monomials), read_only(up))


@inlined
def _ahead(running: Array, caps: Array, k: int, left: int, count: int) -> int:
    """Monomials that agree before variable k, have `left` still to place, and put more than `count` on k."""
    return running[k + 1, left - count] - running[k + 1, max(left - caps[k], 0)]


@kernel
def _fill(
    start: int, stop: int, running: Array, limits: tuple[Array, Array, int, int], monomials: Array, up: Array
) -> None:
    """Each monomial from its rank within its degree, one exponent after the other, and with it its products' ranks."""
    caps, clicks, first_free, free_degree = limits
    top, variables = running.shape[1] - 2, len(caps)
    for degree in range(top + 1):
        for index in range(max(start, running[0, degree]), min(stop, running[0, degree + 1])):
            rank, left, free = index - running[0, degree], degree, 0
            raised = running[0, degree + 1]  # where the product lands, as far as the variables before k tell
            for k in range(variables):
                count = 0
                while _ahead(running, caps, k, left, count) > rank:
                    count += 1
                rank -= _ahead(running, caps, k, left, count)
                monomials[index, k] = count
                if degree < top:
                    if count < caps[k]:
                        up[index, k] = raised + _ahead(running, caps, k, left + 1, count + 1) + rank
                    raised += _ahead(running, caps, k, left + 1, count)
                left -= count
                free += count if k >= first_free else 0
            if index >= len(up):
                continue
            up[index, variables] = index
            for k in range(variables):
                if clicks[k] and monomials[index, k]:
                    up[index, k] = index
                elif k >= first_free and free == free_degree:
                    up[index, k] = -1


@kernel
def _places(up: Array, exponents: Array, first: int, start: int) -> Array:
    places = np.full(len(exponents), start)
    for row in range(len(exponents)):
        for k in range(exponents.shape[1]):
            for _ in range(exponents[row, k]):
                places[row] = up[places[row], first + k]
    return places
