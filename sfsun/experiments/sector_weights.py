"""The share of each sector in the input light, by the cheapest formula that keeps its digits."""

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.detection.detectors import Detectors
from sfsun.light.input_light import InputLight
from sfsun.light.mixed_product import MixedProduct
from sfsun.light.number_state import NumberState
from sfsun.light.pure_product import PureProduct
from sfsun.light.weights import cycle_sums, one_overlap, schur_sums
from sfsun.limits import Cost
from sfsun.results.sectors import Sectors, error_of
from sfsun.routes.accuracy import ACCURACY, computed

_MOST_IN_FLOATS = 14  # photons; the cycle sums of more would hold up Ctrl-C, and seldom keep their digits
_QUICK_SECONDS = 0.05


def sector_weights(light: InputLight) -> Sectors:
    """With one photon in each input, each weight is right relative to itself. Otherwise the error is absolute."""
    names = light.sectors()
    state = light.product
    if state is None:
        return _by_routes(light, names)
    if state.photons < 2 or len(light.inputs) == 1 or (isinstance(state, PureProduct) and _is_one_state(state)):
        return Sectors(names, {names[0]: 1.0})
    if max(state.occupations) > 1:
        return _by_routes(light, names)
    if isinstance(state, PureProduct):
        filled = [parts for parts in names if len(parts) <= state.pair_overlaps.rank_bound()]
        return Sectors(names, dict(zip(filled, _of_pure_states(state, filled))))
    return _of_mixed_states(light, state, names)


def _is_one_state(state: PureProduct) -> bool:
    return state.is_identical and state.pair_overlaps.rank_bound() == 1


def _of_pure_states(state: PureProduct, names: list[Counts]) -> Array:
    n, overlaps = state.photons, state.pair_overlaps
    if overlaps.is_uniform():
        _require(one_overlap.cost(n), state)
        return one_overlap.sector_weights(overlaps, names)
    if n <= _MOST_IN_FLOATS:
        _require(cycle_sums.cost(n), state)
        weights = cycle_sums.sector_weights(state.gram, names)
        if (cycle_sums.error_bounds(state.gram, names) < ACCURACY * weights).all():
            return weights
    _require(schur_sums.cost(n, n // 2 + 1), state)
    return schur_sums.of_pure_states(overlaps, names)


def _of_mixed_states(light: InputLight, state: MixedProduct, names: list[Counts]) -> Sectors:
    filled = [parts for parts in names if len(parts) <= state.rank]
    cost = schur_sums.cost(state.photons, state.rank)
    if cost.seconds > _QUICK_SECONDS and state.overlap_cost().seconds < cost.seconds:
        in_floats = _by_routes(light, names)
        if error_of(in_floats) < ACCURACY * min(in_floats[parts] for parts in filled):
            return in_floats
    _require(cost, state)
    return Sectors(names, dict(zip(filled, schur_sums.of_mixed_states(state.ensembles, filled))))


def _by_routes(light: InputLight, names: list[Counts]) -> Sectors:
    """The sectors of the one outcome that there is if no detector looks."""
    no_detectors = Detectors.on([], set(), {})
    unobserved = CountingMatrix(np.zeros((0, len(light.inputs))), no_detectors, light.photon_numbers)
    found = computed(light, unobserved, "auto")
    return Sectors(names, {parts: values.sum() for parts, values in found.parts.items()}, found.error)


def _require(cost: Cost, state: NumberState) -> None:
    cost.require(f"The sector weights of {state.photons} photons", "Use fewer photons.")
