"""One experiment with its counts, and the counts that it expects for other values of its keywords."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sfsun.analysis.fitting.linear import Linear
from sfsun.analysis.fitting.unknowns.choice import DETECTION, EMISSION, KEYWORDS, LIKENESS
from sfsun.analysis.fitting.unknowns.unknown import Unknown, Values
from sfsun.analysis.goodness import normalised
from sfsun.analysis.recording import least_listing_cost, recorded
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost
from sfsun.counts.tally import Results
from sfsun.detection.outcomes import OutcomeTable, distinct_rows
from sfsun.detection.response import Response
from sfsun.experiments.experiment import Experiment, changed, setup_of
from sfsun.experiments.keywords.likeness import Likeness
from sfsun.experiments.photons import Photons, emission_of, state_of, with_emission, with_likeness
from sfsun.light.overlaps import Delays
from sfsun.light.pure_product import PureProduct

TOO_MANY = "Vary fewer, or bin the outcomes with detectors=. validate fits one overlap without listing them."

_CALL_SECONDS = 2e-3  # to build an experiment and choose its route
_CIRCUITS_KEPT = 64


class Run:
    """Its cells are the `outcomes` that can be recorded, and a last one for any that only other values would list.

    What was recorded is judged by the model at `typical` values, which gives every kind of event that some values do.
    """

    def __init__(
        self,
        number: int,
        experiment: Experiment,
        unknowns: Sequence[Unknown],
        results: Results,
        typical: Values,
        condition: bool,
    ) -> None:
        self._number, self._experiment, self._unknowns = number, experiment, unknowns
        self._with_parameters = functools.lru_cache(_CIRCUITS_KEPT)(self._bound)
        self._typical = setup_of(self.experiment_at(typical))
        if not self._typical.listing_cost().fits:
            least_listing_cost(self._typical, results).require("Listing the outcomes for one step of a fit", TOO_MANY)
        self.recorded = recorded(self._typical, results, condition)
        self.events = float(self.recorded.possible.values.sum())
        if not self.events:
            raise SfsunError(f"No event is left to fit. {' '.join(self.recorded.notes())}")
        conditioned = self.recorded.recording.applied(self._typical)
        self._listing = conditioned.listing_cost()
        self.most_cells = Response(conditioned.counting_matrix()).most_outcomes
        self._linear = Linear.of(experiment.photons, [unknown.name for unknown in unknowns])

    def choose_a_way(self, evaluations: int) -> Cost:
        """The quicker for so many calls of `expected`, with the short cut or without; and their cost."""
        each = self._listing.seconds + _CALL_SECONDS
        direct = Cost(evaluations * each, self._listing.memory)
        if self._linear is not None:
            linear = self._linear.cost(evaluations, each, self.most_cells).holding(self._listing.memory)
            if linear.fits and linear.seconds < direct.seconds:
                return linear
            self._linear = None
        return direct

    def prepare(self) -> None:
        """Lists the cells, once the cost has shown that this can be done."""
        possible = self.recorded.possible
        seen = possible.values > 0
        listed, _ = self.recorded.recording.listed(self._typical)
        both = np.vstack([listed, possible.outcomes[seen]])
        first, cell_of = distinct_rows(both)
        self.outcomes = OutcomeTable(both[first], ())
        self.counts = np.bincount(cell_of[len(listed) :], possible.values[seen], len(first) + 1)
        self._listed, self._cell_of_listed = listed, cell_of[: len(listed)]
        if self._linear is not None:
            self._linear.solve(self._joint)

    def expected(self, values: Values) -> Array:
        """The counts in the cells, given that so many events were recorded."""
        keywords = self._keywords(values)
        chances = self._joint(keywords) if self._linear is None else self._linear.chances(keywords)
        return self.events * normalised(chances)

    def experiment_at(self, values: Values) -> Experiment:
        return self._built(self._keywords(values))

    def _keywords(self, values: Values) -> Values:
        keywords = {unknown.name: unknown.in_run(values[unknown.name], self._number) for unknown in self._unknowns}
        if ("delays" in keywords) == ("bandwidth" in keywords):
            return keywords
        assert isinstance(self._experiment.photons, Photons)
        state = state_of(self._experiment.photons)
        assert isinstance(state, PureProduct) and isinstance(state.pair_overlaps, Delays)
        own = state.pair_overlaps
        return {"delays": own.times, "bandwidth": np.array(own.bandwidth), **keywords}

    def _joint(self, keywords: Values) -> Array:
        """The chance of each cell in one shot."""
        try:
            listed, chances = self.recorded.recording.listed(setup_of(self._built(keywords)))
        except SfsunError as error:
            tried = ", ".join(f"{name}={show(value)}" for name, value in keywords.items())
            raise type(error)(f"The fit had to try {tried}: {error}") from None
        if not np.array_equal(listed, self._listed):
            self._listed, self._cell_of_listed = listed, self.outcomes.find(listed) % len(self.counts)  # −1 is the last
        return np.bincount(self._cell_of_listed, chances, len(self.counts))

    def _built(self, keywords: Values) -> Experiment:
        plain = {name: value.tolist() for name, value in keywords.items()}
        experiment = self._with_parameters(tuple((name, plain[name]) for name in plain if name not in KEYWORDS))
        likeness, emission, detection = (
            {name: plain[name] for name in group if name in plain} for group in (LIKENESS, EMISSION, DETECTION)
        )
        photons = None
        if likeness or emission:
            assert isinstance(experiment.photons, Photons)
            photons = with_likeness(experiment.photons, Likeness(**likeness)) if likeness else experiment.photons
            photons = with_emission(photons, replace(emission_of(photons), **emission)) if emission else photons
        return changed(experiment, photons=photons, **detection)

    def _bound(self, parameters: tuple[tuple[str, float], ...]) -> Experiment:
        """Reading a circuit takes longer than its probabilities."""
        return changed(self._experiment, parameters=dict(parameters)) if parameters else self._experiment
