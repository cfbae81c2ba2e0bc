"""Real emitters, one in each input, without a calculation of its own for each way in which they can fire.

A photon that is orthogonal to all others walks alone, and so only brings the factor h_i = H(x)[i, i] to G(x).
`one_permanent` and `principal_minors` are two ways to sum over such second photons, and the cheaper is taken.
`common_state` is for second photons in the state that all emitters share.
"""

import numpy as np

from sfsun.algorithms.by_emitters import common_state, one_permanent, principal_minors
from sfsun.algorithms.route import Route
from sfsun.core.arguments import Array
from sfsun.core.limits import Cost
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.light.emitters import Emitters

METHODS: tuple[Route[Emitters], ...] = (one_permanent, principal_minors, common_state)


def applies(state: Emitters, counting: CountingMatrix) -> bool:
    return max(state.nominal.occupations) == 1


def cost(state: Emitters, counting: CountingMatrix) -> Cost:
    return _cheapest(state, counting)[0]


def probabilities(state: Emitters, counting: CountingMatrix) -> Array:
    if not counting.width:  # no photon has anywhere to go
        return np.full(counting.size, counting.gain**state.photons * state.chances[:, 0].prod())
    return _cheapest(state, counting)[1].probabilities(state, counting)


def _cheapest(state: Emitters, counting: CountingMatrix) -> tuple[Cost, Route[Emitters]]:
    costs = [(method.cost(state, counting), method) for method in METHODS if method.applies(state, counting)]
    return min(costs, key=lambda each: (not each[0].fits, each[0].seconds))
