"""The verdict on counts where the experiment has errors. Every model first moves within those, as far as it pays."""

import math

import numpy as np

from sfsun.analysis import goodness
from sfsun.analysis.fitting.of_experiments import ExperimentStudy, error_that_explains, notes_on_errors
from sfsun.analysis.likelihood import Point
from sfsun.analysis.recording import Recording
from sfsun.analysis.validation import counts
from sfsun.analysis.validation.comparison import evenly_spread
from sfsun.analysis.validation.report import NOTHING_FITS, OVERLAP_FITS, ROUNDING, OverlapFit, Validation
from sfsun.core.arguments import read_only
from sfsun.core.errors import SfsunError, SizeError
from sfsun.counts.tally import Results
from sfsun.experiments.blueprint import Blueprint
from sfsun.experiments.experiment import Experiment

_FIRST_OVERLAP = 0.9


def compare(experiment: Experiment, results: Results, significance: float, condition: bool) -> Validation:
    try:
        study = ExperimentStudy([experiment], [results], [[]], condition, one_descent=True)
    except SizeError as error:
        raise SizeError(f"{error}\nWithout uncertainty, validate can judge such counts by samples.") from None
    (best, p_value), [run] = study.nearest_maximum(), study.runs
    found, is_rejected = run.recorded, p_value < significance
    strays = bool(found.impossible.values.any())
    obstacle = None if is_rejected else counts.obstacle_to(int(run.events), found.recording, len(run.outcomes.counts))
    lines = counts.opening(found, None if obstacle else p_value, significance) or [f"NOT CHECKED: {obstacle}."]

    excluded, overlap, slips = counts.Exclusions((), []), None, tuple[str, ...]()
    if not obstacle:
        excluded = _rule_out(experiment, found.possible, study, best, significance, condition)
        overlap = _fit_overlap(experiment, found.possible, condition)
    if strays or is_rejected:
        slips, causes = _diagnose(
            experiment, results, found.recording, overlap if is_rejected else None, significance, condition
        )
        lines += causes if is_rejected else [line for line in causes if line != NOTHING_FITS]
    if not is_rejected:
        lines += excluded.lines

    outcomes = np.vstack([run.outcomes.array, found.impossible.outcomes]).astype(np.int64)
    observed = goodness.normalised(np.concatenate([run.counts[:-1], found.impossible.values]))
    expected = np.pad(run.expected(best.values)[:-1] / run.events, (0, len(found.impossible.values)))
    return Validation(
        ok=not (strays or is_rejected or obstacle),
        diagnosis="\n".join(lines),
        slips=slips,
        notes=(*found.recording.notes(), *notes_on_errors(experiment, ())),
        total_variation=float(np.abs(observed - expected).sum() / 2),
        outcomes=read_only(outcomes),
        detectors=experiment.detectors,
        expected=expected,
        observed=observed,
        shots=int(results.values.sum()),
        p_value=0.0 if strays else None if obstacle else p_value,
        overlap_fit=overlap,
        rules_out=excluded.names,
        _noise=ROUNDING * expected.max(),
    )


def _rule_out(
    experiment: Experiment, results: Results, study: ExperimentStudy, best: Point, significance: float, condition: bool
) -> counts.Exclusions:
    """An alternative gets two tests, each at half the significance: by itself, and against the model."""
    blueprint, [run], level = experiment._blueprint, study.runs, significance / 2

    def is_refuted(other: Blueprint) -> bool:
        rival = ExperimentStudy([experiment._like(other)], [results], [[]], condition, one_descent=True)
        point, p_value = rival.nearest_maximum()
        is_comparable = rival.runs[0].recorded.recording == run.recorded.recording
        return p_value < level or (is_comparable and math.exp(min(best.deviance - point.deviance, 0) / 2) < level)

    emitters = blueprint.light.emitters
    rivals = {"distinguishable": blueprint._with(light=blueprint.light.classical())}
    if emitters is not None:
        rivals["distinguishable"] = blueprint.changed(overlap=0.0, g2_distinguishable=True)
        rivals |= {} if emitters.nominal.is_identical else {"identical": blueprint.changed(overlap=1.0)}
    names = [name for name, other in rivals.items() if is_refuted(other)]
    if goodness.p_value(run.counts[:-1], evenly_spread(run.outcomes.counts, run.counts[:-1])) < level:
        names.append("uniform")
    return counts.exclusions(names, [] if "distinguishable" in names else [counts.NO_INTERFERENCE])


def _fit_overlap(experiment: Experiment, results: Results, condition: bool) -> OverlapFit | None:
    emitters = experiment._setup.light.emitters
    if emitters is None or emitters.photons < 2:
        return None
    start = experiment._like(experiment._blueprint.changed(overlap=_FIRST_OVERLAP))
    try:
        found = ExperimentStudy([start], [results], [["overlap"]], condition).report(confidence=0.95, significance=0)
    except SfsunError:  # too large a job
        return None
    low, high = map(float, found.intervals["overlap"])
    return None if found.p_value is None else OverlapFit(float(found.values["overlap"]), (low, high), found.p_value)


def _diagnose(
    experiment: Experiment,
    results: Results,
    recording: Recording,
    overlap: OverlapFit | None,
    significance: float,
    condition: bool,
) -> tuple[tuple[str, ...], list[str]]:
    """The usual causes are tried at the central values, where they show only if the errors hardly matter."""
    if overlap is not None and overlap.p_value >= significance:
        return (), [OVERLAP_FITS.format(overlap.overlap)]
    exact = counts.comparison_of(experiment._blueprint, results, recording)
    slips, lines = counts.diagnose(exact, None, counts.of_all_events(exact, results, condition), significance)
    if not slips and NOTHING_FITS in lines:
        lines += error_that_explains([experiment], [results], [[]], condition, significance)
    return slips, lines
