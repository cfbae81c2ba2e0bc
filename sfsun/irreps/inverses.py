"""Negative parts. With m = −λ[−1] > 0, the irrep λ is the polynomial one λ + m, divided by (det U)^m."""

from functools import partial

import numpy as np
from flint import acb

from sfsun.core.arguments import Array, Counts, show
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.irreps import precision
from sfsun.irreps.partitions import lift_of
from sfsun.irreps.precision import EPSILON, FIRST_BITS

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
    what, instead, cost = "The power of det U", "Take fewer matrices.", partial(precision.determinant_cost, n)
    Cost(len(doubtful) * cost(FIRST_BITS).seconds, cost(FIRST_BITS).memory).require(what, instead)
    for k in track(doubtful, "Determinants", len(doubtful)):
        factors[k] = precision.to_full_precision(partial(_in_balls, matrices[k], power), cost, what, instead)
    return factors


def _in_balls(matrix: Array, power: int) -> acb:
    return precision.determinant([list(map(acb, row)) for row in matrix.tolist()]) ** -power
