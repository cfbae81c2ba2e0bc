"""One overlap x between all photons, many of them sharing inputs.

Each photon is in a common state with amplitude √x, and otherwise in a state of its own. So the light is a mixture in
which some photons of each input are identical, and the others are classical particles.
"""

import itertools
import math

import numpy as np

from sfsun.arguments import Array
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.light.number_state import SAME, Groups, NumberState, PureProduct
from sfsun.limits import Cost
from sfsun.progress import track
from sfsun.routes import by_subsets


def cost(state: NumberState, counting: CountingMatrix) -> Cost | None:
    if not isinstance(state, PureProduct) or max(state.occupations) < 2 or _overlap(state) is None:
        return None
    one = by_subsets.expansion_cost(state.occupations, counting)
    return Cost(one.seconds * min(math.prod(count + 1 for count in state.occupations), 1e100), one.memory)


def probabilities(state: PureProduct, counting: CountingMatrix) -> Array:
    forms, lattice, windows = counting.forms, counting.lattice, counting.windows(state.photons)
    modes, overlap = np.arange(len(state.occupations)), _overlap(state) or 0.0
    choices = list(itertools.product(*(_identical_counts(count, overlap) for count in state.occupations)))
    total = np.zeros(counting.sizes(state.photons)[-1])
    for choice in track(choices, "Mixture", len(choices)):
        identical, weights = zip(*choice)
        classical = np.repeat(modes, np.subtract(state.occupations, identical))
        polynomial = None
        for step, mode in enumerate(classical):
            alone = Groups(np.array([mode]), (1,), np.ones((1, 1)))
            polynomial = by_subsets.expand(alone, forms, lattice, windows[step:], polynomial)
        together = Groups(modes, identical, np.ones((len(modes), len(modes))))
        total += (
            math.prod(weights) * by_subsets.expand(together, forms, lattice, windows[len(classical) :], polynomial).real
        )
    return counting.placed(total, state.photons)


def _overlap(state: PureProduct) -> float | None:
    others = state.gram[~np.eye(state.photons, dtype=bool)]
    overlap = float(others[0].real)
    return overlap if 0 <= overlap < 1 and np.abs(others - overlap).max() < SAME else None


def _identical_counts(photons: int, overlap: float) -> list[tuple[int, float]]:
    """k photons share the common state with weight x^k (1 − x)^(n − k) n! / (n − k)!: bosons favour it."""
    odds = math.log(max(overlap, 1e-300) / (1 - overlap))
    logs = np.array([k * odds - math.lgamma(photons - k + 1) for k in range(photons + 1)])
    weights = np.exp(logs - logs.max())
    return [(k, weight / weights.sum()) for k, weight in enumerate(weights) if weight > 1e-30]
