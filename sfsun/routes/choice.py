"""The table of routes, the choice of the cheapest that applies, and the refusal of a job that none can do."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.errors import SfsunError
from sfsun.light.input_light import InputLight
from sfsun.light.number_state import NumberState
from sfsun.limits import Cost, show_count
from sfsun.routes import (
    by_amplitudes,
    by_dfunctions,
    by_mixture,
    by_paths,
    by_permanents,
    by_permutations,
    by_subsets,
)
from sfsun.routes.route import Route, SectorRoute

# Those that are quickest on small jobs come first.
ROUTES: tuple[Route, ...] = (
    by_permanents,
    by_amplitudes,
    by_subsets,
    by_mixture,
    by_paths,
    by_permutations,
    by_dfunctions,
)
SECTOR_METHODS: dict[str, tuple[SectorRoute, ...]] = {
    "auto": (by_paths, by_permutations, by_dfunctions),
    "permutations": (by_paths, by_permutations),
    "dfunctions": (by_dfunctions,),
}
TOTAL: Counts = (-1,)  # the key of values that are not resolved by sector

_GOOD_ENOUGH = 5e-3  # seconds; looking further would cost more than it could save
_WORTH_DFUNCTIONS = 1.0  # seconds; even the estimate of that route loads its kernels

Parts = dict[Counts, Array]  # for each sector, or for `TOTAL`, a value for each outcome


@dataclass(frozen=True)
class _Step:
    """One state of the mixture, and the route chosen for it."""

    weight: float
    state: NumberState
    route: Route
    by_sector: bool
    cost: Cost


@dataclass(frozen=True)
class Plan:
    light: InputLight
    counting: CountingMatrix
    by_sector: bool
    steps: list[_Step]

    @classmethod
    def of(cls, light: InputLight, counting: CountingMatrix, method: str | None = None) -> "Plan":
        """For the totals, or with a `method` for the sectors."""
        steps = []
        for weight, state in light.mixture:
            if not _can_give_an_outcome(state, counting):
                continue
            if method is None or (method == "auto" and state.is_symmetric):
                steps.append(_cheapest(ROUTES, weight, state, counting, by_sector=False))
                continue
            if method == "permutations" and not state.has_definite_occupations:
                raise SfsunError(
                    'method="permutations" needs a definite number of photons in each input. Use method="auto".'
                )
            steps.append(_cheapest(SECTOR_METHODS[method], weight, state, counting, by_sector=True))
        return cls(light, counting, method is not None, steps)

    def with_route(self, route: SectorRoute) -> "Plan":
        steps = [_cheapest([route], step.weight, step.state, self.counting, step.by_sector) for step in self.steps]
        return replace(self, steps=steps)

    def with_nudged_states(self, size: float) -> "Plan":
        return replace(self, steps=[replace(step, state=step.state.nudged(size)) for step in self.steps])

    def uses(self, route: Route) -> bool:
        return any(step.route is route for step in self.steps)

    @property
    def cost(self) -> Cost:
        return sum((step.cost for step in self.steps), self.counting.listing_cost())

    def require_fit(self) -> None:
        if self.cost.fits:
            return
        ways = ["draw exact samples with sample()"] if self.light.product else []
        if self.counting.is_single:
            job = "One outcome"
        else:
            job = f"Listing {show_count(self.counting.span[1] - self.counting.span[0])} outcomes"
            ways += ["bin the counts with detectors=[...]", "take one outcome with probability() or sectors()"]
        job += f" of {self.light.photon_numbers[-1]} photons"
        if self.by_sector:
            job += " by sector"
            ways.append("leave out the sectors")
        ways.append("use fewer photons")
        self.cost.require(job, f"Instead, {', or '.join(ways)}.")

    def run(self) -> Parts:
        """The sum over the mixture."""
        counting = self.counting
        found: Parts = {} if self.by_sector else {TOTAL: np.zeros(counting.size)}

        def add(parts: Counts, weight: float, values: Array) -> None:
            key = parts if self.by_sector else TOTAL
            found[key] = found.get(key, 0) + weight / counting.gain ** sum(parts) * values

        for weight, state in self.light.mixture:
            if not state.photons:
                add((), weight, counting.collect(np.zeros((1, 0), np.int16), np.zeros(0, int), np.ones(1)))
        for step in self.steps:
            if step.by_sector:
                sectors = cast(SectorRoute, step.route).sectors(step.state, counting)
                while sectors:  # handing them over one by one keeps a single copy
                    parts, values = sectors.popitem()
                    add(parts, step.weight, values)
            else:
                add((step.state.photons,), step.weight, step.route.probabilities(step.state, counting))
        return found


def _can_give_an_outcome(state: NumberState, counting: CountingMatrix) -> bool:
    if counting.is_single and not counting.size:
        return False
    return state.photons > 0 and counting.width > 0 and all(counting.sizes(state.photons))


def _cheapest(
    routes: Sequence[Route], weight: float, state: NumberState, counting: CountingMatrix, by_sector: bool
) -> _Step:
    steps: list[_Step] = []
    quickest = np.inf  # of those that fit
    for route in routes:
        if quickest < _GOOD_ENOUGH or (route is by_dfunctions and quickest < _WORTH_DFUNCTIONS):
            break
        if route.applies(state, counting):
            cost = cast(SectorRoute, route).sector_cost(state, counting) if by_sector else route.cost(state, counting)
            steps.append(_Step(weight, state, route, by_sector, cost))
            if cost.fits:
                quickest = min(quickest, cost.seconds)
    return min(steps, key=lambda step: (not step.cost.fits, step.cost.seconds))
