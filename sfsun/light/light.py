"""What any light at the inputs can tell of itself. Code outside this folder asks that, and never which kind it is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sfsun.core.arguments import Array, Counts
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost, show_count
from sfsun.detection.detectors import Detectors
from sfsun.irreps.partitions import Depth, count_leading, leading_partitions
from sfsun.light.number_state import NumberState

if TYPE_CHECKING:
    from sfsun.light.emitters import Emitters
    from sfsun.light.gaussian import Gaussian

TAIL = 1e-12  # the probability that an expansion may leave out, relative to that by which its results are divided

_SECTORS_PER_SECOND = 1e4  # to name a sector and give it a place in a result
_SECTOR_BYTES = 1000

Cases = tuple[tuple[float, NumberState], ...]  # states of definite photon number, each with its probability


class Light(ABC):
    """Counting sees no coherence between photon numbers, so any light is a `mixture` of states with definite ones.

    Light with no largest photon number gives its `gaussian` in place of that, and is `cut` for each job.

    Attributes:
        occupations: The nominal number of photons in each input of the circuit, without second photons.
        peaks: The most photons that each input can hold. The states leave out the inputs that are always empty.
        mixture: The states. They may be too many to list, so estimates go by `cost_of_all`.
        omitted: A bound on the probability of the photon numbers that are beyond `photon_numbers`.
    """

    occupations: Counts
    peaks: Counts
    mixture: Cases
    omitted = 0.0

    def cut(self, matrix: Array, detectors: Detectors, tail: float, most: int | None, by_sector: bool) -> "Light":
        """The same light, with the `photon_numbers` that the detectors need: up to `most`, or all but a `tail`."""
        return self

    @property
    def gaussian(self) -> "Gaussian | None":
        """Its generating function, if it has no largest photon number."""
        return None

    def require_bounded(self, what: str) -> None:
        if self.gaussian is not None:
            raise SfsunError(
                f"{what} needs light with a largest number of photons, which pair sources, squeezers, lasers and "
                "thermal sources do not give. They have probabilities, sectors, moments, samples, scans, validate "
                "and fit."
            )

    @property
    def emitters(self) -> "Emitters | None":
        """Independent emitters that give this light, if there are such. Then shots can be drawn photon by photon."""
        return None

    def as_loss(self) -> "tuple[Array, Light] | None":
        """A transmission for each occupied input, and simpler light that gives the same counts behind those."""
        return None

    def key(self, *, with_states: bool = True) -> Hashable:
        """Equal only for lights that are the same in all their numbers."""
        return self

    @abstractmethod
    def classical(self) -> "Light":
        """Particles that enter where the photons would be found, and do not interfere."""

    @cached_property
    def inputs(self) -> Array:
        """Those that can hold a photon."""
        return np.array([mode for mode, peak in enumerate(self.peaks) if peak], np.int64)

    @cached_property
    def photon_numbers(self) -> Counts:
        """The totals that can occur, in rising order."""
        return tuple(sorted({state.photons for _, state in self.mixture}))

    def sector_count(self, depth: Depth) -> int:
        return sum(count_leading(photons, len(self.inputs), depth) for photons in self.photon_numbers)

    def sectors_cost(self, depth: Depth) -> Cost:
        count = self.sector_count(depth)
        return Cost.of(count, _SECTORS_PER_SECOND, _SECTOR_BYTES * count)

    def sectors(self, depth: Depth = None) -> list[Counts]:
        """Every partition of that depth or less, with no more rows than there are occupied inputs."""
        self.sectors_cost(depth).require(
            f"Listing {show_count(self.sector_count(depth))} sectors", "Use fewer photons."
        )
        numbers = reversed(self.photon_numbers)
        return [parts for photons in numbers for parts in leading_partitions(photons, len(self.inputs), depth)]

    @property
    def has_many_cases(self) -> bool:
        """So many that merely to list the `mixture` is work, which no estimate may do."""
        return False

    def cost_of_all(self, cost_of: Callable[[NumberState], Cost]) -> Cost:
        """The cost of doing a job for each state of the mixture."""
        return sum((cost_of(state) for _, state in self.mixture), Cost(0, 0))

    def depths_to_offer(self, refused: Depth) -> int:
        """The greatest depth that a refusal may try in place of this one; −1 for none."""
        return min(self.photon_numbers[-1] if refused is None else refused, self.photon_numbers[-1]) - 1
