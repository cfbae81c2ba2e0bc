"""A heralding detector as a tally of the pixels that its photons have lit so far."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from sfsun.core.arguments import Array
from sfsun.detection.detectors import Detectors
from sfsun.detection.response import raising_matrix


@dataclass(frozen=True)
class Heralds:
    """The detectors that must show something. One that must stay dark needs no tally: no photon may go there.

    A joint tally is a flat index over the counts from 0 to each herald, those of the first detector leading.
    """

    detectors: Detectors

    @cached_property
    def firing(self) -> dict[int, int]:
        """{detector: what it must show}"""
        return {k: count for k, count in enumerate(self.detectors.heralds) if count}

    @property
    def tallies(self) -> int:
        return math.prod(count + 1 for count in self.firing.values())

    @property
    def least_photons(self) -> int:
        """That the heralds take."""
        return sum(count for k, count in self.firing.items() if not self.detectors.dark[k])

    def add_photon(self, k: int, values: Array, out: Array) -> None:
        """out += `values` after a photon on detector k. Both are contiguous, with the axes [any, tally, ...]."""
        count, pixels = self.firing[k], self.detectors.pixel_count(k)
        earlier = math.prod(other + 1 for detector, other in self.firing.items() if detector < k)
        shape = len(values) * earlier, count + 1, -1
        before, after = values.reshape(shape), out.reshape(shape)
        stays = np.arange(count + 1.0)[:, None] / (pixels or math.inf)  # the chance of a pixel that is lit already
        if count == self.detectors.ceilings[k]:
            stays[count] = 1
        after[:, 1:] += (1 - stays[:-1]) * before[:, :-1]
        if stays.any():
            after[:, 1:] += stays[1:] * before[:, 1:]

    def chances(self) -> Array:
        """For each tally, the chance that dark counts make up just what is missing."""
        rows = [raising_matrix(self.detectors, k, count + 1)[count] for k, count in self.firing.items()]
        return reduce(np.kron, rows, np.ones(1))
