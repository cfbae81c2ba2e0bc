"""Profile-likelihood intervals: all values of a quantity at which some model is nearly as likely as the best.

A spring pulls the quantity outwards while all else is fitted again. Where it comes to rest is a point of the profile.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sfsun.analysis.fitting.blind import Blindness
from sfsun.analysis.fitting.likelihood import Point
from sfsun.analysis.fitting.search import Spring, descend
from sfsun.analysis.fitting.thresholds import Thresholds
from sfsun.analysis.fitting.unknowns.parameters import CircuitParameter
from sfsun.analysis.fitting.unknowns.unknown import Quantity, Range
from sfsun.core.progress import track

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
        self._stir = (_STIR / np.sqrt(np.diag(best.slopes()[1]) / 2 + 1)).clip(max=_MOST_STIR)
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
        names = {unknown.name for unknown in space.spans if isinstance(unknown, CircuitParameter)}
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
