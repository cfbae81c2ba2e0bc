"""Counts and samples against the model."""

import numpy as np

from sfsun.analysis.goodness import RESOLVED, normalised
from sfsun.analysis.recording import Recorded, Recording, recorded
from sfsun.analysis.validation.counts.choice import comparison_of
from sfsun.analysis.validation.counts.comparison import Comparison, united
from sfsun.analysis.validation.counts.diagnosis import Diagnosis, diagnose, of_all_events
from sfsun.analysis.validation.counts.listed import Listed
from sfsun.analysis.validation.counts.rivals import Exclusions, rule_out
from sfsun.analysis.validation.report import ROUNDING, Validation, not_tested
from sfsun.core.arguments import Array, read_only
from sfsun.counts.tally import Results
from sfsun.experiments.experiment import Experiment, setup_of
from sfsun.results.digits import show_p

SIGNIFICANCE = 0.01  # by default

_FEWEST_EVENTS = 16  # fewer can refute a model, but say next to nothing for it


def compare(experiment: Experiment, results: Results, significance: float, condition: bool) -> Validation:
    """One impossible event refutes the model. The others are still judged, and their overlap is fitted."""
    setup, shots = setup_of(experiment), int(results.values.sum())
    found = recorded(setup, results, condition)
    strays = int(found.impossible.values.sum())
    comparison = comparison_of(setup, found.possible if strays < shots else results, found.recording)

    p_value = comparison.test(comparison.model) if strays < shots else None
    is_rejected = p_value is not None and p_value < significance
    obstacle = None if is_rejected else _obstacle(comparison)
    exclusions, fitted = Exclusions((), []), None
    if p_value is None or obstacle:
        p_value = None
    else:
        exclusions = rule_out(comparison, significance, model_fits=not is_rejected)
        fitted = comparison.fit_overlap() if comparison.events >= _FEWEST_EVENTS else None

    lines = _opening(found, p_value, significance) or [f"NOT CHECKED: {obstacle}."]
    if not is_rejected:
        lines += exclusions.lines
        if p_value is not None and p_value <= RESOLVED:
            lines.append(f"Below {RESOLVED:.1g} a p-value may be only an upper bound, far above the true one.")
    diagnosis = Diagnosis((), [])
    if strays or is_rejected:
        whole = of_all_events(comparison, results, condition)
        diagnosis = diagnose(experiment, comparison if is_rejected else None, fitted, whole, significance)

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


def _obstacle(comparison: Comparison) -> str | None:
    """Why events that pass the test still confirm nothing."""
    if comparison.events < _FEWEST_EVENTS:
        events = "1 event is" if comparison.events == 1 else f"{comparison.events} events are"
        return f"{events} too few for a test"
    if comparison.recording != Recording() and len(comparison.model.outcomes) < 2:
        return "only one outcome was recorded, and its count alone says nothing"
    return None


def _opening(found: Recorded, p_value: float | None, significance: float) -> list[str]:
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
    """The outcomes as a report shows them, the model's chances, and the counts of all events."""
    model = comparison.model
    if isinstance(comparison, Listed) and comparison.given is results:
        return model.outcomes, normalised(model.weights), model.counts
    cells, of_model, of_data = united(comparison.shown(model.outcomes), comparison.shown(results.outcomes))
    expected = np.bincount(of_model, normalised(model.weights), len(cells))
    return cells, expected, np.bincount(of_data, results.values, len(cells))
