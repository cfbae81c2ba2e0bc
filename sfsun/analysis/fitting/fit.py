"""`fit`: the values of an experiment's keywords under which some counts are likeliest."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from sfsun.analysis.fitting.report import Fit
from sfsun.analysis.fitting.study import Study
from sfsun.analysis.fitting.unknowns.choice import Vary, names_by_run
from sfsun.analysis.read import ResultsLike, read_results
from sfsun.analysis.recording import only_kept
from sfsun.analysis.suspicions import neither_counts_nor_probabilities, suspicions
from sfsun.core import arguments
from sfsun.core.arguments import show
from sfsun.core.errors import SfsunError
from sfsun.counts.request import Where
from sfsun.counts.tally import Results
from sfsun.experiments.experiment import Experiment, changed, setup_of
from sfsun.files.text import is_path

_NOMINAL_EVENTS = 1e6  # stand in for probabilities; the search settles them, and they show all but the rarest outcomes
_SOME_DARK_COUNTS = 1e-2  # they allow for some five more detections
_ROUNDING = 1e-14  # of a probability, relative to the largest


def fit(
    experiment: Experiment | Sequence[Experiment],
    results: ResultsLike | Sequence[ResultsLike],
    vary: Vary,
    *,
    confidence: float = 0.95,
    significance: float = 0.01,
    condition: bool = True,
    values: str | None = None,
    outcomes: str | None = None,
    first_detector: int | None = None,
    column: str | Sequence[str] | None = None,
    decimal: str | None = None,
    where: Where | Sequence[Where] | None = None,
) -> Fit:
    """Maximise Σ n(s) ln P(s | s is recorded) over what `vary` names, with profile-likelihood intervals.

    Args:
        experiment: The model. It gives the starting values, and all that stays fixed. A list is several runs.
        results: Whatever `validate` takes; for several runs, a list with the results of each.
        vary: Any of "overlap", "visibility", "gram", "delays", "bandwidth", "brightness", "g2", "efficiency",
            "dark_counts" and the names in the experiment's `parameters`. A keyword that was given as a list is fitted
            entry by entry, and so is an efficiency that was left at 1. Runs share what is varied; with a list of names
            for each run, only those that have the name do.
        confidence: Of each interval.
        significance: The model is rejected, and its intervals withheld, if the p-value of its fit is below this.
        condition: First condition the model on what was recorded, such as N-fold coincidences of clicks.
        values, outcomes, first_detector, column, decimal, where: As for `read_results`. `column` and `where` may
            have an entry for each run, and `results` may then be the one table that holds all runs.

    Returns:
        A `Fit`, which also names what the data cannot determine.

    >>> import sfsun
    >>> experiment = sfsun.Experiment(np.array([[1, 1], [1, -1]]) / 2**0.5, sfsun.Photons((1, 1)))
    >>> fit(experiment, {(2, 0): 441, (1, 1): 100, (0, 2): 459}, vary=["visibility"])
    ok: the 1,000 events are consistent with the fitted model (p = ..., significance 0.01).
    quantity    value  95% interval
    ----------  -----  --------------
    visibility  0.800  0.761 to 0.835
    """
    confidence = arguments.real("confidence", confidence, 0.5, 0.999999)
    significance = arguments.real("significance", significance, 0, 1)
    condition = arguments.flag("condition", condition)
    experiments, given, picks = _by_run(experiment, results, {"column": column, "where": where})
    names = names_by_run(vary, experiments)

    read = [
        read_results(
            data, model, values=values, outcomes=outcomes, first_detector=first_detector, decimal=decimal, **pick
        )
        for model, data, pick in zip(map(_for_reading, experiments, names), given, picks)
    ]
    if not all((each.values > 0).any() for each in read):
        raise SfsunError("results holds no outcome with a nonzero value.")
    if len({each.kind for each in read}) > 1:
        raise SfsunError("results mixes counts and probabilities, which have no common weight. Give counts throughout.")
    has_counts, kept = read[0].kind == "counts", list(map(_kept, experiments, read))
    study = Study(experiments, kept if has_counts else list(map(_as_counts, kept)), names, condition, has_counts)
    report = study.report(confidence, significance)
    if not report.diagnosis.startswith("DOES NOT FIT"):
        return report
    diagnosis = next(filter(None, map(neither_counts_nor_probabilities, read)), report.diagnosis)
    suspected = dict.fromkeys(text for run in zip(experiments, kept) for text in suspicions(*run))
    return replace(report, diagnosis="\n".join([diagnosis, *suspected]))


def _kept(experiment: Experiment, results: Results) -> Results:
    kept, notes = only_kept(setup_of(experiment).detectors, results)
    return replace(kept, notes=(*notes, *kept.notes))


def _by_run(
    experiment: Experiment | Sequence[Experiment],
    results: ResultsLike | Sequence[ResultsLike],
    picks: dict[str, Any],
) -> tuple[list[Experiment], list[ResultsLike], list[dict[str, Any]]]:
    """`picks` are the options that say which part of a table is a run's."""
    if isinstance(experiment, Experiment):
        return [experiment], [cast(ResultsLike, results)], [picks]
    if not isinstance(experiment, list | tuple) or not experiment:
        raise SfsunError(f"experiment must be an Experiment, or a list of one for each run; got {show(experiment)}.")
    for each in experiment:
        if not isinstance(each, Experiment):
            raise SfsunError(f"Each entry of experiment must be an Experiment(circuit, photons), got {show(each)}.")

    count = len(experiment)
    by_run = {name: value for name, value in picks.items() if isinstance(value, list | tuple)}
    for name, value in by_run.items():
        if len(value) != count:
            raise SfsunError(f"{name} must be given once, or once for each of the {count} runs; got {show(value)}.")
    is_one_table = bool(by_run) and (is_path(results) or hasattr(results, "items"))
    given = [results] * count if is_one_table else arguments.sequence("results", results, "each run's results")
    if len(given) != count:
        raise SfsunError(f"results must have an entry for each of the {count} runs, got {len(given)}.")
    each_run = [picks | {name: value[k] for name, value in by_run.items()} for k in range(count)]
    return list(experiment), cast(list[ResultsLike], given), each_run


def _for_reading(experiment: Experiment, names: Sequence[str]) -> Experiment:
    """Readers doubt rows with more detections than the model gives, though these may be just what is to be fitted."""
    if {"g2", "dark_counts"}.isdisjoint(names) or any(setup_of(experiment).detectors.dark):
        return experiment
    return changed(experiment, dark_counts=_SOME_DARK_COUNTS)


def _as_counts(results: Results) -> Results:
    """Without noise. They are then fitted in relative entropy."""
    total, notes = results.values.sum(), results.notes
    if abs(total - 1) > 1 / _NOMINAL_EVENTS:
        notes += (f"The probabilities add up to {total:.6g}; only their ratios were fitted.",)
    chances = np.where(results.values > _ROUNDING * results.values.max(), results.values, 0)
    return replace(results, values=_NOMINAL_EVENTS * chances / chances.sum(), notes=notes)
