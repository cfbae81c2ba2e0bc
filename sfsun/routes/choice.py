"""Picks the cheapest route that applies, and refuses a job that none can do."""

from collections.abc import Callable, Sequence
from types import ModuleType

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.detection.counting_matrix import Readout
from sfsun.errors import SfsunError
from sfsun.light.input_light import Light
from sfsun.light.number_state import Source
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


def probabilities(light: Light, readout: Readout) -> Array:
    """Of the readout's outcomes, before division by the chance that an event is kept."""
    plans = _plans(light, readout, None)
    total = sum(weight * _or_trivial(plan, source, readout) for (weight, source), plan in zip(light.mixture, plans))
    return _checked([np.asarray(total)], readout)[0]


def sectors(light: Light, readout: Readout, method: str) -> dict[Counts, Array]:
    """The same by sector; those that hold nothing are left out."""
    found: dict[Counts, Array] = {}
    for (weight, source), plan in zip(light.mixture, _plans(light, readout, method)):
        if plan is None or _is_symmetric(source, method):
            values = {(source.photons,) if source.photons else (): _or_trivial(plan, source, readout)}
        else:
            values = plan[0].sectors(source, readout)
        for parts, value in values.items():
            found[parts] = found.get(parts, 0) + weight * value
    return dict(zip(found, _checked(list(found.values()), readout)))


def cost(light: Light, readout: Readout) -> Cost:
    return _total([_plan(source, readout, None) for _, source in light.mixture], readout)


def _total(plans: Sequence[_Plan | None], readout: Readout) -> Cost:
    return sum((plan[1] for plan in plans if plan), Cost(0, 0) if readout.is_single else readout.lattice.cost)


def _plans(light: Light, readout: Readout, method: str | None) -> list[_Plan | None]:
    plans = [_plan(source, readout, method) for _, source in light.mixture]
    if not (total := _total(plans, readout)).fits:
        count = readout.span[1] - readout.span[0]
        job = "One outcome" if readout.is_single else f"Listing {show_count(count)} outcomes"
        ways = ["use fewer photons"]
        ways += ["leave out the sectors"] if method else []
        ways += [] if readout.is_single else ["take one outcome with probability() or sectors()"]
        ways += [] if readout.is_single else ["bin the counts with detectors=[...]"]
        ways += ["draw exact samples with sample()"] if light.product else []
        job += f" of {light.photon_numbers[-1]} photons{' by sector' if method else ''}"
        total.require(job, f"Instead, {', or '.join(reversed(ways))}.")
    return plans


def _plan(source: Source, readout: Readout, method: str | None) -> _Plan | None:
    """None where there is nothing to compute."""
    if not source.photons or not readout.width or not all(readout.sizes(source.photons)):
        return None
    if method is None or _is_symmetric(source, method):
        return _cheapest(_TOTALS, lambda route: route.cost(source, readout))
    if method == "permutations" and source.occupations is None:
        raise SfsunError('method="permutations" needs a definite number of photons in each input. Use method="auto".')
    return _cheapest(SECTOR_METHODS[method], lambda route: route.sector_cost(source, readout))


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


def _is_symmetric(source: Source, method: str) -> bool:
    return method == "auto" and (source.rank == 1 or len(source.occupations or (0, 0)) == 1)


def _or_trivial(plan: _Plan | None, source: Source, readout: Readout) -> Array:
    if plan is not None:
        return plan[0].probabilities(source, readout)
    if source.photons:
        return np.zeros(readout.size)
    return readout.collect(np.zeros((1, 0), np.int16), np.zeros(0, int), np.ones(1))


def _checked(parts: list[Array], readout: Readout) -> list[Array]:
    """Rounding may leave a zero slightly negative. Anything worse must not pass as a result."""
    total = sum(float(values.sum()) for values in parts)
    excess = total - 1 if readout.detectors.conditioned else abs(total - 1)
    error = max(excess, *(-float(values.min(initial=0)) for values in parts))
    if not error < _LOST_ACCURACY:
        raise SfsunError(
            f"Rounding has grown to {error:.2g} in this calculation, so it is withheld. Use fewer photons."
        )
    return [np.maximum(values, 0) for values in parts]
