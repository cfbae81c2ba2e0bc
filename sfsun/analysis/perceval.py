"""Perceval's results lack the heralded modes and the faintest terms, and come with the share of kept events."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from sfsun.analysis.validation.probabilities.listing import default_tolerance
from sfsun.analysis.validation.report import Validation
from sfsun.core import arguments
from sfsun.counts.tally import Results
from sfsun.experiments.experiment import Experiment, is_of_a_processor, setup_of

_PERFORMANCE = "global_perf"
_DROPPED = 1e-11  # Perceval leaves out terms below 1e-16 even at precision=0, and there may be 100,000 of them
_DROPPED_FROM_ONE = _DROPPED / 10  # those terms are spread over many outcomes


def shown_heralds(experiment: Experiment) -> dict[int, int]:
    """{detector: count} of the heralds that are part of an outcome."""
    detectors = setup_of(experiment).detectors
    return {k: count for k, count in enumerate(detectors.heralds[: detectors.shown]) if count is not None}


def unlisted_heralds(experiment: Experiment, results: object) -> dict[int, int]:
    """The `shown_heralds`, if the results are Perceval's and shorter by just those."""
    detectors = setup_of(experiment).detectors
    heralds = shown_heralds(experiment)
    states = results["results"] if isinstance(results, Mapping) and "results" in results else results
    if not heralds or not np.iterable(states) or isinstance(states, Iterator):  # a look would use an iterator up
        return {}
    first = next(iter(cast(Iterable[object], states)), None)
    is_shorter = hasattr(first, "photon2mode") and getattr(first, "m", None) == detectors.shown - len(heralds)
    return heralds if is_shorter else {}


def with_heralds(results: Results, heralds: Mapping[int, int]) -> Results:
    outcomes = results.outcomes
    for k in sorted(heralds):
        outcomes = np.insert(outcomes, k, heralds[k], axis=1)
    note = f"The results leave the heralded modes out, as Perceval does, so the counts {dict(heralds)} were put back."
    return replace(results, outcomes=outcomes, notes=(note, *results.notes))


def performance_of(experiment: Experiment, results: object) -> float | None:
    """Of a job that gave probabilities. A model made by hand may rightly leave out loss, so it has none to match."""
    if not (is_of_a_processor(experiment) and isinstance(results, Mapping) and _PERFORMANCE in results):
        return None
    if type(results.get("results")).__name__ != "BSDistribution":
        return None
    return arguments.real(f"The {_PERFORMANCE} of results", results[_PERFORMANCE])


def dropped_probability(experiment: Experiment, results: object) -> float:
    """What Perceval's probabilities may lack, once they are divided by the share of kept events. 0 for others'."""
    states = results.get("results", results) if isinstance(results, dict) else results
    if is_of_a_processor(experiment) or type(states).__name__ == "BSDistribution":
        return _DROPPED_FROM_ONE / setup_of(experiment).require_possible()
    return 0.0


def without_performance(job: object) -> dict[object, object]:
    assert isinstance(job, Mapping)
    return {name: value for name, value in job.items() if name != _PERFORMANCE}


def with_performance_checked(report: Validation, ours: float, theirs: float, tolerance: float | None) -> Validation:
    """Conditional probabilities can be right though the loss is wrong."""
    if tolerance is None:
        tolerance = max(default_tolerance(ours), _DROPPED)
    if abs(ours - theirs) <= tolerance:
        agreement = f"Their {_PERFORMANCE} of {theirs:.6g} is the model's success probability too."
        return replace(report, diagnosis=f"{report.diagnosis}\n{agreement}") if report.ok else report
    gap = f"{_PERFORMANCE} is {theirs:.9g}, where the model keeps {ours:.9g} of all events (tolerance {tolerance:g})"
    if not report.ok:
        return replace(report, diagnosis=f"{report.diagnosis}\nTheir {gap}.")
    diagnosis = f"DISAGREEMENT: the probabilities agree, but their {gap}.\nCheck the brightness and the loss."
    return replace(report, ok=False, diagnosis=diagnosis, slips=("performance",))
