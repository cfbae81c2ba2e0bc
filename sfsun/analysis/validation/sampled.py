"""Events against exact samples of a model, where its outcomes are too many to list.

If the model is right, data and samples are interchangeable. So the test is exact however few the samples are.
"""

import contextlib
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from sfsun.algorithms.sampling.shots import shot_chunks
from sfsun.algorithms.setup import Setup
from sfsun.analysis.goodness import TINY, Cells, Statistic, seed_of
from sfsun.analysis.model import Model
from sfsun.analysis.overlap import chebyshev_nodes, likeliest_overlap, node_shares
from sfsun.analysis.parameters import Numbers, Odds
from sfsun.analysis.recording import Recording
from sfsun.analysis.validation.comparison import (
    Adjusted,
    Comparison,
    Prediction,
    plain_statistics,
    united,
)
from sfsun.analysis.validation.report import OverlapFit
from sfsun.core import permanents
from sfsun.core.arguments import Array, Counts
from sfsun.core.errors import SfsunError, SizeError
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.counts.tally import Results
from sfsun.detection.detectors import Detectors
from sfsun.detection.outcomes import distinct_rows
from sfsun.experiments.blueprint import Blueprint
from sfsun.irreps.partitions import factorials

# Four samples for each event add an eighth to the noise. Beyond `_AMPLE_SHOTS`, one for each will do.
SHOTS_PER_EVENT = 4
_FEWEST_SHOTS, _AMPLE_SHOTS, _MOST_SHOTS = 2000, 5000, 50_000
_FEWEST_SLOW_SHOTS = 1000
_SAMPLING_SECONDS = 3.0  # for one model; a verdict takes some ten
_EVENTS_PER_SHOT = 10  # more events than this would sharpen the test by under 5%
_HANDLING_SECONDS = 2e-7  # for each detector of each sample
_FIT_SECONDS, _SEARCH_SECONDS = 600.0, 10.0  # for the overlap; for one parameter
_FIT_DEGREE = 5  # of the mean scores in the visibility; higher terms are lost in the noise of the samples
_SEARCH_STEPS = 10  # of a golden section, which then has a parameter's root to a hundredth of its range
_SCALING_STEPS = 3
_RIDGE = 1e-12  # keeps the covariance of a constant score invertible
_BINS = 4


