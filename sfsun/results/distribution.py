"""One probability for each outcome."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts, read_only
from sfsun.core.errors import SfsunError
from sfsun.core.tables import Table, Tabular, frame, label
from sfsun.detection.outcomes import OutcomeTable, as_tuples, count_columns
from sfsun.files.text import FilePath
from sfsun.results import stored

if TYPE_CHECKING:
    from pandas import DataFrame

# How a probability is printed: with the digits that are certain, and no others.

STORED_ERROR = 1e-13  # assumed for a result whose error is not known, relative to its largest number
_MOST_DIGITS = 6
_SMALLEST_P = 1e-9  # further out, the tail of a test statistic says more about its approximation than about the data


def certain(value: float, error: float) -> str:
    """A value that its error could hide is 0.

    >>> certain(1 / 3, 1e-14), certain(1e-12 / 3, 1e-15), certain(2e-17, 1e-15), certain(2e-17, 0)
    ('0.333333', '3.3e-13', '0', '2e-17')
    """
    if math.isnan(value):
        return "NaN"
    if value <= error:
        return "0"
    digits = _MOST_DIGITS if error == 0 else math.floor(math.log10(value) - math.log10(error))
    return f"{value:.{min(max(digits, 1), _MOST_DIGITS)}g}"


def show_p(p_value: float) -> str:
    return f"p = {p_value:.2g}" if p_value >= _SMALLEST_P else "p < 1e-9"


# The distribution, and its table.

SHOWN = 12  # outcomes in a printed table


class Distribution(Tabular, Mapping[Counts, float]):
    """A mapping from outcome to probability, on the read-only arrays `outcomes` and `probabilities`.

    An outcome that the photon number or the selection rules out is no key.

    >>> import sfsun
    >>> found = sfsun.Experiment([[0.6, 0.8j], [0.8j, 0.6]], sfsun.Photons((1, 0))).distribution()
    >>> round(found[0, 1], 12), found.outcomes.tolist()
    (0.64, [[1, 0], [0, 1]])
    """

    def __init__(
        self,
        outcomes: OutcomeTable,
        probabilities: Array,
        error: float,
        omitted: float = 0.0,
        *,
        name: str = "probability",
        success: float | None = None,
    ) -> None:
        self._outcomes, self._probabilities = outcomes, read_only(probabilities)
        self._error = error  # of each probability
        self._omitted = omitted
        self._name = name  # of the numbers, in a table
        self._success = success  # the probability that an event is kept; None for a part of a decomposition

    @property
    def outcomes(self) -> Array:
        """Integers of shape (outcomes, detectors), by rising total and then in descending lexicographic order."""
        return self._outcomes.array

    @property
    def probabilities(self) -> Array:
        """Floats of shape (outcomes,), in the order of `outcomes`."""
        return self._probabilities

    @property
    def detectors(self) -> tuple[Counts, ...]:
        """The output modes that each column counts."""
        return self._outcomes.detectors

    @property
    def omitted(self) -> float:
        """At most this probability lies in outcomes that are not listed. It is 0 unless the counts have no end."""
        return self._omitted

    def likeliest(self, count: int = SHOWN) -> list[Counts]:
        """The most probable outcomes, in falling order.

        Args:
            count: How many to give.

        >>> import sfsun
        >>> lab = sfsun.Experiment([[0.6, -0.8], [0.8, 0.6]], sfsun.Photons((1, 1), visibility=0.8))
        >>> lab.distribution().likeliest(3)[-1]
        (1, 1)
        """
        places = likeliest_places(self._probabilities, arguments.integer("count", count))
        return list(as_tuples(self._outcomes.counts[places]))

    def to_frame(self) -> DataFrame:
        """A pandas row for each outcome, with the columns mode_0, … and probability."""
        return frame(count_columns(self._outcomes.counts, self.detectors) | {self._name: self._probabilities})

    def save(self, path: FilePath) -> None:
        """Write every outcome to a file.

        Args:
            path: A .csv or .json file.
        """
        stored.write(path, distribution_record(self))

    @classmethod
    def load(cls, path: FilePath) -> Distribution:
        """Read what `save` or `sfsun distribution` wrote.

        Args:
            path: As for `save`.
        """
        record = stored.read(path, "distribution")
        success, error = float(record.extra["success_probability"][0]), STORED_ERROR * record.probabilities.max()
        return cls(record.outcomes, record.probabilities, error, record.omitted, success=success)

    def __len__(self) -> int:
        return len(self._probabilities)

    def __iter__(self) -> Iterator[Counts]:
        return as_tuples(self._outcomes.counts)

    def __getitem__(self, outcome: Sequence[int]) -> float:
        counts = arguments.key(outcome)
        if not counts or min(counts) < 0 or (place := self._outcomes.find(np.array([counts]))[0]) < 0:
            raise KeyError(outcome)
        return float(self._probabilities[place])

    def _table(self) -> Table:
        return distribution_table(self, SHOWN)


def distribution_table(distribution: Distribution, count: int) -> Table:
    """The likeliest outcomes."""
    counts, values = distribution._outcomes.counts, distribution.probabilities
    rows = [[label(counts[k]), certain(values[k], distribution._error)] for k in likeliest_places(values, count)]
    return Table("", ["outcome", distribution._name], rows, footer(len(rows), distribution))


def distribution_record(distribution: Distribution) -> stored.Record:
    if distribution._success is None:
        raise SfsunError("This is only a part of a distribution, by sector. Save the Decomposition that it is from.")
    extra = {"success_probability": np.array(distribution._success)}
    outcomes, probabilities = distribution._outcomes, distribution.probabilities
    return stored.Record("distribution", outcomes, probabilities, {}, extra, omitted=distribution.omitted)


def likeliest_places(probabilities: Array, count: int) -> Array:
    """Compared in single precision, so that values which differ only by rounding keep their order."""
    scaled = (probabilities / (probabilities.max(initial=0) or 1)).astype(np.float32)
    candidates = np.arange(len(scaled))
    if 0 < count < len(scaled):
        candidates = np.flatnonzero(scaled >= np.partition(scaled, -count)[-count])
    return candidates[np.argsort(-scaled[candidates], kind="stable")[:count]]


def footer(shown: int, distribution: Distribution) -> str:
    lines = []
    if shown < len(distribution):
        lines.append(f"The {shown} likeliest of {len(distribution):,} outcomes.")
    if distribution.omitted:
        lines.append(omitted_note(distribution.omitted))
    return "\n".join(lines)


def omitted_note(omitted: float) -> str:
    """Empty if nothing is."""
    return f"Yet more photons or dark counts are left out; they hold at most {omitted:.2g}." if omitted else ""
