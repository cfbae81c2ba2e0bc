"""Someone else's probabilities beside the model's, and the ways in which two such lists can agree."""

import numpy as np

from sfsun.algorithms.setup import Setup
from sfsun.analysis.goodness import TINY
from sfsun.analysis.validation.report import ROUNDING
from sfsun.core.arguments import Array
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.counts.tally import Results
from sfsun.detection.detectors import MAX_COUNT
from sfsun.results.distribution import outcome_table

_QUICK_SECONDS = 5.0  # a whole distribution is listed if it takes no longer, however few outcomes were given
_CALL_SECONDS = 1e-3  # what each single probability costs beside its arithmetic
_ABSOLUTE = 1e-7  # passes probabilities stored with eight decimals
_RELATIVE = 1e-4  # of the largest with the same total, so that faint ones are still checked


def default_tolerance(scale: float) -> float:
    """For probabilities of about this size."""
    return min(_ABSOLUTE, _RELATIVE * scale)


class Listing:
    """`outcomes` are the `given` ones, followed by the model's others where it is quick to list them.

    `observed` and `expected` are the results' and the model's probabilities for them. Each has one of `tolerances`,
    which goes by its total of detections, so that loss cannot hide the events with many. The largest is `tolerance`.
    `slack` is an error that the results are known to have, below which no total is asked to agree.
    """

    def __init__(self, setup: Setup, results: Results, tolerance: float | None, partial: bool, slack: float) -> None:
        self.partial, self.given = partial, len(results.values)
        self.outcomes, self.observed = results.outcomes, results.values
        if not partial and self._is_quick_to_list(setup):
            self.expected = self._extend_to_all(setup)
        else:
            self.expected = self.of(setup)
        self.totals = self.outcomes.sum(axis=1)
        self.noise = ROUNDING * max(self.expected.max(), min(self._classical_scale(setup, 0), 1))
        self.tolerances = self._by_total(setup, slack) if tolerance is None else np.full(len(self.totals), tolerance)
        self.tolerance = float(self.tolerances.max())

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
        is_close = (np.abs(self.observed - expected) <= self.tolerances).all()
        return bool(is_close and self.unlisted(expected) <= self.tolerance)

    def fits_scaled(self, expected: Array) -> bool:
        """Whether the two agree once they have the same sum."""
        scale = self.observed.sum() / max(expected.sum(), TINY)
        allowed = np.where(expected > 0, max(scale, 1), 1) * self.tolerances
        return bool(scale > 0 and (np.abs(self.observed - scale * expected) <= allowed).all())

    def worst_gap(self) -> str:
        """For results that do not fit, in words."""
        if (error := self.error(self.expected)) > self.tolerance:
            return f"the results are off by up to {error:.3g} (tolerance {self.tolerance:g})"
        gaps = np.abs(self.observed - self.expected)
        worst = int((gaps / self.tolerances).argmax())
        return (
            f"the results with {self.totals[worst]} detections are off by up to {gaps[worst]:.3g} "
            f"(tolerance {self.tolerances[worst]:.3g} for those)"
        )

    def blind_spots(self) -> list[str]:
        """A note on the totals whose probabilities could all be doubled unnoticed."""
        hidden = np.setdiff1d(self.totals[self.expected > 0], self.totals[self.expected > self.tolerances])
        hidden = np.intersect1d(hidden, self.totals[: self.given][self.observed[: self.given] > self.noise])
        if not len(hidden):
            return []
        totals = ", ".join(map(str, hidden.tolist()))
        return [f"Outcomes with {totals} detections were not checked: their probabilities are below the tolerance."]

    def _by_total(self, setup: Setup, slack: float) -> Array:
        """Where interference suppresses all outcomes of a total, the probability without it sets the scale."""
        _, firsts, which = np.unique(self.totals, return_index=True, return_inverse=True)
        scales = np.zeros(len(firsts))
        np.maximum.at(scales, which, self.expected)
        for k in np.flatnonzero(_RELATIVE * scales < _ABSOLUTE):
            scales[k] = max(scales[k], _RELATIVE * self._classical_scale(setup, firsts[k]))
        tolerances = np.array([default_tolerance(scale) for scale in scales])
        tolerances[scales == 0] = tolerances.max()  # a total that cannot be has no size of its own
        if not self.partial:  # what rounding hides in a sum, or a list with dark counts leaves out, may be missing
            unlisted = setup.detectors.dark_tail if any(setup.detectors.dark) else ROUNDING
            slack = max(slack, unlisted)
        return tolerances.clip(min=min(slack, tolerances.max()))[which]

    def _classical_scale(self, setup: Setup, place: int) -> float:
        example = self._example(setup, place)
        return example.classical_scale(example.counting_matrix())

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

    def _example(self, setup: Setup, place: int = 0) -> Setup:
        """The setup that gives only one of the outcomes, which stands for the others."""
        detectors = setup.detectors.at(np.minimum(self.outcomes[place], _saturations(setup)))
        return setup if detectors is None else setup.with_detectors(detectors)


def _saturations(setup: Setup) -> Array:
    """The most that each shown detector can show."""
    return np.array([setup.detectors.saturation(k) or MAX_COUNT for k in range(setup.detectors.shown)], np.int64)


def _at(probabilities: Array, places: Array) -> Array:
    """A place of −1 stands for an outcome that the model cannot give."""
    return np.append(probabilities, 0)[places]
