"""The runs of a fit: what was recorded of each, what its models cost, and the quickest way to them."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from sfsun.algorithms.stacks.stacked import NO_GRAM, Fault, Stacked, as_stack
from sfsun.analysis.goodness import normalised
from sfsun.analysis.likelihood import NORMAL, POISSON, WORTH, Point, as_count, count_slope
from sfsun.analysis.model import Model, Run, tried
from sfsun.analysis.overlap import OverlapPolynomial
from sfsun.analysis.parameters import INDISTINGUISHABILITY, KEYWORDS, Nuisance, Space, Values, spans_of
from sfsun.analysis.recording import least_listing_cost, recorded, recording_of_rates
from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError
from sfsun.core.lanes import LANES
from sfsun.core.limits import Cost
from sfsun.counts.tally import Results
from sfsun.experiments.experiment import Experiment
from sfsun.experiments.photons import IN_TIME
from sfsun.light.overlaps import Delays, OneOverlap

TOO_MANY = "Vary fewer, or bin the outcomes with detectors=. validate fits one overlap without listing them."

_CALL_SECONDS = 5e-4  # to build an experiment and find its plan
_READING_SECONDS = 2e-3  # to read a circuit anew
_SHORTCUT_SECONDS = 5e-5  # the Python around one model, by a polynomial or in a stack
_PRODUCTS_PER_SECOND = 1e9
_MOST_DEGREE = 12  # beyond, a polynomial's small probabilities lose their digits, as they span too many magnitudes
_MOST_STACKED = 10**5  # outcomes


class Draft:
    """All that can be known of a run before its probabilities are computed.

    What was recorded is judged by the model at `typical` values, which gives every kind of event that some values do.
    """

    def __init__(
        self,
        experiment: Experiment,
        model: Model,
        results: Results,
        typical: Values,
        condition: bool,
        alongside: Results | None = None,
    ) -> None:
        """A run whose number of events counts must not be conditioned by chance. `alongside` has all runs' events."""
        self.experiment, self.model, self.keywords = experiment, model, model.keywords(typical)
        self.typical = model.setup(self.keywords)
        if not self.typical.listing_cost().fits:
            least_listing_cost(self.typical, results).require("Listing the outcomes for one step of a fit", TOO_MANY)
        self.recorded = recorded(self.typical, results, condition and alongside is None)
        if alongside is not None and condition:
            self.recorded = replace(self.recorded, recording=recording_of_rates(self.typical, alongside))
        if alongside is None and not self.recorded.possible.values.any():
            raise SfsunError(f"No event is left to fit. {' '.join(self.recorded.notes())}")
        self._conditioned = self.recorded.recording.applied(self.typical)
        if not any(parameter.name == "efficiency" for parameter in model.parameters):
            self._conditioned.require_scale(is_conditional=alongside is None)
        self._plan = self._conditioned.job().plan()
        self.most_cells = self._plan.response.most_outcomes
        self.way: Stacked | type[OverlapPolynomial] | None = None  # None computes each model by itself

    def choose_a_way(self, evaluations: int, tapes: dict[Hashable, Stacked]) -> Cost:
        """The quickest for so many models, and their cost. Runs that differ only in their numbers share `tapes`."""
        listing, light = self._plan.cost, self.model.blueprint.light
        each = listing.seconds + _CALL_SECONDS + (_READING_SECONDS if self.model.matrix_function is None else 0)
        ways: list[tuple[Cost, Stacked | type[OverlapPolynomial] | None]]
        ways = [(Cost(evaluations * each, listing.memory), None)]
        if self._is_polynomial():
            nodes = sum(light.occupations) + 1
            products = Cost.of(
                evaluations * nodes * self.most_cells, _PRODUCTS_PER_SECOND, 24 * nodes * self.most_cells
            )
            around = Cost(nodes * each + evaluations * _SHORTCUT_SECONDS, 0)
            ways.append(((products + around).holding(listing.memory), OverlapPolynomial))
        if (stacked := self._stacked(tapes)) is not None:
            running = evaluations * (_SHORTCUT_SECONDS + LANES / 2 * stacked.seconds)  # the lanes are not all in use
            ways.append((stacked.cost + Cost(running, 0), stacked))
        cost, self.way = min(ways, key=lambda way: (not way[0].fits, way[0].seconds))
        return cost

    def _is_polynomial(self) -> bool:
        emitters = self.model.blueprint.light.emitters
        if set(self.keywords) not in ({"overlap"}, {"visibility"}) or emitters is None:
            return False
        return max(emitters.occupations) == 1 and emitters.second_is_alone and emitters.photons <= _MOST_DEGREE

    def _stacked(self, tapes: dict[Hashable, Stacked]) -> Stacked | None:
        """A tape takes the circuit with the detectors' efficiency in it, and the Gram matrix. All else must stay."""
        setup, varied = replace(self._conditioned, efficiency=1.0), set(self.keywords).intersection(KEYWORDS)
        if setup.light.gaussian is not None:
            return None
        if self.model.matrix_function is None or not varied <= {*INDISTINGUISHABILITY, "efficiency"}:
            return None
        gram = _gram(self.model, self.keywords)
        emitters = setup.light.emitters
        if self.most_cells > _MOST_STACKED or (gram.size and emitters and not emitters.second_is_alone):
            return None
        outcomes = self._plan.response.outcomes().counts
        setup = setup.with_detectors(replace(setup.detectors, postselect=None))  # the outcomes say what is kept
        key = setup.light.key(with_states=not gram.size), setup.detectors, setup.circuit.shape, gram.size
        stacked = Stacked(setup, outcomes, gram_size=len(gram), conditional=False)
        return tapes.setdefault((key, outcomes.tobytes()), stacked)


