"""What `fit` returns, and how its numbers are printed."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from sfsun.analysis.parameters import Entry, Quantity, Range, Values
from sfsun.core.arguments import Array
from sfsun.core.tables import Table, Tabular, frame
from sfsun.detection.outcomes import count_columns
from sfsun.experiments.experiment import Experiment

if TYPE_CHECKING:
    from pandas import DataFrame

Number: TypeAlias = float | Array

WITHHELD = (math.nan, math.nan)
_LONGEST = 7  # zeros, of a number that is printed without an exponent
_DIGITS = 6  # of a value without an interval


class Estimate(NamedTuple):
    """A row of a `Fit`'s table, in numbers."""

    quantity: str
    value: float
    low: float
    high: float
    determined: bool


@dataclass(frozen=True, eq=False)
class FittedRun:
    """One run of a `Fit`.

    Attributes:
        experiment: With the fitted values. It is not conditioned on what was recorded.
        outcomes: Those that could have been recorded, as photon counts of shape (outcomes, detectors).
        expected: The fitted model's probability of each among the recorded events, of shape (outcomes,).
        observed: The frequency of each.
        shots: The number of events that were fitted; None for probabilities.
    """

    experiment: Experiment
    outcomes: Array
    expected: Array
    observed: Array
    shots: int | None

    def to_frame(self) -> DataFrame:
        """A pandas row for each outcome, with the columns mode_0, …, expected and observed."""
        counts = count_columns(self.outcomes, self.experiment.detectors)
        return frame(counts | {"expected": self.expected, "observed": self.observed})


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Tabular):
    """The result of `fit`. It prints as its verdict, a table of the values, and its notes.

    Attributes:
        ok: Whether the fitted model was tested against the results, and passed.
        diagnosis: That verdict in words.
        p_value: Of the test, with allowance for the fitting; None for probabilities, or if nothing is left to test.
        values: {name: the likeliest value}, a number or an array as the keyword takes it. "triad_phases",
            "relative_efficiency" and "transmission" are added where they apply.
        intervals: {name: (low, high)}, each end of the value's shape; for "gram", of the moduli. What is undetermined
            has its whole range. The rest are NaN if the model is rejected, or the results are probabilities.
        confidence: The probability with which each interval by itself covers the true value.
        undetermined: The names of what these data cannot determine, such as "conjugation" or "efficiency[0]".
        notes: Those in words, how the model was conditioned, and what was given but not used.
        rows: The printed table: (quantity, value, interval), as text.
        runs: A `FittedRun` for each experiment.
    """

    ok: bool
    diagnosis: str
    p_value: float | None
    values: Mapping[str, Number]
    intervals: Mapping[str, tuple[Number, Number]]
    confidence: float
    undetermined: tuple[str, ...]
    notes: tuple[str, ...]
    rows: tuple[tuple[str, str, str], ...]
    runs: tuple[FittedRun, ...]
    _estimates: tuple[Estimate, ...]

    @property
    def experiment(self) -> Experiment:
        """The experiment with the fitted values; of several runs, the first."""
        return self.runs[0].experiment

    def to_frame(self) -> DataFrame:
        """A pandas row for each printed quantity: quantity, value, low, high and determined.

        The value of what is not determined is NaN, and so are the ends of a withheld interval. For a row for each
        outcome, see `runs`.
        """
        return frame({name: [getattr(row, name) for row in self._estimates] for name in Estimate.__annotations__})

    def _table(self) -> Table:
        header = ["quantity", "value", f"{100 * self.confidence:g}% interval"]
        return Table(self.diagnosis, header, self.rows, "\n".join(self.notes))


def value_of(entry: Entry, values: Values) -> Number:
    return _plain(entry.value(values))


def interval_of(entry: Entry, values: Values, ranges: Mapping[Quantity, Range]) -> tuple[Number, Number]:
    low, high = (np.array(np.real(entry.value(values))) for _ in range(2))
    for place, quantity in entry.quantities.items():
        low[place], high[place] = map(quantity.shown, ranges[quantity])
    return _plain(low), _plain(high)


def estimate_of(quantity: Quantity, values: Values, interval: Range) -> Estimate:
    is_determined = interval != quantity.limits
    value = quantity.shown(quantity.of(values)) if is_determined else math.nan
    low, high = map(quantity.shown, interval)
    return Estimate(quantity.label, value, low, high, is_determined)


def row_of(estimate: Estimate) -> tuple[str, str, str]:
    """With two digits of the interval's width."""
    name, value, low, high, is_determined = estimate
    if not is_determined:
        return name, "", "undetermined"
    if math.isnan(low):
        return name, f"{value:.{_DIGITS}g}", "none"
    width = high - low if math.isfinite(high - low) else min(value - low, high - value)
    decimals = 1 - math.floor(math.log10(width)) if 0 < width < math.inf else _DIGITS
    if value and abs(exponent := math.floor(math.log10(abs(value)))) > _LONGEST and abs(decimals) > _LONGEST - 2:
        middle, start, end = (f"{number:.{max(decimals + exponent, 0)}e}" for number in (value, low, high))
        return name, middle, f"{start} to {end}"
    decimals = max(decimals, 0)
    middle, start, end = (f"{round(number, decimals) + 0.0:.{decimals}f}" for number in (value, low, high))  # no −0
    return name, middle, f"{start} to {end}"


def _plain(array: Array) -> Number:
    return array if array.ndim else float(array)
