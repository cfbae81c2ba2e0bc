"""One number for each sector."""

from collections.abc import Iterable, Mapping

from sfsun.arguments import Counts
from sfsun.results.digits import certain
from sfsun.tables import Table, Tabular, label


class Sectors(Tabular, dict[Counts, float]):
    """{partition: probability}, a dict that prints as a table. `error` is absolute; 0 if all digits are right."""

    def __init__(
        self, names: Iterable[Counts] = (), values: Mapping[Counts, float] | None = None, error: float = 0.0
    ) -> None:
        super().__init__((parts, float((values or {}).get(parts, 0))) for parts in names)
        self._error = error

    def _table(self) -> Table:
        rows = [[label(parts), certain(value, self._error)] for parts, value in self.items()]
        return Table("", ["sector", "probability"], rows)


def error_of(sectors: Sectors) -> float:
    return sectors._error
