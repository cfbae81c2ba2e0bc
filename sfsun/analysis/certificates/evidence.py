"""What the results show about the mean of a function of the outcome.

A bet b(s) > −1 multiplies a stake by 1 + b(s) at each event. If the true mean of b is not above 0, then by Markov's
inequality the stake reaches 1/α with a chance of α at most, for any number of events. The bet must not depend on the
events that judge it.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sfsun.analysis.goodness import seed_of
from sfsun.core.arguments import Array

_MOST_EVENTS = 1e13  # floats cannot place a witness more finely than so many events ask for
_LEAST_VARIANCE = 1e-6  # of an outcome's chance without interference; keeps 1 / variance within what floats can add


class Evidence(Protocol):
    @property
    def frequencies(self) -> Array:
        """Of each outcome. They sum to 1, unless there are no events."""

    @property
    def events(self) -> float:
        """About how many events they are worth: at least 1."""

    def variances(self, chances: Array, classical: Array) -> Array:
        """Of the frequencies, times `events`, for a state with these `chances`. Never 0."""

    def split(self, share: float) -> tuple["Evidence", "Evidence"]:
        """A part from which to choose bets, and the rest to judge them."""

    def log_gain(self, bet: Array) -> float:
        """The bet's mean is shown to be positive, at the error rate α, if this passes log(1/α)."""


@dataclass(frozen=True, eq=False)
class Events:
    counts: Array

    @property
    def frequencies(self) -> Array:
        return self.counts / max(self.counts.sum(), 1)

    @property
    def events(self) -> float:
        return min(max(float(self.counts.sum()), 1), _MOST_EVENTS)

    def variances(self, chances: Array, classical: Array) -> Array:
        return chances + _LEAST_VARIANCE * classical

    def split(self, share: float) -> tuple["Events", "Events"]:
        """Each event goes its way by lot. The counts seed the lots: the same data always give the same parts."""
        random = np.random.default_rng(seed_of(self.counts))
        first = random.binomial(self.counts, share)
        return Events(first), Events(self.counts - first)

    def log_gain(self, bet: Array) -> float:
        return float(self.counts @ np.log1p(bet))


@dataclass(frozen=True, eq=False)
class Probabilities:
    """Each is within `tolerance` of the true one, up to a common factor. Without chance, they need no split."""

    values: Array
    tolerance: float

    @property
    def frequencies(self) -> Array:
        return self.values.clip(0) / self.values.clip(0).sum()

    @property
    def events(self) -> float:
        total_error = self.tolerance * len(self.values) / self.values.clip(0).sum()
        return max(1 / max(total_error**2, 1 / _MOST_EVENTS), 1)

    def variances(self, chances: Array, classical: Array) -> Array:
        return np.full(len(chances), 1 / len(chances))

    def split(self, share: float) -> tuple["Probabilities", "Probabilities"]:
        return self, self

    def log_gain(self, bet: Array) -> float:
        least_mean = self.values @ bet - self.tolerance * np.abs(bet).sum()
        return math.inf if least_mean > 0 else -math.inf
