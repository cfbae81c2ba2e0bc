"""Someone else's probabilities beside the model's, and the ways in which two such lists can agree."""

import numpy as np

from sfsun.arguments import Array
from sfsun.detection.detectors import MAX_COUNT
from sfsun.experiments.setup import Setup
from sfsun.limits import Cost
from sfsun.progress import track
from sfsun.results.distribution import outcome_table
from sfsun.results.reading.tally import Results
from sfsun.validation.goodness import TINY
from sfsun.validation.report import ROUNDING

_QUICK_SECONDS = 5.0  # a whole distribution is listed if it takes no longer, however few outcomes were given
_CALL_SECONDS = 1e-3  # what each single probability costs beside its arithmetic
_ABSOLUTE = 1e-7  # passes probabilities stored with eight decimals
_RELATIVE = 1e-4  # so that probabilities below the absolute tolerance are still checked


def default_tolerance(scale: float) -> float:
    """For probabilities of about this size."""
    return min(_ABSOLUTE, _RELATIVE * scale)


class Listing:
    """`outcomes` are the `given` ones, followed by the model's others where it is quick to list them.

    `observed` and `expected` are the results' and the model's probabilities for them.
    """

    def __init__(self, setup: Setup, results: Results, tolerance: float | None, partial: bool) -> None:
        self.partial, self.given = partial, len(results.values)
        self.outcomes, self.observed = results.outcomes, results.values
        if not partial and self._is_quick_to_list(setup):
            self.expected = self._extend_to_all(setup)
        else:
            self.expected = self.of(setup)
        # Where interference suppresses every given outcome, the probability without interference sets the scale.
        example = self._example(setup)
        classical = example.classical_scale(example.counting_matrix())
        scale = max(self.expected.max(), _RELATIVE * classical)
        self.tolerance = default_tolerance(scale) if tolerance is None else tolerance
        self.noise = ROUNDING * max(self.expected.max(), min(classical, 1))

    def of(self, setup: Setup) -> Array:
        """A model's probabilities for the outcomes."""
        if self._is_quick_to_list(setup):
            distribution = setup.distribution()
            return _at(distribution.probabilities, outcome_table(distribution).find(self.outcomes))
        each, count = self._example(setup).listing_cost(), len(self.outcomes)
        cost = Cost(seconds=count * each.seconds, memory=each.memory)
        cost.require(f"The probabilities of {count:,} outcomes", "Compare fewer, with partial=True.")
        limits = _saturations(setup)
        outcomes = track(self.outcomes, "Outcomes", count)
        return np.array([0.0 if (outcome > limits).any() else setup.probability(outcome) for outcome in outcomes])

    def unlisted(self, expected: Array) -> float:
        """The model's probability for all the outcomes that are not here."""
        return 0.0 if self.partial else max(1 - expected.sum(), 0)

    def error(self, expected: Array) -> float:
        return max(np.abs(self.observed - expected).max(), self.unlisted(expected))

    def fits(self, expected: Array) -> bool:
        return self.error(expected) <= self.tolerance

    def fits_scaled(self, expected: Array) -> bool:
        """Whether the two agree once they have the same sum."""
        scale = self.observed.sum() / max(expected.sum(), TINY)
        return scale > 0 and np.abs(self.observed - scale * expected).max() <= self.tolerance * max(scale, 1)

    def _extend_to_all(self, setup: Setup) -> Array:
        distribution = setup.distribution()
        table = outcome_table(distribution)
        places = table.find(self.outcomes)
        others = np.delete(np.arange(len(distribution)), places[places >= 0])
        self.outcomes = np.vstack([self.outcomes, table.counts[others]])
        self.observed = np.pad(self.observed, (0, len(others)))
        return _at(distribution.probabilities, np.concatenate([places, others]))

    def _is_quick_to_list(self, setup: Setup) -> bool:
        """Quick in itself, or quicker than the given outcomes one by one."""
        whole = setup.listing_cost()
        if not whole.fits:
            return False
        one_by_one = self.given * (self._example(setup).listing_cost().seconds + _CALL_SECONDS)
        return whole.seconds < max(_QUICK_SECONDS, one_by_one)

    def _example(self, setup: Setup) -> Setup:
        """The setup that gives only the first outcome, which stands for them all."""
        first = self.outcomes[0]
        detectors = setup.detectors.at(np.minimum(first, _saturations(setup)))
        return setup if detectors is None else setup.with_detectors(detectors)


def _saturations(setup: Setup) -> Array:
    """The most that each shown detector can show."""
    return np.array([setup.detectors.saturation(k) or MAX_COUNT for k in range(setup.detectors.shown)], np.int64)


def _at(probabilities: Array, places: Array) -> Array:
    """A place of −1 stands for an outcome that the model cannot give."""
    return np.append(probabilities, 0)[places]
