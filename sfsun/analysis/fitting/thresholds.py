"""How far the deviance may rise within an interval.

Far from all bounds that is the quantile of χ² with one degree of freedom. A value on its own bound only makes this
cautious. But the best fit leans away from the bounds of other values, each of which takes up noise of one sign, and
so adds a χ² half the time. Their number is counted, each as far as it is correlated with the quantity.
"""

import functools
import math

import numpy as np

from sfsun.analysis.fitting.likelihood import Point
from sfsun.core.arguments import Array

_NEAR = 3.0  # standard errors, within which the true value may lie on a bound
_OWN_BOUND = 0.999  # a coordinate so closely correlated with a quantity is that quantity
_SINGULAR = 1e-3  # an eigenvalue that a descent leaves below this is on its way to 0


class Thresholds:
    """From the parabola at a point next to the best one."""

    def __init__(self, point: Point, undetermined: Array, confidence: float) -> None:
        space = point.likelihood.space
        self._confidence = confidence
        curvatures, axes = np.linalg.eigh(point.slopes()[1] / 2)
        self._covariance = axes / (curvatures.clip(0) + 1) @ axes.T  # a flat direction gets the error 1

        room = np.minimum(point.x - space.lower, space.upper - point.x)
        self._near = np.flatnonzero((room < _NEAR * np.sqrt(np.diag(self._covariance))) & ~undetermined)

        self._small_eigenvalues = 0  # each counts as a whole bound
        for unknown in space.spans:
            for k, eigenvalue in enumerate(unknown.eigenvalues(point.values)):
                gradient = point.gradient(lambda values: unknown.eigenvalues(values)[k])  # noqa: B023
                self._small_eigenvalues += eigenvalue < _SINGULAR + _NEAR * self.error(gradient)
        self._most = space.size - 1

    def error(self, gradient: Array) -> float:
        """The standard error of a quantity with this gradient."""
        return math.sqrt(max(gradient @ self._covariance @ gradient, 0.0))

    def rise(self, gradient: Array, is_on_its_bound: bool) -> float:
        """A value may be on its bound because no event of some kind came. Were μ expected, that has the chance e^(−μ),
        and the deviance rises by 2μ."""
        bounds = min(self._correlated_bounds(gradient) + self._small_eigenvalues, self._most)
        fewer, more = (_quantile(count, self._confidence) for count in (math.floor(bounds), math.ceil(bounds)))
        rise = fewer + (bounds % 1) * (more - fewer)
        return max(rise, -2 * math.log(1 - self._confidence)) if is_on_its_bound else rise

    def _correlated_bounds(self, gradient: Array) -> float:
        if not len(self._near) or not (error := self.error(gradient)):
            return 0.0
        errors = np.sqrt(np.diag(self._covariance))
        with_quantity = self._covariance @ gradient / errors / error
        others = self._near[np.abs(with_quantity[self._near]) < _OWN_BOUND]
        if not len(others):
            return 0.0
        among = (self._covariance / np.outer(errors, errors))[np.ix_(others, others)]
        explained = with_quantity[others] @ np.linalg.pinv(among) @ with_quantity[others]
        independent = len(others) ** 2 / (among**2).sum()  # bounds that are met together count as one
        return float(min(explained, 1) * independent)


@functools.cache
def _quantile(bounds: int, confidence: float) -> float:
    """Of the sum of squares of the positive ones among `bounds` + 1 normal numbers; at least that of one χ²."""
    from scipy.optimize import brentq
    from scipy.special import binom, chdtrc, chdtri

    freedoms = np.arange(1, bounds + 2)
    weights = binom(bounds + 1, freedoms) / 2.0 ** (bounds + 1)

    def excess(rise: float) -> float:
        return float(weights @ chdtrc(freedoms, rise)) - (1 - confidence)

    least = float(chdtri(1, 1 - confidence))
    return least if excess(least) <= 0 else float(brentq(excess, least, chdtri(bounds + 1, 1 - confidence)))
