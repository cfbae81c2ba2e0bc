"""`read_results` and `read_runs`: the readers of `counts`, told what they need to know of an `Experiment`."""

from __future__ import annotations

import contextlib
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol, SupportsFloat, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from sfsun.analysis.recording import default_tolerance
from sfsun.analysis.validation.report import Validation
from sfsun.core import arguments
from sfsun.core.arguments import show
from sfsun.core.errors import SfsunError
from sfsun.counts import sources
from sfsun.counts.readings import ByRun
from sfsun.counts.sweep import Setting
from sfsun.counts.table import Apparatus, Request, Where
from sfsun.counts.tally import Results
from sfsun.experiments.experiment import Experiment
from sfsun.experiments.processor import ProcessorBlueprint
from sfsun.files.text import FilePath
from sfsun.results.decomposition import Decomposition

SOME_DARK_COUNTS = 1e-2  # in a model for reading, they make the readers take rows with some five more detections


class Labelled(Protocol):
    """A mapping, a pandas Series or data frame, or counts or a distribution of Perceval or lightworks."""

    def items(self) -> Iterable[tuple[object, object]]: ...


class Run(Protocol):
    """What an engine of Strawberry Fields, or a simulator of Piquasso, returns."""

    @property
    def samples(self) -> object: ...


class SFState(Protocol):
    """A state of Strawberry Fields."""

    def all_fock_probs(self) -> ArrayLike: ...


class PiquassoState(Protocol):
    @property
    def fock_probabilities_map(self) -> Labelled: ...


Samples: TypeAlias = ArrayLike | Iterable[Sequence[SupportsFloat] | str]
ResultsLike: TypeAlias = FilePath | Results | Decomposition | Labelled | Samples | Run | SFState | PiquassoState


def read_results(
    path: ResultsLike,
    experiment: Experiment,
    *,
    values: str | None = None,
    outcomes: str | None = None,
    first_detector: int | None = None,
    column: str | None = None,
    decimal: str | None = None,
    where: Where | None = None,
) -> Results:
    """Probabilities, counts or samples from a file, as outcomes of `experiment`.

    Where the file can be read in more than one way, an error names the option that settles it.

    Args:
        path: A text, JSON, .xlsx, .npy, .npz or .mat file. `lab.xlsx:Monday` names a sheet, variable or key in it.
            Any object that `validate` takes will do too.
        experiment: Its detectors and its photon number decide what a row can mean.
        values: "probabilities", "counts" or "samples".
        outcomes: "occupations", or "detectors" for lists of those that fired.
        first_detector: 0 or 1, the number of the first detector in such lists.
        column: The name of the column to read, where there are several.
        decimal: "." or ",", the decimal mark, which tells whether 1.200 is 1.2 or 1200.
        where: The rows of one run, as in {"delay": 5}. A list of values adds their runs up, and "*" adds up all.

    Returns:
        `Results`, with `outcomes` of shape (distinct outcomes, detectors) and one of `values` for each.

    >>> import pathlib, tempfile, sfsun
    >>> experiment = sfsun.Experiment([[0.6, 0.8], [0.8, -0.6]], sfsun.Photons((1, 1)))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "lab.csv")
    ...     _ = path.write_text("outcome;counts_raw;counts_net\\n(2,0);470;461\\n(1,1);85;78")
    ...     results = read_results(path, experiment, column="counts_net")
    >>> results.kind, results.outcomes.tolist(), results.values.tolist()
    ('counts', [[1, 1], [2, 0]], [78.0, 461.0])
    """
    options = {"values": values, "outcomes": outcomes, "first_detector": first_detector, "column": column}
    return _read(path, experiment, **options, decimal=decimal, where=where)[()]


