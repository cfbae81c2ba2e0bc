"""One probability for each outcome and sector."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sfsun.core.arguments import Array, Counts
from sfsun.core.tables import Table, Tabular, frame, label
from sfsun.detection.outcomes import OutcomeTable
from sfsun.files.text import FilePath
from sfsun.irreps.partitions import BySector
from sfsun.results import stored
from sfsun.results.distribution import (
    SHOWN,
    STORED_ERROR,
    Distribution,
    certain,
    footer,
    likeliest_places,
    omitted_note,
)

if TYPE_CHECKING:
    from pandas import DataFrame

# One number for each sector, and what a result says when it leaves the deeper sectors out.

LEFT_OUT_ERROR = 1e-10  # the share that is left out is 1 minus the weights that are kept, so its error is absolute
_LEAST_SHOWN = 1e-8  # a smaller share has too few right digits
_MOST_SHOWN = 0.999  # a larger one would be rounded to 1


class Truncation(NamedTuple):
    """The sectors with more than `depth` boxes below the first row are left out, and hold that share of the input."""

    depth: int
    left_out: float

    def note(self, *, at_most: bool = False) -> str:
        share = f"{'up to ' if at_most else ''}{self.left_out:.3g}"
        if self.left_out < _LEAST_SHOWN:
            share = f"less than {_LEAST_SHOWN:g}"
        elif self.left_out > _MOST_SHOWN and not at_most:
            share = f"more than {_MOST_SHOWN:g}"
        return f"Sectors deeper than {self.depth} are left out; they hold {share} of the input's weight."


def warn_of_depth(name: str, depth: int) -> None:
    """An array cannot say what it lacks, as tables, figures and files do."""
    warnings.warn(
        f"{name} is the sum of the sectors down to depth {depth} only, and so less than the probabilities. "
        "See left_out, or compute it without a depth.",
        stacklevel=3,
    )


class Sectors(Tabular, BySector[float]):
    """{partition: probability}, a dict that prints as a table.

    >>> import sfsun
    >>> sfsun.Photons((1, 1, 1), overlap=0.5).sector_weights(depth=1)
    sector  probability
    ------  -----------
    (3)     0.333333
    (2,1)   0.583333
    Sectors deeper than 1 are left out; they hold 0.0833 of the input's weight.
    """

    def __init__(
        self,
        names: Iterable[Counts] = (),
        values: Mapping[Counts, float] | None = None,
        error: float = 0.0,
        truncation: Truncation | None = None,
        omitted: float = 0.0,
    ) -> None:
        super().__init__((parts, float((values or {}).get(parts, 0))) for parts in names)
        self._error = error  # absolute; 0 if all digits are right
        self._truncation, self._omitted = truncation, omitted

    @property
    def depth(self) -> int | None:
        """The most boxes below the first row that a listed sector has; None if no sector is left out."""
        return self._truncation.depth if self._truncation else None

    @property
    def left_out(self) -> float:
        """The share of the input's weight in the sectors deeper than `depth`."""
        return self._truncation.left_out if self._truncation else 0.0

    @property
    def omitted(self) -> float:
        """The probability in sectors of more photons than are listed, for light that has no largest number."""
        return self._omitted

    def to_frame(self) -> DataFrame:
        """A pandas row for each sector: its partition and probability, and with a depth also `depth` and `left_out`."""
        table = frame({"sector": list(self), "probability": list(self.values())})
        return table.assign(**self._truncation._asdict()) if self._truncation else table

    def _table(self) -> Table:
        rows = [[label(parts), certain(value, self._error)] for parts, value in self.items()]
        notes = [self._truncation.note() if self._truncation else "", omitted_note(self._omitted)]
        return Table("", ["sector", "probability"], rows, "\n".join(filter(None, notes)))


# A distribution for each sector.

SHOWN_SECTORS = 7  # columns in a printed table