def _gram(model: Model, keywords: Values) -> Array:
    """With no rows if it does not vary."""
    if "gram" in keywords and keywords.keys().isdisjoint(IN_TIME):
        return keywords["gram"]
    emitters = model.blueprint.light.emitters
    if emitters is None or keywords.keys().isdisjoint(INDISTINGUISHABILITY):
        return NO_GRAM
    own, factors = emitters.nominal.delays, []
    if "gram" in keywords:
        factors.append(keywords["gram"])
    elif name := next((name for name in ("overlap", "visibility") if name in keywords), None):
        factors.append(OneOverlap(emitters.photons, float(keywords[name]), squared=name == "visibility").gram)
    elif own and own.at_zero:
        factors.append(own.at_zero.gram)
    if own and not keywords.keys().isdisjoint(IN_TIME):
        factors.append(Delays(keywords.get("delays", own.times), float(keywords.get("bandwidth", own.bandwidth))).gram)
    if len({len(factor) for factor in factors}) > 1:  # one has a row for each input, and the other for each photon
        inputs = emitters.nominal.inputs
        factors = [each if len(each) == len(inputs) else each[np.ix_(inputs, inputs)] for each in factors]
    return factors[0] * factors[1] if factors[1:] else factors[0]


class FitRun(Run):
    """Made once the cost has shown that this can be done."""

    def __init__(self, draft: Draft) -> None:
        self.experiment, self.recorded, blueprint = draft.experiment, draft.recorded, draft.model.blueprint
        super().__init__(draft.model, draft.recorded.possible, draft.recorded.recording.listed, draft.typical)
        self.stacked = draft.way if isinstance(draft.way, Stacked) else None
        if draft.way is OverlapPolynomial and blueprint.light.emitters:
            self.shortcut = OverlapPolynomial(blueprint.light.emitters.nominal, self.joint)
        if self.stacked is not None:
            self._cell_of_stacked = self.outcomes.find(self.stacked.outcomes) % len(self.counts)
            # The amplitude that reaches each detector, without an efficiency that varies.
            is_varied = "efficiency" in draft.keywords
            fixed = blueprint.changed(efficiency=1.0) if is_varied else blueprint
            self._transmission = np.sqrt(fixed.for_any_circuit().efficiency).reshape(-1, 1)

    def numbers(self, values: Values) -> tuple[Array, Array]:
        """What its tape takes: the circuit with all loss in it, and the Gram matrix."""
        keywords = self.model.keywords(values)
        try:
            matrix = self.model.matrix(keywords)
        except SfsunError as error:
            raise tried(keywords, error) from None
        matrix = self._transmission * matrix
        if "efficiency" in keywords:
            matrix *= np.sqrt(self.model.blueprint.measurements.on_rows(keywords["efficiency"])).reshape(-1, 1)
        return matrix, _gram(self.model, keywords)

    def on_cells(self, shares: Array, total: float, values: Values) -> Array:
        """The counts to expect, as from `as_counts`. Its tape gave probabilities with these shares and this total."""
        events = self.events if self.duration is None else values["rate"] * self.duration * total
        return np.bincount(self._cell_of_stacked, events * shares, len(self.counts))


