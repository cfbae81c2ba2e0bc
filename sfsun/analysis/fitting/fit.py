"""`fit`: the values of an experiment's keywords under which some counts are likeliest."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from sfsun.algorithms.stacks.stacked import Stacked
from sfsun.analysis import goodness, optimiser
from sfsun.analysis.fitting import intervals
from sfsun.analysis.fitting.intervals import EXPLANATIONS, Blindness
from sfsun.analysis.fitting.report import WITHHELD, Fit, FittedRun, estimate_of, interval_of, row_of, value_of
from sfsun.analysis.fitting.runs import TOO_MANY, Draft, FitRun, Runs
from sfsun.analysis.fitting.vary import Vary, names_by_run, space_of
from sfsun.analysis.likelihood import Likelihood, Point
from sfsun.analysis.model import Model
from sfsun.analysis.parameters import Quantity, Range, Values
from sfsun.analysis.read import ResultsLike, read_results
from sfsun.analysis.recording import neither_counts_nor_probabilities, only_kept, suspicions
from sfsun.analysis.validation.report import not_tested
from sfsun.core import arguments
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost, show_count
from sfsun.counts.table import Where
from sfsun.counts.tally import Results
from sfsun.experiments.experiment import Experiment
from sfsun.files.text import is_path
from sfsun.results.distribution import show_p

# Whether the best model fits.

_FEW = 0.1  # standard deviations of the number of events; so many impossible ones cannot hide a bias that matters
_FEWEST_EVENTS = 16  # fewer can refute a model, but say next to nothing for it
_AGREEMENT = 1e-6  # of probabilities; passes those stored with seven decimals
_POSSIBLE = 1e-12  # a cell with a smaller probability is one in name only
_WITHHELD = "The values are only the least bad, and get no intervals. Vary more, or check the circuit with validate."


class Verdict(NamedTuple):
    ok: bool
    is_rejected: bool  # so that there are no intervals
    text: str
    p_value: float | None = None


def _verdict_on_counts(best: Point, runs: Sequence[FitRun], rank: int, significance: float) -> Verdict:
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


def _verdict_on_probabilities(best: Point, runs: Sequence[FitRun]) -> Verdict:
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


def _p_value(best: Point, runs: Sequence[FitRun]) -> float:
    """The runs are tested as one table, so that it shows if each could be fitted but not all at once."""
    counts, expected, jacobian = best.likelihood.observed, best.expected, best.free_jacobian()
    if len(runs) == 1:
        outcomes = np.pad(runs[0].outcomes.counts, ((0, 1), (0, 0)))
        return goodness.p_value(counts, expected, jacobian=jacobian, scores=[outcomes])
    run_of_cell = np.repeat(np.arange(len(runs)), [len(run.counts) for run in runs])
    totals = expected * (run_of_cell == np.arange(len(runs))[:, None])  # each run's is as good as fitted
    return goodness.p_value(counts, expected, jacobian=np.vstack([jacobian, totals]))


# The steps of a fit in their order: what was recorded, the size, the search, the verdict, the intervals.

_SEED = 0  # so that one set of data always gets one answer
_FOR_COUNTS, _FOR_PROBABILITIES = 1e-6, 1e-12  # tolerances of the best point's deviance
_BETTER = 0.05  # a point whose deviance is so much lower calls for a new start
_MOST_ROUNDS = 4
_WORTH_A_CHANGE = 0.1  # in the deviance of one run; a twin of its maximum gains nothing
_SUSPECT = 1e-3  # a p-value that deserves a word whatever the significance
_JACOBIAN_BYTES = 48  # for each coordinate and cell: the Jacobian, and the copies that are made of it
_DERIVATIVES_PER_SECOND = 2e7
_NAMED = 6  # quantities in one sentence


class Study:
    def __init__(
        self,
        experiments: Sequence[Experiment],
        results: Sequence[Results],
        names: Sequence[Sequence[str]],
        condition: bool,
        has_counts: bool,
    ) -> None:
        self._results, self._has_counts = results, has_counts
        self._random = np.random.default_rng(_SEED)
        self._space = space = space_of(names, experiments, results)
        self._first = space.typical(space.start, self._random)
        drafts = []
        for number, (experiment, data) in enumerate(zip(experiments, results)):
            own = [parameter for parameter in space.spans if parameter.name in names[number]]
            model = Model(experiment._blueprint, own, number)
            drafts.append(Draft(experiment, model, data, space.values(self._first), condition))
        self._require_room(drafts)
        self._runs = [FitRun(draft) for draft in drafts]
        self._together = together = Runs(self._runs, space)
        self._likelihood = Likelihood(space, together.counts, together.expected, jacobian_at=together.jacobian)

    def report(self, confidence: float, significance: float) -> Fit:
        space, ends = self._space, optimiser.maxima(self._likelihood, self._first, self._random)
        ends += list(self._best_of_each_run(ends))
        tolerance = _FOR_COUNTS if self._has_counts else _FOR_PROBABILITIES
        for _ in range(_MOST_ROUNDS):
            found = [end.point for end in ends]
            lowest = min(found, key=lambda point: point.deviance)
            blindness = Blindness(self._likelihood, space.typical(lowest.x, self._random))
            maxima, has_converged = optimiser.ranked(found, blindness.mirrors, tolerance)
            best = maxima[0]
            judged = self._verdict(best, blindness, significance)
            profiles = None if judged.is_rejected else intervals.Intervals(maxima, blindness, confidence, self._random)
            if profiles is None or profiles.lowest.deviance > best.deviance - _BETTER:
                break
            ends.append(optimiser.descend(profiles.lowest))

        ranges = self._ranges(blindness, profiles)
        freedoms = blindness.freedoms()
        unsettled = [quantity.label for quantity in space.quantities if ranges[quantity] == quantity.limits]
        twins = dict(_twins(profiles)) if profiles else {}
        notes = [
            *(EXPLANATIONS[name] for name in freedoms),
            *([f"These data do not determine {_listed(unsettled)}."] if unsettled else []),
            *twins.values(),
            *_unconverged(ends, has_converged),
            *self._warnings(maxima, judged),
            *self._notes_on_data(bool(unsettled)),
        ]
        estimates = tuple(estimate_of(quantity, best.values, ranges[quantity]) for quantity in space.quantities)
        return Fit(
            ok=judged.ok,
            diagnosis=judged.text,
            p_value=judged.p_value,
            values={entry.key: value_of(entry, best.values) for entry in space.entries},
            intervals={entry.key: interval_of(entry, best.values, ranges) for entry in space.entries},
            confidence=confidence,
            undetermined=(*freedoms, *unsettled, *twins),
            notes=tuple(notes),
            rows=tuple(map(row_of, estimates)),
            runs=tuple(self._fitted(run, best.values) for run in self._runs),
            _estimates=estimates,
        )

    def _best_of_each_run(self, ends: Sequence[optimiser.Descent]) -> Iterator[optimiser.Descent]:
        """Where runs have parameters of their own, no starting point is good for all at once. But each may be for some.

        So every run takes its own from the search that served it best, and a new search begins there.
        """
        together, likelihood = self._together, self._likelihood
        is_own = np.bincount(np.concatenate(together.coordinates).astype(int), minlength=self._space.size) == 1
        owned = [[k for k in own if is_own[k]] for own in together.coordinates]
        if sum(map(bool, owned)) < 2:
            return
        best = min((end.point for end in ends), key=lambda point: point.deviance)
        parts = [replace(likelihood, observed=together.counts[cells]) for cells in together.cells]

        def deviances(x: Array) -> Array:
            expected = together.expected(self._space.values(x))
            return np.array([part.deviance(expected[cells]) for part, cells in zip(parts, together.cells)])

        for _ in range(_MOST_ROUNDS):
            trials = [best.x, *(np.where(is_own, end.point.x, best.x) for end in ends)]
            found = np.array([deviances(x) for x in trials])  # [trial, run]
            found[0] -= _WORTH_A_CHANGE
            if not (winners := found.argmin(axis=0)).any():
                return
            x = best.x.copy()
            for own, winner in zip(owned, winners):
                x[own] = trials[winner][own]
            best, has_converged = optimiser.descend(likelihood.at(x))
            yield optimiser.Descent(best := likelihood.at(self._space.folded(best.x)), has_converged)

    def _require_room(self, drafts: Sequence[Draft]) -> None:
        space = self._space
        steps = (
            optimiser.start_count(space) * optimiser.TYPICAL_STEPS + 2 * len(space.quantities) * intervals.TYPICAL_STEPS
        )
        evaluations, cells = steps * (space.size + 2), sum(draft.most_cells for draft in drafts)
        jacobian = Cost.of(evaluations * cells, _DERIVATIVES_PER_SECOND, 0)
        tapes: dict[Hashable, Stacked] = {}
        costs = [draft.choose_a_way(steps * (draft.model.space.size + 2), tapes) for draft in drafts]
        held = sum(cost.memory for cost in costs) + _JACOBIAN_BYTES * (space.size + len(drafts)) * min(cells, 10**99)
        Cost(sum(costs, jacobian).seconds, held).require(
            f"Fitting {_listed([parameter.name for parameter in space.spans])} to {show_count(cells)} outcomes",
            TOO_MANY,
        )

    def _verdict(self, best: Point, blindness: Blindness, significance: float) -> Verdict:
        if self._has_counts:
            return _verdict_on_counts(best, self._runs, blindness.rank, significance)
        return _verdict_on_probabilities(best, self._runs)

    def _ranges(self, blindness: Blindness, profiles: intervals.Intervals | None) -> dict[Quantity, Range]:
        ranges = {}
        for quantity in self._space.quantities:
            if blindness.misses(quantity) or (profiles and profiles.ranges[quantity] == quantity.limits):
                ranges[quantity] = quantity.limits
            else:
                ranges[quantity] = profiles.ranges[quantity] if profiles and self._has_counts else WITHHELD
        return ranges

    def _warnings(self, maxima: Sequence[Point], judged: Verdict) -> Iterator[str]:
        best, *others = maxima
        if sum(point.deviance < best.deviance + 1 for point in others) < 2:
            yield (
                f"Only one of {len(others)} starting points led to this maximum, so there may be a higher one. Start "
                "from other values too."
            )
        if not judged.is_rejected and judged.p_value is not None and judged.p_value < _SUSPECT:
            yield f"The intervals hold only if the model is right, which {show_p(judged.p_value)} speaks against."

    def _notes_on_data(self, has_unsettled: bool) -> Iterator[str]:
        """A note that holds for all runs comes once."""
        notes = [[*run.recorded.notes(), *data.notes] for run, data in zip(self._runs, self._results)]
        common = [note for note in notes[0] if all(note in each for each in notes)]
        yield from common
        yield from (f"Run {run}: {note}" for run, each in enumerate(notes) for note in each if note not in common)
        if has_unsettled and any(run.recorded.recording.notes() for run in self._runs):
            yield "If every event was recorded, condition=False (--no-condition) may determine more."

    def _fitted(self, run: FitRun, values: Values) -> FittedRun:
        return FittedRun(
            experiment=run.experiment._like(run.model.at(values)),
            outcomes=run.outcomes.array,
            expected=run.expected(values)[:-1] / run.events,
            observed=run.counts[:-1] / run.events,
            shots=int(run.events) if self._has_counts else None,
        )


def _unconverged(ends: Sequence[optimiser.Descent], has_converged: bool) -> Iterator[str]:
    """`has_converged` is that of the best maximum's last descent."""
    if not has_converged:
        yield "The search stopped before it converged, so other values may fit better. Start again from these."
    elif stopped := sum(not end.has_converged for end in ends):
        yield f"{stopped} of {len(ends)} searches stopped before they converged, so there may be a higher maximum."


