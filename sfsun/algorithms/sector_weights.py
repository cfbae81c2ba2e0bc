"""The share of each sector in the input light, by the cheapest formula that keeps its digits."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from sfsun.algorithms import by_minors
from sfsun.algorithms.accuracy import ACCURACY, computed
from sfsun.algorithms.plan import Job
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.detection.detectors import Detectors
from sfsun.irreps.partitions import Depth, deepest_that_fits, leading_partitions, trimmed
from sfsun.light import coupled_labels, immanant_sums, overlaps
from sfsun.light.light import Light
from sfsun.light.mixture import Mixture
from sfsun.light.number_state import NumberState
from sfsun.light.products import MixedProduct, PureProduct
from sfsun.results.decomposition import LEFT_OUT_ERROR, Sectors, Truncation

_MOST_IN_FLOATS = 14  # photons; the cycle sums of more would hold up Ctrl-C, and seldom keep their digits
_FEW_STATES = 4  # internal ones, up to which coupling them may be the quickest way
_QUICK_SECONDS = 5e-3  # looking for a cheaper formula would cost more than it could save
_PATIENCE = 2.0  # seconds that a call with a depth spends on the digits of weights far below the others

_truncations: WeakKeyDictionary[Light, dict[int, Truncation]] = WeakKeyDictionary()  # a scan asks many times


class _Weights(NamedTuple):
    values: Mapping[Counts, float]  # a sector that is not here holds nothing
    errors: Mapping[Counts, float]  # absolute; a sector that is not here has all its digits

    @property
    def doubt(self) -> float:
        """The largest error of a weight that it leaves with too few digits."""
        return max((e for parts, e in self.errors.items() if e > ACCURACY * self.values.get(parts, 0)), default=0.0)


class _Formula(NamedTuple):
    cost: Cost
    run: Callable[[], _Weights]


def sector_weights(light: Light, depth: Depth = None) -> Sectors:
    """With one photon in each input, or with one overlap or one mixed state, each weight is right relative to itself.

    Otherwise, and where that would take too long, the result has an absolute error.
    """
    formulas = _require_formulas(light, depth)
    if len(formulas) > 1:
        found = _mixed(light, formulas)
    else:
        patience = np.inf if depth is None else _PATIENCE
        found = _best(formulas[0], lambda weights: weights.doubt, 0.0, patience)
    kept = None if depth is None else _truncation(depth, found)
    return Sectors(light.sectors(depth), found.values, found.doubt, kept)


def truncation(light: Light, depth: Depth) -> Truncation | None:
    """What a result with this depth leaves out."""
    if depth is None:
        return None
    known = _truncations.setdefault(light, {})
    if depth not in known:
        known[depth] = _truncation(depth, _mixed(light, _require_formulas(light, depth)))
    return known[depth]


def _truncation(depth: int, kept: _Weights) -> Truncation:
    return Truncation(depth, max(1 - float(sum(kept.values.values())), 0.0))


def _mixed(light: Light, formulas: list[list[_Formula]]) -> _Weights:
    """The sum over the mixture, with a small absolute error."""
    values: dict[Counts, float] = {}
    errors: dict[Counts, float] = {}
    for (probability, _), own in track(zip(light.mixture, formulas), "Cases", len(formulas)):
        found = _best(own, lambda weights: sum(weights.errors.values()), LEFT_OUT_ERROR, np.inf)
        for sums, terms in ((values, found.values), (errors, found.errors)):
            for parts, term in terms.items():
                sums[parts] = sums.get(parts, 0) + probability * term
    return _Weights(values, errors)


def _best(formulas: list[_Formula], error: Callable[[_Weights], float], enough: float, patience: float) -> _Weights:
    """From the cheapest formula on, until one is accurate enough or the next takes too long."""
    best = formulas[0].run()
    for cost, run in formulas[1:]:
        if error(best) <= enough or not cost.fits or cost.seconds > max(patience, formulas[0].cost.seconds):
            break
        best = min(best, run(), key=error)
    return best


def _require_formulas(light: Light, depth: Depth) -> list[list[_Formula]]:
    """For each state of the mixture, the cheapest first."""

    @functools.cache
    def of(state: NumberState, depth: Depth) -> list[_Formula]:
        return sorted(_formulas(light, state, depth), key=lambda formula: (not formula.cost.fits, formula.cost.seconds))

    def cost(depth: Depth) -> Cost:
        return light.cost_of_all(lambda state: of(state, depth)[0].cost) + light.sectors_cost(depth)

    if not (total := cost(depth)).fits:
        way = deepest_that_fits(cost, light.depths_to_offer(depth))
        instead = f"Instead, {way}, or use fewer photons." if way else "Use fewer photons."
        total.require(f"The sector weights of {light.photon_numbers[-1]} photons", instead)
    return [of(state, depth) for _, state in light.mixture]


def _formulas(light: Light, state: NumberState, depth: Depth) -> Iterator[_Formula]:
    is_product = isinstance(state, PureProduct | MixedProduct)
    if state.photons < 2 or (is_product and by_minors.most_rows(state) == 1):
        yield _Formula(Cost(0, 0), lambda: _Weights({trimmed([state.photons]): 1.0}, {}))
    elif (closed := state.exchangeable) is not None:
        rows = by_minors.most_rows(state)
        yield _Formula(closed.cost(rows, depth), lambda: _Weights(closed.weights(rows, depth), {}))
    elif isinstance(state, PureProduct) and max(state.occupations) == 1:
        yield from _of_pure_states(state, depth)
    elif isinstance(state, MixedProduct) and max(state.occupations) == 1:
        yield from _of_mixed_states(state, depth)
        yield from _by_algorithms(light, state, depth)
    else:
        yield from _by_algorithms(light, state, depth)


def _of_pure_states(state: PureProduct, depth: Depth) -> Iterator[_Formula]:
    n = state.photons

    def names() -> list[Counts]:
        return leading_partitions(n, by_minors.most_rows(state), depth)

    def in_floats() -> _Weights:
        weights, errors = (
            immanant_sums.in_floats(state.gram, names()),
            immanant_sums.errors_in_floats(state.gram, names()),
        )
        return _Weights(dict(zip(names(), weights.clip(min=0))), dict(zip(names(), errors)))

    def in_balls() -> _Weights:
        return _Weights(dict(zip(names(), immanant_sums.of_pure_states(state.pair_overlaps, names()))), {})

    def by_labels() -> _Weights:
        found = _coupled(list(state.precise_vectors.T[:, None]), depth)
        if len(state.precise_vectors) >= by_minors.most_rows(state):
            return found
        dropped = n * overlaps.NOTHING_LEFT  # the weight of internal states that were too faint to keep
        return _Weights(found.values, {parts: found.errors.get(parts, 0) + dropped for parts in names()})

    yield (balls := _Formula(immanant_sums.balls_cost(n, n // 2 + 1), in_balls))
    if n <= _MOST_IN_FLOATS:
        yield _Formula(immanant_sums.floats_cost(n), in_floats)
    if balls.cost.seconds < _QUICK_SECONDS:
        return
    if depth is not None:
        yield _Formula(by_minors.weights_cost(state, depth), lambda: _Weights(*by_minors.weights(state, depth)))
    if state.rank <= _FEW_STATES and coupled_labels.product_cost(n, state.rank, 1, depth).fits:
        yield _Formula(coupled_labels.product_cost(n, len(state.precise_vectors), 1, depth), by_labels)


def _of_mixed_states(state: MixedProduct, depth: Depth) -> Iterator[_Formula]:
    n, rank = state.photons, state.rank

    def in_balls() -> _Weights:
        names = leading_partitions(n, rank, depth)
        return _Weights(dict(zip(names, immanant_sums.of_mixed_states(state.ensembles, names))), {})

    yield _Formula(immanant_sums.balls_cost(n, rank), in_balls)
    if rank <= _FEW_STATES:
        yield _Formula(coupled_labels.product_cost(n, rank, rank, depth), lambda: _coupled(state.ensembles, depth))


def _coupled(ensembles: list[Array], depth: Depth) -> _Weights:
    weights = coupled_labels.of_product(ensembles, depth)
    return _Weights(weights, coupled_labels.product_errors(ensembles, weights))


def _by_algorithms(light: Light, state: NumberState, depth: Depth) -> Iterator[_Formula]:
    """The sectors of the one outcome that there is if no detector looks, or if they look at the inputs themselves."""
    alone, inputs = Mixture(light.peaks, ((1.0, state),)), len(light.inputs)

    def formula(matrix: Array, detectors: Detectors) -> _Formula:
        job = Job(alone, CountingMatrix(matrix, detectors, (state.photons,)), "auto", depth)

        def run() -> _Weights:
            found = computed(job, divisor=1.0)
            names = leading_partitions(state.photons, state.most_rows, depth)
            return _Weights({k: float(v.sum()) for k, v in found.parts.items()}, dict.fromkeys(names, found.error))

        return _Formula(job.plan().cost, run)

    unobserved = formula(np.zeros((0, inputs)), Detectors.on([], set(), {}))
    if unobserved.cost.seconds < _QUICK_SECONDS or not isinstance(state, PureProduct):
        yield unobserved
        return
    counted = formula(np.eye(inputs), Detectors.on([], set(), dict(enumerate(state.occupations))))
    yield min(unobserved, counted, key=lambda each: (not each.cost.fits, each.cost.seconds))
