"""Monomials in the detectors' variables, with the table that multiplies one by a variable."""

import itertools
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sfsun.arguments import Array, Counts, read_only
from sfsun.compiled.jit import inlined, kernel
from sfsun.limits import Cost
from sfsun.memo import memoized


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
        return cls((degree,) * variables, (False,) * variables, degree, 0, degree)

    @property
    def starts(self) -> list[int]:
        """[d] to [d + 1]: the monomials of degree d. Nothing is listed to find them."""
        return [0, *_running_counts(self)[0]]

    @property
    def sources(self) -> int:
        """How many monomials ever get multiplied."""
        return self.starts[-1 if self.full_early else -2]

    @property
    def cost(self) -> Cost:
        entries = (self.starts[-1] + 2 * self.sources) * (len(self.caps) + 1)
        if self.starts[-1] >= 2**31:  # past the tables' 32-bit indices, whatever memory there is
            return Cost.of(entries, 1e8, max(2 * entries, 1e12))
        return Cost.of(entries, 1e8, 2 * entries)

    def tables(self) -> Tables:
        return _tables(self)

    def of_degree(self, degree: int) -> Array:
        return self.tables().monomials[self.starts[degree] : self.starts[degree + 1]]


@lru_cache(maxsize=64)
def _running_counts(lattice: MonomialLattice) -> list[list[int]]:
    """[k][d]: monomials in the variables from k on, of degree at most d."""
    rows = [[1] * (lattice.degree + 1)]
    for k in reversed(range(len(lattice.caps))):
        later, cap = rows[-1], lattice.caps[k]
        most = lattice.free_degree if k >= lattice.first_free else lattice.degree
        exact = (later[d] - (later[d - cap - 1] if d > cap else 0) if d <= most else 0 for d in range(len(later)))
        rows.append(list(itertools.accumulate(exact)))
    return rows[::-1]


@memoized
def _tables(lattice: MonomialLattice) -> Tables:
    starts, variables = lattice.starts, len(lattice.caps)
    monomials = np.empty((starts[-1], variables), np.int16)
    up = np.full((lattice.sources, variables + 1), -1, np.int32)
    running = np.pad(np.array(_running_counts(lattice), np.int64), ((0, 0), (1, 0)))
    caps, clicks = np.array(lattice.caps, np.int64), np.array(lattice.clicks, bool)
    _fill(running, caps, clicks, lattice.first_free, lattice.free_degree, monomials, up)
    return Tables(read_only(monomials), read_only(up))


@inlined
def _ahead(running: Array, caps: Array, k: int, left: int, count: int) -> int:
    """Monomials that agree before variable k, have `left` still to place, and put more than `count` on k."""
    return running[k + 1, left - count] - running[k + 1, max(left - caps[k], 0)]


@kernel
def _fill(
    running: Array, caps: Array, clicks: Array, first_free: int, free_degree: int, monomials: Array, up: Array
) -> None:
    top, variables = running.shape[1] - 2, len(caps)
    for degree in range(top + 1):
        for index in range(running[0, degree], running[0, degree + 1]):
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
