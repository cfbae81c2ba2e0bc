"""Probabilities along a list of values."""

from dataclasses import dataclass

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.detection.outcomes import OutcomeTable
from sfsun.errors import SfsunError
from sfsun.files.text import FilePath
from sfsun.results import stored
from sfsun.results.decomposition import SHOWN_SECTORS
from sfsun.results.digits import certain
from sfsun.results.sectors import Truncation, warn_of_depth
from sfsun.tables import Table, Tabular, label

_ERROR = 1e-12  # relative to the largest probability; allows for an outcome that interference suppresses throughout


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

    def save(self, path: FilePath) -> None:
        """Write a row for each value and outcome to a .csv or .json file."""
        stored.write(path, scan_record(self))

    @classmethod
    def load(cls, path: FilePath) -> "Scan":
        """Read what `save` or `sfsun decompose --scan` wrote."""
        record = stored.read(path, "scan")
        counts, width = record.outcomes.array, len(np.unique(record.outcomes.counts, axis=0))
        if len(counts) % width or (counts != np.tile(counts[:width], (len(counts) // width, 1))).any():
            raise SfsunError(f"{path} must list the same outcomes at each value, as sfsun wrote it.")
        sectors = {parts: values.reshape(-1, width) for parts, values in record.sectors.items()}
        total = record.probabilities.reshape(-1, width)
        values, left_out = record.extra[::width], record.left_out[::width]
        return cls(values, counts[:width], total, sectors, record.outcomes.detectors, record.depth, left_out)

    def _table(self) -> Table:
        """One outcome by sector, or else the outcomes side by side."""
        if len(self.outcomes) == 1 and self.sectors:
            title = f"Outcome {label(self.outcomes[0])}"
            columns = {"probability" if self.depth is None else "leading": self._summed}
            columns |= {label(parts): values for parts, values in self.sectors.items()}
        else:
            title = "" if self.depth is None else "Sums of the leading sectors"
            columns = dict(zip(map(label, self.outcomes.tolist()), self._summed.T))
        names, error = list(columns)[: SHOWN_SECTORS + 1], _ERROR * self._summed.max(initial=0)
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


def scan_record(scan: Scan) -> stored.Record:
    outcomes = OutcomeTable(np.tile(scan.outcomes, (len(scan.values), 1)), scan.detectors)
    sectors = {parts: values.ravel() for parts, values in scan.sectors.items()}
    values, left_out = scan.values.repeat(len(scan.outcomes)), scan.left_out.repeat(len(scan.outcomes))
    return stored.Record("scan", outcomes, scan._summed.ravel(), sectors, values, scan.depth, left_out)
