"""Probabilities along a list of values."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.detection.outcomes import OutcomeTable
from sfsun.files.text import FilePath
from sfsun.results import stored
from sfsun.results.decomposition import SHOWN_SECTORS
from sfsun.results.digits import certain
from sfsun.results.sectors import Truncation, warn_of_depth
from sfsun.tables import Table, Tabular, frame, label

if TYPE_CHECKING:
    from pandas import DataFrame

SCAN_ERROR = 1e-12  # relative to the largest probability; allows for an outcome that interference suppresses throughout


@dataclass(frozen=True, repr=False, eq=False)
class Scan(Tabular):
    """What `Experiment.scan` returns.

    `values` has shape (points,), `outcomes` (outcomes, detectors) and `probabilities` (points, outcomes). `sectors`
    maps each partition to its part of `probabilities`. `detectors` are the output modes that each count is over.

    With a `depth`, the deeper sectors are missing, also from `probabilities`. `left_out`, of shape (points,), is
    the share of the input's weight in them.
    """

    values: Array
    outcomes: Array
    _summed: Array
    sectors: dict[Counts, Array]
    detectors: tuple[Counts, ...]
    depth: int | None
    left_out: Array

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
            columns = {"probability" if self.depth is None else "leading": self._summed}
            columns |= {label(parts): values for parts, values in self.sectors.items()}
        else:
            title = "" if self.depth is None else "Sums of the leading sectors"
            columns = dict(zip(map(label, self.outcomes.tolist()), self._summed.T))
        names, error = list(columns)[: SHOWN_SECTORS + 1], SCAN_ERROR * self._summed.max(initial=0)
        table = np.column_stack([columns[name] for name in names])
        rows = [[f"{value:.6g}", *(certain(p, error) for p in row)] for value, row in zip(self.values, table)]
        more = len(columns) - len(names)
        notes = [f"and {more:,} more columns" if more else "", left_out_note(self)]
        return Table(title, ["value", *names], rows, "\n".join(filter(None, notes)))


def summed_scan(scan: Scan) -> Array:
    """The way in for the package's other folders: the sum of the listed sectors, be they all or not."""
    return scan._summed


def left_out_note(scan: Scan) -> str:
    if scan.depth is None:
        return ""
    return Truncation(scan.depth, scan.left_out.max()).note(at_most=bool(np.ptp(scan.left_out)))


def scan_record(scan: Scan, kind: str = "scan", names: tuple[str, ...] = ("value",)) -> stored.Record:
    """Within the package, `values` may have a column for each of several parameters, which have these `names`."""
    outcomes = OutcomeTable(np.tile(scan.outcomes, (len(scan.values), 1)), scan.detectors)
    sectors = {parts: values.ravel() for parts, values in scan.sectors.items()}
    places = scan.values.reshape(-1, len(names)).repeat(len(scan.outcomes), axis=0)
    extra, left_out = dict(zip(names, places.T)), scan.left_out.repeat(len(scan.outcomes))
    return stored.Record(kind, outcomes, scan._summed.ravel(), sectors, extra, scan.depth, left_out)


def scan_of(record: stored.Record) -> Scan:
    """The inverse of `scan_record`."""
    width = len(np.unique(record.outcomes.counts, axis=0))
    places = [values[::width] for values in record.extra.values()]
    return Scan(
        values=places[0] if len(places) == 1 else np.column_stack(places),
        outcomes=record.outcomes.array[:width],
        _summed=record.probabilities.reshape(-1, width),
        sectors={parts: values.reshape(-1, width) for parts, values in record.sectors.items()},
        detectors=record.outcomes.detectors,
        depth=record.depth,
        left_out=record.left_out[::width],
    )
