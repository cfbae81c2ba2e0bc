"""The steps of a fit in their order: what was recorded, the size, the search, the verdict, the intervals."""

from collections.abc import Iterator, Sequence

import numpy as np

from sfsun.analysis.fitting import intervals, search, verdict
from sfsun.analysis.fitting.blind import EXPLANATIONS, Blindness
from sfsun.analysis.fitting.likelihood import Likelihood, Point
from sfsun.analysis.fitting.report import WITHHELD, Fit, FittedRun, estimate_of, interval_of, row_of, value_of
from sfsun.analysis.fitting.runs import TOO_MANY, Run
from sfsun.analysis.fitting.unknowns.choice import space_of
from sfsun.analysis.fitting.unknowns.unknown import Quantity, Range, Values
from sfsun.core.arguments import Array
from sfsun.core.limits import Cost, show_count
from sfsun.counts.tally import Results
from sfsun.experiments.experiment import Experiment
from sfsun.results.digits import show_p

_SEED = 0  # so that one set of data always gets one answer
_FOR_COUNTS, _FOR_PROBABILITIES = 1e-6, 1e-12  # tolerances of the best point's deviance
_BETTER = 0.05  # a point whose deviance is so much lower calls for a new start
_MOST_ROUNDS = 4
_SUSPECT = 1e-3  # a p-value that deserves a word whatever the significance
_SLOPE_BYTES = 48  # for each coordinate and cell: the slopes, and the copies that are made of them
_SLOPES_PER_SECOND = 2e7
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
        self._runs: list[Run] = []
        for number, (experiment, data) in enumerate(zip(experiments, results)):
            unknowns = [unknown for unknown in space.spans if unknown.name in names[number]]
            self._runs.append(Run(number, experiment, unknowns, data, space.values(self._first), condition))
        self._require_room()
        for run in self._runs:
            run.prepare()
        self._likelihood = Likelihood(space, np.concatenate([run.counts for run in self._runs]), self._expected)

    def report(self, confidence: float, significance: float) -> Fit:
        space, ends = self._space, search.maxima(self._likelihood, self._first, self._random)
        tolerance = _FOR_COUNTS if self._has_counts else _FOR_PROBABILITIES
        for _ in range(_MOST_ROUNDS):
            found = [end.point for end in ends]
            lowest = min(found, key=lambda point: point.deviance)
            blindness = Blindness(self._likelihood, space.typical(lowest.x, self._random))
            maxima, has_converged = search.ranked(found, blindness.mirrors, tolerance)
            best = maxima[0]
            judged = self._verdict(best, blindness, significance)
            profiles = None if judged.is_rejected else intervals.Intervals(maxima, blindness, confidence, self._random)
            if profiles is None or profiles.lowest.deviance > best.deviance - _BETTER:
                break
            ends.append(search.descend(profiles.lowest))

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

    def _expected(self, values: Values) -> Array:
        return np.concatenate([run.expected(values) for run in self._runs])

    def _require_room(self) -> None:
        space = self._space
        steps = search.start_count(space) * search.TYPICAL_STEPS + 2 * len(space.quantities) * intervals.TYPICAL_STEPS
        evaluations, cells = steps * (space.size + 2), sum(run.most_cells for run in self._runs)
        slopes = Cost.of(evaluations * cells, _SLOPES_PER_SECOND, 0)
        costs = [run.choose_a_way(evaluations) for run in self._runs]
        held = sum(cost.memory for cost in costs) + _SLOPE_BYTES * (space.size + len(self._runs)) * min(cells, 10**99)
        Cost(sum(costs, slopes).seconds, held).require(
            f"Fitting {_listed([unknown.name for unknown in space.spans])} to {show_count(cells)} outcomes",
            TOO_MANY,
        )

    def _verdict(self, best: Point, blindness: Blindness, significance: float) -> verdict.Verdict:
        if self._has_counts:
            return verdict.of_counts(best, self._runs, blindness.rank, significance)
        return verdict.of_probabilities(best, self._runs)

    def _ranges(self, blindness: Blindness, profiles: intervals.Intervals | None) -> dict[Quantity, Range]:
        ranges = {}
        for quantity in self._space.quantities:
            if blindness.misses(quantity) or (profiles and profiles.ranges[quantity] == quantity.limits):
                ranges[quantity] = quantity.limits
            else:
                ranges[quantity] = profiles.ranges[quantity] if profiles and self._has_counts else WITHHELD
        return ranges

    def _warnings(self, maxima: Sequence[Point], judged: verdict.Verdict) -> Iterator[str]:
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

    def _fitted(self, run: Run, values: Values) -> FittedRun:
        return FittedRun(
            experiment=run.experiment_at(values),
            outcomes=run.outcomes.array,
            expected=run.expected(values)[:-1] / run.events,
            observed=run.counts[:-1] / run.events,
            shots=int(run.events) if self._has_counts else None,
        )


def _unconverged(ends: Sequence[search.Descent], has_converged: bool) -> Iterator[str]:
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
