"""One overlap x between all photons, many of them sharing inputs.

Each photon is in a common state with amplitude √x, and otherwise in a state of its own. So the light is a mixture in
which some photons of each input are identical, and the others are classical particles.
"""

import itertools
import math

import numpy as np

from sfsun.algorithms import by_subsets
from sfsun.algorithms.algorithm import Algorithm
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.light.products import Groups, PureProduct

_NEGLIGIBLE = 1e-30  # a term of the mixture that adds less than this share to any outcome is left out
_TYPICAL_SHARE = 0.5  # of the cost with all photons identical, averaged over the terms
_CALL_SECONDS = 1e-4  # the Python around one photon of one term
_MANY = 1e100  # more terms than any limit allows, yet a float


def applies(state: PureProduct, counting: CountingMatrix) -> bool:
    if max(state.occupations) < 2:
        return False
    return state.common_overlap is not None and state.common_overlap < 1


def cost(state: PureProduct, counting: CountingMatrix) -> Cost:
    one = by_subsets.expansion_cost(state.occupations, counting)
    terms = min(math.prod(map(len, _identical_counts(state))), _MANY)
    return Cost(terms * (_TYPICAL_SHARE * one.seconds + _CALL_SECONDS * state.photons), one.memory)


def probabilities(state: PureProduct, counting: CountingMatrix) -> Array:
    terms = list(itertools.product(*_identical_counts(state)))
    total = np.zeros(counting.space.sizes(state.photons)[-1])
    for term in track(terms, "Mixture", len(terms)):
        identical, weights = zip(*term)
        total += math.prod(weights) * _term(state.occupations, identical, counting)
    return counting.space.placed(total, state.photons)


def _term(occupations: Counts, identical: Counts, counting: CountingMatrix) -> Array:
    """G(x) is a product: a factor for each classical particle, and one for all the identical photons."""
    forms, lattice, windows = counting.forms, counting.space.lattice, counting.space.windows(sum(occupations))
    inputs = np.arange(len(occupations))
    classical = np.repeat(inputs, np.subtract(occupations, identical))
    polynomial = np.ones(1, np.complex128)
    for step, mode in enumerate(classical):
        alone = Groups(np.array([mode]), (1,), np.ones((1, 1)))
        polynomial = by_subsets.expand(alone, forms, lattice, windows[step:], polynomial)
    together = Groups(inputs, identical, np.ones((len(inputs), len(inputs))))
    return by_subsets.expand(together, forms, lattice, windows[len(classical) :], polynomial).real


def _identical_counts(state: PureProduct) -> list[list[tuple[int, float]]]:
    """For each input, (k, weight) for the k of its n photons that share the common state.

    The weight is x^k (1 − x)^(n − k) n! / (n − k)!, normalised: bosons favour the common state.
    """
    assert state.common_overlap is not None
    overlap = state.common_overlap
    if overlap == 0:
        return [[(0, 1.0)] for _ in state.occupations]
    log_odds = math.log(overlap / (1 - overlap))
    most_bunching = state.photons * math.log(len(state.occupations))  # by which interference can favour an outcome
    choices = []
    for n in state.occupations:
        logs = np.array([k * log_odds - math.lgamma(n - k + 1) for k in range(n + 1)])
        logs -= np.logaddexp.reduce(logs)
        kept = np.flatnonzero(logs + most_bunching > math.log(_NEGLIGIBLE))
        choices.append([(k, math.exp(logs[k])) for k in kept.tolist()])
    return choices


ALGORITHM = Algorithm("by_mixture", PureProduct, cost, probabilities, applies, reads_values=True)
