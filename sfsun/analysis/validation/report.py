"""What `validate` returns, and how its numbers are printed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts
from sfsun.core.tables import Table, Tabular, frame, label
from sfsun.detection.outcomes import count_columns
from sfsun.results.distribution import certain, show_p

if TYPE_CHECKING:
    from pandas import DataFrame

NOTHING_FITS = "None of the usual convention errors or imperfections fits. Check the circuit, the input and the loss."
OVERLAP_FITS = "They do fit photons with a uniform overlap of {:.3f}."
ROUNDING = 1e-14  # what floats leave uncertain in a probability, relative to the largest of its kind

_SHOWN = 5
_FEWEST_EVENTS = 1e-3  # added to those that an outcome expects, so that an impossible one ranks first but finite


@dataclass(frozen=True)
class OverlapFit:
    """The overlap, common to all pairs of photons, under which the counts are likeliest.

    Attributes:
        overlap: That overlap, from 0 to 1.
        interval: Its 95% likelihood-ratio interval, (low, high).
        p_value: Of the counts at that overlap. If it is small, no overlap fits and the interval means nothing.
    """

    overlap: float
    interval: tuple[float, float]
    p_value: float


@dataclass(frozen=True, repr=False, eq=False)
class Validation(Tabular):
    """The verdict of `validate`. It prints as its diagnosis and a table of the worst outcomes.

    Attributes:
        ok: Whether the results agree with the model.
        diagnosis: The verdict in words, then its likely causes, then the notes.
        slips: The names of the usual convention errors that would explain the results, such as "transposed"; for
            counts, the
            likeliest first.
        notes: How the model was conditioned, what could not be seen, and what was given but not used.
        total_variation: Half the sum of the differences between the model's and the results' probabilities.
        outcomes: Photon counts of shape (outcomes, detectors), or (outcomes, bins) where they are too many to list.
        detectors: The output modes that each of those columns counts.
        expected: The model's probability of each outcome, of shape (outcomes,).
        observed: The results' probability or frequency of each.
        shots: The number of events; None for probabilities.
        p_value: Of the test on counts; 0 if an event is impossible. None for probabilities, and where nothing was
            checked.
        overlap_fit: For counts, an `OverlapFit`, where one could be made.
        rules_out: For counts, the alternative hypotheses that they exclude at the same significance, of
            "distinguishable"
            (classical particles), "identical" (photons, unless the model has those) and "uniform" (noise).
        scores: Where the outcomes are too many to list: how much interference favours each event of the "results",
            and each sample of the "model" and of "distinguishable" particles. They are not in the events' order.
    """

    ok: bool
    diagnosis: str
    slips: tuple[str, ...]
    notes: tuple[str, ...]
    total_variation: float
    outcomes: Array
    detectors: tuple[Counts, ...]
    expected: Array
    observed: Array
    shots: int | None = None
    p_value: float | None = None
    overlap_fit: OverlapFit | None = None
    rules_out: tuple[str, ...] = ()
    scores: dict[str, Array] | None = None
    _noise: float = 0.0  # in each of `expected`

    def worst(self, count: int = _SHOWN) -> list[tuple[Counts, float, float]]:
        """The outcomes in which the results differ most from the model. Counts are compared in standard deviations.

        Args:
            count: How many to give.

        Returns:
            A list of (outcome, expected, observed).

        >>> import sfsun
        >>> lab = sfsun.Experiment([[0.6, -0.8], [0.8, 0.6]], sfsun.Photons((1, 1), visibility=0.8))
        >>> sfsun.validate(lab, {(2, 0): 415, (1, 1): 300, (0, 2): 415}).worst(1)[0][0]
        (1, 1)
        """
        gaps = np.abs(self.observed - self.expected)
        if self.shots:
            gaps = gaps / np.sqrt(self.expected + _FEWEST_EVENTS / self.shots)
        places = np.argsort(-gaps, kind="stable")[: arguments.integer("count", count)]
        return [(tuple(self.outcomes[k].tolist()), float(self.expected[k]), float(self.observed[k])) for k in places]

    def to_frame(self) -> DataFrame:
        """A pandas row for each outcome, with the columns mode_0, …, expected and observed."""
        counts = count_columns(self.outcomes, self.detectors)
        return frame(counts | {"expected": self.expected, "observed": self.observed})

    def _table(self) -> Table:
        header = ["worst outcomes", "model", "results", "difference"]
        return Table(self.diagnosis, header, [self._row(*each) for each in self.worst()], "\n".join(self._footer()))

    def _row(self, outcome: Counts, expected: float, observed: float) -> list[str]:
        size = certain(abs(observed), 0 if self.shots else self._noise)  # counts are exact
        theirs = f"-{size}" if observed < -self._noise else size
        difference = observed - expected
        gap = f"{difference:+.1e}" if abs(difference) > self._noise else "0"
        return [label(outcome), certain(expected, self._noise), theirs, gap]

    def _footer(self) -> list[str]:
        distance = f"{self.total_variation:.3g}"
        if self.shots:
            distance += " (sampling noise included)"
        else:
            distance = certain(float(distance), self._noise * len(self.expected))
        lines = [f"Total variation distance: {distance}"]
        fit = self.overlap_fit
        if fit and fit.interval == (0, 1):
            lines.append("Best uniform overlap: undetermined, as the 95% interval is 0 to 1")
        elif fit:
            low, high = fit.interval
            lines.append(
                f"Best uniform overlap: {fit.overlap:.4f}, 95% interval {low:.4f} to {high:.4f} "
                f"({show_p(fit.p_value)} there)"
            )
        return lines


def show_agreement(error: float, noise: float) -> str:
    """What follows "they agree"."""
    return f"to {error:.1e}" if error > noise else "to rounding"


def not_tested(subject: str, p_value: float) -> str:
    return f"NOT TESTED: with significance 0, {subject} were not held to the test of fit ({show_p(p_value)})."
