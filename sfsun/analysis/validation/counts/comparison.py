"""Events and models on common cells, and what can be asked of them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sfsun.algorithms.setup import Setup
from sfsun.analysis.goodness import Cells
from sfsun.analysis.recording import Recording
from sfsun.analysis.statistics import Statistic
from sfsun.analysis.validation.imperfections import Knob
from sfsun.analysis.validation.report import OverlapFit
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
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
