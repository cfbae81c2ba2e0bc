"""Counts and a model on common cells: conditioned on what was recorded, and binned where outcomes are too many."""

from dataclasses import dataclass, replace

import numpy as np

from sfsun.arguments import Array
from sfsun.detection.outcomes import OutcomeTable
from sfsun.errors import SfsunError
from sfsun.experiments.setup import Setup
from sfsun.limits import Cost
from sfsun.results.distribution import outcome_table
from sfsun.results.reading.tally import Results, distinct_rows

Bins = list[list[int]]  # the detectors that each bin adds up

_LISTING_SECONDS = 1.0  # for one model; a diagnosis and a fit take some twenty
_LAST_RESORT_SECONDS = 10.0  # for two bins, the fewest that say anything
_MOST_BINS = 4
_IMPLAUSIBLE = 1e-4  # chance of seeing none of a kind of event, below which we conclude that it was not recorded
_GLIMPSE_SHOTS = 300  # enough to see any kind of event that makes up a few percent
_SEED = 0  # so that one set of data always gets one verdict
_CELL_BYTES = 26  # for each detector: a count as stacked, as a cell, as a key to search, and in the report

# A model that is only sampled gets ten shots for each event of the data, if those take a few seconds at most.
_SHOTS_PER_EVENT = 10
_REFERENCE_SECONDS = 3.0
_SHOT_SECONDS = 2e-5  # of any shot; N photons add 2^N steps
_STEP_SECONDS = 5e-9
_MATCHED_EVENTS = 1000  # so many events get a shot each, however slow
_FEWEST_SHOTS = 200  # fill some twenty cells of the test


@dataclass(frozen=True)
class Recording:
    """What the data can show: only `clicks` or counts; and totals of at `least` so many, or of `exact`ly that."""

    clicks: bool = False
    least: int = 0
    exact: bool = False

    def applied(self, setup: Setup) -> Setup:
        """With a range of totals, the caller drops those below `least`."""
        detectors = setup.detectors
        if self.clicks:
            hidden = detectors.clicks[detectors.shown :]
            detectors = replace(detectors, clicks=(True,) * detectors.shown + hidden)
        if self.exact and detectors.postselect is None:
            detectors = replace(detectors, postselect=self.least)
        return setup.with_detectors(detectors)

    def keeps(self, outcomes: Array) -> Array:
        totals = outcomes.sum(axis=1)
        return totals == self.least if self.exact else totals >= self.least

    def notes(self) -> list[str]:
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
        return notes


def recording_of(setup: Setup, results: Results) -> Recording:
    """A kind of event counts as not recorded if it is not even listed with 0, though the model expects many."""
    shots, totals = results.values.sum(), results.outcomes.sum(axis=1)
    outcomes, chances = _glimpse(setup)

    def others_were_missed(kept: Array) -> bool:
        """Whether it is implausible that every event fell on these outcomes by chance."""
        return float(chances[kept].sum() / chances.sum()) ** shots < _IMPLAUSIBLE

    heralds_can_click = all((count or 0) <= 1 for count in setup.detectors.heralds)
    data_can_be_clicks = bool(results.outcomes.max() <= 1)
    clicks = data_can_be_clicks and heralds_can_click and others_were_missed(outcomes.max(axis=1) <= 1)
    if clicks:
        outcomes = np.minimum(outcomes, 1)
    selected = Recording(clicks, least=int(totals.min()), exact=bool(totals.min() == totals.max()))
    return selected if others_were_missed(selected.keeps(outcomes)) else Recording(clicks)


