"""What every method is asked for."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.irreps import patterns
from sfsun.irreps.partitions import dimension
from sfsun.irreps.patterns import Pattern
from sfsun.limits import Cost

Selection = tuple[Pattern, ...] | None  # None is the whole basis


@dataclass(frozen=True)
class Request:
    """Some rows and columns of D, on the standard chain, for so many matrices."""

    top: Counts
    rows: Selection = None
    columns: Selection = None
    count: int = 1

    @property
    def dim(self) -> int:
        return dimension(self.top, len(self.top))

    @property
    def shape(self) -> tuple[int, int]:
        return self.dim if self.rows is None else len(self.rows), self.dim if self.columns is None else len(
            self.columns
        )

    @property
    def result_bytes(self) -> int:
        return 16 * self.count * self.shape[0] * self.shape[1]

    def indices(self, selection: Selection) -> Array:
        return np.arange(self.dim) if selection is None else np.array(list(map(patterns.rank, selection)), np.int64)


class Method(Protocol):
    def cost(self, request: Request) -> Cost:
        """Raises `SizeError`, with the reason, where the method would lose accuracy."""

    def block(self, request: Request, matrices: Array) -> Array:
        """(count, n, n) -> (count, rows, columns), for any finite complex matrices."""
