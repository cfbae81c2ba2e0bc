"""The verdict on counts and samples: whether they fit, what they rule out, and why they disagree."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sfsun.algorithms.sampling.shots import shot_seconds
from sfsun.algorithms.setup import Setup
from sfsun.analysis.fitting.of_experiments import error_that_explains
from sfsun.analysis.fitting.study import in_words
from sfsun.analysis.goodness import FEWEST_EVENTS, RESOLVED, normalised
from sfsun.analysis.model import Model
from sfsun.analysis.recording import Recorded, Recording, listing_seconds, recorded
from sfsun.analysis.validation import hypotheses
from sfsun.analysis.validation.comparison import Comparison, Listed, Prediction, united
from sfsun.analysis.validation.hypotheses import Mistake, convention_errors, cutoff_error
from sfsun.analysis.validation.report import NOTHING_FITS, OVERLAP_FITS, ROUNDING, OverlapFit, Validation, not_tested
from sfsun.analysis.validation.sampled import SHOTS_PER_EVENT, Sampled
from sfsun.core.arguments import Array, read_only
from sfsun.core.errors import SfsunError, SizeError
from sfsun.core.progress import track
from sfsun.counts.tally import Results
from sfsun.experiments.blueprint import Blueprint
from sfsun.experiments.experiment import Experiment
from sfsun.results.distribution import show_p

SIGNIFICANCE = 0.01  # by default


def compare(experiment: Experiment, results: Results, significance: float, condition: bool) -> Validation:
    """One impossible event refutes the model. The others are still judged, and their overlap is fitted."""
    setup, shots = experiment._setup, int(results.values.sum())
    found = recorded(setup, results, condition)
    strays = int(found.impossible.values.sum())
    comparison = comparison_of(experiment._blueprint, found.possible if strays < shots else results, found.recording)

    p_value = comparison.test(comparison.model) if strays < shots else None
    is_rejected = p_value is not None and p_value < significance
    obstacle = (
        None if is_rejected else obstacle_to(comparison.events, comparison.recording, len(comparison.model.outcomes))
    )
    exclusions, fitted = Exclusions((), []), None
    if p_value is None or obstacle:
        p_value = None
    else:
        exclusions = rule_out(comparison, significance, model_fits=not is_rejected)
        fitted = comparison.fit_overlap() if comparison.events >= FEWEST_EVENTS else None

    lines = opening(found, p_value, significance) or [f"NOT CHECKED: {obstacle}."]
    if not is_rejected:
        lines += exclusions.lines
        if p_value is not None and p_value <= RESOLVED:
            lines.append(f"Below {RESOLVED:.1g} a p-value may be only an upper bound, far above the true one.")
    diagnosis = Diagnosis((), [])
    if strays or is_rejected:
        whole = of_all_events(comparison, results, condition)
        diagnosis = diagnose(comparison if is_rejected else None, fitted, whole, significance)
        if NOTHING_FITS in diagnosis.lines and not strays and not (fitted and fitted[0].p_value >= significance):
            diagnosis.lines.extend(error_that_explains([experiment], [results], [[]], condition, significance))

    outcomes, expected, counts = _table(comparison, results)
    return Validation(
        ok=not (strays or is_rejected or obstacle),
        diagnosis="\n".join([*lines, *diagnosis.lines]),
        slips=diagnosis.slips,
        notes=(*comparison.recording.notes(), *comparison.notes),
        total_variation=float(np.abs(counts / shots - expected).sum() / 2),
        outcomes=read_only(outcomes.astype(np.int64)),
        detectors=comparison.as_shown(experiment.detectors),
        expected=expected,
        observed=counts / shots,
        shots=shots,
        p_value=0.0 if strays else p_value,
        overlap_fit=None if fitted is None else fitted[0],
        rules_out=exclusions.names,
        scores=None if p_value is None else comparison.scores(),
        _noise=ROUNDING * expected.max(),
    )


def obstacle_to(events: int, recording: Recording, outcomes: int) -> str | None:
    """Why events that pass the test still confirm nothing."""
    if events < FEWEST_EVENTS:
        return f"{'1 event is' if events == 1 else f'{events} events are'} too few for a test"
    if recording != Recording() and outcomes < 2:
        return "only one outcome was recorded, and its count alone says nothing"
    return None


def opening(found: Recorded, p_value: float | None, significance: float) -> list[str]:
    """`p_value` is that of the possible events. Empty if there is nothing to say."""
    events, strays = int(found.possible.values.sum()), int(found.impossible.values.sum())
    lines = []
    if strays:
        lines = [f"DISAGREEMENT: the model cannot give {strays:,} of the {events + strays:,} events.", *found.causes]
    if p_value is None:
        return lines
    fits, level = p_value >= significance, f"({show_p(p_value)}, significance {significance:g})"
    if not significance:
        return [*lines, not_tested(f"the {'other ' if strays else ''}{events:,} events", p_value)]
    if strays:
        return [*lines, f"The other {events:,} {'are consistent with it' if fits else 'do not fit it either'} {level}."]
    if fits:
        return [f"ok: the {events:,} events are consistent with the model {level}."]
    return [f"DISAGREEMENT: the {events:,} events do not fit the model {level}."]


def _table(comparison: Comparison, results: Results) -> tuple[Array, Array, Array]:
    """The outcomes as a report shows them, the model's probabilities, and the counts of all events."""
    model = comparison.model
    if isinstance(comparison, Listed) and comparison.given is results:
        return model.outcomes, normalised(model.weights), model.counts
    cells, of_model, of_data = united(comparison.shown(model.outcomes), comparison.shown(results.outcomes))
    expected = np.bincount(of_model, normalised(model.weights), len(cells))
    return cells, expected, np.bincount(of_data, results.values, len(cells))