class Sampled(Comparison):
    def __init__(self, blueprint: Blueprint, results: Results, recording: Recording, shot_seconds: float) -> None:
        super().__init__(blueprint, results, recording)
        setup = self.setup
        self._seed, self._scores = seed_of(results.outcomes, results.values), Scores(setup)
        events = int(results.values.sum())
        whole = results.values @ self._scores.has_permanent(results.outcomes) / events
        seconds = shot_seconds + whole * self._scores.permanent_seconds + _HANDLING_SECONDS * setup.detectors.shown
        wanted = max(_FEWEST_SHOTS, min(SHOTS_PER_EVENT * events, _AMPLE_SHOTS), min(events, _MOST_SHOTS))
        self._shots = max(min(wanted, int(_SAMPLING_SECONDS / seconds)), _FEWEST_SLOW_SHOTS)
        self._seconds = self._shots * seconds
        Cost(self._seconds, 0).require(f"Testing against {self._shots:,} samples of the model", "Use fewer photons.")

        self.results = _thinned(results, _EVENTS_PER_SHOT * self._shots, self._seed)
        self._bins = _neighbours(setup)
        self.notes = self._limitations(events, whole)
        self._known_scores: dict[Prediction, Array] = {}

    def predict(self, setup: Setup, stream: int = 0) -> Prediction:
        chunks = shot_chunks(self.recording.applied(setup), self._shots, self._seed + stream)
        drawn: list[Array] = list(track(chunks, "Samples of the model", self._shots, len))
        return self._beside(np.vstack(drawn), setup)

    def classical(self) -> Prediction:
        emitters = self.setup.light.emitters
        if emitters is None or emitters.second_is_alone:
            return self._without_overlap
        return self.predict(self.setup.with_light(self.setup.light.classical()))

    def identical(self) -> Prediction:
        return self._with_full_overlap

    def uniform(self) -> Prediction:
        totals = np.repeat(self.model.outcomes.sum(axis=1), self.model.weights.astype(int))
        return self._beside(uniform_like(self.recording.applied(self.setup).detectors, totals, self._seed), self.setup)

    def weighted(self, weights: Array) -> Prediction | None:
        """Samples can be dropped, but not multiplied."""
        kept = self.model.weights * weights
        if weights.max() > 1 or not kept.any():
            return None
        return self._beside(np.repeat(self.model.outcomes, kept.astype(int), axis=0), self.setup)

    def test(self, prediction: Prediction, jacobian: Array | None = None) -> float:
        cells, outcomes = Cells.of_two_samples(prediction.counts, prediction.weights), prediction.outcomes
        statistics = [*self._summaries(cells, prediction), cells.by_kind(distinct_rows(self.shown(outcomes))[1])]
        if cells.probabilities.max() * cells.events > 1:  # some outcomes come again and again
            statistics.append(cells.pearson(cells.probabilities))
        setup = prediction.setup
        if (
            not np.array_equal(setup.circuit, self.setup.circuit)
            or setup.detectors.groups != self.setup.detectors.groups
        ):
            statistics += map(cells.means, Scores(setup).of(outcomes).T)
        return cells.p_value(statistics)

    def refutes(self, alternative: Prediction, significance: float) -> bool:
        cells = Cells.of_two_samples(alternative.counts, alternative.weights)
        return cells.refute(self._summaries(cells, alternative), significance)

    def log_likelihood(self, prediction: Prediction) -> float:
        """That of the summaries, taken as normal and independent."""
        cells = Cells.of_two_samples(prediction.counts, prediction.weights)
        return -sum(map(cells.distance, self._summaries(cells, prediction))) / 2

    def fit_overlap(self) -> tuple[OverlapFit, Prediction] | None:
        """Where the mean scores of samples meet those of the data. The interval includes the samples' own noise."""
        nodes = chebyshev_nodes(_FIT_DEGREE)  # in the visibility, in which the score by pairs is linear
        if len(nodes) * self._seconds > _FIT_SECONDS:
            self.notes.append("No overlap is fitted: that would take too many samples.")
            return None
        try:
            moments = [self._moments(self._at_node(nodes, k)) for k in track(range(len(nodes)), "Overlap", len(nodes))]
        except SizeError:
            self.notes.append("No overlap is fitted: at some overlaps, the recorded events are too rare to draw.")
            return None
        means, covariances = map(np.array, zip(*moments))
        observed = self.model.counts @ self._scores_of(self.model)[:, INTERFERENCE] / self.events

        def gaps(overlaps: Array) -> Array:
            """The gaps between the mean scores of model and data, in units of their noise."""
            shares = node_shares(nodes, overlaps**2)
            nearness = np.stack([np.interp(overlaps**2, nodes, unit) for unit in np.eye(len(nodes))], axis=-1)
            noise = np.tensordot(nearness / self.events + shares**2 / self._shots, covariances, axes=1)
            root = np.linalg.cholesky(noise * (1 + _RIDGE * np.eye(2)) + _RIDGE * np.eye(2))
            return np.linalg.solve(root, (shares @ means - observed)[..., None])[..., 0]

        best, interval = likeliest_overlap(np.zeros(2), gaps, error=1.0)
        prediction = self._at_overlap(best, stream=0)
        return OverlapFit(best, interval, self.test(prediction)), prediction

    def adjusted(self, model: Model) -> Adjusted | None:
        """Samples change in jumps, and have no derivatives for the optimiser to follow."""
        from scipy.optimize import minimize_scalar

        if len(model.parameters) > 1 or _SEARCH_STEPS * self._seconds > _SEARCH_SECONDS:
            raise SizeError("Samples are too slow to search with.")
        [parameter] = model.parameters
        assert isinstance(parameter, Odds | Numbers)

        def predict(value: Array, stream: int = 0) -> Prediction:
            return self.predict(model.at({parameter.name: value}).setup, stream)

        value = parameter.value(parameter.start)
        if value.size == 1:  # in the root, small values are found too, and no long flat stretch misleads
            found = minimize_scalar(
                lambda root: -self.log_likelihood(predict(np.full(value.shape, root**2))),
                bounds=(0, math.sqrt(parameter.most)),
                options={"maxiter": _SEARCH_STEPS},
            )
            value = np.full(value.shape, found.x**2)
        else:  # an efficiency for each detector, which its mean count is about in proportion to
            seen = self.model.counts @ self.model.outcomes / self.events
            for _ in range(_SCALING_STEPS):
                trial = predict(value)
                value = value * (seen + 1 / self.events) / (trial.weights @ trial.outcomes + 1) * self._shots
                value /= max(value.max(), 1)
        return Adjusted({parameter.name: value}, predict(value, stream=1))

    def shown(self, outcomes: Array) -> Array:
        return np.column_stack([outcomes[:, members].sum(axis=1) for members in self._bins])

    def as_shown(self, detectors: tuple[Counts, ...]) -> tuple[Counts, ...]:
        return tuple(sum((detectors[k] for k in members), ()) for members in self._bins)

    def scores(self) -> dict[str, Array]:
        def each(prediction: Prediction, repeats: Array) -> Array:
            return np.repeat(self._scores_of(prediction)[:, INTERFERENCE].sum(axis=1), repeats.astype(int))

        found = {"results": each(self.model, self.model.counts), "model": each(self.model, self.model.weights)}
        with contextlib.suppress(SfsunError):  # the verdict says so
            found["distinguishable"] = each(classical := self.classical(), classical.weights)
        return found

    @cached_property
    def _without_overlap(self) -> Prediction:
        return self._at_overlap(0.0, stream=1)

    @cached_property
    def _with_full_overlap(self) -> Prediction:
        return self._at_overlap(1.0, stream=1 + _FIT_DEGREE)

    def _at_node(self, visibilities: Array, k: int) -> Prediction:
        if 0 < k < _FIT_DEGREE:
            return self._at_overlap(math.sqrt(visibilities[k]), stream=1 + k)
        return self._with_full_overlap if k else self._without_overlap

    def _at_overlap(self, overlap: float, stream: int) -> Prediction:
        return self.predict(self.blueprint.changed(overlap=overlap).setup, stream)

    def _beside(self, samples: Array, setup: Setup) -> Prediction:
        cells, of_data, of_samples = united(self.results.outcomes, samples)
        counts = np.bincount(of_data, self.results.values, len(cells))
        return Prediction(cells, counts, np.bincount(of_samples, minlength=len(cells)).astype(float), setup)

    @cached_property
    def _scores_of_data(self) -> Array:
        return self._scores.of(self.results.outcomes)

    def _scores_of(self, prediction: Prediction) -> Array:
        """The model's scores on the prediction's cells. Those of the data come in their own order."""
        if prediction not in self._known_scores:
            scores, seen = np.empty((len(prediction.counts), 3)), prediction.counts > 0
            scores[seen], scores[~seen] = self._scores_of_data, self._scores.of(prediction.outcomes[~seen])
            self._known_scores[prediction] = scores
        return self._known_scores[prediction]

    def _summaries(self, cells: Cells, prediction: Prediction) -> list[Statistic]:
        return [*map(cells.means, self._scores_of(prediction).T), *plain_statistics(cells, prediction.outcomes)]

    def _moments(self, prediction: Prediction) -> tuple[Array, Array]:
        """The mean and the covariance of the samples' scores."""
        scores, weights = self._scores_of(prediction)[:, INTERFERENCE], prediction.weights
        return weights @ scores / weights.sum(), np.cov(scores.T, fweights=weights.astype(int))

    def _limitations(self, events: int, whole: float) -> list[str]:
        spans = ", ".join(f"{bin[0]}-{bin[-1]}" if len(bin) > 1 else str(bin[0]) for bin in self._bins)
        notes = [
            f"The outcomes are too many to list, so each event is scored, against {self._shots:,} samples of the "
            f"model. The table shows binned counts (detectors {spans})."
        ]
        if not whole:
            notes.append("No event is scored by its permanent, so only the interference of pairs is tested.")
        if self.events < events:
            notes.append(f"The test takes {self.events:,} of the events, at random: more would need more samples.")
        return notes


