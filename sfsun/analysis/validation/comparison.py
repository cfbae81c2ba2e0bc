"""Events and models on common cells, and what can be asked of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sfsun.algorithms.setup import Setup
from sfsun.analysis.goodness import TINY, Cells, Statistic, normalised
from sfsun.analysis.recording import Recording
from sfsun.analysis.validation import hypotheses
from sfsun.analysis.validation.hypotheses import Knob, as_classical, nominal_state, with_overlap
from sfsun.analysis.validation.report import OverlapFit
from sfsun.core.arguments import Array, Counts
from sfsun.core.errors import SfsunError, SizeError
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.counts.tally import Results
from sfsun.detection.outcomes import distinct_rows

_CELL_BYTES = 26  # for each detector: a count as stacked, as a cell, as a key to search, and in the report


@dataclass(frozen=True, eq=False)
class Prediction:
    """For each of the `outcomes` that the data or a model hold: the data's `counts`, and the model's `weights`.

    Those are its chances, in any normalisation, or how often its samples gave the outcome.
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
    """A model whose knobs were turned to suit the events. `slopes` are as for `goodness.p_value`."""

    values: list[Array]
    prediction: Prediction
    slopes: Array | None = None
    has_converged: bool = True


class Comparison(ABC):
    """The `results`, as the `recording` selected them, against the model `setup` and against others."""

    def __init__(self, setup: Setup, results: Results, recording: Recording) -> None:
        self.setup, self.given, self.recording = setup, results, recording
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
        """Of distinguishable particles."""

    @abstractmethod
    def identical(self) -> Prediction:
        """Of identical photons."""

    @abstractmethod
    def uniform(self) -> Prediction:
        """Of noise that has the model's totals, and gives all outcomes with one total alike."""

    @abstractmethod
    def test(self, prediction: Prediction, slopes: Array | None = None) -> float:
        """The p-value. Whatever the prediction, the test includes the statistics that the model is judged by."""

    @abstractmethod
    def refutes(self, rival: Prediction, significance: float) -> bool:
        """By only those statistics that tell it from the model."""

    @abstractmethod
    def log_likelihood(self, prediction: Prediction) -> float:
        """Up to a constant."""

    @abstractmethod
    def fit_overlap(self) -> tuple[OverlapFit, Prediction] | None:
        """None where the photons have no one overlap, or the work would be too much."""

    @abstractmethod
    def adjusted(self, knobs: Sequence[Knob]) -> Adjusted | None:
        """None where so many knobs would fit any events. Raises as `predict` does."""

    @abstractmethod
    def weighted(self, weights: Array) -> Prediction | None:
        """The model with the chances of its outcomes multiplied; None if that cannot be had."""

    def events_to_tell(self, rival: Prediction, significance: float) -> float | None:
        """About how many events would tell the model from a rival; infinite if none, and None if not known."""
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
_GRID_ENTRIES = 2**22  # of overlaps times outcomes, held at a time
_SPARE_CELLS = 3  # beyond a fit's parameters: one goes to the normalisation, and two are left to test it
_DARK_TAIL = 1e-9  # what a list with fitted dark counts leaves out; still passes for rounding in its sum
_SETTLED = 1e-3  # a search ends with a step that lowers the deviance by less than this share
_NUDGE = 1e-5  # relative; of a knob, for the slopes
_SAME = 1e-13  # a squared Hellinger distance up to here is rounding