# Whether to compare events with a list of all outcomes, or with samples.

_INSTANT, _QUICK, _BEARABLE = 0.01, 0.2, 3.0  # seconds, for the list of one model; a verdict takes ten or twenty


def comparison_of(blueprint: Blueprint, results: Results, recording: Recording) -> Comparison:
    """By the list, unless samples are quicker. Only products of photons, and emitters, can be sampled without one."""
    kept = recording.applied(blueprint.setup)
    seconds = listing_seconds(kept)
    if seconds < _INSTANT or kept.light.emitters is None:
        return Listed(blueprint, results, recording)
    as_in_the_fit = recording.applied(blueprint.changed(overlap=0.5).setup)  # identical photons are quicker
    seconds = max(seconds, listing_seconds(as_in_the_fit))
    if seconds > _QUICK:
        try:
            shot = shot_seconds(kept)
        except SfsunError as error:
            if isinstance(error, SizeError) or recording == Recording():
                raise
            return comparison_of(blueprint, results, Recording())  # it never gives what was recorded
        if shot < math.inf and seconds > min(SHOTS_PER_EVENT * results.values.sum() * shot, _BEARABLE):
            return Sampled(blueprint, results, recording, shot)
    return Listed(blueprint, results, recording)


# What the events rule out, and so what an "ok" is worth.

NO_INTERFERENCE = "They could not tell the model from classical particles, so they show no interference."
_WORDS = {"distinguishable": "classical particles", "identical": "identical photons", "uniform": "uniform noise"}


class Exclusions(NamedTuple):
    names: tuple[str, ...]
    lines: list[str]  # for events that fit the model


def rule_out(comparison: Comparison, significance: float, model_fits: bool) -> Exclusions:
    """An alternative gets two tests, each at half the significance: against the model, and by itself if the model
    fails.
    """
    emitters = comparison.setup.light.emitters
    alternatives: dict[str, Callable[[], Prediction]] = {"distinguishable": comparison.classical}
    if emitters is not None and not emitters.nominal.is_identical:
        alternatives["identical"] = comparison.identical
    alternatives["uniform"] = comparison.uniform

    names, doubts = [], []
    for name, predict in alternatives.items():
        try:
            alternative = predict()
        except SizeError:
            doubts.append(f"They were not compared with {_WORDS[name]}: that job is too large.")
            continue
        except SfsunError:  # it never gives what was recorded
            names.append(name)
            continue
        level = significance / 2
        if comparison.refutes(alternative, level) or (not model_fits and comparison.test(alternative) < level):
            names.append(name)
        elif name == "distinguishable":
            doubts.append(
                _no_interference_shown(comparison.events_to_tell(alternative, significance), comparison.events)
            )
    return exclusions(names, doubts)


def exclusions(names: list[str], doubts: list[str]) -> Exclusions:
    lines = [f"They rule out {in_words([_WORDS[name] for name in names])}."] if names else []
    return Exclusions(tuple(names), [*lines, *doubts])


def _no_interference_shown(needed: float | None, events: int) -> str:
    if needed == math.inf:
        return "They show no interference: classical particles give the very same statistics as this model."
    if needed is None or needed < events:
        return NO_INTERFERENCE
    return f"{NO_INTERFERENCE} Some {float(f'{needed:.1g}'):,.0f} events would."


# The search for the cause of a disagreement, from the simplest kind of cause to the richest.

_SURELY_SEEN = 16  # expected events on a detector; that none comes is then no accident


class Diagnosis(NamedTuple):
    slips: tuple[str, ...]
    lines: list[str]


