"""What every route offers. A route is a module with these functions."""

from typing import Protocol, TypeVar

from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.light.depth import Depth
from sfsun.light.number_state import NumberState

_State = TypeVar("_State", contravariant=True)  # a `NumberState`, or `Emitters` as a whole


class Route(Protocol[_State]):
    """It is only asked about one photon or more, and about outcomes that so many photons can give."""

    def applies(self, state: _State, counting: CountingMatrix) -> bool:
        """The other functions are called only where this holds."""

    def cost(self, state: _State, counting: CountingMatrix) -> Cost:
        """Of `probabilities`, found without allocating."""

    def probabilities(self, state: _State, counting: CountingMatrix) -> Array:
        """A new array, with one for each of `counting.outcomes()`, not divided by the chance that an event is kept."""


class SectorRoute(Route[NumberState], Protocol):
    def sector_cost(self, state: NumberState, counting: CountingMatrix, depth: Depth = None) -> Cost:
        """Of `sectors`."""

    def sectors(self, state: NumberState, counting: CountingMatrix, depth: Depth = None) -> dict[Counts, Array]:
        """`probabilities` by partition, down to `depth`. Any other sector that is left out holds nothing."""