class Decomposition(Tabular, Mapping[Counts, Distribution]):
    """A mapping from partition to that sector's part of the distribution. The parts sum to `total`.

    With a `depth`, the deeper sectors are missing, also from `total`. Light with no largest photon number has sectors
    without end. Those that are `omitted` are missing from the parts, but not from `total`.

    >>> import sfsun
    >>> splitter = np.array([[1, 1j], [1j, 1]]) / np.sqrt(2)
    >>> found = sfsun.Experiment(splitter, sfsun.Photons((1, 1), visibility=0.8)).decompose()
    >>> round(found[2,][2, 0], 12), round(found.weights[1, 1], 12)
    (0.45, 0.1)
    """

    def __init__(
        self,
        outcomes: OutcomeTable,
        parts: Mapping[Counts, Array],
        success_probability: float,
        error: float,
        omitted: float = 0.0,
        truncation: Truncation | None = None,
        total: Array | None = None,
    ) -> None:
        self._outcomes, self._success = outcomes, success_probability
        self._sum_error = error  # of a sum over all outcomes
        self._total = sum(parts.values(), np.zeros(len(outcomes.counts))) if total is None else total
        self._entry_error = entry_error(self._total, error)
        self._truncation = truncation
        sum_name, success = ("probability", success_probability) if truncation is None else ("leading", None)
        self._summed = Distribution(outcomes, self._total, self._entry_error, omitted, name=sum_name, success=success)
        self._parts = BySector(
            (name, Distribution(outcomes, values, self._entry_error, omitted)) for name, values in parts.items()
        )

    @property
    def total(self) -> Distribution:
        """The distribution itself, summed over the sectors. With a `depth` it is only their part, and warns."""
        if self._truncation is not None:
            warn_of_depth("total", self._truncation.depth)
        return self._summed

    @property
    def depth(self) -> int | None:
        """The most boxes below the first row that a listed sector has; None if no sector is left out."""
        return self._truncation.depth if self._truncation else None

    @property
    def left_out(self) -> float:
        """The share of the input's weight in the sectors deeper than `depth`."""
        return self._truncation.left_out if self._truncation else 0.0

    @property
    def omitted(self) -> float:
        """At most this probability lies in outcomes or sectors of more photons or dark counts than are listed."""
        return self._summed.omitted

    @property
    def weights(self) -> Sectors:
        """Each sector's share of the kept events."""
        sums = {name: part.probabilities.sum() for name, part in self.items()}
        return Sectors(self, sums, self._sum_error, self._truncation, self.omitted)

    @property
    def success_probability(self) -> float:
        """The probability that an event passes the heralds and the post-selection."""
        return self._success

    def to_frame(self) -> DataFrame:
        """A pandas row for each outcome: mode_0, …, probability, sector_3, sector_2_1, …, as `save` writes them.

        With a `depth`, the sum of the sectors is called "leading", and the counts detector_0, ….
        """
        return frame(stored.columns(decomposition_record(self)))

    def save(self, path: FilePath) -> None:
        """Write every outcome to a file.

        Args:
            path: A .csv or .json file.
        """
        stored.write(path, decomposition_record(self))

    @classmethod
    def load(cls, path: FilePath) -> Decomposition:
        """Read what `save` or `sfsun decompose` wrote.

        Args:
            path: As for `save`.
        """
        record = stored.read(path, "decomposition")
        success, error = float(record.extra["success_probability"][0]), STORED_ERROR * record.probabilities.sum()
        kept = None if record.depth is None else Truncation(record.depth, float(record.left_out[0]))
        total = record.probabilities if record.omitted else None
        return cls(record.outcomes, record.sectors, success, error, record.omitted, kept, total)

    def __len__(self) -> int:
        return len(self._parts)

    def __iter__(self) -> Iterator[Counts]:
        return iter(self._parts)

    def __getitem__(self, parts: Counts) -> Distribution:
        return self._parts[parts]

    def _table(self) -> Table:
        return decomposition_table(self, SHOWN)


def entry_error(probabilities: Array, sum_error: float, total: float | None = None) -> float:
    """An outcome's share of the error of the sum is at most that of the likeliest."""
    total = probabilities.sum() if total is None else total
    return sum_error * float(probabilities[probabilities.argmax()] / total) if total > 0 else sum_error


def decomposition_record(decomposition: Decomposition) -> stored.Record:
    parts = {name: part.probabilities for name, part in decomposition.items()}
    success = {"success_probability": np.array(decomposition.success_probability)}
    total, omitted = decomposition._summed.probabilities, decomposition._summed.omitted
    depth, left_out = decomposition.depth, np.array(decomposition.left_out)
    return stored.Record("decomposition", decomposition._outcomes, total, parts, success, depth, left_out, omitted)


def decomposition_table(decomposition: Decomposition, count: int) -> Table:
    """The likeliest outcomes, with a column for each of the heaviest sectors and one for the rest."""
    weights, total = decomposition.weights, decomposition._summed.probabilities
    filled = [name for name in decomposition if weights[name] > decomposition._sum_error]
    heaviest = sorted(filled, key=lambda name: -weights[name])[:SHOWN_SECTORS]
    places = likeliest_places(total, count)

    truncation = decomposition._truncation
    columns = {"leading" if truncation else "probability": total[places]}
    columns |= {label(name): decomposition[name].probabilities[places] for name in filled if name in heaviest}
    if rest := [decomposition[name].probabilities[places] for name in filled if name not in heaviest]:
        columns[f"{len(rest)} others"] = np.sum(rest, axis=0)
    rows = [
        [label(outcome), *(certain(value, decomposition._entry_error) for value in values)]
        for outcome, *values in zip(decomposition._outcomes.counts[places], *columns.values())
    ]
    notes = [footer(len(rows), decomposition._summed), truncation.note() if truncation else ""]
    return Table("Probabilities by sector", ["outcome", *columns], rows, "\n".join(filter(None, notes)))
