"""One overlap x between all photons, many of them sharing inputs.

Each photon is in a common state with amplitude √x, and otherwise in a state of its own. So the light is a mixture in
which some photons of each input are identical, and the others are classical particles.
"""

import itertools
import math

import numpy as np

from sfsun.arguments import Array
from sfsun.detection.counting_matrix import Readout
from sfsun.light.number_state import SAME, Groups, PureProduct, Source
from sfsun.limits import Cost
from sfsun.progress import track
from sfsun.routes import by_subsets


def cost(source: Source, readout: Readout) -> Cost | None:
    if not isinstance(source, PureProduct) or max(source.occupations) < 2 or _overlap(source) is None:
        return None
    one = by_subsets.expansion_cost(source.occupations, readout)
    return Cost(one.seconds * min(math.prod(count + 1 for count in source.occupations), 1e100), one.memory)


def probabilities(source: PureProduct, readout: Readout) -> Array:
    forms, lattice, windows = readout.forms, readout.lattice, readout.windows(source.photons)
    modes, overlap = np.arange(len(source.occupations)), _overlap(source) or 0.0
    choices = list(itertools.product(*(_identical_counts(count, overlap) for count in source.occupations)))
    total = np.zeros(readout.sizes(source.photons)[-1])
    for choice in track(choices, "Mixture", len(choices)):
        identical, weights = zip(*choice)
        classical = np.repeat(modes, np.subtract(source.occupations, identical))
        polynomial = None
        for step, mode in enumerate(classical):
            alone = Groups(np.array([mode]), (1,), np.ones((1, 1)))
            polynomial = by_subsets.expand(alone, forms, lattice, windows[step:], polynomial)
        together = Groups(modes, identical, np.ones((len(modes), len(modes))))
        total += (
            math.prod(weights) * by_subsets.expand(together, forms, lattice, windows[len(classical) :], polynomial).real
        )
    return readout.placed(total, source.photons)


def _overlap(source: PureProduct) -> float | None:
    others = source.gram[~np.eye(source.photons, dtype=bool)]
    overlap = float(others[0].real)
    return overlap if 0 <= overlap < 1 and np.abs(others - overlap).max() < SAME else None


def _identical_counts(photons: int, overlap: float) -> list[tuple[int, float]]:
    """k photons share the common state with weight x^k (1 − x)^(n − k) n! / (n − k)!: bosons favour it."""
    odds = math.log(max(overlap, 1e-300) / (1 - overlap))
    logs = np.array([k * odds - math.lgamma(photons - k + 1) for k in range(photons + 1)])
    weights = np.exp(logs - logs.max())
    return [(k, weight / weights.sum()) for k, weight in enumerate(weights) if weight > 1e-30]
