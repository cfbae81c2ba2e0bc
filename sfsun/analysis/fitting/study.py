"""The steps that every fit takes once it has a likelihood: the search, the verdict, the intervals and the report."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sfsun.analysis import optimiser
from sfsun.analysis.fitting import intervals
from sfsun.analysis.fitting.intervals import EXPLANATIONS, Blindness
from sfsun.analysis.fitting.report import WITHHELD, Fit, FittedRun, estimate_of, interval_of, row_of, value_of
from sfsun.analysis.goodness import FEWEST_EVENTS
from sfsun.analysis.likelihood import Likelihood, Point
from sfsun.analysis.parameters import Quantity, Range, Values
from sfsun.analysis.validation.report import not_tested
from sfsun.core.arguments import Array
from sfsun.results.distribution import show_p

_SEED = 0  # so that one set of data always gets one answer
_FOR_COUNTS, _FOR_PROBABILITIES = 1e-6, 1e-12  # tolerances of the best point's deviance
_BETTER = 0.05  # a point whose deviance is so much lower calls for a new start
_MOST_ROUNDS = 4
_SUSPECT = 1e-3  # a p-value that deserves a word whatever the significance
_NAMED = 6  # quantities in one sentence
_FEW = 0.1  # standard deviations of the number of events; so many impossible ones cannot hide a bias that matters
_POSSIBLE = 1e-12  # a cell with a smaller probability is one in name only


class Verdict(NamedTuple):
    ok: bool
    is_rejected: bool  # so that there are no intervals
    text: str
    p_value: float | None = None


def verdict_on_counts(
    best: Point,
    run_of_cell: Array,
    rank: int,
    significance: float,
    *,
    subject: str,
    events: int,
    advice: str,
    impossible: int = 0,
    scores: Sequence[Array] = (),
) -> Verdict:
    """`rank` is how many numbers the counts determine. `run_of_cell` and `scores` are as for `Point.p_value`."""
    withheld = f"The values are only the least bad, and get no intervals. {advice}"
    if significance and impossible > 1 + _FEW * math.sqrt(events):
        text = f"DOES NOT FIT: {impossible:,} of {events + impossible:,} events are impossible for any of these values."
        return Verdict(False, True, f"{text}\n{withheld}", 0.0)

    p_value = best.p_value(run_of_cell, scores)
    level = f"({show_p(p_value)}, significance {significance:g})"
    if p_value < significance:
        text = f"DOES NOT FIT: {subject} reject even the best of these models {level}."
        return Verdict(False, True, f"{text}\n{withheld}", p_value)
    if impossible:
        text = f"DOES NOT FIT: {impossible:,} of {events + impossible:,} events cannot be. The others"
        standing = f"are consistent with the fitted model {level}" if significance else "were not held to the test"
        return Verdict(False, False, f"{text} {standing}, and give the intervals.", p_value)
    if events < FEWEST_EVENTS:
        return Verdict(
            False, False, f"NOT CHECKED: {events} events are too few for a test, and the intervals are rough."
        )
    totals = len(np.unique(run_of_cell[run_of_cell >= 0]))
    if np.count_nonzero(best.expected > _POSSIBLE * events) - totals <= rank:
        text = f"NOT CHECKED: fitting leaves nothing in {subject} to test. The intervals hold if the model is right."
        return Verdict(False, False, text)
    if not significance:
        return Verdict(True, False, not_tested(subject, p_value), p_value)
    return Verdict(True, False, f"ok: {subject} are consistent with the fitted model {level}.", p_value)


def seeded() -> np.random.Generator:
    return np.random.default_rng(_SEED)


class Study(ABC):
    """The search begins at the coordinates `first`. Without counts there are no intervals."""

    def __init__(
        self, likelihood: Likelihood, first: Array, random: np.random.Generator, has_counts: bool = True
    ) -> None:
        self._likelihood, self._space, self._first = likelihood, likelihood.space, first
        self._random, self._has_counts = random, has_counts

    def report(self, confidence: float, significance: float) -> Fit:
        space, ends = self._space, optimiser.maxima(self._likelihood, self._first, self._random)
        ends += list(self._more_maxima(ends))
        tolerance = _FOR_COUNTS if self._has_counts else _FOR_PROBABILITIES
        for _ in range(_MOST_ROUNDS):
            found = [end.point for end in ends]
            lowest = min(found, key=lambda point: point.deviance)
            blindness = Blindness(self._likelihood, space.typical(lowest.x, self._random))
            maxima, has_converged = optimiser.ranked(found, blindness.mirrors, tolerance)
            best = maxima[0]
            judged = self._verdict(best, blindness.rank, significance)
            profiles = None if judged.is_rejected else intervals.Intervals(maxima, blindness, confidence, self._random)
            if profiles is None or profiles.lowest.deviance > best.deviance - _BETTER:
                break
            ends.append(optimiser.descend(profiles.lowest))

        ranges = self._ranges(blindness, profiles)
        freedoms = blindness.freedoms()
        unsettled = [quantity.label for quantity in space.quantities if ranges[quantity] == quantity.limits]
        twins = dict(_twins(profiles)) if profiles else {}
        notes = [
            *(EXPLANATIONS[name] for name in freedoms),
            *([f"These data do not determine {in_words(unsettled)}."] if unsettled else []),
            *twins.values(),
            *_unconverged(ends, has_converged),
            *self._warnings(maxima, judged),
            *self._notes_on_data(bool(unsettled)),
        ]
        estimates = tuple(estimate_of(quantity, best.values, ranges[quantity]) for quantity in space.quantities)
        return Fit(
            ok=judged.ok,
            diagnosis=judged.text,
            p_value=judged.p_value,
            values={entry.key: value_of(entry, best.values) for entry in space.entries},
            intervals={entry.key: interval_of(entry, best.values, ranges) for entry in space.entries},
            confidence=confidence,
            undetermined=(*freedoms, *unsettled, *twins),
            notes=tuple(notes),
            rows=tuple(map(row_of, estimates)),
            runs=self._fitted(best.values),
            _estimates=estimates,
        )

    @abstractmethod
    def _verdict(self, best: Point, rank: int, significance: float) -> Verdict: ...

    @abstractmethod
    def _fitted(self, values: Values) -> tuple[FittedRun, ...]: ...

    @abstractmethod
    def _notes_on_data(self, has_unsettled: bool) -> Iterator[str]: ...

    def _more_maxima(self, ends: Sequence[optimiser.Descent]) -> Iterator[optimiser.Descent]:
        """From starting points that only this kind of fit knows of."""
        return iter(())

    def _ranges(self, blindness: Blindness, profiles: intervals.Intervals | None) -> dict[Quantity, Range]:
        ranges = {}
        for quantity in self._space.quantities:
            if blindness.misses(quantity) or (profiles and profiles.ranges[quantity] == quantity.limits):
                ranges[quantity] = quantity.limits
            else:
                ranges[quantity] = profiles.ranges[quantity] if profiles and self._has_counts else WITHHELD
        return ranges

    def _warnings(self, maxima: Sequence[Point], judged: Verdict) -> Iterator[str]:
        best, *others = maxima
        if sum(point.deviance < best.deviance + 1 for point in others) < 2:
            yield (
                f"Only one of {len(others)} starting points led to this maximum, so there may be a higher one. Start "
                "from other values too."
            )
        if not judged.is_rejected and judged.p_value is not None and judged.p_value < _SUSPECT:
            yield f"The intervals hold only if the model is right, which {show_p(judged.p_value)} speaks against."


def _unconverged(ends: Sequence[optimiser.Descent], has_converged: bool) -> Iterator[str]:
    """`has_converged` is that of the best maximum's last descent."""
    if not has_converged:
        yield "The search stopped before it converged, so other values may fit better. Start again from these."
    elif stopped := sum(not end.has_converged for end in ends):
        yield f"{stopped} of {len(ends)} searches stopped before they converged, so there may be a higher maximum."


def _twins(profiles: intervals.Intervals) -> Iterator[tuple[str, str]]:
    """For the nearest twin in each quantity: a name, and a sentence."""
    named: set[Quantity] = set()
    for twin in profiles.twins:
        outside = [quantity for quantity in profiles.left_out(twin) if quantity in twin.likelihood.space.quantities]
        if not named.issuperset(outside):
            named.update(outside)
            values = [f"{each.label} = {each.shown(each.of(twin.values)):.4g}" for each in outside]
            yield (
                f"branch of {', '.join(each.label for each in outside)}",
                f"Other values predict the same, such as {in_words(values)}. The intervals are for those nearest to "
                "the starting values.",
            )


def in_words(names: Sequence[str]) -> str:
    if len(names) > _NAMED:
        names = [*names[: _NAMED - 1], f"{len(names) - _NAMED + 1} more"]
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