def _thinned(results: Results, most: int, seed: int) -> Results:
    """At most so many events, in lexicographic order and without the outcomes that never came."""
    counts = results.values.astype(np.int64)
    if (events := int(counts.sum())) > most:
        chosen = np.random.default_rng(seed).choice(events, most, replace=False)
        counts = np.bincount(np.cumsum(counts).searchsorted(chosen, side="right"), minlength=len(counts))
    outcomes = results.outcomes[counts > 0]
    first, rank = distinct_rows(outcomes)
    return replace(results, outcomes=outcomes[first], values=np.bincount(rank, counts[counts > 0]))


def _neighbours(setup: Setup) -> list[list[int]]:
    """A few bins of neighbouring detectors. One that heralds stays by itself."""
    heralds = setup.detectors.heralds[: setup.detectors.shown]
    free = np.flatnonzero([count is None for count in heralds])
    parts = [part.tolist() for part in np.array_split(free, _BINS) if len(part)]
    return [*parts, *([k] for k, count in enumerate(heralds) if count is not None)]


# How much interference favours an event, without the sum over all outcomes that its likelihood would need.
#
# A score need not be a likelihood. Its distribution is taken from exact samples, so a crude one costs only power.

_MOST_PHOTONS = 26  # in a permanent: a third of a second for each event
_FLOOR, _CEILING = 0.1, 100.0  # on a ratio; photons that are not quite identical fill in a permanent's zeros
_BLOCK_ROWS = 2**14  # of outcomes that are turned into floats at a time

