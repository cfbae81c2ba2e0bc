"""The search for the cause of a disagreement, from the simplest kind of cause to the richest."""

import math
from typing import NamedTuple

import numpy as np

from sfsun.analysis.goodness import normalised
from sfsun.analysis.recording import Recording
from sfsun.analysis.validation import imperfections
from sfsun.analysis.validation.counts.causes import can_give, imperfections_that_fit, slips_that_fit
from sfsun.analysis.validation.counts.choice import comparison_of
from sfsun.analysis.validation.counts.comparison import Comparison, Prediction
from sfsun.analysis.validation.report import NOTHING_FITS, OVERLAP_FITS, OverlapFit
from sfsun.analysis.validation.slips import cutoff_slip, slips
from sfsun.counts.tally import Results
from sfsun.experiments.experiment import Experiment

_SURELY_SEEN = 16  # expected events on a detector; that none comes is then no accident


class Diagnosis(NamedTuple):
    slips: tuple[str, ...]
    lines: list[str]


def diagnose(
    experiment: Experiment,
    rejected: Comparison | None,
    fitted: tuple[OverlapFit, Prediction] | None,
    whole: Comparison,
    significance: float,
) -> Diagnosis:
    """`rejected` holds the possible events, if those do not fit. `whole` holds all, with any that are impossible."""
    has_strays = not can_give(whole.setup, whole)
    suspects = list(slips(experiment))
    found = slips_that_fit(whole, suspects, significance, bar=-math.inf) if has_strays else {}
    if rejected is not None and not found:
        suspects.append(cutoff_slip(rejected.setup, rejected.given.outcomes))
        found = slips_that_fit(rejected, suspects, significance, bar=rejected.log_likelihood(rejected.model))
    if found:
        return Diagnosis(tuple(found), list(found.values()))

    overlap = fitted[0].overlap if rejected and fitted and fitted[0].p_value >= significance else None
    rounds, bar = imperfections.rounds(whole.setup), -math.inf
    if rejected is not None and not has_strays:
        # An imperfection must do better than another overlap, and be as simple if that is enough.
        bar = whole.log_likelihood(whole.model)
        if fitted is not None:
            bar += max(rejected.log_likelihood(fitted[1]) - 1 - rejected.log_likelihood(rejected.model), 0)
        rounds = rounds if overlap is None else rounds[:1]
    found, left_open = imperfections_that_fit(whole, rounds, significance, bar)

    lines = list(found.values())
    if rejected is not None:
        lines = lines or [NOTHING_FITS]
        if overlap is None:
            lines += _silent_detectors(rejected)
        elif not (has_strays and found):
            lines.append(OVERLAP_FITS.format(overlap))
    return Diagnosis(tuple(found), [*lines, *left_open])


def of_all_events(comparison: Comparison, results: Results, condition: bool) -> Comparison:
    """For models with loss or extra counts. They give totals that the model has not, and the data may lack those."""
    recording, outcomes = comparison.recording, results.outcomes
    if condition:
        totals = outcomes.sum(axis=1)
        heralds = tuple((k, count) for k, count in recording.heralds if (outcomes[:, k] == count).all())
        clicks = recording.clicks and bool(outcomes.max() <= 1)
        recording = Recording(clicks, int(totals.min()), bool(totals.min() == totals.max()), heralds)
    if recording == comparison.recording and results is comparison.given:
        return comparison
    return comparison_of(comparison.setup, results, recording)


def _silent_detectors(comparison: Comparison) -> list[str]:
    model = comparison.model
    expected = comparison.events * normalised(model.weights) @ (model.outcomes > 0)
    silent = np.flatnonzero((model.counts @ model.outcomes == 0) & (expected > _SURELY_SEEN)).tolist()
    if not 0 < len(silent) < len(expected) / 2:
        return []
    vetoes = {comparison.setup.detectors.groups[k][0]: 0 for k in silent}
    return [f"Some detectors never fire. If they are vetoes, give the experiment herald={vetoes} (--herald)."]
