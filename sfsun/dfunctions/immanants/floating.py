"""Immanants in doubles, with their error measured.

A bound from the sizes of the terms would be far too large for complex matrices. So the sum is done again with each
column turned by a phase, which changes every rounding and the immanant only by a known factor.
"""

import cmath
import math
from functools import lru_cache, partial

import numpy as np
from flint import acb

from sfsun.core import permanents
from sfsun.core.arguments import Array, Counts
from sfsun.core.interrupts import interruptible
from sfsun.core.jit import kernel
from sfsun.core.lanes import STRIDE, scratch
from sfsun.core.limits import Cost
from sfsun.core.permanents import glynn, gray_steps
from sfsun.core.threads import split
from sfsun.dfunctions.immanants import jacobi_trudi, minors
from sfsun.irreps.precision import ACCURACY, times_power_of_two

_SAFETY = 10  # two complex errors come within a tenth of their size once in a hundred times, a hundredth once in 10⁴
_NEAR_UNDERFLOW = 1e-250  # of the balanced matrix's immanant: below it, terms that underflowed could matter
_RUN = 1 << 8  # Gray steps between fresh column sums, whose drift is most of a permanent's error
_MAX_PIECES = 1 << 14
_RECHECKED = 16  # one in so many pieces of a permanent is done again
_ELIMINATION_STEPS_PER_SECOND = 8e9  # measured: n³ of a complex LU decomposition


@lru_cache(maxsize=256)
def cost(parts: Counts) -> Cost:
    n = sum(parts)
    if parts[0] == 1:
        return Cost.of(2 * n * n * (n + 500), _ELIMINATION_STEPS_PER_SECOND, 96 * n * n)
    if len(parts) == 1:
        return permanents.cost(n).holding(64 * _MAX_PIECES)
    if n > jacobi_trudi.MAX_SIZE:
        return Cost.of(2**n, 1e8, 16 * 2**n)  # merely to write down the minors
    once = _minors_cost(parts) + jacobi_trudi.expansion(parts).cost(16)
    return once + once


def immanant(matrix: Array, parts: Counts) -> complex | None:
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
    costs = [minors.one_by_one_cost(plan.n, plan.minor_sizes, plan.signed)]
    if not plan.signed:
        costs.append(minors.by_cycles_cost(plan.n, plan.minor_sizes[-1], 16))
    return costs


def _from_minors(matrix: Array, parts: Counts) -> complex:
    plan = jacobi_trudi.expansion(parts)
    if _minors_cost(parts) is _minors_costs(parts)[0]:
        principal = minors.one_by_one(matrix, plan.minor_sizes, plan.signed)
    else:
        principal = minors.by_cycles(matrix, plan.minor_sizes[-1], plan.signed)
    return complex(plan.evaluate(principal)[0])
