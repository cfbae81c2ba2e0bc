"""Immanants without rounding, for the matrices on which doubles cancel.

A row of doubles is a row of Gaussian integers times a power of 2. The immanant of those integers is found modulo
enough primes to fix it, by the same kernels. A determinant is left to elimination in ball arithmetic.
"""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from flint import acb, fmpz

from sfsun.core.arguments import Array, Counts, show
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.dfunctions.immanants import jacobi_trudi, minors
from sfsun.irreps import precision
from sfsun.irreps.partitions import tableau_count

_PRIME_BITS = 28  # a sum of 64 products of two residues fits a 64-bit integer
_INSTEAD = "Use a smaller matrix, or one whose entries are small whole numbers."

Integers = list[list[int]]


def cost(parts: Counts, bits: int, is_complex: bool) -> Cost:
    """For an immanant of integers that has up to so many bits."""
    n = sum(parts)
    runs = (bits // _PRIME_BITS + 1) * (2 if is_complex else 1)
    plan = jacobi_trudi.expansion(parts)
    once = minors.by_cycles_cost(n, plan.minor_sizes[-1], 8) + plan.cost(8)
    return Cost(runs * once.seconds, once.memory)


def immanant(matrix: Array, parts: Counts) -> complex:
    what = f"The immanant {show(parts)}"
    if _has_no_term(matrix):
        return 0j
    if parts[0] == 1:
        rows = [list(map(acb, row)) for row in matrix.tolist()]
        return precision.to_full_precision(
            lambda: precision.determinant(rows),
            lambda bits: precision.determinant_cost(len(rows), bits),
            what,
            _INSTEAD,
        )
    real, imaginary, exponent = _as_integers(matrix)
    row_sums = (sum(map(abs, a + b)) for a, b in zip(real, imaginary))
    bound = tableau_count(parts) * math.prod(row_sums)  # no character exceeds the dimension
    is_complex = bool(matrix.imag.any())
    cost(parts, bound.bit_length(), is_complex).require(f"{what} cancels in doubles, and exactly it", _INSTEAD)
    primes = list(_primes(2 * bound))
    residues = [_modulo(real, imaginary, is_complex, parts, prime) for prime in track(primes, "Primes", len(primes))]
    value = acb(*(_chinese_remainder(part, primes) for part in zip(*residues)))
    return precision.times_power_of_two(value, exponent, what)


def _has_no_term(matrix: Array) -> bool:
    """Whether every permutation meets a zero entry."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import structural_rank

    return bool(structural_rank(csr_array(matrix != 0)) < len(matrix))


def _as_integers(matrix: Array) -> tuple[Integers, Integers, int]:
    """The real and imaginary parts with each row scaled to the shortest integers, and the power of 2 taken out."""
    real, imaginary, exponent = [], [], 0
    for row in matrix:
        entries = list(map(Fraction, row.real.tolist() + row.imag.tolist()))
        denominator = max(entry.denominator for entry in entries)
        whole = [int(entry * denominator) for entry in entries]
        twos = min((entry & -entry).bit_length() - 1 for entry in whole if entry)
        real.append([entry >> twos for entry in whole[: len(row)]])
        imaginary.append([entry >> twos for entry in whole[len(row) :]])
        exponent += twos - (denominator.bit_length() - 1)
    return real, imaginary, exponent


def _primes(least_product: int) -> Iterator[int]:
    """Primes of the form 4k + 1, modulo which −1 has a square root, until their product exceeds `least_product`."""
    product, candidate = 1, 2**_PRIME_BITS + 1
    while product <= least_product:
        candidate -= 4
        if fmpz(candidate).is_prime():
            product *= candidate
            yield candidate


def _modulo(real: Integers, imaginary: Integers, is_complex: bool, parts: Counts, prime: int) -> tuple[int, int]:
    """The immanant's real and imaginary part modulo `prime`: its values for i = ±√−1 are their sum and difference."""
    plan = jacobi_trudi.expansion(parts)

    def with_unit(i: int) -> int:
        matrix = np.array([[(a + i * b) % prime for a, b in zip(*rows)] for rows in zip(real, imaginary)], np.int64)
        principal = minors.by_cycles(matrix, plan.minor_sizes[-1], plan.signed, prime)
        return int(plan.evaluate(principal, prime)[0])

    if not is_complex:
        return with_unit(0), 0
    root = int(fmpz(prime - 1).sqrtmod(prime))
    plus, minus = with_unit(root), with_unit(-root)
    return (plus + minus) * pow(2, -1, prime), (plus - minus) * pow(2 * root, -1, prime)


def _chinese_remainder(residues: tuple[int, ...], primes: list[int]) -> int:
    """The integer nearest 0 with these residues."""
    product = math.prod(primes)
    value = sum(r * (product // p) * pow(product // p, -1, p) for r, p in zip(residues, primes)) % product
    return value - product if 2 * value > product else value
