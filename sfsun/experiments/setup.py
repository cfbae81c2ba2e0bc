"""A matrix, the light that enters it and the detectors behind it: everything that decides the statistics."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sfsun import arguments
from sfsun.arguments import Array, Counts, show
from sfsun.detection.counting_matrix import Readout
from sfsun.detection.detectors import Detectors
from sfsun.detection.outcomes import Outcomes
from sfsun.errors import SfsunError
from sfsun.irreps.partitions import trimmed
from sfsun.light.input_light import Light
from sfsun.limits import Cost
from sfsun.results.distributions import Decomposition, Distribution, Sectors
from sfsun.routes import choice as routes

_NOISE = 1e-14  # a probability this far below its classical scale is a rounded zero
_SLOW_SHOT = 1e-3  # seconds
_QUICK_LISTING = 2.0  # seconds


@dataclass(frozen=True, eq=False)
class Model:
    """`matrix` is passive, efficiencies included. Results are conditional on the heralds and the post-selection."""

    matrix: Array
    light: Light
    detectors: Detectors

    def readout(self, detectors: Detectors | None = None) -> Readout:
        return Readout(self.matrix[:, self.light.inputs], detectors or self.detectors, self.light.photon_numbers)

    def distribution(self) -> Distribution:
        readout = self.readout()
        values = routes.probabilities(self.light, readout)
        if self.detectors.conditioned:
            values /= self._possible(values.sum(), readout)
        return Distribution(readout.outcomes(), values)

    def decompose(self, method: str = "auto") -> Decomposition:
        readout, names = self.readout(), self.light.sectors()
        found = routes.sectors(self.light, readout, method)
        success = (
            self._possible(sum(values.sum() for values in found.values()), readout)
            if self.detectors.conditioned
            else 1.0
        )
        nothing = np.zeros(readout.size)
        parts = {name: np.divide(found[name], success, out=found[name]) if name in found else nothing for name in names}
        return Decomposition(readout.outcomes(), parts, success)

    def probability(self, outcome: Any) -> float:
        detectors = self.detectors.at(outcome)
        joint = routes.probabilities(self.light, self.readout(detectors)).sum() if detectors else 0.0
        return float(joint / self._normaliser)

    def sectors(self, outcome: Any, method: str = "auto") -> Sectors:
        return self._sectors(self.detectors.at(outcome), method, self._normaliser)

    def decompose_at(self, outcome: Counts) -> Decomposition:
        """A decomposition that lists one outcome."""
        parts = {name: np.array([value]) for name, value in self.sectors(outcome).items()}
        return Decomposition(
            Outcomes(np.array([outcome]), self.detectors.groups[: self.detectors.shown]), parts, self.success
        )

    def success_sectors(self) -> Sectors:
        return self._sectors(self.detectors.for_success(), "auto", 1.0)

    @cached_property
    def success(self) -> float:
        if not self.detectors.conditioned:
            return 1.0
        return float(routes.probabilities(self.light, self.readout(self.detectors.for_success())).sum())

    def require_possible(self) -> float:
        return self._normaliser

    def chunks(self, shots: int, seed: Any, sector: Any = None, client: Any = None) -> Iterator[Array]:
        """A job too large is refused by this call, before the first chunk is asked for."""
        from sfsun.sampling import chunks as sampling
        from sfsun.sampling import clifford

        seed, source = sampling.entropy(seed), self.light.product
        if sector is None and source is not None and source.photons:
            shot, setup = clifford.shot_cost(source, len(self.matrix)), clifford.setup_cost(source)
            if not self._listing_is_better(shot, setup):
                (shot + setup).require(f"One shot of {source.photons} photons", "Use fewer photons.")
                if (
                    self.detectors.conditioned
                    and routes.cost(self.light, self.readout(self.detectors.for_success())).seconds < _QUICK_LISTING
                ):
                    Cost(shot.seconds / self.require_possible(), 0).require("One kept shot", "Herald on less.")
                sampler = clifford.Sampler.of(source, self.matrix[:, self.light.inputs], self.detectors.groups)
                return sampling.from_sampler(sampler, self.detectors, shot.seconds, shots, seed, client)
        table = self.distribution() if sector is None else self._sector(sector)
        return sampling.from_table(table._outcomes.counts, table.probabilities, shots, seed)

    def classical_scale(self, readout: Readout) -> float:
        return readout.classical_scale(np.array(self.light.peaks)[self.light.inputs])

    def with_detectors(self, detectors: Detectors) -> "Model":
        return replace(self, detectors=detectors)

    def _listing_is_better(self, shot: Cost, setup: Cost) -> bool:
        """Decided without the number of shots, so that a short run is the start of a long one."""
        if (shot + setup).seconds < _SLOW_SHOT and not self.detectors.conditioned:
            return False
        budget = 100 * shot.seconds + setup.seconds + (_QUICK_LISTING if self.detectors.conditioned else 0)
        listing = routes.cost(self.light, self.readout())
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
        found = routes.sectors(self.light, self.readout(detectors), method) if detectors else {}
        return Sectors(names, {parts: values.sum() / scale for parts, values in found.items()})

    @cached_property
    def _normaliser(self) -> float:
        return (
            self._possible(self.success, self.readout(self.detectors.for_success()))
            if self.detectors.conditioned
            else 1.0
        )

    def _possible(self, success: float, readout: Readout) -> float:
        if success <= _NOISE and not success > _NOISE * self.classical_scale(readout) > 0:
            raise SfsunError(
                f"The heralded or post-selected event never happens (its probability is {success:.2g}, which is "
                "zero up to rounding), so nothing can be conditioned on it. Select other counts."
            )
        return float(success)
