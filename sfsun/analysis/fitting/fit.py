"""`fit`: the values of an experiment's keywords under which some counts are likeliest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from sfsun.analysis.fitting.of_experiments import ExperimentStudy, error_that_explains
from sfsun.analysis.fitting.report import Fit
from sfsun.analysis.fitting.vary import Vary, fits_a_rate, names_by_run, with_room_for_overlap
from sfsun.analysis.read import SOME_DARK_COUNTS, ResultsLike, read_results
from sfsun.analysis.recording import neither_counts_nor_probabilities, only_kept, suspicions
from sfsun.core import arguments
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError
from sfsun.counts.table import Where
from sfsun.counts.tally import Results
from sfsun.experiments.experiment import Experiment
from sfsun.files.text import is_path

_NOMINAL_EVENTS = 1e6  # stand in for probabilities; the search settles them, and they show all but the rarest outcomes
_ROUNDING = 1e-14  # of a probability, relative to the largest


def fit(
    experiment: Experiment | Sequence[Experiment],
    results: ResultsLike | Sequence[ResultsLike],
    vary: Vary,
    *,
    durations: ArrayLike | None = None,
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
            "dark_counts", "matrix", "rate", "squeezing", "purity" and the names in the experiment's `parameters`. A
            keyword that was given as a list is fitted entry by entry, and so is an efficiency that was left at 1. Runs
            share what is varied; with a list of names for each run, only those that have the name do.
        durations: How long each run took; 1 by default. With "rate" in `vary`, a run expects rate × duration shots, so
            that its number of events is fitted too. One outcome along a scan is then enough.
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
    experiments = with_room_for_overlap(names, experiments)
    is_timed = list(map(fits_a_rate, names, experiments))
    if durations is not None and not any(is_timed):
        raise SfsunError('durations count only if the rate of shots is fitted. Add "rate" to vary, or leave them out.')
    lengths = None if durations is None else checked_durations(durations, len(experiments)).tolist()

    read = [
        read_results(
            data, model, values=values, outcomes=outcomes, first_detector=first_detector, decimal=decimal, **pick
        )
        for model, data, pick in zip(map(_for_reading, experiments, names), given, picks)
    ]
    if not all(timed or (each.values > 0).any() for each, timed in zip(read, is_timed)):
        raise SfsunError("results holds no outcome with a nonzero value.")
    if len({each.kind for each in read if each.values.any()}) > 1:
        raise SfsunError("results mixes counts and probabilities, which have no common weight. Give counts throughout.")
    has_counts, kept = (
        all(each.kind == "counts" for each in read if each.values.any()),
        list(map(_kept, experiments, read)),
    )
    if not has_counts and (any(is_timed) or any(each._blueprint.uncertainty for each in experiments)):
        what = "A rate" if any(is_timed) else "The experiment's uncertainty"
        raise SfsunError(f"{what} can be fitted only against counts, and results holds probabilities. Give the counts.")
    data = kept if has_counts else list(map(_as_counts, kept))

    def fitted_from(starts: Sequence[Experiment]) -> Fit:
        study = ExperimentStudy(starts, data, names, condition, has_counts=has_counts, durations=lengths)
        return study.report(confidence, significance)

    report = fitted_from(experiments)
    # The test goes by the outcomes that the start lists, and light with no largest photon number may have gained more.
    if report.diagnosis.startswith("DOES NOT FIT") and any(each._setup.light.omitted for each in experiments):
        report = fitted_from([run.experiment for run in report.runs])
    if not report.diagnosis.startswith("DOES NOT FIT"):
        return report
    diagnosis = next(filter(None, map(neither_counts_nor_probabilities, read)), report.diagnosis)
    suspected = dict.fromkeys(text for run in zip(experiments, kept) for text in suspicions(*run))
    explained = []
    if has_counts and "reject even" in diagnosis and not suspected:
        fitted = [run.experiment for run in report.runs]
        explained = error_that_explains(fitted, kept, names, condition, significance, lengths)
    return replace(report, diagnosis="\n".join([diagnosis, *suspected, *explained]))


def checked_durations(durations: ArrayLike, count: int) -> Array:
    lengths = arguments.real_array("durations", durations)
    if lengths.shape not in ((), (count,)) or lengths.min() <= 0:
        raise SfsunError(f"durations must be one number above 0, or one for each of {count}; got {show(durations)}.")
    return np.broadcast_to(lengths, count)


def _kept(experiment: Experiment, results: Results) -> Results:
    if not results.values.any():
        return results
    kept, notes = only_kept(experiment._setup.detectors, results)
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
    if {"g2", "dark_counts"}.isdisjoint(names) or any(experiment._setup.detectors.dark):
        return experiment
    return experiment._like(experiment._blueprint.changed(dark_counts=SOME_DARK_COUNTS))


def _as_counts(results: Results) -> Results:
    """Without noise. They are then fitted in relative entropy."""
    total, notes = results.values.sum(), results.notes
    if abs(total - 1) > 1 / _NOMINAL_EVENTS:
        notes += (f"The probabilities add up to {total:.6g}; only their ratios were fitted.",)
    probabilities = np.where(results.values > _ROUNDING * results.values.max(), results.values, 0)
    return replace(results, values=_NOMINAL_EVENTS * probabilities / probabilities.sum(), notes=notes)
