"""A circuit's named parameter. Nothing is known of it, so its scale, bounds and period are found by trying values."""

import math
from collections.abc import Callable

import numpy as np

from sfsun.analysis.parameters import Entry, Parameter, Quantity
from sfsun.circuits.operations import located
from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError

_UNIT = 0.25  # radians; the maxima of a splitter's angle can be π/4 apart
_SLIGHT = 1e-3  # a change of the matrix that is still linear, and far above rounding
_DECADES = range(-15, 10)  # of the steps that are tried, to find such a change
_LIKE_AN_ANGLE = (0.05, 2.5)  # a parameter that moves the matrix by 1 within so much is taken to be in radians
_HALVINGS = 60  # find a bound to the last digit
_AT_BOUND = 4e-6  # closer to a transmission of 1, the matrix no longer changes
_BOUND_DIGITS = 9
_SAME_MATRIX = 1e-9


class CircuitParameter(Parameter):
    """It is searched for half a turn to each side of its starting value, or between its bounds."""

    tries = 8
    step = 1e-4  # a circuit that loses less than a few parts in 10⁷ is taken as lossless

    def __init__(self, name: str, start: float, matrix_at: Callable[[float], Array]) -> None:
        self._matrix_at, self._given, self._matrix = matrix_at, start, matrix_at(start)
        radian = self._radian()
        self._reach = math.pi * (1.0 if _LIKE_AN_ANGLE[0] < radian < _LIKE_AN_ANGLE[1] else radian)
        self._limits = low, high = self._bound(-1), self._bound(1)
        if high - low < _SLIGHT * radian:
            with located(f"The parameter {name} cannot be varied"):
                matrix_at(start + radian)
        self._unit = _UNIT * min(self._reach / math.pi, high - low)
        self._is_periodic = all(self._change(start + turn) < _SAME_MATRIX for turn in (math.tau, -math.tau))
        super().__init__(name, np.array([start / self._unit]), low / self._unit, high / self._unit)

    def value(self, x: Array) -> Array:
        if x[0] - self.lower[0] < _AT_BOUND:
            return np.array(self._limits[0])
        return np.array(self._limits[1] if self.upper[0] - x[0] < _AT_BOUND else x[0] * self._unit)

    def entries(self) -> list[Entry]:
        quantity = Quantity(
            self.name,
            lambda values: float(values[self.name]),
            self._limits,
            self._reach,
            self._unit,
            is_angle=self._is_periodic,
        )
        return [Entry(self.name, lambda values: values[self.name], {(): quantity})]

    def drawn(self, random: np.random.Generator) -> Array:
        low, high = np.clip([self._given - self._reach, self._given + self._reach], *self._limits)
        return random.uniform(low, high, 1) / self._unit

    def folded(self, x: Array) -> Array:
        if not self._is_periodic:
            return x
        return self.start + math.remainder(x[0] * self._unit - self._given, math.tau) / self._unit

    def _change(self, value: float) -> float:
        """The change of the matrix; NaN if the circuit refuses the value."""
        try:
            return float(np.linalg.norm(self._matrix_at(value) - self._matrix))
        except SfsunError:
            return math.nan

    def _radian(self) -> float:
        """The step that would change the matrix by 1, as a radian of a phase does."""
        for step in (10.0**decade for decade in _DECADES):
            for change in (self._change(self._given + step), self._change(self._given - step)):
                if change > _SLIGHT:
                    return step / change
        return 1.0

    def _bound(self, side: int) -> float:
        """The last value on this side that the circuit takes, such as a transmission of 1."""
        good, bad = self._given, self._given + side * max(4 * self._reach, 2.0)
        if not math.isnan(self._change(bad)):
            return side * math.inf
        for _ in range(_HALVINGS):
            middle = (good + bad) / 2
            good, bad = (good, middle) if math.isnan(self._change(middle)) else (middle, bad)
        rounded = round(good, _BOUND_DIGITS) + 0.0
        return good if math.isnan(self._change(rounded)) else rounded
