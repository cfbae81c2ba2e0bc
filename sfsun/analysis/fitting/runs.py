"""The runs of a fit: what was recorded of each, what its models cost, and the quickest way to them."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from sfsun.algorithms.stacks.stacked import NO_GRAM, Fault, Stacked, as_stack
from sfsun.analysis.goodness import normalised
from sfsun.analysis.likelihood import Point
from sfsun.analysis.model import Model, Run, tried
from sfsun.analysis.overlap import OverlapPolynomial
from sfsun.analysis.parameters import INDISTINGUISHABILITY, KEYWORDS, Space, Values
from sfsun.analysis.recording import least_listing_cost, recorded
from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError
from sfsun.core.lanes import LANES
from sfsun.core.limits import Cost
from sfsun.counts.tally import Results
from sfsun.experiments.experiment import Experiment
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
        self, experiment: Experiment, model: Model, results: Results, typical: Values, condition: bool
    ) -> None:
        self.experiment, self.model, self._keywords = experiment, model, model.keywords(typical)
        self.typical = model.setup(self._keywords)
        if not self.typical.listing_cost().fits:
            least_listing_cost(self.typical, results).require("Listing the outcomes for one step of a fit", TOO_MANY)
        self.recorded = recorded(self.typical, results, condition)
        if not self.recorded.possible.values.any():
            raise SfsunError(f"No event is left to fit. {' '.join(self.recorded.notes())}")
        self._conditioned = self.recorded.recording.applied(self.typical)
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
        if set(self._keywords) not in ({"overlap"}, {"visibility"}) or emitters is None:
            return False
        return max(emitters.occupations) == 1 and emitters.second_is_alone and emitters.photons <= _MOST_DEGREE

    def _stacked(self, tapes: dict[Hashable, Stacked]) -> Stacked | None:
        """A tape takes the circuit with the detectors' efficiency in it, and the Gram matrix. All else must stay."""
        setup, varied = replace(self._conditioned, efficiency=1.0), set(self._keywords).intersection(KEYWORDS)
        if self.model.matrix_function is None or not varied <= {*INDISTINGUISHABILITY, "efficiency"}:
            return None
        gram = _gram(self.model, self._keywords)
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
    if "gram" in keywords:
        return keywords["gram"]
    emitters = model.blueprint.light.emitters
    if emitters is not None and ("overlap" in keywords or "visibility" in keywords):
        [name] = {"overlap", "visibility"}.intersection(keywords)
        return OneOverlap(emitters.photons, float(keywords[name]), squared=name == "visibility").gram
    if emitters is not None and (own := emitters.nominal.delays) and ("delays" in keywords or "bandwidth" in keywords):
        return Delays(keywords.get("delays", own.times), float(keywords.get("bandwidth", own.bandwidth))).gram
    return NO_GRAM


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
            is_varied = any(parameter.name == "efficiency" for parameter in draft.model.parameters)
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
            matrix[: self.model.blueprint.measurements.modes] *= np.sqrt(keywords["efficiency"]).reshape(-1, 1)
        return matrix, _gram(self.model, keywords)

    def on_cells(self, probabilities: Array) -> Array:
        """The counts to expect, from the normalised result of its tape."""
        return np.bincount(self._cell_of_stacked, self.events * probabilities, len(self.counts))


class Runs:
    """The cells of all runs in one row. Models that share a tape are computed as one stack."""

    def __init__(self, runs: Sequence[FitRun], space: Space) -> None:
        self._runs, self._space = runs, space
        edges = np.cumsum([0, *(len(run.counts) for run in runs)]).tolist()
        self.cells = [slice(*edges[k : k + 2]) for k in range(len(runs))]
        self.counts = np.concatenate([run.counts for run in runs])
        every = np.arange(space.size)
        self.coordinates = [
            [k for each in run.model.parameters for k in every[space.spans[each]].tolist()] for run in runs
        ]
        self._last: tuple[Values, Array] = {}, np.zeros(0)

    def expected(self, values: Values) -> Array:
        if values is not self._last[0]:
            self._last = values, np.concatenate(_expected([(run, values) for run in self._runs]))
        return self._last[1]

    def jacobian(self, point: Point) -> Array:
        """By difference quotients. A run is computed again only for the coordinates that it has."""
        (steps, shifted), expected = point.neighbours, self.expected(point.values)
        found = iter(_expected([(run, shifted[k]) for run, own in zip(self._runs, self.coordinates) for k in own]))
        jacobian = np.zeros((self._space.size, len(expected)))
        for own, cells in zip(self.coordinates, self.cells):
            for k in own:
                jacobian[k, cells] = next(found) - expected[cells]
        return jacobian / steps[:, None]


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
        for k, run, row, fault in zip(places, runs, normalised(out), faults):
            found[k] = run.on_cells(row) if fault == Fault.NONE else run.expected(models[k][1])
    return [found[k] for k in range(len(models))]
