"""One probability for each outcome and sector."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.detection.outcomes import OutcomeTable
from sfsun.files.text import FilePath
from sfsun.results import stored
from sfsun.results.digits import STORED_ERROR, certain
from sfsun.results.distribution import SHOWN, Distribution, footer, likeliest_places
from sfsun.results.sectors import Sectors
from sfsun.tables import Table, Tabular, label

SHOWN_SECTORS = 7  # columns in a printed table


class Decomposition(Tabular, Mapping[Counts, Distribution]):
    """A mapping from partition to that sector's part of the distribution. The parts sum to `total`.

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
    ) -> None:
        self._outcomes, self._success = outcomes, success_probability
        self._sum_error = error  # of a sum over all outcomes
        self._total = sum(parts.values(), np.zeros(len(outcomes.counts)))
        self._entry_error = entry_error(self._total, error)
        self._omitted = omitted
        self._parts = {
            name: Distribution(outcomes, values, self._entry_error, omitted) for name, values in parts.items()
        }

    @cached_property
    def total(self) -> Distribution:
        """The distribution itself, summed over the sectors."""
        return Distribution(self._outcomes, self._total, self._entry_error, self._omitted)

    @property
    def weights(self) -> dict[Counts, float]:
        """Each sector's share of the kept events."""
        return Sectors(self, {name: part.probabilities.sum() for name, part in self.items()}, self._sum_error)

    @property
    def success_probability(self) -> float:
        """The chance that an event passes the heralds and the post-selection."""
        return self._success

    def save(self, path: FilePath) -> None:
        """Write every outcome to a .csv or .json file."""
        stored.write(path, decomposition_record(self))

    @classmethod
    def load(cls, path: FilePath) -> "Decomposition":
        """Read what `save` or `sfsun decompose` wrote."""
        record = stored.read(path, "decomposition")
        return cls(record.outcomes, record.sectors, float(record.extra[0]), STORED_ERROR * record.probabilities.sum())

    def __len__(self) -> int:
        return len(self._parts)

    def __iter__(self) -> Iterator[Counts]:
        return iter(self._parts)

    def __getitem__(self, parts: Counts) -> Distribution:
        return self._parts[parts]

    def _table(self) -> Table:
        return decomposition_table(self, SHOWN)


def entry_error(probabilities: Array, sum_error: float) -> float:
    """An outcome's share of the error of the sum is at most that of the likeliest."""
    total = probabilities.sum()
    return float(sum_error * (probabilities.max() / total)) if total > 0 else sum_error


def decomposition_record(decomposition: Decomposition) -> stored.Record:
    parts = {name: part.probabilities for name, part in decomposition.items()}
    success = np.array(decomposition.success_probability)
    return stored.Record("decomposition", decomposition._outcomes, decomposition.total.probabilities, parts, success)


def decomposition_table(decomposition: Decomposition, count: int) -> Table:
    """The likeliest outcomes, with a column for each of the heaviest sectors and one for the rest."""
    weights, total = decomposition.weights, decomposition.total.probabilities
    filled = [name for name in decomposition if weights[name] > decomposition._sum_error]
    heaviest = sorted(filled, key=lambda name: -weights[name])[:SHOWN_SECTORS]
    places = likeliest_places(total, count)

    columns = {"probability": total[places]}
    columns |= {label(name): decomposition[name].probabilities[places] for name in filled if name in heaviest}
    if rest := [decomposition[name].probabilities[places] for name in filled if name not in heaviest]:
        columns[f"{len(rest)} others"] = np.sum(rest, axis=0)
    rows = [
        [label(outcome), *(certain(value, decomposition._entry_error) for value in values)]
        for outcome, *values in zip(decomposition._outcomes.counts[places], *columns.values())
    ]
    return Table("Probabilities by sector", ["outcome", *columns], rows, footer(len(rows), decomposition.total))
