"""Which events the results could have held, worked out with no model of the photons.

A kind of outcome that is never listed may have gone unrecorded, or the state may forbid it. Conditioning on the kinds
that are listed is right in both cases. `validate` instead asks its model which is likelier, and that would bring in the
photons' indistinguishability. A herald is never guessed: a photon that misses the circuit looks the same, and must not
pass.
"""

from dataclasses import dataclass, replace

import numpy as np

from sfsun.algorithms.setup import Setup
from sfsun.analysis.recording import amount, default_tolerance, only_kept
from sfsun.core.arguments import Array, Counts
from sfsun.counts.tally import Results
from sfsun.detection.detectors import Detectors


@dataclass(frozen=True)
class Record:
    detectors: Detectors
    totals: Counts  # of detections; empty if any total that the detectors keep was recorded
    outcomes: Array  # those listed that the detectors keep
    values: Array
    tolerance: float | None  # of probabilities; None for counts
    notes: tuple[str, ...]

    @classmethod
    def of(cls, setup: Setup, results: Results, tolerance: float | None, condition: bool) -> "Record":
        kept, notes = only_kept(setup.detectors, results)
        outcomes, values = kept.outcomes, kept.values
        if results.kind == "counts":
            tolerance = None
        elif tolerance is None:
            tolerance = default_tolerance(float(values.max()))

        record = cls(setup.detectors, (), outcomes, values, tolerance, notes)
        return record._as_clicks(results)._on_listed_totals(setup) if condition else record

    @property
    def shots(self) -> int | None:
        return int(self.values.sum()) if self.tolerance is None else None

    def amount(self, value: float) -> str:
        return amount(value, is_count=self.tolerance is None)

    def by_total(self) -> list[Detectors]:
        """Detectors that between them keep every recorded outcome once. A rule on outcomes is left to `keeps_shown`."""
        return [replace(self.detectors, postselect=total) for total in self.totals] or [self.detectors]

    def needs_every_photon(self, setup: Setup) -> bool:
        """As for a `Setup`, of the events that were recorded."""
        return setup.with_detectors(self.by_total()[0]).needs_every_photon

    def _as_clicks(self, results: Results) -> "Record":
        """If the detectors do count, but never had two photons, their clicks are the same data."""
        old = self.detectors
        counting = [k for k in range(old.shown) if old.heralds[k] is None and not old.clicks[k]]
        if not counting or results.outcomes[:, counting].max() > 1:
            return self
        which = " that do not herald" if any(old.heralds) else ""
        note = f"No outcome has a count above 1, so the detectors{which} are taken as click (threshold) detectors."
        return replace(self, detectors=old.as_clicks(counting))._noting(note)

    def _on_listed_totals(self, setup: Setup) -> "Record":
        record = replace(self, totals=tuple(np.unique(self.outcomes.sum(axis=1)).tolist()))
        least, most = self.detectors.free_range
        shows_every_photon = (
            setup.counting_matrix(self.detectors).space.counts_every_photon and not self.detectors.has_noise
        )
        if least == most or shows_every_photon:
            return record
        listed = ", ".join(map(str, record.totals))
        return record._noting(f"The claim is conditioned on the totals of detections that the results list: {listed}.")

    def _noting(self, note: str) -> "Record":
        return replace(self, notes=(*self.notes, note))
