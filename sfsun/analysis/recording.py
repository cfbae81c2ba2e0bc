"""What a laboratory recorded: clicks or counts, which totals, which heralds; and the events that cannot be.

The counts suggest every restriction that all their events obey. Each is then judged given the others, and stays only if
the model would have broken it. So three-fold clicks behind heavy loss are seen as such, though the whole model
hardly ever puts two photons on a detector.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sfsun.algorithms.sampling.shots import shot_chunks
from sfsun.algorithms.setup import Setup
from sfsun.analysis.goodness import TINY, seed_of
from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost
from sfsun.core.tables import label
from sfsun.counts.tally import Results
from sfsun.detection.counting_matrix import loss_form
from sfsun.detection.detectors import Detectors, Sum
from sfsun.experiments.experiment import Experiment

TOLERANCE = 1e-7  # passes probabilities stored with eight decimals
RELATIVE_TOLERANCE = 1e-4  # of the largest with the same total, so that faint ones are still checked

_ENTRIES_PER_SECOND = 2e7  # of a list of outcomes, that a test goes through
_LISTING_SECONDS = 1.0  # for a glimpse of the model; samples serve beyond
_IMPLAUSIBLE = 0.01  # probability of seeing none of a kind of event, below which we conclude that it was not recorded
_GLIMPSE_SHOTS = 300  # enough to see any kind of event that makes up a few percent
_EVENTS_FOR_HERALDS = 16  # among fewer, many detectors show one count by chance
_NAMED = 3  # impossible outcomes in a message


@dataclass(frozen=True)
class Recording:
    """Only `clicks` or counts; totals of at `least` so many, or `exact`ly that; and `heralds`, as (detector, count)."""

    clicks: bool = False
    least: int = 0
    exact: bool = False
    heralds: tuple[tuple[int, int], ...] = ()
    is_one_outcome: bool = False  # which the heralds spell out

    def applied(self, setup: Setup) -> Setup:
        """The setup that keeps what was recorded, beside what it selects itself."""
        if self == Recording():
            return setup
        detectors, shown = setup.detectors, setup.detectors.shown
        if self.clicks:
            detectors = detectors.as_clicks(range(shown))
        heralds = tuple(dict(self.heralds).get(k, count) for k, count in enumerate(detectors.heralds))
        detectors = replace(detectors, heralds=heralds)
        if self.exact and detectors.postselect is None:
            detectors = replace(detectors, postselect=self.least)
        elif (self.exact or self.least) and not isinstance(detectors.postselect, int):
            detectors = detectors.also_keeping(Sum(tuple(range(shown)), "==" if self.exact else ">=", self.least))
        return setup.with_detectors(detectors)

    def listed(self, setup: Setup) -> tuple[Array, Array]:
        """The outcomes that can be recorded, and the probability of each in one shot."""
        table, probabilities = self.applied(setup).joint_probabilities()
        return table.counts, probabilities

    def keeps(self, outcomes: Array) -> Array:
        totals = outcomes.sum(axis=1)
        kept = totals == self.least if self.exact else totals >= self.least
        if self.clicks:
            kept &= outcomes.max(axis=1) <= 1
        for detector, count in self.heralds:
            kept &= outcomes[:, detector] == count
        return kept

    def notes(self) -> list[str]:
        if self.is_one_outcome:
            return [f"Only the outcome {label([count for _, count in self.heralds])} is listed, so it alone is fitted."]
        notes = []
        if self.clicks:
            notes.append(
                "No event has two photons in one mode, so the model is conditioned on click (threshold) detectors."
            )
        if self.exact:
            notes.append(f"Only {self.least}-fold coincidences were recorded, so the model is conditioned on those.")
        elif self.least:
            notes.append(
                f"No event has fewer than {self.least} detections, so the model is conditioned on at least that many."
            )
        if self.heralds:
            shown = ", ".join(f"{count} on detector {detector}" for detector, count in self.heralds)
            notes.append(f"Every event shows {shown}, so the model is conditioned on that, as on a herald.")
        return notes


@dataclass(frozen=True, eq=False)
class Recorded:
    """Counts as `recorded` understood them. The `impossible` ones are not among the `possible`."""

    recording: Recording
    possible: Results
    impossible: Results
    causes: tuple[str, ...] = ()  # a sentence on each kind of impossible event

    def notes(self) -> list[str]:
        return [*self.causes, *self.recording.notes()]


def recorded(setup: Setup, results: Results, condition: bool = True) -> Recorded:
    """Sets aside the events that no internal state of the photons could give, and finds how the rest were selected.

    An outcome that is listed with a count of 0 could have been recorded.
    """
    is_possible, causes = np.ones(len(results.values), bool), []
    for ruled_out, reason in _impossibilities(setup, results.outcomes):
        seen = ruled_out & is_possible & (results.values > 0)
        if seen.any():
            causes.append(_naming(_part(results, seen), reason))
        is_possible &= ~ruled_out
    possible, impossible = _part(results, is_possible), _part(results, ~is_possible & (results.values > 0))
    recording = _recording(setup, possible) if condition and possible.values.any() else Recording()
    return Recorded(recording, possible, impossible, tuple(causes))


def recording_of_rates(setup: Setup, results: Results) -> Recording:
    """Where the number of events is fitted too, a single outcome says something.

    If no other is listed, it alone was.
    """
    if len(results.outcomes) == 1:
        return Recording(heralds=tuple(enumerate(results.outcomes[0].tolist())), is_one_outcome=True)
    return recorded(setup, results).recording


def only_kept(detectors: Detectors, results: Results) -> tuple[Results, tuple[str, ...]]:
    """Raw shots without those that the experiment itself discards, and a note on these."""
    is_kept = detectors.keeps_shown(results.outcomes)
    if not (results.values[is_kept] > 0).any():
        raise SfsunError("results holds no event that the experiment keeps. Check its herald and postselect.")
    aside = results.values[~is_kept].sum()
    note = f"Set aside, as herald or postselect leaves them out: {amount(aside, is_count=results.kind == 'counts')}."
    return _part(results, is_kept), (note,) if aside else ()


def amount(value: float, *, is_count: bool) -> str:
    if not is_count:
        return f"a probability of {value:.3g}"
    return "1 event" if value == 1 else f"{value:,.0f} events"


def default_tolerance(scale: float) -> float:
    """For probabilities of about this size."""
    return min(TOLERANCE, RELATIVE_TOLERANCE * scale)


def least_listing_cost(setup: Setup, results: Results) -> Cost:
    """With every restriction that the events suggest. To tell which of those hold may take samples."""
    return _suggested(setup, results).applied(setup).listing_cost()


def listing_seconds(setup: Setup) -> float:
    """To list the outcomes, and to compare counts with them."""
    plan = setup.job().plan()
    if not plan.fits:
        return math.inf
    return plan.cost.seconds + plan.response.most_outcomes * setup.detectors.shown / _ENTRIES_PER_SECOND


def _part(results: Results, rows: Array) -> Results:
    return results if rows.all() else replace(results, outcomes=results.outcomes[rows], values=results.values[rows])


def _impossibilities(setup: Setup, outcomes: Array) -> Iterator[tuple[Array, str]]:
    """Each kind of outcome that the model cannot give, and what would."""
    detectors, totals = setup.detectors, outcomes.sum(axis=1)
    hidden = [count or 0 for count in detectors.heralds[detectors.shown :]]
    most = setup.most_counts - sum(hidden)
    yield (
        totals > most,
        f"the model gives {most} detections at most. A second photon from an emitter (g2) or a dark count "
        "(dark_counts) gives more",
    )
    limits = [detectors.saturation(k) or most for k in range(detectors.shown)]
    yield (outcomes - limits).max(axis=1) > 0, "a detector shows more than it can. Check threshold and pixels"
    if detectors.conditioned:
        yield ~detectors.keeps_shown(outcomes), "the experiment's herald or postselect does not keep such events"
    if outcomes[totals <= most].max(initial=0) > 1 and _counts_every_photon(setup):  # clicks could show fewer
        least = setup.light.photon_numbers[0]
        yield totals < least, f"the model loses none of its {least} photons. Give it an efficiency or a brightness"


def _counts_every_photon(setup: Setup) -> bool:
    detectors = setup.detectors
    watched = [mode for group in detectors.groups[: detectors.shown] for mode in group]
    saturates = any(detectors.saturation(k) for k in range(detectors.shown))
    return not saturates and loss_form(setup.matrix[watched][:, setup.light.inputs]) is None


def _naming(impossible: Results, reason: str) -> str:
    events = int(impossible.values.sum())
    commonest = np.argsort(-impossible.values, kind="stable")[:_NAMED]
    names = ", ".join(label(tuple(outcome)) for outcome in impossible.outcomes[commonest].tolist())
    if len(impossible.values) > _NAMED:
        names += " and others"
    subject = "1 event is" if events == 1 else f"{events:,} events are"
    return f"{subject} impossible and set aside, {names}: {reason}."


def _recording(setup: Setup, results: Results) -> Recording:
    shots = int(results.values.sum())
    suggested = recording = _suggested(setup, results)
    seed = seed_of(results.values)

    def is_plausible(looser: Recording) -> bool:
        """Whether all events could have obeyed the suggested restrictions by chance, were only these imposed."""
        try:
            outcomes, weights, unseen = _glimpse(looser.applied(setup), seed)
        except SfsunError:  # it never happens, or is too rare to draw
            return False
        share = weights[suggested.keeps(outcomes)].sum() / (weights.sum() + unseen)
        return bool(share**shots >= _IMPLAUSIBLE)

    for herald in suggested.heralds:
        without = replace(recording, heralds=tuple(each for each in recording.heralds if each != herald))
        recording = without if is_plausible(without) else recording
    if (recording.least or recording.exact) and is_plausible(without := replace(recording, least=0, exact=False)):
        recording = without
    if recording.clicks and is_plausible(without := replace(recording, clicks=False)):
        recording = without
        if recording.least and is_plausible(without := replace(recording, least=0, exact=False)):  # it hid bunching
            recording = without
    return _with_vetoes(setup, results, recording, seed) if recording.heralds else recording


def _suggested(setup: Setup, results: Results) -> Recording:
    """The restrictions that every listed outcome obeys, and that the setup does not make itself."""
    detectors, outcomes = setup.detectors, results.outcomes
    totals, lowest, highest = outcomes.sum(axis=1), outcomes.min(axis=0), outcomes.max(axis=0)
    clicks = bool(highest.max() <= 1) and not all(detectors.clicks[: detectors.shown])
    heralds: tuple[tuple[int, int], ...] = ()
    if len(outcomes) > 1 and results.values.sum() >= _EVENTS_FOR_HERALDS:
        constant = np.flatnonzero((lowest == highest) & (lowest > 0)).tolist()
        heralds = tuple((k, int(lowest[k])) for k in constant if detectors.heralds[k] is None)
    has_one_total = len(setup.light.photon_numbers) == 1 and not any(detectors.dark) and _counts_every_photon(setup)
    if isinstance(detectors.postselect, int) or (has_one_total and not clicks):
        return Recording(clicks, heralds=heralds)
    return Recording(clicks, int(totals.min()), bool(totals.min() == totals.max()), heralds)


def _with_vetoes(setup: Setup, results: Results, recording: Recording, seed: int) -> Recording:
    """Beside a herald, a detector that never fires heralds too. By itself it is as likely broken, which must show."""
    silent = np.flatnonzero(results.outcomes.max(axis=0) == 0)
    try:
        outcomes, weights, _ = _glimpse(recording.applied(setup), seed)
    except SfsunError:
        return recording
    shares = weights @ (outcomes[:, silent] == 0) / (weights.sum() + TINY)
    vetoes = silent[shares ** results.values.sum() < _IMPLAUSIBLE / setup.detectors.shown]
    return replace(recording, heralds=tuple(sorted([*recording.heralds, *((k, 0) for k in vetoes.tolist())])))


def _glimpse(setup: Setup, seed: int) -> tuple[Array, Array, float]:
    """Outcomes with weights, all if that is quick or else a few samples; and the weight that those may have missed."""
    if listing_seconds(setup) < _LISTING_SECONDS:
        table, probabilities = setup.joint_probabilities()
        return table.counts, probabilities, TINY
    return np.vstack(list(shot_chunks(setup, _GLIMPSE_SHOTS, seed))), np.ones(_GLIMPSE_SHOTS), 1.0


# Causes of a failed verdict that show in the data or the matrix themselves, whatever the model predicts.

_NO_PROBABILITY = 2.0  # missing factorials can make a probability exceed 1, but seldom this
_ZERO = 1e-9  # an entry of a matrix, up to rounding


def neither_counts_nor_probabilities(results: Results) -> str | None:
    """A whole verdict: a disagreement with such numbers says nothing about the model."""
    if results.kind == "counts" or results.values.max() <= _NO_PROBABILITY:
        return None
    return (
        f"NOT CHECKED: these are neither counts nor probabilities. They add up to {results.values.sum():.6g}, and are "
        "not numbers of events, so their noise is unknown.\n"
        "If accidentals were subtracted, give the raw counts, and put the accidentals into the model with dark_counts= "
        "or g2=. If they are rates, multiply them by the duration."
    )


def suspicions(experiment: Experiment, results: Results, fits: Callable[[Results], bool] | None = None) -> list[str]:
    """`fits` tells whether the model would pass with other counts."""
    return [text for text in (_of_matrix(experiment.matrix), _of_singles(results, fits)) if text]


def _of_matrix(matrix: Array) -> str | None:
    """If two inputs share two outputs, then no lossless circuit has only positive entries."""
    is_path = (matrix.real > _ZERO).astype(float)
    if np.abs(matrix.imag).max() > _ZERO or matrix.real.min() < -_ZERO or np.triu(is_path.T @ is_path, 1).max() < 2:
        return None
    return (
        "The circuit has no phases, like a table of powers |U|² or of moduli |U|. It was taken for the amplitudes U, "
        "and interference needs their phases."
    )


def _of_singles(results: Results, fits: Callable[[Results], bool] | None) -> str | None:
    """A time tagger's singles count every click, so each detector has at least as many as it has coincidences.

    Lossy shots have that too. So the pairs must be missing, or the model must fit without the singles.
    """
    totals = results.outcomes.sum(axis=1)
    singles, coincidences = (results.values[rows] @ results.outcomes[rows] for rows in (totals == 1, totals > 1))
    if results.outcomes.max() > 1 or 0 in totals or not coincidences.any() or (singles < coincidences).any():
        return None
    others = replace(results, outcomes=results.outcomes[totals > 1], values=results.values[totals > 1])
    if 2 in totals and not (fits and fits(others)):
        return None
    return (
        f"The results list singles beside {totals.max()}-fold coincidences. If those count every click, whatever else "
        "fired, as a time tagger's do, they are no outcomes. Delete their rows."
    )
