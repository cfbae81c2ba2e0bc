"""Picks the cheapest route that applies, and refuses a job that none can do."""

from collections.abc import Callable, Sequence
from types import ModuleType

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.errors import SfsunError
from sfsun.light.input_light import InputLight
from sfsun.light.number_state import NumberState
from sfsun.limits import Cost, show_count
from sfsun.routes import by_amplitudes, by_dfunctions, by_mixture, by_paths, by_permanents, by_permutations, by_subsets

SECTOR_METHODS = {
    "auto": (by_paths, by_permutations, by_dfunctions),
    "permutations": (by_paths, by_permutations),
    "dfunctions": (by_dfunctions,),
}
_TOTALS = (by_permanents, by_amplitudes, by_subsets, by_mixture, by_paths, by_permutations, by_dfunctions)
_GOOD_ENOUGH = 5e-3  # seconds; looking further would cost more than it could save
_LOST_ACCURACY = 1e-9

_Plan = tuple[ModuleType, Cost]


def probabilities(light: InputLight, counting: CountingMatrix) -> Array:
    """Of the readout's outcomes, before division by the chance that an event is kept."""
    plans = _plans(light, counting, None)
    total = sum(weight * _or_trivial(plan, state, counting) for (weight, state), plan in zip(light.mixture, plans))
    return _checked([np.asarray(total)], counting)[0]


def sectors(light: InputLight, counting: CountingMatrix, method: str) -> dict[Counts, Array]:
    """The same by sector; those that hold nothing are left out."""
    found: dict[Counts, Array] = {}
    for (weight, state), plan in zip(light.mixture, _plans(light, counting, method)):
        if plan is None or _is_symmetric(state, method):
            values = {(state.photons,) if state.photons else (): _or_trivial(plan, state, counting)}
        else:
            values = plan[0].sectors(state, counting)
        for parts, value in values.items():
            found[parts] = found.get(parts, 0) + weight * value
    return dict(zip(found, _checked(list(found.values()), counting)))


def cost(light: InputLight, counting: CountingMatrix) -> Cost:
    return _total([_plan(state, counting, None) for _, state in light.mixture], counting)


def _total(plans: Sequence[_Plan | None], counting: CountingMatrix) -> Cost:
    return sum((plan[1] for plan in plans if plan), Cost(0, 0) if counting.is_single else counting.lattice.cost)


def _plans(light: InputLight, counting: CountingMatrix, method: str | None) -> list[_Plan | None]:
    plans = [_plan(state, counting, method) for _, state in light.mixture]
    if not (total := _total(plans, counting)).fits:
        count = counting.span[1] - counting.span[0]
        job = "One outcome" if counting.is_single else f"Listing {show_count(count)} outcomes"
        ways = ["use fewer photons"]
        ways += ["leave out the sectors"] if method else []
        ways += [] if counting.is_single else ["take one outcome with probability() or sectors()"]
        ways += [] if counting.is_single else ["bin the counts with detectors=[...]"]
        ways += ["draw exact samples with sample()"] if light.product else []
        job += f" of {light.photon_numbers[-1]} photons{' by sector' if method else ''}"
        total.require(job, f"Instead, {', or '.join(reversed(ways))}.")
    return plans


def _plan(state: NumberState, counting: CountingMatrix, method: str | None) -> _Plan | None:
    """None where there is nothing to compute."""
    if not state.photons or not counting.width or not all(counting.sizes(state.photons)):
        return None
    if method is None or _is_symmetric(state, method):
        return _cheapest(_TOTALS, lambda route: route.cost(state, counting))
    if method == "permutations" and state.occupations is None:
        raise SfsunError('method="permutations" needs a definite number of photons in each input. Use method="auto".')
    return _cheapest(SECTOR_METHODS[method], lambda route: route.sector_cost(state, counting))


def _cheapest(routes: Sequence[ModuleType], estimate: Callable[[ModuleType], Cost | None]) -> _Plan:
    plans: list[_Plan] = []
    for route in routes:
        if route is by_dfunctions and any(cost.fits and cost.seconds < 1 for _, cost in plans):
            break  # its estimate alone is slow
        if (cost := estimate(route)) is not None:
            plans.append((route, cost))
            if cost.fits and cost.seconds < _GOOD_ENOUGH:
                break
    return min(plans, key=lambda plan: (not plan[1].fits, plan[1].seconds))


def _is_symmetric(state: NumberState, method: str) -> bool:
    return method == "auto" and (state.rank == 1 or len(state.occupations or (0, 0)) == 1)


def _or_trivial(plan: _Plan | None, state: NumberState, counting: CountingMatrix) -> Array:
    if plan is not None:
        return plan[0].probabilities(state, counting)
    if state.photons:
        return np.zeros(counting.size)
    return counting.collect(np.zeros((1, 0), np.int16), np.zeros(0, int), np.ones(1))


def _checked(parts: list[Array], counting: CountingMatrix) -> list[Array]:
    """Rounding may leave a zero slightly negative. Anything worse must not pass as a result."""
    total = sum(float(values.sum()) for values in parts)
    excess = total - 1 if counting.detectors.conditioned else abs(total - 1)
    error = max(excess, *(-float(values.min(initial=0)) for values in parts))
    if not error < _LOST_ACCURACY:
        raise SfsunError(
            f"Rounding has grown to {error:.2g} in this calculation, so it is withheld. Use fewer photons."
        )
    return [np.maximum(values, 0) for values in parts]
