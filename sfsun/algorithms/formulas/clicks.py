"""The chance that a detector on one output sees any photon, in polynomial time, for photons of one overlap.

Let beam i reach the detector with probability w_i, and hold K photons in the common state and L that are alone. Then

    P(no photon) = Σ_k k! [t^k] Π_i E[(1 − w_i)^L Σ_m C(K, m) (−w_i t)^m / m!].

The k! is the bunching of k photons in one mode. The sum alternates, so it is taken in ball arithmetic.
"""

import math

import numpy as np

from sfsun.algorithms.formulas.beams import Beams
from sfsun.core.arguments import Array
from sfsun.core.limits import Cost
from sfsun.light.balls import resolved
from sfsun.light.emitters import Emitters

_PRODUCTS_PER_SECOND = 5e6  # of balls with a few words, in FLINT's products of polynomials
_STEPS_PER_SECOND = 3e5  # of balls, in Python


def applies(emitters: Emitters) -> bool:
    return getattr(emitters.nominal, "common_overlap", None) is not None


def cost(beams: Beams, detectors: int) -> Cost:
    photons = int(beams.emitters.most.sum())
    steps = sum(int(beams.emitters.most[members].sum() + 1) ** 3 for members in beams.members)
    products = photons**2 * (1 + photons / 100)  # more photons need longer numbers
    each = steps / _STEPS_PER_SECOND + products / _PRODUCTS_PER_SECOND
    return beams.cost() + Cost(detectors * each, 0)


def lit(beams: Beams, reach: Array) -> Array:
    """1 − P(no photon) for each row of `reach`, which has the w of each occupied input."""
    from flint import arb, arb_poly

    numbers = [beams.numbers(members) for members in beams.members]

    def factor(chances: dict[tuple[int, int], float], w: arb) -> arb_poly:
        total = arb_poly()
        for (together, alone), chance in chances.items():
            terms = [math.comb(together, m) * (-w) ** m / math.factorial(m) for m in range(together + 1)]
            total += arb_poly(terms) * (chance * (1 - w) ** alone)
        return total * (1 / sum(map(arb, chances.values())))  # they add up to 1 only as floats

    def chance(row: Array) -> arb:
        product = math.prod(map(factor, numbers, map(arb, row[beams.inputs].tolist())), start=arb_poly([1]))
        return 1 - sum(math.factorial(k) * term for k, term in enumerate(product.coeffs()))

    return resolved(lambda: np.array([chance(row) if row.any() else arb(0) for row in reach]), each=True)