INTERFERENCE = slice(2)  # the scores that depend on how alike the photons are


class Scores:
    """For product states and emitters. Hidden detectors take part, with the counts that they herald on."""

    def __init__(self, setup: Setup) -> None:
        assert setup.light.emitters is not None
        state, detectors = setup.light.emitters.nominal, setup.detectors
        self._hidden = np.array(detectors.heralds[detectors.shown :], np.int64)
        self._photons, self._input_factorials = state.photons, factorials(state.occupations)
        blocks = [setup.matrix[list(group)][:, setup.light.inputs[state.inputs]] for group in detectors.groups]
        self._pair_ratios = _pair_ratios(blocks, state.visibilities)

        # Aaronson and Arkhipov's row norms, which tell this circuit from another and from uniform noise.
        intensities = np.array([(np.abs(block) ** 2).sum() for block in blocks]) + TINY
        self._brightness = np.log(intensities / intensities.mean() + _FLOOR)
        self._is_bin = np.array([len(block) > 1 for block in blocks])
        rows = np.array([block[0] for block in blocks], np.complex128)
        self._rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + TINY)

    def of(self, outcomes: Array) -> Array:
        """[outcome, 3]: the scores by pairs of detections, by permanents, and by how bright the detectors are."""
        scores = np.zeros((len(outcomes), 3))
        for start in range(0, len(outcomes), _BLOCK_ROWS):
            block = slice(start, start + _BLOCK_ROWS)
            counts = np.hstack([outcomes[block], np.tile(self._hidden, (len(outcomes[block]), 1))])
            scores[block, 0] = self._by_pairs(counts.astype(float))
            scores[block, 1] = self._by_permanents(counts)
            scores[block, 2] = counts @ self._brightness
        return scores

    def has_permanent(self, outcomes: Array) -> Array:
        """It takes the mode of every photon."""
        if self._photons > _MOST_PHOTONS or self._is_bin[outcomes.shape[1] :].any():
            return np.zeros(len(outcomes), bool)
        missing = self._photons - self._hidden.sum() - outcomes.sum(axis=1)
        return (missing == 0) & ~outcomes[:, self._is_bin[: outcomes.shape[1]]].any(axis=1)

    @property
    def permanent_seconds(self) -> float:
        return permanents.cost(min(self._photons, _MOST_PHOTONS), 2).seconds

    def _by_pairs(self, counts: Array) -> Array:
        """The sum of `_pair_ratios` over all pairs of detections."""
        ratios = self._pair_ratios
        return (((counts @ ratios) * counts).sum(axis=1) - counts @ np.diagonal(ratios)) / 2

    def _by_permanents(self, counts: Array) -> Array:
        """log(|perm M|² / perm |M|²), the likelihood ratio of identical photons and classical particles; or 0."""
        scores = np.zeros(len(counts))
        chosen = np.flatnonzero(self.has_permanent(counts[:, : counts.shape[1] - len(self._hidden)]))
        if not len(chosen) or not self._photons:
            return scores
        detectors = np.tile(np.arange(counts.shape[1]), len(chosen))
        places = np.repeat(detectors, counts[chosen].ravel()).reshape(len(chosen), self._photons)
        ratios = permanents.interference_ratios(self._rows, places)
        ratios = np.nan_to_num(ratios / float(self._input_factorials)).clip(0, _CEILING)
        scores[chosen] = np.log(ratios + _FLOOR) - math.log(1 + _FLOOR)
        return scores