def read_runs(
    path: ResultsLike,
    experiment: Experiment,
    by: str | Sequence[str],
    *,
    values: str | None = None,
    outcomes: str | None = None,
    first_detector: int | None = None,
    column: str | None = None,
    decimal: str | None = None,
    where: Where | None = None,
) -> dict[Setting | tuple[Setting, ...], Results]:
    """Each run of a table by itself, such as each delay of a dip.

    Args:
        path, experiment: As for `read_results`.
        by: The name of the column that tells the runs apart, or a list of several.
        values, outcomes, first_detector, column, decimal, where: As for `read_results`.

    Returns:
        {setting: `Results`}, in the order of the table. A setting is a number, a text, or a tuple such as an input.
        With a list for `by`, each key is a tuple of settings.

    >>> import sfsun
    >>> experiment = sfsun.Experiment([[0.6, 0.8], [0.8, -0.6]], sfsun.Photons((1, 1)))
    >>> table = {"delay": [0, 0, 5, 5], "outcome": ["20", "11", "20", "11"], "counts": [461, 78, 230, 539]}
    >>> {delay: run.values.tolist() for delay, run in read_runs(table, experiment, by="delay").items()}
    {0: [78.0, 461.0], 5: [539.0, 230.0]}
    """
    names = [by] if isinstance(by, str) else arguments.sequence("by", by, "names of columns")
    if not names or not all(isinstance(name, str) for name in names):
        raise SfsunError(f'by must name a column, as in by="delay", or be a list of names; got {show(by)}.')
    options = {"values": values, "outcomes": outcomes, "first_detector": first_detector, "column": column}
    runs = _read(path, experiment, **options, decimal=decimal, where=where, by=names)
    return {key[0] if isinstance(by, str) else key: run for key, run in runs.items()}


def _read(results: ResultsLike, experiment: Experiment, **options: Any) -> ByRun:
    source = str(results) if sources.is_file(results) else "results"
    heralds = unlisted_heralds(require_experiment(experiment), results)

    def read(left_out: dict[int, int]) -> ByRun:
        runs = sources.read(results, Request(source, _apparatus(experiment, left_out), **options))
        runs = {key: with_heralds(run, left_out) if left_out else run for key, run in runs.items()}
        return {key: replace(run, detectors=experiment.detectors) for key, run in runs.items()}

    try:
        return read(heralds)
    except SfsunError:
        # Results that Perceval printed or saved, or that were copied into a dict, no longer tell where they are from.
        every = shown_heralds(experiment)
        if every and not heralds and len(every) < len(experiment.detectors) and not isinstance(results, Iterator):
            with contextlib.suppress(SfsunError):
                return read(every)
        raise


def require_experiment(experiment: Experiment) -> Experiment:
    if not isinstance(experiment, Experiment):
        raise SfsunError(f"experiment must be an Experiment(circuit, photons), got {show(experiment)}.")
    return experiment


def _apparatus(experiment: Experiment, left_out: Container[int]) -> Apparatus:
    setup = experiment._setup
    return Apparatus(
        detectors=tuple(group for k, group in enumerate(experiment.detectors) if k not in left_out),
        only_clicks=all(setup.detectors.clicks),
        most_photons=setup.most_counts,
        occupations=tuple(setup.light.occupations),
    )


# Perceval's results lack the heralded modes and the faintest terms, and come with the share of kept events.

_PERFORMANCE = "global_perf"
_DROPPED = 1e-11  # Perceval leaves out terms below 1e-16 even at precision=0, and there may be 100,000 of them
_DROPPED_FROM_ONE = _DROPPED / 10  # those terms are spread over many outcomes


def shown_heralds(experiment: Experiment) -> dict[int, int]:
    """{detector: count} of the heralds that are part of an outcome."""
    detectors = experiment._setup.detectors
    return {k: count for k, count in enumerate(detectors.heralds[: detectors.shown]) if count is not None}


def unlisted_heralds(experiment: Experiment, results: object) -> dict[int, int]:
    """The `shown_heralds`, if the results are Perceval's and shorter by just those."""
    detectors = experiment._setup.detectors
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
    """Perceval's share of kept events, in a job that gave probabilities.

    A model made by hand may rightly leave out loss, so it has none to match.
    """
    if not (_is_of_a_processor(experiment) and isinstance(results, Mapping) and _PERFORMANCE in results):
        return None
    if type(results.get("results")).__name__ != "BSDistribution":
        return None
    return arguments.real(f"The {_PERFORMANCE} of results", results[_PERFORMANCE])


def dropped_probability(experiment: Experiment, results: object) -> float:
    """What Perceval's probabilities may lack, once they are divided by the share of kept events. 0 for others'."""
    states = results.get("results", results) if isinstance(results, dict) else results
    if _is_of_a_processor(experiment) or type(states).__name__ == "BSDistribution":
        return _DROPPED_FROM_ONE / experiment._setup.require_possible()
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


def _is_of_a_processor(experiment: Experiment) -> bool:
    return isinstance(experiment._blueprint, ProcessorBlueprint)
