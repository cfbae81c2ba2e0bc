"""Results: arrays that read like mappings, and print as tables."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sfsun import arguments
from sfsun.arguments import Array, Counts, read_only
from sfsun.detection.outcomes import OutcomeTable
from sfsun.errors import SfsunError
from sfsun.files.text import FilePath
from sfsun.results import stored
from sfsun.tables import Table, Tabular, label

_RESAVED = 1e-4  # allows for the digits that a spreadsheet drops
_SHOWN = 12
_SHOWN_SECTORS = 7
_PRINTED_AS_ZERO = 1e-15  # relative to the largest number in a table


class Sectors(Tabular, dict[Counts, float]):
    """{partition: probability}, a dict that prints as a table."""

    def __init__(self, names: Iterable[Counts] = (), values: Mapping[Counts, Any] | None = None) -> None:
        super().__init__((parts, float((values or {}).get(parts, 0))) for parts in names)

    def _table(self) -> Table:
        scale = max(self.values(), default=0)
        return Table("", ["sector", "probability"], [[label(parts), _number(p, scale)] for parts, p in self.items()])


class Distribution(Tabular, Mapping[Counts, float]):
    """A mapping from outcome to probability, on the read-only arrays `outcomes` and `probabilities`."""

    def __init__(self, outcomes: OutcomeTable, probabilities: Array) -> None:
        self._outcomes, self._probabilities = outcomes, read_only(probabilities)

    @property
    def outcomes(self) -> Array:
        """Integers of shape (outcomes, detectors), by rising total and then in descending lexicographic order."""
        return self._outcomes.array

    @property
    def probabilities(self) -> Array:
        return self._probabilities

    @property
    def detectors(self) -> tuple[Counts, ...]:
        """The output modes that each column counts."""
        return self._outcomes.detectors

    def likeliest(self, count: int = _SHOWN) -> list[Counts]:
        """The `count` most probable outcomes, in falling order."""
        places = np.argsort(-self._probabilities.astype(np.float32), kind="stable")[: arguments.integer("count", count)]
        return list(map(tuple, self._outcomes.counts[places].tolist()))

    def __len__(self) -> int:
        return len(self._probabilities)

    def __iter__(self) -> Iterator[Counts]:
        counts = self._outcomes.counts
        return (tuple(row) for start in range(0, len(counts), 4096) for row in counts[start : start + 4096].tolist())

    def __getitem__(self, outcome: Any) -> float:
        try:
            place = self._outcomes.find(np.array([arguments.integers("outcome", outcome)], np.int64))[0]
        except (SfsunError, OverflowError):
            place = -1
        if place < 0:
            raise KeyError(outcome)
        return float(self._probabilities[place])

    def _table(self) -> Table:
        scale = self._probabilities.max(initial=0)
        rows = [[label(outcome), _number(self[outcome], scale)] for outcome in self.likeliest()]
        return Table("", ["outcome", "probability"], rows, _omitted(len(rows), len(self)))


class Decomposition(Tabular, Mapping[Counts, Distribution]):
    """A mapping from partition to that sector's part of the distribution. The parts sum to `total`."""

    def __init__(self, outcomes: OutcomeTable, parts: Mapping[Counts, Array], success_probability: float) -> None:
        self._outcomes, self._success = outcomes, success_probability
        self._parts = {name: Distribution(outcomes, values) for name, values in parts.items()}

    @property
    def total(self) -> Distribution:
        return Distribution(self._outcomes, np.asarray(sum(part.probabilities for part in self._parts.values())))

    @property
    def weights(self) -> dict[Counts, float]:
        """Each sector's share of the kept events."""
        return Sectors(self, {name: part.probabilities.sum() for name, part in self._parts.items()})

    @property
    def success_probability(self) -> float:
        """The chance that an event passes the heralds and the post-selection."""
        return self._success

    def save(self, path: FilePath) -> None:
        """Write every outcome to a .csv or .json file."""
        stored.write(path, self._record())

    @classmethod
    def load(cls, path: FilePath) -> "Decomposition":
        """Read what `save` or `sfsun decompose` wrote."""
        record = stored.read(path, "decomposition")
        if not np.allclose(sum(record.sectors.values()), record.probabilities, rtol=_RESAVED, atol=_RESAVED**2):
            raise SfsunError(f"{path} has sectors that do not add up to its probabilities. Save it again, whole.")
        return cls(record.outcomes, record.sectors, float(record.extra[0]))

    def __len__(self) -> int:
        return len(self._parts)

    def __iter__(self) -> Iterator[Counts]:
        return iter(self._parts)

    def __getitem__(self, parts: Counts) -> Distribution:
        return self._parts[parts]

    def _record(self) -> stored.Record:
        parts = {name: part.probabilities for name, part in self.items()}
        return stored.Record("decomposition", self._outcomes, self.total.probabilities, parts, np.array(self._success))

    def _table(self, count: int = _SHOWN) -> Table:
        total, weights = self.total, self.weights
        heaviest = sorted(self, key=lambda name: -weights[name])[:_SHOWN_SECTORS]
        names = [name for name in self if name in heaviest and weights[name] > _PRINTED_AS_ZERO]
        rest = [name for name in self if name not in names and weights[name] > _PRINTED_AS_ZERO]
        scale, rows = total.probabilities.max(initial=0), []
        for outcome in total.likeliest(count):
            values = [total[outcome], *(self[name][outcome] for name in names)]
            values += [sum(self[name][outcome] for name in rest)] if rest else []
            rows.append([label(outcome), *(_number(value, scale) for value in values)])
        header = ["outcome", "probability", *map(label, names), *([f"{len(rest)} others"] if rest else [])]
        return Table("Probabilities by sector", header, rows, _omitted(len(rows), len(total)))


