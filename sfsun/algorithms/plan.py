"""The table of routes, the choice of the cheapest that applies, and the refusal of a job that none can do."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from sfsun.algorithms import (
    by_amplitudes,
    by_blocks,
    by_dfunctions,
    by_emitters,
    by_labels,
    by_minors,
    by_mixture,
    by_paths,
    by_permanents,
    by_permutations,
    by_subsets,
)
from sfsun.algorithms.algorithm import Algorithm
from sfsun.core.arguments import Array, Counts
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost, show_count
from sfsun.core.progress import track
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.detection.response import Response
from sfsun.irreps.partitions import Depth, deepest_that_fits
from sfsun.light.emitters import Emitters
from sfsun.light.light import InputLight
from sfsun.light.number_state import NumberState
from sfsun.light.products import PureProduct

# Those that are quickest on small jobs come first.
ROUTES: tuple[Algorithm, ...] = (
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
_STATE_BY_STATE = (
    by_labels.ALGORITHM,
    by_minors.ALGORITHM,
)  # they take Fock states one at a time, and never win on a quick list
TOTAL: Counts = (-1,)  # the key of values that are not resolved by sector

_GOOD_ENOUGH = 5e-3  # seconds; looking further would cost more than it could save
_WORTH_A_SLOW_ESTIMATE = 1.0  # seconds; that of the D-functions loads their kernels, and that of emitters lists them
_FREE = Cost(0, 0)

Parts = dict[Counts, Array]  # for each sector, or for `TOTAL`, a value for each outcome


@dataclass(frozen=True)
class _Step:
    """One state of the mixture, or the emitters as a whole, and the route chosen for it."""

    weight: float
    state: NumberState | Emitters
    route: Algorithm
    by_sector: bool
    cost: Cost


@dataclass(frozen=True)
class Plan:
    light: InputLight
    counting: CountingMatrix
    response: Response
    method: str | None  # for the sectors; None gives the totals
    depth: Depth  # of the deepest sectors that are wanted
    steps: Sequence[_Step] = ()
    vacuum: float = 0.0  # the weight of the state without photons, which needs no route
    estimate: Cost | None = None  # stands for the steps until the plan is `ready`
    route: Algorithm | None = None  # for all the steps

    @classmethod
    def of(cls, light: InputLight, counting: CountingMatrix, method: str | None = None, depth: Depth = None) -> "Plan":
        empty = cls(light, counting, Response(counting), method, depth)
        if method is not None or light.emitters is None or not by_emitters.applies(light.emitters, counting):
            return empty.state_by_state()
        if counting.required > light.photon_numbers[-1] or (counting.is_single and not counting.size):
            return empty
        step = _Step(1.0, light.emitters, by_emitters.ALGORITHM, False, by_emitters.cost(light.emitters, counting))
        at_once = replace(empty, steps=[step])
        if isinstance(light.emitters.nominal, PureProduct) or step.cost.seconds < _WORTH_A_SLOW_ESTIMATE:
            return at_once
        return min(at_once, empty.state_by_state(), key=lambda plan: (not plan.cost.fits, plan.cost.seconds))

    def state_by_state(self, route: Algorithm | None = None) -> "Plan":
        """With the cheapest route for each state of the mixture, or with this one for all."""

        def cost_of(state: NumberState) -> Cost:
            return step.cost if (step := self._step(1.0, state, route)) else _FREE

        sketch = replace(self, steps=(), estimate=_FREE, route=route)
        if not self.light.has_many_cases:
            return sketch.ready()
        return replace(sketch, estimate=self.light.cost_of_all(cost_of))

    def ready(self) -> "Plan":
        """With all its steps. Where the cases are many, to list those is a part of the job, and not of its estimate."""
        if self.estimate is None:
            return self
        mixture = self.light.mixture
        steps = [step for weight, state in mixture if (step := self._step(weight, state, self.route))]
        vacuum = sum(weight for weight, state in mixture if not state.photons)
        return replace(self, steps=steps, vacuum=vacuum, estimate=None)

    def with_nudged_states(self, size: float) -> "Plan":
        return replace(self, steps=[replace(step, state=step.state.nudged(size)) for step in self.steps])

    def uses(self, route: Algorithm) -> bool:
        return any(step.route is route for step in self.steps)

    @property
    def cost(self) -> Cost:
        arrays, routes = 1, sum((step.cost for step in self.steps), self.estimate or _FREE)
        if self.method is not None:
            arrays = self.light.sector_count(self.depth)
            routes += self.light.sectors_cost(self.depth)
        if len(self.steps) > 1 or self.estimate:  # the sums so far stay in memory
            routes = routes.holding(8 * arrays * (self.counting.span[1] - self.counting.span[0]))
        return routes + self.counting.listing_cost() + self.response.cost(arrays)

    def require_fit(self) -> None:
        if self.cost.fits:
            return
        ways = ["draw exact samples with sample()"] if self.light.product or self.light.emitters else []
        if self.response.is_single:
            job = "One outcome"
        else:
            job = f"Listing {show_count(self.response.most_outcomes)} outcomes"
            ways += ["bin the counts with detectors=[...]", "take one outcome with probability() or sectors()"]
        job += f" of {self.light.photon_numbers[-1]} photons"
        if self.method is not None:
            job += " by sector"
            ways.append("leave out the sectors")
            if leading := deepest_that_fits(self._cost_at, self.light.depths_to_offer(self.depth)):
                ways.insert(0, leading)
        ways.append("use fewer photons")
        self.cost.require(job, f"Instead, {', or '.join(ways)}.")

    def run(self) -> Parts:
        """The sum over the mixture, as the real detectors show it."""
        if self.estimate is not None:
            return self.ready().run()
        counting = self.counting
        found: Parts = {}

        def add(parts: Counts, weight: float, values: Array) -> None:
            key = TOTAL if self.method is None else parts
            values *= weight / counting.gain ** sum(parts)  # in place, as the arrays may be large
            found[key] = np.add(found[key], values, out=values) if key in found else values

        if self.vacuum:
            add((), self.vacuum, counting.collect(np.zeros((1, 0), np.int16), np.zeros(0, int), np.ones(1)))
        for step in track(self.steps, "Cases", len(self.steps)):
            if step.by_sector:
                sectors = step.route.sectors(cast(NumberState, step.state), counting, self.depth)
                while sectors:  # handing them over one by one keeps a single copy
                    parts, values = sectors.popitem()
                    add(parts, step.weight, values)
            else:
                add((step.state.photons,), step.weight, step.route.probabilities(step.state, counting))
        if self.method is None and not found:
            found[TOTAL] = np.zeros(counting.size)
        return {parts: self.response.apply(found.pop(parts)) for parts in list(found)}

    def _cost_at(self, depth: int) -> Cost:
        return Plan.of(self.light, self.counting, self.method, depth).cost

    def _step(self, weight: float, state: NumberState, route: Algorithm | None) -> _Step | None:
        """None where there is nothing to compute."""
        method = self.method
        if not _can_give_an_outcome(state, self.counting):
            return None
        if method is None or (method == "auto" and state.is_symmetric):
            return self._cheapest([route] if route else ROUTES, weight, state, by_sector=False)
        if method == "permutations" and not state.has_definite_occupations:
            raise SfsunError(
                'method="permutations" needs a definite number of photons in each input. Use method="auto".'
            )
        return self._cheapest([route] if route else SECTOR_METHODS[method], weight, state, by_sector=True)

    def _cheapest(self, routes: Sequence[Algorithm], weight: float, state: NumberState, by_sector: bool) -> _Step:
        steps: list[_Step] = []
        quickest = np.inf  # of those that fit
        is_list_of_totals = not by_sector and not self.counting.is_single
        for route in routes:
            if quickest < _GOOD_ENOUGH or (route is by_dfunctions.ALGORITHM and quickest < _WORTH_A_SLOW_ESTIMATE):
                break
            if route in _STATE_BY_STATE and is_list_of_totals and quickest < _WORTH_A_SLOW_ESTIMATE:
                continue
            if not route.applies(state, self.counting):
                continue
            if by_sector:
                cost = route.sector_cost(state, self.counting, self.depth)
            else:
                cost = route.cost(state, self.counting)
            steps.append(_Step(weight, state, route, by_sector, cost))
            if cost.fits:
                quickest = min(quickest, cost.seconds)
        return min(steps, key=lambda step: (not step.cost.fits, step.cost.seconds))


def _can_give_an_outcome(state: NumberState, counting: CountingMatrix) -> bool:
    if counting.is_single and not counting.size:
        return False
    return state.photons > 0 and counting.width > 0 and all(counting.sizes(state.photons))
