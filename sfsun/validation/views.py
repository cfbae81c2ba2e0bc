"""Counts and a model on common cells: conditioned on what was recorded, and binned where outcomes are too many."""

from dataclasses import dataclass, replace

import numpy as np

from sfsun.arguments import Array
from sfsun.detection.outcomes import OutcomeTable
from sfsun.errors import SfsunError
from sfsun.experiments.setup import Setup
from sfsun.results.distribution import outcome_table
from sfsun.validation.read import Results

_LISTING_SECONDS = 1.0  # for one model; a diagnosis and a fit take some twenty
_BINNING_SECONDS = 10.0
_BINS = 4
_IMPLAUSIBLE = 1e-4  # chance of seeing none of a kind of event, below which we conclude that it was not recorded
_REFERENCE_SECONDS = 3.0
_SEED = 0  # so that one set of data always gets one verdict


@dataclass(frozen=True)
class Recording:
    """What the data can show: clicks or counts, and which totals."""

    clicks: bool = False
    least: int = 0
    exact: bool = False

    def applied(self, setup: Setup) -> Setup:
        """With a range of totals, the caller drops those below `least`."""
        detectors = setup.detectors
        if self.clicks:
            detectors = replace(detectors, clicks=(True,) * detectors.shown + detectors.clicks[detectors.shown :])
        if self.exact and detectors.postselect is None:
            detectors = replace(detectors, postselect=self.least)
        return setup.with_detectors(detectors)

    def keeps(self, outcomes: Array) -> Array:
        return outcomes.sum(axis=1) == self.least if self.exact else outcomes.sum(axis=1) >= self.least

    def notes(self) -> list[str]:
        notes = [
            "No event has two photons in one mode, so the model is conditioned on click (threshold) detectors."
        ] * self.clicks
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

    def missed(present: Array) -> bool:
        return float(chances[present].sum() / chances.sum()) ** shots < _IMPLAUSIBLE

    least, exact = int(totals.min()), bool(totals.min() == totals.max())
    single, herald_counts = (
        outcomes.max(axis=1) <= 1,
        max((count or 0 for count in setup.detectors.heralds), default=0),
    )
    clicks = results.outcomes.max() <= 1 and herald_counts <= 1 and missed(single)
    recording = Recording(bool(clicks), least, exact)
    kept = recording.keeps(np.minimum(outcomes, 1) if clicks else outcomes)
    return recording if missed(kept) else Recording(bool(clicks))


def _glimpse(setup: Setup) -> tuple[Array, Array]:
    if _seconds(setup) < _LISTING_SECONDS:
        distribution = setup.distribution()
        return outcome_table(distribution).counts, distribution.probabilities
    samples = np.vstack(list(setup.chunks(300, _SEED)))
    return samples, np.ones(len(samples))


def _seconds(setup: Setup) -> float:
    cost = setup.listing_cost()
    return cost.seconds if cost.fits else np.inf


class View:
    """`cells` are outcomes or binned outcomes, and `counts` the data in them."""

    def __init__(self, setup: Setup, results: Results, recording: Recording) -> None:
        self.recording, self.notes = recording, recording.notes()
        self.bins: list[list[int]] | None = None
        self.reference: int | None = None  # samples that stand in for a model with no exact binned form
        recorded, outcomes = recording.applied(setup), results.outcomes
        if _seconds(recorded) > _LISTING_SECONDS and setup.light.product is not None:
            self._choose_bins(recorded, int(results.values.sum()))
            outcomes = self._binned(outcomes)
        cells, values = self._evaluate(setup)
        every, which = np.unique(np.vstack([cells, outcomes]), axis=0, return_inverse=True)
        self.cells = OutcomeTable(every, ())
        self.counts = np.bincount(which.ravel()[len(cells) :], results.values, len(every))
        self.expected = np.bincount(which.ravel()[: len(cells)], values, len(every))

    def of(self, setup: Setup) -> Array:
        """The model's chances for the cells, not normalised."""
        cells, values = self._evaluate(setup)
        if self.bins is None and cells.shape == self.cells.counts.shape and (cells[::-1] == self.cells.counts).all():
            return values[::-1]
        places = self.cells.find(cells)
        return np.bincount(places + 1, values, len(self.counts) + 1)[1:]

    def _choose_bins(self, recorded: Setup, shots: int) -> None:
        detectors = recorded.detectors
        free = np.array([k for k in range(detectors.shown) if detectors.heralds[k] is None])
        fixed = [[k] for k in range(detectors.shown) if detectors.heralds[k] is not None]
        adds_up = not any(detectors.clicks[k] for k in free) and not callable(detectors.postselect)
        for count in range(min(_BINS, len(free)), 1, -1) if adds_up else ():
            self.bins = [*(part.tolist() for part in np.array_split(free, count)), *fixed]
            if _seconds(recorded.with_detectors(detectors.merged(self.bins))) < (
                _LISTING_SECONDS if count > 2 else _BINNING_SECONDS
            ):
                break
        else:
            self.bins = [*(part.tolist() for part in np.array_split(free, max(min(_BINS, len(free)), 1))), *fixed]
            quick = int(_REFERENCE_SECONDS / (2.0 ** recorded.light.photon_numbers[-1] * 5e-9 + 2e-5))
            self.reference = max(min(10 * shots, quick), min(shots, 1000), 200)
        spans = ", ".join(
            f"{group[0]}-{group[-1]}" if len(group) > 1 else str(group[0]) for group in self.bins if len(group)
        )
        against = f", against {self.reference:,} samples of the model; no overlap is fitted" if self.reference else ""
        self.notes.append(
            f"The outcomes are too many to list, so binned counts are compared (detectors {spans}){against}."
        )

    def _binned(self, outcomes: Array) -> Array:
        return np.column_stack([outcomes[:, group].sum(axis=1) for group in self.bins or ()])

    def _evaluate(self, setup: Setup) -> tuple[Array, Array]:
        setup = self.recording.applied(setup)
        if self.reference:
            least = self.recording.least
            if least and setup.detectors.postselect is None:
                setup = setup.with_detectors(replace(setup.detectors, postselect=lambda outcome: sum(outcome) >= least))
            cells = self._binned(np.vstack(list(setup.chunks(self.reference, _SEED))))
            return cells, np.ones(len(cells))
        if self.bins is not None:
            setup = setup.with_detectors(setup.detectors.merged(self.bins))
        table, values = setup.joint_probabilities()
        cells = table.counts
        if not len(cells):
            raise SfsunError("The experiment has no outcome with the recorded number of detections.")
        return cells, values * self.recording.keeps(cells)
