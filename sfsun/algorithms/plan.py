"""A job, and the plan for it: its outcomes, a quick algorithm for each state of its light, and their cost.

A plan holds none of the job's numbers. So that of a small job is kept, and serves every later job of the same
structure: the next call, the next point of a scan, the next step of a fit. Numbers do decide the structure (loss or
none, identical photons or not), and a job in which they decide otherwise gets a plan of its own.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from sfsun.algorithms import (
    by_amplitudes,
    by_blocks,
    by_dfunctions,
    by_emitters,
    by_gaussian,
    by_labels,
    by_minors,
    by_mixture,
    by_monomials,
    by_paths,
    by_permanents,
    by_permutations,
    by_subsets,
)
from sfsun.algorithms.algorithm import ROUNDING, Algorithm
from sfsun.core import limits, memo
from sfsun.core.arguments import Array, Counts
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost, show_count
from sfsun.core.progress import track
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.detection.outcome_space import OutcomeSpace
from sfsun.detection.response import Response
from sfsun.irreps.partitions import Depth, deepest_that_fits, trimmed
from sfsun.light.emitters import Emitters
from sfsun.light.light import Light
from sfsun.light.number_state import NumberState

# Those that are quickest on small jobs come first.
ALGORITHMS: tuple[Algorithm, ...] = (
    by_permanents.ALGORITHM,
    by_amplitudes.ALGORITHM,
    by_subsets.ALGORITHM,
    by_mixture.ALGORITHM,
    by_labels.ALGORITHM,
    by_paths.ALGORITHM,
    by_permutations.ALGORITHM,
    by_minors.ALGORITHM,
    by_blocks.ALGORITHM,
    by_dfunctions.ALGORITHM,
)
SECTOR_METHODS: dict[str, tuple[Algorithm, ...]] = {
    "auto": (
        by_paths.ALGORITHM,
        by_permutations.ALGORITHM,
        by_labels.ALGORITHM,
        by_minors.ALGORITHM,
        by_blocks.ALGORITHM,
        by_dfunctions.ALGORITHM,
    ),
    "permutations": (by_paths.ALGORITHM, by_permutations.ALGORITHM),
    "dfunctions": (by_blocks.ALGORITHM, by_dfunctions.ALGORITHM),
}

TOTAL: Counts = (-1,)  # the key of values that are not resolved by sector

_GOOD_ENOUGH = 5e-3  # seconds; looking further would cost more than it could save
_WORTH_A_SLOW_ESTIMATE = 1.0  # seconds; that of the D-functions loads their kernels, and that of emitters lists them
_WORTH_KEEPING = 0.05  # seconds; beside a longer job, its planning does not show
_FEW_INPUTS = 16  # with more, to find the structure takes as long as to make the plan
_FREE = Cost(0, 0)

Parts = dict[Counts, Array]  # for each sector, or for `TOTAL`, a value for each outcome


def _of_vacuum(state: NumberState, counting: CountingMatrix) -> Array:
    return counting.space.collect(np.zeros((1, 0), np.int16), np.zeros(0, int), np.ones(1))


_VACUUM = Algorithm("vacuum", NumberState, lambda state, counting: _FREE, _of_vacuum)


class _Step(NamedTuple):
    """The algorithm for one state of the mixture, or for the light as a whole if `case` is None."""

    case: int | None
    photons: int
    algorithm: Algorithm
    by_sector: bool
    cost: Cost
    has_read_values: bool = False  # whether the choice would not hold for other numbers


@dataclass(frozen=True, eq=False)
class Plan:
    """Where the cases of the light are many, to list them is a part of the job. An estimate then has no `steps`."""

    response: Response  # which lists the outcomes
    steps: Sequence[_Step] | None
    cost: Cost
    fits: bool  # within the limits of time and memory

    @property
    def algorithms(self) -> list[Algorithm]:
        return [step.algorithm for step in self.steps or ()]

    @cached_property
    def rounding(self) -> float:
        """The rounding of a result, relative to the size that it has without interference."""
        return max([ROUNDING, *(step.algorithm.rounding(step.photons) for step in self.steps or ())])

    @cached_property
    def rounds_by_irrep(self) -> bool:
        return any(algorithm.rounds_by_irrep for algorithm in self.algorithms)

    def run(self, job: "Job", nudge: float = 0.0) -> Parts:
        """The sum over the mixture, as the real detectors show it. A `nudge` moves the numbers of the states."""
        assert self.steps is not None
        light, counting, space = job.light, job.counting, job.counting.space
        found: Parts = {}

        def add(parts: Counts, weight: float, values: Array) -> None:
            key = TOTAL if job.method is None else parts
            if (factor := weight / counting.gain ** sum(parts)) != 1:
                values *= factor  # in place, as the arrays may be large
            found[key] = np.add(found[key], values, out=values) if key in found else values

        for step in track(self.steps, "Cases", len(self.steps)):
            weight, state = (
                (1.0, cast(Any, light.gaussian or light.emitters)) if step.case is None else light.mixture[step.case]
            )
            state = state.nudged(nudge) if nudge and step.photons else state
            if step.by_sector:
                sectors = step.algorithm.sectors(state, counting, job.depth)
                while sectors:  # handing them over one by one keeps a single copy
                    parts, values = sectors.popitem()
                    add(parts, weight, values)
            else:
                add(trimmed([step.photons]), weight, step.algorithm.probabilities(state, counting))
        if job.method is None and not found:
            found[TOTAL] = np.zeros(space.size)
        return {parts: self.response.apply(found.pop(parts)) for parts in list(found)}


class Job(NamedTuple):
    """The probabilities of the outcomes of `counting`; by sector, down to `depth`, if there is a `method`."""

    light: Light
    counting: CountingMatrix
    method: str | None = None
    depth: Depth = None

    def plan(self) -> Plan:
        """The best that is found, which may be only an estimate, or too costly to run."""
        if (gaussian := self.light.gaussian) is not None:
            return self.as_a_whole(
                by_monomials.ALGORITHM if self.method else by_gaussian.first_try(gaussian, self.counting)
            )
        key = self._structure()
        if key is not None and (plan := memo.recall(key)) is not None:
            return plan
        plan = self._at_once() or self.state_by_state()
        if key is not None and self._is_worth_keeping(plan):
            memo.keep(key, plan, self.counting.space.kept_bytes + int(plan.response.cost(1).memory))
        return plan

    def required_plan(self) -> Plan:
        """One that can be run. A job that is too large is refused."""
        plan = self.require_fit()
        return plan if plan.steps is not None else self.require_fit(self.with_steps())

    def as_a_whole(self, algorithm: Algorithm) -> Plan:
        """For Gaussian light, which is not taken state by state."""
        cost = algorithm.cost(self.light.gaussian, self.counting)
        return self._plan([_Step(None, 0, algorithm, self.method is not None, cost)], cost)

    def state_by_state(self, algorithm: Algorithm | None = None) -> Plan:
        """With a quick algorithm for each state of the mixture, or with this one for all."""

        def cost_of(state: NumberState) -> Cost:
            return step.cost if (step := self._step(0, state, algorithm)) else _FREE

        if self.light.has_many_cases:
            return self._plan(None, self.light.cost_of_all(cost_of))
        return self.with_steps(algorithm)

    def with_steps(self, algorithm: Algorithm | None = None) -> Plan:
        """As `state_by_state`, however many the cases are."""
        chosen = (self._step(case, state, algorithm) for case, (_, state) in enumerate(self.light.mixture))
        steps = [step for step in chosen if step]
        return self._plan(steps, sum((step.cost for step in steps), _FREE))

    def require_fit(self, plan: Plan | None = None) -> Plan:
        """The plan, which by default is that of `plan`; or a refusal that names smaller jobs."""
        plan = plan or self.plan()
        if plan.fits:
            return plan
        ways = ["draw exact samples with sample()"] if self.light.emitters or self.light.gaussian else []
        if self.light.gaussian and (self.method is not None or not plan.response.is_single):
            ways.insert(0, "list fewer photons with max_photons= (--max-photons)")
        if plan.response.is_single:
            job = "One outcome"
        else:
            job = f"Listing {show_count(plan.response.most_outcomes)} outcomes"
            ways += ["bin the counts with detectors=[...]", "take one outcome with probability() or sectors()"]
        job += f" of {self.light.photon_numbers[-1]} photons"
        if self.method is not None:
            job += " by sector"
            ways.append("leave out the sectors")
            if leading := deepest_that_fits(self._cost_at, self.light.depths_to_offer(self.depth)):
                ways.insert(0, leading)
        ways.append("keep fewer Schmidt modes with schmidt_modes=" if self.light.gaussian else "use fewer photons")
        plan.cost.require(job, f"Instead, {', or '.join(ways)}.")
        return plan

    def _cost_at(self, depth: int) -> Cost:
        return self._replace(depth=depth).plan().cost

    def _structure(self) -> Hashable | None:
        """All that the plan depends on, unless an algorithm `reads_values`. None where no plan is kept."""
        light, counting = self.light, self.counting
        if not counting.space.is_kept or len(light.inputs) > _FEW_INPUTS:
            return None
        if (emitters := self._whole_emitters()) is not None:
            states = emitters.structure
        elif light.has_many_cases:
            return None
        else:
            states = tuple((state.structure, self.method and state.most_rows) for _, state in light.mixture)
        return states, counting.structure, self.method, self.depth, limits.settings()

    def _is_worth_keeping(self, plan: Plan) -> bool:
        is_general = plan.steps is not None and not any(step.has_read_values for step in plan.steps)
        return is_general and plan.fits and plan.cost.seconds < _WORTH_KEEPING

    def _whole_emitters(self) -> Emitters | None:
        """Where one algorithm takes all their cases together."""
        emitters = self.light.emitters if self.method is None else None
        return emitters if emitters and by_emitters.ALGORITHM.applies(emitters, self.counting) else None

    def _at_once(self) -> Plan | None:
        """None where the light must go state by state, or does so more quickly."""
        if (emitters := self._whole_emitters()) is None:
            return None
        space, algorithm = self.counting.space, by_emitters.ALGORITHM
        if space.required > emitters.photon_numbers[-1] or (space.is_single and not space.size):
            return self._plan([], _FREE)
        step = _Step(None, emitters.photons, algorithm, False, algorithm.cost(emitters, self.counting))
        at_once = self._plan([step], step.cost)
        if emitters.nominal.gram is not None or step.cost.seconds < _WORTH_A_SLOW_ESTIMATE:
            return at_once
        return min(at_once, self.state_by_state(), key=lambda plan: (not plan.fits, plan.cost.seconds))

    def _plan(self, steps: Sequence[_Step] | None, cost: Cost) -> Plan:
        """To the `cost` of the algorithms it adds that of the lists around them."""
        space, arrays = self.counting.space, 1
        if self.method is not None:
            arrays = self.light.sector_count(self.depth)
            cost += self.light.sectors_cost(self.depth)
        if steps is None or len(steps) > 1:  # the sums so far stay in memory
            cost = cost.holding(8 * arrays * (space.span[1] - space.span[0]))
        response = Response(space)
        cost += space.listing_cost() + response.cost(arrays)
        return Plan(response, steps, cost, cost.fits)

    def _step(self, case: int, state: NumberState, algorithm: Algorithm | None) -> _Step | None:
        """None where there is nothing to compute."""
        method = self.method
        if not state.photons:
            return _Step(case, 0, _VACUUM, False, _FREE)
        if not _can_give_an_outcome(state, self.counting.space):
            return None
        if method is None or (method == "auto" and state.is_symmetric):
            return self._cheapest([algorithm] if algorithm else ALGORITHMS, case, state, by_sector=False)
        if method == "permutations" and not state.has_definite_occupations:
            raise SfsunError(
                'method="permutations" needs a definite number of photons in each input. Use method="auto".'
            )
        return self._cheapest([algorithm] if algorithm else SECTOR_METHODS[method], case, state, by_sector=True)

    def _cheapest(self, algorithms: Sequence[Algorithm], case: int, state: NumberState, by_sector: bool) -> _Step:
        steps: list[_Step] = []
        quickest, has_read_values = np.inf, False  # of those that fit
        is_list_of_totals = not by_sector and not self.counting.space.is_single
        for algorithm in algorithms:
            is_quick = quickest < _WORTH_A_SLOW_ESTIMATE
            if quickest < _GOOD_ENOUGH or (algorithm.has_slow_estimate and is_quick):
                break
            if algorithm.takes_outcomes_singly and is_list_of_totals and is_quick:
                continue
            has_read_values |= algorithm.reads_values
            if not algorithm.applies(state, self.counting):
                continue
            if by_sector:
                cost = algorithm.sector_cost(state, self.counting, self.depth)
            else:
                cost = algorithm.cost(state, self.counting)
            steps.append(_Step(case, state.photons, algorithm, by_sector, cost))
            if cost.fits:
                quickest = min(quickest, cost.seconds)
        best = min(steps, key=lambda step: (not step.cost.fits, step.cost.seconds))
        return best._replace(has_read_values=has_read_values)


def _can_give_an_outcome(state: NumberState, space: OutcomeSpace) -> bool:
    if space.is_single and not space.size:
        return False
    return space.width > 0 and all(space.sizes(state.photons))
