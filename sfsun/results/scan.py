"""Probabilities along a list of values."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sfsun.core.arguments import Array, Counts
from sfsun.core.tables import Table, Tabular, frame, label
from sfsun.detection.outcomes import OutcomeTable
from sfsun.files.text import FilePath
from sfsun.irreps.partitions import BySector
from sfsun.results import stored
from sfsun.results.decomposition import SHOWN_SECTORS
from sfsun.results.digits import certain
from sfsun.results.distribution import omitted_note
from sfsun.results.sectors import Truncation, warn_of_depth

if TYPE_CHECKING:
    from pandas import DataFrame

SCAN_ERROR = 1e-12  # relative to the largest probability; allows for an outcome that interference suppresses throughout
_SHOWN_COLUMNS = SHOWN_SECTORS + 1


@dataclass(frozen=True, repr=False, eq=False)
class Scan(Tabular):
    """What `Experiment.scan` returns.

    `values` has shape (points,), `outcomes` (outcomes, detectors) and `probabilities` (points, outcomes). `sectors`
    maps each partition to its part of `probabilities`. `detectors` are the output modes that each count is over.

    With a `depth`, the deeper sectors are missing, also from `probabilities`. `left_out`, of shape (points,), is
    the share of the input's weight in them.

    At a point where the heralds and the post-selection keep no event, the probabilities are NaN.
    """

    values: Array
    outcomes: Array
    _summed: Array
    sectors: dict[Counts, Array]
    detectors: tuple[Counts, ...]
    depth: int | None
    left_out: Array
    _omitted: float = 0.0  # as for a `Distribution`; the most at any point

    def __post_init__(self) -> None:
        object.__setattr__(self, "sectors", BySector(self.sectors))

    @property
    def probabilities(self) -> Array:
        """Floats of shape (points, outcomes). With a `depth` they are only the leading part, and this warns."""
        if self.depth is not None:
            warn_of_depth("probabilities", self.depth)
        return self._summed

    def to_frame(self) -> "DataFrame":
        """A pandas row for each value and outcome, with the columns of `Decomposition.to_frame` and "value"."""
        return frame(stored.columns(scan_record(self)))

    def save(self, path: FilePath) -> None:
        """Write a row for each value and outcome to a .csv or .json file."""
        stored.write(path, scan_record(self))

    @classmethod
    def load(cls, path: FilePath) -> "Scan":
        """Read what `save` or the command line wrote."""
        return scan_of(stored.read(path, "scan"))

    def _table(self) -> Table:
        """One outcome by sector, or else the outcomes side by side."""
        if len(self.outcomes) == 1:
            title = f"Outcome {label(self.outcomes[0])}"
            names = ["probability" if self.depth is None else "leading", *map(label, self.sectors)]
            table = np.hstack([self._summed, *self.sectors.values()])
        else:
            title = "" if self.depth is None else "Sums of the leading sectors"
            names, table = list(map(label, self.outcomes.tolist())), self._summed
        more, error = max(len(names) - _SHOWN_COLUMNS, 0), SCAN_ERROR * np.nanmax(self._summed, initial=0)
        names, table = names[:_SHOWN_COLUMNS], table[:, :_SHOWN_COLUMNS]
        rows = [[f"{value:.6g}", *(certain(p, error) for p in row)] for value, row in zip(self.values, table)]
        notes = [f"and {more:,} more columns" if more else "", *scan_notes(self)]
        return Table(title, ["value", *names], rows, "\n".join(filter(None, notes)))


def summed_scan(scan: Scan) -> Array:
    """The way in for the package's other folders: the sum of the listed sectors, be they all or not."""
    return scan._summed


def scan_notes(scan: Scan, *, of_the_sum: bool = True) -> list[str]:
    """What its numbers leave out. One sector by itself lacks no others."""
    notes = []
    if scan.depth is not None and of_the_sum:
        notes.append(Truncation(scan.depth, scan.left_out.max()).note(at_most=bool(np.ptp(scan.left_out))))
    if gaps := int(np.isnan(scan._summed).any(axis=1).sum()):
        notes.append(f"At {gaps:,} of the points, herald and postselect keep no event, so the probabilities are NaN.")
    if scan._omitted:
        notes.append(omitted_note(scan._omitted))
    return notes


def scan_record(scan: Scan, kind: str = "scan", names: tuple[str, ...] = ("value",)) -> stored.Record:
    """Within the package, `values` may have a column for each of several parameters, which have these `names`."""
    outcomes = OutcomeTable(np.tile(scan.outcomes, (len(scan.values), 1)), scan.detectors)
    sectors = {parts: values.ravel() for parts, values in scan.sectors.items()}
    places = scan.values.reshape(-1, len(names)).repeat(len(scan.outcomes), axis=0)
    extra, left_out = dict(zip(names, places.T)), scan.left_out.repeat(len(scan.outcomes))
    per_point = len(scan.outcomes) if len(np.unique(scan.outcomes, axis=0)) < len(scan.outcomes) else 0
    total = scan._summed.ravel()
    return stored.Record(kind, outcomes, total, sectors, extra, scan.depth, left_out, scan._omitted, per_point)


def scan_of(record: stored.Record) -> Scan:
    """The inverse of `scan_record`."""
    width = record.width
    places = [values[::width] for values in record.extra.values()]
    return Scan(
        values=places[0] if len(places) == 1 else np.column_stack(places),
        outcomes=record.outcomes.array[:width],
        _summed=record.probabilities.reshape(-1, width),
        sectors={parts: values.reshape(-1, width) for parts, values in record.sectors.items()},
        detectors=record.outcomes.detectors,
        depth=record.depth,
        left_out=record.left_out[::width],
        _omitted=record.omitted,
    )
