"""Probabilities along a list of values, and over a grid of two."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sfsun.core.arguments import Array, Counts
from sfsun.core.errors import SfsunError
from sfsun.core.tables import Table, Tabular, frame, label
from sfsun.detection.outcomes import OutcomeTable
from sfsun.files.text import FilePath
from sfsun.irreps.partitions import BySector
from sfsun.results import stored
from sfsun.results.decomposition import SHOWN_SECTORS, Truncation, warn_of_depth
from sfsun.results.distribution import SHOWN, certain, likeliest_places, omitted_note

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
    _omitted: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "sectors", BySector(self.sectors))

    @property
    def probabilities(self) -> Array:
        """Floats of shape (points, outcomes). With a `depth` they are only the leading part, and this warns."""
        if self.depth is not None:
            warn_of_depth("probabilities", self.depth)
        return self._summed

    @property
    def omitted(self) -> float:
        """The most that the lists of outcomes and of sectors leave out at any point, as for a `Decomposition`."""
        return self._omitted

    def to_frame(self) -> DataFrame:
        """A pandas row for each value and outcome, with the columns of `Decomposition.to_frame` and "value"."""
        return frame(stored.columns(scan_record(self)))

    def save(self, path: FilePath) -> None:
        """Write a row for each value and outcome to a file.

        Args:
            path: A .csv or .json file.
        """
        stored.write(path, scan_record(self))

    @classmethod
    def load(cls, path: FilePath) -> Scan:
        """Read what `save` or the command line wrote.

        Args:
            path: As for `save`.
        """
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


class Landscape(Tabular):
    """What `Experiment.landscape` returns: `probabilities[i, j, k]` is that of `outcomes[k]` at `x[i]` and `y[j]`.

    It prints each outcome's least and greatest probability, and `sfsun.plots.landscape` draws it.
    """

    def __init__(self, x: Array, y: Array, scan: Scan) -> None:
        self._x, self._y = x, y
        self._scan = scan  # along the points of `grid(x, y)`

    @property
    def x(self) -> Array:
        """The values of the first parameter."""
        return self._x

    @property
    def y(self) -> Array:
        """The values of the second parameter."""
        return self._y

    @property
    def outcomes(self) -> Array:
        """Integers of shape (outcomes, detectors)."""
        return self._scan.outcomes

    @property
    def detectors(self) -> tuple[Counts, ...]:
        """The output modes that each column of `outcomes` counts."""
        return self._scan.detectors

    @property
    def probabilities(self) -> Array:
        """Floats of shape (x, y, outcomes). With a `depth` they are only the leading part, and this warns."""
        if self.depth is not None:
            warn_of_depth("probabilities", self.depth)
        return self._on_grid(self._scan._summed)

    @property
    def sectors(self) -> dict[Counts, Array]:
        """{partition: its part of `probabilities`}; empty with `by_sector=False`."""
        return BySector((parts, self._on_grid(values)) for parts, values in self._scan.sectors.items())

    @property
    def depth(self) -> int | None:
        """The most boxes below the first row that a listed sector has; None if no sector is left out."""
        return self._scan.depth

    @property
    def left_out(self) -> Array:
        """The share of the input's weight in the sectors deeper than `depth`, of shape (x, y)."""
        return self._on_grid(self._scan.left_out)

    @property
    def omitted(self) -> float:
        """As for a `Scan`."""
        return self._scan.omitted

    def to_frame(self) -> DataFrame:
        """A pandas row for each point and outcome, with the columns of `Decomposition.to_frame`, "x" and "y"."""
        return frame(stored.columns(landscape_record(self)))

    def save(self, path: FilePath) -> None:
        """Write a row for each point and outcome to a file.

        Args:
            path: A .csv or .json file.
        """
        stored.write(path, landscape_record(self))

    @classmethod
    def load(cls, path: FilePath) -> Landscape:
        """Read what `save` or the command line wrote.

        Args:
            path: As for `save`.
        """
        scan = scan_of(stored.read(path, "landscape"))
        x, y = (np.array(list(dict.fromkeys(column.tolist()))) for column in scan.values.T)
        if min(len(x), len(y)) < 2 or len(x) * len(y) != len(scan.values) or (grid(x, y) != scan.values).any():
            raise SfsunError(f"{path} must list every y at each x, in the order that sfsun wrote. Save it again.")
        return cls(x, y, scan)

    def _on_grid(self, values: Array) -> Array:
        return values.reshape(len(self._x), len(self._y), *values.shape[1:])

    def _table(self) -> Table:
        summed = self._scan._summed
        error = SCAN_ERROR * np.nanmax(summed)

        def extreme(column: Array, sign: int) -> list[str]:
            """The first point that reaches it within the error, so that rounding does not choose among equals."""
            point = np.argmax(sign * column >= np.nanmax(sign * column) - error)
            return [certain(column[point], error), "{:.6g}, {:.6g}".format(*self._scan.values[point])]

        rows = [
            [label(self.outcomes[k]), *extreme(summed[:, k], -1), *extreme(summed[:, k], +1)]
            for k in likeliest_places(np.nanmax(summed, axis=0), SHOWN)
        ]
        what = "Probabilities" if self.depth is None else "Sums of the leading sectors"
        more = f"The {len(rows)} likeliest of {len(self.outcomes):,} outcomes." if len(self.outcomes) > SHOWN else ""
        return Table(
            f"{what} at {len(self._x):,} × {len(self._y):,} points",
            ["outcome", "least", "at x, y", "greatest", "at x, y"],
            rows,
            "\n".join(filter(None, [more, *scan_notes(self._scan)])),
        )


def grid(x: Array, y: Array) -> Array:
    """A row (x, y) for each point, with y running fastest."""
    return np.column_stack([x.repeat(len(y)), np.tile(y, len(x))])


def landscape_record(landscape: Landscape) -> stored.Record:
    return scan_record(landscape._scan, "landscape", ("x", "y"))
