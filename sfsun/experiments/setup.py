"""A matrix, the light that enters it and the detectors behind it: everything that decides the statistics."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sfsun import arguments
from sfsun.arguments import Array, Counts, show
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.detection.detectors import Detectors
from sfsun.detection.outcomes import OutcomeTable
from sfsun.errors import SfsunError
from sfsun.irreps.partitions import trimmed
from sfsun.light.input_light import InputLight
from sfsun.limits import Cost
from sfsun.results.distributions import Decomposition, Distribution, Sectors
from sfsun.routes import choice as routes

_NOISE = 1e-14  # a probability this far below its classical scale is a rounded zero
_SLOW_SHOT = 1e-3  # seconds
_QUICK_LISTING = 2.0  # seconds


@dataclass(frozen=True, eq=False)
class Setup:
    """Results are conditional on the heralds and the post-selection."""

    circuit: Array  # T[out, in], passive
    light: InputLight
    detectors: Detectors
    efficiency: Array | float = 1.0  # of the detection, for each row of the circuit

    @cached_property
    def matrix(self) -> Array:
        """The circuit followed by the detectors' loss."""
        return np.sqrt(self.efficiency).reshape(-1, 1) * self.circuit

    def counting_matrix(self, detectors: Detectors | None = None) -> CountingMatrix:
        return CountingMatrix(self.matrix[:, self.light.inputs], detectors or self.detectors, self.light.photon_numbers)

    def listing_cost(self) -> Cost:
        """Of `distribution` and of `joint_probabilities`."""
        return routes.cost(self.light, self.counting_matrix())

    def joint_probabilities(self) -> tuple[OutcomeTable, Array]:
        """The outcomes, and the chance of each before division by the chance that an event is kept."""
        counting = self.counting_matrix()
        values = routes.probabilities(self.light, counting)
        return counting.outcomes(), values

    def distribution(self) -> Distribution:
        counting = self.counting_matrix()
        values = routes.probabilities(self.light, counting)
        if self.detectors.conditioned:
            values /= self._possible(values.sum(), counting)
        return Distribution(counting.outcomes(), values)

    def decompose(self, method: str = "auto") -> Decomposition:
        counting, names = self.counting_matrix(), self.light.sectors()
        found = routes.sectors(self.light, counting, method)
        success = (
            self._possible(sum(values.sum() for values in found.values()), counting)
            if self.detectors.conditioned
            else 1.0
        )
        nothing = np.zeros(counting.size)
        parts = {name: np.divide(found[name], success, out=found[name]) if name in found else nothing for name in names}
        return Decomposition(counting.outcomes(), parts, success)

    def probability(self, outcome: Any) -> float:
        detectors = self.detectors.at(outcome)
        joint = routes.probabilities(self.light, self.counting_matrix(detectors)).sum() if detectors else 0.0
        return float(joint / self._normaliser)

    def sectors(self, outcome: Any, method: str = "auto") -> Sectors:
        return self._sectors(self.detectors.at(outcome), method, self._normaliser)

    def decompose_at(self, outcome: Counts) -> Decomposition:
        """A decomposition that lists one outcome."""
        parts = {name: np.array([value]) for name, value in self.sectors(outcome).items()}
        return Decomposition(
            OutcomeTable(np.array([outcome]), self.detectors.groups[: self.detectors.shown]), parts, self.success
        )

    def success_sectors(self) -> Sectors:
        return self._sectors(self.detectors.for_success(), "auto", 1.0)

    @cached_property
    def success(self) -> float:
        if not self.detectors.conditioned:
            return 1.0
        return float(routes.probabilities(self.light, self.counting_matrix(self.detectors.for_success())).sum())

    def require_possible(self) -> float:
        return self._normaliser

    def chunks(self, shots: int, seed: Any, sector: Any = None, client: Any = None) -> Iterator[Array]:
        """A job too large is refused by this call, before the first chunk is asked for."""
        from sfsun.sampling import chunks as sampling
        from sfsun.sampling import clifford

        seed, state = sampling.entropy(seed), self.light.product
        if sector is None and state is not None and state.photons:
            shot, setup = clifford.shot_cost(state, len(self.matrix)), clifford.setup_cost(state)
            if not self._listing_is_better(shot, setup):
                (shot + setup).require(f"One shot of {state.photons} photons", "Use fewer photons.")
                success = self.with_detectors(self.detectors.for_success())
                if self.detectors.conditioned and success.listing_cost().seconds < _QUICK_LISTING:
                    Cost(shot.seconds / self.require_possible(), 0).require("One kept shot", "Herald on less.")
                sampler = clifford.Sampler.of(state, self.matrix[:, self.light.inputs], self.detectors.groups)
                return sampling.from_sampler(sampler, self.detectors, shot.seconds, shots, seed, client)
        table = self.distribution() if sector is None else self._sector(sector)
        return sampling.from_table(table._outcomes.counts, table.probabilities, shots, seed)

    def classical_scale(self, counting: CountingMatrix) -> float:
        return counting.classical_scale(np.array(self.light.peaks)[self.light.inputs])

    def with_circuit(self, circuit: Array) -> "Setup":
        return replace(self, circuit=circuit)

    def with_light(self, light: InputLight) -> "Setup":
        return replace(self, light=light)

    def with_detectors(self, detectors: Detectors) -> "Setup":
        return replace(self, detectors=detectors)

    def _listing_is_better(self, shot: Cost, setup: Cost) -> bool:
        """Decided without the number of shots, so that a short run is the start of a long one."""
        if (shot + setup).seconds < _SLOW_SHOT and not self.detectors.conditioned:
            return False
        budget = 100 * shot.seconds + setup.seconds + (_QUICK_LISTING if self.detectors.conditioned else 0)
        listing = routes.cost(self.light, self.counting_matrix())
        return listing.fits and listing.seconds < budget

    def _sector(self, sector: Any) -> Distribution:
        parts = trimmed(arguments.partition("sector", sector))
        if sum(parts) not in self.light.photon_numbers:
            raise SfsunError(f"sector must be a partition of {self.light.photon_numbers[-1]}, got {show(sector)}.")
        decomposition = self.decompose()
        if decomposition.weights.get(parts, 0) <= _NOISE:
            filled = [name for name, weight in decomposition.weights.items() if weight > _NOISE]
            raise SfsunError(f"sector={parts} holds none of this state. Choose among {show(filled)}.")
        return decomposition[parts]

    def _sectors(self, detectors: Detectors | None, method: str, scale: float) -> Sectors:
        names: list[Counts] = self.light.sectors()
        found = routes.sectors(self.light, self.counting_matrix(detectors), method) if detectors else {}
        return Sectors(names, {parts: values.sum() / scale for parts, values in found.items()})

    @cached_property
    def _normaliser(self) -> float:
        return (
            self._possible(self.success, self.counting_matrix(self.detectors.for_success()))
            if self.detectors.conditioned
            else 1.0
        )

    def _possible(self, success: float, counting: CountingMatrix) -> float:
        if success <= _NOISE and not success > _NOISE * self.classical_scale(counting) > 0:
            raise SfsunError(
                f"The heralded or post-selected event never happens (its probability is {success:.2g}, which is "
                "zero up to rounding), so nothing can be conditioned on it. Select other counts."
            )
        return float(success)
