"""One number for each sector, and what a result says when it leaves the deeper sectors out."""

import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple

from sfsun.core.arguments import Counts
from sfsun.core.tables import Table, Tabular, frame, label
from sfsun.irreps.partitions import BySector
from sfsun.results.digits import certain

if TYPE_CHECKING:
    from pandas import DataFrame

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
    ) -> None:
        super().__init__((parts, float((values or {}).get(parts, 0))) for parts in names)
        self._error = error  # absolute; 0 if all digits are right
        self._truncation = truncation

    @property
    def depth(self) -> int | None:
        """The most boxes below the first row that a listed sector has; None if no sector is left out."""
        return self._truncation.depth if self._truncation else None

    @property
    def left_out(self) -> float:
        """The share of the input's weight in the sectors deeper than `depth`."""
        return self._truncation.left_out if self._truncation else 0.0

    def to_frame(self) -> "DataFrame":
        """A pandas row for each sector: its partition and probability, and with a depth also `depth` and `left_out`."""
        table = frame({"sector": list(self), "probability": list(self.values())})
        return table.assign(**self._truncation._asdict()) if self._truncation else table

    def _table(self) -> Table:
        rows = [[label(parts), certain(value, self._error)] for parts, value in self.items()]
        return Table("", ["sector", "probability"], rows, self._truncation.note() if self._truncation else "")


def error_of(sectors: Sectors) -> float:
    return sectors._error
