"""The maxima of the likelihood: damped Newton steps within the bounds, from many starting points.

SciPy's minimisers cannot use that the Hessian comes free with the gradient, and take several times as many steps.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sfsun.analysis.circuit_parameter import CircuitParameter
from sfsun.analysis.likelihood import Likelihood, Point
from sfsun.analysis.parameters import Parameter, Space, Values
from sfsun.core.arguments import Array
from sfsun.core.progress import track

TOLERANCE = 1e-3  # in the deviance; it leaves a value within 3% of its standard error
TYPICAL_STEPS = 12  # of one descent, for estimates of the time
SCREENED = 5  # random points are tried for each that becomes a starting point

_LEAST_DAMPING = 0.02  # a direction in which the deviance curves less than this over a unit is nearly flat
_DAMPING_FACTOR = 6.0
_TRUSTED = 0.1  # a step is taken if it brings this share of what it promised
_ACCURATE = 0.5  # and with this share, the next is damped less
_SAME_PROMISE = 0.99  # a step that keeps this share of a failed one's promise is not worth a try
_MOST_STEPS = 300
_HOP = (1.0, 3.0)  # far enough to reach the next basin
_FEWEST_STARTS = 3
_MOST_STARTS = 60
_TIE = 1e-6  # relative


@dataclass(frozen=True)
class Spring:
    """Adds stiffness × (function − target)² to the deviance."""

    function: Callable[[Values], float]
    target: float
    stiffness: float

    def stretch(self, point: Point) -> float:
        return self.function(point.values) - self.target


class Descent(NamedTuple):
    point: Point
    has_converged: bool


def descend(
    start: Point,
    spring: Spring | None = None,
    tolerance: float = TOLERANCE,
    *,
    share: float = 0.0,
    most_steps: int | None = None,
) -> Descent:
    """Levenberg and Marquardt's method.

    It ends where no step that can be trusted promises to gain `tolerance`, or with one that gains less than this
    `share` of the deviance.
    """

    def height(point: Point) -> float:
        return point.deviance + (spring.stiffness * spring.stretch(point) ** 2 if spring else 0.0)

    here, damping, likelihood = start, _LEAST_DAMPING, start.likelihood
    for _ in range(most_steps or _MOST_STEPS):
        gradient, hessian = here.derivatives()
        if spring:
            direction = here.gradient(spring.function)
            gradient = gradient + 2 * spring.stiffness * spring.stretch(here) * direction
            hessian = hessian + 2 * spring.stiffness * np.outer(direction, direction)
        parabola, failed = _Parabola(gradient, hessian, here.x, likelihood.space), math.inf
        while True:
            step, promised = parabola.step(damping)
            if promised < tolerance:
                if failed < math.inf or damping <= _LEAST_DAMPING:
                    return Descent(here, True)
                damping /= _DAMPING_FACTOR  # what was right for the earlier steps may hide a gentle slope
                continue
            if promised < _SAME_PROMISE * failed:
                there = likelihood.at(here.x + step)
                gained = height(here) - height(there)
                if gained > _TRUSTED * promised:
                    break
                failed = promised
            damping *= _DAMPING_FACTOR
        if gained < share * here.deviance:
            return Descent(there, True)
        if gained > _ACCURATE * promised:
            damping = max(damping / _DAMPING_FACTOR, _LEAST_DAMPING)
        here = there
    return Descent(here, False)


class _Parabola:
    def __init__(self, gradient: Array, hessian: Array, x: Array, space: Space) -> None:
        curvatures, self._axes = np.linalg.eigh(hessian)
        self._curvatures, self._gradient = curvatures.clip(0), gradient @ self._axes
        self._low, self._high = (space.lower - x).clip(min=-1), (space.upper - x).clip(max=1)

    def step(self, damping: float) -> tuple[Array, float]:
        """To the lowest point within the bounds and within 1 of each coordinate; and how much lower that is."""
        damped = self._curvatures + damping
        step = -self._axes @ (self._gradient / damped)
        if (step < self._low).any() or (step > self._high).any():
            from scipy.optimize import lsq_linear

            roots = np.sqrt(damped)
            bounded = lsq_linear(
                (self._axes * roots).T, -self._gradient / roots, (self._low, self._high), "bvls", 1e-14
            )
            step = bounded.x
        along = step @ self._axes
        return step, -float(self._gradient @ along + self._curvatures @ along**2 / 2)


def start_count(space: Space) -> int:
    return min(_FEWEST_STARTS + sum(parameter.tries for parameter in space.spans), _MOST_STARTS)


def maxima(likelihood: Likelihood, first: Array, random: np.random.Generator) -> list[Descent]:
    """One for each starting point. After the `first`, those are random and neighbours of the best so far in turn."""
    space, count = likelihood.space, start_count(likelihood.space)
    rough = [parameter for parameter in space.spans if parameter.tries]
    found: list[Descent] = []

    def folded(end: Descent) -> Descent:
        return end._replace(point=likelihood.at(space.folded(end.point.x)))

    def best_so_far() -> Array:
        return min(found, key=lambda end: end.point.deviance).point.x.copy()

    def neighbour(turn: int) -> Array:
        """The best point with one of its coordinates moved or drawn anew or, once, with a parameter mirrored."""
        x = best_so_far()
        parameter = rough[turn % len(rough)]
        if parameter.reflection and turn // len(rough) == 1:
            return space.mirrored(x, parameter)
        k = random.integers(len(parameter.start))
        own = x[space.spans[parameter]]
        own[k] = random.choice([own[k] + random.choice([-1, 1]) * random.uniform(*_HOP), parameter.drawn(random)[k]])
        return x

    for turn in track(range(count), "Search", count):
        if turn == 0:
            candidates = [first]
        elif rough and turn % 2 == 0:
            candidates = [neighbour(turn // 2 - 1) for _ in range(SCREENED)]
        else:
            candidates = [space.drawn(random) for _ in range(SCREENED if rough else 1)]
        start = min(map(likelihood.at, candidates), key=lambda point: point.deviance)
        found.append(folded(descend(start)))
    for parameter, span in space.spans.items():
        if parameter.other_start is not None:
            x = best_so_far()
            x[span] = parameter.other_start
            found.append(folded(descend(likelihood.at(x))))
    return found


def ranked(found: Sequence[Point], mirrors: Sequence[Parameter], tolerance: float) -> tuple[list[Point], bool]:
    """The best maximum to `tolerance`, then all on its side of the `mirrors`; and whether the first has converged.

    Ties go to the nearest to the start.
    """
    lowest = min(found, key=lambda point: point.deviance)
    space = lowest.likelihood.space

    def distance(point: Point) -> tuple[float, float]:
        spans = [span for parameter, span in space.spans.items() if isinstance(parameter, CircuitParameter)]
        return sum(float((point.x - space.start)[span][0]) ** 2 for span in spans), point.deviance

    nearest_first = sorted(found, key=distance)
    best, has_converged = descend(next(filter(lowest.predicts_as, nearest_first)), tolerance=tolerance)
    best = _on_the_side_of(space.values(space.start), best, mirrors)
    return [best, *(_on_the_side_of(best.values, point, mirrors) for point in nearest_first)], has_converged


def _on_the_side_of(reference: Values, point: Point, mirrors: Sequence[Parameter]) -> Point:
    """Where the reference lies on a mirror, the largest of the numbers that change sign is made positive."""
    likelihood = point.likelihood
    for parameter in mirrors:
        image = likelihood.at(likelihood.space.mirrored(point.x, parameter))
        odd = np.ravel(point.values[parameter.name] - image.values[parameter.name])
        side = np.vdot(odd, reference[parameter.name]).real
        if abs(side) <= _TIE * np.vdot(odd, odd).real:
            largest = odd[np.argmax(np.abs(odd) >= (1 - _TIE) * np.abs(odd).max())]
            side = largest.real + largest.imag
        point = image if side < 0 else point
    return point
