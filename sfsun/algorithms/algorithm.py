"""What an algorithm for probabilities needs, and what it offers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, NoReturn, TypeVar

import numpy as np

from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.irreps.partitions import Depth

ROUNDING = 1e-14  # of most algorithms in floats, relative to the size that a result has without interference

_State = TypeVar("_State")  # a kind of `NumberState`, or `Emitters` or a `Gaussian` as a whole


def _has_no_sectors(*job: object) -> NoReturn:
    raise TypeError("This algorithm does not tell the sectors apart.")


@dataclass(frozen=True, eq=False)
class Algorithm(Generic[_State]):
    """It is only asked about one photon or more, and about outcomes that so many photons can give.

    Attributes:
        needs: The kind of state that it works on.
        cost: Of `probabilities`, found without allocating.
        probabilities: A new array with one for each outcome, not divided by the probability that an event is kept.
        condition: What else must hold for it to apply.
        sector_cost: Of `sectors`.
        sectors: The probabilities by partition, down to a depth. Any other sector that is left out holds nothing.
        rounding: For so many photons, relative to the size that the result has without interference.
        rounds_by_irrep: Whether its rounding is relative to a whole irrep instead, as that of D is.
        reads_values: Whether `condition` or a cost depends on more than the `structure` of the state and the outcomes.
        has_slow_estimate: Whether finding its cost is itself work, which only a long job is worth.
        takes_outcomes_singly: Whether it goes through the Fock states one by one, and so never wins on a quick list.
    """

    name: str
    needs: type
    cost: Callable[[_State, CountingMatrix], Cost]
    probabilities: Callable[[_State, CountingMatrix], Array]
    condition: Callable[[_State, CountingMatrix], bool] = lambda state, counting: True
    sector_cost: Callable[[_State, CountingMatrix, Depth], Cost] = _has_no_sectors
    sectors: Callable[[_State, CountingMatrix, Depth], dict[Counts, Array]] = _has_no_sectors
    rounding: Callable[[int], float] = lambda photons: ROUNDING
    rounds_by_irrep: bool = False
    reads_values: bool = False
    has_slow_estimate: bool = False
    takes_outcomes_singly: bool = False

    @classmethod
    def by_sectors(
        cls,
        name: str,
        needs: type,
        sector_cost: Callable[[_State, CountingMatrix, Depth], Cost],
        sectors: Callable[[_State, CountingMatrix, Depth], dict[Counts, Array]],
        **traits: Any,
    ) -> "Algorithm[_State]":
        """One that finds a probability as the sum of all its sectors."""

        def cost(state: _State, counting: CountingMatrix) -> Cost:
            return sector_cost(state, counting, None)

        def probabilities(state: _State, counting: CountingMatrix) -> Array:
            return np.sum(list(sectors(state, counting, None).values()), axis=0)

        return cls(name, needs, cost, probabilities, sector_cost=sector_cost, sectors=sectors, **traits)

    def applies(self, state: _State, counting: CountingMatrix) -> bool:
        """Its functions are called only where this holds."""
        return isinstance(state, self.needs) and self.condition(state, counting)