class Listed(Comparison):
    def __init__(self, setup: Setup, results: Results, recording: Recording) -> None:
        super().__init__(setup, results, recording)
        self._listing = np.empty((0, 0), int)  # most models list the same outcomes, so their places are kept
        self._layout: tuple[Array, Array, Array]

    def predict(self, setup: Setup) -> Prediction:
        listing, chances = self.recording.listed(setup)
        if not np.array_equal(listing, self._listing):
            cells, places, places_of_data = united(listing, self.results.outcomes)
            self._listing = listing
            self._layout = cells, places, np.bincount(places_of_data, self.results.values, len(cells))
        cells, places, counts = self._layout
        return Prediction(cells, counts, np.bincount(places, chances, len(cells)), setup)

    def classical(self) -> Prediction:
        if self._classical is None:
            raise SizeError("The outcomes of classical particles are too many to list.")
        return self._classical

    def identical(self) -> Prediction:
        if self._at_nodes is None:
            return self.predict(with_overlap(self.setup, 1))
        return replace(self.model, weights=self._at_nodes[-1])

    def uniform(self) -> Prediction:
        totals = self.model.outcomes.sum(axis=1)
        each = np.bincount(totals, self.model.weights) / np.bincount(totals).clip(1)
        return replace(self.model, weights=each[totals])

    def weighted(self, weights: Array) -> Prediction:
        return replace(self.model, weights=self.model.weights * weights)

    def test(self, prediction: Prediction, slopes: Array | None = None) -> float:
        if not prediction.weights.any():
            return 0.0
        outcomes, cells = prediction.outcomes, Cells(prediction.counts, normalised(prediction.weights))
        statistics = [*cells.by_chance(), *plain_statistics(cells, outcomes)]
        model = self.model.at(outcomes)
        if self._classical is not None:
            classical = self._classical.at(outcomes)
            statistics.append(cells.means(_log_ratio(model, classical)))
            if self._at_nodes is not None:  # by how much interference favours an outcome
                statistics.append(cells.coarsely(_log_ratio(self.identical().at(outcomes), classical)))
        if prediction is not self.model:
            statistics.append(cells.means(_log_ratio(prediction.weights, model)))
        return cells.p_value(statistics, slopes)

    def refutes(self, rival: Prediction, significance: float) -> bool:
        if not rival.weights.any():
            return True
        cells = Cells(rival.counts, normalised(rival.weights))
        return cells.refute([cells.means(_log_ratio(self.model.at(rival.outcomes), rival.weights))], significance)

    def log_likelihood(self, prediction: Prediction) -> float:
        return float(prediction.counts @ np.log(normalised(prediction.weights) + TINY))

    def events_to_tell(self, rival: Prediction, significance: float) -> float:
        """With n events, the two errors of the likelihood-ratio test add up to (Σ √(p q))^n at most."""
        theirs = rival.at(self.model.outcomes).clip(0) / (rival.weights.sum() + TINY)
        distance = 1 - np.sqrt(normalised(self.model.weights) * theirs).sum()
        return math.log(significance + TINY) / math.log1p(-min(distance, 0.5)) if distance > _SAME else math.inf

    def fit_overlap(self) -> tuple[OverlapFit, Prediction] | None:
        if (at_nodes := self._at_nodes) is None:
            return None
        nodes, seen = chebyshev_nodes(len(at_nodes) - 1), self.model.counts > 0
        counts, at_seen, sums = self.model.counts[seen], at_nodes[:, seen], at_nodes.sum(axis=1)

        def log_likelihoods(overlaps: Array) -> Array:
            shares = node_shares(nodes, overlaps)
            shares /= (shares @ sums).clip(TINY)[:, None]
            parts = range(0, len(shares), step := max(_GRID_ENTRIES // len(counts), 1))
            return np.concatenate([np.log((shares[k : k + step] @ at_seen).clip(TINY)) @ counts for k in parts])

        best, interval = likeliest(log_likelihoods)
        chances, low, high = map(normalised, node_shares(nodes, np.array([best, *interval])) @ at_nodes)
        if not chances[seen].all():
            return None
        prediction = replace(self.model, weights=chances)
        return OverlapFit(best, interval, self.test(prediction, slopes=(high - low)[None])), prediction

    def adjusted(self, knobs: Sequence[Knob]) -> Adjusted | None:
        counts = self.model.counts[self.model.counts > 0]
        if len(counts) < sum(len(knob.start) for knob in knobs) + _SPARE_CELLS:
            return None
        detectors = replace(self.setup.detectors, dark_tail=_DARK_TAIL)
        start = self.setup.with_detectors(detectors)

        def predict(values: Array) -> Prediction:
            setup = hypotheses.turned(start, knobs, values)
            hypotheses.require_quick(self.recording.applied(setup), len(values))
            return self.predict(setup)

        def deviances(values: Array) -> Array:
            """Their squares add up to −2 log-likelihood. The last is for all the outcomes that never came."""
            prediction = predict(values)
            expected = self.events * normalised(prediction.weights)[prediction.counts > 0] + TINY
            halves = counts * np.log(counts / expected) - counts + expected
            unseen = max(self.events - expected.sum(), 0)
            return np.append(np.sign(expected - counts) * np.sqrt(2 * halves.clip(0)), math.sqrt(2 * unseen))

        values, has_converged = hypotheses.least_squares(deviances, knobs, _SETTLED)
        best = predict(values)
        nudged = (predict(values * (1 - _NUDGE * unit)).at(best.outcomes) for unit in np.eye(len(values)))
        slopes = np.array([normalised(weights) - normalised(best.weights) for weights in nudged])
        return Adjusted(hypotheses.by_knob(knobs, values), best, slopes, has_converged)

    @cached_property
    def _classical(self) -> Prediction | None:
        emitters = self.setup.light.emitters
        if self._at_nodes is not None and (emitters is None or emitters.second_is_alone):
            return replace(self.model, weights=self._at_nodes[0])
        try:
            return self.predict(as_classical(self.setup))
        except SfsunError:
            return None

    @cached_property
    def _at_nodes(self) -> Array | None:
        """[node, cell]. Before normalisation, a probability of N photons is a polynomial of degree N in the overlap."""
        light, state = self.setup.light, nominal_state(self.setup)
        if state is None or state.photons < 2:
            return None
        if state.photons > _MAX_PHOTONS:
            self.notes.append(f"No overlap is fitted for more than {_MAX_PHOTONS} photons.")
            return None
        if light.emitters is not None and max(state.occupations) > 1:  # each way to fire has its own norm
            self.notes.append("No overlap is fitted for emitters that share an input.")
            return None
        outcomes, nodes = self.model.outcomes, chebyshev_nodes(state.photons)
        try:
            Cost(seconds=0, memory=8 * len(nodes) * len(outcomes)).require("Fitting the overlap", "")
            at_nodes = np.empty((len(nodes), len(outcomes)))
            for k, node in enumerate(track(nodes, "Overlap fit", len(nodes))):
                norm = math.prod(_norm(count, node) for count in state.occupations)
                at_nodes[k] = self.predict(with_overlap(self.setup, node)).at(outcomes) * norm
        except SizeError:
            self.notes.append("No overlap is fitted: that job is too large.")
            return None
        return at_nodes


def _log_ratio(first: Array, second: Array) -> Array:
    first, second = normalised(first), normalised(second)
    return np.log((first + _ADMIXTURE * second + TINY) / (second + _ADMIXTURE * first + TINY))


def _norm(count: int, overlap: float) -> float:
    """⟨ψ|ψ⟩ of so many photons in one input: the permanent of their Gram matrix."""
    return sum(math.perm(count, k) * overlap**k * (1 - overlap) ** (count - k) for k in range(count + 1))


# The likeliest overlap, common to all pairs of photons, and the polynomials through which it is found.

_HALF_CHI2_95 = 1.9207  # the drop in log-likelihood at the ends of a 95% interval
_GRID = np.linspace(0, 1, 201)  # fine enough to find the highest of several peaks
_PEAK_TOLERANCE = 1e-10  # in the overlap; far below the width of any interval


def chebyshev_nodes(degree: int) -> Array:
    """From 0 to 1. The values there give a polynomial of this degree everywhere, without loss of digits."""
    return (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2


def node_shares(nodes: Array, points: Array) -> Array:
    """[point, node]: what each Chebyshev node's value adds to the polynomial, by the barycentric formula."""
    weights = (-1.0) ** np.arange(len(nodes))
    weights[[0, -1]] /= 2
    gaps = np.subtract.outer(points, nodes)
    on_node = gaps == 0
    terms = np.where(on_node.any(axis=1, keepdims=True), on_node, weights / np.where(on_node, 1, gaps))
    return terms / terms.sum(axis=1, keepdims=True)


def likeliest(log_likelihoods: Callable[[Array], Array]) -> tuple[float, tuple[float, float]]:
    """The overlap, and the interval of a likelihood-ratio test. The function takes many overlaps at once."""
    from scipy.optimize import brentq, minimize_scalar

    def height(overlap: float) -> float:
        return float(log_likelihoods(np.array([overlap]))[0])

    heights = log_likelihoods(_GRID)
    peak, step = _GRID[heights.argmax()], _GRID[1]
    around = max(peak - step, 0), min(peak + step, 1)
    refined = minimize_scalar(lambda x: -height(x), bounds=around, options={"xatol": _PEAK_TOLERANCE}).x
    best = float(max(refined, peak, key=height))  # the search never tries the very ends, 0 and 1
    level = height(best) - _HALF_CHI2_95

    def crossing(inside: float, outside: float) -> float:
        return float(brentq(lambda x: height(x) - level, inside, outside))

    within = [best, *_GRID[heights >= level]]
    low, high = float(min(within)), float(max(within))
    if low > 0:
        low = crossing(low, _GRID[_GRID.searchsorted(low) - 1])
    if high < 1:
        high = crossing(high, _GRID[_GRID.searchsorted(high, side="right")])
    return best, (low, high)