def _twins(profiles: intervals.Intervals) -> Iterator[tuple[str, str]]:
    """For the nearest twin in each quantity: a name, and a sentence."""
    named: set[Quantity] = set()
    for twin in profiles.twins:
        outside = [quantity for quantity in profiles.left_out(twin) if quantity in twin.likelihood.space.quantities]
        if not named.issuperset(outside):
            named.update(outside)
            values = [f"{each.label} = {each.shown(each.of(twin.values)):.4g}" for each in outside]
            yield (
                f"branch of {', '.join(each.label for each in outside)}",
                f"Other values predict the same, such as {_listed(values)}. The intervals are for those nearest to the "
                "starting values.",
            )


def _listed(names: Sequence[str]) -> str:
    if len(names) > _NAMED:
        names = [*names[: _NAMED - 1], f"{len(names) - _NAMED + 1} more"]
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


# The public function, which checks the arguments and reads the results.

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
    return experiment._like(experiment._blueprint.changed(dark_counts=_SOME_DARK_COUNTS))


def _as_counts(results: Results) -> Results:
    """Without noise. They are then fitted in relative entropy."""
    total, notes = results.values.sum(), results.notes
    if abs(total - 1) > 1 / _NOMINAL_EVENTS:
        notes += (f"The probabilities add up to {total:.6g}; only their ratios were fitted.",)
    probabilities = np.where(results.values > _ROUNDING * results.values.max(), results.values, 0)
    return replace(results, values=_NOMINAL_EVENTS * probabilities / probabilities.sum(), notes=notes)
