"""How many photons each source delivers, and how many dark counts there are, given what a kept event needs.

The sources are independent, so the chance that those still to come complete the total follows by a recursion from the
last. Each source is then drawn given that they do, and no event is wasted on too few photons, however heavy the loss.
"""

import math
from typing import NamedTuple

import numpy as np

from sfsun.core.arguments import Array
from sfsun.core.limits import Cost

# Beyond the mean + 12 √mean + 40 a Poisson tail holds under 1e-30, and a random float resolves 1e-16.
_TAIL_WIDTHS, _TAIL_COUNTS = 12, 40
_ENTRIES_PER_SECOND = 2e7  # of the table, with a logarithm and an exponential for each
_ENTRY_BYTES = 40  # with NumPy's intermediate arrays


class ArrivalChances(NamedTuple):
    """Running sums of chances. The dark counts are drawn first, and then the sources in their order."""

    dark: Array  # [count]
    photons: Array  # [source, arrivals so far, count]; the last entry of the middle axis also stands for any more

    def mean_product(self, factors: Array) -> Array:
        """The mean of Π_source factors[source, count], for each entry along the further axes of `factors`."""
        chances = np.diff(self.photons, prepend=0)
        means = np.ones((chances.shape[1], *factors.shape[2:]))  # over the later sources, given the arrivals so far
        after = _after(*chances.shape[1:])
        for source in reversed(range(len(chances))):
            means = np.einsum("sc,c...,sc...->s...", chances[source], factors[source], means[after])
        return np.diff(self.dark, prepend=0) @ means[np.arange(len(self.dark)).clip(max=len(means) - 1)]

    def mean_dark(self) -> float:
        return float(np.diff(self.dark, prepend=0) @ np.arange(len(self.dark)))

    def marginals(self) -> Array:
        """The chance of each [source, count]."""
        chances = np.diff(self.photons, prepend=0)
        levels, after = chances.shape[1], _after(*chances.shape[1:])
        so_far = np.bincount(np.arange(len(self.dark)).clip(max=levels - 1), np.diff(self.dark, prepend=0), levels)
        marginals = np.empty((len(chances), chances.shape[2]))
        for source, given in enumerate(chances):
            joint = so_far[:, None] * given
            marginals[source] = joint.sum(axis=0)
            so_far = np.bincount(after.ravel(), joint.ravel(), levels)
        return marginals


def cost(sources: int, choices: int, dark: float, least: int, most: float) -> Cost:
    entries = sources * choices * _levels(least, most) + _most_dark(dark, least)
    return Cost.of(entries, _ENTRIES_PER_SECOND, _ENTRY_BYTES * entries)


def conditioned(log_chances: Array, dark: float, least: int, most: float) -> tuple[ArrivalChances, float]:
    """Given that the arrivals number from `least` to `most`; and the logarithm of the chance of that.

    `log_chances[source, count]` are those without the condition, and `dark` is the mean number of dark counts.
    """
    levels = _levels(least, most)
    after = _after(levels, log_chances.shape[1])
    so_far = np.arange(levels)
    log_success = np.where((least <= so_far) & (so_far <= most), 0.0, -np.inf)  # given the arrivals so far
    photons = np.empty((len(log_chances), *after.shape))
    for source in reversed(range(len(log_chances))):
        photons[source] = log_chances[source] + log_success[after]
        log_success = np.logaddexp.reduce(photons[source], axis=1)

    counts = np.arange(_most_dark(dark, least) + 1)
    log_poisson = np.concatenate([[0], np.cumsum(np.log(dark / counts[1:]))]) - dark
    log_dark = log_poisson + log_success[counts.clip(max=levels - 1)]
    return ArrivalChances(running_sums(log_dark), running_sums(photons)), float(np.logaddexp.reduce(log_dark))


def running_sums(log_weights: Array) -> Array:
    """Of the chances along the last axis. They end at 1, or stay 0 where all weights are."""
    log_total = np.logaddexp.reduce(log_weights, axis=-1, keepdims=True)
    return np.cumsum(np.exp(log_weights - np.where(np.isfinite(log_total), log_total, 0)), axis=-1)


def _levels(least: int, most: float) -> int:
    """How many numbers of arrivals must be told apart. The last stands for too many, or else for enough."""
    return least + 1 if most == math.inf else int(most) + 2


def _after(levels: int, choices: int) -> Array:
    """[arrivals so far, count]: the arrivals after one more source."""
    return np.add.outer(np.arange(levels), np.arange(choices)).clip(max=levels - 1)


def _most_dark(mean: float, least: int) -> int:
    """Dark counts may have to make up the whole total, and the tail goes on from there."""
    return least + math.ceil(mean + _TAIL_WIDTHS * math.sqrt(mean)) + _TAIL_COUNTS if mean else 0
