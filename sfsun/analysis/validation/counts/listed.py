"""Events against models whose outcomes can all be listed, so that each event has its exact likelihood."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sfsun.algorithms.setup import Setup
from sfsun.analysis.goodness import TINY, Cells, normalised
from sfsun.analysis.recording import Recording
from sfsun.analysis.validation import imperfections
from sfsun.analysis.validation.counts.comparison import Adjusted, Comparison, Prediction, plain_statistics, united
from sfsun.analysis.validation.counts.overlap import chebyshev_nodes, likeliest, node_shares
from sfsun.analysis.validation.imperfections import Knob
from sfsun.analysis.validation.lights import as_classical, nominal_state, with_overlap
from sfsun.analysis.validation.report import OverlapFit
from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError, SizeError
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.counts.tally import Results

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
            setup = imperfections.turned(start, knobs, values)
            imperfections.require_quick(self.recording.applied(setup), len(values))
            return self.predict(setup)

        def deviances(values: Array) -> Array:
            """Their squares add up to −2 log-likelihood. The last is for all the outcomes that never came."""
            prediction = predict(values)
            expected = self.events * normalised(prediction.weights)[prediction.counts > 0] + TINY
            halves = counts * np.log(counts / expected) - counts + expected
            unseen = max(self.events - expected.sum(), 0)
            return np.append(np.sign(expected - counts) * np.sqrt(2 * halves.clip(0)), math.sqrt(2 * unseen))

        values, has_converged = imperfections.least_squares(deviances, knobs, _SETTLED)
        best = predict(values)
        nudged = (predict(values * (1 - _NUDGE * unit)).at(best.outcomes) for unit in np.eye(len(values)))
        slopes = np.array([normalised(weights) - normalised(best.weights) for weights in nudged])
        return Adjusted(imperfections.by_knob(knobs, values), best, slopes, has_converged)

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