class Runs:
    """The cells of all runs in one row, and then one for each number of a `Nuisance`, which was "observed" to be 0.

    Models that share a tape are computed as one stack.
    """

    def __init__(self, runs: Sequence[FitRun], space: Space) -> None:
        self._runs, self._space = runs, space
        self.cells = spans_of([len(run.counts) for run in runs])
        spans = {parameter.name: list(range(space.size))[span] for parameter, span in space.spans.items()}
        self._nuisances = [parameter.name for parameter in space.spans if isinstance(parameter, Nuisance)]
        self.uncertain = [k for name in self._nuisances for k in spans[name]]  # their coordinates
        self.counts = np.concatenate([*(run.counts for run in runs), np.full(len(self.uncertain), WORTH)])
        self.run_of_cell = np.full(len(self.counts), NORMAL)  # as for `Point.p_value`
        self.coordinates: list[list[int]] = []
        for number, (run, cells) in enumerate(zip(runs, self.cells)):
            names = [each.name for each in run.model.parameters] + ([] if run.duration is None else ["rate"])
            self.coordinates.append([k for name in names for k in spans[name]])
            self.run_of_cell[cells] = number if run.duration is None else POISSON
        self._last: tuple[Values, Array] = {}, np.zeros(0)

    def expected(self, values: Values) -> Array:
        if values is not self._last[0]:
            of_errors = [as_count(values[name]) for name in self._nuisances]
            self._last = values, np.concatenate([*_expected([(run, values) for run in self._runs]), *of_errors])
        return self._last[1]

    def jacobian(self, point: Point) -> Array:
        """By difference quotients. A run is computed again only for the coordinates that it has."""
        (steps, shifted), expected = point.neighbours, self.expected(point.values)
        found = iter(_expected([(run, shifted[k]) for run, own in zip(self._runs, self.coordinates) for k in own]))
        jacobian = np.zeros((self._space.size, len(expected)))
        for own, cells in zip(self.coordinates, self.cells):
            for k in own:
                jacobian[k, cells] = (next(found) - expected[cells]) / steps[k]
        of_errors = np.arange(self.cells[-1].stop, len(expected))
        jacobian[self.uncertain, of_errors] = Nuisance.unit * count_slope(Nuisance.unit * point.x[self.uncertain])
        return jacobian


def _expected(models: Sequence[tuple[FitRun, Values]]) -> list[Array]:
    found, by_tape = {}, defaultdict(list)
    for k, (run, values) in enumerate(models):
        if run.stacked is None:
            found[k] = run.expected(values)
        else:
            by_tape[run.stacked].append((k, run, *run.numbers(values)))
    for stacked, members in by_tape.items():
        places, runs, matrices, grams = zip(*members)
        out = np.empty((len(members), len(stacked.outcomes)))
        faults = stacked.run(as_stack(matrices), as_stack(grams), out)
        for k, run, row, total, fault in zip(places, runs, normalised(out), out.sum(axis=1), faults.tolist()):
            values = models[k][1]
            found[k] = run.on_cells(row, total, values) if fault == Fault.NONE else run.expected(values)
    return [found[k] for k in range(len(models))]
