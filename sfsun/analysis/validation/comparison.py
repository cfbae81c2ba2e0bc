"""Events and models on common cells, and what can be asked of them."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sfsun.algorithms.setup import Setup
from sfsun.analysis.goodness import TINY, Cells, Statistic, normalised
from sfsun.analysis.likelihood import Likelihood
from sfsun.analysis.model import Model, Run
from sfsun.analysis.overlap import OverlapPolynomial, likeliest_overlap, node_shares
from sfsun.analysis.parameters import Values
from sfsun.analysis.recording import Recording
from sfsun.analysis.validation import hypotheses
from sfsun.analysis.validation.report import OverlapFit
from sfsun.core.arguments import Array, Counts
from sfsun.core.errors import SfsunError, SizeError
from sfsun.core.limits import Cost
from sfsun.counts.tally import Results
from sfsun.detection.outcomes import distinct_rows
from sfsun.experiments.blueprint import Blueprint

_CELL_BYTES = 26  # for each detector: a count as stacked, as a cell, as a key to search, and in the report


@dataclass(frozen=True, eq=False)
class Prediction:
    """For each of the `outcomes` that the data or a model hold: the data's `counts`, and the model's `weights`.

    Those are its probabilities, in any normalisation, or how often its samples gave the outcome.
    """

    outcomes: Array
    counts: Array
    weights: Array
    setup: Setup

    def at(self, outcomes: Array) -> Array:
        """The weights of any outcomes."""
        if outcomes is self.outcomes:
            return self.weights
        cells, own, others = united(self.outcomes, outcomes)
        return np.bincount(own, self.weights, len(cells))[others]


class Adjusted(NamedTuple):
    """A model whose parameters were fitted to the events. The `jacobian` is as for `goodness.p_value`."""

    values: Values
    prediction: Prediction
    jacobian: Array | None = None
    has_converged: bool = True


class Comparison(ABC):
    """The `results`, as the `recording` selected them, against the model in the `blueprint` and against others."""

    def __init__(self, blueprint: Blueprint, results: Results, recording: Recording) -> None:
        self.blueprint, self.setup, self.given, self.recording = blueprint, blueprint.setup, results, recording
        self.results = results  # those that are tested, which may be fewer
        self.notes: list[str] = []  # on what could not be seen

    @cached_property
    def events(self) -> int:
        return int(self.results.values.sum())

    @cached_property
    def model(self) -> Prediction:
        return self.predict(self.setup)

    @abstractmethod
    def predict(self, setup: Setup) -> Prediction:
        """Raises `SizeError` for a model that is too large, and `SfsunError` if it never gives what was recorded."""

    @abstractmethod
    def classical(self) -> Prediction:
        """The prediction for distinguishable particles."""

    @abstractmethod
    def identical(self) -> Prediction:
        """The prediction for identical photons."""

    @abstractmethod
    def uniform(self) -> Prediction:
        """The prediction for noise that has the model's totals, and gives all outcomes with one total alike."""

    @abstractmethod
    def test(self, prediction: Prediction, jacobian: Array | None = None) -> float:
        """The p-value. Whatever the prediction, the test includes the statistics that the model is judged by."""

    @abstractmethod
    def refutes(self, alternative: Prediction, significance: float) -> bool:
        """By only those statistics that tell it from the model."""

    @abstractmethod
    def log_likelihood(self, prediction: Prediction) -> float:
        """Up to a constant."""

    @abstractmethod
    def fit_overlap(self) -> tuple[OverlapFit, Prediction] | None:
        """None where the photons have no one overlap, or the work would be too much."""

    @abstractmethod
    def adjusted(self, model: Model) -> Adjusted | None:
        """None where so many parameters would fit any events. Raises as `predict` does."""

    @abstractmethod
    def weighted(self, weights: Array) -> Prediction | None:
        """The model with the probabilities of its outcomes multiplied; None if that cannot be had."""

    def events_to_tell(self, alternative: Prediction, significance: float) -> float | None:
        """About how many events would tell the model from an alternative; infinite if none, and None if not known."""
        return None

    def scores(self) -> dict[str, Array] | None:
        """As in `Validation`."""
        return None

    def shown(self, outcomes: Array) -> Array:
        """Outcomes as a report has them."""
        return outcomes

    def as_shown(self, detectors: tuple[Counts, ...]) -> tuple[Counts, ...]:
        """The modes that each column of those counts."""
        return detectors


