"""The deviance D = 2 Σ n ln(n / m) of counts n against the m that a model expects, and its slopes.

Differences in D are those of −2 ln(likelihood). The cells of all runs stand in one row.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sfsun.analysis.parameters import Space, Values
from sfsun.core.arguments import Array

_FLOOR = 1e-10  # added to m / n, so that D stays finite where the model forbids an event
_INFORMED = 10.0  # with less Fisher information, a standard error spans much of the range, and meets its bounds
_SAME_MODEL = 0.1  # the χ² between two models' expected counts, below which the data cannot tell them apart


@dataclass(frozen=True, eq=False)
class Likelihood:
    space: Space
    counts: Array
    expected_at: Callable[[Values], Array]

    @cached_property
    def seen(self) -> Array:
        return self.counts > 0

    def at(self, x: Array) -> "Point":
        return Point(self, x.clip(self.space.lower, self.space.upper))


class Point:
    """Coordinates, and the model there."""

    def __init__(self, likelihood: Likelihood, x: Array) -> None:
        self.likelihood, self.x = likelihood, x
        self.values = likelihood.space.values(x)
        expected, seen = likelihood.expected_at(self.values), likelihood.seen
        self._ratios = expected[seen] / likelihood.counts[seen] + _FLOOR
        # The m add up to the same as the n. With Σ (m − n) added, no term is negative and nothing cancels.
        terms = self._ratios - 1 - np.log(self._ratios)
        self.deviance = 2 * float(likelihood.counts[seen] @ terms + expected[~seen].sum())

    @property
    def expected(self) -> Array:
        """Not kept, as a search holds many points."""
        return self.likelihood.expected_at(self.values)

    def predicts_as(self, other: "Point") -> bool:
        return 4 * float(((np.sqrt(self.expected) - np.sqrt(other.expected)) ** 2).sum()) < _SAME_MODEL

    def slopes(self) -> tuple[Array, Array]:
        """The gradient of D, and its Hessian but for the second derivatives of m. That part is never negative."""
        likelihood, seen = self.likelihood, self.likelihood.seen
        counts = likelihood.counts[seen]
        steps, shifted = self._neighbours
        ratios = np.array([likelihood.expected_at(values)[seen] for values in shifted]) / counts + _FLOOR
        scores = (ratios - self._ratios) / self._ratios / steps[:, None]  # [coordinate, cell]: d ln m
        return -2 * scores @ counts, 2 * (scores * counts) @ scores.T

    def free_slopes(self) -> Array:
        """[direction, cell]: how m changes in the directions in which a maximum can follow the noise of the counts."""
        likelihood, space, expected = self.likelihood, self.likelihood.space, self.expected
        steps, shifted = self._neighbours
        slopes = (np.array([likelihood.expected_at(values) for values in shifted]) - expected) / steps[:, None]
        slopes = slopes[(self.x > space.lower) & (self.x < space.upper)]
        information, axes = np.linalg.eigh(slopes / (expected + _FLOOR) @ slopes.T)
        return axes[:, information > _INFORMED].T @ slopes

    def gradient(self, function: Callable[[Values], float]) -> Array:
        steps, shifted = self._neighbours
        return (np.array([function(values) for values in shifted]) - function(self.values)) / steps

    @cached_property
    def _neighbours(self) -> tuple[Array, list[Values]]:
        space = self.likelihood.space
        steps = np.where(self.x + space.steps > space.upper, -space.steps, space.steps)
        return steps, [space.values(x) for x in self.x + np.diag(steps)]
