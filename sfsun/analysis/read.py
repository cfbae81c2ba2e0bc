"""`read_results` and `read_runs`: the readers of `results.reading`, told what they need to know of an `Experiment`."""

import contextlib
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Protocol, SupportsFloat, TypeAlias

from numpy.typing import ArrayLike

from sfsun.analysis import perceval
from sfsun.core import arguments
from sfsun.core.arguments import show
from sfsun.core.errors import SfsunError
from sfsun.counts import sources
from sfsun.counts.readings import ByRun
from sfsun.counts.request import Apparatus, Request, Where
from sfsun.counts.runs import Setting
from sfsun.counts.tally import Results
from sfsun.experiments.experiment import Experiment, setup_of
from sfsun.files.text import FilePath
from sfsun.results.decomposition import Decomposition


class Labelled(Protocol):
    """A mapping, a pandas Series or data frame, or counts or a distribution of Perceval or lightworks."""

    def items(self) -> Iterable[tuple[object, object]]: ...


class Run(Protocol):
    """What an engine of Strawberry Fields, or a simulator of Piquasso, returns."""

    @property
    def samples(self) -> object: ...


class HostState(Protocol):
    """A state of Strawberry Fields."""

    def all_fock_probs(self) -> ArrayLike: ...


class PiquassoState(Protocol):
    @property
    def fock_probabilities_map(self) -> Labelled: ...


Samples: TypeAlias = ArrayLike | Iterable[Sequence[SupportsFloat] | str]
ResultsLike: TypeAlias = FilePath | Results | Decomposition | Labelled | Samples | Run | HostState | PiquassoState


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
    heralds = perceval.unlisted_heralds(require_experiment(experiment), results)

    def read(left_out: dict[int, int]) -> ByRun:
        runs = sources.read(results, Request(source, _apparatus(experiment, left_out), **options))
        runs = {key: perceval.with_heralds(run, left_out) if left_out else run for key, run in runs.items()}
        return {key: replace(run, detectors=experiment.detectors) for key, run in runs.items()}

    try:
        return read(heralds)
    except SfsunError:
        # Results that Perceval printed or saved, or that were copied into a dict, no longer tell where they are from.
        every = perceval.shown_heralds(experiment)
        if every and not heralds and len(every) < len(experiment.detectors) and not isinstance(results, Iterator):
            with contextlib.suppress(SfsunError):
                return read(every)
        raise


def require_experiment(experiment: Experiment) -> Experiment:
    if not isinstance(experiment, Experiment):
        raise SfsunError(f"experiment must be an Experiment(circuit, photons), got {show(experiment)}.")
    return experiment


def _apparatus(experiment: Experiment, left_out: Container[int]) -> Apparatus:
    setup = setup_of(experiment)
    return Apparatus(
        detectors=tuple(group for k, group in enumerate(experiment.detectors) if k not in left_out),
        only_clicks=all(setup.detectors.clicks),
        most_photons=setup.most_counts,
        occupations=tuple(setup.light.occupations),
    )