def plain_statistics(cells: Cells, outcomes: Array) -> list[Statistic]:
    """Those that need no theory: the share of each total, and each detector's mean."""
    return [cells.by_kind(outcomes.sum(axis=1)), cells.means(outcomes)]


def united(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """The distinct rows of both, and the place among them of each row of the first and of the second."""
    memory = _CELL_BYTES * (first.size + second.size)
    Cost(seconds=0, memory=memory).require("Comparing the counts", "Bin the outcomes with detectors=.")
    both = np.vstack([first, second])
    distinct, places = distinct_rows(both)
    return both[distinct], places[: len(first)], places[len(first) :]


# Events against models whose outcomes can all be listed, so that each event has its exact likelihood.

_MAX_PHOTONS = 30  # beyond, a polynomial in the overlap spans too many orders of magnitude to interpolate
_ADMIXTURE = 0.02  # of each model in the other, which keeps the logarithm of their ratio within ±4
_SPARE_CELLS = 3  # beyond a fit's parameters: one goes to the normalisation, and two are left to test it
_DARK_TAIL = 1e-9  # what a list with fitted dark counts leaves out; still passes for rounding in its sum
_SETTLED = 1e-3  # a search ends with a step that lowers the deviance by less than this share
_SAME = 1e-13  # a squared Hellinger distance up to here is rounding


class Listed(Comparison):
    def __init__(self, blueprint: Blueprint, results: Results, recording: Recording) -> None:
        super().__init__(blueprint, results, recording)
        self._listing = np.empty((0, 0), int)  # most models list the same outcomes, so their places are kept
        self._layout: tuple[Array, Array, Array]

    def predict(self, setup: Setup) -> Prediction:
        listing, probabilities = self.recording.listed(setup)
        if not np.array_equal(listing, self._listing):
            cells, places, places_of_data = united(listing, self.results.outcomes)
            self._listing = listing
            self._layout = cells, places, np.bincount(places_of_data, self.results.values, len(cells))
        cells, places, counts = self._layout
        return Prediction(cells, counts, np.bincount(places, probabilities, len(cells)), setup)

    def classical(self) -> Prediction:
        if self._classical is None:
            raise SizeError("The outcomes of classical particles are too many to list.")
        return self._classical

    def identical(self) -> Prediction:
        if self._polynomial is None:
            return self.predict(self.blueprint.changed(overlap=1.0).setup)
        return replace(self.model, weights=self._polynomial.at_nodes[-1])

    def uniform(self) -> Prediction:
        return replace(self.model, weights=evenly_spread(self.model.outcomes, self.model.weights))

    def weighted(self, weights: Array) -> Prediction:
        return replace(self.model, weights=self.model.weights * weights)

    def test(self, prediction: Prediction, jacobian: Array | None = None) -> float:
        if not prediction.weights.any():
            return 0.0
        outcomes, cells = prediction.outcomes, Cells(prediction.counts, normalised(prediction.weights))
        statistics = [*cells.by_probability(), *plain_statistics(cells, outcomes)]
        model = self.model.at(outcomes)
        if self._classical is not None:
            classical = self._classical.at(outcomes)
            statistics.append(cells.means(_log_ratio(model, classical)))
            if self._polynomial is not None:  # by how much interference favours an outcome
                statistics.append(cells.coarsely(_log_ratio(self.identical().at(outcomes), classical)))
        if prediction is not self.model:
            statistics.append(cells.means(_log_ratio(prediction.weights, model)))
        return cells.p_value(statistics, jacobian)

    def refutes(self, alternative: Prediction, significance: float) -> bool:
        if not alternative.weights.any():
            return True
        cells = Cells(alternative.counts, normalised(alternative.weights))
        return cells.refute(
            [cells.means(_log_ratio(self.model.at(alternative.outcomes), alternative.weights))], significance
        )

    def log_likelihood(self, prediction: Prediction) -> float:
        return float(prediction.counts @ np.log(normalised(prediction.weights) + TINY))

    def events_to_tell(self, alternative: Prediction, significance: float) -> float:
        """With n events, the two errors of the likelihood-ratio test add up to (Σ √(p q))^n at most."""
        theirs = alternative.at(self.model.outcomes).clip(0) / (alternative.weights.sum() + TINY)
        distance = 1 - np.sqrt(normalised(self.model.weights) * theirs).sum()
        return math.log(significance + TINY) / math.log1p(-min(distance, 0.5)) if distance > _SAME else math.inf

    def fit_overlap(self) -> tuple[OverlapFit, Prediction] | None:
        if (polynomial := self._polynomial) is None:
            return None
        seen = self.model.counts > 0
        at_nodes = np.column_stack([polynomial.at_nodes[:, seen], polynomial.at_nodes @ ~seen])  # the unseen as one

        def expected_at(overlaps: Array) -> Array:
            return self.events * normalised(node_shares(polynomial.nodes, overlaps) @ at_nodes)

        best, interval = likeliest_overlap(np.append(self.model.counts[seen], 0), expected_at)
        probabilities, low, high = normalised(polynomial({"overlap": np.array([best, *interval])}))
        if not probabilities[seen].all():
            return None
        prediction = replace(self.model, weights=probabilities)
        return OverlapFit(best, interval, self.test(prediction, jacobian=(high - low)[None])), prediction

    def adjusted(self, model: Model) -> Adjusted | None:
        space = model.space
        if np.count_nonzero(self.model.counts) < space.size + _SPARE_CELLS:
            return None

        def listed(setup: Setup) -> tuple[Array, Array]:
            setup = setup.with_detectors(replace(setup.detectors, dark_tail=_DARK_TAIL))
            hypotheses.require_quick(self.recording.applied(setup), space.size)
            return self.recording.listed(setup)

        run = Run(model, self.results, listed, hypotheses.at_start(model))
        best, has_converged = hypotheses.search(Likelihood(space, run.counts, run.expected), _SETTLED)
        prediction = Prediction(run.outcomes.counts, run.counts[:-1], best.expected[:-1], model.at(best.values).setup)
        return Adjusted(best.values, prediction, best.jacobian()[:, :-1] / run.events, has_converged)

    @cached_property
    def _classical(self) -> Prediction | None:
        emitters = self.setup.light.emitters
        if self._polynomial is not None and emitters is not None and emitters.second_is_alone:
            return replace(self.model, weights=self._polynomial.at_nodes[0])
        try:
            return self.predict(self.setup.with_light(self.setup.light.classical()))
        except SfsunError:
            return None

    @cached_property
    def _polynomial(self) -> OverlapPolynomial | None:
        emitters, outcomes = self.setup.light.emitters, self.model.outcomes
        if emitters is None or emitters.photons < 2:
            return None
        if emitters.photons > _MAX_PHOTONS:
            self.notes.append(f"No overlap is fitted for more than {_MAX_PHOTONS} photons.")
            return None
        if not emitters.is_perfect and max(emitters.occupations) > 1:  # each way to fire has its own norm
            self.notes.append("No overlap is fitted for emitters that share an input.")
            return None

        def joint(keywords: Values) -> Array:
            return self.predict(self.blueprint.changed(**keywords).setup).at(outcomes)

        try:
            Cost(seconds=0, memory=16 * (emitters.photons + 1) * len(outcomes)).require("Fitting the overlap", "")
            return OverlapPolynomial(emitters.nominal, joint)
        except SizeError:
            self.notes.append("No overlap is fitted: that job is too large.")
            return None


def _log_ratio(first: Array, second: Array) -> Array:
    first, second = normalised(first), normalised(second)
    return np.log((first + _ADMIXTURE * second + TINY) / (second + _ADMIXTURE * first + TINY))


def evenly_spread(outcomes: Array, weights: Array) -> Array:
    """Uniform noise: each total of detections keeps its weight, and its outcomes share that equally."""
    totals = outcomes.sum(axis=1)
    return (np.bincount(totals, weights) / np.bincount(totals).clip(1))[totals]
