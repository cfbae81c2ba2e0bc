"""Immanants: a square matrix and a partition enter, and one number or SymPy expression leaves.

`jacobi_trudi` builds an immanant from principal minors, in far fewer than N! operations. Here it runs in doubles, and
in integers modulo primes where the doubles cancel. `symbolic` runs it on polynomials.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np
from flint import acb, fmpz

from sfsun.circuits.load import CircuitLike, as_array
from sfsun.core import arguments, external, permanents
from sfsun.core.arguments import Array, Counts, show
from sfsun.core.errors import SfsunError
from sfsun.core.interrupts import interruptible
from sfsun.core.kernels import kernel, split
from sfsun.core.lanes import STRIDE, scratch
from sfsun.core.limits import Cost
from sfsun.core.permanents import glynn, gray_steps
from sfsun.core.progress import track
from sfsun.dfunctions import jacobi_trudi
from sfsun.irreps import balls
from sfsun.irreps.balls import ACCURACY, times_power_of_two
from sfsun.irreps.partitions import tableau_count, trimmed

if TYPE_CHECKING:
    import sympy


def immanant(A: CircuitLike | sympy.MatrixBase, partition: Sequence[int]) -> complex | sympy.Expr:
    """Σ_σ χ_partition(σ) Π_i A[i, σ(i)], the sum over permutations σ weighted by a character χ.

    Args:
        A: A matrix of shape (N, N).
        partition: A partition of N. (N,) gives the permanent, and (1, …, 1) the determinant.

    Returns:
        An exact expression for a SymPy matrix. Anything else gives a complex number that is right to 1e-10 of its own
        size, so that a true zero is exactly 0.

    >>> import numpy as np
    >>> immanant(np.arange(9).reshape(3, 3), (2, 1))
    (-72+0j)
    """
    if external.is_instance(A, "sympy", "MatrixBase") or external.is_instance(A, "sympy", "MatrixExpr"):
        from sfsun.dfunctions import symbolic
        from sfsun.dfunctions.symbolic import symbolic_matrix

        symbols = symbolic_matrix("A", A, None)
        return symbolic.immanant(symbols, _parts(partition, symbols.shape))
    matrix = arguments.matrix("A", as_array("A", A))
    parts = _parts(partition, matrix.shape)
    _floats_cost(parts).require(
        f"The immanant of a partition of {len(matrix)} into {len(parts)} rows",
        "Partitions with fewer rows or fewer columns cost less.",
    )
    value = _in_floats(matrix, parts)
    return _in_integers(matrix, parts) if value is None else value


def _parts(partition: Sequence[int], shape: tuple[int, ...]) -> Counts:
    parts = trimmed(arguments.partition("partition", partition))
    size = sum(parts)
    if not parts:
        raise SfsunError(f"partition must have a box for each row of A, and at least one; got {tuple(partition)}.")
    if shape != (size, size):
        raise SfsunError(f"partition={parts} needs a {size} × {size} matrix, got A of shape {shape}.")
    return parts


# Immanants in doubles, with their error measured.
#
# A bound from the sizes of the terms would be far too large for complex matrices. So the sum is done again with each
# column turned by a phase, which changes every rounding and the immanant only by a known factor.

_SAFETY = 10  # two complex errors come within a tenth of their size once in a hundred times, a hundredth once in 10⁴
_NEAR_UNDERFLOW = 1e-250  # of the balanced matrix's immanant: below it, terms that underflowed could matter
_RUN = 1 << 8  # Gray steps between fresh column sums, whose drift is most of a permanent's error
_MAX_PIECES = 1 << 14
_RECHECKED = 16  # one in so many pieces of a permanent is done again
_ELIMINATION_STEPS_PER_SECOND = 8e9  # measured: n³ of a complex LU decomposition


@lru_cache(maxsize=256)
def _floats_cost(parts: Counts) -> Cost:
    n = sum(parts)
    if parts[0] == 1:
        return Cost.of(2 * n * n * (n + 500), _ELIMINATION_STEPS_PER_SECOND, 96 * n * n)
    if len(parts) == 1:
        return permanents.cost(n).holding(64 * _MAX_PIECES)
    if n > jacobi_trudi.MAX_SIZE:
        return Cost.of(2**n, 1e8, 16 * 2**n)  # merely to write down the minors
    once = _minors_cost(parts) + jacobi_trudi.expansion(parts).cost(16)
    return once + once


def _in_floats(matrix: Array, parts: Counts) -> complex | None:
    """None where doubles cannot give it to `ACCURACY`."""
    with np.errstate(all="ignore"):
        matrix, exponent = permanents.balanced(matrix)
    if not np.isfinite(matrix).all():
        return None
    matrix = np.ascontiguousarray(matrix)
    phases = np.exp(1j * np.sqrt(np.arange(2, len(matrix) + 2)))
    turned, turn = matrix * phases, complex(phases.prod())
    if parts[0] == 1:
        value, shift = _determinant(matrix)
        again, other_shift = _determinant(turned)
        error = abs(value - again / turn * 2.0 ** min(other_shift - shift, 2))
        exponent += shift
    elif len(parts) == 1:
        value, error = _permanent(matrix, turned, turn)
    else:
        value = _from_minors(matrix, parts)
        error = abs(value - _from_minors(turned, parts) / turn)
    if not _is_right(value, error):
        return None
    return times_power_of_two(acb(value), exponent, "The immanant")


def _is_right(value: complex, error: float) -> bool:
    return _SAFETY * error < ACCURACY * abs(value) and abs(value) > _NEAR_UNDERFLOW


def _determinant(matrix: Array) -> tuple[complex, int]:
    """As a number near 1 and a power of 2, since a large balanced matrix has a determinant that underflows."""
    from scipy.linalg.lapack import zgetrf

    factors, swaps, _ = interruptible(partial(zgetrf, matrix), len(matrix) ** 3 / _ELIMINATION_STEPS_PER_SECOND)
    value, exponent = complex((-1) ** int((swaps != np.arange(len(matrix))).sum())), 0
    for pivot in factors.diagonal().tolist():
        if not (abs(pivot) > _NEAR_UNDERFLOW and cmath.isfinite(pivot)):
            return 0j, 0
        value *= pivot
        _, shift = math.frexp(abs(value))
        value *= 2.0**-shift
        exponent += shift
    return value, exponent


def _permanent(matrix: Array, turned: Array, turn: complex) -> tuple[complex, float]:
    """The value and its error. The largest pieces of Glynn's sum are done twice, and the rest only if those fail."""
    count = min(max(gray_steps.py_func(len(matrix)) // _RUN, 1), _MAX_PIECES)
    pieces = _pieces(matrix, np.arange(count), count)
    value = complex(pieces.sum())
    largest = np.argsort(np.abs(pieces))[-max(count // _RECHECKED, 1) :]
    errors = pieces[largest] - _pieces(turned, largest, count) / turn
    among_those = max(abs(errors.sum()), float(np.linalg.norm(errors)))
    error = among_those * math.sqrt(count / len(largest))
    if count > 1 and not _is_right(value, error):
        error = abs(value - _pieces(turned, np.arange(count), count).sum() / turn)
    return value, error


def _pieces(matrix: Array, wanted: Array, count: int) -> Array:
    out = np.zeros(len(wanted), np.complex128)
    seconds = permanents.cost(len(matrix)).seconds * len(wanted) / count
    split(_sum_pieces, len(wanted), seconds, matrix, wanted, count, out)
    return out


@kernel
def _sum_pieces(start: int, stop: int, matrix: Array, wanted: Array, count: int, out: Array) -> None:
    n = len(matrix)
    sums, length = scratch(STRIDE * n), gray_steps(n) // count
    for k in range(start, stop):
        for step in range(wanted[k] * length, (wanted[k] + 1) * length, _RUN):
            out[k] += glynn(matrix, n, step, step + min(_RUN, length), sums)


def _minors_cost(parts: Counts) -> Cost:
    return min(_minors_costs(parts), key=lambda cost: (not cost.fits, cost.seconds))


@lru_cache(maxsize=256)
def _minors_costs(parts: Counts) -> list[Cost]:
    """One by one, and by cycles. Determinants are not taken by cycles, which cancel where elimination does not."""
    plan = jacobi_trudi.expansion(parts)
    costs = [jacobi_trudi.one_by_one_cost(plan.n, plan.minor_sizes, plan.signed)]
    if not plan.signed:
        costs.append(jacobi_trudi.by_cycles_cost(plan.n, plan.minor_sizes[-1], 16))
    return costs


def _from_minors(matrix: Array, parts: Counts) -> complex:
    plan = jacobi_trudi.expansion(parts)
    if _minors_cost(parts) is _minors_costs(parts)[0]:
        principal = jacobi_trudi.one_by_one(matrix, plan.minor_sizes, plan.signed)
    else:
        principal = jacobi_trudi.by_cycles(matrix, plan.minor_sizes[-1], plan.signed)
    return complex(plan.evaluate(principal)[0])


# Immanants without rounding, for the matrices on which doubles cancel.
#
# A row of doubles is a row of Gaussian integers times a power of 2. The immanant of those integers is found modulo
# enough primes to fix it, by the same kernels. A determinant is left to elimination in ball arithmetic.

_PRIME_BITS = 28  # a sum of 64 products of two residues fits a 64-bit integer
_INSTEAD = "Use a smaller matrix, or one whose entries are small whole numbers."

Integers = list[list[int]]


def _integers_cost(parts: Counts, bits: int, is_complex: bool) -> Cost:
    """For an immanant of integers that has up to so many bits."""
    n = sum(parts)
    runs = (bits // _PRIME_BITS + 1) * (2 if is_complex else 1)
    plan = jacobi_trudi.expansion(parts)
    once = jacobi_trudi.by_cycles_cost(n, plan.minor_sizes[-1], 8) + plan.cost(8)
    return Cost(runs * once.seconds, once.memory)


def _in_integers(matrix: Array, parts: Counts) -> complex:
    what = f"The immanant {show(parts)}"
    if _has_no_term(matrix):
        return 0j
    if parts[0] == 1:
        rows = [list(map(acb, row)) for row in matrix.tolist()]
        return balls.to_full_precision(
            lambda: balls.determinant(rows),
            lambda bits: balls.determinant_cost(len(rows), bits),
            what,
            _INSTEAD,
        )
    real, imaginary, exponent = _as_integers(matrix)
    row_sums = (sum(map(abs, a + b)) for a, b in zip(real, imaginary))
    bound = tableau_count(parts) * math.prod(row_sums)  # no character exceeds the dimension
    is_complex = bool(matrix.imag.any())
    _integers_cost(parts, bound.bit_length(), is_complex).require(
        f"{what} cancels in doubles, and exactly it", _INSTEAD
    )
    primes = list(_primes(2 * bound))
    residues = [_modulo(real, imaginary, is_complex, parts, prime) for prime in track(primes, "Primes", len(primes))]
    value = acb(*(_chinese_remainder(part, primes) for part in zip(*residues)))
    return balls.times_power_of_two(value, exponent, what)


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
        principal = jacobi_trudi.by_cycles(matrix, plan.minor_sizes[-1], plan.signed, prime)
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
