"""Why events do not fit: the slips under which they do, the likeliest first.

A slip must pass a test that includes the statistics which rejected the model. It must also be clearly likelier than the
model, and not hopelessly less likely than another slip of its kind.
"""

import math
from typing import NamedTuple

from sfsun.algorithms.setup import Setup
from sfsun.analysis.recording import recorded
from sfsun.analysis.validation import imperfections
from sfsun.analysis.validation.counts.comparison import Comparison, Prediction
from sfsun.analysis.validation.slips import Slip
from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError
from sfsun.core.progress import track

# In log-likelihood.
_CLEARLY = 2.0  # two standard deviations
_HOPELESSLY = 7.0  # a thousand to one


class _Suspect(NamedTuple):
    name: str
    text: str
    merit: float  # the log-likelihood, less 1 for each fitted parameter
    prediction: Prediction
    slopes: Array | None = None


def slips_that_fit(comparison: Comparison, slips: list[Slip], significance: float, bar: float) -> dict[str, str]:
    """{name: description}. `bar` is the log-likelihood to beat."""
    suspects = []
    for slip in track(slips, "Slips", len(slips)):
        if (prediction := _prediction(comparison, slip)) is not None:
            merit = comparison.log_likelihood(prediction)
            if merit > bar + _CLEARLY:
                suspects.append(_Suspect(slip.name, slip.text, merit, prediction))
    return _convicted(comparison, suspects, significance)


def imperfections_that_fit(
    comparison: Comparison, rounds: list[list[imperfections.Trial]], significance: float, bar: float
) -> tuple[dict[str, str], list[str]]:
    """Those of the first round in which any fits; and sentences on what stays open."""
    left_open = imperfections.LeftOpen()
    for trials in rounds:
        suspects = []
        for knobs in track(trials, "Imperfections", len(trials)):
            try:
                suspect = _adjusted(comparison, knobs, left_open)
            except SfsunError as error:
                left_open.note(knobs, error)
                continue
            if suspect is not None and suspect.merit > bar + _CLEARLY:
                suspects.append(suspect)
        if found := _convicted(comparison, suspects, significance):
            left_open.unsettled = [name for name in left_open.unsettled if name in found]
            return found, left_open.lines()
    return {}, left_open.lines()


def can_give(setup: Setup, comparison: Comparison) -> bool:
    """A test against samples would not notice a single impossible event."""
    return not len(recorded(setup, comparison.given, condition=False).impossible.values)


def _prediction(comparison: Comparison, slip: Slip) -> Prediction | None:
    if not can_give(slip.setup, comparison):
        return None
    try:
        if slip.weight is None:
            return comparison.predict(slip.setup)
        return comparison.weighted(slip.weight(comparison.model.outcomes))
    except SfsunError:  # under this slip the herald never fires, or the job is too large
        return None


def _adjusted(comparison: Comparison, knobs: imperfections.Trial, left_open: imperfections.LeftOpen) -> _Suspect | None:
    if not can_give(imperfections.turned(comparison.setup, knobs), comparison):
        return None
    if (adjusted := comparison.adjusted(knobs)) is None:
        return None
    if not adjusted.has_converged:
        left_open.unsettled.append(knobs[0].name)
    merit = comparison.log_likelihood(adjusted.prediction) - sum(map(len, adjusted.values))
    text = imperfections.in_words(knobs, adjusted.values)
    return _Suspect(knobs[0].name, text, merit, adjusted.prediction, adjusted.slopes)


def _convicted(comparison: Comparison, suspects: list[_Suspect], significance: float) -> dict[str, str]:
    best = max((suspect.merit for suspect in suspects), default=-math.inf)
    found: dict[str, str] = {}
    for suspect in sorted(suspects, key=lambda suspect: -suspect.merit):
        if suspect.merit > best - _HOPELESSLY and comparison.test(suspect.prediction, suspect.slopes) >= significance:
            found.setdefault(suspect.name, suspect.text)
    return found
