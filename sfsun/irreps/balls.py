"""The accuracy that we promise, and FLINT's ball arithmetic for the numbers that doubles cannot give to it.

A ball is a midpoint and a radius that is proved to enclose the true value. The inputs are doubles, which are exact, so
the radius shrinks without end as the precision rises.
"""

import math
import sys
from collections.abc import Callable
from functools import partial

import flint
import numpy as np
from flint import acb

from sfsun.core.arguments import Array, Counts, show
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost
from sfsun.core.precision import precision, until_settled
from sfsun.core.progress import track
from sfsun.irreps.partitions import lift_of

ACCURACY = 1e-10  # relative; five digits short of a double, so that ordinary cancellation stays on the fast path
EPSILON = sys.float_info.epsilon
FIRST_BITS = 128  # two machine words cost FLINT no more than one

_SETTLED_BITS = 56  # a double's 53, and three to spare
_BELOW_FLOATS = flint.arb(2) ** -1076  # rounds to 0
_QUICK_DETERMINANT = 24  # FLINT does so many rows in milliseconds, even at thousands of bits

# Measured: one product and sum of balls from Python, and inside a FLINT matrix product, both at FIRST_BITS.
_PYTHON_STEPS_PER_SECOND = 1.5e6
_FLINT_STEPS_PER_SECOND = 8e6


def norm_bounds(matrices: Array) -> Array:
    """Gershgorin's bound on the largest singular value of each matrix of a stack. It is exact for a unitary."""
    with np.errstate(all="ignore"):
        return np.sqrt(np.abs(matrices.conj().swapaxes(1, 2) @ matrices).sum(axis=2).max(axis=1))


def settled(ball: acb) -> bool:
    """Whether the ball fixes a double: it is narrow beside its midpoint, or lies wholly below the smallest float."""
    return ball.rel_accuracy_bits() >= _SETTLED_BITS or ball.abs_upper() < _BELOW_FLOATS


def ball_cost(bits: int, *, python_steps: float = 0, flint_steps: float = 0, held: float = 0) -> Cost:
    """The cost of so many multiply-adds at this precision, with `held` balls alive at once."""
    longer = (bits / 1500) ** 1.5  # what the arithmetic adds to a step from Python; GMP multiplies by Toom's method
    from_python = Cost.of(python_steps, _PYTHON_STEPS_PER_SECOND / (1 + longer), held * (150 + bits // 4))
    return from_python + Cost.of(flint_steps, _FLINT_STEPS_PER_SECOND / (1 + 4 * longer), 0)


def to_full_precision(compute: Callable[[], acb], cost: Callable[[int], Cost], what: str, instead: str) -> complex:
    """`compute()` at rising precision until it settles. `cost(bits)` is that of one round."""
    rounds = []

    def attempt(bits: int) -> complex | None:
        rounds.append(cost(bits))
        sum(rounds, Cost(0, 0)).require(f"{what} cancels in doubles, and at {bits} bits it", instead)
        return as_complex(ball, what) if settled(ball := compute()) else None

    return until_settled(attempt, FIRST_BITS, growth=3)


def times_power_of_two(value: acb, exponent: int, what: str) -> complex:
    with precision(FIRST_BITS):
        return as_complex(value * acb(2) ** exponent, what)


def as_complex(ball: acb, what: str) -> complex:
    """A settled ball as a number. One that is known to lie outside the range of floats is refused."""
    if ball.contains(0):
        return 0j
    size = ball.abs_upper()
    if not sys.float_info.min <= size <= sys.float_info.max:
        fault = "overflows" if size > 1 else "underflows"
        exponent = float(size.log()) / math.log(10)
        raise SfsunError(
            f"{what} is near 10^{exponent:.0f}, which {fault} a float. Scale the matrix: for a partition of N, "
            "a factor c on it is a factor c^N on the result."
        )
    real, imaginary = (0.0 if part.contains(0) else float(part) for part in (ball.real, ball.imag))
    return complex(real, imaginary)


def determinant(rows: list[list[acb]]) -> acb:
    """The first rows of a large matrix are eliminated here, since Ctrl-C cannot reach into one long call of FLINT."""
    product = acb(1)
    while len(rows) > _QUICK_DETERMINANT:
        best = max(range(len(rows)), key=lambda k: rows[k][0].abs_lower())
        pivot, *pivot_row = rows[best]
        if pivot.contains(0):
            return product * _about_zero(rows)
        product *= (-1) ** best * pivot
        others, rows = rows[:best] + rows[best + 1 :], []
        for first, *rest in others:
            factor = first / pivot
            rows.append([entry - factor * above for entry, above in zip(rest, pivot_row)])
    return product * flint.acb_mat(rows).det()


def determinant_cost(size: int, bits: int) -> Cost:
    if size <= _QUICK_DETERMINANT:
        return ball_cost(bits, python_steps=size**2, flint_steps=size**3, held=size**2)
    return ball_cost(bits, python_steps=size**3 // 3, held=3 * size**2)


def _about_zero(rows: list[list[acb]]) -> acb:
    """A ball that holds the determinant, which is at most the product of the columns' absolute sums."""
    bound = math.prod(sum(entry.abs_upper() for entry in column) for column in zip(*rows))
    either_sign = flint.arb(0, 1)
    return acb(either_sign, either_sign) * bound


# Negative parts. With m = −λ[−1] > 0, the irrep λ is the polynomial one λ + m, divided by (det U)^m.

_WORST_CONDITION = 1e12  # beyond it, the last digit of an entry of U moves the inverse in its fourth
_DOUBLES_SUFFICE = 1e-12  # an estimated error of the factor that leaves nearly all of `ACCURACY` to the polynomial


def require_inverses(parts: Counts, values: Array) -> None:
    """Refuse a stack, given its singular values, unless every matrix has an inverse that means something."""
    faulty = np.flatnonzero(~(values[:, -1] > values[:, 0] / _WORST_CONDITION))
    if len(faulty):
        name = "U" if len(values) == 1 else f"Matrix {faulty[0]} of U"
        largest, smallest = values[faulty[0], [0, -1]]
        raise SfsunError(
            f"{name} has no inverse, or one that rounding decides: its singular values run from {smallest:.3g} to "
            f"{largest:.3g}. Partition {show(parts)} has a negative part, and so divides by det U. Add "
            f"{lift_of(parts)} to every part for the polynomial (det U)^{lift_of(parts)} D(U)."
        )


def inverse_powers(matrices: Array, power: int, conditions: Array, exact: bool) -> Array:
    """1 / (det U)^power for each matrix, given its condition number; with `exact`, to the last digit."""
    n = matrices.shape[1]
    factors = (1 / np.linalg.det(matrices)) ** power
    doubtful = np.flatnonzero(exact | (power * n * EPSILON * conditions > _DOUBLES_SUFFICE))
    what, instead, cost = "The power of det U", "Take fewer matrices.", partial(determinant_cost, n)
    Cost(len(doubtful) * cost(FIRST_BITS).seconds, cost(FIRST_BITS).memory).require(what, instead)
    for k in track(doubtful, "Determinants", len(doubtful)):
        factors[k] = to_full_precision(partial(_in_balls, matrices[k], power), cost, what, instead)
    return factors


def _in_balls(matrix: Array, power: int) -> acb:
    return determinant([list(map(acb, row)) for row in matrix.tolist()]) ** -power
