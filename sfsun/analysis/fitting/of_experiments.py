"""A `Study` of experiments against their counts, and how large an error of the chip a failed one would need."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from sfsun.algorithms.stacks.stacked import Stacked
from sfsun.analysis import goodness, optimiser
from sfsun.analysis.fitting import intervals
from sfsun.analysis.fitting.report import FittedRun
from sfsun.analysis.fitting.runs import TOO_MANY, Draft, FitRun, Runs
from sfsun.analysis.fitting.study import Study, Verdict, in_words, seeded, verdict_on_counts
from sfsun.analysis.fitting.vary import fits_a_rate, parameters_of
from sfsun.analysis.likelihood import Likelihood, Point
from sfsun.analysis.model import Model, nuisances
from sfsun.analysis.parameters import Nuisance, Rate, Space, Values
from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError, SizeError
from sfsun.core.limits import Cost, show_count
from sfsun.counts.tally import Results
from sfsun.detection.outcomes import distinct_rows
from sfsun.experiments.experiment import Experiment

_AGREEMENT = 1e-6  # of probabilities; passes those stored with seven decimals
_MOST_SWAPS = 4
_WORTH_A_CHANGE = 0.1  # in the deviance of one run; a twin of its maximum gains nothing
_JACOBIAN_BYTES = 48  # for each coordinate and cell: the Jacobian, and the copies that are made of it
_DERIVATIVES_PER_SECOND = 2e7


class ExperimentStudy(Study):
    """Each run has its results, the `names` that it varies, and a duration, which counts if "rate" is among those.

    Args:
        one_descent: The cost is that of `nearest_maximum`, and not that of `report`.
        most_seconds: A lower limit than the usual one, beyond which the work is refused.
    """

    def __init__(
        self,
        experiments: Sequence[Experiment],
        results: Sequence[Results],
        names: Sequence[Sequence[str]],
        condition: bool,
        *,
        has_counts: bool = True,
        durations: Sequence[float] | None = None,
        one_descent: bool = False,
        most_seconds: float = math.inf,
    ) -> None:
        self._results, self._names, random = results, names, seeded()
        varied, derived = parameters_of(names, experiments, results)
        uncertain, columns = nuisances([experiment._blueprint for experiment in experiments])
        parameters = [*varied, *dict.fromkeys(each for own in uncertain for each in own)]
        space = Space(parameters, derived)
        first = space.typical(space.start, random)
        timed = [run for run, experiment in enumerate(experiments) if fits_a_rate(names[run], experiment)]

        drafts = []
        for run, (experiment, data) in enumerate(zip(experiments, results)):
            own = [parameter for parameter in varied if parameter.name in names[run]]
            model = Model(experiment._blueprint, [*own, *uncertain[run]], run, columns[run])
            alongside = _added_up(data, [results[other] for other in timed]) if run in timed else None
            drafts.append(Draft(experiment, model, data, space.values(first), condition, alongside))
        _require_room(space, drafts, one_descent, most_seconds)
        self.runs = [FitRun(draft) for draft in drafts]

        if timed:
            for run in timed:
                self.runs[run].duration = 1.0 if durations is None else durations[run]
            rate = _first_rate([self.runs[run] for run in timed], space.values(first))
            space, first = Space([*parameters, rate], derived), np.append(first, rate.start)
        self._together = together = Runs(self.runs, space)
        is_poisson = bool(timed or together.uncertain)
        likelihood = Likelihood(space, together.counts, together.expected, None, together.jacobian, is_poisson)
        super().__init__(likelihood, first, random, has_counts)

    def nearest_maximum(self) -> tuple[Point, float]:
        """With its p-value. Errors are small, so where little else varies there is no other maximum to search for."""
        best = optimiser.descend(self._likelihood.at(self._first)).point
        return best, best.p_value(self._together.run_of_cell, self._scores())

    def _scores(self) -> list[Array]:
        """The mean count of each detector is tested too, where there is one run."""
        if len(self.runs) > 1:
            return []
        outcomes = self.runs[0].outcomes.counts
        return [np.pad(outcomes, ((0, len(self._together.counts) - len(outcomes)), (0, 0)))]

    def _verdict(self, best: Point, rank: int, significance: float) -> Verdict:
        runs = self.runs
        if not self._has_counts:
            return _verdict_on_probabilities(best, runs)
        events = int(sum(run.events for run in runs))
        return verdict_on_counts(
            best,
            self._together.run_of_cell,
            rank,
            significance,
            subject=f"the {events:,} events" if len(runs) == 1 else f"the {events:,} events of {len(runs)} runs",
            events=events,
            advice="Vary more, or check the circuit with validate.",
            impossible=int(sum(run.recorded.impossible.values.sum() for run in runs)),
            scores=self._scores(),
        )

    def _fitted(self, values: Values) -> tuple[FittedRun, ...]:
        return tuple(
            FittedRun(
                experiment=run.experiment._like(run.model.at(values)),
                outcomes=run.outcomes.array,
                expected=goodness.normalised(run.expected(values))[:-1],
                observed=goodness.normalised(run.counts)[:-1],
                shots=int(run.events) if self._has_counts else None,
            )
            for run in self.runs
        )

    def _notes_on_data(self, has_unsettled: bool) -> Iterator[str]:
        """A note that holds for all runs comes once."""
        notes = [
            [*run.recorded.notes(), *data.notes, *notes_on_errors(run.experiment, names)]
            for run, data, names in zip(self.runs, self._results, self._names)
        ]
        common = [note for note in notes[0] if all(note in each for each in notes)]
        yield from common
        yield from (f"Run {run}: {note}" for run, each in enumerate(notes) for note in each if note not in common)
        if has_unsettled and any(run.recorded.recording.notes() for run in self.runs):
            yield "If every event was recorded, condition=False (--no-condition) may determine more."

    def _more_maxima(self, ends: Sequence[optimiser.Descent]) -> Iterator[optimiser.Descent]:
        """Where runs have parameters of their own, no starting point is good for all at once. But each may be for some.

        So every run takes its own from the search that served it best, and a new search begins there.
        """
        together, likelihood = self._together, self._likelihood
        is_own = np.bincount(np.concatenate(together.coordinates).astype(int), minlength=self._space.size) == 1
        is_own[together.uncertain] = False
        owned = [[k for k in own if is_own[k]] for own in together.coordinates]
        if sum(map(bool, owned)) < 2:
            return
        best = min((end.point for end in ends), key=lambda point: point.deviance)
        parts = [replace(likelihood, observed=together.counts[cells]) for cells in together.cells]

        def deviances(x: Array) -> Array:
            expected = together.expected(self._space.values(x))
            return np.array([part.deviance(expected[cells]) for part, cells in zip(parts, together.cells)])

        for _ in range(_MOST_SWAPS):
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


def notes_on_errors(experiment: Experiment, varied: Sequence[str]) -> Iterator[str]:
    replaced = {*varied, *(["visibility"] if {"overlap", "gram"}.intersection(varied) else [])}
    if unused := [name for name in experiment._blueprint.uncertainty.names if name in replaced]:
        yield f"The error of {in_words(unused)} had no effect, as that is fitted from these results alone."
    if used := [name for name in experiment._blueprint.uncertainty.names if name not in replaced]:
        yield f"This allows for the errors of {in_words(used)}."


def _added_up(own: Results, all_runs: Sequence[Results]) -> Results:
    """Of the runs whose outcomes are of the same detectors."""
    alike = [each for each in all_runs if each.detectors == own.detectors]
    outcomes = np.vstack([each.outcomes for each in alike])
    first, places = distinct_rows(outcomes)
    return replace(
        own, outcomes=outcomes[first], values=np.bincount(places, np.concatenate([each.values for each in alike]))
    )


def _first_rate(runs: Sequence[FitRun], values: Values) -> Rate:
    events, at_unit_rate = (
        sum(run.events for run in runs),
        sum(run.expected({**values, "rate": np.array(1.0)}).sum() for run in runs),
    )
    if not (events and at_unit_rate):
        raise SfsunError(
            "No event that the model can give is left to fit the rate. Check the outcomes and the photons."
        )
    return Rate("rate", events / at_unit_rate)


def _require_room(space: Space, drafts: Sequence[Draft], one_descent: bool, most_seconds: float) -> None:
    steps = optimiser.TYPICAL_STEPS
    if not one_descent:
        steps = optimiser.start_count(space) * steps + 2 * len(space.quantities) * intervals.TYPICAL_STEPS
    evaluations, cells = steps * (space.size + 2), sum(draft.most_cells for draft in drafts)
    jacobian = Cost.of(evaluations * cells, _DERIVATIVES_PER_SECOND, 0)
    tapes: dict[Hashable, Stacked] = {}
    costs = [draft.choose_a_way(steps * (draft.model.space.size + 2), tapes) for draft in drafts]
    held = sum(cost.memory for cost in costs) + _JACOBIAN_BYTES * (space.size + len(drafts)) * min(cells, 10**99)
    names = ["the uncertainty" if isinstance(each, Nuisance) else each.name for each in space.spans] or ["rate"]
    job = f"Fitting {in_words(list(dict.fromkeys(names)))} to {show_count(cells)} outcomes"
    if (seconds := sum(costs, jacobian).seconds) > most_seconds:
        raise SizeError(f"{job} would take too long.")
    Cost(seconds, held).require(job, TOO_MANY)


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


# How large an error of the chip would explain counts that reject their model.

_FIRST_ERROR, _LARGEST_ERROR = 0.03, 0.15  # of an entry of the matrix; beyond, it is another chip
_ERROR_ROUNDS, _SETTLED = 4, 0.1
_ERROR_SECONDS = 2.0  # for one round


def error_that_explains(
    experiments: Sequence[Experiment],
    results: Sequence[Results],
    names: Sequence[Sequence[str]],
    condition: bool,
    significance: float,
    durations: Sequence[float] | None = None,
) -> list[str]:
    """A sentence, or none if that is too large a job."""
    if any("matrix" in own for own in names):
        return []
    error = _FIRST_ERROR
    for _ in range(_ERROR_ROUNDS):
        tried = error
        loose = [_with_matrix_error(experiment, error) for experiment in experiments]
        try:
            study = ExperimentStudy(
                loose, results, names, condition, durations=durations, one_descent=True, most_seconds=_ERROR_SECONDS
            )
            best, p_value = study.nearest_maximum()
        except SfsunError:
            return []
        error = min(float(f"{tried * _size_of_errors(best):.2g}"), _LARGEST_ERROR)
        if p_value < significance:
            error = min(max(error, float(f"{2 * tried:.2g}")), _LARGEST_ERROR)
        if not error or abs(error - tried) < _SETTLED * tried:
            break
    if p_value < significance:
        return [f"No error of the chip was found to explain them, up to {tried:g} in each entry of its matrix."]
    return [
        f"An error of the chip, of about {tried:g} in each entry of its matrix, would explain them. If it can be "
        "so far off, measure it with characterize, or state its error with uncertainty= (--uncertainty)."
    ]


def _with_matrix_error(experiment: Experiment, error: float) -> Experiment:
    blueprint = experiment._blueprint
    stated, calibration = blueprint.uncertainty.stated, blueprint.uncertainty.calibration
    return experiment._like(blueprint.with_uncertainty({**stated, "matrix": error}, calibration))


def _size_of_errors(best: Point) -> float:
    """The likeliest factor on the stated errors of the matrix, by MacKay's rule.

    Its square is |z|², over the number of directions of z that the counts determine.
    """
    is_of_matrix = np.zeros(len(best.x), bool)
    for parameter, span in best.likelihood.space.spans.items():
        is_of_matrix[span] = isinstance(parameter, Nuisance) and list(parameter.directions) == ["matrix"]
    z = Nuisance.unit * best.x[is_of_matrix]
    variances = Nuisance.unit**2 * np.diag(np.linalg.pinv(best.derivatives()[1] / 2))[is_of_matrix]
    return math.sqrt(z @ z / max((1 - variances).sum(), 1))
