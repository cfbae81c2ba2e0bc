"""What the detectors show while the photons of an event arrive, and whether the event can still be kept.

Each heralding detector has a quota, and the free ones share one: a least and a most that they may show. A photon is
spare unless it helps a quota to its least, and an event can afford as many as its arrivals exceed the sum of those. If
it keeps to that, and no quota passes its most, all are met. So an event is given up at the first photon that dooms it.
"""

from typing import NamedTuple

import numpy as np

from sfsun.core.arguments import Array
from sfsun.core.jit import inner_kernel
from sfsun.detection.detectors import MAX_COUNT, Detectors

LOST = -1  # in place of a detector
_FREE = 0  # the quota of the free detectors
_COUNTING = 0  # in place of a number of pixels


class Quotas(NamedTuple):
    """Of a rule that post-selects, only the bounds on its total are here. The rest needs the finished event."""

    pixels: Array  # of each detector; 1 for a click detector
    saturations: Array  # the most that each detector can show
    quota_of: Array  # each detector
    least: Array  # of each quota
    most: Array

    @classmethod
    def of(cls, detectors: Detectors) -> "Quotas":
        every = range(len(detectors.groups))
        heralding = [k for k in every if detectors.heralds[k] is not None]
        heralds = [detectors.heralds[k] for k in heralding]
        quota_of = np.full(len(every), _FREE, np.int64)
        quota_of[heralding] = 1 + np.arange(len(heralding))
        least, most = detectors.free_range
        return cls(
            pixels=np.array([detectors.pixel_count(k) or _COUNTING for k in every], np.int64),
            saturations=np.array([detectors.saturation(k) or MAX_COUNT for k in every], np.int64),
            quota_of=quota_of,
            least=np.array([least, *heralds], np.int64),
            most=np.array([min(most, MAX_COUNT), *heralds], np.int64),
        )


class Tally(NamedTuple):
    """Of the event that is under way."""

    shown: Array  # by each detector
    filled: Array  # into each quota
    spare: Array  # one number: how many more photons may be spare
    nanoseconds: Array  # one number: the work of all events so far, reckoned from their steps and not by a clock

    @classmethod
    def empty(cls, quotas: Quotas) -> "Tally":
        shown, filled, spare = (np.zeros(size, np.int64) for size in (len(quotas.pixels), len(quotas.least), 1))
        return cls(shown, filled, spare, np.zeros(1))


@inner_kernel
def begin(arrivals: int, quotas: Quotas, tally: Tally) -> None:
    """For an event of so many photons and dark counts."""
    tally.spare[0] = arrivals
    for quota in range(len(tally.filled)):
        tally.filled[quota] = 0
        tally.spare[0] -= quotas.least[quota]
    for detector in range(len(tally.shown)):
        tally.shown[detector] = 0


@inner_kernel
def record(detector: int, quotas: Quotas, tally: Tally, random: np.random.Generator) -> bool:
    """One photon or dark count. Returns whether the event can still be kept."""
    if detector != LOST and tally.shown[detector] < quotas.saturations[detector]:
        pixels, fired = quotas.pixels[detector], tally.shown[detector]
        if pixels == _COUNTING or fired == 0 or random.random() * pixels >= fired:  # it meets no pixel that has fired
            quota = quotas.quota_of[detector]
            tally.shown[detector] += 1
            tally.filled[quota] += 1
            if tally.filled[quota] <= quotas.least[quota]:
                return True
            if tally.filled[quota] > quotas.most[quota]:
                return False
    tally.spare[0] -= 1
    return tally.spare[0] >= 0
