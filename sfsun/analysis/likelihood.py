"""How far a model is from the data, and the derivatives of that by the model's parameters.

For counts n against the m that the model expects, this is the deviance D = 2 Σ n ln(n / m). For numbers with a normal
error it is χ². Either way, differences in it are those of −2 ln(likelihood). The cells of all runs stand in one row.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sfsun.analysis import goodness
from sfsun.analysis.parameters import Space, Values
from sfsun.core.arguments import Array

_FLOOR = 1e-10  # added to m / n, so that D stays finite where the model forbids an event
_INFORMED = 10.0  # with less Fisher information, a standard error spans much of the range, and meets its bounds
_SAME_MODEL = 0.1  # the χ² between two models' expected counts, below which the data cannot tell them apart


# A large count has a normal error. So a number with a normal error can stand among counts, as a cell in which `WORTH`
# events were observed. A model that is z standard errors off the number expects about WORTH + z √WORTH there.

WORTH = 1e4
POISSON, NORMAL = -1, -2  # kinds of cell, beside those of a run with a given total


def as_count(z: Array) -> Array:
    """It is positive for any z, and adds z² to the deviance: within 1% up to |z| = 3."""
    return WORTH * np.exp(np.arcsinh(z / math.sqrt(WORTH)))


def for_a_test(counts: Array, expected: Array, is_normal: Array) -> tuple[Array, Array]:
    """A test pools cells by what they expect. So the noise of these must be in what they observe instead."""
    observed = (2 * WORTH - expected).round().clip(0)
    return np.where(is_normal, observed, counts), np.where(is_normal, WORTH, expected)


def count_slope(z: Array) -> Array:
    """The derivative of `as_count`."""
    return as_count(z) / np.sqrt(WORTH + z**2)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """What was `observed`, and what a model with the parameters in `space` expects in its place.

    Attributes:
        expected_at: For counts, those of each run must add up to the observed ones, unless `is_poisson`.
        error: The standard error of each observed number; None for counts.
        jacobian_at: The derivatives of the expected numbers at a point, as [coordinate, cell], where the model knows
            them exactly or more quickly. Without it they are difference quotients, with a model for each coordinate.
        is_poisson: Whether the model also says how many events to expect in all.
    """

    space: Space
    observed: Array
    expected_at: Callable[[Values], Array]
    error: float | None = None
    jacobian_at: Callable[["Point"], Array] | None = None
    is_poisson: bool = False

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
        # Σ (m − n) is Poisson's term. Where it is 0, it still keeps every term positive, so that nothing cancels.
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
        likelihood, expected, of_total = self.likelihood, self._where_seen, 0.0
        if likelihood.is_poisson:
            whole = self.jacobian()
            jacobian, of_total = whole[:, likelihood.seen], whole.sum(axis=1)
        else:
            jacobian = self._jacobian(likelihood.seen, expected)
        observed = likelihood.observed[likelihood.seen]
        if likelihood.error is not None:
            jacobian /= likelihood.error
            return 2 * jacobian @ (expected - observed) / likelihood.error, 2 * jacobian @ jacobian.T
        scores = jacobian / (expected + _FLOOR * observed)  # d ln m
        return 2 * (of_total - scores @ observed), 2 * (scores * observed) @ scores.T

    def p_value(self, run_of_cell: Array, scores: Sequence[Array] = ()) -> float:
        """Of the counts, given that they were fitted. They are tested as one table, whatever runs they come from.

        The cells of a run whose total was taken from the data have its number in `run_of_cell`. Others have `POISSON`
        there, or `NORMAL`.
        """
        counts, expected, jacobian = self.likelihood.observed, self.expected, self.free_jacobian()
        if not run_of_cell.any():
            return goodness.p_value(counts, expected, jacobian=jacobian, scores=scores)
        counts, expected = for_a_test(counts, expected, run_of_cell == NORMAL)
        if run_of_cell.max() < 0:  # the test takes one total as given, so it gets a run to take it from
            counts, expected, run_of_cell = (
                np.append(counts, WORTH),
                np.append(expected, WORTH),
                np.append(run_of_cell, 0),
            )
            jacobian = np.pad(jacobian, ((0, 0), (0, 1)))
        totals = expected * (run_of_cell == np.unique(run_of_cell[run_of_cell >= 0])[:, None])  # as good as fitted
        return goodness.p_value(counts, expected, jacobian=np.vstack([jacobian, totals]))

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