@dataclass(frozen=True, repr=False, eq=False)
class Scan(Tabular):
    """`probabilities[point, outcome]` at each of `values`, and the same for each of `sectors`."""

    values: Array
    outcomes: Array
    probabilities: Array
    sectors: dict[Counts, Array]
    detectors: tuple[Counts, ...]

    def save(self, path: FilePath) -> None:
        """Write a row for each value and outcome to a .csv or .json file."""
        stored.write(path, self._record())

    @classmethod
    def load(cls, path: FilePath) -> "Scan":
        """Read what `save` or `sfsun decompose --scan` wrote."""
        record = stored.read(path, "scan")
        counts, width = record.outcomes.array, len(np.unique(record.outcomes.counts, axis=0))
        if len(counts) % width or (counts != np.tile(counts[:width], (len(counts) // width, 1))).any():
            raise SfsunError(f"{path} must list the same outcomes at each value, as sfsun wrote it.")
        sectors = {parts: values.reshape(-1, width) for parts, values in record.sectors.items()}
        total = record.probabilities.reshape(-1, width)
        return cls(record.extra[::width], counts[:width], total, sectors, record.outcomes.detectors)

    def _record(self) -> stored.Record:
        outcomes = OutcomeTable(np.tile(self.outcomes, (len(self.values), 1)), self.detectors)
        sectors = {parts: values.ravel() for parts, values in self.sectors.items()}
        return stored.Record(
            "scan", outcomes, self.probabilities.ravel(), sectors, self.values.repeat(len(self.outcomes))
        )

    def _table(self) -> Table:
        if len(self.outcomes) == 1 and self.sectors:
            title = f"Outcome {label(self.outcomes[0])}"
            columns = {"probability": self.probabilities} | {label(k): v for k, v in self.sectors.items()}
        else:
            title, columns = "", dict(zip(map(label, self.outcomes.tolist()), self.probabilities.T))
        names, scale = list(columns)[: _SHOWN_SECTORS + 1], self.probabilities.max(initial=0)
        table = np.column_stack([columns[name] for name in names])
        rows = [[f"{value:.6g}", *(_number(p, scale) for p in row)] for value, row in zip(self.values, table)]
        more = len(columns) - len(names)
        return Table(title, ["value", *names], rows, f"and {more:,} more columns" if more else "")


def outcome_table(distribution: Distribution) -> OutcomeTable:
    """The way in for the package's other folders: the outcomes in compact, searchable form."""
    return distribution._outcomes


def _number(value: float, scale: float) -> str:
    return f"{value:.6g}" if value > _PRINTED_AS_ZERO * scale else "0"


def _omitted(shown: int, count: int) -> str:
    return f"The {shown} likeliest of {count:,} outcomes." if shown < count else ""
