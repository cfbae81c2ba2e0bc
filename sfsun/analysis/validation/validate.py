"""`validate`: a verdict on someone else's results, and its cause."""

from __future__ import annotations

from dataclasses import replace

from sfsun.analysis import read
from sfsun.analysis.read import ResultsLike, read_results, require_experiment
from sfsun.analysis.recording import suspicions
from sfsun.analysis.validation import counts as counts
from sfsun.analysis.validation import probabilities, uncertain
from sfsun.analysis.validation.counts import SIGNIFICANCE
from sfsun.analysis.validation.report import NOTHING_FITS, Validation
from sfsun.core import arguments
from sfsun.core.errors import SfsunError
from sfsun.counts.table import Where
from sfsun.counts.tally import Results
from sfsun.experiments.experiment import Experiment

_MOST_SHOTS = 2**53  # floats hold every whole number up to here


def validate(
    experiment: Experiment,
    results: ResultsLike,
    *,
    tolerance: float | None = None,
    partial: bool = False,
    significance: float = SIGNIFICANCE,
    condition: bool = True,
    values: str | None = None,
    outcomes: str | None = None,
    first_detector: int | None = None,
    column: str | None = None,
    decimal: str | None = None,
    where: Where | None = None,
    shots: int | None = None,
) -> Validation:
    """Compare `results` with the experiment and, if they disagree, name each of the usual convention errors that fits.

    Args:
        experiment: The model.
        results: A mapping from outcome to probability or count; samples of shape (shots, detectors); a pandas Series
            or data frame; a state or result of Strawberry Fields, Perceval, Piquasso or lightworks; or a file.
        tolerance: How far each probability may be off: by default 1e-7, or 1e-4 of the largest with the same total
            of detections if that is less.
        partial: Compare only the probabilities that are listed. Otherwise the others count as 0.
        significance: Counts pass if a test of their fit gives at least this p-value.
        condition: For counts, first condition the model on what was recorded, such as N-fold coincidences of clicks.
        values, outcomes, first_detector, column, decimal, where: As for `read_results`.
        shots: The results are frequencies among so many events, and are judged as counts.

    Returns:
        A `Validation`. Its `rules_out` names the alternative hypotheses that counts exclude, and its `notes`
        whatever was given but not used.

    >>> import numpy as np, sfsun
    >>> experiment = sfsun.Experiment(np.array([[1, 1], [1, -1]]) / 2**0.5, sfsun.Photons((1, 1), overlap=0.8))
    >>> validate(experiment, {(2, 0): 0.45, (1, 1): 0.1, (0, 2): 0.45}).slips
    ('visibility',)
    >>> report = validate(experiment, {(2, 0): 405, (1, 1): 187, (0, 2): 408})
    >>> report.ok, report.rules_out
    (True, ('distinguishable', 'identical', 'uniform'))
    """
    tolerance = None if tolerance is None else arguments.real("tolerance", tolerance, 0, 1)
    significance = arguments.real("significance", significance, 0, 1)
    partial, condition = arguments.flag("partial", partial), arguments.flag("condition", condition)
    performance = read.performance_of(require_experiment(experiment), results)
    if performance is not None:
        results = read.without_performance(results)
    found = read_results(
        results,
        experiment,
        values=values,
        outcomes=outcomes,
        first_detector=first_detector,
        column=column,
        decimal=decimal,
        where=where,
    )
    if not len(found.values):
        raise SfsunError("results holds no outcome with a nonzero value.")
    if shots is not None:
        found = probabilities.frequencies_as_counts(found, arguments.integer("shots", shots, 1, _MOST_SHOTS))
    has_errors = bool(experiment._blueprint.uncertainty)
    compare_counts = uncertain.compare if has_errors else counts.compare
    if found.kind == "probabilities":
        idle = {"significance": significance != SIGNIFICANCE, "condition": not condition, "uncertainty": has_errors}
        experiment._setup.require_scale()
        slack = read.dropped_probability(experiment, results)
        report = probabilities.compare(experiment, found, tolerance, partial, slack)
        if performance is not None:
            report = read.with_performance_checked(report, experiment.success_probability(), performance, tolerance)
    elif partial:
        raise SfsunError(
            "partial is for probabilities. For counts, say what was kept with Experiment(..., postselect=...)."
        )
    else:
        idle = {"tolerance": tolerance is not None}
        report = compare_counts(experiment, found, significance, condition)
    unused = [f"{name} had no effect: the results are {found.kind}." for name, given in idle.items() if given]
    notes = (*report.notes, *found.notes, *unused)
    lines = report.diagnosis.split("\n")

    def fits(fewer: Results) -> bool:
        return fewer.kind == "counts" and not report.slips and compare_counts(experiment, fewer, significance, True).ok

    if lines[0].startswith("DISAGREEMENT") and (suspected := suspicions(experiment, found, fits)):
        lines = [*(line for line in lines if line != NOTHING_FITS), *suspected]
    return replace(report, diagnosis="\n".join([*lines, *notes]), notes=notes)