def _pair_ratios(blocks: list[Array], visibilities: Array) -> Array:
    """[k, l]: what interference adds to the coincidences of two detectors, relative to those of classical particles.

    With H_k the form of detector k, that is Σ V[i, j] H_k[i, j] H_l[j, i] over Σ H_k[i, i] H_l[j, j], for i ≠ j.
    """
    different = 1 - np.eye(len(visibilities))
    weights = visibilities * different
    weights = weights / weights.max() if weights.any() else different  # classical particles are tested for any
    forms = np.array([block.conj().T @ block for block in blocks])
    interference = ((forms * weights).reshape(len(forms), -1) @ forms.conj().reshape(len(forms), -1).T).real
    probabilities = np.einsum("kii->ki", forms).real
    return (interference / (probabilities @ different @ probabilities.T + TINY)).clip(-1, 1)


# Samples of uniform noise.

_FEWEST_KEPT = 100  # a test against fewer samples sees little


def uniform_like(detectors: Detectors, totals: Array, seed: int) -> Array:
    """For each total, any one of the outcomes that have it. Those that the detectors do not keep are dropped."""
    random, shown = np.random.default_rng(seed), detectors.shown
    free = np.flatnonzero([count is None for count in detectors.heralds])
    counts = np.tile([count or 0 for count in detectors.heralds], (len(totals), 1))
    only_clicks = all(detectors.clicks[k] for k in free)
    spare = totals - counts[:, :shown].sum(axis=1)
    for total in np.unique(spare[spare > 0]).tolist():
        rows = np.flatnonzero(spare == total)
        # Stars and bars: the j-th of the chosen slots, less j, is the detector of the j-th count.
        slots = len(free) if only_clicks else len(free) + total - 1
        chosen = np.sort(random.random((len(rows), slots)).argsort(axis=1)[:, :total], axis=1)
        if not only_clicks:
            chosen -= np.arange(total)
        np.add.at(counts, (rows[:, None], free[chosen]), 1)
    limits = [detectors.saturation(k) or totals.max() for k in range(shown)]
    kept = counts[detectors.keeps(counts) & (counts[:, :shown] <= limits).all(axis=1), :shown]
    if len(kept) < _FEWEST_KEPT:
        raise SizeError("The post-selection keeps too little of uniform noise to sample it.")
    return kept
