"""What `certify` returns, and how it prints."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sfsun.core.arguments import Counts
from sfsun.core.tables import Table, Tabular, frame, label

if TYPE_CHECKING:
    from pandas import DataFrame

_FEWEST_DECIMALS = 3
_MOST_DECIMALS = 9


@dataclass(frozen=True, repr=False, eq=False)
class Certificate(Tabular):
    """The claim of `certify`. It prints as a table of the weights, with its assumptions.

    Attributes:
        ok: Whether some internal state fits the results. If not, the claim is withheld and the mappings are empty.
        diagnosis: The claim in words, or why it is withheld.
        weights: {partition: weight} of a state that fits best. They sum to 1, but only the intervals are certified.
        intervals: {partition: (low, high)}. Each holds the true weight with `confidence`, one by one and not jointly.
        undetermined: The sectors whose weight this circuit and record do not fix, so that an interval may stay wide.
        confidence: As it was asked for; None for probabilities, whose intervals are certain.
        shots: The number of events that were used; None for probabilities.
        p_value: Of the test that some state fits; None for probabilities.
        assumptions: What must be true for the claim to hold.
        notes: How the data were conditioned, what was not used, and what the test of fit cannot see.
    """

    ok: bool
    diagnosis: str
    weights: dict[Counts, float]
    intervals: dict[Counts, tuple[float, float]]
    undetermined: tuple[Counts, ...]
    confidence: float | None
    shots: int | None
    p_value: float | None
    assumptions: tuple[str, ...]
    notes: tuple[str, ...]

    def to_frame(self) -> "DataFrame":
        """A pandas row for each sector: sector, weight, low, high and determined. A withheld claim has no rows."""
        sectors = list(self.weights)
        return frame(
            {
                "sector": sectors,
                "weight": [self.weights[parts] for parts in sectors],
                "low": [self.intervals[parts][0] for parts in sectors],
                "high": [self.intervals[parts][1] for parts in sectors],
                "determined": [parts not in self.undetermined for parts in sectors],
            }
        )

    def _table(self) -> Table:
        rows = [self._row(parts) for parts in self.weights]
        footer = ["Assumed:", *(f"- {assumption}" for assumption in self.assumptions), *self.notes]
        return Table(self.diagnosis, ["sector", "weight", "at least", "at most"], rows, "\n".join(footer))

    def _row(self, parts: Counts) -> list[str]:
        """With two digits of the width, and the ends rounded outwards."""
        low, high = self.intervals[parts]
        decimals = 1 - math.floor(math.log10(max(high - low, 10.0**-_MOST_DECIMALS)))
        decimals = min(max(decimals, _FEWEST_DECIMALS), _MOST_DECIMALS)
        unit = 10**decimals
        numbers = self.weights[parts], math.floor(low * unit) / unit, math.ceil(high * unit) / unit
        weight, *ends = (f"{number:.{decimals}f}" for number in numbers)
        return [label(parts), f"({weight})" if parts in self.undetermined else weight, *ends]
