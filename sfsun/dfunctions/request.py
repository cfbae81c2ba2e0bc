"""What every method is asked for."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sfsun.circuits.physical import unitarity_error
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.irreps import patterns
from sfsun.irreps.partitions import dimension, lift_of, lifted
from sfsun.irreps.patterns import Pattern

Selection = tuple[Pattern, ...] | None  # None is the whole basis

_UNITARY = 1e-14  # of U†U − 1; nearer than this, the singular values would carry as much rounding as they remove


def are_unitary(matrices: Array) -> bool:
    """Whether a method may take all of them as unitary, and do without their singular values."""
    with np.errstate(all="ignore"):
        return bool((unitarity_error(matrices) < _UNITARY).all())


@dataclass(frozen=True)
class Request:
    """Some rows and columns of D, on the standard chain, for so many matrices.

    Methods see only polynomial irreps. For one with negative parts, `lift` has been added to `top` and the patterns.
    """

    top: Counts
    rows: Selection = None
    columns: Selection = None
    count: int = 1
    lift: int = 0

    @classmethod
    def of(cls, partition: Counts, rows: Selection = None, columns: Selection = None, count: int = 1) -> "Request":
        """For any partition."""
        if not (lift := lift_of(partition)):
            return cls(partition, rows, columns, count)
        bras, kets = (side and tuple(map(patterns.lifted_pattern, side)) for side in (rows, columns))
        return cls(lifted(partition), bras, kets, count, lift)

    @property
    def partition(self) -> Counts:
        """As the user gave it."""
        return lifted(self.top, -self.lift)

    @property
    def dim(self) -> int:
        return dimension(self.top, len(self.top))

    @property
    def shape(self) -> tuple[int, int]:
        return self.length(self.rows), self.length(self.columns)

    @property
    def result_bytes(self) -> int:
        rows, columns = self.shape
        return 16 * self.count * rows * columns

    def length(self, selection: Selection) -> int:
        return self.dim if selection is None else len(selection)

    def indices(self, selection: Selection) -> Array:
        """The selected states' positions in the basis."""
        if selection is None:
            return np.arange(self.dim)
        return np.array([patterns.rank(pattern) for pattern in selection], np.int64)


class Method(Protocol):
    """A way to compute D. A module with these two functions is one."""

    def cost(self, request: Request) -> Cost:
        """Raises `SizeError`, with the reason, where the method would lose accuracy."""

    def block(self, request: Request, matrices: Array) -> Array:
        """(count, n, n) -> (count, rows, columns), for any finite complex matrices, as `accuracy.log_noise` allows."""