class View:
    """`cells` are outcomes or binned outcomes, `counts` the data in them, and `expected` the model's chances."""

    def __init__(self, setup: Setup, results: Results, recording: Recording) -> None:
        self.recording, self.notes = recording, recording.notes()
        self.bins: Bins | None = None
        self.reference: int | None = None  # samples that stand in for a model with no exact binned form
        recorded, outcomes = recording.applied(setup), results.outcomes
        if _seconds(recorded) > _LISTING_SECONDS and (setup.light.product or setup.light.emitters):
            self.bins = _exact_bins(recorded)
            if self.bins is None:
                self.bins = _neighbours(recorded, _MOST_BINS)
                self.reference = _reference_shots(recorded, events=int(results.values.sum()))
            self.notes.append(_binning_note(self.bins, self.reference))
            outcomes = _binned(outcomes, self.bins)

        cells, chances = self._evaluate(setup)
        memory = _CELL_BYTES * (cells.size + outcomes.size)
        Cost(seconds=0, memory=memory).require("Comparing the counts", "Bin the outcomes with detectors=.")
        both = np.vstack([cells, outcomes])
        first, cell_of = distinct_rows(both)
        self.cells = OutcomeTable(both[first], ())
        self.expected = np.bincount(cell_of[: len(cells)], chances, len(first))
        self.counts = np.bincount(cell_of[len(cells) :], results.values, len(first))

    @property
    def is_conditioned_on_one_outcome(self) -> bool:
        kept = int(self.recording.keeps(self.cells.counts).sum())
        return self.recording != Recording() and kept < 2

    def of(self, setup: Setup) -> Array:
        """Another model's chances for the cells, not normalised."""
        cells, chances = self._evaluate(setup)
        # A model lists its outcomes in falling order, and the cells rise; if they are the same, no search is needed.
        if self.bins is None and np.array_equal(cells[::-1], self.cells.counts):
            return chances[::-1]
        places = self.cells.find(cells)
        return np.bincount(places[places >= 0], chances[places >= 0], len(self.counts))

    def _evaluate(self, setup: Setup) -> tuple[Array, Array]:
        """Cells, which may repeat, and a chance for each."""
        setup = self.recording.applied(setup)
        if self.bins is not None and self.reference:
            cells = _binned(_samples(_with_least(setup, self.recording.least), self.reference), self.bins)
            return cells, np.ones(len(cells))
        if self.bins is not None:
            setup = setup.with_detectors(setup.detectors.merged(self.bins))
        table, chances = setup.joint_probabilities()
        if not len(table.counts):
            raise SfsunError("The experiment has no outcome with the recorded number of detections.")
        return table.counts, np.where(self.recording.keeps(table.counts), chances, 0.0)


def _glimpse(setup: Setup) -> tuple[Array, Array]:
    """Outcomes and their weights: all of them if that is quick, or else a few samples."""
    if _seconds(setup) < _LISTING_SECONDS:
        distribution = setup.distribution()
        return outcome_table(distribution).counts, distribution.probabilities
    return _samples(setup, _GLIMPSE_SHOTS), np.ones(_GLIMPSE_SHOTS)


def _samples(setup: Setup, shots: int) -> Array:
    return np.vstack(list(setup.chunks(shots, _SEED)))


def _seconds(setup: Setup) -> float:
    cost = setup.listing_cost()
    return cost.seconds if cost.fits else np.inf


def _with_least(setup: Setup, least: int) -> Setup:
    if not least or setup.detectors.postselect is not None:
        return setup
    return setup.with_detectors(replace(setup.detectors, postselect=lambda outcome: sum(outcome) >= least))


def _free_detectors(setup: Setup) -> list[int]:
    return [k for k in range(setup.detectors.shown) if setup.detectors.heralds[k] is None]


def _neighbours(setup: Setup, count: int) -> Bins:
    """Up to `count` bins of neighbouring detectors. A detector that heralds stays by itself."""
    free = _free_detectors(setup)
    heralding = [[k] for k in range(setup.detectors.shown) if k not in free]
    parts = np.array_split(np.array(free, int), max(min(count, len(free)), 1))
    return [*(part.tolist() for part in parts), *heralding]


def _exact_bins(setup: Setup) -> Bins | None:
    """The finest bins whose distribution is quick to list. Clicks, pixels and rules on outcomes have none."""
    detectors, free = setup.detectors, _free_detectors(setup)
    if any(detectors.saturation(k) for k in free) or callable(detectors.postselect):
        return None
    for count in range(min(_MOST_BINS, len(free)), 1, -1):
        bins = _neighbours(setup, count)
        allowed = _LISTING_SECONDS if count > 2 else _LAST_RESORT_SECONDS
        if _seconds(setup.with_detectors(detectors.merged(bins))) < allowed:
            return bins
    return None


def _reference_shots(setup: Setup, events: int) -> int:
    seconds_per_shot = _SHOT_SECONDS + _STEP_SECONDS * 2.0 ** min(
        sum(setup.light.occupations), setup.light.photon_numbers[-1]
    )
    affordable = min(_SHOTS_PER_EVENT * events, int(_REFERENCE_SECONDS / seconds_per_shot))
    return max(affordable, min(events, _MATCHED_EVENTS), _FEWEST_SHOTS)


def _binned(outcomes: Array, bins: Bins) -> Array:
    return np.column_stack([outcomes[:, members].sum(axis=1) for members in bins])


def _binning_note(bins: Bins, reference: int | None) -> str:
    spans = [f"{members[0]}-{members[-1]}" if len(members) > 1 else str(members[0]) for members in bins if members]
    note = f"The outcomes are too many to list, so binned counts are compared (detectors {', '.join(spans)})"
    if reference:
        note += f", against {reference:,} samples of the model; no overlap is fitted"
    return note + "."
