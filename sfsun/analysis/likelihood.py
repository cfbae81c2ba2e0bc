"""How far a model is from the data, and the derivatives of that by the model's parameters.

For counts n against the m that the model expects, this is the deviance D = 2 Σ n ln(n / m). For numbers with a normal
error it is χ². Either way, differences in it are those of −2 ln(likelihood). The cells of all runs stand in one row.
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
    """What was `observed`, and what a model with the parameters in `space` expects in its place.

    Attributes:
        expected_at: For counts, those of each run must add up to the observed ones.
        error: The standard error of each observed number; None for counts.
        jacobian_at: The derivatives of the expected numbers at a point, as [coordinate, cell], where the model knows
            them exactly or more quickly. Without it they are difference quotients, with a model for each coordinate.
    """

    space: Space
    observed: Array
    expected_at: Callable[[Values], Array]
    error: float | None = None
    jacobian_at: Callable[["Point"], Array] | None = None

    @cached_property
    def seen(self) -> Array:
        """The cells that the derivatives of the deviance depend on."""
        return self.observed > 0 if self.error is None else np.ones(len(self.observed), bool)

    def at(self, x: Array) -> "Point":
        return Point(self, x.clip(self.space.lower, self.space.upper))

    def deviance(self, expected: Array) -> Array:
        """For one model, or for one in each row."""
        if self.error is not None:
            return (((expected - self.observed) / self.error) ** 2).sum(axis=-1)
        counts = self.observed[self.seen]
        ratios = expected[..., self.seen] / counts + _FLOOR
        # The m add up to the same as the n. With Σ (m − n) added, no term is negative and nothing cancels.
        return 2 * ((ratios - 1 - np.log(ratios)) @ counts + expected[..., ~self.seen].sum(axis=-1))


class Point:
    """Coordinates, and the model there."""

    def __init__(self, likelihood: Likelihood, x: Array) -> None:
        self.likelihood, self.x = likelihood, x
        self.values = likelihood.space.values(x)
        expected = likelihood.expected_at(self.values)
        self.deviance, self._where_seen = float(likelihood.deviance(expected)), expected[likelihood.seen]

    @property
    def expected(self) -> Array:
        """Not kept, as a search holds many points."""
        return self.likelihood.expected_at(self.values)

    def predicts_as(self, other: "Point") -> bool:
        return 4 * float(((np.sqrt(self.expected) - np.sqrt(other.expected)) ** 2).sum()) < _SAME_MODEL

    def derivatives(self) -> tuple[Array, Array]:
        """The gradient of D, and its Hessian but for the second derivatives of m. That part is never negative."""
        likelihood, expected = self.likelihood, self._where_seen
        observed, jacobian = likelihood.observed[likelihood.seen], self._jacobian(likelihood.seen, expected)
        if likelihood.error is not None:
            jacobian /= likelihood.error
            return 2 * jacobian @ (expected - observed) / likelihood.error, 2 * jacobian @ jacobian.T
        scores = jacobian / (expected + _FLOOR * observed)  # d ln m
        return -2 * scores @ observed, 2 * (scores * observed) @ scores.T

    def jacobian(self) -> Array:
        """[coordinate, cell]: how the expected numbers change."""
        return self._jacobian(slice(None), self.expected)

    def free_jacobian(self) -> Array:
        """[direction, cell]: the same, in the directions in which a maximum can follow the noise of the counts."""
        space, expected = self.likelihood.space, self.expected
        jacobian = self._jacobian(slice(None), expected)[(self.x > space.lower) & (self.x < space.upper)]
        information, axes = np.linalg.eigh(jacobian / (expected + _FLOOR) @ jacobian.T)
        return axes[:, information > _INFORMED].T @ jacobian

    def gradient(self, function: Callable[[Values], float]) -> Array:
        steps, shifted = self.neighbours
        return (np.array([function(values) for values in shifted]) - function(self.values)) / steps

    def _jacobian(self, cells: Array | slice, expected: Array) -> Array:
        if self.likelihood.jacobian_at is not None:
            return self.likelihood.jacobian_at(self)[:, cells]
        steps, shifted = self.neighbours
        return (np.array([self.likelihood.expected_at(values)[cells] for values in shifted]) - expected) / steps[
            :, None
        ]

    @cached_property
    def neighbours(self) -> tuple[Array, list[Values]]:
        return self.likelihood.space.neighbours(self.x, self.values)
