"""Profile-likelihood intervals: all values of a quantity at which some model is nearly as likely as the best.

A spring pulls the quantity outwards while all else is fitted again. Where it comes to rest is a point of the profile.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sfsun.analysis.circuit_parameter import CircuitParameter
from sfsun.analysis.likelihood import Likelihood, Point
from sfsun.analysis.optimiser import Spring, descend
from sfsun.analysis.parameters import Parameter, Quantity, Range
from sfsun.core.arguments import Array
from sfsun.core.interrupts import interruptible
from sfsun.core.progress import track

# What no number of such counts could determine: directions and mirrors that change no probability.

_STEP = 1e-5  # of a central difference, whose error is then near 1e-9
_FLAT = 1e-6  # a unit step that moves the roots of the probabilities less would take 10¹² events to see
_ALONG = 1e-3  # the share of a gradient in the flat directions that is more than their own error
_RARE = 1e-10  # added to a probability under a root, which would magnify the rounding of a zero
_QR_STEPS_PER_SECOND = 1e9

EXPLANATIONS = {
    "gauge": "A phase on a photon's state changes nothing, so gram is given with a real first row.",
    "conjugation": "These data cannot tell gram from its conjugate: all triad phases may have the other sign.",
    "common shift of delays": "Only differences of delays matter, so they are counted from the first photon's.",
    "sign of delays": "These data cannot tell early from late: all delays may have the other sign.",
    "port phases": "The phases of the ports that change nothing stay as they were in the starting matrix.",
    "overall efficiency": "A factor on all efficiencies cancels from the events that were kept.",
    "brightness against efficiency": "Brightness and efficiency enter only by their product, the transmission.",
}


class Blindness:
    """Judged at a typical point, since at a bound or a symmetry a slope can vanish by accident."""

    def __init__(self, likelihood: Likelihood, typical: Array) -> None:
        self._likelihood, self._space = likelihood, likelihood.space
        self._point = likelihood.at(typical)
        steps = _STEP * np.eye(len(typical))
        jacobian = np.array([self._roots(typical + step) - self._roots(typical - step) for step in steps]).T / (
            2 * _STEP
        )
        seconds = jacobian.size * len(typical) / _QR_STEPS_PER_SECOND
        _, sizes, directions = np.linalg.svd(interruptible(lambda: np.linalg.qr(jacobian, mode="r"), seconds))
        self.rank = int((sizes > _FLAT).sum())  # how many numbers the counts determine
        self._flat = directions[self.rank :]
        self.mirrors = [parameter for parameter in self._space.spans if self._is_symmetric_in(parameter)]

    def misses(self, quantity: Quantity) -> bool:
        function = functools.partial(quantity.near, reference=quantity.of(self._point.values))
        gradient = self._point.gradient(function)
        return bool(np.linalg.norm(self._flat @ gradient) >= _ALONG * np.linalg.norm(gradient))

    def missed_coordinates(self) -> Array:
        return np.asarray(np.linalg.norm(self._flat, axis=0) > _ALONG)

    def freedoms(self) -> list[str]:
        """The keys of `EXPLANATIONS` that apply."""
        found = [parameter.convention for parameter in self._space.spans]
        found += [parameter.reflection for parameter in self.mirrors]
        efficiency, brightness = self._scaling("efficiency"), self._scaling("brightness")
        if efficiency.any() and self._is_flat(efficiency):
            found.append("overall efficiency")
        elif efficiency.any() and brightness.any() and self._is_flat(efficiency - brightness):
            found.append("brightness against efficiency")
        return [name for name in found if name]

    def _roots(self, x: Array) -> Array:
        likelihood = self._likelihood
        return np.sqrt(likelihood.expected_at(self._space.values(x)) / likelihood.observed.sum() + _RARE)

    def _is_symmetric_in(self, parameter: Parameter) -> bool:
        x = self._point.x
        image = self._space.mirrored(x, parameter)
        if np.array_equal(image, x):
            return False
        return bool(np.linalg.norm(self._roots(image) - self._roots(x)) < _FLAT * np.linalg.norm(image - x))

    def _scaling(self, name: str) -> Array:
        """The direction in which a keyword grows by a factor."""
        direction = np.zeros(self._space.size)
        for parameter, span in self._space.spans.items():
            if parameter.name == name:
                direction[span] = self._point.x[span]
        return direction

    def _is_flat(self, direction: Array) -> bool:
        rest = direction - self._flat.T @ (self._flat @ direction)
        return bool(np.linalg.norm(rest) < _ALONG * np.linalg.norm(direction))


# How far the deviance may rise within an interval.
#
# Far from all bounds that is the quantile of χ² with one degree of freedom. A value on its own bound only makes this
# cautious. But the best fit leans away from the bounds of other values, each of which takes up noise of one sign, and
# so adds a χ² half the time. Their number is counted, each as far as it is correlated with the quantity.

_NEAR = 3.0  # standard errors, within which the true value may lie on a bound
_OWN_BOUND = 0.999  # a coordinate so closely correlated with a quantity is that quantity
_SINGULAR = 1e-3  # an eigenvalue that a descent leaves below this is on its way to 0


class Thresholds:
    """From the parabola at a point next to the best one."""

    def __init__(self, point: Point, undetermined: Array, confidence: float) -> None:
        space = point.likelihood.space
        self._confidence = confidence
        curvatures, axes = np.linalg.eigh(point.derivatives()[1] / 2)
        self._covariance = axes / (curvatures.clip(0) + 1) @ axes.T  # a flat direction gets the error 1

        room = np.minimum(point.x - space.lower, space.upper - point.x)
        self._near = np.flatnonzero((room < _NEAR * np.sqrt(np.diag(self._covariance))) & ~undetermined)

        self._small_eigenvalues = 0  # each counts as a whole bound
        for parameter in space.spans:
            for k, eigenvalue in enumerate(parameter.eigenvalues(point.values)):
                gradient = point.gradient(lambda values: parameter.eigenvalues(values)[k])  # noqa: B023
                self._small_eigenvalues += eigenvalue < _SINGULAR + _NEAR * self.error(gradient)
        self._most = space.size - 1

    def error(self, gradient: Array) -> float:
        """The standard error of a quantity with this gradient."""
        return math.sqrt(max(gradient @ self._covariance @ gradient, 0.0))

    def rise(self, gradient: Array, is_on_its_bound: bool) -> float:
        """A value may be on its bound because no event of some kind came.

        Were μ expected, that has the probability e^(−μ), and the deviance rises by 2μ.
        """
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
    """The quantile of the sum of squares of the positive ones among `bounds` + 1 normal numbers; at least that of one
    χ².
    """
    from scipy.optimize import brentq
    from scipy.special import binom, chdtrc, chdtri

    freedoms = np.arange(1, bounds + 2)
    weights = binom(bounds + 1, freedoms) / 2.0 ** (bounds + 1)

    def excess(rise: float) -> float:
        return float(weights @ chdtrc(freedoms, rise)) - (1 - confidence)

    least = float(chdtri(1, 1 - confidence))
    return least if excess(least) <= 0 else float(brentq(excess, least, chdtri(bounds + 1, 1 - confidence)))


# The ends of the intervals.

TYPICAL_STEPS = 8  # of descents for one end, for estimates of the time

_STIFFNESS = 400.0  # over the square of the distance to go; the spring then falls short by 1% of it
_CLOSE = 0.03  # within this share of the threshold's root, or of the interval's width, the end is interpolated
_GROWTH = 6.0  # of the distance from one try to the next, at most
_MOST_TRIES = 30
_PROFILE_TOLERANCE = 3e-3  # in the deviance
_STIR = 0.2  # standard errors of one coordinate with the others held; this takes a point off a saddle
_MOST_STIR = 0.05
_LEAST_DISTANCE = 1e-12


class _Mark(NamedTuple):
    distance: float  # of the quantity from its best value, in the direction of the search
    height: float  # the root of the rise in deviance, which for a parabola is proportional to the distance
    point: Point


class Intervals:
    """`ranges` holds the interval of each quantity that the counts can determine, in the terms of `Quantity.of`.

    `twins` are maxima with other circuit parameters and the same predictions, which the intervals leave out. `lowest`
    is the likeliest point that was met.
    """

    def __init__(
        self, maxima: Sequence[Point], blindness: Blindness, confidence: float, random: np.random.Generator
    ) -> None:
        """The first of `maxima` is the best. Of two twins, the earlier is kept."""
        self._best = self.lowest = best = maxima[0]
        self._random, space = random, best.likelihood.space
        self._stir = (_STIR / np.sqrt(np.diag(best.derivatives()[1]) / 2 + 1)).clip(max=_MOST_STIR)
        quantities = [quantity for quantity in space.quantities if not blindness.misses(quantity)]
        quantities += [quantity.radius for quantity in quantities if quantity.radius]
        self._centres = {quantity: quantity.of(best.values) for quantity in quantities}
        self.ranges: dict[Quantity, Range] = {each: (centre, centre) for each, centre in self._centres.items()}
        self.twins: list[Point] = []

        beside = self._stirred(best)
        thresholds = Thresholds(beside, blindness.missed_coordinates(), confidence)
        self._rises: dict[Quantity, float] = {}
        self._errors: dict[Quantity, float] = {}
        for quantity, centre in self._centres.items():
            gradient = beside.gradient(functools.partial(quantity.near, reference=centre))
            is_on_its_bound = any(abs(centre - limit) < _LEAST_DISTANCE for limit in quantity.limits)
            self._rises[quantity] = thresholds.rise(gradient, is_on_its_bound)
            self._errors[quantity] = thresholds.error(gradient)

        explored: list[Point] = []
        names = {parameter.name for parameter in space.spans if isinstance(parameter, CircuitParameter)}
        for point in maxima:
            outside = {quantity.label for quantity in self.left_out(point)}
            if outside & names and any(map(point.predicts_as, explored)):
                self.twins.append(point)
            elif outside or not explored:
                self._explore(point)
                explored.append(point)
        for quantity in self.ranges:
            if self._goes_round(quantity):
                self.ranges[quantity] = quantity.limits

    def left_out(self, point: Point) -> list[Quantity]:
        """The quantities whose intervals should hold this point, and do not."""
        return [
            quantity
            for quantity, (low, high) in self.ranges.items()
            if self._is_likely(point, quantity) and not low <= self._value(quantity, point) <= high
        ]

    def _explore(self, maximum: Point) -> None:
        ends = [(quantity, side) for quantity in self.ranges for side in (-1, 1)]
        self._include(maximum)
        for quantity, side in track(ends, "Intervals", len(ends)):
            if self._is_likely(maximum, quantity):
                self._extend(quantity, self._end(quantity, side, maximum))

    def _end(self, quantity: Quantity, side: int, maximum: Point) -> float:
        """Where in doubt, the quantity's limit."""
        centre, goal = self._centres[quantity], math.sqrt(self._rises[quantity])
        limit = quantity.limits[0] if side < 0 else quantity.limits[1]
        room = min(side * (limit - centre), quantity.reach)

        def mark(point: Point, near: float) -> _Mark:
            distance = side * (quantity.near(point.values, near) - centre)
            return _Mark(distance, math.sqrt(max(point.deviance - self._best.deviance, 0)), point)

        close_to_limit = _CLOSE**2 if quantity.is_squared and side < 0 else _CLOSE
        first = inner = mark(maximum, centre)
        outer: _Mark | None = None
        stride = max(goal * self._errors[quantity], _LEAST_DISTANCE)
        for _ in range(_MOST_TRIES):
            if room - inner.distance <= close_to_limit * (inner.distance - first.distance) + _LEAST_DISTANCE:
                break
            stride = min(stride, room - inner.distance, quantity.reach / 4, quantity.stride)
            target = centre + side * (inner.distance + stride)
            spring = Spring(functools.partial(quantity.near, reference=target), target, _STIFFNESS / stride**2)
            point, has_converged = descend(self._stirred(inner.point), spring, _PROFILE_TOLERANCE)
            self._include(point)
            new, last = mark(point, target), inner
            if new.height > goal and not has_converged:
                break
            if abs(new.height - goal) < _CLOSE * goal and new.height > first.height:
                return centre + side * min(_crossing(first, new, goal), room)
            if new.height < goal:
                inner = new
            else:
                outer = new

            if outer is None or outer.distance <= inner.distance:
                ahead = _crossing(last, inner, goal) - inner.distance if inner.height > last.height else math.inf
                outer, stride = None, max(min(ahead, _GROWTH * stride), _LEAST_DISTANCE)
            elif (gap := outer.distance - inner.distance) < _CLOSE * (outer.distance - first.distance):
                return centre + side * outer.distance
            else:
                stride = float(np.clip(_crossing(inner, outer, goal) - inner.distance, 0.05 * gap, 0.95 * gap))
        return limit

    def _include(self, point: Point) -> None:
        """A point that was met for one quantity counts for all."""
        self.lowest = min(self.lowest, point, key=lambda each: each.deviance)
        for quantity in self.left_out(point):
            self._extend(quantity, self._value(quantity, point))

    def _extend(self, quantity: Quantity, value: float) -> None:
        low, high = self.ranges[quantity]
        self.ranges[quantity] = min(low, value), max(high, value)

    def _value(self, quantity: Quantity, point: Point) -> float:
        return quantity.near(point.values, self._centres[quantity])

    def _is_likely(self, point: Point, quantity: Quantity) -> bool:
        return point.deviance - self._best.deviance < self._rises[quantity]

    def _goes_round(self, quantity: Quantity) -> bool:
        low, high = self.ranges[quantity]
        if quantity.radius and self.ranges[quantity.radius][0] == 0:
            return True
        return (quantity.is_angle and high - low >= math.tau) or (quantity.ends_meet and math.isinf(high - low))

    def _stirred(self, point: Point) -> Point:
        return point.likelihood.at(point.x + self._stir * self._random.choice([-1, 1], len(point.x)))


def _crossing(near: _Mark, far: _Mark, height: float) -> float:
    """The distance at which the line through two marks has this height."""
    return near.distance + (far.distance - near.distance) * (height - near.height) / (far.height - near.height)
