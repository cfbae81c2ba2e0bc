"""Probabilities over a grid of two values."""

from typing import TYPE_CHECKING

import numpy as np

from sfsun.core.arguments import Array, Counts
from sfsun.core.errors import SfsunError
from sfsun.core.tables import Table, Tabular, frame, label
from sfsun.files.text import FilePath
from sfsun.irreps.partitions import BySector
from sfsun.results import stored
from sfsun.results.digits import certain
from sfsun.results.distribution import SHOWN, likeliest_places
from sfsun.results.scan import SCAN_ERROR, Scan, scan_notes, scan_of, scan_record, summed_scan
from sfsun.results.sectors import warn_of_depth

if TYPE_CHECKING:
    from pandas import DataFrame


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
        return self._on_grid(summed_scan(self._scan))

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

    def to_frame(self) -> "DataFrame":
        """A pandas row for each point and outcome, with the columns of `Decomposition.to_frame`, "x" and "y"."""
        return frame(stored.columns(landscape_record(self)))

    def save(self, path: FilePath) -> None:
        """Write a row for each point and outcome to a .csv or .json file."""
        stored.write(path, landscape_record(self))

    @classmethod
    def load(cls, path: FilePath) -> "Landscape":
        """Read what `save` or the command line wrote."""
        scan = scan_of(stored.read(path, "landscape"))
        x, y = (np.array(list(dict.fromkeys(column.tolist()))) for column in scan.values.T)
        if min(len(x), len(y)) < 2 or len(x) * len(y) != len(scan.values) or (grid(x, y) != scan.values).any():
            raise SfsunError(f"{path} must list every y at each x, in the order that sfsun wrote. Save it again.")
        return cls(x, y, scan)

    def _on_grid(self, values: Array) -> Array:
        return values.reshape(len(self._x), len(self._y), *values.shape[1:])

    def _table(self) -> Table:
        summed = summed_scan(self._scan)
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


def flat_scan(landscape: Landscape) -> Scan:
    """The way in for the package's other folders: the same numbers, point by point."""
    return landscape._scan


def landscape_record(landscape: Landscape) -> stored.Record:
    return scan_record(landscape._scan, "landscape", ("x", "y"))
