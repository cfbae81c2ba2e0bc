"""Whether the best model fits."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sfsun.analysis import goodness
from sfsun.analysis.fitting.likelihood import Point
from sfsun.analysis.fitting.runs import Run
from sfsun.analysis.validation.report import not_tested
from sfsun.results.digits import show_p

_FEW = 0.1  # standard deviations of the number of events; so many impossible ones cannot hide a bias that matters
_FEWEST_EVENTS = 16  # fewer can refute a model, but say next to nothing for it
_AGREEMENT = 1e-6  # of probabilities; passes those stored with seven decimals
_POSSIBLE = 1e-12  # a cell with a smaller chance is one in name only
_WITHHELD = "The values are only the least bad, and get no intervals. Vary more, or check the circuit with validate."


class Verdict(NamedTuple):
    ok: bool
    is_rejected: bool  # so that there are no intervals
    text: str
    p_value: float | None = None


def of_counts(best: Point, runs: Sequence[Run], rank: int, significance: float) -> Verdict:
    """`rank` is how many numbers the counts determine."""
    events = int(sum(run.events for run in runs))
    subject = f"the {events:,} events" if len(runs) == 1 else f"the {events:,} events of {len(runs)} runs"
    impossible = int(sum(run.recorded.impossible.values.sum() for run in runs))
    if significance and impossible > 1 + _FEW * math.sqrt(events):
        text = f"DOES NOT FIT: {impossible:,} of {events + impossible:,} events are impossible for any of these values."
        return Verdict(False, True, f"{text}\n{_WITHHELD}", 0.0)

    p_value = _p_value(best, runs)
    level = f"({show_p(p_value)}, significance {significance:g})"
    if p_value < significance:
        text = f"DOES NOT FIT: {subject} reject even the best of these models {level}."
        return Verdict(False, True, f"{text}\n{_WITHHELD}", p_value)
    if impossible:
        text = f"DOES NOT FIT: {impossible:,} of {events + impossible:,} events cannot be. The others"
        standing = f"are consistent with the fitted model {level}" if significance else "were not held to the test"
        return Verdict(False, False, f"{text} {standing}, and give the intervals.", p_value)
    if events < _FEWEST_EVENTS:
        return Verdict(
            False, False, f"NOT CHECKED: {events} events are too few for a test, and the intervals are rough."
        )
    if np.count_nonzero(best.expected > _POSSIBLE * events) - len(runs) <= rank:
        text = f"NOT CHECKED: fitting leaves nothing in {subject} to test. The intervals hold if the model is right."
        return Verdict(False, False, text)
    if not significance:
        return Verdict(True, False, not_tested(subject, p_value), p_value)
    return Verdict(True, False, f"ok: {subject} are consistent with the fitted model {level}.", p_value)


def of_probabilities(best: Point, runs: Sequence[Run]) -> Verdict:
    """Each run's probabilities stand for the same number of events."""
    gaps = [np.abs(run.expected(best.values) - run.counts).max() / run.events for run in runs]
    error = max(*gaps, *(run.recorded.impossible.values.sum() / run.events for run in runs))
    if error <= _AGREEMENT:
        text = f"ok: the fitted model gives the probabilities to {_AGREEMENT:g}. Intervals would need counts."
        return Verdict(True, False, text)
    return Verdict(
        False,
        True,
        f"DOES NOT FIT: even the best of these models is off the probabilities by up to {error:.2g}.\n"
        "If they are frequencies, give the counts, for a test and for intervals.",
    )


def _p_value(best: Point, runs: Sequence[Run]) -> float:
    """The runs are tested as one table, so that it shows if each could be fitted but not all at once."""
    counts, expected, slopes = best.likelihood.counts, best.expected, best.free_slopes()
    if len(runs) == 1:
        outcomes = np.pad(runs[0].outcomes.counts, ((0, 1), (0, 0)))
        return goodness.p_value(counts, expected, slopes=slopes, scores=[outcomes])
    run_of_cell = np.repeat(np.arange(len(runs)), [len(run.counts) for run in runs])
    totals = expected * (run_of_cell == np.arange(len(runs))[:, None])  # each run's is as good as fitted
    return goodness.p_value(counts, expected, slopes=np.vstack([slopes, totals]))
