"""A matrix, the light that enters it and the detectors behind it: everything that decides the statistics."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.detection.detectors import Detectors
from sfsun.detection.outcomes import OutcomeTable
from sfsun.errors import SfsunError
from sfsun.experiments.sector_weights import sector_weights
from sfsun.light.balls import SMALLEST
from sfsun.light.input_light import InputLight
from sfsun.limits import Cost
from sfsun.results.decomposition import Decomposition, entry_error
from sfsun.results.distribution import Distribution
from sfsun.results.sectors import Sectors, error_of
from sfsun.routes.accuracy import Computed, computed, log_ceiling, log_classical_scale
from sfsun.routes.choice import Plan
from sfsun.sampling.chunks import Seed
from sfsun.sampling.cluster import Client


@dataclass(frozen=True, eq=False)
class Setup:
    """Results are conditional on the heralds and the post-selection, unless they are called joint."""

    circuit: Array  # T[out, in], passive
    light: InputLight
    detectors: Detectors
    efficiency: Array | float = 1.0  # of the detection, for each row of the circuit

    @cached_property
    def matrix(self) -> Array:
        """The circuit followed by the detectors' loss."""
        return np.sqrt(self.efficiency).reshape(-1, 1) * self.circuit

    def with_circuit(self, circuit: Array) -> "Setup":
        return replace(self, circuit=circuit)

    def with_light(self, light: InputLight) -> "Setup":
        return replace(self, light=light)

    def with_detectors(self, detectors: Detectors) -> "Setup":
        return replace(self, detectors=detectors)

    def counting_matrix(self, detectors: Detectors | None = None) -> CountingMatrix:
        return CountingMatrix(self.matrix[:, self.light.inputs], detectors or self.detectors, self.light.photon_numbers)

    def listing_cost(self) -> Cost:
        """Of `distribution` and of `joint_probabilities`."""
        return Plan.of(self.light, self.counting_matrix()).cost

    def classical_scale(self, counting: CountingMatrix) -> float:
        """About the size that those outcomes' probabilities have where interference does not suppress them."""
        return math.exp(log_classical_scale(self.light, counting))

    def joint_probabilities(self) -> tuple[OutcomeTable, Array]:
        """The outcomes, and the chance of each before division by the chance that an event is kept."""
        counting = self.counting_matrix()
        values = computed(self.light, counting, divisor=1.0).values
        return counting.outcomes(), values

    def distribution(self) -> Distribution:
        counting = self.counting_matrix()
        joint = computed(self.light, counting)
        success = self._as_divisor(joint)
        values = np.divide(joint.values, success, out=joint.values)
        return Distribution(counting.outcomes(), values, entry_error(values, joint.error / success))

    def decompose(self, method: str = "auto") -> Decomposition:
        counting, names = self.counting_matrix(), self.light.sectors()
        joint = computed(self.light, counting, method)
        success = self._as_divisor(joint)
        for values in joint.parts.values():
            values /= success
        empty = np.zeros(counting.size)
        parts = {name: joint.parts.get(name, empty) for name in names}
        return Decomposition(counting.outcomes(), parts, success, joint.error / success)

    def probability(self, outcome: Sequence[int]) -> float:
        detectors, success = self.detectors.at(outcome), self.require_possible()
        if detectors is None:
            return 0.0
        return computed(self.light, self.counting_matrix(detectors), divisor=success).total / success

    def sectors(self, outcome: Sequence[int], method: str = "auto") -> Sectors:
        detectors, success = self.detectors.at(outcome), self.require_possible()
        if detectors is None:
            return Sectors(self.light.sectors())
        return self._summed_sectors(detectors, method, success)

    def decompose_at(self, outcome: Counts) -> Decomposition:
        """A decomposition that lists one outcome."""
        sectors = self.sectors(outcome)
        table = OutcomeTable(np.array([outcome]), self.detectors.groups[: self.detectors.shown])
        parts = {name: np.array([value]) for name, value in sectors.items()}
        return Decomposition(table, parts, self.success, error_of(sectors))

    @property
    def success(self) -> float:
        """The chance that an event is kept."""
        return self._success.total if self.detectors.conditioned else 1.0

    def success_sectors(self) -> Sectors:
        if not self.detectors.conditioned:
            return sector_weights(self.light)
        return self._summed_sectors(self.detectors.for_success(), "auto", 1.0)

    def require_possible(self) -> float:
        """`success`, with the digits that it takes to divide by it."""
        return self._divisor

    def chunks(
        self, shots: int, seed: Seed, sector: Sequence[int] | None = None, client: Client | None = None
    ) -> Iterator[Array]:
        """Samples, some rows at a time. A job too large is refused by this call, before the first is asked for."""
        from sfsun.experiments.shots import chunks

        return chunks(self, shots, seed, sector, client)

    def _summed_sectors(self, detectors: Detectors, method: str, divisor: float) -> Sectors:
        names = self.light.sectors()
        joint = computed(self.light, self.counting_matrix(detectors), method, divisor)
        sums = {parts: values.sum() / divisor for parts, values in joint.parts.items()}
        return Sectors(names, sums, joint.error / divisor)

    @cached_property
    def _success(self) -> Computed:
        return computed(self.light, self.counting_matrix(self.detectors.for_success()), divisor=1.0)

    @cached_property
    def _divisor(self) -> float:
        if not self.detectors.conditioned:
            return 1.0
        if self._success.can_divide:
            return self._as_divisor(self._success)
        return self._as_divisor(computed(self.light, self.counting_matrix(self.detectors.for_success())))

    def _as_divisor(self, kept: Computed) -> float:
        """The chance of the kept events, if anything can be conditioned on it."""
        if not self.detectors.conditioned:
            return 1.0
        if kept.total > SMALLEST:
            return kept.total
        if kept.total > 0 or -math.inf < log_ceiling(self.counting_matrix()) < math.log(SMALLEST):
            raise SfsunError(
                f"The heralded or post-selected event has a probability below {SMALLEST:g}, which floats cannot hold. "
                "Loss that is the same on all paths does not change events that lose no photon, so leave it out."
            )
        raise SfsunError(
            "The heralded or post-selected event never happens (its probability is zero up to rounding), so nothing "
            "can be conditioned on it. Select other counts."
        )
