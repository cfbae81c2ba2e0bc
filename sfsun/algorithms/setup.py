"""A matrix, the light that enters it and the detectors behind it: everything that decides the statistics."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sfsun.algorithms.accuracy import Computed, computed, log_ceiling, log_classical_scale
from sfsun.algorithms.algorithm import ROUNDING
from sfsun.algorithms.plan import Job
from sfsun.algorithms.sector_weights import sector_weights, truncation
from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts
from sfsun.core.errors import SfsunError, SizeError
from sfsun.core.limits import MAX_PHOTONS, Cost
from sfsun.core.precision import SMALLEST
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.detection.detectors import Detectors
from sfsun.detection.outcomes import OutcomeTable
from sfsun.detection.response import most_dark_counts
from sfsun.irreps.partitions import Depth
from sfsun.light.gaussian import MOST_COUNTED
from sfsun.light.light import TAIL, Light
from sfsun.results.decomposition import Decomposition, Sectors, entry_error
from sfsun.results.distribution import Distribution

_NEVER = 1e-40  # a rule that keeps nothing until dark counts are this unlikely is taken to keep nothing


class NeverKept(SfsunError):
    """No event passes the heralds and the post-selection, so conditional probabilities do not exist."""


@dataclass(frozen=True, eq=False)
class Setup:
    """Results are conditional on the heralds and the post-selection, unless they are called joint."""

    circuit: Array  # T[out, in], passive
    light: Light
    detectors: Detectors
    efficiency: Array | float = 1.0  # of the detection, for each row of the circuit
    has_scale: bool = True  # False if the efficiencies are only ratios to the best
    max_photons: int | None = None  # where a list ends, if the light has no largest number

    @cached_property
    def matrix(self) -> Array:
        """The circuit followed by the detectors' loss."""
        if isinstance(self.efficiency, float) and self.efficiency == 1:
            return self.circuit
        return np.sqrt(self.efficiency).reshape(-1, 1) * self.circuit

    def with_circuit(self, circuit: Array) -> "Setup":
        return replace(self, circuit=circuit)

    def with_light(self, light: Light) -> "Setup":
        return replace(self, light=light)

    def with_detectors(self, detectors: Detectors) -> "Setup":
        return replace(self, detectors=detectors)

    def up_to(self, max_photons: int | None) -> "Setup":
        if max_photons is None:
            return self
        if self.light.gaussian is None:
            raise SfsunError(
                "max_photons ends the lists of pair sources, squeezers, lasers and thermal light. These photons have "
                "a largest number, so leave it out."
            )
        return replace(self, max_photons=arguments.integer("max_photons", max_photons, 0, MAX_PHOTONS))

    def counting_matrix(self, detectors: Detectors | None = None) -> CountingMatrix:
        matrix = self.matrix.take(self.light.inputs, axis=1)
        return CountingMatrix(matrix, detectors or self.detectors, self.light.photon_numbers)

    def job(
        self, detectors: Detectors | None = None, method: str | None = None, depth: Depth = None, tail: float = TAIL
    ) -> Job:
        """For totals, emitters that only ever fail are taken as loss, for which there are more algorithms."""
        setup = self.with_failures_as_loss() if method is None else self
        light = setup.light.cut(setup.matrix, detectors or self.detectors, tail, self.max_photons, method is not None)
        setup = setup if light is setup.light else setup.with_light(light)
        return Job(light, setup.counting_matrix(detectors), method, depth)

    @property
    def most_counts(self) -> int:
        """No event that anyone will ever record shows more in total."""
        if self.light.omitted:  # a fit may find much brighter light than it starts with
            return MOST_COUNTED
        dark, _ = most_dark_counts(sum(self.detectors.dark), self.detectors.dark_tail)
        return self.light.photon_numbers[-1] + dark

    @property
    def needs_every_photon(self) -> bool:
        """Then a loss at an input, or common to all outputs, multiplies every kept outcome by one factor."""
        detectors = self.detectors
        least = sum(count or 0 for count in detectors.heralds) + detectors.free_range[0]
        return least >= self.light.photon_numbers[-1] and not any(detectors.dark) and not self.light.omitted

    def require_scale(self, *, is_conditional: bool = True) -> "Setup":
        """Refuses what the ratios of the efficiencies do not settle."""
        if self.has_scale or (is_conditional and self.needs_every_photon):
            return self
        numbers = self.light.photon_numbers
        can_select = is_conditional and not any(self.detectors.dark) and numbers[-1] == sum(self.light.occupations)
        raise SfsunError(
            "A calibration gives only the ratios of the efficiencies, and this result depends on their scale. Give the "
            "best detector's with efficiency= (--efficiency)"
            + (f", or keep only events that lose no photon with postselect={numbers[-1]}." if can_select else ".")
        )

    def listing_cost(self) -> Cost:
        """The cost of `distribution` and of `joint_probabilities`."""
        return self.job().plan().cost

    def classical_scale(self, counting: CountingMatrix) -> float:
        """About the size that those outcomes' probabilities have where interference does not suppress them."""
        return math.exp(log_classical_scale(self.light, counting))

    def joint_probabilities(self) -> tuple[OutcomeTable, Array]:
        """The outcomes, and the probability of each before division by the probability that an event is kept."""
        joint = self._computed(self.detectors, divisor=1.0)
        return joint.response.outcomes(), joint.values

    def conditional(self) -> tuple[Computed, float]:
        """The probabilities given that an event is kept, and the probability of that. The `error` is not divided."""
        if self.max_photons is not None and self.detectors.has_noise:
            raise SfsunError(
                "With dark_counts or pixels, more photons than max_photons also add to the outcomes that it lists. "
                "Leave it out, and shorten the list with postselect= or detectors=."
            )
        # A list that was asked to end does not add up to the probability that an event is kept.
        success = None if self.max_photons is None else self.require_possible()
        joint = self._computed(self.detectors, divisor=success)
        if (success := success or self._as_divisor(joint)) != 1:
            np.divide(joint.values, success, out=joint.values)
        return joint, success

    def distribution(self) -> Distribution:
        joint, success = self.conditional()
        error = entry_error(joint.values, joint.error / success, joint.total / success)
        return Distribution(
            joint.response.outcomes(), joint.values, error, self.omitted(joint, success), success=self._shown(success)
        )

    def decompose(self, method: str = "auto", depth: Depth = None) -> Decomposition:
        if self.light.gaussian is not None:
            return self._decomposed_so_far(self.detectors, method, self.require_possible(), depth)
        # The leading sectors do not add up to the probability that an event is kept.
        success = None if depth is None else self.require_possible()
        joint = self._computed(self.detectors, method, success, depth)
        success, outcomes = success or self._as_divisor(joint), joint.response.outcomes()
        for values in joint.parts.values():
            values /= success
        empty = np.zeros(len(outcomes.counts))
        parts = {name: joint.parts.get(name, empty) for name in joint.light.sectors(depth)}
        omitted = self.omitted(joint, success)
        return Decomposition(
            outcomes, parts, self._shown(success), joint.error / success, omitted, truncation(self.light, depth)
        )

    def probability(self, outcome: Sequence[int]) -> float:
        detectors, success = self.detectors.at(outcome), self.require_possible()
        if detectors is None:
            return 0.0
        return self._computed(detectors, divisor=success).total / success

    def sectors(self, outcome: Sequence[int], method: str = "auto", depth: Depth = None) -> Sectors:
        detectors, success = self.detectors.at(outcome), self.require_possible()
        if detectors is None:
            if self.light.gaussian is not None:
                return Sectors()
            return Sectors(self.light.sectors(depth), truncation=truncation(self.light, depth))
        return self._summed_sectors(detectors, method, success, depth)

    def distribution_at(self, outcome: Counts) -> Distribution:
        """A distribution that lists one outcome."""
        detectors, success = self.detectors.at(outcome), self.require_possible()
        if detectors is None:
            return Distribution(self._only(outcome), np.zeros(1), error=0.0, success=self._shown(success))
        joint = self._computed(detectors, divisor=success)
        value = np.array([joint.total / success])
        return Distribution(self._only(outcome), value, joint.error / success, success=self._shown(success))

    def decompose_at(self, outcome: Counts, depth: Depth = None) -> Decomposition:
        """A decomposition that lists one outcome."""
        sectors = self.sectors(outcome, depth=depth)
        table = self._only(outcome)
        parts = {name: np.array([value]) for name, value in sectors.items()}
        success, total = self._shown(self.success), np.array([sum(sectors.values()) + sectors.omitted])
        return Decomposition(table, parts, success, sectors._error, sectors.omitted, sectors._truncation, total)

    @property
    def success(self) -> float:
        """The probability that an event is kept."""
        return self._success.total if self.detectors.conditioned else 1.0

    def success_sectors(self, depth: Depth = None) -> Sectors:
        if not self.detectors.conditioned and self.light.gaussian is None:
            return sector_weights(self.light, depth)
        return self._summed_sectors(self.detectors.for_success(), "auto", 1.0, depth)

    def require_possible(self) -> float:
        """`success`, with the digits that it takes to divide by it."""
        return self._divisor

    def with_failures_as_loss(self) -> "Setup":
        """With the same counts, though not the same sectors."""
        if (as_loss := self.light.as_loss()) is None:
            return self
        transmissions, light = as_loss
        circuit = self.circuit.astype(np.complex128)
        circuit[:, light.inputs] *= np.sqrt(transmissions)
        return replace(self, circuit=circuit, light=light)

    def _shown(self, success: float) -> float:
        return success if self.has_scale else math.nan

    def _only(self, outcome: Counts) -> OutcomeTable:
        return OutcomeTable(np.array([outcome]), self.detectors.groups[: self.detectors.shown])

    def _computed(
        self, detectors: Detectors, method: str | None = None, divisor: float | None = None, depth: Depth = None
    ) -> Computed:
        """Dark counts, and light with no largest photon number, are listed until what is left out does not matter."""
        job, tail = self.job(detectors, method, depth), TAIL
        if depth is not None:  # whichever of the two jobs is too large, it is refused before the other begins
            job.require_fit()
            truncation(self.light, depth)
        while True:
            joint = computed(job, divisor)
            # A rule may keep just the rare events with many dark counts, and a herald those with many photons.
            dark_tail, omitted = self.detectors.dark_tail * joint.total, joint.light.omitted
            if callable(detectors.postselect) and joint.response.omitted > max(dark_tail, _NEVER):
                detectors = replace(detectors, dark_tail=dark_tail or self.detectors.dark_tail * detectors.dark_tail)
            elif omitted > max(2 * TAIL * joint.total, _NEVER) and self.max_photons is None:
                tail = max(TAIL * (joint.total or omitted), _NEVER / 2)
            else:
                return joint
            job = self.job(detectors, method, depth, tail)

    def _decomposed_so_far(self, detectors: Detectors, method: str, divisor: float, depth: Depth) -> Decomposition:
        """Light with no largest photon number has sectors without end.

        The totals hold those that are not listed too.
        """
        if depth is not None or method != "auto":
            raise SfsunError(
                f"{'method' if depth is None else 'depth'} is for a fixed number of photons. The sectors of pair "
                "sources, squeezers and lasers have one method, and max_photons= (--max-photons) says how far it goes."
            )
        unlimited = self._unlimited
        kept = unlimited._computed(detectors, divisor=divisor).total if None not in detectors.heralds else self.success
        job = self.job(detectors, method, tail=max(TAIL * kept, _NEVER))
        joint = computed(job, divisor)
        outcomes = joint.response.outcomes()
        if None not in detectors.heralds:
            total = np.full(len(outcomes.counts), kept)
        elif detectors.has_noise:  # then more photons than the sectors have add to their outcomes
            whole = unlimited._computed(detectors, divisor=divisor)
            total = np.append(whole.values, 0)[whole.response.outcomes().find(outcomes.counts)]
        else:
            total = computed(job._replace(method=None), divisor).values
        empty = np.zeros(len(total))
        parts = {name: joint.parts.get(name, empty) / divisor for name in joint.light.sectors()}
        error = (joint.error + ROUNDING * kept) / divisor
        omitted = (kept - joint.total) / divisor
        omitted = omitted if omitted > error else 0.0
        return Decomposition(outcomes, parts, self._shown(divisor), error, omitted, total=total / divisor)

    def omitted(self, joint: Computed, success: float) -> float:
        """Heralds and dark counts on other detectors are independent, so only a rule can raise the share."""
        of_dark_counts = joint.response.omitted / (success if callable(self.detectors.postselect) else 1)
        if self.max_photons is not None and joint.light.omitted:  # the bound is loose, and the rest of 1 is not
            return min(joint.light.omitted / success, max(1 - joint.total / success, 0) + joint.error / success)
        return of_dark_counts + joint.light.omitted / success

    def _summed_sectors(self, detectors: Detectors, method: str, divisor: float, depth: Depth) -> Sectors:
        if self.light.gaussian is not None:
            return self._decomposed_so_far(detectors, method, divisor, depth).weights
        joint = self._computed(detectors, method, divisor, depth)
        sums = {parts: values.sum() / divisor for parts, values in joint.parts.items()}
        return Sectors(joint.light.sectors(depth), sums, joint.error / divisor, truncation(self.light, depth))

    @cached_property
    def _unlimited(self) -> "Setup":
        """The probability that an event is kept does not depend on where a list ends."""
        return replace(self, max_photons=None)

    @cached_property
    def _success(self) -> Computed:
        if self.max_photons is not None:
            return self._unlimited._success
        detectors = self.detectors.for_success()
        try:
            return self._computed(detectors, divisor=1.0)
        except SizeError as error:
            refusal = error
        self.with_detectors(detectors).listing_cost().require(
            f"The success probability of {self.light.photon_numbers[-1]} photons, by which all results are divided,",
            "Without herald and postselect, an outcome's probability is not divided by anything; or use fewer photons.",
        )
        raise refusal

    @cached_property
    def _divisor(self) -> float:
        if not self.detectors.conditioned:
            return 1.0
        if self.max_photons is not None:
            return self._unlimited._divisor
        if self._success.can_divide:
            return self._as_divisor(self._success)
        return self._as_divisor(self._computed(self.detectors.for_success()))

    def _as_divisor(self, kept: Computed) -> float:
        """The probability of the kept events, if anything can be conditioned on it."""
        if not self.detectors.conditioned:
            return 1.0
        if kept.total > SMALLEST:
            return kept.total
        if kept.total > 0 or -math.inf < log_ceiling(self.job().counting) < math.log(SMALLEST):
            raise SfsunError(
                f"The heralded or post-selected event has a probability below {SMALLEST:g}, which floats cannot hold. "
                "Loss that is the same on all paths does not change events that lose no photon, so leave it out."
            )
        raise NeverKept(
            "The heralded or post-selected event never happens (its probability is zero up to rounding), so nothing "
            "can be conditioned on it. Select other counts."
        )
