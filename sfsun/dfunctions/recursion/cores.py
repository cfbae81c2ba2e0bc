"""Where the recursion starts: D of one row, whose entries are permanents, or of one column, whose are determinants."""

import math

import numpy as np

from sfsun.core.arguments import Array, Counts
from sfsun.core.interrupts import interruptible, stop_flag
from sfsun.core.lanes import LANES, scratch
from sfsun.core.limits import Cost
from sfsun.core.long_numbers import NUMBER, PARTS, shape_for, signed_root
from sfsun.core.memo import memoized
from sfsun.core.threads import THREADS, split
from sfsun.dfunctions.recursion import kernels
from sfsun.dfunctions.recursion.steps import Step
from sfsun.irreps.partitions import factorials, interleaved

_LONGEST_ROW = 200  # up to which the roots of the factorials in a permanent stay far inside the range of floats
_MOST_MONOMIALS = 2**31  # their codes are 32-bit integers

# Measured: a site of a monomial in `multiply_by_row`, a monomial in sorting them, an entry's update in `determinants`,
# and Python's share in one call of a kernel.
_SITES_PER_SECOND = 8e7
_SORTED_PER_SECOND = 3e7
_UPDATES_PER_SECOND = 6e7
_CALLS_PER_SECOND = 5e4


def can_expand(bosons: int, weights: tuple[Counts, ...]) -> bool:
    """Whether `permanents` takes a row of this length, with columns under these weights."""
    monomials = [math.prod(cap + 1 for cap in weight) for weight in weights]
    return 1 < bosons <= _LONGEST_ROW and bool(weights) and max(monomials) < _MOST_MONOMIALS


def permanents_cost(bosons: int, rows: float, weights: tuple[Counts, ...], count: int) -> Cost:
    """Of `permanents` for so many matrices and rows, with columns under these weights."""
    total = Cost(0, 0)
    for weight in weights:
        caps = [cap for cap in weight if cap]
        monomials = math.prod(cap + 1 for cap in caps)
        spread = math.sqrt(sum(cap * (cap + 2) for cap in caps) / 12)  # of the degrees, which are about normal
        widest = monomials / max(1, math.sqrt(2 * math.pi) * spread)
        passes = count * math.ceil(rows / LANES)
        total += Cost.of(monomials, _SORTED_PER_SECOND, 0) + Cost.of(passes * (bosons + 10), _CALLS_PER_SECOND, 0)
        total += Cost.of(passes * monomials * len(caps), _SITES_PER_SECOND, 20 * monomials + 16 * NUMBER * widest)
    return total


def permanents(matrices: Array, rows: Array, columns: Array, weights: tuple[Counts, ...]) -> Array:
    """[m, r, c]: the coefficient of y^c in Π_i (Σ_j U[i, j] y_j)^r[i]. Times √(c! / r!), it is an entry of D.

    Each of `columns` lies under one of the `weights`, and one expansion gives all those under the same one.
    """
    out = np.zeros(shape_for(len(matrices), len(rows), len(columns)))
    factors = np.array([[site for site, _ in interleaved(counts)] for counts in rows.tolist()])
    pending = np.ones(len(columns), bool)
    for weight in weights:
        under = np.flatnonzero(pending & (columns <= weight).all(axis=1))
        pending[under] = False
        if not len(under):
            continue
        sites = np.flatnonzero(weight)
        expansion = _Expansion(tuple(weight[site] for site in sites))
        places = expansion.places_of(columns[under][:, sites])
        for matrix, block in zip(matrices[:, :, sites], out):
            for first in range(0, len(rows), LANES):
                some = factors[first : first + LANES]
                found = expansion.product(matrix[some])[places, :, : len(some)]
                block[first : first + LANES, under // LANES, :, under % LANES] = found.swapaxes(1, 2)
    return out


def normalisations(rows: Array, columns: Array) -> tuple[Step, Step]:
    """The factors 1 / √r! and √c! that `permanents` leaves out."""
    return (
        Step.scaling(signed_root(1, factorials(counts)) for counts in rows.tolist()),
        Step.scaling(signed_root(factorials(counts), 1) for counts in columns.tolist()),
    )


class _Expansion:
    """Room for products of linear forms, without the powers above `caps`."""

    def __init__(self, caps: Counts) -> None:
        self.caps = np.array(caps)
        seconds = math.prod(cap + 1 for cap in caps) / _SORTED_PER_SECOND
        self.by_degree, self.places = interruptible(lambda: _monomials(caps), seconds)
        self.polynomials = scratch.py_func(2 * max(map(len, self.by_degree)) * NUMBER).reshape(2, -1, PARTS, LANES)

    def places_of(self, powers: Array) -> Array:
        strides = np.cumprod(self.caps + 1) // (self.caps + 1)
        return self.places[powers @ strides]

    def product(self, forms: Array) -> Array:
        """Of forms[lane, factor, site]: its coefficients, which the next call overwrites."""
        rows = np.zeros((*forms.shape[1:], 2, LANES))
        rows[..., : len(forms)] = np.stack([forms.real, forms.imag]).transpose(2, 3, 0, 1)
        old, new = self.polynomials
        old[0] = 0
        old[0, 0] = 1
        for row, monomials in zip(rows, self.by_degree[1:]):
            seconds = len(monomials) * len(self.caps) / _SITES_PER_SECOND
            split(kernels.multiply_by_row, len(monomials), seconds, monomials, self.places, self.caps, row, old, new)
            old, new = new, old
        return old


@memoized
def _monomials(caps: Counts) -> tuple[list[Array], Array]:
    """The codes of each degree, and each code's place among them."""
    degrees = np.zeros(1, np.int16)
    for cap in caps:
        degrees = np.add.outer(np.arange(cap + 1, dtype=np.int16), degrees).ravel()
    by_degree = [np.flatnonzero(degrees == degree).astype(np.int32) for degree in range(sum(caps) + 1)]
    places = np.empty(len(degrees), np.int32)
    for codes in by_degree:
        places[codes] = np.arange(len(codes))
    return by_degree, places


def determinants_cost(size: int, rows: float, columns: float, count: int) -> Cost:
    jobs = count * rows * math.ceil(columns / LANES)
    return Cost.of(jobs * size * size * (size + 20) / 3, _UPDATES_PER_SECOND, THREADS * 8 * NUMBER * size * size)


def determinants(matrices: Array, rows: Array, columns: Array) -> Array:
    """[m, r, c]: the minor of U on the sites that r and c occupy."""
    out = np.zeros(shape_for(len(matrices), len(rows), len(columns)))
    row_sites, column_sites = (np.nonzero(side)[1].reshape(len(side), -1).copy() for side in (rows, columns))
    seconds = determinants_cost(row_sites.shape[1], len(rows), len(columns), len(matrices)).seconds
    with stop_flag() as halt:
        split(kernels.determinants, math.prod(out.shape[:3]), seconds, matrices, row_sites, column_sites, out, halt)
    return out