def diagnose(
    rejected: Comparison | None,
    fitted: tuple[OverlapFit, Prediction] | None,
    whole: Comparison,
    significance: float,
) -> Diagnosis:
    """`rejected` holds the possible events, if those do not fit. `whole` holds all, with any that are impossible."""
    has_strays = not can_give(whole.setup, whole)
    suspects = list(convention_errors(whole.blueprint))
    found = errors_that_fit(whole, suspects, significance, bar=-math.inf) if has_strays else {}
    if rejected is not None and not found:
        suspects.append(cutoff_error(rejected.setup, rejected.given.outcomes))
        found = errors_that_fit(rejected, suspects, significance, bar=rejected.log_likelihood(rejected.model))
    if found:
        return Diagnosis(tuple(found), list(found.values()))

    overlap = fitted[0].overlap if rejected and fitted and fitted[0].p_value >= significance else None
    rounds, bar = hypotheses.rounds(whole.blueprint), -math.inf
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
    return comparison_of(comparison.blueprint, results, recording)


def _silent_detectors(comparison: Comparison) -> list[str]:
    model = comparison.model
    expected = comparison.events * normalised(model.weights) @ (model.outcomes > 0)
    silent = np.flatnonzero((model.counts @ model.outcomes == 0) & (expected > _SURELY_SEEN)).tolist()
    if not 0 < len(silent) < len(expected) / 2:
        return []
    groups = comparison.blueprint.options.shown_groups(comparison.blueprint.measurements)
    vetoes = {groups[k][0]: 0 for k in silent}
    return [f"Some detectors never fire. If they are vetoes, give the experiment herald={vetoes} (--herald)."]


# Why events do not fit: the convention errors under which they do, the likeliest first.
#
# A cause must pass a test that includes the statistics which rejected the model. It must also be clearly likelier than
# the model, and not hopelessly less likely than another cause of its kind.

# In log-likelihood.
_CLEARLY = 2.0  # two standard deviations
_HOPELESSLY = 7.0  # a thousand to one


class _Suspect(NamedTuple):
    name: str
    text: str
    merit: float  # the log-likelihood, less 1 for each fitted parameter
    prediction: Prediction
    jacobian: Array | None = None


def errors_that_fit(comparison: Comparison, errors: list[Mistake], significance: float, bar: float) -> dict[str, str]:
    """{name: description}. `bar` is the log-likelihood to beat."""
    suspects = []
    for mistake in track(errors, "Conventions", len(errors)):
        if (prediction := _prediction(comparison, mistake)) is not None:
            merit = comparison.log_likelihood(prediction)
            if merit > bar + _CLEARLY:
                suspects.append(_Suspect(mistake.name, mistake.text, merit, prediction))
    return _convicted(comparison, suspects, significance)


def imperfections_that_fit(
    comparison: Comparison, rounds: list[list[Model]], significance: float, bar: float
) -> tuple[dict[str, str], list[str]]:
    """Those of the first round in which any fits; and sentences on what stays open."""
    left_open = hypotheses.LeftOpen()
    for models in rounds:
        suspects = []
        for model in track(models, "Imperfections", len(models)):
            try:
                suspect = _adjusted(comparison, model, left_open)
            except SfsunError as error:
                left_open.note(model, error)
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


def _prediction(comparison: Comparison, mistake: Mistake) -> Prediction | None:
    if not can_give(mistake.setup, comparison):
        return None
    try:
        if mistake.weight is None:
            return comparison.predict(mistake.setup)
        return comparison.weighted(mistake.weight(comparison.model.outcomes))
    except SfsunError:  # under this convention the herald never fires, or the job is too large
        return None


def _adjusted(comparison: Comparison, model: Model, left_open: hypotheses.LeftOpen) -> _Suspect | None:
    if not can_give(hypotheses.at_start(model), comparison):
        return None
    if (adjusted := comparison.adjusted(model)) is None:
        return None
    if not adjusted.has_converged:
        left_open.unsettled.append(hypotheses.name_of(model))
    merit = comparison.log_likelihood(adjusted.prediction) - model.space.size
    text = hypotheses.in_words(model, adjusted.values)
    return _Suspect(hypotheses.name_of(model), text, merit, adjusted.prediction, adjusted.jacobian)


def _convicted(comparison: Comparison, suspects: list[_Suspect], significance: float) -> dict[str, str]:
    best = max((suspect.merit for suspect in suspects), default=-math.inf)
    found: dict[str, str] = {}
    for suspect in sorted(suspects, key=lambda suspect: -suspect.merit):
        if suspect.merit > best - _HOPELESSLY and comparison.test(suspect.prediction, suspect.jacobian) >= significance:
            found.setdefault(suspect.name, suspect.text)
    return found
